"""A time to failure by the best method that fits: a Markov chain, or else the native engine."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.intermittent import Structures, analyse_intermittent
from ..analysis.lifetime import Figure, Lifetime
from ..analysis.reliability import Analysis, analyse, refusing
from ..cocotb_tests import statistics
from ..cocotb_tests.campaign import MAX_HORIZON, Campaign, Sample
from ..cocotb_tests.native import rare, trials
from ..hdl.errors import BadInput, TooLarge
from ..hdl.faults import Faults, TableFlip
from ..hdl.progress import task
from .job import Job

PRECISION = 0.02
CONFIDENCE = 1 - statistics.FALSE_ALARM

_LOOSE = 2 * PRECISION
_PILOT_WORK = 2e8
_DIRECT_WORK = 2e13


class Forecast(ABC):
    """`method` is `exact`, `bounded` or `sampled`, and says what the figures' bounds are."""

    method: str
    how: str
    mean: Figure
    p_never: float | None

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

    def worst_failure(self, cycles: int) -> float:
        return self.failure([cycles])[0].high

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


class Exactly(Forecast):
    """From a chain."""

    def __init__(self, lifetime: Lifetime, how: str) -> None:
        self.lifetime, self.how = lifetime, how
        self.method, self.mean = lifetime.method, lifetime.mean
        value, low, high = lifetime.p_never
        self.p_never = value if high - low <= 1e-6 and (value < 1 or low == 1) else None

    @property
    def least_mean(self) -> float:
        return self.lifetime.least_mean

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


class Solved(Exactly):
    """From the chain of a good and a faulty design."""

    def __init__(self, analysis: Analysis) -> None:
        states = len(analysis.pairs.chain)
        super().__init__(
            analysis.lifetime, f"a Markov chain of {states:,} states, over {analysis.how}"
        )
        self.analysis = analysis


@dataclass
class Tried(Forecast):
    """From trials that were run to their first failure."""

    sample: Sample
    method = "sampled"
    p_never = None

    def __post_init__(self) -> None:
        self.mean = Figure(*statistics.mean_time(self.sample))
        self.how = f"{self.sample.trials:,} trials on the native engine"
        if self.sample.cut_off:
            self.mean = self.mean._replace(value=math.nan)
            self.how += (
                f", of which {self.sample.cut_off:,} had not failed after "
                f"{self.sample.horizon:,} cycles"
            )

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
        return [
            f._replace(high=1.0) if k > sample.horizon else f
            for k, f in zip(cycles, found, strict=True)
        ]

    def envelope(self, cycles: Sequence[int]) -> tuple[list[float], list[float]]:
        figures = self.failure(cycles, statistics.FALSE_ALARM / 10 / len(cycles))
        return [figure.low for figure in figures], [figure.high for figure in figures]

    def quantile(self, share: float) -> Figure:
        times = self.sample.results[self.sample.results > 0]
        reached = self.sample.failed_by(times)
        edges = statistics.proportion(round(share * self.sample.trials), self.sample.trials)
        places = np.searchsorted(reached, [share, edges.low, edges.high])
        return Figure(
            *(float(times[place]) if place < len(times) else math.inf for place in places)
        )


@dataclass
class Conditioned(Forecast):
    """From episodes in which faults were forced. Failures then come at a steady rate."""

    estimate: rare.RareEstimate
    cut_off: int
    method = "sampled"
    p_never = None

    def __post_init__(self) -> None:
        value, low, high = (1 / rate if rate else math.inf for rate in self.estimate.rate)
        self.mean = Figure(value, high, low)
        self.how = (
            f"{self.estimate.episodes:,} fault episodes on the native engine, "
            f"each cut off at {self.cut_off:,} cycles"
        )

    @property
    def variance(self) -> Figure:
        return Figure(*(part**2 for part in self.mean))

    @property
    def mean_if_hidden_fail(self) -> float:
        worst = min(self.estimate.rate.high + self.estimate.unresolved, self.estimate.ceiling)
        return 1 / worst if worst else math.inf

    @property
    def least_mean(self) -> float:
        return 1 / self.estimate.ceiling if self.estimate.unsettled else self.mean_if_hidden_fail

    def worst_failure(self, cycles: int) -> float:
        return max(-math.expm1(-cycles / self.least_mean), self.failure([cycles])[0].high)

    def failure(self, cycles: Sequence[int]) -> list[Figure]:
        """The rate is not yet steady while the design settles and faults take time to show."""
        (value, low, high), ceiling = self.estimate.rate, self.estimate.ceiling
        early = self.estimate.settles
        exposures = (
            (value * k, low * max(k - early - self.cut_off, 0), high * k + ceiling * min(k, early))
            for k in cycles
        )
        return [Figure(*(-math.expm1(-part) for part in parts)) for parts in exposures]

    def quantile(self, share: float) -> Figure:
        value, low, high = (-math.log1p(-share) * part for part in self.mean)
        early = self.estimate.settles
        head_start = early * self.estimate.ceiling * self.mean.low if early else 0
        return Figure(value, max(low - head_start, 0), high + early + self.cut_off)


def solve(
    job: Job, faults: Faults, words: Sequence[int] = (), approximate: bool = False
) -> Analysis:
    """The chain for these faults.

    If `approximate`, in the papers' simplified forms that were asked for.
    """
    question = job.question(faults)
    with task("Solving the Markov chain"):
        if faults.intermittent:
            one_event = approximate and job.options.get("one_event", False)
            structures = Structures(one_event, job.options.get("max_present"), _hazard(job, faults))
            analysis = analyse_intermittent(question, structures)
        else:
            first_order = approximate and job.options.get("first_order", False)
            analysis = analyse(question, words, first_order)
        # Its bounds take a chain of their own, which may be the one that is too large.
        with refusing(job.netlist):
            _ = analysis.lifetime.variance
        return analysis


def _hazard(job: Job, faults: Faults) -> float:
    """Whatever else is wrong, a change in the addressed bit of an output's LUT inverts it."""
    rates = {
        f.fault.net: min(f.appear, f.vanish, 1 - f.appear, 1 - f.vanish)
        for f in faults.intermittent
        if isinstance(f.fault, TableFlip)
    }
    if faults.stuck or not all(isinstance(item.fault, TableFlip) for item in faults.intermittent):
        return 0.0
    names = {job.netlist.names[net] for net in job.netlist.outputs}
    return -math.expm1(math.fsum(math.log1p(-rates.get(name, 0.0)) for name in names))


def forecast(job: Job, faults: Faults) -> Forecast:
    method = job.options.get("method", "auto")
    if method == "sampled":
        return sample(job, faults)
    can_sample = method == "auto" and not faults.diodes
    try:
        solved = Solved(solve(job, faults))
    except TooLarge:
        if can_sample and (not faults.intermittent or faults.peak_rate > 1e-7):
            return sample(job, faults)
        raise
    loose = solved.mean.spread > _LOOSE and not faults.intermittent and not faults.stuck
    return sample(job, faults) if can_sample and loose else solved


def campaign_of(job: Job, faults: Faults, count: int, horizon: int) -> Campaign:
    return Campaign(job.netlist, faults, count, horizon, job.inputs, job.fail_on, job.seed)


def precision_of(job: Job) -> float:
    precision = float(job.options.get("precision", PRECISION))
    if not 1e-5 <= precision < 1:
        raise BadInput(f"--precision is {precision}; give a share of the mean, as in 0.02")
    return precision


def sample(job: Job, faults: Faults) -> Forecast:
    """Run whole trials if a pilot shows that they end soon enough, and otherwise episodes."""
    size, precision = len(job.netlist.gates) + 200, precision_of(job)
    # A seed of its own keeps this forecast independent of a measurement that it is compared with.
    pilot = replace(
        campaign_of(job, faults, 512, int(max(_PILOT_WORK / size, 1000))), seed=job.seed + 2**40
    )
    chance = rare.fault_chance(pilot)
    episodic = chance <= rare.MAX_OVERLAP and not faults.stuck and not faults.intermittent
    if episodic and chance * pilot.horizon < 1:
        return condition(job, faults)
    first = trials.measure(pilot, replace(job.workers(), jobs=1, cluster=None), pilot.horizon)
    if episodic and first.cut_off > 0.02 * first.trials:
        return condition(job, faults)
    typical = first.cycles / first.trials
    horizon = job.options.get(
        "cycles", pilot.horizon if first.cut_off == first.trials else 20 * pilot.horizon
    )
    affordable = (
        _DIRECT_WORK
        * (PRECISION / precision) ** 2
        / size
        / (typical + horizon * first.cut_off / first.trials)
    )
    count = max(int(min(affordable, 100 / precision**2)), 4096)
    return Tried(
        trials.measure(
            replace(pilot, trials=count, horizon=horizon), job.workers(), typical, precision
        )
    )


def condition(job: Job, faults: Faults, store: bool = False) -> Conditioned:
    cut_off = job.options.get("cycles", int(min(max(1e8 / (len(job.netlist.gates) + 1), 1e4), 1e5)))
    masking = rare.Masking()
    claim = job.built.claim
    if claim.budget and not claim.detects and job.proof.proved:
        exposed = set(job.proof.unprotected)
        exposed |= _unobserved(job) if job.fail_on == "state" else set()
        masking = rare.Masking(claim.budget, exposed)
    campaign = campaign_of(job, faults, 2, cut_off)
    estimate = rare.estimate_rate(campaign, masking, job.workers(store), precision_of(job))
    if estimate.unsettled:
        job.warnings.append(
            "some flip-flops seldom or never changed in the fault-free runs, so the sampled "
            "figure covers only the behaviour that was seen; see mttf_at_worst"
        )
    return Conditioned(estimate, cut_off)


def _unobserved(job: Job) -> set[str]:
    """The proof lists only what can reach an output, but the state rule counts the rest too."""
    seen = job.netlist.influence(job.netlist.outputs)
    return {name for net, name in enumerate(job.netlist.names) if net not in seen}
