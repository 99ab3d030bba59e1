"""The `predict` command."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

from ..analysis import export
from ..analysis.intermittent import parts_by_structure
from ..analysis.latency import harmful
from ..analysis.markov.lifetime import Figure
from ..analysis.papers import parhami
from ..analysis.papers.pmatrix import PMatrix
from ..analysis.ranking import Ranking, rank_sites
from ..config import options as groups
from ..config import units
from ..flow import models
from ..flow.estimate import forecast, sample_episodes, solve
from ..flow.goals import Goals, Requirement, fit_of, requirement_of
from ..flow.job import Job, start
from ..flow.lifetime_estimate import (
    CONFIDENCE,
    FromChain,
    FromEpisodes,
    FromProof,
    FromTrials,
    LifetimeEstimate,
)
from ..hdl.faults import Faults, TableFlip
from ..hdl.host.errors import BadInput, TooLarge
from ..results.base import (
    Check,
    DesignResult,
    Table,
    duration,
    listing,
    mean_text,
    number,
    optional,
    span,
    time_span,
)

_QUICK_CHAIN = 3000
_NEEDS_CHAIN = ("each_start", "first_order", "one_event", "prism")


@dataclass(frozen=True, kw_only=True)
class Point:
    """R(k) and 1 - R(k) at one time, with Parhami's two upper bounds on the latter."""

    cycles: int
    reliability: float
    failure: float
    method: str
    failure_bounds: tuple[float, float] | None = optional()
    principal_bound: float
    entropy_bound: float | None
    parts: dict[str, float] | None = optional()


@dataclass(frozen=True, kw_only=True)
class Prediction(DesignResult):
    mttf: float
    variance: float
    p_never: float | None
    method: str
    how: str
    mttf_bounds: tuple[float, float] | None = optional()
    variance_bounds: tuple[float, float] | None = optional()
    confidence: float | None = optional()
    hidden: float | None = optional()
    mttf_if_hidden_fail: float | None = optional()
    unsettled: list[str] | None = optional()
    mttf_at_worst: float | None = optional()
    mttf_is_bound: bool | None = optional()
    window: tuple[int, int] | None = optional()
    window_bounds: tuple[float, float] | None = optional()
    approximation: str | None = optional()
    upset_rate: float
    gate_error: float
    fail_on: str
    faults: str
    inputs: str
    clock_hz: float | None = optional()
    mttf_hours: float | None = optional()
    mttf_years: float | None = optional()
    fit: float | None = optional()
    fit_bounds: tuple[float, float] | None = optional()
    mission: Point | None = optional()
    reliability: list[Point]
    quantiles: dict[str, float] | None = optional()
    quantile_bounds: dict[str, tuple[float, float]] | None = optional()
    starts: dict[str, dict[str, float]] | None = optional()
    shares: dict[str, float] | None = optional()
    shares_method: str | None = optional()
    lut_bits: dict[str, Any] | None = optional()
    formulas: dict[str, str] | None = optional()
    prism: Path | None = optional()
    meets: bool | None = optional()
    requirement: Requirement | None = optional()
    _checks: list[Check] = field(default_factory=list, repr=False)

    def checks(self) -> list[Check]:
        return self._checks

    @property
    def headline(self) -> str:
        """The mean, with all that must be said beside it."""
        clock, bounds = self.clock_hz, self.mttf_bounds
        if self.p_never == 1:
            return "infinite: these faults cannot make this design fail"
        if math.isinf(self.mttf) and self.p_never:
            return f"infinite: with probability {number(self.p_never)} it never fails"
        if bounds is None:
            return duration(self.mttf, clock)
        if self.mttf_is_bound or not math.isfinite(self.mttf):
            return time_span(bounds, clock)
        if self.window and self.window_bounds:
            sampled = mean_text(self.mttf, self.window_bounds, clock)
            return (
                f"{time_span(bounds, clock)} for certain, and {sampled} if it always behaves as "
                f"in cycles {self.window[0]:,} to {self.window[1]:,}"
            )
        return mean_text(self.mttf, bounds, clock)

    def caveat_rows(self) -> list[tuple[str, str]]:
        """What sampling could not see."""
        rows = []
        if self.mttf_at_worst is not None and self.method == "sampled":
            floor = duration(self.mttf_at_worst, self.clock_hz)
            rows.append(("At worst", f"{floor}, if all that is not proved to be masked fails"))
        if self.mttf_if_hidden_fail is not None:
            rows.append(("Still hidden", f"{self.hidden:.1%} of faults, at the cut-off"))
        if self.unsettled:
            rows.append(("Not settled", f"{listing(self.unsettled, 4)} seldom or never changed"))
        return rows

    def requirement_rows(self) -> list[tuple[str, str]]:
        rows = []
        if self.mission:
            chance = _within(self.mission.failure, self.mission.failure_bounds)
            length = duration(self.mission.cycles, self.clock_hz)
            rows.append(("Mission", f"{length}, fails with probability {chance}"))
        for check in self._checks:
            label = "Met" if check.passed else "UNDECIDED" if check.undecided else "NOT MET"
            rows.append((label, check.detail))
        return rows

    def rows(self) -> list[tuple[str, str]]:
        rows = [
            ("Faults", self.faults),
            ("Inputs", self.inputs),
            ("Mean time to failure", self.headline),
        ]
        if self.confidence:
            rows.append(("Confidence", f"{self.confidence:.1%}, for each interval"))
        rows += self.caveat_rows()
        if math.isfinite(self.variance) and not self.mttf_is_bound and not self.window:
            bounds = self.variance_bounds and [math.sqrt(end) for end in self.variance_bounds]
            deviation = mean_text(math.sqrt(self.variance), bounds, self.clock_hz)
            rows.append(("Standard deviation", deviation))
        if self.fit is not None:
            rows.append(("Failure rate, FIT", _within(self.fit, self.fit_bounds)))
        rows.append(("Method", f"{self.method}: {self.how}"))
        if self.lut_bits:
            rows.append(
                (
                    "LUT bits",
                    f"{len(self.lut_bits['harmful'])} harmful, {self.lut_bits['harmless']} "
                    "harmless; routing bits are not modelled",
                )
            )
        for share, k in (self.quantiles or {}).items():
            within = f", within {span(self.quantile_bounds[share])}" if self.quantile_bounds else ""
            label = f"{float(share):.4%} fail by".replace(".0000", "")
            rows.append((label, duration(k, self.clock_hz) + within))
        rows += [(name, text) for name, text in (self.formulas or {}).items()]
        rows += [("PRISM", str(self.prism))] * bool(self.prism)
        return rows + self.requirement_rows()

    def tables(self) -> list[Table]:
        tables = [Table(self.title, (), self.rows())]
        header = ("k", "R(k)", "1 - R(k)", "Parhami's bound", "Entropy bound")
        points = [
            (
                number(p.cycles),
                _reliability_text(p),
                span(p.failure_bounds) if p.failure_bounds else number(p.failure),
                number(p.principal_bound),
                "undefined" if p.entropy_bound is None else number(p.entropy_bound),
            )
            for p in self.reliability
        ]
        tables += [Table("Reliability", header, points)] * bool(points)
        for point in self.reliability:
            parts = [
                (name or "none", number(chance, 10))
                for name, chance in list((point.parts or {}).items())[:12]
            ]
            tables += [
                Table(f"R({point.cycles}) by the faults present", ("Present", "Chance"), parts)
            ] * bool(parts)
        if self.starts:
            rows = [
                (name, number(s["mttf"], 10), number(s["variance"], 10))
                for name, s in list(self.starts.items())[:32]
            ]
            tables.append(Table("From each state", ("State", "Mean", "Variance"), rows))
        if self.shares:
            shares = [(name, f"{share:.2%}") for name, share in list(self.shares.items())[:12]]
            tables.append(Table(f"Weakest sites, {self.shares_method}", ("Site", "Share"), shares))
        return tables


def _within(value: float, bounds: tuple[float, float] | None) -> str:
    if bounds is None or bounds[0] == bounds[1]:
        return number(value)
    return f"{number(value)} ({span(bounds)})" if bounds[0] < value < bounds[1] else span(bounds)


def _reliability_text(point: Point) -> str:
    if point.failure_bounds is None:
        return number(point.reliability, 10)
    return span([1 - end for end in reversed(point.failure_bounds)])


def predict(design: Any, **options: Unpack[groups.Predict]) -> Prediction:
    """The time to first error: its mean, variance and R(k), and whatever else is asked for."""
    with start("predict", design, options) as job:
        Goals.of(job)
        if any(job.options.get(name) for name in _NEEDS_CHAIN):
            return _from_chain(job)
        return describe(job, job.faults, forecast(job, job.faults))


def _from_chain(job: Job) -> Prediction:
    options, faults = job.options, job.faults
    if options.get("one_event") and not faults.intermittent:
        raise BadInput("--one-event is for faults that come and go; add --intermittent")
    if faults.intermittent and (options.get("first_order") or options.get("each_start")):
        raise BadInput(
            "--first-order and --each-start are for upsets and gate errors; drop --intermittent"
        )
    words = _start_words(job) if options.get("each_start") else []
    analysis = solve(job, faults, words, approximate=True)
    result = describe(job, faults, FromChain(analysis))
    if words:
        pairs = zip(words, analysis.lifetimes[1:], strict=True)
        starts = {
            job.state_name(w): {"mttf": life.mean.value, "variance": life.variance.value}
            for w, life in pairs
        }
        result = replace(result, starts=starts)
    if options.get("prism"):
        path = job.folder / f"{job.stem}.prism"
        job.write({path: export.prism(analysis)})
        result = replace(result, prism=path)
    if options.get("first_order") or options.get("one_event"):
        result = _as_approximation(job, result)
    return result


def _start_words(job: Job) -> list[int]:
    if job.state_codes:
        return [job.state_word(name) for name in job.state_codes]
    from ..analysis.mttf import refusing
    from ..analysis.product.golden import GoldenMachine

    with refusing(job.netlist):
        return sorted(
            {word for _, word in GoldenMachine(job.problem().whole, job.inputs).states.items}
        )


def _as_approximation(job: Job, result: Prediction) -> Prediction:
    """A paper's simplified form is never called exact. Its bounds hold the true figure too."""
    truth = FromChain(solve(job, job.faults))

    def hull(value: float, true: Figure) -> tuple[float, float]:
        return min(value, true.low), max(value, true.high)

    def point(old: Point) -> Point:
        return replace(
            old, method="bounded", failure_bounds=hull(old.failure, truth.failure([old.cycles])[0])
        )

    checks = Goals.of(job).check(truth)
    return replace(
        result,
        method="bounded",
        approximation="first-order" if job.options.get("first_order") else "one-event",
        how=f"{result.how}, in the paper's simplified form; the bounds take in the full model",
        p_never=truth.p_never,
        fit=result.fit if math.isfinite(result.mttf) or truth.p_never == 1 else None,
        quantile_bounds={
            share: hull(k, truth.quantile(float(share)))
            for share, k in (result.quantiles or {}).items()
        }
        or None,
        mttf_bounds=hull(result.mttf, truth.mean),
        fit_bounds=None,
        variance_bounds=hull(result.variance, truth.variance),
        reliability=[point(old) for old in result.reliability],
        mission=result.mission and point(result.mission),
        meets=all(check.passed for check in checks) if checks else None,
        requirement=requirement_of(checks),
        _checks=checks,
    )


def describe(job: Job, faults: Faults, found: LifetimeEstimate) -> Prediction:
    options, clock, goals = job.options, job.clock, Goals.of(job)
    mean, checks = found.mean.value, goals.check(found)
    times = [units.cycles(text, clock, "--at") for text in options.get("at", ())]
    if not times and math.isfinite(mean):
        times = [10**power for power in range(int(math.log10(mean)), -1, -2)][2::-1]
    points = _points(job, faults, found, [*times, *[goals.mission] * (goals.mission is not None)])  # type: ignore[list-item]
    as_built = job.built is not job.hardened
    extra: dict[str, Any] = {}
    if found.method != "exact":
        extra |= {"mttf_bounds": found.mean[1:], "variance_bounds": found.variance[1:]}
    if found.method == "sampled":
        extra["confidence"] = CONFIDENCE
    if isinstance(found, FromTrials | FromEpisodes | FromProof):
        extra["mttf_at_worst"] = found.certain.floor
    if found.is_bound:
        extra["mttf_is_bound"] = True
    if isinstance(found, FromEpisodes):
        extra |= _episode_fields(job, found)
    if found.p_never and found.p_never < 1 and (goals.mttf or goals.fit):
        job.warnings.append(
            "only some runs ever fail, so the requirement is held against the mean time of those "
            "runs divided by their share; --mission with --require-reliability says more"
        )
    if clock and found.method != "exact":
        extra["fit_bounds"] = (fit_of(found.most_mean, clock), fit_of(found.least_mean, clock))
    if clock:
        extra |= {
            "clock_hz": clock,
            "mttf_hours": mean / clock / units.HOUR,
            "mttf_years": mean / clock / units.YEAR,
            "fit": clock / mean / units.FIT if math.isfinite(mean) or found.p_never == 1 else None,
        }
    if shares := options.get("quantile"):
        if not all(0 < share < 1 for share in shares):
            raise BadInput("a quantile is a share of all runs; give one between 0 and 1")
        figures = {str(share): found.quantile(share) for share in shares}
        extra["quantiles"] = {share: figure.value for share, figure in figures.items()}
        if found.method != "exact":
            extra["quantile_bounds"] = {share: figure[1:] for share, figure in figures.items()}
    if options.get("rank"):
        extra["shares"], extra["shares_method"] = weakest(job, faults, found)
    if options.get("formula"):
        from ..analysis.papers.formulas import formulas

        transform, formula = formulas(job.problem(faults), options.get("first_order", False))
        extra["formulas"] = {"R(z)": str(transform), "mean": str(formula)}
    if flips := [item.fault for item in faults.intermittent if isinstance(item.fault, TableFlip)]:
        bad = harmful(job.problem(Faults()), flips)
        extra["lut_bits"] = {"harmful": list(map(str, bad)), "harmless": len(flips) - len(bad)}
    picked = "" if models.gives_faults(options) else " (picked, since no rate was given)"
    return Prediction(
        **job.identity(),
        **extra,
        mttf=mean,
        variance=found.variance.value,
        p_never=found.p_never,
        method=found.method,
        how=found.how + ", for the netlist as built" * as_built,
        upset_rate=faults.upset_rate,
        gate_error=faults.gate_error,
        fail_on=job.fail_on,
        faults=models.describe_faults(faults) + picked,
        inputs=models.describe_inputs(job.inputs),
        reliability=points[: len(times)],
        mission=points[-1] if goals.mission is not None else None,
        meets=all(check.passed for check in checks) if checks else None,
        requirement=requirement_of(checks),
        _checks=checks,
    )


def _episode_fields(job: Job, found: FromEpisodes) -> dict[str, Any]:
    estimate = found.estimate
    fields: dict[str, Any] = {"hidden": estimate.hidden, "window": estimate.window}
    if estimate.window:
        fields["window_bounds"] = found.sampled_mean[1:]
    if estimate.unsettled:
        fields["unsettled"] = list(estimate.unsettled)
    if found.hidden_faults_matter:
        fields["mttf_if_hidden_fail"] = max(found.sampled_mean.low, found.certain.floor)
        job.warnings.append(
            "some faults were still hidden at the cut-off; the estimate counts only those that "
            "showed, and its low bound counts them all"
        )
    return fields


def _points(job: Job, faults: Faults, found: LifetimeEstimate, times: list[int]) -> list[Point]:
    points = []
    for k, alive, failed in zip(times, found.reliability(times), found.failure(times), strict=True):
        exact = found.method == "exact" and failed.low == failed.high
        bounds = parhami.bounds(job.problem(faults), k)
        parts = None
        if isinstance(found, FromChain) and job.options.get("intermittent") and "at" in job.options:
            split = parts_by_structure(found.analysis, faults.intermittent, k)
            parts = {" ".join(present): chance for present, chance in split.items()}
        points.append(
            Point(
                cycles=k,
                reliability=alive.value,
                failure=failed.value,
                method="exact" if exact else "sampled" if found.method == "sampled" else "bounded",
                failure_bounds=None if exact else (failed.low, failed.high),
                principal_bound=bounds.principal,
                entropy_bound=bounds.entropy,
                parts=parts,
            )
        )
    return points


def weakest(job: Job, faults: Faults, found: LifetimeEstimate) -> Ranking:
    """Each site's share of the failure rate: from the chain if that is quick, else sampled."""
    if isinstance(found, FromChain) and (
        len(found.analysis.pairs.chain) <= _QUICK_CHAIN or faults.diodes or faults.intermittent
    ):
        try:
            return rank_sites(job.problem(faults))
        except TooLarge:
            if faults.diodes:
                raise
    if not isinstance(found, FromEpisodes):
        found = sample_episodes(job, faults.scaled(min(1e-9 / (faults.peak_rate or 1), 1)))
    return Ranking(found.estimate.shares, "sampled from rare fault episodes")


def p_matrix(design: Any, **options: Unpack[groups.Predict]) -> PMatrix:
    """A small design's exact P-matrix, from its inputs and state to the state loaded and its
    outputs.
    """
    with start("predict", design, options) as job:
        if job.faults.intermittent:
            raise BadInput(
                "a P-matrix has no memory of which faults are present; drop intermittent"
            )
        return PMatrix.of_netlist(job.netlist, job.faults)
