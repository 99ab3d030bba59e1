"""What a figure covers, and how little of the rest it takes to spoil it."""

from collections.abc import Sequence
from dataclasses import dataclass

from .formatting import number


@dataclass(frozen=True, kw_only=True)
class BreakEven:
    """How common a fault that the figure leaves out must be to matter.

    Each such fault that is not proved to be masked counts as a failure, so nothing lower matters.
    """

    dominates: float | None
    """From here on it can cause as many failures as all that is covered; None if it never can."""
    fails: float | None
    """From here on the requirement can fail; None if it never can, or was not met anyway."""

    def sentence(self, subject: str, amount: str) -> str:
        """`amount` has `{}` for the number."""
        if self.dominates is None:
            text = f"{subject} cannot dominate"
        elif self.dominates == 0:
            text = f"{subject} can dominate however rare they are"
        else:
            text = f"{subject} can dominate from {amount.format(number(self.dominates, 2))}"
        if self.fails is not None:
            text += f", and can break the requirement from {amount.format(number(self.fails, 2))}"
        return text + "."


@dataclass(frozen=True, kw_only=True)
class FaultScope:
    """The faults that a figure covers, and those that it leaves out."""

    covers: str
    """The faults in the figure, with their rates."""
    leaves_out: list[str]
    """The kinds of fault that are not in it."""
    double_upsets: BreakEven | None
    """As the share of upsets that flip two neighbours; None if those are covered."""
    gate_errors: BreakEven | None
    """As a gate's probability of an error in a cycle; None if those are covered."""

    def sentences(self) -> str:
        parts = [f"This covers {self.covers}.", f"It leaves out {_joined(self.leaves_out)}."]
        if self.double_upsets:
            parts.append(
                self.double_upsets.sentence("Double upsets", "a share of {} of all upsets")
            )
        if self.gate_errors:
            parts.append(self.gate_errors.sentence("Gate errors", "{} per gate and cycle"))
        return " ".join(parts)


def _joined(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])}, and {items[-1]}"
