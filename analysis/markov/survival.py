"""R(k) and 1 - R(k) of a chain, each to full relative precision, for any k."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from .arrays import Floats, Mask, Sparse, times
from .chain import Chain

ALWAYS_STEPPED = 512
"""Up to this cycle, stepping is cheaper than any other method."""

# The most work for stepping, in multiplications: a few seconds. Each step also has a fixed cost.
_STEP_WORK = 3e9
_STEP_OVERHEAD = 2e4
# The most states of a chain that is squared at all, and of one that is sooner squared than stepped.
_MAX_SQUARED = 2500
_QUICKLY_SQUARED = 300
# The most numbers kept in powers of the matrix: 1.2 GB.
_CACHED_POWERS = 1.5e8
# Rates that agree to this share are one, to rounding.
_SETTLED = 1e-13
# The most cycles to wait for the hazard to settle: if squaring is quick, and otherwise.
_SHORT_WAIT = 1024
_LONG_WAIT = 8192
# Testing whether it has settled costs several steps, so it is done once in so many.
_TEST_EVERY = 32
# A probability below this is too near underflow to divide by.
_NEAR_UNDERFLOW = 1e-200
# Each iteration gains the ratio of the two slowest rates, which is tiny for a stiff chain.
_INVERSE_ITERATIONS = 6
# The search for a period takes the states in so many batches.
_PERIOD_BATCHES = 16
# The cycles at which a periodic chain is tested for having settled. Each test costs a solve.
_LAP_TESTS = (512, 1024, 1536, 2048, 3072, 4096)


class SurvivalCurve(NamedTuple):
    """The probabilities of having lasted through cycle k, and of having failed by then."""

    alive: Floats
    failed: Floats


class _Tail(NamedTuple):
    """From cycle `since` on, bounds on what becomes of a run in any `period` cycles.

    A run that can still fail does so with a probability in the range `fail`, and moves out of
    harm's way with a probability in the range `escape`.
    """

    since: int
    period: int
    fail: tuple[float, float]
    escape: tuple[float, float]

    @property
    def settled(self) -> bool:
        return all(most - least <= _SETTLED * most for least, most in (self.fail, self.escape))


class _Laps(NamedTuple):
    """From cycle `since` on, the runs at risk are spread alike every `period` cycles.

    Each such lap takes the share `leave` from every state.
    """

    since: int
    period: int
    leave: float


class Survival:
    """Steps the chain for small k. Past that it uses the geometric tail, or repeated squaring."""

    def __init__(self, chain: Chain, start: Floats) -> None:
        self._chain = chain
        self._start = start
        self._forward = chain.moves.T.tocsr()
        self._vector = start
        self._risk_mask = np.zeros(len(chain))
        self._risk_mask[chain.at_risk] = 1
        self._safe = np.flatnonzero(self._risk_mask == 0)
        self._alive = [self._split(start)]
        self._pmf = [0.0]
        self._max_steps = int(_STEP_WORK / (chain.moves.nnz + _STEP_OVERHEAD))
        # Waiting for the chain to settle may come to nothing, so it gets a part of the steps.
        self._max_wait = self._max_steps // 4
        self._powers: list[Floats] = []

    def pmf(self, count: int) -> Floats:
        """The probability of failing in each of cycles 1 to `count`."""
        self._step_to(count)
        return np.array(self._pmf[1 : count + 1])

    def curves(self, cycles: Sequence[int]) -> tuple[SurvivalCurve, SurvivalCurve, SurvivalCurve]:
        """The likely, the worst and the best curve at these times.

        They are equal unless the chain is both too large to square and slow to settle.
        """
        last = max(cycles, default=0)
        if last <= min(ALWAYS_STEPPED, self._max_steps):
            return (self._stepped(cycles),) * 3
        if self._laps is not None:
            return (self._by_laps(cycles, self._laps),) * 3
        if self._tail.settled:
            return (self._with_tail(cycles, worst=True),) * 3
        size = len(self._chain)
        if size < _QUICKLY_SQUARED or (size <= _MAX_SQUARED and last > self._max_steps):
            return (self._squared(cycles),) * 3
        if last <= self._max_steps:
            return (self._stepped(cycles),) * 3
        worst, best = self._with_tail(cycles, worst=True), self._with_tail(cycles, worst=False)
        likely, least, most = self._near_equilibrium(cycles)
        least, most = np.maximum(least, best.failed), np.minimum(most, worst.failed)
        likely = np.clip(likely, least, most)
        return (
            SurvivalCurve(1 - likely, likely),
            SurvivalCurve(np.maximum(1 - most, worst.alive), most),
            SurvivalCurve(np.minimum(1 - least, best.alive), least),
        )

    @property
    def repeats(self) -> bool:
        """Whether the chain is large and periodic, and its curve is known exactly, lap by lap."""
        return self._laps is not None

    def state_at(self, cycle: int) -> Floats | None:
        """The probability of being alive in each state after a cycle, if the size allows."""
        if len(self._chain) <= _MAX_SQUARED and cycle > ALWAYS_STEPPED:
            return self._rows_at([cycle])[0, :-1]
        if cycle > self._max_steps:
            return None
        vector = self._start
        for _ in range(cycle):
            vector = times(self._forward, vector)
        return vector

    def _step_to(self, cycle: int) -> None:
        while len(self._pmf) <= cycle:
            self._pmf.append(_dot(self._vector, self._chain.fail))
            self._vector = times(self._forward, self._vector)
            self._alive.append(self._split(self._vector))

    def _split(self, vector: Floats) -> tuple[float, float]:
        """The probabilities of being at risk, and of being safe for good."""
        return _dot(vector, self._risk_mask), float(vector[self._safe].sum())

    def _head(self, cycles: Sequence[int]) -> tuple[Floats, Floats, Floats]:
        """By stepping: the probabilities of being at risk, safe for good, and failed."""
        self._step_to(max(cycles, default=0))
        at = np.array(cycles, dtype=np.int64)
        alive = np.array([self._alive[cycle] for cycle in cycles]).reshape(-1, 2)
        return alive[:, 0], alive[:, 1], np.cumsum(self._pmf)[at]

    def _stepped(self, cycles: Sequence[int]) -> SurvivalCurve:
        at_risk, safe, failed = self._head(cycles)
        return _curve(at_risk + safe, failed)

    @cached_property
    def _period(self) -> int:
        return _period_of(self._chain.moves_at_risk) if len(self._chain.at_risk) else 1

    @cached_property
    def _laps(self) -> _Laps | None:
        """Run a large periodic chain forward until each lap only scales the runs at risk.

        Let x be those runs, and v all their later visits to the states that they are in now. If
        they are in those states only once a lap, then a lap takes v to v - x. So if x / v is the
        same in every state, x is an eigenvector of the lap, and x / v is the share that leaves.
        That share comes from the solver, with no subtraction, however small it is.
        """
        if len(self._chain) <= _MAX_SQUARED or self._period == 1:
            return None
        vector, cycle, last_spread = self._start, 0, np.inf
        for since in _LAP_TESTS:
            if since + self._period > self._max_wait:
                break
            if len(self._pmf) - 1 <= since:
                self._step_to(since)
                vector = self._vector
            else:
                # An earlier call has stepped past this cycle, and kept no vector for it.
                for _ in range(since - cycle):
                    vector = times(self._forward, vector)
            cycle = since
            runs = vector * self._risk_mask
            occupied = runs > 0
            if not occupied.any() or not self._once_a_lap(occupied):
                continue
            shares = runs[occupied] / self._chain.visits(runs)[occupied]
            spread = float(1 - shares.min() / shares.max())
            # The share that stays is 1 less that which leaves, and keeps its digits only if large.
            if shares.max() > 0.5:
                break
            if spread <= _SETTLED:
                return _Laps(since, self._period, float(np.median(shares)))
            if spread > last_spread / 2:
                break
            last_spread = spread
        return None

    def _once_a_lap(self, states: Mask) -> bool:
        """Whether runs at risk in these states are in them after a lap, and never in between."""
        reached = states
        for step in range(1, self._period + 1):
            reached = times(self._forward, reached.astype(np.float64)) * self._risk_mask > 0
            if step < self._period and (reached & states).any():
                return False
        return not (reached & ~states).any()

    def _by_laps(self, cycles: Sequence[int], laps: _Laps) -> SurvivalCurve:
        """Each lap takes the curve the same share of the way to where it ends."""
        counts = [max(cycle - laps.since, 0) // laps.period for cycle in cycles]
        early = self._stepped([k - n * laps.period for k, n in zip(cycles, counts, strict=True)])
        log_stay = np.array(counts, dtype=np.float64) * np.log1p(-laps.leave)
        stay, gone = np.exp(log_stay), -np.expm1(log_stay)
        never, ever = self._start @ self._chain.never, self._start @ self._chain.ever
        return _curve(stay * early.alive + gone * never, stay * early.failed + gone * ever)

    @cached_property
    def _tail(self) -> _Tail:
        """Run backward until the hazard, after that many more cycles, is one for all states.

        Whatever state the chain is in, its hazard `since` cycles later lies in the range found.
        """
        chain, at_risk = self._chain, self._chain.at_risk
        if not len(at_risk):
            return _Tail(0, 1, (0, 0), (0, 0))
        moves = chain.moves_at_risk
        wait = _SHORT_WAIT if len(chain) < _QUICKLY_SQUARED else _LONG_WAIT
        limit = min(self._max_wait, wait)
        period = min(self._period, max(limit, 1))
        exits = np.column_stack([chain.fail[at_risk], chain.escape[at_risk]])
        within = exits
        for _ in range(period - 1):
            within = exits + moves @ within
        # Vectors are multiplied faster one at a time than as a matrix. One of zeros stays so.
        columns = [np.ones(len(at_risk)), *within.T]
        moving = [index for index, column in enumerate(columns) if column.any()]
        for since in range(limit + 1):
            if since % _TEST_EVERY == 0 or since == limit:
                living = np.column_stack(columns)[columns[0] > 0]
                if len(living):
                    rates = np.minimum(living[:, 1:] / living[:, :1], 1)
                else:
                    # No run lasts so long. Certain failure then describes the rest.
                    rates = np.array([[1.0, 0.0]])
                fail, escape = ((float(rate.min()), float(rate.max())) for rate in rates.T)
                tail = _Tail(since, period, fail, escape)
                if tail.settled or living[:, 0].min() < _NEAR_UNDERFLOW:
                    break
            for index in moving:
                columns[index] = times(moves, columns[index])
            scale = columns[0].max() or 1
            for index in moving:
                columns[index] /= scale
        return tail

    def _with_tail(self, cycles: Sequence[int], worst: bool) -> SurvivalCurve:
        since, period, fails, escapes = self._tail
        laps = [max(cycle - since, 0) // period for cycle in cycles]
        at_risk, safe, failed = self._head(
            [k - n * period for k, n in zip(cycles, laps, strict=True)]
        )
        fail, escape = (max(fails), min(escapes)) if worst else (min(fails), max(escapes))
        count = np.array(laps, dtype=np.float64)
        if (leave := min(fail + escape, 1.0)) == 0:
            return _curve(at_risk + safe, failed)
        log = count * np.log1p(-leave) if leave < 1 else np.where(count > 0, -np.inf, 0.0)
        left = at_risk * -np.expm1(log) / (fail + escape)
        return _curve(safe + at_risk * np.exp(log) + left * escape, failed + left * fail)

    @cached_property
    def _equilibrium(self) -> tuple[Floats, float]:
        """Where the runs still at risk settle, and the least rate at which they dwindle."""
        shares = self._start
        for _ in range(_INVERSE_ITERATIONS):
            before, visits = shares, self._chain.visits(shares)
            shares = visits / (visits.sum() or 1)
        return shares, float(np.min(before[visits > 0] / visits[visits > 0], initial=1))

    def _near_equilibrium(self, cycles: Sequence[int]) -> tuple[Floats, Floats, Floats]:
        """1 - R(k) and its bounds, from how far the stepped runs are from equilibrium.

        This is tight for a stiff chain, whose slow states hold few of the runs.
        """
        self._step_to(self._tail.since)
        since, (shares, dwindle) = len(self._pmf) - 1, self._equilibrium
        at_risk, _, failed = self._head([min(cycle, since) for cycle in cycles])
        actual = self._vector * self._risk_mask
        # The constants here allow for rounding, and keep the logarithm and the product finite.
        distance = float(np.abs(actual - actual.sum() * shares).sum()) + 1e-15
        with np.errstate(all="ignore"):
            excess = float(np.max(actual[actual > 0] / shares[actual > 0], initial=0))
        later = np.array([float(max(cycle - since, 0)) for cycle in cycles])
        gone = -np.expm1(later * np.log1p(-min(dwindle, 1 - 1e-16)))
        fail, escape = (
            float(shares @ rate) / dwindle for rate in (self._chain.fail, self._chain.escape)
        )
        least = at_risk * gone * (1 - escape) - distance
        most = np.minimum(at_risk * gone * fail + distance, min(excess, 1e300) * gone * fail)
        return failed + at_risk * gone * fail, failed + least, failed + most

    def _squared(self, cycles: Sequence[int]) -> SurvivalCurve:
        rows = self._rows_at(cycles)
        return _curve(rows[:, :-1].sum(axis=1), rows[:, -1])

    def _rows_at(self, cycles: Sequence[int]) -> Floats:
        rows = np.tile(np.append(self._start, 0), (len(cycles), 1))
        for bit, power in zip(range(max(cycles).bit_length()), self._each_power(), strict=False):
            chosen = [index for index, cycle in enumerate(cycles) if cycle >> bit & 1]
            rows[chosen] = rows[chosen] @ power
        return rows

    def _each_power(self) -> Iterator[Floats]:
        """The whole matrix, failed state last, to the powers 1, 2, 4 and so on."""
        if not self._powers:
            size = len(self._chain)
            whole = np.eye(size + 1)
            whole[:size] = np.column_stack([self._chain.moves.toarray(), self._chain.fail])
            self._powers.append(whole)
        yield from self._powers
        power, caching = self._powers[-1], True
        while True:
            power = power @ power
            # Rounding in a row's sum would otherwise double with each squaring.
            power /= power.sum(axis=1, keepdims=True)
            caching = caching and len(self._powers) * power.size < _CACHED_POWERS
            if caching:
                self._powers.append(power)
            yield power


def _dot(left: Floats, right: Floats) -> float:
    """Not by BLAS, which would wake its threads in each cycle, at many times the cost."""
    return float(np.einsum("i,i", left, right))


def _curve(alive: Floats, failed: Floats) -> SurvivalCurve:
    """The smaller of the two has the better digits, so the larger is taken from it."""
    return SurvivalCurve(
        np.where(failed < 0.5, 1 - failed, alive), np.where(alive < 0.5, 1 - alive, failed)
    )


def _period_of(moves: Sparse) -> int:
    """The period of the largest set of states that all lead to each other."""
    _, part = csgraph.connected_components(moves, connection="strong")
    is_member = part == np.bincount(part).argmax()
    members = np.flatnonzero(is_member)
    depth = csgraph.shortest_path(moves, unweighted=True, indices=members[0])
    period = 0
    # Most chains have no period, and the moves of a few states show that.
    for states in np.array_split(members, _PERIOD_BATCHES):
        links = moves[states].tocoo()
        within = is_member[links.col]
        slack = depth[states[links.row[within]]] + 1 - depth[links.col[within]]
        period = int(np.gcd.reduce(slack.astype(np.int64), initial=period))
        if period == 1:
            break
    return period or 1
