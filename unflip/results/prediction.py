"""The result of `predict`."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict

from .base import Bounds, DesignResult, Row, Table, filled, labelled, optional
from .bits import DeviceBudget
from .checks import Check, Requirement
from .formatting import duration, listing, mean_text, number, span, time_span, with_bounds

# The command line shows only the first rows of long tables. JSON has them all.
_MOST_ROWS = 12
_MOST_STARTS = 32
# A memory's array is shown by itself only if it lasts so many times as long as with its registers.
_REGISTERS_MATTER = 1.1


class Moments(TypedDict):
    """The mean time to failure from one state, and its variance."""

    mttf: float
    variance: float


class MemoryFloor(TypedDict):
    """A memory by itself. The means `at_worst` are certain lower bounds.

    Attributes:
        bits: The source's, with the registers of its read ports.
        upset_rate: A stored bit's.
        mttf_at_worst: With the registers that words pass through.
        stored_bits: Those of its arrays, with copies and check bits.
        array_mttf_at_worst: Under upsets in those alone.
        scrub_cycles: The longest sweep that the bounds rest on; None if they rest on none.
        array_mttf_in_use: An estimate of the time until it gives wrong data, under the same upsets,
            if it is always read and written as in the cycles of `window`. None if there is none.
    """

    scheme: str
    bits: int
    upset_rate: float
    mttf_at_worst: float
    stored_bits: int
    array_mttf_at_worst: float
    scrub_cycles: int | None
    array_mttf_in_use: float | None
    window: tuple[int, int] | None


class LutBits(TypedDict):
    """The LUT bits whose upset can reach an output, and the number of the others."""

    harmful: list[str]
    harmless: int


@dataclass(frozen=True, kw_only=True)
class Point:
    """The reliability at one time."""

    cycles: int
    """The time, k."""
    reliability: float
    """R(k): the probability of no failure in cycles 1 to k."""
    failure: float
    """1 - R(k), with its digits kept however small it is."""
    method: str
    """`exact`, `bounded` or `sampled`."""
    failure_bounds: Bounds | None = optional()
    """Bounds on `failure`, if it is not exact."""
    principal_bound: float
    """Parhami's upper bound on `failure`."""
    entropy_bound: float | None
    """Tsertsvadze's upper bound; None where its conditions fail."""
    parts: dict[str, float] | None = optional()
    """R(k), split by the intermittent faults present."""

    def cells(self) -> tuple[str, ...]:
        reliability, failure = number(self.reliability, 10), number(self.failure)
        if self.failure_bounds:
            low, high = self.failure_bounds
            reliability, failure = span((1 - high, 1 - low)), span((low, high))
        entropy = "undefined" if self.entropy_bound is None else number(self.entropy_bound)
        return number(self.cycles), reliability, failure, number(self.principal_bound), entropy


@dataclass(frozen=True, kw_only=True)
class Prediction(DesignResult):
    """The time to first error. Times are in cycles unless the name has a unit."""

    mttf: float
    """The mean time to failure. Infinite if a run may never fail; not a number if trials were cut
    off."""
    variance: float
    """The variance of the time to failure."""
    p_never: float | None
    """The probability of never failing; None if the method leaves it open."""
    method: str
    """`exact`, `bounded` or `sampled`."""
    how: str
    """The method in words."""
    mttf_bounds: Bounds | None = optional()
    """Bounds on the mean over the whole mission, if it is not exact."""
    variance_bounds: Bounds | None = optional()
    """The same for the variance."""
    confidence: float | None = optional()
    """The confidence of sampled bounds."""
    hidden: float | None = optional()
    """The share of sampled faults that had neither shown nor healed at the cut-off."""
    mttf_if_hidden_fail: float | None = optional()
    """The least mean if those all fail later."""
    unsettled: list[str] | None = optional()
    """Flip-flops that seldom or never changed before the `window`."""
    mttf_at_worst: float | None = optional()
    """The certain floor: the mean if all that is not proved to be masked fails."""
    mttf_is_bound: bool | None = optional()
    """True if `mttf` is only the low bound, since there is no estimate."""
    window: tuple[int, int] | None = optional()
    """The cycles after reset that `mttf` describes, if the long run is not known."""
    window_bounds: Bounds | None = optional()
    """The confidence interval of `mttf` for that window."""
    workload: str | None = optional()
    """The workload whose repetition the figures describe, if there is one."""
    workload_bounds: Bounds | None = optional()
    """The confidence interval of `mttf` if no fault that is latent at the workload's end shows."""
    logic: "Prediction | None" = optional()
    """If `mttf` is a worst case: the logic alone, with no delays and with boxes at random."""
    memories: dict[str, MemoryFloor] | None = optional()
    """The worst case of each memory, which the bounds take in."""
    leaves_out: list[str] | None = optional()
    """The parts of this design whose faults are not counted."""
    approximation: str | None = optional()
    """The paper's simplified form that gave the values."""
    upset_rate: float
    """A flip-flop's probability of an upset in a cycle."""
    gate_error: float
    """A gate's probability of an error in a cycle."""
    fail_on: str
    """What counts as a failure: `output` or `state`."""
    faults: str
    """The fault model in words."""
    inputs: str
    """The input model in words."""
    clock_hz: float | None = optional()
    """The clock frequency, if it was given."""
    mttf_hours: float | None = optional()
    """The mean in hours."""
    mttf_years: float | None = optional()
    """The mean in years."""
    fit: float | None = optional()
    """Failures in 1e9 hours: 1e9 hours over the mean."""
    fit_bounds: Bounds | None = optional()
    """Bounds on `fit`, if it is not exact."""
    mission: Point | None = optional()
    """The reliability at the mission's end."""
    reliability: list[Point]
    """The reliability at each time of `at`, or else at three up to the mean."""
    quantiles: dict[str, float] | None = optional()
    """For each share of runs, the time by which it has failed."""
    quantile_bounds: dict[str, Bounds] | None = optional()
    """Bounds on those, if they are not exact."""
    starts: dict[str, Moments] | None = optional()
    """The mean and variance from each state."""
    shares: dict[str, float] | None = optional()
    """Each site's share of the failure rate, largest first."""
    shares_method: str | None = optional()
    """How the shares were found."""
    lut_bits: LutBits | None = optional()
    """Which LUT bits matter, under configuration upsets."""
    device: DeviceBudget | None = optional()
    """Under configuration upsets on a board, the failures by cause."""
    formulas: dict[str, str] | None = optional()
    """R(z) and the mean, as formulas in the rate. If there is a `logic`, they are for that."""
    prism: Path | None = optional()
    """The chain as a PRISM program."""
    meets: bool | None = optional()
    """True only if every requirement is shown to be met."""
    requirement: Requirement | None = optional()
    """`met`, `not met` or `undecided`."""
    requirement_details: list[str] | None = optional()
    """Each requirement in words, beside the bound that it was held against."""
    _checks: list[Check] = field(default_factory=list, repr=False)

    def checks(self) -> list[Check]:
        return self._checks

    @property
    def headline(self) -> str:
        """The mean, with all that must be said beside it."""
        clock, bounds = self.clock_hz, self.mttf_bounds
        if self.p_never == 1:
            return "infinite: these faults cannot make this design fail"
        if math.isinf(self.mttf) and self.p_never and number(self.p_never) == "1":
            return "infinite: nearly all runs never fail, but some do"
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

    def caveat_rows(self) -> list[Row]:
        """What sampling could not see."""
        rows = self.device.rows(self.clock_hz) if self.device else []
        if self.mttf_at_worst is not None and self.method == "sampled":
            floor = duration(self.mttf_at_worst, self.clock_hz)
            rows.append(("At worst", f"{floor}, if all that is not proved to be masked fails"))
        if self.logic:
            rows.append(("Logic alone", f"{self.logic.headline}; {self.logic.method}"))
        for name, memory in (self.memories or {}).items():
            rows.append((f"Memory {name}", self._memory_text(memory)))
        if self.workload and self.hidden:
            rows.append(("Latent", f"{self.hidden:.1%} of faults, when the workload ends"))
            if self.workload_bounds:
                rows.append(("If those never show", time_span(self.workload_bounds, self.clock_hz)))
        elif self.mttf_if_hidden_fail is not None:
            rows.append(("Still hidden", f"{self.hidden:.1%} of faults, at the cut-off"))
        if self.unsettled:
            rows.append(("Not settled", f"{listing(self.unsettled, 4)} seldom or never changed"))
        return rows

    def _memory_text(self, memory: MemoryFloor) -> str:
        text = f"{memory['bits']:,} bits under {memory['scheme']}"
        if memory["scrub_cycles"]:
            text += f", scrubbed within {memory['scrub_cycles']:,} cycles"
        text += f": at worst {duration(memory['mttf_at_worst'], self.clock_hz)}"
        if memory["array_mttf_at_worst"] > _REGISTERS_MATTER * memory["mttf_at_worst"]:
            floor = duration(memory["array_mttf_at_worst"], self.clock_hz)
            text += f", or {floor} without its registers"
        if memory["array_mttf_in_use"] and (window := memory["window"]):
            mean = duration(memory["array_mttf_in_use"], self.clock_hz)
            text += (
                f"; its array would last about {mean} if always used as in cycles "
                f"{window[0]:,} to {window[1]:,}"
            )
        return text

    def requirement_rows(self) -> list[Row]:
        rows = []
        if self.mission:
            probability = with_bounds(self.mission.failure, self.mission.failure_bounds)
            length = duration(self.mission.cycles, self.clock_hz)
            rows.append(("Mission", f"{length}, fails with probability {probability}"))
        for check in self._checks:
            missed = "UNDECIDED" if check.undecided else "NOT MET"
            rows.append(("Met" if check.passed else missed, check.detail))
        return rows

    def rows(self) -> list[Row]:
        rows = [
            ("Faults", self.faults),
            ("Inputs", self.inputs),
            ("Mean time to failure", self.headline),
        ]
        if self.confidence:
            rows.append(("Confidence", f"{self.confidence:.1%}, for each interval"))
        rows += self.caveat_rows()
        if self.leaves_out:
            rows.append(("Leaves out", "; ".join(self.leaves_out)))
        if math.isfinite(self.variance) and not self.mttf_is_bound and not self.window:
            bounds = self.variance_bounds and [math.sqrt(end) for end in self.variance_bounds]
            deviation = mean_text(math.sqrt(self.variance), bounds, self.clock_hz)
            rows.append(("Standard deviation", deviation))
        if self.fit is not None:
            rows.append(("Failure rate", f"{with_bounds(self.fit, self.fit_bounds)} FIT"))
        rows.append(("Method", f"{self.method}: {self.how}"))
        if self.lut_bits and not self.device:
            harmful, harmless = len(self.lut_bits["harmful"]), self.lut_bits["harmless"]
            counts = f"{harmful} harmful, {harmless} harmless"
            rows.append(("LUT bits", f"{counts}; routing bits are not modelled"))
        for share, cycles in (self.quantiles or {}).items():
            text = duration(cycles, self.clock_hz)
            if self.quantile_bounds:
                text += f", within {span(self.quantile_bounds[share])}"
            rows.append((f"{100 * float(share):g}% fail by", text))
        scope = ", for the logic alone" if self.logic else ""
        rows += [(name + scope, formula) for name, formula in (self.formulas or {}).items()]
        return rows + labelled(("PRISM", self.prism)) + self.requirement_rows()

    def tables(self) -> list[Table]:
        header = ("k", "R(k)", "1 - R(k)", "Parhami's bound", "Entropy bound")
        tables = [
            Table(self.title, (), self.rows()),
            *(self.device.tables() if self.device else ()),
            Table("Reliability", header, [point.cells() for point in self.reliability]),
        ]
        for point in self.reliability:
            parts = [(name or "none", number(p, 10)) for name, p in (point.parts or {}).items()]
            title = f"R({point.cycles}) by the faults present"
            tables.append(Table(title, ("Present", "Probability"), parts[:_MOST_ROWS]))
        starts = [
            (name, number(start["mttf"], 10), number(start["variance"], 10))
            for name, start in (self.starts or {}).items()
        ]
        tables.append(
            Table("From each state", ("State", "Mean", "Variance"), starts[:_MOST_STARTS])
        )
        shares = [(name, f"{share:.2%}") for name, share in (self.shares or {}).items()]
        title = f"Weakest sites, {self.shares_method}"
        tables.append(Table(title, ("Site", "Share"), shares[:_MOST_ROWS]))
        return filled(tables)
