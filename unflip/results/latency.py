"""The results of `latency`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

from .base import Bounds, DesignResult, Table, labelled, optional
from .formatting import listing, number, span


@dataclass(frozen=True, kw_only=True)
class Distribution:
    """The time, in cycles, until something happens."""

    pmf: list[float]
    """The probability of each time, from 1 cycle on."""
    mean: float
    """Infinite if it may never happen."""
    mean_if_ever: float
    """The mean of the runs in which it does happen."""
    p_never: float
    """The probability that it never does."""


@dataclass(frozen=True, kw_only=True)
class Latency(DesignResult):
    """The time until one fault shows, and for a transient what else may become of it."""

    fault: str
    """The fault in words."""
    start: str
    """Where the runs start."""
    method: str
    """`exact` or `sampled`; or `bounded`, if it can outlast a workload."""
    pmf: list[float]
    """The probability of each latency, from 1 cycle on."""
    mean: float
    """The mean latency, in cycles; infinite if the fault may never show."""
    variance: float
    """The latency's variance."""
    mean_if_ever: float
    """The mean of the runs in which it does show."""
    p_never: float | None
    """The probability that it never shows; None if it was sampled."""
    mean_bounds: Bounds | None = optional()
    """The confidence interval of a sampled mean."""
    confidence: float | None = optional()
    """That interval's confidence."""
    hidden: float | None = optional()
    """The share of trials in which it had not shown at the cut-off."""
    p_direct: float | None = optional()
    """The probability that it shows before it corrupts the state."""
    p_corrupts: float | None = optional()
    """The probability that it corrupts the state first."""
    error_latency: Distribution | None = optional()
    """The time from the first wrong state to a wrong output."""
    p_heals: float | None = optional()
    """The probability that a transient heals unseen."""
    p_shows: float | None = optional()
    """The probability that a transient shows."""
    p_hidden: float | None = optional()
    """The probability that a transient stays hidden for ever."""
    time_to_heal: Distribution | None = optional()
    """The time until a transient has healed."""
    faulty_table: Path | None = optional()
    """The faulty machine's flow table."""
    product_matrix: Path | None = optional()
    """The matrix of the fault-free and faulty machines together."""
    prism: Path | None = optional()
    """The chain as a PRISM program."""
    workload: str | None = optional()
    """The workload, if there is one. Its end is the cut-off."""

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
    """One stuck-at fault: its mean latency, the probability that it never shows, and the cycles of
    random input that show it at the ranking's confidence."""

    fault: str
    mean: float
    p_never: float
    test_length: float


@dataclass(frozen=True, kw_only=True)
class FaultRanking(DesignResult):
    """All single stuck-at faults, by how long they stay hidden."""

    method: str
    """Always `exact`."""
    faults: list[RankedFault]
    """Every fault, the slowest to show first."""
    never_show: list[str]
    """The faults that no input can show."""
    may_not_show: list[str]
    """Those that no length of test shows at this confidence."""
    confidence: float
    """The probability with which the test shows each fault."""
    test_length: float
    """The cycles of random input that do so for all the rest."""
    workload: str | None = optional()
    """The workload, whose cycles then take the place of random input."""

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
