"""Upsets in memories, through the commands: bounds, campaigns, and the choice of a scheme."""

import math
import os
import warnings
from dataclasses import replace
from pathlib import Path

import pytest

import unflip
from unflip import BadInput
from unflip.commands.shared.request import open_request
from unflip.commands.shared.stages import scenario_of
from unflip.flow.comparison.memory_choices import MemoryChoices
from unflip.flow.estimation.break_even import fault_scope
from unflip.flow.estimation.estimate import estimate_lifetime
from unflip.flow.estimation.goals import Goals
from unflip.flow.measurement import memory_campaign

from ..conftest import EXAMPLES, ROOT, write

DESIGNS = ROOT / "tests" / "cases" / "designs"
FIFO, PACED = EXAMPLES / "fifo.v", DESIGNS / "paced_table.v"
SMALL = {"parameter": {"WIDTH": 4, "ADDRESS_BITS": 3}}
# Hsiao's code for 4 bits has 8.
PAIRS = math.comb(8, 2)
SCRUBBED = {
    **SMALL,
    "memory_scheme": ["secded"],
    "memory_scrub": ["16"],
    "memory_rate": 2e-3,
    "input_bit": {"pop": 0.05},
}


def bound(design, **options):
    options = {**SMALL, "memory_scheme": ["secded"], "memory_rate": 1e-18, **options}
    return unflip.predict(design, method="floor", **options)


def test_a_scrubbed_fifo_fails_at_the_rate_of_the_formula():
    result = bound(FIFO, memory_scrub=["80000"], memory_scrub_port="spare")
    memory = result.memories["words"]
    assert (memory["stored_bits"], memory["scrub_cycles"]) == (64, 80_000)
    formula = 8 * PAIRS * 1e-36 * 80_000
    assert memory["array_mttf_at_worst"] * formula == pytest.approx(1, rel=2e-4)
    # The read register may always load the stalest word, which is twice as old as the mean.
    assert result.mttf * formula == pytest.approx(8 / 10, rel=1e-3)


def test_each_write_port_has_a_register_in_which_a_burst_can_strike():
    text = """
    module two (input clk, p, q, input [2:0] a, b, c, input [3:0] d, output reg [3:0] y);
      reg [3:0] words [0:7];
      always @(posedge clk) begin if (p) words[a] <= d; if (q) words[b] <= ~d; y <= words[c]; end
    endmodule"""
    options = {"memory_scheme": ["secded"], "memory_rate": 1e-18}
    with open_request("predict", write("two.v", text), options, hardens="always") as request:
        (memory,) = scenario_of(request).memories
    assert len(memory.registers) == 3


def test_a_mission_within_one_sweep_is_no_worse_for_the_scrubber():
    options = {"memory_scrub": ["8e12"], "memory_scrub_port": "spare", "mission": 10**9}
    result = bound(PACED, require_reliability="0.999999999999999", **options)
    # No word is older than the mission. Each of the three registers counts for one at most.
    in_a_word = PAIRS * (1e-18 * 1e9) ** 2
    assert 8 * in_a_word < result.mission.failure < 11.01 * in_a_word
    assert result.meets


def test_a_clock_cannot_be_stopped_in_silence():
    with pytest.raises(BadInput, match="clk is a clock"):
        bound(PACED, memory_scrub=["1600"], input_bit={"clk": 0})


def test_errors_in_the_gates_of_a_codec_are_counted():
    """The design has no other gate. Each of 4 data bits is read through one of the corrector's."""
    text = """
    module bare (input clk, input [2:0] a, b, input [3:0] d, output reg [3:0] y);
      reg [3:0] words [0:7];
      always @(posedge clk) begin words[a] <= d; y <= words[b]; end
    endmodule"""
    options = {"memory_scheme": ["secded"], "gate_error": 1e-9, "require_mttf": 1e9}
    result = unflip.predict(write("bare.v", text), method="floor", **options)
    assert 1e9 / 1000 < result.mttf < 1e9 / 4
    assert not result.meets
    assert result.leaves_out == ["upsets and address decoder faults in memories (words)"]


@pytest.mark.parametrize("scheme", ["secded", "tmr"])
@pytest.mark.parametrize(
    "required", [{"require_mttf": 1e18}, {"mission": 10**15, "require_reliability": "0.999"}]
)
def test_a_requirement_holds_up_to_the_break_even_points(scheme, required):
    options = {"scheme": "tmr", "memory_scheme": [scheme], "memory_scrub": ["4096"], **required}
    options |= {"upset_rate": 1e-15, "method": "floor"}
    with open_request("predict", PACED, options, hardens="always") as request:
        scenario, goals = scenario_of(request), Goals.of(request.requirements, None)
        scope = fault_scope(scenario, estimate_lifetime(scenario, request.sampling), goals)
    share, gate_error = scope.double_upsets.fails, scope.gate_errors.fails
    if scheme == "secded":
        # Each of 512 words of 13 bits is lost to any of 12 bursts.
        assert 0.9 < share * 1e-15 * 512 * 12 * 1e18 < 1.001
    for factor, meets in ((0.99, True), (1.1, False)):
        assert unflip.predict(PACED, burst={"2": factor * share * 1e-15}, **options).meets is meets
        assert unflip.predict(PACED, gate_error=factor * gate_error, **options).meets is meets


def test_small_memories_that_get_no_upsets_are_named():
    text = """
    module three (input clk, put, input [8:0] a, input [3:0] d, output reg [3:0] y, output [3:0] z);
      reg [3:0] big [0:511], few [0:3], fixed [0:3];
      initial begin fixed[0] = 3; fixed[1] = 9; fixed[2] = 4; fixed[3] = 7; end
      always @(posedge clk) begin if (put) begin big[a] <= d; few[a[1:0]] <= d; end y <= big[a]; end
      assign z = few[a[3:2]] ^ fixed[a[5:4]];
    endmodule"""
    path = write("three.v", text)
    result = unflip.predict(path, memory_rate=1e-12, method="floor")
    assert result.leaves_out[1:] == [
        "upsets in memories that are made of flip-flops (few)",
        "upsets in ROMs that are made of logic (fixed)",
    ]
    hardened = unflip.harden(path, memory_scheme=["tmr"])
    assert any("does nothing for the ROM fixed," in warning for warning in hardened.warnings)


def test_a_scrubber_that_can_be_starved_gives_no_credit():
    result = bound(FIFO, memory_scrub=["80000"])
    assert result.memories["words"]["scrub_cycles"] is None
    assert result.mttf <= bound(FIFO).mttf < 1e18
    assert any("gets no credit" in warning for warning in result.warnings)


def test_a_word_that_may_be_held_for_ever_is_not_scrubbed():
    result = bound(FIFO, memory_scrub=["80000"], memory_scrub_port="spare", input_bit={"pop": 0})
    assert result.mttf == pytest.approx((1 / 8 + 1 / 7) / 1e-18, rel=5e-3)
    assert any("may hold a word" in warning for warning in result.warnings)


def test_memories_have_the_bursts_of_flip_flops_unless_they_have_their_own():
    def array(**options):
        result = bound(PACED, memory_scrub=["1600"], **options)
        return result.memories["words"]["array_mttf_at_worst"]

    assert array(burst={"2": 1e-20}) == pytest.approx(1 / (8 * 7 * 1e-20), rel=1e-6)
    assert array(burst={"2": 1e-20}, memory_burst={"2": 0}) == array()
    assert array(memory_burst={"2": 1e-20}, memory_interleave=2) > 0.9 * array()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory_interleave": 0}, "cannot hold 0 words"),
        ({"memory_burst": {"9": 1e-9}}, "cannot hit 9"),
        ({"memory_burst": {"two": 1e-9}}, "cannot be 'two' bits wide"),
    ],
)
def test_a_fault_model_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(BadInput, match=message):
        bound(FIFO, **options)


def test_rewrites_count_in_the_estimate_and_not_in_the_bound():
    """Each of 8 words is written in one of 32 cycles. Under tmr it is lost at the rate 6 r^2 a for
    each bit at an age of a, and read in one of 8 cycles."""
    options = {**SMALL, "memory_scheme": ["tmr"], "memory_rate": 1e-18}
    result = unflip.predict(PACED, **options)
    memory = result.memories["words"]
    read_first = (1 / 8) / (1 / 8 + 1 / 32)
    rate = 8 * 4 * 6e-36 * 32 * read_first
    assert memory["array_mttf_in_use"] * rate == pytest.approx(1, rel=0.05)
    assert result.mttf == unflip.predict(PACED, method="floor", **options).mttf < 1e18


@pytest.mark.slow
def test_upsets_in_a_scrubbed_memory_agree_with_the_prediction(engine):
    trials = 120 if engine == "icarus" else 2000
    result = unflip.inject(FIFO, sim=engine, trials=trials, **SCRUBBED)
    assert (result.agrees, result.watched, result.cut_off) == (True, "the outputs", 0)
    # The upsets of a trial's last cycle come too late to count.
    assert result.injected == pytest.approx(64 * 2e-3 * result.cycles, rel=0.08)


@pytest.mark.slow
def test_a_memory_whose_scrubber_does_nothing_disagrees(monkeypatch):
    build = memory_campaign.hardened_circuit

    def without_repairs(closed):
        circuit = build(closed)
        (array,) = circuit.arrays
        # The scrubber's port is the last.
        return replace(circuit, arrays=(array._replace(writes=array.writes[:-1]),))

    monkeypatch.setattr(memory_campaign, "hardened_circuit", without_repairs)
    result = unflip.inject(FIFO, sim="native", memory_scrub_port="spare", **SCRUBBED)
    assert result.agrees is False
    assert result.ci[1] < result.predicted_bounds[0]


@pytest.mark.slow
def test_lanes_and_bursts_land_alike_in_both_engines(icarus):
    faults = {"memory_rate": 1e-3, "memory_burst": {"3": 1e-3}, "memory_interleave": 2}
    options = {"memory_scheme": ["tmr"], "input_prob": 0.3, **faults}
    native, simulated = (
        unflip.inject(DESIGNS / "byte_table.v", sim=sim, trials=trials, **options)
        for sim, trials in (("native", 8000), (icarus, 300))
    )
    assert simulated.ci[0] < native.measured < simulated.ci[1]
    assert native.agrees is not False


@pytest.mark.slow
def test_outputs_that_hide_wrong_data_are_only_bounded():
    text = """
    module picky (input clk, input put, input [2:0] at, input [3:0] d, input [2:0] key, output y);
      reg [3:0] words [0:7];
      always @(posedge clk) if (put) words[at] <= d;
      assign y = key == 0 && ^words[at];
    endmodule"""
    path = write("picky.v", text)
    result = unflip.inject(path, memory_scheme=["none"], memory_rate=1e-3, sim="native")
    assert result.agrees and result.memory_check.agrees
    assert result.predicted_bounds[1] == math.inf
    assert result.ci[0] > 2 * result.memory_check.measured


def test_a_rate_that_is_too_low_to_simulate_is_refused():
    with pytest.raises(BadInput, match="raise the rate"):
        unflip.inject(FIFO, sim="native", **SCRUBBED | {"memory_rate": 1e-15})


@pytest.mark.parametrize("rate", [{"upset_rate": 2e-3}, {"upset_rate": 1e-15}, {}])
def test_a_bare_ram_is_judged_by_its_memory_alone(rate):
    """Its logic has no flip-flop, so a campaign there could only be undecided."""
    text = """
    module bare (input clk, put, input [2:0] a, b, input [3:0] d, output reg [3:0] y);
      reg [3:0] words [0:7];
      always @(posedge clk) begin if (put) words[a] <= d; y <= words[b]; end
    endmodule"""
    path = write("bare.v", text)
    result = unflip.inject(path, memory_scheme=["secded"], sim="native", trials=500, **rate)
    assert (result.agrees, result.upset_rate) == (True, 0)
    assert (result.memory_rate == 2e-3) == (rate.get("upset_rate") == 2e-3)


@pytest.mark.slow
def test_a_run_checks_the_memories_at_a_raised_rate():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        result = unflip.run(FIFO, scheme="none", sim="native", **SCRUBBED | {"memory_rate": 1e-15})
    assert result.agrees and result.injection.memory_rate > 1e-4
    assert "fault injection agrees for the memories." in result.verdict


@pytest.mark.slow
def test_the_slowest_scrubber_that_meets_the_requirement_is_chosen():
    def choices(design, **options):
        options = {"scheme": "tmr", "upset_rate": 1e-15, "require_mttf": 1e18, **options}
        with open_request("explore", design, options, hardens="always") as request:
            goals = Goals.of(request.requirements, None)
            given = request.hardening, request.options, request.environment, goals
            return MemoryChoices(request.design, *given).find()

    found, _ = choices(PACED)
    assert [own["memory_scheme"] for own in found.values()] == [
        ["none"], ["tmr"], ["secded"], ["secded"],
    ]  # fmt: skip
    # 512 words of 13 bits, and a read register that counts for two.
    longest = 1 / (1e18 * 514 * math.comb(13, 2) * 1e-30)
    period = int(list(found.values())[-1]["memory_scrub"][0].removeprefix("words="))
    assert longest / 4 < period <= longest / 2

    found, skipped = choices(PACED, parameter={"ADDRESS_BITS": 15})
    assert all(own["memory_scheme"] != ["secded"] for own in found.values())
    assert "nothing protects" in skipped["memories under secded"]

    found, skipped = choices(FIFO, memory_scheme=["secded"])
    assert not found
    assert "may starve it" in skipped["memories under secded, scrubbed"]


@pytest.mark.slow
def test_explore_counts_block_rams():
    """An iCE40's RAM holds 512 words of 8 bits. These have 13, and the scrubber has a read port."""
    memories = {"memory_scheme": ["secded"], "memory_scrub": ["1024"], "memory_rate": 1e-15}
    result = unflip.explore(PACED, scheme="none", jobs=1, trials=300, **memories)
    plain, coded = result.candidates
    assert (plain.block_rams, coded.block_rams) == (1, 4)
    assert coded.size == coded.luts + 4 * 7680 // 32
    assert result.recommended == coded
    assert result.run.hardened.memories == {"words": "secded"}


def test_a_formula_says_that_it_leaves_out_a_black_box():
    text = """
    module boxed (input clk, input d, output y);
      wire key;
      reg q;
      sensor source (.key(key));
      always @(posedge clk) q <= d;
      assign y = q & key;
    endmodule"""
    result = unflip.predict(write("boxed.v", text), formula=True)
    assert any("formulas are for the logic alone" in warning for warning in result.warnings)
    assert "mean, for the logic alone" in dict(result.rows())


def test_a_design_keeps_its_memories_after_a_change_of_folder():
    Path("rtl").mkdir()
    Path("elsewhere").mkdir()
    write("first.hex", "1\n2\n3\n4\n")
    write("files.f", "rtl/table.v\n")
    text = """
    module filled (input clk, input put, input [1:0] at, input [3:0] d, output reg [3:0] q);
      reg [3:0] words [0:3];
      initial $readmemh("first.hex", words);
      always @(posedge clk) begin if (put) words[at] <= d; q <= words[at]; end
    endmodule"""
    write("rtl/table.v", text)
    design = unflip.load("files.f")
    os.chdir("elsewhere")
    hardened = unflip.harden(design, memory_scheme=["tmr"])
    assert hardened.memories == {"words": "tmr"}
    (box,) = hardened._design.source.surroundings.memories
    assert box.memory.contents == ("0001", "0010", "0011", "0100")
