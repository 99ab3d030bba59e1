"""The result of `predict`."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, TypedDict

from .base import DesignResult, Row, Table, filled, labelled, optional
from .bits import DeviceBudget
from .checks import Check, Requirement
from .formatting import (
    clock_text,
    duration,
    listing,
    mean_text,
    number,
    real_time,
    span,
    time_span,
    with_bounds,
)
from .quantities import (
    BitCount,
    Cycles,
    Fit,
    Fraction,
    Hertz,
    Hours,
    Keys,
    PerCycle,
    Probability,
    Time,
    TimeBounds,
    Unit,
    Variance,
    Window,
    Years,
)

# The command line shows only the first rows of long tables. JSON has them all.
_MOST_ROWS = 12
_MOST_STARTS = 32
# A memory's array is shown by itself only if it lasts so many times as long as with its registers.
_REGISTERS_MATTER = 1.1
_FORMULAS = {
    "R(z)": "The generating function of the reliability: the sum of R(k) z^k over all k from 0.",
    "mean": "The MTTF in cycles, which is R(z) at z = 1.",
}


class Moments(TypedDict):
    """The time to failure from one starting state."""

    mttf: Time
    """Its mean; `inf` if a run may never fail."""
    variance: Variance
    """Its variance; `inf` if the mean is."""


class MemoryFloor(TypedDict):
    """The reliability of one memory by itself."""

    scheme: str
    """`none`, `tmr` or `secded`."""
    bits: BitCount
    """Its size in the source, including the registers of its read ports."""
    upset_rate: PerCycle
    """Each stored bit's probability of an upset."""
    mttf_at_worst: Time
    """A rigorous lower bound on its MTTF, including the registers that words pass through. Any word
    with more upsets than its code corrects counts as a failure, whether it is read or not. `inf` if
    it cannot fail."""
    stored_bits: BitCount
    """The size of its arrays, including copies and check bits."""
    array_mttf_at_worst: Time
    """The same lower bound, for upsets in the arrays alone. `inf` if they cannot fail."""
    scrub_cycles: Cycles | None
    """The longest time between two scrubs of a word, which those bounds assume. None if they give
    no credit for scrubbing."""
    array_mttf_in_use: Time | None
    """An estimate, not a bound, of the mean time until upsets in the arrays give wrong data, if the
    memory is always read and written as in `window`. No requirement is judged by it. None if there
    is no estimate."""
    window: Window | None
    """The first and last cycle of the accesses that this estimate rests on; None if there is no
    estimate."""


class LutBits(TypedDict):
    """The bits of the LUTs in use, by whether their upset matters."""

    harmful: list[str]
    """Those that can cause a failure, each as NET@ENTRY. For a board, all that are not proved
    harmless."""
    harmless: BitCount
    """The number of the others."""


@dataclass(frozen=True, kw_only=True)
class Point:
    """The reliability at one time."""

    cycles: Cycles
    """The time, k."""
    reliability: Probability
    """R(k): the probability of no failure in cycles 1 to k. It rounds to 1 at real fault rates, so
    use `failure`."""
    failure: Probability
    """1 - R(k), computed separately so that it keeps its digits. If it is not exact, quote
    `failure_bounds`: it may be only one end of them. Past the cut-off of sampled trials it is the
    upper end."""
    method: str
    """`exact`, `bounded` or `sampled`, for this point."""
    failure_bounds: tuple[Probability, Probability] | None = optional()
    """Bounds on `failure`, or its confidence interval, if it is not exact."""
    principal_bound: Probability
    """Parhami's upper bound on `failure`: the probability of any fault at all in k cycles, plus the
    worst case of any memories. For a board under `--config-rate`, it repeats `failure`."""
    entropy_bound: Probability | None
    """Tsertsvadze's upper bound on `failure`; None where its conditions do not hold."""
    parts: dict[str, Probability] | None = optional()
    """With `--at` and intermittent faults: R(k), split by the faults that are present at time k. A
    key is their names with spaces between, and is empty for no fault."""

    def cells(self) -> tuple[str, ...]:
        reliability, failure = number(self.reliability, 10), number(self.failure)
        if self.failure_bounds:
            low, high = self.failure_bounds
            reliability, failure = span((1 - high, 1 - low)), span((low, high))
        return number(self.cycles), reliability, failure


@dataclass(frozen=True, kw_only=True)
class Prediction(DesignResult):
    """The predicted time to the first failure."""

    # The mean time to failure
    mttf: Time
    """The mean time to failure (MTTF) from reset, counting the cycle that fails. Unless `method` is
    `exact`, quote it with `mttf_bounds`, and see `mttf_is_bound` and `window`. `inf` if any run may
    never fail, even if other runs do fail: see `p_never`. `nan` if sampled trials were cut off."""
    variance: Variance
    """The variance of the time to failure. From fault episodes or single upsets under a workload,
    it is the square of `mttf`, as for a constant failure rate. It is not finite if `mttf` is not,
    and `nan` if the method gives none."""
    p_never: Probability | None
    """The probability that a run never fails. It is 1 only if these faults cannot cause a failure.
    None if the method does not determine it."""
    method: str
    """`exact`: right to rounding. `bounded`: the true MTTF is certain to lie within `mttf_bounds`.
    `sampled`: it lies within them at the level of `confidence`."""
    how: str
    """The method, in words."""
    mttf_bounds: TimeBounds | None = optional()
    """The lower and upper bound on the true MTTF, if `mttf` is not exact. They hold for all time,
    and requirements are judged by them. An end is `inf` if it is unbounded."""
    variance_bounds: tuple[Variance, Variance] | None = optional()
    """The same for `variance`. An end is `inf` if it is unbounded."""
    confidence: Probability | None = optional()
    """The confidence level of each interval, if `method` is `sampled`."""

    # What limits the estimate
    hidden: Fraction | None = optional()
    """The fraction of injected faults that had neither caused a failure nor vanished at the
    cut-off, or at the workload's end. The estimate does not count them as failures, but the lower
    bound does."""
    mttf_if_hidden_fail: Annotated[float, Unit("cycles")] | None = optional()
    """A lower bound on the MTTF if all the `hidden` faults fail later. It is given if they matter.
    With a `window`, it describes only those cycles."""
    unsettled: list[str] | None = optional()
    """The flip-flops that can change, but seldom or never did before the `window`, such as the top
    bits of a long timer."""
    mttf_at_worst: Time | None = optional()
    """A rigorous lower bound on the MTTF, in which every set of faults that is not proved to be
    masked counts as a failure. It rests on no sampling. `inf` if there is no such set."""
    mttf_is_bound: bool | None = optional()
    """Present, and True, if `mttf` is no estimate but only the lower of `mttf_bounds`."""
    window: Window | None = optional()
    """The first and last cycle after reset in which faults were injected, if the design's steady
    state is not known. `mttf` then holds only if the design always behaves as in those cycles."""
    window_bounds: TimeBounds | None = optional()
    """The confidence interval of the MTTF under that assumption. No requirement is judged by it. An
    end is `inf` if it is unbounded."""
    workload: str | None = optional()
    """The workload, in words. All figures then describe that run, repeated for ever."""
    workload_bounds: TimeBounds | None = optional()
    """The confidence interval of the MTTF if no fault that is latent at the workload's end ever
    fails. No requirement is judged by it. An end is `inf` if it is unbounded."""
    logic: "Prediction | None" = optional()
    """If memories, black boxes or glitches make `mttf` only a bound: a prediction for the logic
    alone, with no delays, and with random data from each memory and black box. No requirement is
    judged by it."""
    memories: dict[str, MemoryFloor] | None = optional()
    """Each memory's own figures, by its name. `mttf_bounds` includes their worst cases."""
    leaves_out: list[str] | None = optional()
    """The parts of this design whose faults are not counted. Kinds of fault that you gave no rate
    for are left out too, and `run` lists those in `scope`."""
    approximation: str | None = optional()
    """`first-order` or `one-event`, if that approximation gave the values. The bounds then include
    the full model's values."""

    # The conditions
    upset_rate: PerCycle
    """Each flip-flop's probability of an upset, unless another option gives it a rate of its
    own."""
    gate_error: PerCycle
    """Each gate's probability of an error, unless `--site-rate` gives it a rate of its own."""
    fail_on: str
    """What counts as a failure: a wrong `output`, or with `state` a wrong state too."""
    faults: str
    """All the faults and their rates, in words."""
    inputs: str
    """The input model, in words."""

    # With a clock frequency
    clock_hz: Hertz | None = optional()
    """The clock frequency. With several clocks it is the fastest, whose period is one cycle."""
    mttf_hours: Hours | None = optional()
    """`mttf` in hours. It is not finite if `mttf` is not."""
    mttf_years: Years | None = optional()
    """`mttf` in years of 365.25 days. It is not finite if `mttf` is not."""
    fit: Fit | None = optional()
    """1e9 divided by `mttf_hours`. That is an average over the whole life, so use `mission` if the
    failure rate changes with time. It is an upper bound if `mttf_is_bound`. It is 0 if `p_never` is
    1, and otherwise absent if `mttf` is not finite."""
    fit_bounds: tuple[Fit, Fit] | None = optional()
    """The lower and upper bound on the failure rate, from the bounds on the MTTF, if that is not
    exact. Absent with an `approximation`."""

    # Reliability, and results on request
    mission: Point | None = optional()
    """With `--mission`: the reliability at the mission's end."""
    reliability: list[Point]
    """The reliability at each time of `--at`, or else at up to three powers of ten below a finite
    `mttf`."""
    quantiles: dict[str, Time] | None = optional()
    """The time by which a fraction of runs has failed, for each fraction of `--quantile`. `inf` if
    so many never fail, and `nan` if they had not at the cut-off of sampled trials."""
    quantile_bounds: dict[str, TimeBounds] | None = optional()
    """Bounds on each of those, if they are not exact. An end is `inf` if it is unbounded."""
    starts: dict[str, Moments] | None = optional()
    """With `--each-start`: the time to failure from each state, by its name or its bits."""
    shares: dict[str, Fraction] | None = optional()
    """With `--rank`, and in `run`: each site's share of the failure rate, by its name, the largest
    first. For a board under `--config-rate`, only the worst nets are listed."""
    shares_method: str | None = optional()
    """How the shares were found, and what they cover, in words."""
    lut_bits: LutBits | None = optional()
    """With `--config-rate`: which LUT bits matter."""
    device: DeviceBudget | None = optional()
    """With `--config-rate` and a board: the failure rate by cause."""
    formulas: Annotated[dict[str, str], Keys(_FORMULAS)] | None = optional()
    """With `--formula`: SymPy expressions in `a`, the highest fault rate per cycle. Other rates
    keep their ratio to it. If there is a `logic`, they are for the logic alone."""
    prism: Path | None = optional()
    """With `--prism`: the Markov chain as a PRISM model."""

    # With a requirement
    meets: bool | None = optional()
    """True only if `requirement` is `met`, so False if it is undecided."""
    requirement: Requirement | None = optional()
    """`met` if even the unfavourable bound meets every requirement. `not met` if even the
    favourable bound misses one. Otherwise `undecided`. If only some runs ever fail, the MTTF is
    infinite however soon they do. A required MTTF or FIT is then compared with the mean time to
    failure of those runs, divided by the probability of such a run."""
    requirement_details: list[str] | None = optional()
    """Each requirement in words, with the bound that it was compared with."""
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
                f"{time_span(bounds, clock)} for certain; the estimate is {sampled} if the design "
                f"always behaves as it does in cycles {self.window[0]:,} to {self.window[1]:,}"
            )
        return mean_text(self.mttf, bounds, clock)

    def caveat_rows(self) -> list[Row]:
        """What sampling could not see."""
        rows = self.device.rows(self.clock_hz) if self.device else []
        if self.mttf_at_worst is not None and self.method == "sampled":
            floor = duration(self.mttf_at_worst, self.clock_hz)
            rows.append(
                (
                    "At worst",
                    f"{floor}, if every fault that is not proved to be masked causes a failure",
                )
            )
        if self.logic:
            rows.append(("Logic alone", f"{self.logic.headline}; {self.logic.method}"))
        for name, memory in (self.memories or {}).items():
            rows.append((f"Memory {name}", self._memory_text(memory)))
        if self.workload and self.hidden:
            rows.append(
                (
                    "Latent",
                    f"{self.hidden:.1%} of faults are still in the state at the workload's end",
                )
            )
            if self.workload_bounds:
                rows.append(
                    ("MTTF if those never fail", time_span(self.workload_bounds, self.clock_hz))
                )
        elif self.mttf_if_hidden_fail is not None:
            rows.append(
                (
                    "Still hidden",
                    f"{self.hidden:.1%} of faults had neither failed nor vanished at the cut-off",
                )
            )
        if self.unsettled:
            rows.append(("Not settled", f"{listing(self.unsettled, 4)} seldom or never changed"))
        return rows

    def _memory_text(self, memory: MemoryFloor) -> str:
        text = f"{memory['bits']:,} bits under {memory['scheme']}"
        if memory["scrub_cycles"]:
            text += f", scrubbed within {memory['scrub_cycles']:,} cycles"
        text += f". Its MTTF is at least {duration(memory['mttf_at_worst'], self.clock_hz)}"
        if memory["array_mttf_at_worst"] > _REGISTERS_MATTER * memory["mttf_at_worst"]:
            floor = duration(memory["array_mttf_at_worst"], self.clock_hz)
            text += f", or {floor} for its array alone"
        if memory["array_mttf_in_use"] and (window := memory["window"]):
            mean = duration(memory["array_mttf_in_use"], self.clock_hz)
            text += (
                f". The array's is estimated at {mean}, if it is always accessed as in cycles "
                f"{window[0]:,} to {window[1]:,}"
            )
        return text

    def requirement_rows(self) -> list[Row]:
        rows = []
        if self.mission:
            probability = with_bounds(self.mission.failure, self.mission.failure_bounds)
            length = duration(self.mission.cycles, self.clock_hz)
            rows.append(("Mission", f"{length}, with a failure probability of {probability}"))
        for check in self._checks:
            missed = "UNDECIDED" if check.undecided else "NOT MET"
            rows.append(("Met" if check.passed else missed, check.detail))
        return rows

    def rows(self) -> list[Row]:
        rows = labelled(
            ("Faults", self.faults),
            ("Clock", clock_text(self.clock_hz, self.upset_rate) if self.clock_hz else None),
            ("Inputs", self.inputs),
            ("Mean time to failure", self.headline),
        )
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
            if self.quantile_bounds and math.isnan(cycles):
                text = time_span(self.quantile_bounds[share], self.clock_hz)
            elif self.quantile_bounds:
                text += f", within {span(self.quantile_bounds[share])}"
            rows.append((f"{100 * float(share):g}% fail by", text))
        scope = ", for the logic alone" if self.logic else ""
        rows += [(name + scope, formula) for name, formula in (self.formulas or {}).items()]
        return rows + labelled(("PRISM", self.prism)) + self.requirement_rows()

    def _reliability_table(self) -> Table:
        points, clock = self.reliability, self.clock_hz
        header = ["k", "R(k)", "1 - R(k)"]
        rows = [list(point.cells()) for point in points]
        if clock:
            header.insert(1, "Time")
            for row, point in zip(rows, points, strict=True):
                row.insert(1, real_time(point.cycles, clock))
        classical: dict[str, list[float | None]] = {
            "Parhami's bound": [point.principal_bound for point in points],
            "Entropy bound": [point.entropy_bound for point in points],
        }
        for name, bounds in classical.items():
            cells = ["undefined" if bound is None else number(bound) for bound in bounds]
            # That a probability is at most 1 is not worth a column.
            if set(cells) - {"undefined", "1"}:
                header.append(name)
                for row, cell in zip(rows, cells, strict=True):
                    row.append(cell)
        title = "Probability R(k) of no failure in k cycles"
        return Table(title, tuple(header), [tuple(row) for row in rows])

    def tables(self) -> list[Table]:
        tables = [
            Table(self.title, (), self.rows()),
            *(self.device.tables() if self.device else ()),
            self._reliability_table(),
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
