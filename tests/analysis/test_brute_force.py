"""Every fast path of the analysis, against brute force in rational arithmetic."""

import math
from collections import defaultdict
from fractions import Fraction
from itertools import product

import pytest
from pytest import approx

import unflip
from unflip.analysis import mttf
from unflip.analysis.markov import group_solver
from unflip.analysis.mttf import ReliabilityProblem, expand
from unflip.analysis.product import golden
from unflip.hdl.faults import Faults
from unflip.hdl.input_models import Bernoulli
from unflip.hdl.netlist import Bus, Flop, Gate, Kind, Netlist

from .. import oracle
from ..conftest import write
from ..samples import circuit_of, random_bench, random_kiss2, source_of

TIMES = [7, 600, 10**9, 10**20]


def check(found, chain, times=()):
    moments = chain.moments()
    assert found.method == "exact"
    assert found.p_never == approx(float(chain.p_never()), rel=1e-10, abs=0)
    if moments is None:
        assert found.mttf == math.inf
    else:
        assert (found.mttf, found.variance) == approx(moments, rel=1e-10, abs=1e-25)
    for point, cycles in zip(found.reliability, times, strict=False):
        assert (point.reliability, point.failure) == approx(
            chain.curve(cycles), rel=1e-9, abs=1e-190
        )


@pytest.mark.parametrize("seed", range(12))
def test_upsets_on_random_netlists(seed):
    path, rate = random_bench(seed, flops=3, gates=8), (0.1, 1e-6, 1e-20)[seed % 3]
    rule, radius = (("output", None), ("state", 0))[seed % 4 == 3]
    found = unflip.predict(path, upset_rate=rate, fail_on=rule, input_prob=0.3, at=TIMES)
    check(
        found,
        oracle.pair_chain(circuit_of(path, scheme="none"), rate, ones=0.3, radius=radius),
        TIMES,
    )


@pytest.mark.parametrize("seed", range(10))
def test_gate_errors_on_random_netlists(seed):
    path, rate = random_bench(seed + 20), (0.1, 1e-5, 1e-18)[seed % 3]
    rule, radius = (("output", None), ("state", 0))[seed % 2]
    found = unflip.predict(path, gate_error=rate, upset_rate=rate / 2, fail_on=rule, at=TIMES)
    check(
        found,
        oracle.pair_chain(circuit_of(path, scheme="none"), rate / 2, rate, radius=radius),
        TIMES,
    )


@pytest.mark.parametrize("rate", [0.1, 1e-4, 1e-20])
@pytest.mark.parametrize(
    ("name", "scheme", "t"),
    [
        ("counter", "hamming", 1),
        ("counter", "hamming", 2),
        ("definite", "none", 1),
        ("mod4", "detect", 1),
        ("counter", "tmr", 1),
    ],
)
@pytest.mark.slow
def test_hardened_designs_at_every_rate(name, scheme, t, rate):
    design, times = f"example:{name}.kiss2", [600, 10**20][: 1 + (name == "counter")]
    found = unflip.predict(design, scheme=scheme, t=t, upset_rate=rate, at=times)
    check(found, oracle.pair_chain(circuit_of(design, scheme=scheme, t=t), rate), times)


def test_the_state_rule_on_a_coded_design_allows_t_wrong_bits():
    found = unflip.predict("example:mod4.kiss2", upset_rate=1e-9, fail_on="state")
    check(found, oracle.pair_chain(circuit_of("example:mod4.kiss2"), 1e-9, radius=1))


@pytest.mark.parametrize("rule", ["output", "state"])
@pytest.mark.parametrize("gate", [0, 1e-3])
def test_one_way_upsets_and_bursts(rule, gate):
    path = random_bench(3, flops=3, gates=5)
    found = unflip.predict(
        path, upset_rise=1e-3, upset_fall=0.02, burst={"2": 1e-4}, gate_error=gate, fail_on=rule
    )
    radius = 0 if rule == "state" else None
    check(
        found,
        oracle.pair_chain(
            circuit_of(path, scheme="none"), 1e-3, gate, radius=radius, fall=0.02, burst=1e-4
        ),
    )


@pytest.mark.parametrize(
    ("rise", "fall", "burst"), [(0.3, 0.3, 0), (1e-20, 1e-20, 0), (1e-9, 0, 0), (0, 0.01, 1e-4)]
)
@pytest.mark.parametrize("rule", ["output", "state"])
def test_a_chain_that_is_solved_by_groups(rise, fall, burst, rule, monkeypatch):
    """The machine never returns to its reset state, and may end where no output tells of it."""
    rows = "0 r a 0\n1 r b 1\n0 a b 0\n1 a end 1\n0 b a 1\n1 b b 0\n- end end 0\n"
    path, solved = write("t.kiss2", f".i 1\n.o 1\n{rows}"), []
    for name, value in ("_FEWEST_STATES", 1), ("_LEAST_GROUP", 1), ("_LEAST_FILL", 1000):
        monkeypatch.setattr(group_solver, name, value)
    eliminate = group_solver._eliminate
    monkeypatch.setattr(group_solver, "_eliminate", lambda *a: solved.append(a) or eliminate(*a))
    rates = {"upset_rise": rise, "upset_fall": fall, "burst": {"2": burst} if burst else {}}
    found = unflip.predict(path, scheme="none", fail_on=rule, at=TIMES[:3], **rates)
    circuit, radius = circuit_of(path, scheme="none"), 0 if rule == "state" else None
    check(found, oracle.pair_chain(circuit, rise, radius=radius, fall=fall, burst=burst), TIMES[:3])
    assert solved


def test_neighbouring_upsets_defeat_distance_three():
    found = unflip.predict("example:counter.kiss2", upset_rate=1e-15, burst={"2": 1e-17})
    check(found, oracle.pair_chain(circuit_of("example:counter.kiss2"), 1e-15, burst=1e-17))
    assert found.mttf < 1e18


@pytest.mark.parametrize("gate", [0, 1e-30])
@pytest.mark.parametrize("width", [3, 4, 8])
def test_a_burst_wider_than_the_design_flips_all_of_it(width, gate):
    plain = unflip.harden("example:traffic.kiss2", scheme="none")
    circuit, rate = circuit_of(plain), oracle.exact(1e-12)
    assert len(circuit.latches) == 3

    def successors(pair):
        for word, probability in circuit.words():
            (good, right), (loaded, seen) = (circuit.step(state, word) for state in pair)
            if seen == right:
                yield (good, loaded), probability * (1 - rate)
                yield (good, tuple(1 - bit for bit in loaded)), probability * rate

    wanted, _ = oracle.Chain((circuit.reset, circuit.reset), successors).moments()
    found = unflip.predict(plain, burst={str(width): 1e-12}, gate_error=gate, require_mttf=1e30)
    assert found.mttf == approx(wanted, rel=1e-9)
    assert found.meets is False


@pytest.mark.parametrize(("width", "gap"), [(2, 1), (2, 8), (2, 70), (8, 2)])
@pytest.mark.parametrize(("rule", "delay"), [("output", 1), ("state", 0)])
def test_a_burst_passes_over_ideal_flip_flops(width, gap, rule, delay):
    """The one burst flips every real flip-flop, and the output is the last of them."""
    size = width + gap
    zero = size
    flops = tuple(Flop(zero, ideal=0 < net <= gap) for net in range(size))
    register, output = Bus("q", tuple(range(size))), Bus("y", (size - 1,), scalar=True)
    names, gates = (*register.bit_names(), "zero"), (Gate(Kind.ZERO, ()),)
    netlist = Netlist("gap", names, (), (register,), (output,), flops, gates)
    found = mttf.analyse(ReliabilityProblem(netlist, Faults(bursts={width: 1e-3}), fail_on=rule))
    assert found.lifetime.method == "exact"
    assert found.lifetime.mean.value == approx(delay + 1 / 1e-3, rel=1e-12)


def test_a_burst_of_seven_flips_a_code_word_of_six():
    # This decoder happens to undo six flips, so only the state rule sees each burst.
    design, options = "example:traffic.kiss2", {"fail_on": "state"}
    assert unflip.predict(design, burst={"7": 1e-12}, **options).mttf == approx(1e12, rel=1e-9)
    found = unflip.inject(design, burst={"7": 1e-3}, sim="native", trials=20_000, **options)
    # The standard error is 0.7%.
    assert found.measured == approx(1e3, rel=0.04)


def test_rates_by_type_instance_and_pattern():
    """Chung's Fig. 4.7 with every error its own: under the state rule the means solve a 2 x 2
    system.
    """
    rates = {"y": [0.01, 0.02, 0.03, 0.04], "c": [0.05] * 4, "b": [0.06, 0.07], "n": [0.08] * 4}
    circuit = circuit_of("example:counter.bench", scheme="none")

    def successors(state):
        for word, probability in circuit.words():
            for chosen in product((False, True), repeat=4):
                flips = tuple(name for name, on in zip(circuit.sites, chosen, strict=True) if on)
                values, weight = circuit.nets(state, word, flips), probability
                for name, reads, _ in circuit.gates:
                    rate = oracle.exact(rates[name][int("".join(str(values[n]) for n in reads), 2)])
                    weight *= rate if name in flips else 1 - rate
                if circuit.step(state, word, flips) == circuit.step(state, word):
                    yield circuit.step(state, word)[0], weight

    given = {"y": "0.01,0.02,0.03,0.04", "OR": 0.05, "NOT": "0.06,0.07", "AND": 0.08}
    check(
        unflip.predict("example:counter.bench", site_rate=given, fail_on="state"),
        oracle.Chain(circuit.reset, successors),
    )


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", range(6))
def test_bounds_by_number_of_errors_hold_the_truth_and_tighten(seed, order):
    path, rate = random_bench(seed + 40), 1e-4
    chain = oracle.pair_chain(circuit_of(path, scheme="none"), rate, rate)
    life = expand(
        ReliabilityProblem(source_of(path), Faults(upset_rate=rate, gate_error=rate)), order
    ).lifetime
    for figure, truth in zip(
        (life.mean, life.variance, *life.failure([5000])),
        (*chain.moments(), chain.curve(5000)[1]),
        strict=True,
    ):
        assert figure.low * (1 - 1e-12) <= truth <= figure.high * (1 + 1e-12)
    assert life.mean.spread < (0.05, 0.01)[order - 1]


@pytest.mark.parametrize("shortcut", ["inputs as BDDs", "no error in a wrong state"])
@pytest.mark.parametrize("seed", range(6))
def test_the_shortcuts_for_large_designs_hold_the_truth(seed, shortcut, monkeypatch):
    if shortcut == "inputs as BDDs":
        monkeypatch.setattr(golden, "MAX_LISTED_INPUTS", 0)
    else:
        monkeypatch.setattr(mttf, "_MANY_PAIRS", 0)
        monkeypatch.setattr(mttf, "TIGHT", 1)
    path, rate = random_bench(seed + 40), 1e-7
    truth, _ = oracle.pair_chain(circuit_of(path, scheme="none"), rate, rate, ones=0.3).moments()
    faults = Faults(upset_rate=rate, gate_error=rate)
    found = expand(ReliabilityProblem(source_of(path), faults, Bernoulli(0.3)), 1)
    assert ("right state" in found.how) == ("wrong state" in shortcut)
    assert found.golden.listable == ("wrong state" in shortcut)
    assert found.lifetime.mean.low <= truth <= found.lifetime.mean.high
    assert found.lifetime.mean.spread < 1e-3


def test_gate_errors_with_forty_inputs():
    """An AND of 40 inputs feeds an OR, whose other input is 0 half of the time."""
    names = [f"i{n}" for n in range(40)]
    ports = "".join(f"INPUT({name})\n" for name in [*names, "mask"])
    text = f"{ports}OUTPUT(y)\nall = AND({', '.join(names)})\ny = OR(all, mask)\n"
    found = unflip.predict(write("wide.bench", text), gate_error=1e-9)
    assert found.method == "bounded"
    assert found.mttf_bounds == approx((1 / 1.5e-9,) * 2, rel=1e-8)


def test_bounds_hold_the_exact_answer_on_a_hardened_design():
    hardened = unflip.harden("example:mod4.kiss2")
    exact = unflip.predict(hardened, gate_error=1e-6)
    mean = expand(
        ReliabilityProblem(hardened._claimed.netlist, Faults(gate_error=1e-6)), 1
    ).lifetime.mean
    assert exact.method == "exact"
    assert mean.low < exact.mttf < mean.high < 1.02 * mean.low


@pytest.mark.parametrize("seed", range(4))
def test_bdds_give_what_listing_the_inputs_gives(seed, monkeypatch):
    monkeypatch.setattr(golden, "MAX_LISTED_INPUTS", 0)
    path, ones = random_kiss2(seed, states=4, inputs=3), [0.1, 0.5, 0.75]
    bits = dict(zip(["x[2]", "x[1]", "x[0]"], ones, strict=True))
    found = unflip.predict(path, scheme="none", upset_rate=1e-12, input_bit=bits)
    check(found, oracle.pair_chain(circuit_of(path, scheme="none"), 1e-12, ones=ones))


def test_forty_inputs_are_never_listed():
    """The machine reads one AND of all its inputs, so it is a 1-input machine at another
    probability.
    """

    def machine(width):
        names = [f"i{n}" for n in range(width)]
        lines = [f"INPUT({name})" for name in names] + [f"a = AND({', '.join(names)})"]
        return write(
            f"wide{width}.bench",
            "\n".join([*lines, "OUTPUT(y)", "s = DFF(n)", "n = XOR(s, a)", "y = AND(s, a)"]),
        )

    found = unflip.predict(machine(40), upset_rate=1e-15)
    check(
        found,
        oracle.pair_chain(circuit_of(machine(1), scheme="none"), 1e-15, ones=Fraction(1, 2**40)),
    )


@pytest.mark.parametrize("seed", range(8))
def test_stuck_at_latency(seed):
    path = random_bench(seed + 60, flops=3, gates=9)
    circuit = circuit_of(path, scheme="none")
    ranking = {row["fault"]: row for row in unflip.latency(path).faults}
    for net, value in product(["i0", "q1", "g2", "g8"], (0, 1)):
        chain = oracle.pair_chain(circuit, stuck=((net, value),))
        found = unflip.latency(path, fault=f"{net}/{value}")
        assert found.pmf[:12] == approx(chain.pmf(12), rel=1e-12, abs=0)
        assert found.p_never == approx(float(chain.p_never()), rel=1e-12, abs=0)
        assert (found.mean, found.variance) == approx(
            chain.moments() or (math.inf, math.inf), rel=1e-10
        )
        row = ranking[f"{net}/{value}"]
        assert row["mean"] == approx(found.mean)
        assert row["p_never"] == approx(found.p_never)
        if math.isfinite(length := row["test_length"]):
            assert chain.curve(int(length) - 1)[1] < 0.99 <= chain.curve(int(length))[1]


def test_second_order_markov_inputs():
    table = {((0, 0), 0): "0.9", ((0, 1), 0): "0.2", ((1, 0), 0): "0.5", ((1, 1), 0): "0.7"}
    circuit = circuit_of("example:mod4.kiss2", scheme="none")

    def successors(state):
        past, given, good, faulty = state
        zero = Fraction(table[past, 0]) if not given else Fraction(1 - given[0])
        for bit, probability in ((0, zero), (1, 1 - zero)):
            (right, wanted), (loaded, seen) = (
                circuit.step(good, (bit,)),
                circuit.step(faulty, (bit,)),
            )
            for hits, weight in (
                oracle.subsets({0: 1e-7, 1: 1e-7}) if seen == wanted and probability else ()
            ):
                held = tuple(value ^ (i in hits) for i, value in enumerate(loaded))
                yield ((past[1], bit), given[1:], right, held), probability * weight

    markov = {}
    for ((a, b), _), zero in sorted(table.items(), key=lambda item: item[0][0] != (0, 1)):
        markov |= {f"{a},{b}:0": float(zero), f"{a},{b}:1": 1 - float(zero)}
    found = unflip.predict("example:mod4.kiss2", scheme="none", upset_rate=1e-7, markov=markov)
    check(found, oracle.Chain(((0, 0), (0, 1), circuit.reset, circuit.reset), successors))


def test_a_distribution_over_words():
    path = random_bench(5)
    words = {"00": 0.1 * 0.4, "01": 0.1 * 0.6, "10": 0.9 * 0.4, "11": 0.9 * 0.6}
    found = unflip.predict(path, gate_error=1e-9, input_word=words)
    check(found, oracle.pair_chain(circuit_of(path, scheme="none"), gate=1e-9, ones=[0.9, 0.6]))


def volovnik_chain(circuit, listed):
    def successors(state):
        present, good, faulty = state
        rates = {
            i: vanish if i in present else appear for i, (_, _, appear, vanish) in enumerate(listed)
        }
        for word, probability in circuit.words():
            right, wanted = circuit.step(good, word)
            loaded, seen = circuit.step(
                faulty, word, (), tuple(listed[i][:2] for i in sorted(present))
            )
            for changes, weight in oracle.subsets(rates) if seen == wanted else ():
                yield (present.symmetric_difference(changes), right, loaded), probability * weight

    return oracle.Chain((frozenset(), circuit.reset, circuit.reset), successors)


@pytest.mark.parametrize("seed", range(5))
def test_intermittent_faults_exactly_and_capped(seed):
    path = random_bench(seed + 80)
    listed = [("g5", 0, 1e-6, 0.5), ("g5", 1, 2e-6, 0.1), ("q0", 1, 1e-5, 0.3), ("g1", 0, 1e-6, 1)]
    chain = volovnik_chain(circuit_of(path, scheme="none"), listed)
    texts = [f"{net}/{value}:{appear}:{vanish}" for net, value, appear, vanish in listed]
    check(unflip.predict(path, intermittent=texts, at=[1000]), chain, [1000])
    capped = unflip.predict(path, intermittent=texts, max_present=1, at=[1000])
    low, high = capped.mttf_bounds
    assert capped.method == "bounded"
    assert low <= chain.moments()[0] <= high < 1.01 * low
    assert (
        capped.reliability[0].failure_bounds[0]
        <= chain.curve(1000)[1]
        <= capped.reliability[0].failure_bounds[1]
    )


@pytest.mark.parametrize("seed", range(6))
def test_transients(seed):
    path = random_kiss2(seed, states=4, inputs=1, outputs=1)
    circuit = circuit_of(path, scheme="none")
    runs = {(circuit.reset, circuit.reset): 1.0}
    shows, heals = 0.0, []
    for cycle in range(400):
        following = defaultdict(float)
        for (good, faulty), share in runs.items():
            for word, probability in circuit.words():
                right, wanted = circuit.step(good, word)
                loaded, seen = circuit.step(faulty, word, (), (("state[0]", 1),) * (cycle < 2))
                following[(right, loaded) if seen == wanted else None] += share * float(probability)
        shows += following.pop(None, 0)
        heals.append(
            sum(
                following.pop(pair) for pair in list(following) if pair[0] == pair[1] and cycle >= 1
            )
        )
        runs = following
    found = unflip.latency(path, scheme="none", fault="state[0]/1", transient=2)
    assert found.p_heals == approx(sum(heals), abs=1e-9)
    assert found.p_shows == approx(shows, abs=1e-9)
    assert found.p_hidden == approx(sum(runs.values()), abs=1e-9)
    if sum(heals):
        assert found.time_to_heal.pmf == approx(heals[:32], abs=1e-12)


def test_an_upset_that_stays_hidden():
    path = write("dark.bench", "INPUT(x)\nOUTPUT(y)\ny = NOT(x)\nq = DFF(q)\n")
    found = unflip.latency(path, flip="q")
    assert found.p_heals == 0
    assert found.p_shows == 0
    assert found.p_hidden == 1


@pytest.mark.parametrize("seed", range(6))
def test_steady_state_error(seed):
    path = random_bench(seed + 100, flops=3, gates=8)
    circuit = circuit_of(path, scheme="none")
    runs, wrong = {(circuit.reset, circuit.reset): 1.0}, []
    for _ in range(1680):
        following = defaultdict(float)
        wrong.append(0)
        for (good, faulty), share in runs.items():
            for word, probability in circuit.words():
                (right, wanted), (loaded, seen) = (
                    circuit.step(good, word),
                    circuit.step(faulty, word, (), (("g1", 1),)),
                )
                following[right, loaded] += share * float(probability)
                wrong[-1] += share * float(probability) * (seen != wanted)
        runs = following
    assert unflip.steady(path, fault="g1/1").error == approx(sum(wrong[840:]) / 840, abs=1e-9)


def test_steady_state_of_a_reducible_chain():
    rows = {
        "fork": {"0": "left/0", "1": "a/0"},
        "left": {"0": "left/1", "1": "left/1"},
        "a": {"0": "b/0", "1": "b/0"},
        "b": {"0": "a/1", "1": "a/1"},
    }
    found = unflip.steady(unflip.table("fork", rows), input_prob=0.25)
    assert found.states == approx({"fork": 0, "left": 0.75, "a": 0.125, "b": 0.125})


@pytest.mark.slow
def test_latency_from_the_steady_state_mixes_those_from_each_state():
    design, options = "example:frenkel.kiss2", {"scheme": "none", "fault": "x4/1"}
    shares = unflip.steady(design).states
    mixed = sum(
        share * unflip.latency(design, start=state, **options).mean
        for state, share in shares.items()
    )
    assert unflip.latency(design, start="steady", **options).mean == approx(mixed)


def test_error_latency_counts_from_the_corrupt_state():
    """With n stuck at 0, the counter's first 1 corrupts its state, and its second shows that."""
    found = unflip.latency("example:counter.bench", fault="n/0")
    assert found.p_direct == approx(0)
    assert found.p_corrupts == approx(1)
    assert found.error_latency.mean == approx(2)
    assert found.mean == approx(4)
    found = unflip.latency("example:counter.bench", fault="y/1")
    assert found.p_direct == 1
    assert found.p_corrupts == 0
    assert found.error_latency is None


@pytest.mark.parametrize("gates", [6, 40])
def test_shares_are_the_failure_rates_of_each_site_alone(gates):
    """At a low rate failures have single causes. 40 gates take the first-order path."""
    path = random_bench(7, gates=gates, outputs=gates // 2)
    found = unflip.predict(path, gate_error=1e-12, fail_on="state", rank=True)
    circuit = circuit_of(path, scheme="none")
    alone = {}
    for site in circuit.sites:
        only = circuit_of(path, scheme="none")
        only.sites = [site]
        moments = oracle.pair_chain(only, gate=1e-12, radius=0).moments()
        alone[site] = 1 / moments[0] if moments else 0
    assert {site: found.shares.get(site, 0) for site in alone} == approx(
        {site: rate / sum(alone.values()) for site, rate in alone.items()}, abs=1e-6
    )
    assert ("first order" in found.shares_method) == (gates == 40)
