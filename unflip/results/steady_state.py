"""The result of `steady`."""

from dataclasses import dataclass
from typing import TypedDict

from .base import DesignResult, Table, optional
from .checks import Check
from .formatting import agreement_word, number, span
from .quantities import Fraction

_MOST_ROWS = 16


class MeasuredShare(TypedDict):
    """The simulated fraction of cycles with a wrong output, under one stuck-at fault."""

    value: Fraction
    """The mean over the trials, after a warm-up."""
    ci: tuple[Fraction, Fraction]
    """Its confidence interval. Those of all the faults hold together at 99.9%."""
    agrees: bool | None
    """False if the prediction is outside that interval. True if it is inside, and the interval's
    ends differ by less than a factor of 2. Otherwise None, for undecided."""


@dataclass(frozen=True, kw_only=True)
class SteadyState(DesignResult):
    """Steady-state probabilities, as averages over unbounded time from reset."""

    method: str
    """Always `exact`."""
    states: dict[str, Fraction]
    """The fraction of cycles spent in each state with no fault, by the state's name or its bits."""
    ones: dict[str, Fraction]
    """The fraction of cycles in which each output bit is 1 with no fault, by its name."""
    errors: dict[str, Fraction]
    """The fraction of cycles with a wrong output under each stuck-at fault, by NET/V."""
    error: Fraction
    """The sum of those, each weighted by the probability that its fault is the one present."""
    measured: dict[str, MeasuredShare] | None = optional()
    """With `--sim`: each of `errors` as simulated, by NET/V."""
    agrees: bool | None = optional()
    """True if all of those agree, and False if any disagrees. Absent if it is undecided, or nothing
    was simulated."""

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
