"""What a figure covers, and how little of the rest it takes to spoil it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from .formatting import number
from .quantities import Unit

_Threshold = Annotated[float, Unit("that of the key that holds it")]


@dataclass(frozen=True, kw_only=True)
class BreakEven:
    """How frequent a kind of fault that the figure leaves out must be before it matters.

    Each such fault that is not proved to be masked counts as a failure, so the true thresholds are
    no lower.
    """

    dominates: _Threshold | None
    """From this value on, it can cause as many failures as the covered faults do. With memories or
    black boxes, that is as many as those in the logic alone. None if it cannot, even in every upset
    or at a gate error rate of 0.01."""
    fails: _Threshold | None
    """From this value on, it can break the requirement. None if it cannot within those limits, or
    if no requirement was given or met."""

    def sentence(self, subject: str, condition: str) -> str:
        """`condition` says how frequent the fault is, with `{}` for the number."""
        if self.dominates is None:
            text = f"{subject} cannot cause as many failures as the covered faults"
        elif self.dominates == 0:
            text = f"{subject} could cause most failures, however rare they are"
        else:
            when = condition.format(number(self.dominates, 2))
            text = f"{subject} could cause as many failures as the covered faults {when}"
        if self.fails is not None:
            text += f". They could break the requirement {condition.format(number(self.fails, 2))}"
        return text + "."


@dataclass(frozen=True, kw_only=True)
class FaultScope:
    """The faults that a figure covers, and those that it leaves out."""

    covers: str
    """The faults that are counted, with their rates, in words."""
    leaves_out: list[str]
    """The kinds of fault that are not counted."""
    double_upsets: Annotated[BreakEven | None, Unit("fraction")]
    """The thresholds for the fraction of upsets that also flip the next bit: the R of `--burst 2=R`
    divided by the highest upset rate. None with `--burst` or `--config-rate`, or if flip-flops have
    no upset rate."""
    gate_errors: Annotated[BreakEven | None, Unit("per cycle")]
    """The thresholds for each gate's probability of an error. None if gate errors are counted
    already, or with `--config-rate`."""

    def sentences(self) -> str:
        parts = [f"The figure covers {self.covers}.", f"It leaves out {_joined(self.leaves_out)}."]
        if self.double_upsets:
            parts.append(
                self.double_upsets.sentence("Double upsets", "if they were {} of all upsets")
            )
        if self.gate_errors:
            parts.append(
                self.gate_errors.sentence("Gate errors", "at a rate of {} per gate and cycle")
            )
        return " ".join(parts)


def _joined(items: Sequence[str]) -> str:
    """With semicolons, since the items have commas of their own."""
    return items[0] if len(items) == 1 else f"{'; '.join(items[:-1])}; and {items[-1]}"
