"""A time to failure as each method gives it: from a chain, trials, episodes, or the proof alone."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from ...analysis.floor import CertainBounds
from ...analysis.markov.lifetime import Figure, Lifetime
from ...analysis.mttf import Analysis
from ...cocotb_tests import statistics
from ...cocotb_tests.campaign import MAX_HORIZON, Sample
from ...cocotb_tests.native.rare_events import RareEstimate
from ...cocotb_tests.native.starts import LongRun

CONFIDENCE = 1 - statistics.FALSE_ALARM

# Once strata with no failure seen make up this share of the rate, it is a bound, not an estimate.
_MOSTLY_UNSEEN = 0.1


class LifetimeEstimate(ABC):
    """`method` is `exact`, `bounded` or `sampled`, and says what the figures' bounds are.

    All bounds hold for the whole mission. If `is_bound`, the mean's value is only its low bound.
    """

    method: str
    how: str
    mean: Figure
    p_never: float | None
    is_bound = False

    @property
    @abstractmethod
    def variance(self) -> Figure: ...

    @abstractmethod
    def failure(self, cycles: Sequence[int]) -> list[Figure]:
        """1 - R(k)."""

    @abstractmethod
    def quantile(self, share: float) -> Figure: ...

    def reliability(self, cycles: Sequence[int]) -> list[Figure]:
        return [Figure(1 - value, 1 - high, 1 - low) for value, low, high in self.failure(cycles)]

    @property
    def least_mean(self) -> float:
        """What a requirement is held against."""
        return self.mean.low

    @property
    def most_mean(self) -> float:
        """A requirement above this is missed."""
        return self.mean.high

    @property
    @abstractmethod
    def to_decide(self) -> str:
        """What would narrow the bounds, if a requirement falls between them."""

    def envelope(self, cycles: Sequence[int]) -> tuple[list[float], list[float]]:
        """Bounds on 1 - R(k) that hold at all these times together."""
        figures = self.failure(cycles)
        return [figure.low for figure in figures], [figure.high for figure in figures]

    def horizon(self) -> int:
        """A cut-off that hardly any run that is going to fail outlasts."""
        return (
            min(int(25 * self.mean.value) + 100, MAX_HORIZON)
            if math.isfinite(self.mean.value)
            else 1000
        )


class FromLifetime(LifetimeEstimate):
    """From a chain."""

    def __init__(self, lifetime: Lifetime, how: str) -> None:
        self.lifetime, self.how = lifetime, how
        self.method, self.mean = lifetime.method, lifetime.mean
        value, low, high = lifetime.p_never
        self.p_never = value if high - low <= 1e-6 and (value < 1 or low == 1) else None
        if self.p_never == 1 and lifetime.start @ lifetime.model.worst.ever > 0:
            # It only rounds to 1, which would say that no run can fail.
            self.p_never = math.nextafter(1, 0)

    @property
    def least_mean(self) -> float:
        return self.lifetime.least_mean

    @property
    def to_decide(self) -> str:
        if math.isinf(self.mean.low):
            return "only some runs ever fail, so give --mission with --require-reliability"
        return "--method sampled with a fine --precision may decide it"

    @property
    def variance(self) -> Figure:
        return self.lifetime.variance

    def failure(self, cycles: Sequence[int]) -> list[Figure]:
        return self.lifetime.failure(cycles)

    def reliability(self, cycles: Sequence[int]) -> list[Figure]:
        return self.lifetime.reliability(cycles)

    def quantile(self, share: float) -> Figure:
        return self.lifetime.quantile(share)

    def horizon(self) -> int:
        if math.isnan(typical := self.lifetime.mean_if_ever):
            return 200
        candidates = [
            min(int(typical * factor) + 20, MAX_HORIZON)
            for factor in (4, 8, 12, 17, 25, 50, 200, 2000)
        ]
        ever = 1 - self.lifetime.p_never.value
        left = [ever - figure.value for figure in self.failure(candidates)]
        return next(
            (k for k, rest in zip(candidates, left, strict=True) if rest < 1e-7 * ever),
            candidates[-1],
        )


class FromChain(FromLifetime):
    """From the chain of a good and a faulty design."""

    def __init__(self, analysis: Analysis) -> None:
        states = len(analysis.pairs.chain)
        super().__init__(
            analysis.lifetime, f"a Markov chain of {states:,} states, over {analysis.how}"
        )
        self.analysis = analysis


@dataclass
class FromTrials(LifetimeEstimate):
    """From trials that were run to their first failure."""

    sample: Sample
    certain: CertainBounds
    method = "sampled"
    p_never = None

    def __post_init__(self) -> None:
        value, low, high = statistics.mean_time(self.sample)
        low = max(low, self.certain.floor)
        high = max(min(high, self.certain.ceiling), low)
        self.mean = Figure(min(max(value, low), high), low, high)
        self.how = f"{self.sample.trials:,} trials on the native engine"
        if self.sample.cut_off:
            self.mean = self.mean._replace(value=math.nan)
            self.how += (
                f", of which {self.sample.cut_off:,} had not failed after "
                f"{self.sample.horizon:,} cycles"
            )

    @property
    def least_mean(self) -> float:
        """Trials that were cut off may never fail. As for a chain, they must not then make up for
        those that fail soon, so this is at most the mean of the failed trials over their share."""
        sample = self.sample
        failed, count = sample.results > 0, sample.trials - sample.cut_off
        if not sample.cut_off or count < 2:
            return self.mean.low
        times = statistics.mean_of(sample.results[failed].astype(float), sample.counts[failed])
        of_the_failed = times.low / statistics.proportion(count, sample.trials).high
        return max(min(self.mean.low, of_the_failed), self.certain.floor)

    @property
    def to_decide(self) -> str:
        return f"{'more --cycles' if self.sample.cut_off else 'a finer --precision'} may decide it"

    @property
    def variance(self) -> Figure:
        if self.sample.cut_off:
            return Figure(math.nan, 0, math.inf)
        return Figure(
            *statistics.mean_of((self.sample.results - self.mean.value) ** 2, self.sample.counts)
        )

    def failure(self, cycles: Sequence[int], risk: float = statistics.FALSE_ALARM) -> list[Figure]:
        sample = self.sample
        shares = sample.failed_by([min(cycle, sample.horizon) for cycle in cycles]).tolist()
        found = [
            Figure(*statistics.proportion(round(s * sample.trials), sample.trials, risk))
            for s in shares
        ]
        figures = []
        for cycle, (value, low, high) in zip(cycles, found, strict=True):
            if cycle > sample.horizon:
                # Any trial that was cut off may have failed since, so the value counts them all.
                value = high = 1.0
            high = min(high, self.certain.most_failure(cycle))
            figures.append(Figure(min(value, high), min(low, high), high))
        return figures

    def envelope(self, cycles: Sequence[int]) -> tuple[list[float], list[float]]:
        figures = self.failure(cycles, statistics.FALSE_ALARM / 10 / len(cycles))
        return [figure.low for figure in figures], [figure.high for figure in figures]

    def quantile(self, share: float) -> Figure:
        value, low, high = statistics.quantile_of(self.sample, share)
        low = max(low, self.certain.quantile(share)[0])
        return Figure(value if math.isnan(value) else max(value, low), low, max(high, low))


@dataclass
class FromProof(LifetimeEstimate):
    """The certain bounds alone, with no sampling. Each value is its bounds' unfavourable end."""

    certain: CertainBounds
    method = "bounded"
    how = "every set of faults that the proof does not show to be masked counts as a failure"

    def __post_init__(self) -> None:
        self.mean = Figure(self.certain.floor, self.certain.floor, self.certain.ceiling)
        self.p_never = None if self.certain.most_hazard else 1.0
        self.is_bound = bool(self.certain.most_hazard)
        if self.certain.memories:
            self.p_never, self.is_bound = None, True
            cases = ((own.protection.scheme, own.assumes) for own in self.certain.memories)
            for scheme, assumes in dict.fromkeys(cases):
                self.how += f"; in a memory under {scheme}, {assumes}"

    @property
    def to_decide(self) -> str:
        if any(own.protection.scheme != "none" for own in self.certain.memories):
            return "no sample can decide it, since upsets pile up; harden or scrub more"
        return "a chain or sampling may decide it, so drop --method floor"

    @property
    def variance(self) -> Figure:
        return Figure(math.nan, 0, math.inf)

    def failure(self, cycles: Sequence[int]) -> list[Figure]:
        least, most = self.certain.least_failure, self.certain.most_failure
        return [Figure(most(k), least(k), most(k)) for k in cycles]

    def quantile(self, share: float) -> Figure:
        earliest, latest = self.certain.quantile(share)
        return Figure(earliest, earliest, latest)


@dataclass
class AroundBoxes(FromProof):
    """For a design with memories, black boxes or glitches: bounds that hold whatever those do.

    `logic` is an estimate for the logic alone. No requirement is held against it, since
    real boxes do not act at random, and real gates have delays.
    """

    estimate_logic: Callable[[], LifetimeEstimate]

    @cached_property
    def logic(self) -> LifetimeEstimate:
        return self.estimate_logic()

    @property
    def to_decide(self) -> str:
        return (
            "no sample can decide it, since that depends on more than the logic alone; "
            "raise the floor by hardening more"
        )


@dataclass
class FromEpisodes(LifetimeEstimate):
    """From episodes in which faults were forced.

    They speak for the whole mission only if they started in the design's `long_run`. Otherwise
    they give an estimate for one window of cycles, and the bounds are the certain ones. So do
    they if faults that would have `piled` up over several cycles were struck in one.
    """

    episodes: RareEstimate
    certain: CertainBounds
    long_run: LongRun | None
    cut_off: int
    piled: bool = False
    method = "sampled"

    def __post_init__(self) -> None:
        self.p_never = None if self.certain.most_hazard else 1.0
        self.how = (
            f"{self.episodes.episodes:,} fault episodes on the native engine, "
            f"each cut off at {self.cut_off:,} cycles"
        )
        low, high = self.certain.floor, self.certain.ceiling
        if self.long_run:
            self.how += f"; they start in the long run ({self.long_run.basis})"
            low = max(low, self.sampled_mean.low * (1 - self._start_up))
            if self._steady:
                high = min(high, self.sampled_mean.high * (1 + self._start_up))
            if not self.long_run.single_mode:
                # By Jensen's inequality, the modes' average rate gives only a low bound.
                self.how += ", averaged over modes that a run never leaves"
        elif window := self.episodes.window:
            self.how += f"; they start in cycles {window[0]:,} to {window[1]:,} after reset"
        if self.piled:
            self.how += "; faults that pile up over several cycles are struck in one"
        self.is_bound = bool(self.long_run and not self.long_run.single_mode)
        if self.episodes.unseen > _MOSTLY_UNSEEN * self.episodes.rate.value:
            self.is_bound = True
            self.how += "; no failure was seen from some faults that could still dominate"
        value = low if self.is_bound else self.sampled_mean.value
        self.mean = Figure(min(max(value, low), max(low, high)), low, max(low, high))

    @property
    def sampled_mean(self) -> Figure:
        """The mean if the design always behaved as where the episodes started.

        Its low end counts the faults that were still hidden as failures.
        """
        rate, busy = self.episodes.rate, self.episodes.busy
        return Figure(
            _ratio(1 + busy.value, rate.value),
            _ratio(1 + busy.low, self.episodes.worst),
            _ratio(1 + busy.high, rate.low),
        )

    @property
    def hidden_faults_matter(self) -> bool:
        return self.episodes.worst > 1.01 * self.episodes.rate.high

    @property
    def to_decide(self) -> str:
        if self.piled:
            return (
                "no sample can decide it, since faults pile up over several cycles; raise the "
                "floor by hardening more"
            )
        if self.long_run is None:
            return (
                "no sample can decide it, since the design's long run is not known; raise the "
                "floor by hardening more, or analyse it with shorter timers"
            )
        if self.episodes.hidden:
            return "following the hidden faults for more --cycles may decide it"
        if not self.long_run.single_mode:
            return "runs settle into different modes; choose one, as with --input-bit"
        return "a finer --precision may decide it"

    @property
    def _start_up(self) -> float:
        """The most failures that a run can gain or lose because it starts from reset."""
        return self.certain.most_hazard * self.long_run.lead if self.long_run else math.inf

    @property
    def _steady(self) -> bool:
        """Whether failures come at one steady rate. A hidden fault may change it either way."""
        return self.long_run is not None and self.long_run.single_mode and not self.episodes.hidden

    @property
    def variance(self) -> Figure:
        if self._steady:
            return Figure(*(part * part for part in self.mean))
        return Figure(self.mean.value * self.mean.value, 0, math.inf)

    def failure(self, cycles: Sequence[int]) -> list[Figure]:
        return [self._failure(k) for k in cycles]

    def _failure(self, cycles: int) -> Figure:
        low, high = self.certain.least_failure(cycles), self.certain.most_failure(cycles)
        if self.long_run:
            high = min(high, -math.expm1(-cycles * self.episodes.worst - self._start_up))
        if self.long_run and self.long_run.single_mode and self.episodes.worst:
            # Count only the runs whose first lasting fault is one that fails within the cut-off.
            lasting = self.episodes.worst if self.episodes.hidden else self.episodes.rate.low
            expected = (cycles - self.cut_off) * lasting / (1 + self.episodes.busy.high)
            failing = self.episodes.rate.low / lasting if lasting else 0.0
            low = max(low, failing * -math.expm1(-max(expected - self._start_up, 0)))
        low = min(low, high)
        return Figure(min(max(-math.expm1(-cycles / self.mean.value), low), high), low, high)

    def quantile(self, share: float) -> Figure:
        exposure = -math.log1p(-share)
        low, high = self.certain.quantile(share)
        if self.long_run:
            low = max(low, _ratio(exposure - self._start_up, self.episodes.worst))
        if self._steady:
            high = min(high, (exposure + self._start_up) * self.sampled_mean.high + self.cut_off)
        return Figure(min(max(exposure * self.mean.value, low), high), low, high)


def _ratio(cycles: float, rate: float) -> float:
    return cycles / rate if rate else math.inf
