"""The results of `latency`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, TypedDict

from .base import DesignResult, Table, labelled, optional
from .formatting import listing, number, span
from .quantities import Fraction, Probability, Time, TimeBounds, Unit, Variance


@dataclass(frozen=True, kw_only=True)
class Distribution:
    """The distribution of the time until something happens."""

    pmf: list[Probability]
    """The probability of each time. Entry 0 is for 1 cycle."""
    mean: Time
    """The mean; `inf` if it may never happen."""
    mean_if_ever: Time
    """The mean over the runs in which it does happen; `nan` if there are none."""
    p_never: Probability
    """The probability that it never happens."""


@dataclass(frozen=True, kw_only=True)
class Latency(DesignResult):
    """The latency of one fault: the time until it first causes a failure."""

    fault: str
    """The stuck-at faults and the flipped flip-flops, in words."""
    start: str
    """Where the fault finds the design, as given to `--start`."""
    method: str
    """`exact` or `sampled`; or `bounded`, if the fault can still be latent at a workload's end."""
    pmf: list[Probability]
    """The probability of each latency. Entry 0 is for a failure in the fault's first cycle. There
    are `--terms` entries, so they may sum to less than 1."""
    mean: Time
    """The mean latency, which is 1 for a failure in the fault's first cycle. `inf` if the fault may
    never cause a failure, and `nan` if some runs had not failed at the cut-off."""
    variance: Variance
    """The latency's variance. It is not finite if `mean` is not."""
    mean_if_ever: Time
    """The mean latency over the runs that fail, or that failed before the cut-off; `nan` if there
    are none."""
    p_never: Probability | None
    """The probability that the fault never causes a failure; None unless `method` is `exact`."""
    mean_bounds: TimeBounds | None = optional()
    """The confidence interval of a sampled mean, or bounds under a workload. The upper end is `inf`
    if some runs had not failed at the cut-off."""
    confidence: Probability | None = optional()
    """The confidence level of a sampled `mean_bounds`."""
    hidden: Fraction | None = optional()
    """The fraction of runs in which the fault was still latent at the cut-off."""

    # For a permanent fault, solved exactly
    p_direct: Probability | None = optional()
    """The probability that it causes a failure without first corrupting the state."""
    p_corrupts: Probability | None = optional()
    """The probability that it first corrupts the state, beyond what the scheme corrects."""
    error_latency: Distribution | None = optional()
    """The time from that corruption to the failure, in the runs in which the corruption comes
    first."""

    # For a transient fault
    p_heals: Probability | None = optional()
    """The probability that the state becomes right again, with no failure."""
    p_shows: Probability | None = optional()
    """The probability that it causes a failure."""
    p_hidden: Probability | None = optional()
    """The probability that it does neither: the state stays wrong for ever, or to the workload's
    end."""
    time_to_heal: Distribution | None = optional()
    """The time from the fault's first cycle until the state is right again."""

    # Files and the workload
    faulty_table: Path | None = optional()
    """With `--tables`: the faulty machine's flow table, as KISS2."""
    product_matrix: Path | None = optional()
    """With `--tables`: the transition matrix of the fault-free and faulty machines together, as
    CSV."""
    prism: Path | None = optional()
    """With `--prism`: the Markov chain as a PRISM model."""
    workload: str | None = optional()
    """The workload, in words. Its end is the cut-off."""

    def tables(self) -> list[Table]:
        rows = labelled(
            ("Fault", f"{self.fault}, from {self.start}"),
            ("Workload", self.workload),
            ("Mean latency", f"{number(self.mean, 10)} ({self.method})"),
            ("Bounds", self.mean_bounds and span(self.mean_bounds)),
            ("Still hidden at the cut-off", number(self.hidden) if self.hidden else None),
        )
        if self.p_never:
            rows.append(("Never shows", f"with probability {number(self.p_never)}"))
        if self.p_never and self.p_never < 1:
            rows.append(("Mean if it shows", number(self.mean_if_ever)))
        rows.append(("P(L = 1, 2, ...)", ", ".join(map(number, self.pmf[:8])) + ", ..."))
        if self.error_latency:
            text = (
                f"with probability {number(self.p_corrupts)} it corrupts the state first, "
                f"and shows {number(self.error_latency.mean)} cycles later"
            )
            rows.append(("Error latency", text))
        if self.p_heals is not None:
            text = (
                f"heals {number(self.p_heals)}, shows {number(self.p_shows)}, "
                f"stays hidden {number(self.p_hidden)}"
            )
            rows.append(("Outcome", text))
        if self.time_to_heal:
            rows.append(("Mean time to heal", number(self.time_to_heal.mean_if_ever)))
        for path in (self.faulty_table, self.product_matrix, self.prism):
            rows += labelled(("Written", path))
        return [Table(self.title, (), rows)]


class RankedFault(TypedDict):
    """The latency of one stuck-at fault."""

    fault: str
    """The fault, as NET/V."""
    mean: Time
    """Its mean latency. `inf` if it may never cause a failure, and `nan` if it causes none in the
    workload."""
    p_never: Annotated[float, Unit("probability", finite=False)]
    """The probability that it never causes a failure; `nan` if it causes none in the workload."""
    test_length: Time
    """The length of test that detects it with probability `confidence`; `inf` if no length does."""


@dataclass(frozen=True, kw_only=True)
class FaultRanking(DesignResult):
    """All single stuck-at faults, ranked by their latency."""

    method: str
    """Always `exact`."""
    faults: list[RankedFault]
    """Every fault, the slowest to cause a failure first."""
    never_show: list[str]
    """The faults that never cause a failure under the input model. Always empty under a
    workload."""
    may_not_show: list[str]
    """The other faults that no length of test detects with probability `confidence`. Under a
    workload, those that it does not detect."""
    confidence: Probability
    """The probability with which the test must detect each fault, taken one at a time; 1 under a
    workload."""
    test_length: Time
    """The length of test that does so for every fault in neither of those lists; `inf` if there is
    no such fault."""
    workload: str | None = optional()
    """The workload, in words. It takes the place of the random test."""

    def tables(self) -> list[Table]:
        test = (
            f"{number(self.test_length)} cycles show each of the rest with probability "
            f"{self.confidence}"
        )
        rows = [
            ("Faults", f"{len(self.faults)} single stuck-at faults ({self.method})"),
            ("Never show", listing(self.never_show)),
            ("May never show", listing(self.may_not_show)),
            ("Random test length", test),
        ]
        if self.workload:
            rows[1:] = [
                ("Workload", self.workload),
                ("Not shown", f"{len(self.may_not_show)}: {listing(self.may_not_show)}"),
                ("The rest show by cycle", number(self.test_length)),
            ]
        slowest = [
            (fault["fault"], number(fault["mean"]), number(fault["test_length"]))
            for fault in self.faults
            if not fault["p_never"]
        ]
        return [
            Table(self.title, (), rows),
            Table("Slowest to show", ("Fault", "Mean latency", "Test length"), slowest[:10]),
        ]
