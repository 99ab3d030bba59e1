"""The results of `inject`."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypedDict

from .base import Bounds, DesignResult, Row, Table, labelled, optional
from .checks import Check, all_agree
from .formatting import agreement_word, listing, mean_text, number, span


class Curve(TypedDict):
    """The probability of a failure by each of `cycles`: as `measured`, and as predicted, from `low`
    to `high`. A right prediction lies within `band` of the measurement."""

    cycles: list[int]
    measured: list[float]
    low: list[float]
    high: list[float]
    band: float


@dataclass(frozen=True, kw_only=True)
class Injection(DesignResult):
    """A campaign, and its comparison with the prediction. Times are in cycles."""

    sim: str
    """The simulator, or `the chip`."""
    trials: int
    """The number of trials, or of fault episodes."""
    measured: float
    """The mean time to failure; not a number if any trial was cut off."""
    ci: Bounds
    """Its confidence interval."""
    confidence: float
    """The interval's confidence."""
    predicted: float | None
    """The predicted mean; None if there is no prediction."""
    method: str | None
    """How that was got: `exact`, `bounded` or `sampled`."""
    agrees: bool | None
    """None if it is undecided: there is no prediction, or too little evidence."""
    p_value: float | None
    """An upper bound on the p-value of the prediction, where curves were compared."""
    false_alarm: float
    """The highest probability with which a right prediction is rejected."""
    decisive: bool
    """Whether `agrees` is decided."""
    cycles: int
    """The number of cycles that were simulated."""
    horizon: int
    """The cut-off of a trial or an episode."""
    cut_off: int
    """The number of trials that reached it without failing."""
    injected: int
    """The number of faults that struck."""
    upset_rate: float
    """A flip-flop's probability of an upset in a cycle."""
    gate_error: float
    """A gate's probability of an error in a cycle."""
    faults: str
    """The fault model in words."""
    seed: int
    """The seed of the campaign."""
    predicted_bounds: Bounds | None = optional()
    """Bounds on `predicted`, if it is not exact."""
    hidden: float | None = optional()
    """The share of episodes that had neither failed nor healed at the cut-off."""
    window: tuple[int, int] | None = optional()
    """The cycles after reset that `measured` describes, if the long run is not known."""
    mttf_at_worst: float | None = optional()
    """The certain floor: the mean if all that is not proved to be masked fails."""
    memory_rate: float | None = optional()
    """A stored bit's probability of an upset in a cycle, if this campaign upsets the memories."""
    watched: str | None = optional()
    """For such a campaign, what must be wrong for a trial to end."""
    memory_check: "Injection | None" = optional()
    """A second campaign, for the time until a memory gives wrong data. `agrees` takes it in."""
    workload: str | None = optional()
    """The workload that each trial repeats, if there is one."""
    results: Path | None = optional()
    """The campaign's results, with what it takes to get them again."""
    curve: Curve | None = field(default=None, repr=False, metadata={"optional": True})
    """The measured and the predicted distribution."""
    _verdict: str | None = field(default=None, repr=False)

    def beside(self, memory_check: "Injection") -> "Injection":
        """This campaign in the logic, with one in the memories."""
        agrees = all_agree([self.agrees, memory_check.agrees])
        verdict = f"in the logic alone, {self.verdict}; in the memories, {memory_check.verdict}"
        return self._with(memory_check, agrees, verdict)

    def bounded_by(self, memory_check: "Injection") -> "Injection":
        """This campaign on the outputs, of which it is only predicted that they fail no sooner than
        the data in that one."""
        if self.agrees is False:
            return self._with(memory_check, False, self.verdict)
        verdict = (
            "the outputs keep to their bound, which is the time until a memory gives wrong data; "
            f"for that time, {memory_check.verdict}"
        )
        return self._with(memory_check, memory_check.agrees, verdict)

    def _with(self, check: "Injection", agrees: bool | None, verdict: str) -> "Injection":
        decisive = agrees is not None
        return replace(self, memory_check=check, agrees=agrees, decisive=decisive, _verdict=verdict)

    @property
    def verdict(self) -> str:
        if self._verdict:
            return self._verdict
        if self.method is None and self.workload:
            return "undecided: no prediction is independent of this measurement"
        if self.method is None:
            return "undecided: no chain fits this design, so no prediction is independent of it"
        if self.agrees is None and self.cut_off == self.trials:
            return "undecided: no failure was seen, which would fit other predictions too"
        if self.agrees is None:
            return (
                "undecided: the measurement or the prediction is too loose to tell a factor of 2; "
                "more trials or --cycles, or a higher rate, may decide it"
            )
        if not self.agrees:
            significance = f" (p < {self.p_value:.1g})" if self.p_value else ""
            return f"the measurement DISAGREES with the prediction{significance}"
        return f"the measurement agrees with the {self.method} prediction"

    @property
    def summary(self) -> str:
        """The comparison in one line."""
        text = f"under {self.faults}: measured {mean_text(self.measured, self.ci, None)}"
        if self.predicted is not None:
            text += f", predicted {mean_text(self.predicted, self.predicted_bounds, None)}"
        return f"{text}: {agreement_word(self.agrees)}"

    def checks(self) -> list[Check]:
        if self.agrees is None:
            return []
        return [Check(f"agreement under {self.faults}", self.agrees, self.verdict)]

    def _measured_text(self) -> str:
        if self.cut_off == self.trials:
            return f"no failure in any trial of {self.horizon:,} cycles"
        if self.cut_off:
            return (
                f"{self.cut_off:,} trials had not failed by cycle {self.horizon:,}; "
                f"the mean is above {number(self.ci[0])}"
            )
        if self.measured <= self.ci[0] < self.ci[1]:
            return f"only a bound: {mean_text(self.measured, self.ci, None)}"
        return f"{number(self.measured)} cycles ({self.confidence:.1%} interval: {span(self.ci)})"

    def rows(self) -> list[Row]:
        struck = f", {self.injected:,} faults" if self.injected else ""
        rows = [
            ("Faults", self.faults),
            ("Campaign", f"{self.trials:,} trials, {self.cycles:,} cycles{struck}, on {self.sim}"),
            ("Measured", self._measured_text()),
        ]
        if self.workload:
            rows.insert(1, ("Workload", f"{self.workload}, repeated"))
        if self.predicted is not None:
            rows.append(("Predicted", mean_text(self.predicted, self.predicted_bounds, None)))
        if self.watched:
            rows.append(("Watched", self.watched))
        if self.memory_check:
            rows.append(("Memories", self.memory_check.summary))
        if self.window:
            cycles = f"cycles {self.window[0]:,} to {self.window[1]:,}"
            rows.append(("Window", f"the estimate is for {cycles}; the interval is for all time"))
        if self.hidden:
            rows.append(
                ("Still hidden", f"{self.hidden:.1%} of faults, which the low bound counts")
            )
        return [*rows, ("Verdict", self.verdict)]

    def tables(self) -> list[Table]:
        return [Table(self.title, (), self.rows() + labelled(("Results", self.results)))]


class CoveragePoint(TypedDict):
    """The mean share of faults that have shown after so many cycles, with its interval."""

    cycles: int
    coverage: float
    ci: Bounds


@dataclass(frozen=True, kw_only=True)
class Coverage(DesignResult):
    """A campaign over every stuck-at fault."""

    method: str
    """`sampled`, or under a workload `exact`."""
    faults: int
    """The number of stuck-at faults."""
    trials: int
    """The trials of each fault."""
    horizon: int
    """The cut-off of a trial, in cycles."""
    cycles: int
    """The number of cycles that were simulated."""
    confidence: float
    """The confidence of the intervals."""
    coverage: list[CoveragePoint]
    """The share of faults that have shown, against time."""
    not_seen: list[str]
    """The faults that showed in no trial."""
    results: Path
    """Each fault's counts."""
    workload: str | None = optional()
    """The workload, if there is one."""

    def tables(self) -> list[Table]:
        campaign = f"{self.faults:,} faults, {self.trials} trials each, {self.cycles:,} cycles"
        not_seen = f"{len(self.not_seen)}: {listing(self.not_seen)}"
        rows = [
            (
                "Campaign",
                f"{self.faults:,} faults, in {self.workload}" if self.workload else campaign,
            ),
            (f"Not seen in {self.horizon:,} cycles", not_seen),
            ("Results", str(self.results)),
        ]
        curve = [
            (number(point["cycles"]), f"{point['coverage']:.2%}", span(point["ci"]))
            for point in self.coverage
        ]
        return [
            Table(self.title, (), rows),
            Table(f"Coverage ({self.method})", ("Cycles", "Shown", "Interval"), curve),
        ]
