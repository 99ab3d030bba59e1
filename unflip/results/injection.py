"""The results of `inject`."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypedDict

from .base import DesignResult, Row, Table, labelled, optional
from .checks import Check, all_agree
from .formatting import agreement_word, listing, mean_text, number, span
from .quantities import (
    Count,
    CycleNumber,
    Cycles,
    Fraction,
    Label,
    PerCycle,
    Probability,
    Time,
    TimeBounds,
    Window,
)


class Curve(TypedDict):
    """The measured and the predicted distribution of the time to failure.

    The lists run in step.
    """

    cycles: list[CycleNumber]
    """The times at which the two are compared."""
    measured: list[Fraction]
    """The fraction of trials that had failed by each time."""
    low: list[Probability]
    """A lower bound on the predicted probability of failure by each time."""
    high: list[Probability]
    """An upper bound on it, which equals `low` for an exact prediction."""
    band: Probability
    """The half-width of a confidence band round `measured`, which holds at all times together. A
    prediction that leaves the band is rejected."""


@dataclass(frozen=True, kw_only=True)
class Injection(DesignResult):
    """A fault injection campaign, and its comparison with the prediction.

    Under a stuck-at fault, the time to failure is the fault's latency.
    """

    # The measurement
    sim: str
    """`icarus`, `verilator` or `native`; or `the chip`, for a capture of a self-test."""
    trials: Count
    """The trials, each a run from reset to its first failure. At a rate too low for those, the
    fault episodes, each of which follows one set of injected faults."""
    measured: Time
    """The measured MTTF at this campaign's own rates, which may have been raised. From fault
    episodes it may be only the lower end of `ci`. `nan` if any trial was cut off."""
    ci: TimeBounds
    """The confidence interval of that MTTF. Its upper end is `inf` if any trial was cut off, or if
    no upper bound is known."""
    confidence: Probability
    """The confidence level of `ci`."""

    # The comparison
    predicted: Time | None
    """The predicted MTTF at the same rates. None if there is no prediction that is independent of
    the measurement, and `method` is then None too. Otherwise `inf` if a run may never fail, or
    `nan` if only `predicted_bounds` are known."""
    method: str | None
    """How the prediction was made: `exact`, `bounded` or `sampled`. None if there is none."""
    agrees: bool | None
    """False if the measurement rejects the prediction. True if it does not, and could have rejected
    one that is wrong by a factor of 2. None if it is undecided: there is no prediction, or too
    little evidence."""
    p_value: Probability | None
    """An upper bound on the p-value of the test of the whole distribution. None if only the means
    were compared, or nothing was."""
    false_alarm: Probability
    """The significance level: a right prediction is rejected with at most this probability."""
    decisive: bool
    """Whether `agrees` is decided."""

    # The campaign
    cycles: Cycles
    """The time simulated, summed over all trials. Under a workload at a rate too low for whole
    trials, the workload's length."""
    horizon: Cycles
    """The cut-off: a trial or an episode is stopped after this long."""
    cut_off: Count
    """The trials that reached `horizon` without failing. Always 0 for episodes, which have `hidden`
    instead."""
    injected: Count
    """The random faults that struck, summed over all trials. Stuck-at faults are not counted, and a
    self-test gives 0."""
    upset_rate: PerCycle
    """Each flip-flop's probability of an upset in this campaign."""
    gate_error: PerCycle
    """Each gate's probability of an error in this campaign."""
    faults: str
    """All of this campaign's faults and their rates, in words."""
    seed: Label
    """The campaign's random seed."""

    # Where they apply
    predicted_bounds: TimeBounds | None = optional()
    """Bounds on `predicted`, or its confidence interval, if it is not exact. An end is `inf` if it
    is unbounded."""
    hidden: Fraction | None = optional()
    """The fraction of episodes whose faults had neither caused a failure nor vanished at the
    cut-off. The lower end of `ci` counts them as failures."""
    window: Window | None = optional()
    """The first and last cycle after reset in which episodes started, if the design's steady state
    is not known. `measured` then describes only those cycles, while `ci` holds for all time."""
    mttf_at_worst: Time | None = optional()
    """A rigorous lower bound on the MTTF, in which every set of faults that is not proved to be
    masked counts as a failure. `inf` if there is no such set."""
    memory_rate: PerCycle | None = optional()
    """Each stored bit's probability of an upset, if this campaign is in the memories."""
    watched: str | None = optional()
    """For a campaign in the memories: which signals end a trial when they are wrong."""
    memory_check: "Injection | None" = optional()
    """A second campaign, which measures the time until a memory gives wrong data. `agrees` includes
    its verdict."""
    workload: str | None = optional()
    """The workload that each trial repeats, in words."""
    results: Path | None = optional()
    """A file with the campaign's results, and the settings that reproduce them."""
    curve: Curve | None = field(default=None, repr=False, metadata={"optional": True})
    """The two distributions, if they were compared."""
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
            "the outputs are not seen to fail before a memory gives wrong data, which is all that "
            f"is predicted of them; for the time until wrong data, {memory_check.verdict}"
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
            return (
                "undecided: no Markov chain fits this design, so there is no independent "
                "prediction to compare with"
            )
        if self.agrees is None and self.cut_off == self.trials:
            return "undecided: no failure was seen, so a wrong prediction could go unnoticed"
        if self.agrees is None:
            return (
                "undecided: the measurement or the prediction is too imprecise to rule out an "
                "error of a factor of 2; more trials or --cycles, or a higher rate, may decide it"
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
            text = f"the estimate describes {cycles}, but the interval holds for all time"
            rows.append(("Window", text))
        if self.hidden:
            text = f"{self.hidden:.1%} of faults; the lower bound counts them as failures"
            rows.append(("Still hidden", text))
        return [*rows, ("Verdict", self.verdict)]

    def tables(self) -> list[Table]:
        return [Table(self.title, (), self.rows() + labelled(("Results", self.results)))]


class CoveragePoint(TypedDict):
    """The fault coverage after one length of test."""

    cycles: Cycles
    """The length of the test."""
    coverage: Fraction
    """The fraction of faults that have caused a failure by then, averaged over the trials."""
    ci: tuple[Fraction, Fraction]
    """Its confidence interval. Both ends equal `coverage` under a workload."""


@dataclass(frozen=True, kw_only=True)
class Coverage(DesignResult):
    """The coverage of single stuck-at faults, by random inputs or by a workload."""

    method: str
    """`sampled`, or under a workload `exact`."""
    faults: Count
    """The stuck-at faults that were tried."""
    trials: Count
    """The trials of each fault."""
    horizon: Cycles
    """The cut-off: a trial is stopped after this long."""
    cycles: Cycles
    """The time simulated, summed over all faults and trials."""
    confidence: Probability
    """The confidence level of each interval; 1 under a workload."""
    coverage: list[CoveragePoint]
    """The coverage against the length of the test."""
    not_seen: list[str]
    """The faults that caused no failure in any trial, each as NET/V. A longer test may still detect
    them."""
    results: Path
    """A file with each fault's counts."""
    workload: str | None = optional()
    """The workload, in words."""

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
