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
from .formatting import duration, is_tight, listing, mean_text, number, span
from .injection import Injection
from .prediction import Prediction
from .proof import Proved
from .scope import FaultScope
from .upsets import Replay, Upsets

_REQUIREMENT = {
    "met": " It meets the requirement.",
    "not met": " IT DOES NOT MEET THE REQUIREMENT.",
    "undecided": " IT IS NOT SHOWN TO MEET THE REQUIREMENT, which is undecided.",
    None: "",
}


class Conformance(TypedDict):
    """The Verilog matched its table for `cycles`, which had `taken` so many of its `entries`."""

    cycles: int
    taken: int
    entries: int


@dataclass(frozen=True, kw_only=True)
class Variant:
    """One way to build the design: its size, and its mean time to failure."""

    name: str
    """The scheme, with what sets this variant apart."""
    scheme: str
    """The scheme alone."""
    t: int
    """The faults that it is built for in each cycle."""
    flip_flops: int
    """The number of flip-flops."""
    gates: int
    """The number of gates."""
    mttf: float
    """The mean time to failure at the user's rates, in cycles."""
    method: str
    """`exact`, `bounded` or `sampled`."""
    mttf_bounds: Bounds | None = optional()
    """Bounds on the mean, if it is not exact."""
    curve: list[tuple[float, float]]
    """Pairs of a fault rate and the mean at that rate."""


@dataclass(frozen=True, kw_only=True)
class Run(DesignResult):
    """The whole flow on one design."""

    verdict: str
    """What was found, in a few sentences."""
    agrees: bool | None
    """True if every campaign agrees, False if any disagrees, and else None."""
    proved: bool
    """Whether the proof holds."""
    mttf: float
    """The mean time to failure, in cycles."""
    method: str
    """`exact`, `bounded` or `sampled`."""
    mttf_bounds: Bounds | None = optional()
    """Bounds on the mean, if it is not exact."""
    gain: float
    """The mean over the plain design's."""
    gain_bounds: Bounds | None = optional()
    """Bounds on the gain, if it is not exact."""
    scope: FaultScope
    """The faults that the figures cover, and those that they leave out."""
    report: Path
    """The report for a design review."""
    hardened: Hardened
    """The design that was written."""
    proof: Proved
    """Its proof."""
    prediction: Prediction
    """Its time to failure."""
    plain: Prediction
    """The same for the unhardened design."""
    injection: Injection
    """The campaign that checks the model, at a raised rate if need be."""
    episode_check: Injection | None = optional()
    """Fault episodes against whole trials, if that is a campaign of its own."""
    memory_check: Injection | None = optional()
    """Upsets in the memories of the real design, if that is a campaign of its own."""
    latency: Injection | None
    """The latency of one stuck port; None if none suits a campaign."""
    conformance: Conformance | None
    """The Verilog against its table, with no faults."""
    replay: Replay | None = optional()
    """Under a workload, some upsets on the Verilog."""
    upsets: Upsets | None = optional()
    """Under a workload, what single upsets do in the hardened design."""
    plain_upsets: Upsets | None = optional()
    """The same for the unhardened design, if that is another."""
    variants: list[Variant] = field(repr=False)
    """The plain design and the hardened one."""
    transitions: list[tuple[str, str]] = field(repr=False)
    """A table's pairs of present and next state."""
    assumptions: list[str] = field(repr=False)
    """All that the figures rest on."""
    sha256: str
    """The digest of the design's files."""
    tools: dict[str, str]
    """The version of each tool."""
    command: str
    """The command that gives this result again."""

    @property
    def picture(self) -> dict[str, Die]:
        """What the report has beside the JSON, since it is too long to print."""
        return self.prediction.device.bits.picture if self.prediction.device else {}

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
            ("Still exposed", listing(proof.unprotected, 6)),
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
        text += f" That is a worst case; the logic alone {alone}."
    proved = "The protection is proved" if proof.budget else "It is proved equal to its source"
    if proof.source_check and proof.source_check.matches is None:
        proved += " (against a reading of the source that simulation has not checked)"
    checked = "and fault injection agrees" if agrees else "but the check by injection is undecided"
    if hardened.logic:
        checked += " for " + (" and for " if agrees else " or for ").join(injected)
    return f"{text}{_REQUIREMENT[hardened.requirement]} {scope.sentences()} {proved}, {checked}."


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
        f"{duration(hardened.mttf, clock)}, with {bits.harmful:,} harmful and {bits.unknown:,} "
        f"unknown configuration bits, or {hopeful} if no unknown bit fails."
    )
    if plain is not hardened:
        text += (
            f" The plain design's figures are {duration(plain.mttf, clock)} and "
            f"{duration(plain.device.mttf_if_unknown_harmless, clock)}."
        )
    checked = "agrees" if agrees else "is undecided"
    return (
        f"{text}{_REQUIREMENT[hardened.requirement]} {scope.sentences()} The bitstream is proved "
        f"to be the design. Fault injection {checked}, but it checks only the model of the logic: "
        "no device or beam has confirmed the rest."
    )


def _gain_text(hardened: Prediction, plain: Prediction) -> str:
    gain = hardened.mttf / plain.mttf
    low, high = gain_bounds(hardened, plain) or (gain, gain)
    if hardened is plain or not (math.isfinite(low) and low > 0):
        return ""
    if high < 1:
        factor = number(1 / gain, 3) if low == high else f"at least {number(1 / high, 3)}"
        return f". Hardening makes it worse: the plain design lasts {factor} times as long"
    if is_tight((low, high)):
        return f", {number(gain, 3)} times the plain design's"
    factor = f"at least {number(low, 3)}" if math.isinf(high) else span((low, high))
    return f". That is {factor} times the plain design's"
