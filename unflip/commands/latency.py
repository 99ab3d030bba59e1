"""The `latency` command."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from ..analysis import export
from ..analysis import latency as model
from ..analysis.markov.lifetime import Lifetime
from ..config import options as groups
from ..flow import models
from ..flow.estimate import sample
from ..flow.job import Job, start
from ..flow.lifetime_estimate import CONFIDENCE, FromTrials
from ..hdl.faults import Faults
from ..hdl.formats import kiss2
from ..hdl.host.errors import BadInput, TooLarge
from ..results.base import DesignResult, Table, listing, number, optional, span


@dataclass(frozen=True, kw_only=True)
class Distribution:
    """`pmf[0]` is the chance of 1 cycle.

    `mean_if_ever` is the mean of the runs in which it happens.
    """

    pmf: list[float]
    mean: float
    mean_if_ever: float
    p_never: float

    @classmethod
    def of(cls, life: Lifetime, terms: int) -> "Distribution":
        return cls(
            pmf=life.pmf(terms),
            mean=life.mean.value,
            mean_if_ever=life.mean_if_ever,
            p_never=life.p_never.value,
        )


@dataclass(frozen=True, kw_only=True)
class Latency(DesignResult):
    """The time until one fault shows, and for a transient what else may become of it."""

    fault: str
    start: str
    method: str
    pmf: list[float]
    mean: float
    variance: float
    mean_if_ever: float
    p_never: float | None
    mean_bounds: tuple[float, float] | None = optional()
    confidence: float | None = optional()
    hidden: float | None = optional()
    p_direct: float | None = optional()
    p_corrupts: float | None = optional()
    error_latency: Distribution | None = optional()
    p_heals: float | None = optional()
    p_shows: float | None = optional()
    p_hidden: float | None = optional()
    time_to_heal: Distribution | None = optional()
    faulty_table: Path | None = optional()
    product_matrix: Path | None = optional()
    prism: Path | None = optional()

    def tables(self) -> list[Table]:
        rows = [
            ("Fault", f"{self.fault}, from {self.start}"),
            ("Mean latency", f"{number(self.mean, 10)} ({self.method})"),
        ]
        rows += [("Bounds", span(self.mean_bounds))] * bool(self.mean_bounds)
        rows += [("Still hidden at the cut-off", number(self.hidden))] * bool(self.hidden)
        if self.p_never:
            rows.append(("Never shows", f"with probability {number(self.p_never)}"))
            rows += [("Mean if it shows", number(self.mean_if_ever))] * (self.p_never < 1)
        rows.append(
            ("P(L = 1, 2, ...)", ", ".join(number(chance) for chance in self.pmf[:8]) + ", ...")
        )
        if self.error_latency:
            rows.append(
                (
                    "Error latency",
                    f"with probability {number(self.p_corrupts)} it corrupts the state first, "
                    f"and shows {number(self.error_latency.mean)} cycles later",
                )
            )
        if self.p_heals is not None:
            rows.append(
                (
                    "Outcome",
                    f"heals {number(self.p_heals)}, shows {number(self.p_shows)}, "
                    f"stays hidden {number(self.p_hidden)}",
                )
            )
        rows += (
            [("Mean time to heal", number(self.time_to_heal.mean_if_ever))]
            if self.time_to_heal
            else []
        )
        rows += [
            ("Written", str(path))
            for path in (self.faulty_table, self.product_matrix, self.prism)
            if path
        ]
        return [Table(self.title, (), rows)]


@dataclass(frozen=True, kw_only=True)
class FaultRanking(DesignResult):
    """`test_length` cycles of random input show each fault that can be shown with that
    `confidence`.
    """

    method: str
    faults: list[dict[str, Any]]
    never_show: list[str]
    may_not_show: list[str]
    confidence: float
    test_length: float

    def tables(self) -> list[Table]:
        rows = [
            ("Faults", f"{len(self.faults)} single stuck-at faults ({self.method})"),
            ("Never show", listing(self.never_show)),
            ("May never show", listing(self.may_not_show)),
            (
                "Random test length",
                f"{number(self.test_length)} cycles show each of the rest with probability "
                f"{self.confidence}",
            ),
        ]
        slowest = [
            (f["fault"], number(f["mean"]), number(f["test_length"]))
            for f in self.faults
            if not f["p_never"]
        ]
        return [
            Table(self.title, (), rows),
            Table("Slowest to show", ("Fault", "Mean latency", "Test length"), slowest[:10]),
        ]


def latency(design: Any, **options: Unpack[groups.Latency]) -> Latency | FaultRanking:
    """The time until a stuck-at fault or a transient shows.

    With no fault, rank all stuck-at faults.
    """
    with start("latency", design, options) as job:
        terms, origin = job.options.get("terms", 32), _origin(job)
        if not 1 <= terms <= 1_000_000:
            raise BadInput(f"cannot give {terms} terms; give 1 to 1000000")
        faults = job.faults if models.gives_faults(job.options) else Faults()
        flips, lasts = job.options.get("flip", []), job.options.get("transient")
        if not faults.stuck and (
            lasts is not None or job.options.get("tables") or job.options.get("prism")
        ):
            raise BadInput("--transient, --tables and --prism need a fault; add --fault NET/V")
        if not faults.stuck and not flips:
            return _ranking(job, origin)
        named = {
            "fault": " ".join([*map(str, faults.stuck), *(f"flip of {name}" for name in flips)]),
            "start": job.options.get("start", "reset"),
        }
        if lasts is not None or flips:
            if faults.stuck and not lasts:
                raise BadInput("say how long the stuck-at fault lasts, with --transient 1 or more")
            fate = model.transient(job.problem(faults), lasts or 0, flips, origin)
            healing = Distribution.of(fate.time_to_heal, terms) if fate.time_to_heal else None
            own: dict[str, Any] = {
                "p_heals": fate.heals,
                "p_shows": fate.shows,
                "p_hidden": fate.hidden,
                "time_to_heal": healing,
            }
            return Latency(**job.identity(), **named, **_exact(fate.time_to_show, terms), **own)
        try:
            return Latency(**named, **_permanent(job, faults, origin, terms), **job.identity())
        except TooLarge:
            if origin != "reset" or job.options.get("tables") or job.options.get("prism"):
                raise
        return Latency(**named, **_sampled(job, faults, terms), **job.identity())


def _origin(job: Job) -> model.Origin:
    text = job.options.get("start", "reset")
    if text in ("reset", "steady"):
        return "steady" if text == "steady" else "reset"
    good, _, faulty = (text, "", text) if text in job.state_codes else text.partition(",")
    return job.state_word(good), job.state_word(faulty or good)


def _exact(life: Lifetime, terms: int) -> dict[str, Any]:
    return {
        "method": "exact",
        "variance": life.variance.value,
        **vars(Distribution.of(life, terms)),
    }


def _permanent(job: Job, faults: Faults, origin: model.Origin, terms: int) -> dict[str, Any]:
    analysis = model.fault_latency(job.problem(faults), origin)
    direct, corrupts, after = model.error_latency(analysis)
    found = _exact(analysis.lifetime, terms) | {"p_direct": direct, "p_corrupts": corrupts}
    found["error_latency"] = after and Distribution.of(after, terms)
    texts = {}
    if job.options.get("tables"):
        texts["faulty_table", "faulty.kiss2"] = kiss2.write(
            export.faulty_table(analysis, faults.stuck, job.state_name)
        )
        texts["product_matrix", "product.csv"] = export.product_matrix(analysis, job.state_name)
    if job.options.get("prism"):
        texts["prism", f"{job.stem}.prism"] = export.prism(analysis)
    job.write({job.folder / name: text for (_, name), text in texts.items()})
    return found | {key: job.folder / name for key, name in texts}


def _sampled(job: Job, faults: Faults, terms: int) -> dict[str, Any]:
    found = sample(job, faults)
    assert isinstance(found, FromTrials)
    trials = found.sample
    shown = trials.trials - trials.cut_off
    return {
        "method": "sampled",
        "pmf": np.diff(trials.failed_by(range(terms + 1))).tolist(),
        "mean": found.mean.value,
        "variance": found.variance.value,
        "mean_if_ever": float(trials.results @ trials.counts) / shown if shown else math.nan,
        "p_never": None,
        "mean_bounds": found.mean[1:],
        "confidence": CONFIDENCE,
        "hidden": trials.cut_off / trials.trials,
    }


def _ranking(job: Job, origin: model.Origin) -> FaultRanking:
    confidence = job.options.get("confidence", 0.99)
    if not 0 < confidence < 1:
        raise BadInput(f"--confidence is {confidence}; give a chance between 0 and 1")
    ranked = model.rank_faults(job.problem(Faults()), origin, confidence)
    return FaultRanking(
        **job.identity(),
        method="exact",
        faults=[row._asdict() | {"fault": str(row.fault)} for row in ranked],
        never_show=[str(row.fault) for row in ranked if row.p_never == 1],
        may_not_show=[
            str(row.fault) for row in ranked if row.p_never < 1 and math.isinf(row.test_length)
        ],
        confidence=confidence,
        test_length=max(
            (row.test_length for row in ranked if math.isfinite(row.test_length)), default=math.inf
        ),
    )
