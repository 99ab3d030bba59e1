"""The result of `size`."""

from dataclasses import dataclass
from pathlib import Path

from .base import Bounds, DesignResult, Table, labelled, optional
from .checks import Check
from .formatting import number, span


@dataclass(frozen=True, kw_only=True)
class Sizing(DesignResult):
    """Parhami's least number of copies of each element for a wanted reliability."""

    m: int | None
    """The number of copies; None if no number will do."""
    reachable: bool
    """Whether some number will."""
    obstacle: str | None
    """If none will, why not."""
    elements: int
    """The number of gates and flip-flops."""
    cycles: int
    """The mission's length."""
    allowed_failure: float
    """The probability of a failure in the mission that is allowed."""
    allowed_element_error: float
    """The probability of an error in a cycle that each voted element may have."""
    failure_bound: float | None
    """Parhami's upper bound on the probability of a failure, with `m` copies."""
    failure: float | None
    """That probability from a Markov chain; None if none covers the case."""
    method: str | None
    """`exact` or `bounded`."""
    failure_bounds: Bounds | None = optional()
    """Bounds on `failure`, if it is not exact."""
    verilog: Path | None = optional()
    """The design with `m` copies."""

    def checks(self) -> list[Check]:
        detail = self.obstacle or f"{self.m} copies meet the target"
        return [Check("target", self.reachable, detail)]

    def tables(self) -> list[Table]:
        allowed, element = number(self.allowed_failure), number(self.allowed_element_error)
        rows = [
            (
                "Target",
                f"at most {allowed} probability of an error in {number(self.cycles)} cycles",
            ),
            ("Each element may err", f"with probability {element}; there are {self.elements}"),
            ("Copies", str(self.m) if self.m else f"UNREACHABLE: {self.obstacle}"),
        ]
        if self.m:
            value = span(self.failure_bounds) if self.failure_bounds else number(self.failure)
            solved = f"{value} ({self.method})" if self.method else "no chain covers this case"
            rows.append(("Parhami's bound", number(self.failure_bound)))
            rows.append(("Probability of failure", solved))
        return [Table(self.design, (), rows + labelled(("Verilog", self.verilog)))]
