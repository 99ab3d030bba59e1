"""The native engine: cycle for cycle with the simulators, and its estimates at real rates."""

import math
import random
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import unflip
from unflip.cocotb_tests.campaign import Campaign
from unflip.cocotb_tests.native import compiler, trials
from unflip.cocotb_tests.native.workers import Workers
from unflip.cocotb_tests.rtl_sim.compare_top import compare_top
from unflip.cocotb_tests.rtl_sim.harness import Harness
from unflip.cocotb_tests.saboteur import plan
from unflip.hdl.faults import Faults, Intermittent, StuckAt, TableFlip

from .. import oracle
from ..conftest import write
from ..samples import circuit_of, random_bench, source_of


@pytest.mark.parametrize(("seed", "gates"), [(0, 12), (1, 60), (2, 900)])
@pytest.mark.slow
def test_it_matches_the_simulators_cycle_for_cycle(simulator, seed, gates):
    netlist, rng = source_of(random_bench(seed, 5, 9, gates, gates // 3)), random.Random(seed)
    listed = [
        Intermittent(fault, 0.1)
        for fault in (StuckAt("g3", 1), StuckAt("g3", 0), StuckAt("q1", 0), TableFlip("g5", 1))
    ]
    faults = Faults(
        gate_error=0.1 * (seed > 0),
        site_rates={"DFF": (0.1, 0.2)},
        bursts={2: 0.1},
        stuck=(StuckAt("g1", 1),) * seed,
        intermittent=tuple(listed),
    )
    lines, _, held = plan(netlist, faults)
    words = [rng.getrandbits(5) for _ in range(600)]
    raised = [rng.sample(range(len(lines)), rng.randrange(3)) for _ in words]
    wanted = Harness(simulator, compare_top(netlist, lines, held)).trace(words, raised)
    assert any(cycle.expected != cycle.outputs for cycle in wanted)
    assert trials.trace(netlist, lines, held, words, raised) == wanted


def delay_line(length):
    """An upset in flip-flop i shows i + 1 cycles later, unless a second one undoes it."""
    flops = "".join(
        f"q{i} = DFF({f'q{i + 1}' if i + 1 < length else 'a'})\n" for i in range(length)
    )
    return source_of(write("line.bench", f"INPUT(a)\nOUTPUT(q0)\n{flops}"))


@pytest.mark.parametrize("rate", [1, 0.7, 0.3, 0.01, 1e-4])
def test_the_gaps_between_faults_are_geometric(rate):
    campaign = Campaign(delay_line(1), Faults(upset_rate=rate), 200_000, 10**7)
    sample = trials.measure(campaign, Workers(1), 1 / rate)
    cycles = np.unique(np.ceil(np.geomspace(0.1, 10, 30) / rate)).astype(int)
    # The Dvoretzky-Kiefer-Wolfowitz band, at a risk of one in a million.
    band = math.sqrt(math.log(2e6) / 2 / sample.trials)
    assert sample.failed_by(cycles + 1) == approx(1 - (1 - rate) ** cycles, abs=band)
    assert sample.injected == approx(rate * sample.cycles, abs=5 * math.sqrt(sample.injected))


@pytest.mark.parametrize("length", [3, 40])
def test_a_seed_gives_the_same_numbers_with_no_vector_unit(length, monkeypatch):
    faults = Faults(upset_rate=0.01, site_rates={"q1": 0.05})
    campaign = Campaign(delay_line(length), faults, 20_000, 10**6)
    fast = trials.measure(campaign, Workers(1), 50)
    monkeypatch.setattr(compiler, "_target", lambda: ([], "none"))
    compiler.load.cache_clear()
    plain = trials.measure(campaign, Workers(1), 50)
    compiler.load.cache_clear()
    assert (plain.cycles, plain.injected) == (fast.cycles, fast.injected)
    assert fast.injected == approx((0.01 * length + 0.04) * fast.cycles, rel=0.02)


def test_the_engine_allocates_as_an_arm_mac_requires(monkeypatch):
    """There structs are padded to 16 bytes, and aligned_alloc takes only whole multiples."""
    strict = "#define aligned_alloc(a, size) ((size) % (a) ? NULL : aligned_alloc(a, size))"
    header = Path(write("strict.h", f"#include <stdlib.h>\n{strict}\n")).absolute()
    campaign = Campaign(delay_line(3), Faults(upset_rate=0.01), 1000, 10**6)
    usual = trials.measure(campaign, Workers(1), 50)
    flags = ["-fpack-struct=16", "-include", str(header)]
    monkeypatch.setattr(compiler, "_target", lambda: (flags, "as on ARM"))
    compiler.load.cache_clear()
    try:
        assert trials.measure(campaign, Workers(1), 50).cycles == usual.cycles
    finally:
        compiler.load.cache_clear()


@pytest.mark.parametrize("count", [600, 400_000])
def test_refilling_lanes_does_not_favour_short_trials(count):
    """Half the runs fail at once and the rest take long, which a biased refill would show."""
    rows = {"a": {"0": "b/0", "1": "a/1"}, "b": {"0": "b/0", "1": "b/0"}}
    found = unflip.inject(
        unflip.table("fork", rows),
        scheme="none",
        sim="native",
        fault="y/0",
        upset_rate=1e-3,
        trials=count,
        jobs=1,
    )
    assert (found.agrees, found.trials) == (True, count)
    found = unflip.inject(
        unflip.table("fork", rows), scheme="none", sim="native", fault="y/0", trials=count, jobs=1
    )
    assert found.agrees
    assert found.cut_off == approx(count / 2, abs=2 * math.sqrt(count))


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("example:traffic.kiss2", {"scheme": "none", "upset_rate": 1e-15}),
        ("example:traffic.kiss2", {"upset_rate": 1e-15}),
        ("example:mod4.kiss2", {"t": 2, "upset_rate": 1e-18}),
        ("example:mod4.kiss2", {"gate_error": 1e-12}),
        ("example:mod4.kiss2", {"upset_rate": 2e-4}),
        ("example:mod4.kiss2", {"scheme": "tmr", "unvoted": True, "gate_error": 1e-12}),
        ("example:mod4.kiss2", {"upset_rate": 1e-9, "burst": {"2": 1e-18}, "fail_on": "state"}),
        (
            "example:mod4.kiss2",
            {"scheme": "none", "upset_rise": 1e-12, "markov": {"0:0": 0.9, "0:1": 0.1, "1:0": 1.0}},
        ),
    ],
)
@pytest.mark.slow
def test_sampled_intervals_cover_the_exact_answer(design, options):
    ratios = []
    for seed in range(12):
        # The seed also picks the state assignment, and so the gates.
        exact = unflip.predict(design, seed=seed, **options)
        found = unflip.predict(
            design, method="sampled", precision=0.04, seed=seed, jobs=1, **options
        )
        low, high = found.mttf_bounds
        assert (exact.method, found.method) == ("exact", "sampled")
        assert low < exact.mttf < high < 1.1 * low
        ratios.append(found.mttf / exact.mttf)
    assert sum(ratios) / len(ratios) == approx(1, rel=0.015)


def test_faults_in_different_cycles_can_combine():
    """Three delay lines, voted only at their ends: an upset lingers, and meets a later one."""
    lines = [
        "INPUT(x)",
        "OUTPUT(y)",
        "y = OR(ab, ac, bc)",
        "ab = AND(a1, b1)",
        "ac = AND(a1, c1)",
        "bc = AND(b1, c1)",
    ]
    path = write(
        "lines.bench", "\n".join(lines + [f"{c}0 = DFF(x)\n{c}1 = DFF({c}0)" for c in "abc"])
    )
    exact, found = (
        unflip.predict(path, upset_rate=1e-4, method=method, precision=0.2, jobs=1)
        for method in ("chain", "sampled")
    )
    assert exact.mttf == approx(1 / 12e-8, rel=1e-3)
    assert "episodes" in found.how
    assert found.mttf == approx(exact.mttf, rel=0.25)
    assert found.mttf_bounds[0] < exact.mttf < found.mttf_bounds[1]

    # At a real rate no episode meets a second upset. Nothing proves that one alone is masked.
    found = unflip.predict(path, upset_rate=1e-12, method="sampled", precision=0.2, jobs=1)
    assert (found.mttf_is_bound, found.mttf) == (True, found.mttf_bounds[0])
    assert found.mttf_at_worst < found.mttf < 1 / 12e-24 < found.mttf_bounds[1]


def test_hidden_faults_are_reported_and_count_against_a_requirement():
    """An upset in `old` shows only when 24 inputs are all 1; one in `new` shows at once."""
    names = [f"i{n}" for n in range(24)]
    lines = [
        *(f"INPUT({n})" for n in names),
        "OUTPUT(y)",
        "OUTPUT(new)",
        "old = DFF(old)",
        "new = DFF(i0)",
        f"y = AND(old, {', '.join(names)})",
    ]
    path = write("slow.bench", "\n".join(lines))
    exact = unflip.predict(path, upset_rate=1e-15).mttf
    found = unflip.predict(
        path, upset_rate=1e-15, method="sampled", cycles=200, require_mttf=8e14, jobs=1
    )
    assert exact == approx(5e14, rel=1e-6)
    assert found.mttf == approx(1e15, rel=0.03)
    assert found.hidden == approx(0.5, abs=0.02)
    assert found.mttf_if_hidden_fail < exact
    assert (found.meets, "still hidden" in found.warnings[0]) == (False, True)


@pytest.mark.slow
def test_episodes_start_from_every_phase_of_a_long_timer():
    """An upset in the timer always shows, and one in `r` only in the second half of its period."""
    write(
        "slot.v",
        "module slot (input clk, input [15:0] x, output [15:0] y, output late);\n"
        "reg [16:0] n = 0; reg [15:0] r = 0; assign late = n[16], y = late ? r : 0;\n"
        "always @(posedge clk) begin n <= n + 1; r <= x; end\nendmodule\n",
    )
    options = {"site_rate": {"r[0]": 1e-15}, "method": "sampled", "precision": 0.1, "jobs": 1}
    found = unflip.predict("slot.v", **options)
    assert found.mttf_bounds[0] < 2e15 < found.mttf_bounds[1]
    assert (found.window, found.unsettled) == (None, None)


def test_a_mode_that_comes_late_is_found_from_the_designs_own_chain():
    """`m` is set for good after about a million cycles. Only then does an upset in `r` show."""
    lines = (
        "INPUT(x) INPUT(go) OUTPUT(y) n=OR(m,go) m=DFF(n) r=DFF(x) k=DFF(k) y=XOR(k,s) s=AND(m,r)"
    )
    options = {"site_rate": {"r": 1e-15}, "input_bit": {"go": 1e-6}, "require_mttf": 2e15}
    path = write("late.bench", lines.replace(" ", "\n"))
    found = unflip.predict(path, method="sampled", precision=0.2, jobs=1, **options)
    assert (found.meets, found.requirement) == (False, "not met")
    assert found.mttf_at_worst == approx(unflip.predict(path, **options).mttf, rel=1e-6)


def test_a_sampled_curve_allows_for_the_first_cycles():
    path = write("gate.bench", "INPUT(x)\nOUTPUT(y)\nr = DFF(x)\ny = AND(x, r)\n")
    exact, found = (
        unflip.predict(path, upset_rate=1e-15, at=[1, 2, 10**12], method=method, jobs=1).reliability
        for method in ("chain", "sampled")
    )
    for truth, point in zip(exact, found, strict=True):
        assert point.failure_bounds[0] <= truth.failure <= point.failure_bounds[1]
    assert found[-1].failure_bounds[1] < 1.05 * found[-1].failure_bounds[0]


def test_a_design_too_large_for_a_chain_is_sampled_and_ranked():
    """Every upset in a 40-bit shift register reaches its end."""
    lines = ["INPUT(q0)", "OUTPUT(q40)", *(f"q{n + 1} = DFF(q{n})" for n in range(40))]
    found = unflip.predict(
        write("shift.bench", "\n".join(lines)),
        upset_rate=1e-15,
        site_rate={"q7": 11e-15},
        rank=True,
        jobs=1,
    )
    assert (found.method, found.hidden) == ("sampled", 0)
    assert found.mttf_bounds[0] < 1 / 50e-15 < found.mttf_bounds[1]
    assert next(iter(found.shares.items())) == ("q7", approx(0.22, abs=0.03))


def test_the_stuck_at_campaign_gives_the_exact_coverage():
    path = random_bench(3, gates=10, outputs=3)
    circuit = circuit_of(path, scheme="none")
    nets = [*circuit.inputs, *(q for _, q, _ in circuit.latches), *circuit.sites]
    chains = {
        f"{net}/{value}": oracle.pair_chain(circuit, stuck=((net, value),))
        for net in nets
        for value in (0, 1)
    }
    found = unflip.inject(path, all_faults=True, trials=400, cycles=64, jobs=1)
    assert set(found.not_seen) == {fault for fault, chain in chains.items() if chain.p_never() == 1}
    for point in found.coverage:
        assert (
            point["ci"][0]
            < sum(sum(chain.pmf(point["cycles"])) for chain in chains.values()) / len(chains)
            < point["ci"][1]
        )


def test_a_campaign_that_all_faults_takes_the_place_of_is_named():
    found = unflip.inject("example:counter.bench", all_faults=True, self_test=True, jobs=1)
    assert "--self-test is another campaign; only --all-faults was run" in found.warnings
