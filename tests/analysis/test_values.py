"""The papers' examples, against values that were worked out apart from unflip."""

import pytest
import sympy
from pytest import approx

import unflip
from unflip.analysis.papers import parhami

COUNTER = "example:counter.bench"
VOLOVNIK = {"fail_on": "state", "intermittent": ["c/1:0.01:0.5", "b/1:0.002"]}


def close(value, digits=12):
    return approx(value, rel=10.0**-digits, abs=0)


def test_chung_example_3_1():
    chain = unflip.Chain.of_matrix([[0.4, 0.5], [0.35, 0.5]])
    lives = [unflip.Lifetime.of_chain(chain, state) for state in (0, 1)]
    assert [life.mean.value for life in lives] == close([8, 7.6])
    assert [life.variance.value for life in lives] == close([52.8, 52.4])


@pytest.mark.parametrize(
    ("rule", "first_order", "a", "p", "mean", "variance"),
    [
        ("state", True, 0.01, 0.5, 22.2222222222222, 471.604938271605),
        ("state", False, 0.01, 0.5, 22.8472935064126, 499.151527061751),
        ("state", False, 0.001, 0.2, 223.023794846073, 49443.8147930526),
        ("state", False, 1e-9, 0.2, 222222223.024691, 4.93827161097394e16),
        ("output", False, 0.01, 0.5, 25.1216067705927, 538.203255476602),
    ],
)
def test_chung_counter(rule, first_order, a, p, mean, variance):
    found = unflip.predict(
        COUNTER, fail_on=rule, first_order=first_order, upset_rate=a, gate_error=a, input_prob=p
    )
    assert found.mttf == close(mean)
    assert found.variance == close(variance)
    assert found.method == ("bounded" if first_order else "exact")


def test_first_order_bounds_hold_the_true_mean():
    found = unflip.predict(
        COUNTER, fail_on="state", first_order=True, upset_rate=0.01, gate_error=0.01
    )
    assert found.approximation == "first-order"
    assert found.mttf_bounds == close((22.2222222222222, 22.8472935064126))


@pytest.mark.parametrize("p", ["0.05", "0.5", "0.8"])
def test_chung_first_order_formula_and_the_constant_that_table_4_1_misprints(p):
    options = {"fail_on": "state", "first_order": True, "upset_rate": 1e-3, "gate_error": 1e-3}
    found = unflip.predict(COUNTER, input_prob=float(p), formula=True, each_start=True, **options)
    a, z, p = sympy.Symbol("a"), sympy.Symbol("z"), sympy.Rational(p)
    mean = sympy.sympify(found.formulas["mean"])
    below = 9 * a * p - 40 * a**2 * p + 20 * a**2
    assert sympy.simplify(mean - (2 * p - 5 * a * (2 * p - 1)) / below) == 0
    assert sympy.limit(mean - 2 / (9 * a), a, 0) == 5 * (1 - 2 * p) / (81 * p)
    assert found.starts["1"]["mttf"] == close(
        float(((2 * p - 4 * a * (2 * p - 1)) / below).subs(a, 1e-3))
    )
    # R(z) begins 1 + R(1) z, and from state 0 the first cycle fails with 4a or 5a.
    slope = sympy.sympify(found.formulas["R(z)"]).diff(z).subs(z, 0)
    assert sympy.simplify(slope - (1 - 4 * a * (1 - p) - 5 * a * p)) == 0


def test_exact_formula_gives_the_exact_mean():
    found = unflip.predict(COUNTER, upset_rate=1e-9, gate_error=1e-9, formula=True)
    mean = sympy.sympify(found.formulas["mean"]).subs("a", sympy.Rational(1, 100))
    assert float(mean) == close(25.1216067705927)


@pytest.mark.parametrize(
    ("stay_0", "stay_1", "mean"),
    [(0.5, 0.5, 222.333333333), (0.9, 0.7, 223.148707657), (0.3, 0.6, 222.290507684)],
)
def test_chung_markov_input(stay_0, stay_1, mean):
    markov = {"0:0": stay_0, "0:1": 1 - stay_0, "1:0": 1 - stay_1, "1:1": stay_1}
    found = unflip.predict(
        COUNTER, fail_on="state", first_order=True, upset_rate=1e-3, gate_error=1e-3, markov=markov
    )
    assert found.mttf == close(mean, 11)


@pytest.mark.parametrize("chung", [True, False])
@pytest.mark.parametrize("mu", [1e-3, 1e-9])
def test_chung_example_6_1(mu, chung):
    def mean(voter, **more):
        return unflip.predict(
            "example:counter.kiss2", chung=chung, voter=voter, diode_short=mu, diode_open=mu, **more
        ).mttf

    assert mean("pos", first_order=True) == close(4 / (3 * mu))
    assert mean("sop", first_order=True) == close(4 / (9 * mu * (1 + mu)))
    assert mean("auto", first_order=True) == close(4 / (3 * mu))


def test_chung_example_6_1_gains_and_doubled_diodes():
    mu = 1e-9
    plain = unflip.predict(COUNTER, fail_on="state", upset_rate=mu, gate_error=mu).mttf
    diodes = {"diode_short": mu, "diode_open": mu, "chung": True}
    gains = [
        unflip.predict("example:counter.kiss2", voter=v, **diodes).mttf / plain
        for v in ("pos", "sop")
    ]
    assert gains == close([6, 2], 5)
    # With t + 1 diodes no single error gets through, so the mean goes as 1 / mu^2.
    doubled = [
        unflip.predict(
            "example:counter.kiss2", diode_short=rate, diode_open=rate, last_diodes=2
        ).mttf
        for rate in (mu, mu / 10)
    ]
    assert doubled[1] / doubled[0] == close(100, 5)


@pytest.mark.parametrize(("name", "state_bits", "output_bits"), [("counter", 3, 3), ("mod4", 5, 5)])
def test_chung_bit_counts(name, state_bits, output_bits):
    hardened = unflip.harden(f"example:{name}.kiss2", chung=True)
    assert {len(code) for code in hardened.state_codes.values()} == {state_bits}
    cones = {gate.cone for gate in hardened._claimed.netlist.gates}
    assert sum(cone.startswith("z") for cone in cones) == output_bits
    assert sum(cone.startswith("decode") for cone in cones) == (0 if name == "counter" else 6)


def test_chung_7_4():
    found = unflip.decompose("example:definite.kiss2")
    assert found.partitions == [
        [["S0", "S3"], ["S1"], ["S2"]],
        [["S0", "S1", "S3"], ["S2"]],
        [["S0", "S1", "S2", "S3"]],
    ]
    assert found.feedback_free is True
    assert found.washout_cycles == 3
    assert found.proved is True


def test_frenkel_figure_1():
    moves = [[0.8, 0, 0, 0.06], [0, 0, 0, 0], [0, 0, 0, 0], [0.37, 0, 0.63, 0]]
    life = unflip.Lifetime.of_chain(unflip.Chain.of_matrix(moves, [0.14, 1, 1, 0]))
    assert life.mean.value == close(1.0978 / 0.1778)


@pytest.mark.parametrize("scheme", ["none", "hamming"])
@pytest.mark.parametrize(
    ("start", "pmf", "mean"),
    [
        ("reset", [0.25, 0.03125, 0.00390625, 0.04638671875, 0.08013916015625], 10.3292122107538),
        (
            "a6,a6",
            [0.375, 0.109375, 0.091796875, 0.060302734375, 0.040740966796875],
            6.44620214757168,
        ),
        ("a6,a1", [0.875, 0.125, 0, 0, 0], 1.125),
    ],
)
def test_frenkel_latency(scheme, start, pmf, mean):
    found = unflip.latency("example:frenkel.kiss2", scheme=scheme, fault="x4/1", start=start)
    assert found.pmf[:5] == close(pmf)
    assert found.mean == close(mean)
    assert found.p_never == 0


@pytest.mark.parametrize(
    ("one_event", "early", "mean", "alive"),
    [
        (False, False, 180.927080255573, 0.577474309395917),
        (False, True, 179.599924930947, 0.573192351855724),
        (True, False, 180.824412873418, 0.577292156417949),
        (True, True, 179.496515210814, 0.573006621629765),
    ],
)
def test_volovnik(one_event, early, mean, alive):
    found = unflip.predict(COUNTER, one_event=one_event, from_first_cycle=early, at=100, **VOLOVNIK)
    (point,) = found.reliability
    assert found.mttf == close(mean)
    assert point.reliability == close(alive)
    assert sum(point.parts.values()) == close(alive)
    assert list(point.parts) == ["", "c/1", "b/1", "c/1 b/1"]
    assert (found.method == "exact") != one_event


def test_makarov():
    found = unflip.steady(COUNTER, weight={"c/1": 0.1, "b/1": 0.2, "y/0": 0.3})
    assert list(found.errors.values()) == close([0.25] * 3)
    assert found.error == close(0.15)
    assert found.ones["y"] == close(0.25)
    assert found.states["1"] == close(0.5)


def test_makarov_on_a_periodic_chain():
    found = unflip.steady("example:mod4.kiss2", input_prob=1.0, fault="y[0]/0")
    assert list(found.states.values()) == close([0.25] * 4)
    assert found.ones["y[1]"] == close(0.5)
    assert found.error == close(0.25)


@pytest.mark.parametrize(
    ("element", "voted"),
    [(0.9, [0.972, 0.99144, 0.997272]), (0.99, [0.999702, 0.9999901494, 0.9999996583302])],
)
def test_parhami_equation_16(element, voted):
    assert [1 - parhami.majority_error(1 - element, m) for m in (3, 5, 7)] == close(voted)


@pytest.mark.parametrize(
    ("name", "kind", "rate", "mean"),
    [
        ("s27", "upset_rate", 1e-3, 1669.44354254168),
        ("s27", "upset_rate", 1e-15, 1.66687617850409e15),
        ("s27", "gate_error", 1e-3, 225.053862116829),
        ("s27", "gate_error", 1e-15, 2.24243522377243e14),
        ("s1488", "upset_rate", 1e-3, 176.727241115362),
        ("s1488", "upset_rate", 1e-15, 1.75267717475190e14),
    ],
)
def test_iscas(corpus, name, kind, rate, mean):
    found = unflip.predict(corpus / "iscas89" / f"{name}.bench", **{kind: rate})
    assert found.mttf == close(mean)
    assert found.method == "exact"
