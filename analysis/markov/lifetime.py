"""The distribution of a time to failure, with a record of how well it is known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from ...hdl.host.errors import BadInput
from .arrays import Floats
from .chain import Chain
from .survival import ALWAYS_STEPPED, Survival, SurvivalCurve

# Bounds are widened by this share, which is well above the solver's rounding.
_ROUNDING = 1e-12
# A chain of up to so many states is quick to square.
_SMALL = 600
# Bounds on 1 - R(k) that agree to this share leave nothing for a third curve to tell.
_AGREED = 1e-7
# A quantile is sought from the first time on, in steps of this factor, up to a double's range.
_FIRST_TIME = 256
_TIME_FACTOR = 4096
_MAX_TIME = 10**300
# It is then narrowed on grids of so many times, to one cycle or to so many bits (13 digits).
_GRID = 64
_QUANTILE_BITS = 44
# The places of the three curves in what `Lifetime._curves` returns.
_LIKELY, _WORST, _BEST = range(3)


class Figure(NamedTuple):
    """A value, and bounds that hold the true one. They coincide if it is exact to rounding."""

    value: float
    low: float
    high: float

    @classmethod
    def exact(cls, value: float) -> "Figure":
        return cls(float(value), float(value), float(value))

    @classmethod
    def between(cls, value: float, low: float, high: float) -> "Figure":
        """Bounds widened for rounding, with the value moved inside them."""
        if low == high:
            return cls.exact(low)
        low, high = min(low, high) * (1 - _ROUNDING), max(low, high) * (1 + _ROUNDING)
        return cls(float(min(max(value, low), high)), float(low), float(high))

    @property
    def spread(self) -> float:
        """The width of the bounds, relative to the lower."""
        if self.low == self.high:
            return 0.0
        return self.high / self.low - 1 if self.low else math.inf


class Remainder(NamedTuple):
    """What a chain leaves out: in state i, the run is lost sight of with `probability[i]`.

    Such a run lasts one more cycle at most, and then fails with probability `hazard` or more in
    each cycle. Its mean time to failure is at most `mean`.
    """

    probability: Floats
    hazard: float = 0.0
    mean: float = math.inf


@dataclass(frozen=True)
class ChainModel:
    """A chain, and the two that bound it if it has a remainder."""

    chain: Chain
    remainder: Remainder | None = None

    @cached_property
    def likely(self) -> Chain:
        """The remainder is a cycle in which nothing happens."""
        if self.remainder is None:
            return self.chain
        moves = (self.chain.moves + diags_array(self.remainder.probability)).tocsr()
        moves.eliminate_zeros()
        return replace(self.chain, moves=moves)

    @cached_property
    def worst(self) -> Chain:
        """The remainder fails at once."""
        if self.remainder is None:
            return self.chain
        return replace(self.chain, fail=self.chain.fail + self.remainder.probability)

    @cached_property
    def best(self) -> Chain:
        """The remainder lasts as long as it can, in two more states."""
        if self.remainder is None:
            return self.chain
        probability, hazard, _ = self.remainder
        lost = csr_array(np.column_stack([probability, np.zeros(len(probability))]))
        after = csr_array([[0, 1], [0, 1 - hazard]], dtype=np.float64)
        below = hstack([csr_array((2, len(probability))), after])
        moves = vstack([hstack([self.chain.moves, lost]), below]).tocsr()
        moves.eliminate_zeros()
        return Chain(moves, np.append(self.chain.fail, [0, hazard]))


class Lifetime:
    """The time, in cycles, until a model first fails from one start distribution."""

    def __init__(self, model: ChainModel, start: Floats) -> None:
        self.model = model
        self.start = start
        self._longer_start = np.append(start, np.zeros(len(model.best) - len(start)))

    @classmethod
    def of_chain(cls, chain: Chain, state: int = 0) -> "Lifetime":
        return cls(ChainModel(chain), np.eye(1, len(chain), state)[0])

    @property
    def method(self) -> Literal["exact", "bounded"]:
        return "exact" if self.model.remainder is None else "bounded"

    @cached_property
    def p_never(self) -> Figure:
        worst = float(self.start @ self.model.worst.never)
        if (remainder := self.model.remainder) is None or math.isfinite(remainder.mean):
            return Figure.exact(worst)
        best = float(self._longer_start @ self.model.best.never)
        return _probability_between(float(self.start @ self.model.likely.never), worst, best)

    @cached_property
    def mean(self) -> Figure:
        """Infinite if the run may never fail."""
        low = self.model.worst.mean(self.start)
        if (remainder := self.model.remainder) is None:
            return Figure.exact(low)
        lost = float(self.start @ self.model.worst.expected(remainder.probability))
        high = low + lost * remainder.mean if lost else low
        return Figure.between(self.model.likely.mean(self.start), low, high)

    @cached_property
    def variance(self) -> Figure:
        worst = self.model.worst.variance(self.start)
        if self.model.remainder is None or worst == math.inf:
            return Figure.exact(worst)
        # The second moment lies between the two chains', and the mean between its own bounds.
        best, mean = self.model.best, self.mean
        square = best.variance(self._longer_start) + best.mean(self._longer_start) ** 2
        low = max(worst + mean.low**2 - mean.high**2, 0)
        return Figure.between(self.model.likely.variance(self.start), low, square - mean.low**2)

    @property
    def mean_if_ever(self) -> float:
        """The mean of the runs that do fail; not a number if none does."""
        chain = self.model.likely
        ever = float(self.start @ chain.ever)
        return float(self.start @ chain.time) / ever if ever else math.nan

    @property
    def least_mean(self) -> float:
        """The low end of the mean.

        If only some runs fail, the mean is infinite however soon they do. This is then their
        mean divided by their probability: the mean of a constant failure rate that would fail as
        many runs in that time.
        """
        chain = self.model.worst
        if math.isfinite(self.mean.low) or not (ever := float(self.start @ chain.ever)):
            return self.mean.low
        return float(self.start @ chain.time) / ever / ever

    def pmf(self, count: int) -> list[float]:
        """The probability of failing in each of cycles 1 to `count`."""
        return [float(probability) for probability in self._survivals[0].pmf(count)]

    def reliability(self, cycles: Sequence[int]) -> list[Figure]:
        """R(k): the probability of no failure in cycles 1 to k."""
        likely, worst, best = self._curves(cycles)
        return [
            _probability_between(*three)
            for three in zip(likely.alive, worst.alive, best.alive, strict=True)
        ]

    def failure(self, cycles: Sequence[int]) -> list[Figure]:
        """1 - R(k), with its digits kept however small it is."""
        likely, worst, best = self._curves(cycles)
        triples = zip(likely.failed, best.failed, worst.failed, strict=True)
        return [_probability_between(*three) for three in triples]

    def quantile(self, share: float) -> Figure:
        """The first cycle by which this share of all runs has failed; infinite if none is."""
        if not 0 < share < 1:
            raise BadInput(f"{share} is no quantile; give one between 0 and 1")
        low, high = self._first_time(share, _WORST), self._first_time(share, _BEST)
        if self.method == "exact" and low >= high:
            return Figure(low, low, high)
        return Figure(self._first_time(share, _LIKELY), low, high)

    @cached_property
    def _survivals(self) -> list[Survival]:
        if self.model.remainder is None:
            return [Survival(self.model.chain, self.start)]
        best = self.model.best
        if len(best) > _SMALL and self.model.remainder.hazard:
            # Lost runs that fail at a rate of their own keep a curve from settling, and a large
            # chain is slow to square. Let them live.
            best = ChainModel(self.model.chain, Remainder(self.model.remainder.probability)).best
        return [
            Survival(self.model.likely, self.start),
            Survival(self.model.worst, self.start),
            Survival(best, self._longer_start),
        ]

    def _curves(self, cycles: Sequence[int]) -> tuple[SurvivalCurve, SurvivalCurve, SurvivalCurve]:
        """The likely, the worst and the best curve."""
        if min(cycles, default=0) < 0:
            raise BadInput("a number of cycles cannot be negative")
        whole = [int(k) for k in cycles]
        if len(self._survivals) == 1:
            return self._survivals[0].curves(whole)
        likely, worst, best = self._survivals
        most, least = worst.curves(whole)[_WORST], best.curves(whole)[_BEST]
        # The likely chain idles in its remainder, which blurs a period and makes its curve slow.
        agreed = np.all(most.failed - least.failed <= _AGREED * least.failed)
        if agreed and max(whole, default=0) > ALWAYS_STEPPED and worst.repeats:
            return most, most, least
        return likely.curves(whole)[_LIKELY], most, least

    def _last_failure(self) -> float:
        """Runs can fail ever later just if one can after as many cycles as there are states."""
        chain = self.model.likely
        reached, last = (self.start > 0) & (chain.ever > 0), 0
        while reached.any() and last <= len(chain):
            reached, last = (reached @ chain.moves > 0) & (chain.ever > 0), last + 1
        return math.inf if reached.any() or not last else float(last)

    def _first_time(self, share: float, side: int) -> float:
        def first_past(cycles: list[int]) -> int | None:
            curve = self._curves(cycles)[side]
            past = curve.failed >= share if share <= 0.5 else curve.alive <= 1 - share
            return int(past.argmax()) if past.any() else None

        if self.p_never.low > 0 and math.isclose(self.p_never.low, 1 - share, rel_tol=_ROUNDING):
            return self._last_failure()
        if self.p_never.low > 1 - share:
            return math.inf
        before, by = 0, _FIRST_TIME
        while first_past([by]) is None:
            if by > _MAX_TIME:
                return math.inf
            before, by = by, by * _TIME_FACTOR
        while by - before > max(1, by >> _QUANTILE_BITS):
            gap = by - before
            grid = sorted({by - gap * step // _GRID for step in range(_GRID)})
            index = first_past(grid)
            if index is None:
                index = len(grid) - 1
            if index > 0:
                before = grid[index - 1]
            by = grid[index]
        return float(by)


def _probability_between(value: float, low: float, high: float) -> Figure:
    return Figure(*(min(part, 1.0) for part in Figure.between(value, low, high)))
