"""Commands under a workload: their figures against brute force, and replays in simulators."""

import math
import random
import subprocess
from collections import defaultdict
from itertools import combinations, product
from pathlib import Path

import pytest

import unflip
from unflip.cocotb_tests.workload import campaigns, program, stimulus
from unflip.commands.shared.request import open_request
from unflip.commands.shared.stages import under_workload
from unflip.flow.workloads.replay import Upset, replay, replayable
from unflip.flow.workloads.sites import places_of

from .. import workload_oracle as oracle
from ..conftest import EXAMPLES, cli, write
from ..samples import circuit_of, random_kiss2

RATE = 1e-12


class Table:
    """A random table under a scheme, with a workload for it."""

    def __init__(self, scheme, cycles=40):
        self.design = random_kiss2(3)
        self.machine = oracle.Gates(circuit_of(self.design, scheme=scheme))
        self.words, path = self.machine.workload(0, cycles)
        self.options = {"scheme": scheme, "workload": path, "jobs": 1}

    def per_cycle(self, sets, *endings):
        """How many of these sets of flip-flops end so, on average over the cycles."""
        golden, cycles = oracle.golden_run(self.machine, self.words), len(self.words)
        fates = (
            oracle.fate(self.machine, self.words, golden, cycle, [(place, 1) for place in own])[0]
            for own in sets
            for cycle in range(1, cycles + 1)
        )
        return sum(fate in endings for fate in fates) / cycles

    def sets(self, size):
        return list(combinations(range(len(self.machine.reset)), size))


def test_the_plain_rate_counts_what_failed_and_its_bound_what_is_latent_too():
    table = Table("none")
    found = unflip.predict(table.design, upset_rate=RATE, rank=True, **table.options)
    failed, latent = (table.per_cycle(table.sets(1), own) for own in ("failed", "latent"))
    assert latent > 0
    assert found.mttf == pytest.approx(1 / (RATE * failed))
    assert found.mttf_bounds == pytest.approx((1 / (RATE * (failed + latent)), found.mttf))
    assert found.hidden == pytest.approx(latent / len(table.sets(1)))
    assert found.method == "bounded" and "repeated" in found.inputs and "40" in found.workload
    first = table.machine.circuit.latches[0][1]
    assert found.shares[first] == pytest.approx(table.per_cycle([[0]], "failed") / failed)


@pytest.mark.parametrize("scheme", ["tmr", "hamming"])
def test_a_hardened_design_fails_by_pairs(scheme):
    table = Table(scheme)
    assert table.per_cycle(table.sets(1), "failed") == 0
    found = unflip.inject(table.design, all_upsets=True, upset_rate=RATE, **table.options)
    assert found.shares["failed"]["share"] == 0
    # Two upsets in different registers are still there after the last cycle, but then heal.
    pairs = [pair for pair in table.sets(2) if table.per_cycle([pair], "failed")]
    failed, latent = (table.per_cycle(pairs, own) for own in ("failed", "latent"))
    assert found.mttf == pytest.approx(1 / (RATE**2 * failed), rel=0.02)
    low, high = found.mttf_bounds
    assert low <= 1 / (RATE**2 * (failed + latent)) < 1 / (RATE**2 * failed) <= high < 2 * low


def test_no_failure_seen_gives_only_a_bound():
    design = write("idle.bench", "INPUT(a)\nOUTPUT(y)\nq = DFF(a)\ny = AND(a, q)\n")
    found = unflip.predict(design, workload=100, upset_rate=RATE)
    # Only the last cycle's upset is still there at the end.
    assert found.mttf_is_bound and found.p_never is None
    assert found.mttf_bounds == (pytest.approx(100 / RATE), math.inf) == (found.mttf, math.inf)


def test_protected_memories_keep_their_worst_case():
    options = {"scheme": "tmr", "parameter": {"WIDTH": 2}, "upset_rate": 1e-15, "precision": 0.3}
    found = unflip.predict(EXAMPLES / "fifo.v", workload=50, input_bit={"push": 1}, **options)
    # Two of a bit's three copies pile up: R(k) = exp(-3 bits (rate k)^2).
    piled = math.sqrt(math.pi / (3 * 2 * 1024)) / 2 / 1e-15
    assert found.mttf_is_bound and found.mttf == pytest.approx(piled, rel=0.03)


RAM = """module ram (input clk, we, re, input [5:0] a, input [3:0] d, output reg [3:0] y);
  reg [3:0] words [0:63];
  always @(posedge clk) begin if (we) words[a] <= d; if (re) y <= words[a]; end
endmodule
"""


def test_a_read_register_gets_no_credit_for_loads_that_random_inputs_would_make():
    options = {"memory_scheme": "secded", "memory_scrub": "1000", "memory_scrub_port": "spare"}
    design = write("ram.v", RAM)
    found = unflip.predict(design, workload=50, upset_rate=RATE, require_mttf=1e15, **options)
    # It never loads, so two of its eight bits are hit within 1/(8 rate) + 1/(7 rate) on average.
    assert found.mttf == pytest.approx((1 / 8 + 1 / 7) / RATE, rel=0.01)
    assert not found.meets and found.mttf_is_bound and found.p_never is None


@pytest.mark.slow
def test_all_upsets_says_what_its_rate_is_and_leaves_out():
    design, options = write("ram.v", RAM), {"workload": 9, "all_upsets": True, "upset_rate": RATE}
    assert unflip.inject(design, memory_scheme="tmr", **options).mttf_is_bound
    found = unflip.inject(design, memory_scheme="none", memory_rate=0, **options)
    assert found.leaves_out == ["all faults in memories (words)"]
    assert "all faults in memories" in found.report.read_text()


def test_a_valid_signal_must_be_one_that_the_bounds_cover():
    text = "INPUT(a)\nOUTPUT(y)\nq = DFF(a)\ny = DFF(q)\nunread = DFF(a)\n"
    design = write("valid.bench", text)
    options = {"workload": 10, "input_bit": {"a": 1}, "upset_rate": RATE}
    # An upset of q shows a cycle later, as one of y does while q is 1.
    assert unflip.predict(design, valid="y=q", **options).mttf == pytest.approx(1 / (1.8 * RATE))
    for more in ({"valid": "y=unread"}, {"valid": "!alarm[0]", "scheme": "tmr", "alarm": True}):
        with pytest.raises(unflip.BadInput, match="no failure rate can count"):
            unflip.predict(design, **options, **more)


def test_a_second_reset_may_stop_a_divided_clock():
    design = write(
        "halved.v",
        """module halved (input clk, input rst, input x, output reg y = 0);
  reg half = 0;
  always @(posedge clk) half <= !half && !rst;
  always @(posedge half) y <= y ^ x;
endmodule
""",
    )
    rows = [(1, 0)] * 2 + [(0, 1)] * 10 + [(1, 0)] * 50 + [(0, 1)] * 10
    options = {"workload": oracle.write_csv("w.csv", ["rst", "x"], rows), "scheme": "local"}
    with pytest.raises(unflip.BadInput, match="resets the design again"):
        unflip.predict(design, upset_rate=RATE, **options)
    assert unflip.predict(design, upset_rate=RATE, cycles=10, **options).mttf_is_bound


@pytest.mark.slow
def test_a_check_at_a_raised_rate_spares_the_whole_of_a_protected_memory():
    options = {"scheme": "tmr", "parameter": {"WIDTH": 2}, "input_bit": {"push": 1, "pop": 1}}
    found = unflip.inject(EXAMPLES / "fifo.v", workload=50, trials=1000, jobs=1, **options)
    assert "memories" not in found.faults and found.agrees is not False
    assert found.ci[0] <= found.predicted_bounds[1] and found.predicted_bounds[0] <= found.ci[1]


def _exact_mean(machine, words, rate):
    """With every flip-flop upset in every cycle, and differences carried into the next run."""
    (states, shown), size = oracle.golden_run(machine, words), len(machine.reset)
    strikes = [
        (hit, math.prod(rate if bit else 1 - rate for bit in hit))
        for hit in product((0, 1), repeat=size)
    ]
    alive, mean = {(0,) * size: 1.0}, 0.0
    while sum(alive.values()) > 1e-7:
        for now, word in enumerate(words):
            mean, following = mean + sum(alive.values()), defaultdict(float)
            for error, chance in alive.items():
                state, *seen = machine.step(oracle.flipped(states[now], enumerate(error)), word)
                wrong = oracle.flipped(state, enumerate(states[now + 1]))
                for hit, share in strikes if seen == shown[now] else ():
                    following[oracle.flipped(wrong, enumerate(hit))] += chance * share
            alive = following
    return mean


def test_whole_trials_at_a_high_rate():
    table = Table("none", cycles=7)
    mean = _exact_mean(table.machine, table.words, 0.02)
    measured = unflip.inject(table.design, upset_rate=0.02, trials=20_000, **table.options)
    predicted = unflip.predict(table.design, upset_rate=0.02, **table.options)
    for low, high in (measured.ci, predicted.mttf_bounds):
        assert low <= mean <= high < 1.06 * low
    assert measured.agrees is not False and measured.predicted_bounds[0] <= mean


@pytest.mark.slow
def test_trials_strike_memories_as_the_estimate_has_it():
    machine = oracle.Computer(0)
    _, path = machine.workload(0, 300)
    found = unflip.inject(machine.path, workload=path, memory_scheme="none", jobs=1)
    assert found.agrees and found.injected > found.trials


def test_a_sample_covers_the_exhaustive_shares():
    machine = oracle.Computer(0)
    options = {"workload": machine.workload(0, 3000)[1], "memory_scheme": "none", "jobs": 1}
    exact = unflip.inject(machine.path, all_upsets=True, valid="out_valid", **options)
    sampled = unflip.inject(
        machine.path, all_upsets=True, valid="out_valid", precision=0.02, **options
    )
    assert sampled.method == "sampled" and sampled.upsets < exact.upsets == 3000 * exact.bits
    for outcome, share in sampled.shares.items():
        assert share["ci"][0] <= exact.shares[outcome]["share"] <= share["ci"][1]
    failed = sampled.shares["failed"]
    assert failed["ci"][1] - failed["share"] <= 0.02 * failed["share"]
    for period in exact.timeline:
        assert period["upsets"] == exact.bits * (period["last"] - period["first"] + 1)


def _first_shown(table, stuck):
    circuit, shown = table.machine.circuit, oracle.golden_run(table.machine, table.words)[1]
    state = circuit.reset
    for cycle, (word, (outputs, _)) in enumerate(zip(table.words, shown, strict=True), 1):
        state, seen = circuit.step(state, word, stuck=stuck)
        if seen != outputs:
            return cycle
    return None


def test_stuck_at_faults():
    table = Table("none", cycles=12)
    circuit = table.machine.circuit
    ranking = unflip.latency(table.design, scheme="none", workload=table.options["workload"])
    times = {row["fault"]: row["mean"] if row["p_never"] == 0 else None for row in ranking.faults}
    assert len(times) > 2 * (len(circuit.inputs) + len(circuit.latches))
    assert times == {fault: _first_shown(table, ((fault[:-2], int(fault[-1])),)) for fault in times}
    coverage = unflip.inject(table.design, all_faults=True, **table.options)
    assert coverage.not_seen == ranking.may_not_show != []
    assert coverage.coverage[-1]["coverage"] == pytest.approx(
        1 - len(coverage.not_seen) / len(times)
    )

    words = ["latency", table.design, "--scheme", "none", "--workload", table.options["workload"]]
    late = max(times, key=lambda fault: times[fault] or 0)
    found = cli(*words, "--fault", late, "--json")
    assert found["mean"] == times[late] and found["pmf"][times[late] - 1] == 1
    hidden = cli(*words, "--fault", coverage.not_seen[0], "--json")
    assert (hidden["mean"], hidden["mean_bounds"], hidden["p_never"]) == (None, [13, None], None)


def test_a_transient_in_each_cycle():
    table = Table("none")
    name, golden = (
        table.machine.circuit.latches[0][1],
        oracle.golden_run(table.machine, table.words),
    )
    fates = [oracle.fate(table.machine, table.words, golden, c, [(0, 1)]) for c in range(40)]
    found = unflip.latency(
        table.design, scheme="none", workload=table.options["workload"], flip=name, start="steady"
    )
    assert found.p_heals == sum(fate[0] == "masked" for fate in fates) / 40
    assert found.pmf[0] == sum(fate[2] == cycle + 1 for cycle, fate in enumerate(fates)) / 40


def test_the_first_output_that_differs_from_the_workloads_is_named():
    design = write("delay.bench", "INPUT(a)\nOUTPUT(y)\nOUTPUT(z)\ny = DFF(a)\nz = DFF(y)\n")
    rows = [(1, 0, "x"), (0, 1, 0), (0, 0, 1), (1, 0, 0), (0, 1, 0)]
    words = ["inject", design, "--all-upsets", "--workload", oracle.write_csv("w.csv", "ayz", rows)]
    assert cli(*words, "--json")["sites"]["y"]["failed"] == 4
    rows[3] = (1, 0, 1)
    oracle.write_csv("w.csv", "ayz", rows)
    assert "in cycle 4, on line 5, z is 1 in the workload but 0" in cli(*words, status=1).output
    assert cli(*words, "--compare", "y", "--json")["outputs"] == ["y"]


def test_signals_that_are_named_in_vain_get_warnings():
    design = write("held.bench", "INPUT(a)\nINPUT(v)\nOUTPUT(y)\ny = DFF(a)\n")
    options = {"workload": 9, "all_upsets": True, "input_bit": {"a": 1, "v": 0}}
    never, loud = unflip.inject(design, valid="y=v", detected_by="a", **options).warnings
    assert "y is never valid" in never and "a is active all through" in loud
    assert unflip.inject(design, valid="y=!v", detected_by="v", **options).warnings == []


@pytest.mark.slow
def test_a_campaign_resumes_and_is_the_same_on_other_workers(monkeypatch):
    monkeypatch.setattr(campaigns, "_UPSETS_IN_A_CHUNK", 4096)
    monkeypatch.setattr(stimulus, "_MOST_IN_MEMORY", 0)
    table = Table("none", cycles=5000)
    options = {**table.options, "all_upsets": True}
    whole = unflip.inject(table.design, output="one", **options)
    assert unflip.inject(table.design, output="two", **options | {"jobs": 2}).sites == whole.sites

    saved, jobs, run = sorted(Path("one/chunks").glob("*/*.json")), [], program.Program.run
    saved[1].unlink()
    monkeypatch.setattr(program.Program, "run", lambda *own: jobs.append(own) or run(*own))
    assert unflip.inject(table.design, output="one", **options).sites == whole.sites
    assert len(jobs) == 1 < len(saved)

    distributed = pytest.importorskip("distributed")
    settings = {"processes": False, "n_workers": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(protocol="tcp", **settings) as cluster:
        remote = unflip.inject(table.design, cluster=cluster.scheduler_address, **options)
    assert remote.sites == whole.sites


def _record(design, top, ports, body):
    """A run of a design's source in Icarus."""
    connections = ", ".join(f".{name}({name})" for name in ports.split())
    bench = f"""`timescale 1ns / 1ps
module bench;
  {body}
  {top} dut ({connections});
  initial begin $dumpfile("run.vcd"); $dumpvars(1, dut); #2000 $finish; end
endmodule
"""
    subprocess.run(["iverilog", "-o", "bench", write("bench.v", bench), design], check=True)
    subprocess.run(["vvp", "-n", "bench"], check=True, capture_output=True)
    return "run.vcd"


def _replayed(design, count, **options):
    """Upsets in random flip-flops, in Icarus."""
    with open_request("inject", design, {"sim": "icarus", **options}, hardens="tables") as request:
        workload, rng = under_workload(request), random.Random(0)
        names = [
            f"{place.name}[{rng.randrange(4)}][0]" if place.kind == "memory" else place.name
            for place in places_of(workload)
            for _ in range(8 if place.kind == "memory" else 1)
        ]
        upsets = [Upset([rng.choice(names)], rng.randint(1, workload.cycles)) for _ in range(count)]
        found = replay(workload, replayable(workload, upsets), request.sampling, request.workspace)
    assert [row for row in found.replayed if not row["agrees"]] == []
    return {row["outcome"] for row in found.replayed}


@pytest.mark.slow
def test_unrelated_clocks_a_memory_and_a_pad(icarus):
    body = """reg bus_clk = 0, line_clk = 0, rst_n = 1, push = 0; reg [7:0] byte_in = 0;
  wire full, collision; tri1 line;
  always #5 bus_clk = !bus_clk;
  always #10.65 line_clk = !line_clk;
  initial begin #1 rst_n = 0; #41 rst_n = 1; end
  always @(negedge bus_clk) begin push <= $random % 8 == 0; byte_in <= $random; end"""
    design = EXAMPLES / "serial_link.v"
    path = _record(
        design, "serial_link", "bus_clk line_clk rst_n push byte_in full line collision", body
    )
    assert _replayed(design, 40, workload=path) == {"failed", "latent", "masked"}
    with pytest.raises(unflip.BadInput, match="line_clk takes up to 3 cycles"):
        unflip.predict(design, scheme="local", workload=path)


@pytest.mark.slow
def test_both_edges_a_divided_clock_and_a_reset_that_the_logic_makes(icarus):
    design = write(
        "edges.v",
        """module edges (input clk, input rst, input [1:0] x, output [1:0] y);
  reg half = 0, wipe = 0; reg [1:0] early = 0, slow = 0, count = 0, last = 0;
  always @(posedge clk) begin half <= !half && !rst; wipe <= &{x, count}; end
  always @(negedge clk) early <= x ^ {slow[0], count[1]};
  always @(posedge half) slow <= slow ^ early;
  always @(posedge clk or posedge wipe) if (wipe) count <= 0; else count <= count + x[0];
  always @(posedge clk) last <= early & slow & x;
  assign y = last;
endmodule
""",
    )
    body = """reg clk = 0, rst = 1; reg [1:0] x = 0; wire [1:0] y;
  always #5 clk = !clk;
  initial #36 rst = 0;
  always @(posedge clk) if (!rst) x <= #1 $random;"""
    path = _record(design, "edges", "clk rst x y", body)
    assert _replayed(design, 50, workload=path) >= {"failed", "masked"}


@pytest.mark.slow
def test_a_memory_under_secded_with_an_alarm(icarus):
    rng = random.Random(0)
    rows = [
        (rng.getrandbits(1), f"{rng.getrandbits(4):04b}", rng.getrandbits(1)) for _ in range(60)
    ]
    options = {"workload": oracle.write_csv("w.csv", ["push", "in", "pop"], rows), "alarm": True}
    options |= {"scheme": "tmr", "memory_scheme": "secded", "memory_scrub": "40"}
    options["parameter"] = {"WIDTH": 4, "ADDRESS_BITS": 2}
    assert "detected" in _replayed(EXAMPLES / "fifo.v", 30, **options)
    assert (
        unflip.inject(EXAMPLES / "fifo.v", all_upsets=True, **options).shares["failed"]["share"]
        == 0
    )


def test_a_replay_in_a_memory_that_is_one_bit_wide(icarus):
    design = write("ram.v", RAM.replace("[3:0] ", ""))
    options = {"workload": 9, "input_bit": {"re": 1}, "memory_scheme": "none"}
    # Word 0 is read in every cycle.
    for site, failed_in in (("words.read0[0]", 4), ("words[0][0]", 5), ("words[1][0]", None)):
        found = unflip.inject(design, replay=f"{site}@3", sim=icarus, **options)
        assert found.agrees and found.replayed[0]["failed_in"] == failed_in


@pytest.mark.slow
def test_a_replay_finds_a_failing_cycle_and_writes_its_waveform(simulator):
    table = Table("none")
    name = table.machine.circuit.latches[0][1]
    found = unflip.inject(table.design, replay=name, sim=simulator, **table.options)
    (row,), golden = found.replayed, oracle.golden_run(table.machine, table.words)
    cycle = int(row["upset"].partition("@")[2])
    fate = oracle.fate(table.machine, table.words, golden, cycle, [(0, 1)])
    assert found.agrees and (row["outcome"], False, row["failed_in"]) == fate
    assert fate[0] == "failed" and "$scope module bad" in found.waveform.read_text()


@pytest.mark.slow
def test_the_whole_flow(icarus):
    table = Table("tmr", cycles=300)
    found = unflip.run(table.design, sim=icarus, **table.options)
    assert found.agrees and found.replay.agrees and "repeated" in found.verdict
    assert "failed" in {row["outcome"] for row in found.replay.replayed}
    assert (
        found.upsets.shares["failed"]["share"] == 0 < found.plain_upsets.shares["failed"]["share"]
    )
    # Each bit has three pairs, each of which acts as one upset of the plain design.
    assert found.gain == pytest.approx(1 / (3 * RATE), rel=0.02)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("inject --all-upsets", "needs a workload"),
        ("inject --workload 0 --all-upsets", "give a file, or 1 to"),
        ("inject --workload missing.vcd --all-upsets", "cannot read it"),
        ("inject --workload 9 --all-upsets --all-faults", "different campaigns"),
        ("inject --workload 9 --all-upsets --sim icarus", "run on the native engine"),
        ("inject --workload 9 --all-upsets --valid nothing", "no signal nothing"),
        ("inject --workload 9 --all-upsets --compare nothing", "no output nothing"),
        ("inject --workload 9 --replay nothing@3", "no flip-flop or memory nothing"),
        ("inject --workload 9 --replay q@10", "a cycle from 1 to 9"),
        ("predict --workload 9 --input-prob 0.1", "both describe the inputs"),
        ("predict --workload 9 --input-bit x=0.5", "give it 0 or 1"),
        ("predict --workload 9 --gate-error 1e-9", "only upsets are modelled"),
        ("predict --workload 9 --fail-on state", "drop --fail-on"),
        ("predict --workload 9 --prism", "no Markov chain"),
    ],
)
def test_refusals(words, message):
    command, *rest = words.split()
    output = cli(command, EXAMPLES / "counter.bench", *rest, status=2).output
    assert message in " ".join(output.split())
