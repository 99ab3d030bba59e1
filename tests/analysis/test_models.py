"""P-matrices, Parhami's bounds and sizing, users' units, and traces."""

import math
import random
from collections import Counter

import numpy as np
import pytest
from pytest import approx

import unflip
from unflip import PMatrix
from unflip.analysis.papers import parhami
from unflip.config import units
from unflip.hdl.formats.traces import read_trace
from unflip.hdl.input_models import Markov

from ..conftest import ROOT, cli, write
from ..samples import source_of

COUNTER = "example:counter.bench"


def test_parallel_is_chungs_example_2_3_1():
    c, d = (0.01, 0.02, 0.03, 0.04), (0.1, 0.2, 0.3, 0.4)
    both = PMatrix.gate("OR", ["a", "b"], "y1", d).parallel(
        PMatrix.gate("AND", ["a", "b"], "y2", c)
    )
    assert both.array[1] == approx(
        [d[1] * (1 - c[1]), d[1] * c[1], (1 - d[1]) * (1 - c[1]), (1 - d[1]) * c[1]]
    )
    assert both.array[3] == approx(
        [d[3] * c[3], d[3] * (1 - c[3]), (1 - d[3]) * c[3], (1 - d[3]) * (1 - c[3])]
    )


def test_side_by_side_is_a_kronecker_product_and_enlargement_repeats_rows():
    one, two = PMatrix.gate("NOT", ["a"], "y", (0.1, 0.2)), PMatrix.gate("OR", ["b", "c"], "z", 0.3)
    assert one.beside(two).array == approx(np.kron(one.array, two.array))
    assert one.enlarged(["b", "a"]).array == approx(one.array[[0, 1, 0, 1]])
    with pytest.raises(unflip.BadInput, match="both circuits read a"):
        one.beside(one)


def test_series_partitioning_gives_the_counters_p_matrix():
    """Chung 4.6, block by block, against the matrix that is taken from the netlist."""
    a = 0.01

    def wire(name):
        return PMatrix.gate("BUF", [name], name)

    first = PMatrix.gate("AND", ["x", "s"], "y", a).parallel(PMatrix.gate("OR", ["x", "s"], "c", a))
    second = PMatrix.gate("NOT", ["y"], "b", a).beside(wire("c")).parallel(wire("y"))
    third = PMatrix.gate("AND", ["b", "c"], "n", a).beside(wire("y"))
    whole = (
        first.series(second)
        .series(third)
        .series(PMatrix.gate("BUF", ["n"], "s'", a).beside(wire("y")))
    )
    found = unflip.p_matrix(COUNTER, gate_error=a, upset_rate=a)
    assert found.inputs == whole.inputs
    assert found.outputs == whole.outputs
    assert found.array == approx(whole.array, rel=1e-13, abs=0)


def test_parhamis_bounds_lie_above_the_exact_figure():
    early, late = unflip.predict(
        COUNTER, upset_rate=1e-4, gate_error=1e-4, fail_on="state", at=[10, 1000]
    ).reliability
    assert early.principal_bound == approx(1 - 0.9999**50)
    assert early.failure < early.principal_bound < early.entropy_bound

    def entropy(p):
        return -p * math.log2(p) - (1 - p) * math.log2(1 - p)

    assert entropy(early.entropy_bound) == approx(10 * entropy(0.9999**5))
    assert late.entropy_bound is None
    assert unflip.predict(COUNTER, upset_rate=1e-20, at=[1]).reliability[
        0
    ].principal_bound == approx(1e-20, rel=1e-12, abs=0)


@pytest.mark.parametrize(("target", "copies"), [(0.9, 1), (0.998, 3), (0.9999, 5), (0.999998, 7)])
def test_sizing_follows_equation_16(target, copies):
    """Five elements of 0.99 give 0.951 for a cycle, and voted ones 0.9985, 0.99995, 0.9999983."""
    found = unflip.size(COUNTER, reliability=target, mission=1, element_reliability=0.99)
    assert found.m == copies
    assert found.failure <= found.failure_bound <= 1 - target


def test_voters_can_make_a_target_unreachable():
    options = (
        "--reliability",
        0.9999,
        "--mission",
        100,
        "--element-reliability",
        0.999,
        "--voter-reliability",
        0.99999,
    )
    found = cli("size", COUNTER, *options, "--json", status=1)
    assert found["m"] is None
    assert found["reachable"] is False
    assert "voters" in found["obstacle"]


def test_two_output_and_toggle_flip_flops():
    voted, voter = 0.972, 0.999
    assert 1 - parhami.voted_error(0.1, 1 - voter, 3) == approx(
        voted * voter + (1 - voted) * (1 - voter)
    )
    assert 1 - parhami.voted_error(0.1, 1 - voter, 3, 2) == approx(
        voted * voter**2 + (1 - voted) * (1 - voter) ** 2
    )
    assert 1 - parhami.toggle_error(0.001, 50) == approx(0.999 * (3 * 0.999**50 - 2))
    options = {"reliability": 0.99, "element_reliability": 0.999}
    assert (
        unflip.size(COUNTER, mission=50, memory="toggle", **options).m
        > unflip.size(COUNTER, mission=50, **options).m
    )
    assert "toggle" in unflip.size(COUNTER, mission=500, memory="toggle", **options).obstacle


def test_a_design_that_the_element_scheme_cannot_take_is_not_sized():
    # The memory's bits are no elements, so a count of copies would leave them out.
    target = {"reliability": 0.999, "mission": 1000, "element_reliability": 0.9999}
    with pytest.raises(unflip.BadInput, match="has memories, pads or black boxes"):
        unflip.size("example:fifo.v", memory_scheme="none", **target)


def test_the_exact_figure_is_that_of_the_emitted_element_design():
    found = unflip.size(
        COUNTER,
        reliability=0.99,
        mission=5,
        element_reliability=0.99,
        voter_reliability=0.9999,
        emit=True,
    )
    hardened = unflip.harden(COUNTER, scheme="element")
    assert found.m == 3
    assert found.verilog.read_text() == hardened.verilog.read_text()
    netlist = hardened._claimed.netlist
    # A voter is one element: its last gate errs, and the rest do not.
    rates = {
        netlist.names[n]: 0.01 if g.cone else 1e-4 * (g.kind.name == "OR")
        for n, g in zip(netlist.gate_nets, netlist.gates, strict=True)
    }
    gates = unflip.predict(hardened, upset_rate=0.01, site_rate=rates, at=5)
    assert found.failure == approx(gates.reliability[0].failure, rel=1e-10, abs=0)


def test_users_units():
    """One flip-flop that is the output: every upset fails, so the rates in and out are the same."""
    path = write("flop.bench", "INPUT(x)\nOUTPUT(q)\nq = DFF(x)\n")
    found = unflip.predict(path, clock="50MHz", upset_rate="100FIT", mission="5y")
    assert found.fit == approx(100)
    assert found.mttf_hours == approx(1e7)
    assert found.mttf_years == approx(1e7 / 8766)
    assert found.mission.failure == approx(-math.expm1(-5 * 8766 / 1e7))
    assert unflip.predict(path, clock="1 kHz", upset_rate="1e-6/bit-day").mttf_hours == approx(24e6)
    assert units.cycles("100000000000000000001", None) == 10**20 + 1


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"upset_rate": "5FIT"}, "needs a clock"),
        ({"mission": "5 yrs", "clock": 1}, "unknown unit"),
        ({"clock": "-3"}, "give a number"),
        ({"upset_rate": 2}, "no probability"),
        ({"upset_rate": 1e-40}, "too small"),
        ({"upset_rate": "nan"}, "give a number"),
    ],
)
def test_bad_quantities(option, message):
    with pytest.raises(unflip.BadInput, match=message):
        unflip.predict(COUNTER, **option)


def test_a_trace_is_fitted_by_its_own_frequencies():
    assert Markov.fit("0010110", 1).transitions == {
        ("0",): {"0": 1 / 2, "1": 1 / 2},
        ("1",): {"0": 2 / 3, "1": 1 / 3},
    }
    assert Markov.fit("001", 1).transitions[("1",)] == {"0": 1}
    write(
        "trace.csv",
        "recorded today\ntime;x\n" + "".join(f"{i};{bit}\n" for i, bit in enumerate("0010110")),
    )
    given = {"0:0": 1 / 2, "0:1": 1 / 2, "1:0": 2 / 3, "1:1": 1 / 3}
    fitted, stated = (
        unflip.predict(COUNTER, gate_error=1e-3, **more).mttf
        for more in ({"trace": "trace.csv"}, {"markov": given})
    )
    assert fitted == approx(stated, rel=1e-13)


@pytest.mark.parametrize("order", range(5))
@pytest.mark.parametrize("seed", range(6))
def test_a_fitted_trace_keeps_its_own_long_run_shares(seed, order):
    rng = random.Random(seed)
    # A start-up phase and an ending that occur nowhere else, around random words.
    trace = ["11"] * rng.randrange(8) + rng.choices(["00", "01"], [1, 3], k=40)
    trace += ["10"] * rng.randrange(1, 8)
    transitions = Markov.fit(trace, order).transitions
    histories = list(transitions)
    # Staying put half of the time leaves the long-run shares as they are, and ends any period.
    step = np.eye(len(histories)) / 2
    for row, history in enumerate(histories):
        for word, probability in transitions[history].items():
            step[row, histories.index((*history, word)[1:])] += probability / 2
    long_run = np.linalg.matrix_power(step, 1 << 16)[0]
    for word, count in Counter(trace).items():
        probabilities = [transitions[history].get(word, 0) for history in histories]
        assert long_run @ probabilities == approx(count / len(trace), rel=1e-9)


@pytest.mark.parametrize("order", range(4))
def test_a_trace_that_ends_idle_does_not_hide_the_busy_time(order):
    cases = ROOT / "tests/cases/figures"
    found = unflip.predict(
        cases / "pipe.v",
        scheme="tmr",
        exclude=["line"],
        trace=cases / "busy_then_idle.csv",
        order=order,
        upset_rate=1e-15,
    )
    # An upset in any of the six bare flip-flops shows if `valid` is 1 when it arrives.
    assert found.mttf == approx(1 / (6e-15 * 1000 / 1002), rel=1e-6)


def test_a_vcd_is_sampled_before_each_edge_outside_reset(tmp_path):
    head = (
        "$timescale 1ns $end\n$scope module tb $end\n$var wire 1 ! clk $end\n$var wire 1 r rst "
        "$end\n$var wire 2 # x [1:0] $end\n$scope module u $end\n$var wire 2 % x [1:0] "
        "$end\n$upscope $end\n$upscope $end\n$enddefinitions $end\n"
    )
    body = (
        "#0\n$dumpvars\n0!\n1r\nbxx #\nb11 %\n$end\n#5\n1!\n0r\nb1 #\n#10\n0!\n#15\nb10 "
        "#\n1!\n#20\n0!\n#25\n1!\n"
    )
    netlist = unflip.harden("example:definite.kiss2")._claimed.netlist
    assert read_trace(tmp_path / write("t.vcd", head + body), netlist) == ["01", "10"]
    with pytest.raises(unflip.BadInput, match="not 1 bits wide"):
        read_trace(tmp_path / "t.vcd", source_of(COUNTER))


def test_the_faulty_table_and_product_matrix_can_be_read_back():
    found = unflip.latency("example:counter.kiss2", scheme="none", fault="state/0", tables=True)
    faulty = source_of(found.faulty_table)
    assert [faulty.step(state, word) for state in (0, 1) for word in (0, 1)] == [(0, 0), (1, 0)] * 2
    header, first, *_ = found.product_matrix.read_text().splitlines()
    assert header.startswith('from,"(S0,S0)","(S1,S1)"')
    assert first.startswith('"(S0,S0)",0.5,0.5')


def test_too_large_a_design_is_refused_with_its_size_and_a_remedy(corpus):
    with pytest.raises(unflip.TooLarge, match=r"179 flip-flops.*--sim native"):
        unflip.predict(corpus / "iscas89" / "s5378.bench", method="chain")


ONCE = "INPUT(x)\nOUTPUT(y)\nnd = NOT(d)\none = OR(d, nd)\nd = DFF(one)\ny = AND(x, nd)\n"
"""A stuck x shows in the first cycle, or never."""


def test_an_infinite_mean_meets_no_requirement_if_many_runs_fail():
    options = {"fault": "x/0", "clock": "50MHz", "quantile": [0.25, 0.5, 0.75]}
    path = write("once.bench", ONCE)
    found = unflip.predict(path, require_mttf="1000y", require_fit=1, **options)
    assert found.mttf == math.inf
    assert found.p_never == 0.5
    assert found.fit is None
    assert [check.passed for check in found.checks()] == [False, False]
    assert list(found.quantiles.values()) == [1, 1, math.inf]


def test_a_simplified_model_never_says_that_a_design_cannot_fail():
    path = write("two.bench", "INPUT(x)\nOUTPUT(y)\na = BUFF(x)\nb = BUFF(x)\ny = OR(a, b)\n")
    options = {"intermittent": ["a/0:0.01:0.5", "b/0:0.01:0.5"], "quantile": [0.5]}
    exact, capped = unflip.predict(path, **options), unflip.predict(path, max_present=1, **options)
    assert exact.p_never == 0
    assert capped.p_never is None
    assert capped.headline.startswith("above")
    low, high = capped.quantile_bounds["0.5"]
    assert low <= exact.quantiles["0.5"] <= high
    first = unflip.predict("example:counter.bench", scheme="tmr", first_order=True, clock="1MHz")
    assert first.p_never == 0
    assert first.fit is None


def test_part_of_a_cycle_counts_as_a_mission():
    found = unflip.predict("example:counter.bench", clock="1Hz", mission="400ms", at=["3s"])
    assert found.mission.cycles == 1
    assert found.reliability[0].cycles == 3
