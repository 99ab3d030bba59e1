"""The result of `run`, and the words of its verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict

from .base import Bounds, DesignResult, Table, optional
from .bits import Die
from .checks import Check
from .design import Hardened
from .formatting import duration, is_tight, mean_text, number, span
from .injection import Injection
from .prediction import Prediction
from .proof import Proved
from .quantities import Count, Cycles, PerCycle, Ratio, Time, TimeBounds
from .scope import FaultScope
from .upsets import Replay, Upsets

MOST_DRAWN_STATES = 24
"""A report draws a larger table as a matrix, and not with arrows."""

SAME_ENGINE = (
    "But the prediction was sampled on the native engine, which also ran the injection, so that "
    "checks the method of sampling and not the engine; Verilator or Icarus would check both."
)

_REQUIREMENT = {
    "met": " It meets the requirement.",
    "not met": " IT DOES NOT MEET THE REQUIREMENT.",
    "undecided": " IT IS NOT SHOWN TO MEET THE REQUIREMENT, which is undecided.",
    None: "",
}


class Arrows(TypedDict):
    """The labels of the state diagram. They are the key `arrows` of a report's JSON file, for a
    table of up to 24 states, and `--json` leaves them out."""

    inputs: list[str]
    """The table's inputs."""
    conditions: list[list[str]]
    """For each of `transitions`, the patterns of those inputs that take it, written with 0, 1 and
    `-` for either."""


class Conformance(TypedDict):
    """A fault-free simulation in which the Verilog matched its flow table.

    A mismatch stops the command.
    """

    cycles: Cycles
    """The time simulated."""
    taken: Count
    """The table's transitions that the simulation exercised."""
    entries: Count
    """The table's transitions from reachable states."""


@dataclass(frozen=True, kw_only=True)
class Variant:
    """One way to build the design: its size, and its mean time to failure."""

    name: str
    """The scheme, with whatever sets this variant apart."""
    scheme: str
    """The scheme alone."""
    t: Count
    """The number of faults per cycle that it is built to tolerate; 0 if it is not hardened."""
    flip_flops: Count
    """The flip-flops. Only `explore` counts those that a memory's protection adds."""
    gates: Count
    """The generic gates, before synthesis."""
    mttf: Time
    """The MTTF at your fault rates. It may be only the lower of `mttf_bounds`. `inf` if a run may
    never fail, and `nan` if sampled trials were cut off."""
    method: str
    """`exact`, `bounded` or `sampled`, as for a prediction."""
    mttf_bounds: TimeBounds | None = optional()
    """The lower and upper bound on the true MTTF, if `mttf` is not exact. An end is `inf` if it is
    unbounded."""
    curve: list[tuple[PerCycle, Time]]
    """Points for a plot, with no bounds: the highest of the fault rates, and the MTTF with all
    rates scaled alike. The MTTF is not finite in the same cases as `mttf`."""


@dataclass(frozen=True, kw_only=True)
class Run(DesignResult):
    """The whole flow on one design: hardening, proof, prediction and fault injection."""

    # The summary
    verdict: str
    """What was found, in a few sentences, with a line break between paragraphs."""
    agrees: bool | None
    """True if every campaign agrees with its prediction, and False if any disagrees. Otherwise
    None, for undecided."""
    proved: bool
    """Whether the proof holds: `proof.proved`."""
    mttf: Time
    """The hardened design's MTTF at your fault rates: `prediction.mttf`. It may be only a lower
    bound, or an estimate for a window of cycles, and `prediction` says so. `inf` if a run may never
    fail, and `nan` if sampled trials were cut off."""
    method: str
    """`exact`, `bounded` or `sampled`: `prediction.method`."""
    mttf_bounds: TimeBounds | None = optional()
    """The lower and upper bound on the true MTTF, if `mttf` is not exact. An end is `inf` if it is
    unbounded."""
    gain: Ratio
    """`mttf` divided by the unhardened design's. A ratio of two bounds is no bound, so quote
    `gain_bounds` if there are any. `inf` if only `mttf` is infinite, and `nan` if both are, or
    either is unknown."""
    gain_bounds: tuple[Ratio, Ratio] | None = optional()
    """The lower and upper bound on the gain, if either MTTF is not exact. An end is `inf` if it is
    unbounded, or `nan` if it is a ratio of two infinite times."""
    scope: FaultScope
    """The faults that the figures cover, and those that they leave out."""
    report: Path
    """The HTML report. The same data is beside it, in a JSON file."""

    # Each step's result
    hardened: Hardened
    """The design that was written."""
    proof: Proved
    """Its proof."""
    prediction: Prediction
    """Its predicted time to failure, at your fault rates."""
    plain: Prediction
    """The same for the unhardened design. No requirement is applied to it, unless the scheme is
    `none`."""
    injection: Injection
    """The campaign that checks the model. Its rates are raised if yours are too low to simulate."""
    episode_check: Injection | None = optional()
    """A campaign of whole trials that checks the estimate from fault episodes, unless `injection`
    is that campaign."""
    memory_check: Injection | None = optional()
    """A campaign of upsets in the memories, unless `injection` is that campaign."""
    latency: Injection | None
    """A campaign that checks the predicted latency of a stuck-at fault on one port. None under a
    workload, or if no port suits one."""
    conformance: Conformance | None
    """A simulation of the Verilog against its flow table. None if it was not hardened as a table,
    or with `--sim native`."""
    replay: Replay | None = optional()
    """Under a workload: some upsets simulated on the Verilog, to check the native engine."""
    upsets: Upsets | None = optional()
    """Under a workload: the outcomes of single upsets in the hardened design."""
    plain_upsets: Upsets | None = optional()
    """The same for the unhardened design, unless the scheme is `none`."""

    # For the report
    variants: list[Variant] = field(repr=False)
    """The unhardened design, and then the hardened one unless the scheme is `none`."""
    transitions: list[tuple[str, str]] = field(repr=False)
    """Each pair of a present and a next state in the flow table. Empty if it was not hardened as a
    table."""
    assumptions: list[str] = field(repr=False)
    """All that the figures assume, in sentences."""
    sha256: str
    """The SHA-256 digest of the design's source files, with any included files, library files and
    memory images."""
    tools: dict[str, str]
    """The version of each tool and library, by its name."""
    command: str
    """The shell command that reproduces this result, given the same `tools` and `minimiser`."""
    _arrows: Arrows | None = field(default=None, repr=False)

    @property
    def picture(self) -> dict[str, Die | Arrows]:
        """What the report has beside the JSON, since it is too long to print."""
        extras: dict[str, Die | Arrows] = {"arrows": self._arrows} if self._arrows else {}
        if self.prediction.device:
            extras.update(self.prediction.device.bits.picture)
        return extras

    def checks(self) -> list[Check]:
        campaigns = (self.injection, self.episode_check, self.memory_check, self.latency)
        parts = (self.proof, self.prediction, *campaigns, self.replay)
        return [check for part in parts if part for check in part.checks()]

    def tables(self) -> list[Table]:
        prediction, proof = self.prediction, self.proof
        sides = [
            (
                variant.name,
                str(variant.flip_flops),
                str(variant.gates),
                mean_text(variant.mttf, variant.mttf_bounds, prediction.clock_hz),
                variant.method,
            )
            for variant in self.variants
        ]
        outcome = "proved" if self.proved else f"FAILS: {proof.detail}"
        rows = [
            ("Proof", f"{self.hardened.protection}: {outcome}"),
            proof.exposed_row(6),
        ]
        if proof.source_check:
            rows.append(("Source check", proof.source_check.detail))
        if self.conformance:
            cycles = self.conformance["cycles"]
            rows.append(("Verilog", f"matches the table for {cycles:,} simulated cycles"))
        rows.append(("Prediction", f"{prediction.method}: {prediction.how}"))
        rows += prediction.caveat_rows() + prediction.requirement_rows()

        campaigns = self.injection.rows()
        others = {"Episodes": self.episode_check, "Memories": self.memory_check}
        for label, other in (*others.items(), ("Latency", self.latency)):
            if other:
                campaigns.append((label, other.summary))
        if self.replay:
            campaigns.append(("Replay", self.replay.summary))
        title = "Check"
        if self.injection.faults != self.scope.covers:
            title = "Check at a raised rate, since the real one is too low to simulate"
        header = ("Scheme", "Flip-flops", "Gates", "MTTF", "Method")
        return [
            Table(f"{self.design} under {prediction.faults}", header, sides),
            Table("", (), rows),
            *(prediction.device.tables() if prediction.device else ()),
            Table(title, (), campaigns),
            Table("", (), [("Result", self.verdict), ("Report", str(self.report))]),
        ]


def gain_bounds(hardened: Prediction, plain: Prediction) -> Bounds | None:
    if hardened is plain or not (hardened.mttf_bounds or plain.mttf_bounds):
        return None
    low, high = hardened.mttf_bounds or (hardened.mttf, hardened.mttf)
    plain_low, plain_high = plain.mttf_bounds or (plain.mttf, plain.mttf)
    return low / plain_high, high / plain_low


def run_verdict(
    proof: Proved,
    hardened: Prediction,
    plain: Prediction,
    scope: FaultScope,
    agrees: bool | None,
    injected: Sequence[str],
) -> str:
    """`injected` names the parts that were checked apart, if there is a `logic`."""
    if not proof.proved:
        return f"Do not use this design: its proof fails. {proof.detail}."
    if agrees is False:
        return "Do not quote these figures: fault injection disagrees with the prediction."
    if hardened.p_never == 1:
        text = "These faults cannot make this design fail: none of them ever changes an output."
    else:
        text = f"The mean time to failure is {hardened.headline}{_gain_text(hardened, plain)}."
    if hardened.workload:
        text += f" These figures are under a workload: {hardened.workload}, repeated."
    if hardened.logic and hardened.p_never != 1:
        alone = (
            "cannot fail"
            if hardened.logic.p_never == 1
            else f"would last {hardened.logic.headline}"
        )
        text += f" That is a worst case for the whole design. The logic alone {alone}."
    proved = "The protection is proved" if proof.budget else "It is proved equal to its source"
    if proof.source_check and proof.source_check.matches is None:
        proved += " (though no simulation has checked that unflip read the source rightly)"
    checked = "and fault injection agrees" if agrees else "but the check by injection is undecided"
    if hardened.logic:
        checked += " for " + (" and for " if agrees else " or for ").join(injected)
    return f"{text}{_REQUIREMENT[hardened.requirement]}\n{scope.sentences()}\n{proved}, {checked}."


def device_verdict(
    proof: Proved, hardened: Prediction, plain: Prediction, scope: FaultScope, agrees: bool | None
) -> str:
    if not proof.proved or agrees is False:
        return run_verdict(proof, hardened, plain, scope, agrees, ())
    assert hardened.device and plain.device
    bits, clock = hardened.device.bits, hardened.clock_hz
    hopeful = duration(hardened.device.mttf_if_unknown_harmless, clock)
    text = (
        f"On the {bits.device}, the mean time to failure is at least "
        f"{duration(hardened.mttf, clock)}. That counts an upset in any of {bits.harmful:,} "
        f"harmful and {bits.unknown + bits.extra_bits:,} unknown configuration bits as a failure. "
        f"If the unknown bits are all harmless, it is at least {hopeful}."
    )
    if plain is not hardened:
        text += (
            " For the unhardened design, those two bounds are "
            f"{duration(plain.mttf, clock)} and "
            f"{duration(plain.device.mttf_if_unknown_harmless, clock)}."
        )
    checked = "agrees" if agrees else "is undecided"
    return (
        f"{text}{_REQUIREMENT[hardened.requirement]}\n{scope.sentences()}\n"
        f"The {bits._read_back} is proved equivalent to the design. Fault injection {checked}, but "
        "it checks only the model of the logic: no device or beam has confirmed the rest."
    )


def _gain_text(hardened: Prediction, plain: Prediction) -> str:
    gain = hardened.mttf / plain.mttf
    low, high = gain_bounds(hardened, plain) or (gain, gain)
    if hardened is plain or not (math.isfinite(low) and low > 0):
        return ""
    if high < 1:
        factor = number(1 / gain, 3) if low == high else f"at least {number(1 / high, 3)}"
        return f". Hardening makes it worse: unhardened, it lasts {factor} times as long"
    if is_tight((low, high)):
        return f", {number(gain, 3)} times the unhardened design's"
    factor = f"at least {number(low, 3)}" if math.isinf(high) else span((low, high))
    return f". That is {factor} times the unhardened design's"
