"""The solver and R(k) on chains that are large, stiff or periodic, against closed forms."""

import math
import re
import time
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.sparse import lil_array

import unflip
from unflip.analysis.markov.arrays import distinct_pairs, more_than, sparse, split_keys
from unflip.analysis.markov.group_solver import GroupSolver
from unflip.analysis.markov.solver import Solver
from unflip.analysis.markov.survival import _period_of
from unflip.analysis.product.word_classes import least_classes

from .. import oracle
from ..conftest import ROOT, write
from ..samples import circuit_of, random_bench, source_of


def ring(size, forward, fail):
    """Each state moves on with probability `forward`, fails with its own probability, or stays."""
    states, fail = np.arange(size), np.broadcast_to(fail, size).astype(float)
    values = np.concatenate([forward * (1 - fail), (1 - forward) * (1 - fail)])
    moves = sparse(
        values, np.tile(states, 2), np.concatenate([(states + 1) % size, states]), (size, size)
    )
    return unflip.Lifetime.of_chain(unflip.Chain(moves, fail))


@pytest.mark.parametrize("size", [3, 700, 30_000])
def test_a_constant_hazard_is_geometric_whatever_the_moves(size):
    life = ring(size, 0.5, 1e-25)
    assert life.mean.value == approx(1e25, rel=1e-12)
    assert life.variance.value == approx(1e50, rel=1e-12)
    assert life.failure([10**20])[0] == approx((-math.expm1(-1e-5),) * 3, rel=1e-11, abs=0)
    assert life.quantile(0.5).value == approx(math.log(2) * 1e25, rel=1e-11)


def test_a_dense_chain_past_one_block():
    rng = np.random.default_rng(0)
    matrix = rng.random((700, 700))
    matrix *= 0.99 * rng.uniform(0.9, 1, (700, 1)) / matrix.sum(axis=1, keepdims=True)
    life = unflip.Lifetime.of_chain(unflip.Chain.of_matrix(matrix), 5)
    assert life.mean.value == approx(
        np.linalg.solve(np.eye(700) - matrix, np.ones(700))[5], rel=1e-11
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_chain_of_parts_that_lead_one_way(seed):
    rng = np.random.default_rng(seed)
    part = rng.permutation(np.repeat(np.arange(44), [300, 150, 90, 20, *[1] * 40]))
    matrix = rng.random((600, 600)) * (part[:, None] <= part)
    matrix *= rng.uniform(0.9, 0.99, (600, 1)) / matrix.sum(axis=1, keepdims=True)
    chain, vector = unflip.Chain.of_matrix(matrix), rng.random(600)
    solver, inverse = Solver(chain.moves, chain.fail), np.linalg.inv(np.eye(600) - matrix)
    assert solver.expected(vector) == approx(inverse @ vector, rel=1e-11, abs=0)
    assert solver.visits(vector) == approx(vector @ inverse, rel=1e-11, abs=0)


def grouped_moves(rng, groups=70):
    """Groups of uneven size, in no order, each of which leads to three at random."""
    labels = rng.permutation(np.repeat(np.arange(groups), rng.integers(1, 35, groups)))
    linked = np.zeros((groups, groups), dtype=bool)
    linked[np.arange(groups)[:, None], rng.integers(0, groups, (groups, 3))] = True
    matrix = rng.random((len(labels), len(labels))) * linked[labels][:, labels]
    return labels, matrix / matrix.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("seed", range(3))
def test_a_chain_solved_by_groups_agrees_with_its_inverse(seed):
    rng = np.random.default_rng(seed)
    labels, matrix = grouped_moves(rng)
    matrix *= rng.uniform(0.9, 0.99, (len(labels), 1))
    chain, vector = unflip.Chain.of_matrix(matrix), rng.random(len(labels))
    solver = GroupSolver.if_it_pays(chain.moves, chain.fail, labels)
    inverse = np.linalg.inv(np.eye(len(labels)) - matrix)
    assert solver.expected(vector) == approx(inverse @ vector, rel=1e-11, abs=0)
    assert solver.visits(vector) == approx(vector @ inverse, rel=1e-11, abs=0)


def test_solving_by_groups_keeps_its_digits_at_a_tiny_hazard():
    labels, matrix = grouped_moves(np.random.default_rng(3))
    chain = unflip.Chain.of_matrix(matrix, np.full(len(labels), 1e-40))
    solver = GroupSolver.if_it_pays(chain.moves, chain.fail, labels)
    assert solver.expected(np.ones(len(labels))) == approx(np.full(len(labels), 1e40), rel=1e-12)


@pytest.mark.parametrize("most", [4, 1000])
def test_distinct_pairs_are_found_by_table_and_by_sorting(most):
    first, second = np.random.default_rng(most).integers(1, most, (2, 100))
    keys, places = distinct_pairs(first, second)
    found = list(zip(*split_keys(keys), strict=True))
    given = list(zip(first, second, strict=True))
    assert found == sorted(set(given))
    assert [found[place] for place in places] == given


def test_a_long_wait_for_the_hazard_to_settle_is_not_cut_short():
    """From a hub, a rare step onto a line that fails 3,000 cycles later."""
    size, go = 3001, 1e-15
    line = np.arange(1, size - 1)
    moves = sparse([1 - go, go, *[1.0] * len(line)], [0, 0, *line], [0, 1, *line + 1], (size, size))
    life = unflip.Lifetime.of_chain(unflip.Chain(moves, np.eye(1, size, size - 1)[0]))
    wanted = -math.expm1(-(10**9 - 3000) * go)
    assert life.failure([10**9])[0] == approx((wanted,) * 3, rel=1e-10, abs=0)


@pytest.mark.slow
def test_counters_that_fall_out_of_step_are_solved_in_seconds():
    design = unflip.load(ROOT / "tests/cases/figures/slow_chain.v")
    began = time.thread_time()
    found = unflip.predict(design, upset_rate=1e-12, at=[10**7])
    # Several times what it takes, and half of what it takes as one dense block.
    assert time.thread_time() - began < 20
    # An upset in any of the nine flip-flops shows, some tens of cycles later.
    assert found.mttf_bounds == approx((1 / 9e-12,) * 2, rel=1e-8)
    assert found.reliability[0].failure == approx(-math.expm1(-9e-5), rel=1e-5, abs=0)


@pytest.mark.slow
def test_counters_that_fall_out_of_step_have_tight_bounds_at_every_time():
    design = unflip.load(ROOT / "tests/cases/figures/slow_chain.v")
    for point in unflip.predict(design, upset_rate=1e-12, at=[10**9, 10**11]).reliability:
        low, high = point.failure_bounds
        assert high == approx(low, rel=1e-8, abs=0)
        # Every upset shows, in under 100 cycles on average.
        assert -math.expm1(-9e-12 * (point.cycles - 100)) < low
        assert high < -math.expm1(-9e-12 * point.cycles)


@pytest.mark.parametrize("rate", [1e-4, 1e-12, 1e-25])
@pytest.mark.parametrize("doomed_share", [1.0, 0.25])
def test_a_periodic_chain_with_doomed_states_is_exact(rate, doomed_share):
    """A ring of three, from which a rare step leads to safety, or to one of many doomed rings.

    In those a run fails with probability 1/2 a cycle, so the hazard is never one for all states.
    """
    rings, phase = 1000, np.arange(3)
    size, following = 3 * rings + 4, (phase + 1) % 3
    moves, fail = lil_array((size, size)), np.zeros(size)
    moves[phase, following] = 1 - rate
    moves[phase, size - 1] = rate * (1 - doomed_share)
    moves[size - 1, size - 1] = 1
    for first in range(3, size - 1, 3):
        moves[phase, first + following] = rate * doomed_share / rings
        moves[first + phase, first + following] = fail[first + phase] = 0.5
    life = unflip.Lifetime.of_chain(unflip.Chain(moves.tocsr(), fail))
    times = [100, 600, 10**4, 10**4 + 1, 10**4 + 2, 10**13, 10**26]
    for cycles, failure, alive in zip(
        times, life.failure(times), life.reliability(times), strict=True
    ):
        log_home = cycles * math.log1p(-rate)
        doomed = rate * (math.exp(log_home) - 0.5 ** min(cycles, 2000)) / (0.5 - rate)
        wanted = doomed_share * (-math.expm1(log_home) - doomed)
        assert failure == approx((wanted,) * 3, rel=1e-11, abs=0)
        wanted = 1 - doomed_share + doomed_share * (math.exp(log_home) + doomed)
        assert alive == approx((wanted,) * 3, rel=1e-11, abs=0)


@pytest.mark.parametrize("scheme", ["none", "tmr"])
def test_a_chain_that_cannot_fit_is_refused_at_once(scheme):
    text = """
    module line(input clk, input rst, input d, input show, output y);
      reg [%d:0] q;
      always @(posedge clk) q <= rst ? 0 : {q, d};
      assign y = q[%d] & show;
    endmodule"""
    for top in (8, 63):
        design = unflip.load(write(f"line{top}.v", text % (top, top)))
        began = time.thread_time()
        with pytest.raises(unflip.TooLarge):
            unflip.predict(design, scheme=scheme, upset_rate=1e-15, method="chain")
        assert time.thread_time() - began < 3


@pytest.mark.parametrize("seed", range(8))
def test_the_quick_count_of_classes_is_never_too_high(seed):
    path = random_bench(seed, flops=5, gates=12)
    circuit = circuit_of(path, scheme="none")
    inputs = [word for word, _ in circuit.words()]
    classes = {
        tuple(circuit.step(state, word) for word in inputs) for state in product((0, 1), repeat=5)
    }
    assert len(classes) / 4 <= least_classes(source_of(path)) <= len(classes)


def test_a_large_periodic_chain_fails_once_a_lap():
    life = ring(3000, 1.0, np.eye(1, 3000, 7)[0] * 1e-18)
    assert life.failure([10**15 + 8])[0] == approx(
        (-math.expm1(-(10**15 // 3000 + 1) * 1e-18),) * 3, rel=1e-10, abs=0
    )


def test_a_large_stiff_chain_has_tight_bounds():
    """From a hub, rare trips that last 1e9 cycles each. Only the first kind is dangerous."""
    size, go, back = 4000, 1e-22, 1e-9
    spokes, fail = np.arange(1, size), np.eye(1, size, 1)[0] * 0.5
    values = [1 - go * (size - 1), *[go] * (size - 1), *[back] * (size - 1), *(1 - back - fail[1:])]
    moves = sparse(
        values,
        [0] * size + [*spokes, *spokes],
        [*range(size), *[0] * (size - 1), *spokes],
        (size, size),
    )
    value, low, high = unflip.Lifetime.of_chain(unflip.Chain(moves, fail)).failure([10**18])[0]
    assert low <= value <= high < 1.001 * low
    assert value == approx(-math.expm1(-1e-4), rel=1e-6, abs=0)


def test_a_fixed_time_has_no_variance():
    life = ring(1000, 1.0, np.eye(1, 1000, 999)[0])
    assert life.mean.value == 1000
    assert life.variance.value == 0
    assert life.quantile(0.01).value == 1000


def test_more_than_keeps_its_digits():
    assert more_than(1, [1e-20] * 5) == approx(10e-40, rel=1e-12, abs=0)
    assert more_than(0, [1e-20] * 5) == approx(5e-20, rel=1e-12, abs=0)


def test_the_prism_export_sums_to_one_and_has_the_known_mean():
    found = unflip.predict(
        "example:counter.bench",
        fail_on="state",
        upset_rate=1e-9,
        gate_error=1e-9,
        input_prob=0.2,
        prism=True,
    )
    text = found.prism.read_text()
    rows = {
        state: [
            (target, Fraction(probability))
            for probability, target in re.findall(r"([\d.]+):\(s'=(\d+)\)", rest)
        ]
        for state, rest in re.findall(r"\[\] s=(\d+) -> (.*);", text)
    }
    assert {sum(probability for _, probability in row) for row in rows.values()} == {1}
    begin, failed = re.search(r"init (\d+)", text)[1], re.search(r'"failed" = s=(\d+)', text)[1]
    chain = oracle.Chain(begin, lambda state: [pair for pair in rows[state] if pair[0] != failed])
    assert chain.moments()[0] - 1 == approx(222222223.024691, rel=1e-12)


@pytest.mark.parametrize("shortcut", [1, 12, 25, 30, 39])
def test_the_period_is_the_common_divisor_of_a_ring_and_its_shortcut(shortcut):
    """The last of its 60 states leads back to `shortcut` too. 60 and 61 are outside it."""
    links = [(state, (state + 1) % 60) for state in range(60)]
    links += [(59, shortcut), (60, 0), (7, 61), (61, 61)]
    rows, columns = np.array(links).T
    moves = sparse(np.full(len(links), 0.3), rows, columns, (62, 62))
    assert _period_of(moves) == math.gcd(60, 60 - shortcut)
