"""The result of `size`."""

from dataclasses import dataclass
from pathlib import Path

from .base import DesignResult, Table, labelled, optional
from .checks import Check
from .formatting import number, span
from .quantities import Count, Cycles, PerCycle, Probability


@dataclass(frozen=True, kw_only=True)
class Sizing(DesignResult):
    """Parhami's least number of copies of each gate and flip-flop for a reliability target."""

    m: Count | None
    """The least odd number of copies that meets the target by Parhami's bound; None if no number
    does."""
    reachable: bool
    """Whether some number of copies meets the target."""
    obstacle: str | None
    """Why none does; None if the target is reachable."""
    elements: Count
    """The gates and flip-flops of the unhardened design."""
    cycles: Cycles
    """The mission time."""
    allowed_failure: Probability
    """The allowed probability of a failure during the mission: 1 minus `--reliability`."""
    allowed_element_error: PerCycle
    """The probability of an error that each element may have after voting, if all have an equal
    share."""
    failure_bound: Probability | None
    """Parhami's upper bound on the probability of a failure during the mission, with `m` copies;
    None if there is no `m`."""
    failure: Probability | None
    """That probability itself, from a Markov chain; None if there is no `m`, or no chain covers the
    case."""
    method: str | None
    """`exact` or `bounded`; None if there is no `failure`."""
    failure_bounds: tuple[Probability, Probability] | None = optional()
    """Rigorous bounds on `failure`, if it is not exact."""
    verilog: Path | None = optional()
    """With `--emit`: the design with `m` copies."""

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
            (
                "Elements",
                f"{self.elements}, each of which may err with probability {element} a cycle",
            ),
            ("Copies", str(self.m) if self.m else f"UNREACHABLE: {self.obstacle}"),
        ]
        if self.m:
            value = span(self.failure_bounds) if self.failure_bounds else number(self.failure)
            solved = f"{value} ({self.method})" if self.method else "no chain covers this case"
            rows.append(("Parhami's bound", number(self.failure_bound)))
            rows.append(("Probability of failure", solved))
        return [Table(self.design, (), rows + labelled(("Verilog", self.verilog)))]
