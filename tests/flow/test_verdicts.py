"""Met and agrees need evidence. The expected values are derived by hand, in each docstring."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from pytest import approx

import unflip
from unflip.cocotb_tests.native.episodes import draw_fault_sets
from unflip.cocotb_tests.native.starts import Starts
from unflip.commands.shared.request import open_request
from unflip.commands.shared.stages import scenario_of
from unflip.flow.estimation.break_even import fault_scope
from unflip.flow.estimation.estimate import estimate_lifetime
from unflip.flow.estimation.goals import Goals
from unflip.hdl.fault_sets import Masking, Strike, unmasked_families

from ..conftest import ROOT, cli, write
from ..samples import source_of

CASES = ROOT / "tests" / "cases" / "figures"
QUICK = {"method": "sampled", "precision": 0.1, "jobs": 1}


def holds(bounds, truth):
    return bounds[0] <= truth <= bounds[1]


def test_a_window_of_a_down_counter_is_sampled_over_its_whole_period():
    """With the counter protected, 4 bits show half of the time: 1 / (2 λ)."""
    options = {"scheme": "tmr", "exclude": "line", "upset_rate": 1e-15, "require_mttf": 1e15}
    found = unflip.predict(CASES / "window.v", **options, **QUICK)
    assert (found.window, found.requirement, found.meets) == (None, "not met", False)
    assert holds(found.mttf_bounds, 5e14)
    assert found.mttf == approx(5e14, rel=0.15)
    assert found.mttf_at_worst == approx(2.5e14)


@pytest.mark.parametrize("sign", ["-", "+"])
def test_a_timer_too_long_to_follow_leaves_only_the_floor(sign):
    """`line` shows half of the time, but never in the first 2^38 cycles. `b` always shows."""
    opens = "~t[39]" if sign == "-" else "t[39]"
    write(
        "slow.v",
        "module slow (input clk, input rst, input d, output y, output reg b);\n"
        "reg [39:0] t; reg [7:0] line;\n"
        f"always @(posedge clk) {{t, line, b}} <= rst ? 0 : {{t {sign} 40'd1, line[6:0], d, d}};\n"
        f"assign y = line[7] & {opens};\nendmodule\n",
    )
    options = {"scheme": "tmr", "register": "t", "upset_rate": 1e-20, "cycles": 100}
    found = unflip.predict("slow.v", require_mttf=5e19, **options, **QUICK)
    assert (found.requirement, found.meets, found.passed) == ("undecided", False, False)
    assert holds(found.mttf_bounds, 1e20 / 5)
    assert found.mttf_bounds[0] == found.mttf_at_worst == approx(1e20 / 9)
    assert holds(found.window_bounds, 1e20)
    assert f"cycles {found.window[0]:,} to {found.window[1]:,}" in found.headline
    assert "long run is not known" in found.checks()[0].detail


@pytest.mark.parametrize("t", [1, 2, 3])
def test_multiple_faults_are_drawn_from_the_copies_of_one_bit(t):
    """Every wrong bit shows, and t + 1 of a bit's 2t + 1 copies must flip together."""
    truth = 1 / (16 * math.comb(2 * t + 1, t + 1) * 1e-15 ** (t + 1))
    options = {"scheme": "tmr", "t": t, "upset_rate": 1e-15, "parameter": {"N": 16}}
    found = unflip.predict(CASES / "delay_line.v", **options, **QUICK)
    assert (found.mttf, found.mttf_at_worst) == (approx(truth), approx(truth))
    assert found.mttf_bounds == (approx(truth, rel=0.02), approx(truth, rel=0.02))


def test_a_stratum_with_no_failure_is_a_bound():
    """`r` shows when 24 bits match: 2^24 / λ. Pairs in the protected line alone give 2e38."""
    options = {"scheme": "tmr", "exclude": "r", "upset_rate": 1e-20, "require_mttf": 1e30}
    found = unflip.predict(CASES / "rare_read.v", **options, **QUICK)
    assert (found.mttf_is_bound, found.requirement) == (True, "undecided")
    assert 1e20 < found.mttf == found.mttf_bounds[0] < 2**24 * 1e20 < found.mttf_bounds[1]


def test_the_floor_counts_only_copies_of_one_bit_and_needs_no_sampling():
    """64 bits, each with three pairs of copies."""
    options = ["--scheme", "tmr", "--upset-rate", 1e-15, "--method", "floor", "--json"]
    found = cli("predict", CASES / "loose_worst_case.v", *options, "--require-mttf", 1e27)
    assert (found["meets"], found["method"]) == (True, "bounded")
    assert found["mttf_at_worst"] == approx(1 / (64 * 3 * 1e-30))
    found = cli("predict", CASES / "loose_worst_case.v", *options, "--require-mttf", 6e27, status=1)
    assert (found["meets"], found["requirement"]) == (False, "undecided")


@pytest.mark.parametrize("scheme", ["none", "hamming", "tmr", "correct", "detect", "element"])
@pytest.mark.parametrize(
    "faults",
    [
        {"upset_rate": 1e-12},
        {"upset_rate": 0.05},
        {"upset_rise": 1e-9, "upset_fall": 3e-9},
        {"upset_rate": 1e-6, "burst": {"2": 1e-11, "3": 1e-13}, "fail_on": "state"},
        {"upset_rate": 1e-6, "gate_error": 1e-12},
    ],
)
def test_the_certain_bounds_hold_the_exact_mean(scheme, faults):
    design = "example:mod4.kiss2"
    exact = unflip.predict(design, scheme=scheme, method="chain", at=[1000], **faults)
    certain = unflip.predict(design, scheme=scheme, method="floor", at=[1000], **faults)
    low, high = exact.mttf_bounds or (exact.mttf, exact.mttf)
    assert certain.mttf_bounds[0] <= high and low <= certain.mttf_bounds[1]
    assert certain.mttf_at_worst > low / 100
    assert holds(certain.reliability[0].failure_bounds, exact.reliability[0].failure)


def test_fault_sets_are_counted_and_drawn_as_a_list_of_them_would_be():
    """Five copies at unequal rates, and a burst over two of them; three wrong bits defeat them."""
    flops = "".join(f"OUTPUT(q{n})\nq{n} = DFF(a)\n" for n in range(5))
    netlist = source_of(write("five.bench", f"INPUT(a)\n{flops}"))
    nets = list(netlist.flop_nets)
    strikes = [Strike(1e-9 * (n + 1), (net,)) for n, net in enumerate(nets)]
    strikes.append(Strike(2e-17, tuple(nets[:2])))
    masking = Masking(2, {netlist.names[net]: 0 for net in nets})
    listed = {
        chosen: math.prod(strikes[n].rate for n in chosen)
        for chosen in [*combinations(range(5), 3), *((n, 5) for n in range(5))]
    }
    (family,) = unmasked_families(netlist, strikes, masking, set(nets))
    assert family.rate == approx(sum(listed.values()), rel=1e-6, abs=0)

    drawn = draw_fault_sets([family], 100_000, np.random.default_rng(0))
    rows, counts = np.unique(drawn, axis=0, return_counts=True)
    shares = {
        tuple(row[row >= 0]): count / 100_000 for row, count in zip(rows, counts, strict=True)
    }
    assert shares == approx({key: rate / family.rate for key, rate in listed.items()}, abs=0.007)


def test_modes_that_are_never_left_give_a_low_bound():
    """The reset loads `on` from a fair pin. The mean is (1 / λ + 1 / (9 λ)) / 2."""
    found = unflip.predict(CASES / "strap_enable.v", upset_rate=1e-15, **QUICK)
    assert found.mttf_is_bound
    assert holds(found.mttf_bounds, (1e15 + 1e15 / 9) / 2)


def test_a_run_starts_from_what_the_reset_loads():
    found = unflip.predict(
        CASES / "strap_enable.v", upset_rate=1e-15, input_bit={"pin": 1}, **QUICK
    )
    assert found.mttf == approx(1e15 / 9)


def test_a_register_that_forgets_its_start_is_sampled_in_the_long_run():
    """A word is loaded one time in four, and read one time in two. An upset shows unless a load
    comes before a read: with probability (1/2) / (1 - 1/2 * 3/4) = 0.8."""
    write(
        "held.v",
        "module held (input clk, input [1:0] we, input re, input [19:0] d, output [19:0] y);\n"
        "reg [19:0] r = 0; always @(posedge clk) if (&we) r <= d;\n"
        "assign y = re ? r : 0;\nendmodule\n",
    )
    found = unflip.predict("held.v", upset_rate=1e-15, **QUICK)
    assert found.window is None
    assert holds(found.mttf_bounds, 1e15 / 16)
    assert found.mttf_bounds[1] < 1.3 * found.mttf_bounds[0]


def test_an_interval_that_fits_any_prediction_decides_nothing():
    options = ["--sim", "native", "--upset-rate", 1e-15, "--precision", 0.2]
    found = cli("inject", CASES / "own_tmr.v", *options, "--json")
    assert (found["agrees"], found["decisive"]) == (None, False)
    assert found["ci"][0] <= found["predicted"] == approx(1e15)


@pytest.mark.parametrize(
    "options", [{"upset_rate": 1e-12, "cycles": 100}, {"upset_rate": 0.02, "trials": 5}]
)
def test_too_few_failures_decide_nothing(options):
    found = unflip.inject("example:traffic.kiss2", scheme="tmr", sim="native", **options)
    assert (found.agrees, found.decisive, found.passed) == (None, False, True)
    assert found.verdict.startswith("undecided")


@pytest.mark.slow
def test_run_tests_its_episodes_against_whole_trials():
    options = {"scheme": "local", "upset_rate": 1e-15, "parameter": {"N": 24}, "trials": 300}
    found = unflip.run(CASES / "delay_line.v", sim="native", jobs=1, **options)
    assert found.mttf == approx(1 / (24 * 3 * 1e-30))
    assert (found.agrees, found.injection.method) == (True, "sampled")
    assert found.gain_bounds[0] <= 1e15 / 3 <= found.gain_bounds[1]


@pytest.mark.slow
def test_a_verdict_says_what_it_leaves_out_and_where_that_starts_to_matter():
    """At each break-even, the exact chain has the rate doubled, or the requirement just met."""
    design, options = "example:mod4.kiss2", {"scheme": "local", "upset_rate": 1e-9}
    found = unflip.run(design, sim="native", require_mttf=1e15, **options)
    doubles, gates = found.scope.double_upsets, found.scope.gate_errors

    def mean_with(**more):
        return unflip.predict(design, **options, **more).mttf

    assert 0.5 <= mean_with(burst={"2": doubles.dominates * 1e-9}) / found.mttf < 0.6
    assert 1e15 <= mean_with(burst={"2": doubles.fails * 1e-9}) < 1.3e15
    assert 0.5 <= mean_with(gate_error=gates.dominates) / found.mttf < 0.85
    assert 1e15 <= mean_with(gate_error=gates.fails) < 5e15
    for words in ("upsets at 1e-09", "gate errors", "configuration upsets", "Double upsets"):
        assert words in found.verdict


def test_a_hidden_fault_may_make_the_design_safer():
    """Upsets leave three arming bits all 1 for an eighth of the time, and only then does r show."""
    options = {"upset_rate": 1e-15, "input_bit": {"d": 0}, "mission": 10**12}
    exact = unflip.predict(CASES / "armed.v", **options)
    found = unflip.predict(CASES / "armed.v", cycles=50, require_mttf=4e15, **options, **QUICK)
    assert exact.mttf == approx(8e15)
    assert holds(found.mttf_bounds, 8e15)
    assert found.requirement == "undecided"
    assert holds(found.mission.failure_bounds, exact.mission.failure)
    assert found.mission.failure_bounds[0] > 0.8 * exact.mission.failure


def test_trials_that_never_fail_do_not_make_up_for_those_that_fail_soon():
    """99% of runs fail after about 100 cycles, and the rest never do."""
    options = {"site_rate": {"line[3]": 1e-2}, "input_bit": {"pin": 0.99}, "require_mttf": 500}
    assert unflip.predict(CASES / "mute.v", **options).meets is False
    assert unflip.predict(CASES / "mute.v", cycles=200_000, **options, **QUICK).meets is False


def test_a_tiny_chance_of_failure_is_not_called_none():
    """An upset of r in any of 14 cycles shows, and none after them."""
    found = unflip.predict(CASES / "boot.v", site_rate={"r": 1e-20}, mission=100)
    assert found.mission.failure == approx(14e-20, rel=1e-9, abs=0)
    assert found.p_never < 1
    assert "some do" in found.headline


def scope_of(name, **options):
    with open_request("predict", CASES / name, options, "always") as request:
        scenario = scenario_of(request)
        estimate = estimate_lifetime(scenario, request.sampling)
        return fault_scope(scenario, estimate, Goals.of(request.requirements, None))


def test_a_break_even_allows_for_a_weak_start():
    """At that share, the exact chain must still meet a requirement on the first 15 cycles."""
    options = {"exclude": "r", "upset_rate": 1e-12, "mission": 15}
    options["require_reliability"] = "0.999999999985"
    share = scope_of("boot2.v", **options).double_upsets.fails
    burst = {"2": share * 1e-12}
    assert share > 1e-3
    assert unflip.predict(CASES / "boot2.v", scheme="tmr", burst=burst, **options).meets


def test_a_break_even_is_not_taken_from_a_low_bound():
    """r fails at λ / 2^24, and 32 pairs of neighbours are copies of one bit of the line."""
    scope = scope_of("rare_read.v", exclude="r", upset_rate=1e-20, **QUICK)
    assert scope.double_upsets.dominates <= 1 / 2**24 / 32


def test_trials_that_were_cut_off_do_not_count_as_surviving_later():
    """A bare flip-flop at 0.01 has failed by cycle 1,000 with probability 1 - 0.99^999."""
    design = write("one.bench", "INPUT(a)\nOUTPUT(q)\nq = DFF(a)\n")
    found = unflip.predict(design, scheme="none", upset_rate=0.01, cycles=10, at=[1000], **QUICK)
    (point,) = found.reliability
    assert point.failure_bounds[0] < 0.12
    assert point.failure == point.failure_bounds[1] == approx(1 - 0.99**999, rel=1e-4)


def test_a_seed_gives_the_same_episodes_however_the_long_run_was_rounded():
    weights = np.random.default_rng(0).dirichlet(np.ones(1000))
    starts = replace(Starts.at_reset(), weights=weights)
    assert replace(starts, weights=weights * (1 + 4e-16)).key == starts.key
    assert replace(starts, weights=weights * (1 + 1e-5)).key != starts.key
