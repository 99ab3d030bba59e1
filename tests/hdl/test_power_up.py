"""A run starts from what the reset really loads."""

import math
import random
from itertools import product

import pytest
from pytest import approx

import unflip
from unflip.analysis.latency import fault_latency, rank_faults, transient
from unflip.analysis.mttf import ReliabilityProblem, analyse
from unflip.analysis.ranking import rank_sites
from unflip.cocotb_tests.campaign import Campaign
from unflip.cocotb_tests.native import trials
from unflip.cocotb_tests.native.workers import Workers
from unflip.cocotb_tests.rtl_sim.compare_top import compare_top
from unflip.cocotb_tests.rtl_sim.harness import Harness
from unflip.cocotb_tests.saboteur import plan
from unflip.hdl.faults import Faults, StuckAt
from unflip.hdl.host.errors import BadInput
from unflip.hdl.input_models import Bernoulli, Markov
from unflip.hdl.passes import tie_off_reset
from unflip.hdl.power_up import after_reset
from unflip.hdl.words import bits, pack
from unflip.rtl_gen import schemes
from unflip.rtl_gen.options import Hardening

from ..conftest import ROOT, write
from ..samples import source_of

RATE = 1e-15
STRAP = ROOT / "tests/cases/figures/strap_enable.v"

# Each way of loading a flip-flop in reset, beside a counter that the reset does not reach.
CHAIN = """
module chain(input clk, input rst_n, input [1:0] pin, output [8:0] y);
  reg ready, next, last, sync, strap, both, kept, copy;
  reg [1:0] free;
  always @(posedge clk) begin
    if (!rst_n) ready <= 1; else ready <= pin[0];
    next <= ready;
    last <= next;
    sync <= pin[1];
    if (!rst_n) strap <= sync;
    both <= strap ^ (last & pin[0]);
    if (!rst_n && pin[0]) kept <= 1;
    copy <= kept;
    free <= free + 1;
  end
  assign y = {next, last, sync, strap, both, kept, copy, free};
endmodule
"""


@pytest.fixture
def strap():
    return source_of(STRAP)


@pytest.fixture
def short_strap():
    """The same with a line of three flip-flops, whose chain is quick to solve."""
    text = STRAP.read_text().replace("[7:0]", "[2:0]").replace("[6:0]", "[1:0]")
    return source_of(write("short.v", text.replace("[7]", "[2]")))


def pin_at(one):
    return Bernoulli(by_name={"pin": one})


def mean(netlist, inputs):
    problem = ReliabilityProblem(after_reset(netlist, inputs), Faults(upset_rate=RATE), inputs)
    return analyse(problem).lifetime.mean.value


def first_outputs(netlist, word):
    netlist = tie_off_reset(netlist)
    return netlist.step(netlist.reset_word, word)[1]


@pytest.mark.parametrize("one", [0, 0.25, 0.5, 1])
def test_the_mean_is_that_of_the_mixture_of_what_the_pin_loads(short_strap, one):
    # With `on` at 1 all four flip-flops show. With it at 0 only `on` itself does.
    assert mean(short_strap, pin_at(one)) == approx(one / (4 * RATE) + (1 - one) / RATE, rel=1e-9)


def test_a_markov_input_loads_by_its_first_word(short_strap):
    anything = dict.fromkeys(["00", "01", "10", "11"], 0.25)
    inputs = Markov({(word,): anything for word in anything}, first=("10",))
    assert mean(short_strap, inputs) == approx(1 / (4 * RATE), rel=1e-9)
    mixed = Markov.words({"10": 0.1, "11": 0.1, "00": 0.4, "01": 0.4})
    assert mean(short_strap, mixed) == approx(0.2 / (4 * RATE) + 0.8 / RATE, rel=1e-9)


def test_only_what_must_change_does(strap):
    assert after_reset(strap, pin_at(0)) is strap
    certain = after_reset(strap, pin_at(1))
    assert (certain.names, certain.gates) == (strap.names, strap.gates)
    assert [certain.names[q] for q in certain.flop_nets if certain.flop(q).init] == ["on"]

    mixed = after_reset(strap, pin_at(0.5))
    assert [flop.ideal for flop in mixed.flops] == [False] * 9 + [True]
    assert mixed.registers[:-1] == strap.registers
    assert mixed.registers[-1].nets == (mixed.flop_nets[-1],)
    assert set(strap.names) < set(mixed.names) and len(set(mixed.names)) == len(mixed.names)
    assert mixed.gate_count == strap.gate_count
    assert after_reset(mixed, pin_at(0.5)) is mixed


@pytest.mark.parametrize("scheme", ["none", "tmr", "local", "element"])
def test_the_reset_reaches_the_flip_flops_behind_it_and_no_others(scheme):
    netlist = schemes.build(source_of(write("chain.v", CHAIN)), Hardening(scheme=scheme)).netlist
    for high, low in product((0, 1), repeat=2):
        wanted = pack([1, 1, high, high, high ^ low, low, low, 0, 0])
        for inputs in (Bernoulli(), Bernoulli(by_name={"pin[1]": high, "pin[0]": low})):
            assert first_outputs(after_reset(netlist, inputs), 2 * high + low) == wanted


@pytest.mark.parametrize("scheme", ["tmr", "correct", "detect"])
def test_redundant_registers_start_in_a_legal_word(scheme):
    options = Hardening(scheme=scheme, alarm=scheme != "detect")
    hardened = schemes.build(source_of(write("chain.v", CHAIN)), options).netlist
    netlist = tie_off_reset(after_reset(hardened, Bernoulli()))
    for high, low in product((0, 1), repeat=2):
        values = netlist.evaluate([high, low, *bits(netlist.reset_word, len(netlist.flops))], 1)
        assert {values[net] for port in netlist.extra_ports for net in port.nets} == {0}
        assert [values[net] for net in netlist.outputs[:7]] == [
            1,
            1,
            high,
            high,
            high ^ low,
            low,
            low,
        ]


def test_a_hardened_strap_loads_in_every_copy(short_strap):
    hardened = schemes.build(short_strap, Hardening(scheme="tmr")).netlist
    # A bit is lost when two of its three copies are upset in one cycle.
    lost = 3 * RATE**2
    assert mean(hardened, pin_at(0.5)) == approx(0.5 / (4 * lost) + 0.5 / lost, rel=1e-9)


def test_flip_flops_that_do_not_matter_to_the_reset_keep_their_power_up_values():
    text = """
    module idle(input clk, input rst, input d, output reg q);
      reg load, sync; reg [2:0] free = 5;
      always @(posedge clk) begin
        load <= !rst; sync <= d; free <= free + 1;
        if (load) q <= sync ^ free[2];
      end
    endmodule"""
    netlist = source_of(write("idle.v", text))
    assert after_reset(netlist, Bernoulli()) is netlist


def test_wide_arithmetic_and_rare_conditions_reach_the_end_of_a_long_line():
    text = """
    module wide(input clk, input rst, input [15:0] a, input [15:0] b, output [16:0] y);
      reg [15:0] scaled; reg [99:0] line; reg [2:0] seen;
      always @(posedge clk) begin
        seen <= rst ? 0 : a[2:0];
        if (rst) scaled <= a * b;
        line <= {line[98:0], rst && {a, b} == 32'h12345678};
      end
      assign y = {scaled, line[99] ^ (|seen)};
    endmodule"""
    netlist, rng = after_reset(source_of(write("wide.v", text)), Bernoulli()), random.Random(0)
    for word in [0x12345678, *(rng.getrandbits(32) for _ in range(20))]:
        scaled = (word >> 16) * (word & 0xFFFF) & 0xFFFF
        assert first_outputs(netlist, word) == scaled << 1 | (word == 0x12345678)


def test_logic_that_never_rests_is_clocked_for_64_cycles():
    text = """
    module spin(input clk, input rst, output reg [2:0] n);
      reg go;
      always @(posedge clk) begin
        go <= !rst;
        if (!go) n <= n == 4 ? 0 : n + 1;
      end
    endmodule"""
    assert first_outputs(after_reset(source_of(write("spin.v", text)), Bernoulli()), 0) == 64 % 5


def test_no_fault_strikes_the_ideal_flip_flop(short_strap):
    netlist = after_reset(short_strap, Bernoulli())
    ideal = netlist.names[netlist.flop_nets[-1]]
    faults = Faults(upset_rate=0.1, gate_error=0.1, site_rates={"DFF": 0.2}, bursts={2: 0.1})
    struck = {netlist.names[line.net] for line in plan(netlist, faults).lines}
    assert struck == {short_strap.names[line.net] for line in plan(short_strap, faults).lines}
    assert len(faults.burst_sites(netlist)) == 3

    assert ideal not in rank_sites(ReliabilityProblem(netlist, Faults(upset_rate=RATE))).shares
    assert {row.fault.net for row in rank_faults(ReliabilityProblem(netlist))} <= set(
        short_strap.names
    )
    for refused in (Faults(site_rates={ideal: 0.1}), Faults(stuck=(StuckAt(ideal, 1),))):
        with pytest.raises(BadInput, match="only models the reset"):
            analyse(ReliabilityProblem(netlist, refused))


def test_faults_on_a_loaded_flip_flop_act_in_the_first_cycle():
    text = """
    module shown(input clk, input rst, input pin, output reg on, output reg up);
      always @(posedge clk) if (rst) begin on <= pin; up <= 0; end else up <= 1;
    endmodule"""
    inputs = pin_at(0.25)
    netlist = after_reset(source_of(write("shown.v", text)), inputs)
    for value, differs in ((0, 0.25), (1, 0.75)):
        faults = Faults(stuck=(StuckAt("on", value),))
        assert fault_latency(ReliabilityProblem(netlist, faults, inputs)).lifetime.pmf(2) == [
            differs,
            0,
        ]
        sample = trials.measure(Campaign(netlist, faults, 20_000, 5, inputs), Workers(1), 5)
        assert set(sample.results.tolist()) == {0, 1}
        # Five standard deviations.
        assert sample.failed_by([1])[0] == approx(differs, abs=5 * math.sqrt(0.1875 / 20_000))
    upset = transient(ReliabilityProblem(netlist, inputs=inputs), 0, ["on"])
    assert upset.time_to_show.pmf(1) == [1]


@pytest.mark.parametrize("one", [0.5, 1])
def test_injection_starts_from_the_same_state(strap, one):
    inputs, rate = pin_at(one), 1e-4
    netlist = after_reset(strap, inputs)
    campaign = Campaign(netlist, Faults(upset_rate=rate), 40_000, 10**6, inputs)
    sample = trials.measure(campaign, Workers(1), 1 / rate)
    # The standard error is at most 0.75%, and the line's delay adds 0.5% at most.
    wanted = one / (9 * rate) + (1 - one) / rate
    assert sample.results @ sample.counts / sample.trials == approx(wanted, rel=0.04)


def test_a_simulator_starts_from_the_same_state(icarus):
    design = after_reset(source_of(write("chain.v", CHAIN)), Bernoulli())
    netlist = Campaign(design, Faults(), 2, 10).netlist
    lines, _, held = plan(netlist, Faults(upset_rate=0.1))
    (seen,) = Harness(icarus, compare_top(netlist, lines, held)).trace([0b10], [[]])
    assert seen.expected == seen.outputs == "111110000"


@pytest.mark.parametrize(("reduction", "mostly_one"), [("|", True), ("&", False)])
def test_voters_suit_what_the_reset_loads(reduction, mostly_one):
    """Output y powers up as 0, but the reset leaves it at 1 with probability 3/4 or 1/4."""
    design = write(
        "held.v",
        "module held(input clk, input rst, input [1:0] pin, output reg y = 0, output reg z);\n"
        f"  always @(posedge clk) if (rst) begin y <= {reduction}pin; z <= 0; end else z <= 1;\n"
        "endmodule\n",
    )
    picked, for_ones = (unflip.harden(design, voter=v).blif.read_text() for v in ("auto", "sop"))
    assert (picked == for_ones) == mostly_one
