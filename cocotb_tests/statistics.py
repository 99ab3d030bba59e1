"""Confidence intervals, and the test of a sample against a predicted distribution."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from scipy import special

from .campaign import Sample

FALSE_ALARM = 1e-3
"""The most probability of rejecting a right prediction. Confidence levels are 1 minus this."""

WRONG_BY = 2.0
"""Agreement counts only if a prediction that is off by this factor would have been rejected."""

# The most cycles at which curves are compared: half evenly spaced, half geometrically.
_BINS = 400
# A prediction whose own bounds are further apart than this, in probability, is too vague to test.
_VAGUE = 0.05
# With so many failures and no cut-off, the test of the largest gap alone has that power.
_AMPLE_FAILURES = 100
# How the three tests of `_p_value` share the false-alarm rate. The shares sum to 1.
_GAP_SHARE, _SCALE_SHARE, _POINTWISE_SHARE = 0.25, 0.5, 0.25
# The square of the 3.3 standard errors that an interval has on each side at `FALSE_ALARM`.
_TRIALS_FOR_PRECISION = 11
# Keeps rounding error from making a possible outcome look impossible.
_ROUNDING = 1e-12

Floats = npt.NDArray[np.float64]
Predicted = Callable[[Sequence[int]], tuple[Sequence[float], Sequence[float]]]
"""Gives a lower and an upper bound on the probability of failure by each of some cycles."""


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def mean_of(values: Floats, counts: npt.NDArray[np.int64], risk: float = FALSE_ALARM) -> Estimate:
    """The mean of positive values, with an interval from the gamma law of that mean and variance.

    That allows for the skew of times to failure, which a normal interval does not.
    """
    trials = int(counts.sum())
    mean = float(values @ counts) / trials
    variance = float((values - mean) ** 2 @ counts) / (trials - 1)
    if variance == 0:
        # All trials agree, which still leaves room for rare ones that would not.
        rare = -math.log(risk) / trials
        return Estimate(mean, mean * max(1 - rare, 0), mean * (1 + rare) if mean else rare)
    widen = float(special.stdtrit(trials - 1, risk / 2) / special.ndtri(risk / 2))
    shape = trials * mean**2 / variance / widen**2
    high, low = special.gammaincinv(shape, [risk / 2, 1 - risk / 2]).tolist()
    return Estimate(mean, mean * shape / low, mean * shape / high if high else math.inf)


def mean_time(sample: Sample) -> Estimate:
    """The mean time to failure.

    If trials were cut off, the mean is only known to be above `low`.
    """
    times = np.where(sample.results == 0, sample.horizon, sample.results).astype(np.float64)
    mean = mean_of(times, sample.counts)
    return mean._replace(high=math.inf) if sample.cut_off else mean


def trials_for(precision: float) -> float:
    """About how many exponential times bring their mean's interval to this relative precision."""
    return _TRIALS_FOR_PRECISION / precision**2


def proportion(hits: int, trials: int, risk: float = FALSE_ALARM) -> Estimate:
    """A share, with Clopper and Pearson's exact interval."""
    low = special.betaincinv(hits, trials - hits + 1, risk / 2) if hits else 0.0
    high = special.betaincinv(hits + 1, trials - hits, 1 - risk / 2) if hits < trials else 1.0
    return Estimate(hits / trials, float(low), float(high))


def quantile_of(sample: Sample, share: float, risk: float = FALSE_ALARM) -> Estimate:
    """The time by which this share of runs fails, between two of the trials' own times.

    The value is `nan` if it lies past the cut-off. Too few trials leave an end unbounded.
    """
    trials, failed = sample.trials, sample.results > 0
    times, reached = sample.results[failed], np.cumsum(sample.counts[failed])

    def time_of(rank: int, otherwise: float) -> float:
        place = int(np.searchsorted(reached, rank))
        return float(times[place]) if place < len(times) else otherwise

    def failures_at(level: float) -> int:
        """That quantile of the number of trials that fail by the true time, which is binomial."""

        def at_most(count: int) -> float:
            return 1 - float(special.betainc(count + 1, trials - count, share))

        return bisect_left(range(trials), level, key=at_most)

    fewest, most = failures_at(risk / 2), failures_at(1 - risk / 2)
    return Estimate(
        time_of(math.ceil(share * trials), math.nan),
        time_of(fewest, sample.horizon + 1.0) if fewest else 1.0,
        time_of(most + 1, math.inf),
    )


class Agreement(NamedTuple):
    """The verdict, and the curves behind it, as probabilities of failure by each of `cycles`.

    `agrees` is None if the sample neither rejects the prediction nor could have rejected a wrong
    one. `p_value` is an upper bound. `band` is how far a right prediction may lie from `measured`.
    """

    agrees: bool | None
    p_value: float
    cycles: list[int]
    measured: list[float]
    low: list[float]
    high: list[float]
    band: float


def grid(horizon: int) -> list[int]:
    """Cycles at which to compare. They depend on the cut-off alone, never on the sample."""
    even, early = np.linspace(1, horizon, _BINS // 2), np.geomspace(1, horizon, _BINS // 2)
    return sorted({round(cycle) for cycle in np.append(even, early).tolist()})


def compare(sample: Sample, predicted: Predicted, risk: float = FALSE_ALARM) -> Agreement:
    """Test a sample against a prediction, and against ones that are wrong by `WRONG_BY`."""
    cycles, trials = grid(sample.horizon), sample.trials
    measured = sample.failed_by(cycles)
    low, high = (np.maximum.accumulate(np.clip(curve, 0, 1)) for curve in predicted(cycles))
    p_value = _p_value(cycles, measured, low, high, trials)

    def rejects(factor: float) -> bool:
        """Whether it would reject the same prediction at so many times the failure rate."""
        with np.errstate(divide="ignore"):
            wrong = [-np.expm1(factor * np.log1p(-curve)) for curve in (low, high)]
        return _p_value(cycles, measured, wrong[0], wrong[1], trials) <= risk

    ample = sample.cut_off == 0 and trials >= _AMPLE_FAILURES
    powerful = ample or (rejects(WRONG_BY) and rejects(1 / WRONG_BY))
    agrees = None
    if p_value <= risk:
        agrees = False
    elif powerful and float((high - low).max()) <= _VAGUE:
        agrees = True
    band = math.sqrt(math.log(2 / (_GAP_SHARE * risk)) / (2 * trials))
    return Agreement(agrees, p_value, cycles, measured.tolist(), low.tolist(), high.tolist(), band)


def intervals_agree(one: Sequence[float], other: Sequence[float]) -> bool | None:
    """Whether two intervals, each a low and a high end, are for the same positive value.

    None if they overlap, but leave room for values that differ by `WRONG_BY`.
    """
    if max(one[0], other[0]) > min(one[1], other[1]):
        return False
    if max(one[1], other[1]) < WRONG_BY * min(one[0], other[0]):
        return True
    return None


def _p_value(cycles: list[int], measured: Floats, low: Floats, high: Floats, trials: int) -> float:
    """Three tests share the false-alarm rate. All hold at any sample size, with ties and cut-offs.

    One bounds the largest gap between the curves (Dvoretzky, Kiefer and Wolfowitz). One is a
    Chernoff bound on the sum of the times, which is what notices a wrong scale. One is the exact
    binomial test at each cycle, which is what notices a failure that should be rare or impossible.
    """
    gap = max(float((low - measured).max()), float((measured - high).max()), 0)
    largest_gap = 2 * math.exp(-2 * trials * gap**2)

    # Trials that were cut off count as failing one more step past the last cycle.
    last_step = cycles[-1] - (cycles[-2] if len(cycles) > 1 else 0)
    times = np.array([*cycles, cycles[-1] + last_step], dtype=np.float64)
    mean = float(_masses(measured) @ times)
    scale = 2 * min(
        _chernoff(times, _masses(low), mean, trials),
        _chernoff(-times, _masses(high), -mean, trials),
    )

    failed = np.rint(measured * trials)
    few = _at_least(trials - failed, trials, np.minimum(1 - low + _ROUNDING, 1))
    many = _at_least(failed, trials, high)
    pointwise = 2 * len(cycles) * float(min(few.min(), many.min()))

    return min(largest_gap / _GAP_SHARE, scale / _SCALE_SHARE, pointwise / _POINTWISE_SHARE, 1.0)


def _at_least(hits: Floats, trials: int, probability: Floats) -> Floats:
    return np.where(
        hits > 0, special.betainc(np.maximum(hits, 1), trials - hits + 1, probability), 1.0
    )


def _masses(curve: Floats) -> Floats:
    """The probability of each bin, the cut-off trials' last."""
    return np.diff(curve, prepend=0, append=1)


def _chernoff(values: Floats, masses: Floats, mean: float, trials: int) -> float:
    """A bound on the probability that so many draws have this mean or more."""
    excess = (values[masses > 0] - mean) / np.abs(values).max()
    # Every tilt gives a valid bound, so a coarse search over a wide range is safe.
    tilts = np.append(0, np.geomspace(1e-4, 1e7, 600))
    logs = special.logsumexp(tilts[:, None] * (excess + _ROUNDING), b=masses[masses > 0], axis=1)
    return math.exp(min(trials * float(logs.min()), 0))
