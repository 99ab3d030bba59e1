"""The result of `steady`."""

from dataclasses import dataclass
from typing import TypedDict

from .base import Bounds, DesignResult, Table, optional
from .checks import Check
from .formatting import agreement_word, number, span

_MOST_ROWS = 16


class MeasuredShare(TypedDict):
    """A measured share of cycles, its interval, and whether it agrees; None if undecided."""

    value: float
    ci: Bounds
    agrees: bool | None


@dataclass(frozen=True, kw_only=True)
class SteadyState(DesignResult):
    """Long-run shares of time, as averages from reset."""

    method: str
    """Always `exact`."""
    states: dict[str, float]
    """The share of time in each state, with no fault."""
    ones: dict[str, float]
    """The share of time with each output at 1, with no fault."""
    errors: dict[str, float]
    """Under each stuck-at fault, the share of cycles with a wrong output."""
    error: float
    """The same over all the faults, by their weights."""
    measured: dict[str, MeasuredShare] | None = optional()
    """Each of `errors`, as simulated."""
    agrees: bool | None = optional()
    """Whether all those agree; None if any is undecided."""

    def checks(self) -> list[Check]:
        checks = []
        for fault, share in (self.measured or {}).items():
            if share["agrees"] is not None:
                detail = f"measured {span(share['ci'])}, predicted {number(self.errors[fault])}"
                checks.append(Check(f"agreement on {fault}", share["agrees"], detail))
        return checks

    def tables(self) -> list[Table]:
        likeliest = sorted(self.states.items(), key=lambda item: -item[1])
        states = [(name, number(share, 6)) for name, share in likeliest[:_MOST_ROWS]]
        ones = [(name, number(share, 6)) for name, share in self.ones.items()]
        tables = [
            Table(f"{self.title}: the long run ({self.method})", ("State", "Share"), states),
            Table("Outputs", ("Output", "Share at 1"), ones[:_MOST_ROWS]),
        ]
        if not self.errors:
            return tables
        measured = {
            fault: f"{span(share['ci'])}: {agreement_word(share['agrees'])}"
            for fault, share in (self.measured or {}).items()
        }
        rows = [(fault, number(p, 6), measured.get(fault, "-")) for fault, p in self.errors.items()]
        rows.append(("all, by weight", number(self.error, 6), "-"))
        return [*tables, Table("Wrong output", ("Fault", "Share", "Measured"), rows)]
