"""The `steady` command."""

from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from ..analysis.steady_state import steady_state
from ..cocotb_tests import statistics
from ..config import options as groups
from ..flow.estimate import campaign_of
from ..flow.job import Job, start
from ..hdl.faults import Faults, StuckAt
from ..results.base import (
    Check,
    DesignResult,
    Table,
    agreement_word,
    all_agree,
    number,
    optional,
    span,
)
from .inject import simulate

# The window is a multiple of every period up to 10, and of 12, 14, 15, 16 and many more.
_WARM_UP, _WINDOW = 1000, 5040


@dataclass(frozen=True, kw_only=True)
class SteadyState(DesignResult):
    """Long-run shares of time: in each state, with each output at 1, and with a wrong output."""

    method: str
    states: dict[str, float]
    ones: dict[str, float]
    errors: dict[str, float]
    error: float
    measured: dict[str, dict[str, Any]] | None = optional()
    agrees: bool | None = optional()

    def checks(self) -> list[Check]:
        return [
            Check(
                f"agreement on {fault}",
                found["agrees"],
                f"measured {span(found['ci'])}, predicted {number(self.errors[fault])}",
            )
            for fault, found in (self.measured or {}).items()
            if found["agrees"] is not None
        ]

    def tables(self) -> list[Table]:
        likeliest = sorted(self.states.items(), key=lambda item: -item[1])[:16]
        tables = [
            Table(
                f"{self.title}: the long run ({self.method})",
                ("State", "Share"),
                [(n, number(p, 6)) for n, p in likeliest],
            ),
            Table(
                "Outputs",
                ("Output", "Share at 1"),
                [(name, number(p, 6)) for name, p in list(self.ones.items())[:16]],
            ),
        ]
        measured = {
            fault: f"{span(found['ci'])}: {agreement_word(found['agrees'])}"
            for fault, found in (self.measured or {}).items()
        }
        rows = [(fault, number(p, 6), measured.get(fault, "-")) for fault, p in self.errors.items()]
        rows.append(("all, by weight", number(self.error, 6), "-"))
        return tables + [Table("Wrong output", ("Fault", "Share", "Measured"), rows)] * bool(
            self.errors
        )


def steady(design: Any, **options: Unpack[groups.Steady]) -> SteadyState:
    """Makarov's long-run probabilities. Faults with no weight share what the weights leave.

    With `sim`, each fault's share of wrong outputs is measured too.
    """
    with start("steady", design, options) as job:
        weights = {
            StuckAt.parse(text): weight for text, weight in job.options.get("weight", {}).items()
        }
        plain = [
            fault
            for fault in map(StuckAt.parse, job.options.get("fault", ()))
            if fault not in weights
        ]
        weights |= dict.fromkeys(plain, max(1 - sum(weights.values()), 0) / max(len(set(plain)), 1))
        found = steady_state(job.problem(Faults()), weights)
        measured = None
        if "sim" in job.options:
            risk = statistics.FALSE_ALARM / max(len(weights), 1)
            measured = {
                str(fault): _measure(job, fault, share, risk)
                for fault, share in found.errors.items()
            }
        return SteadyState(
            **job.identity(),
            method="exact",
            states={job.state_name(word): share for word, share in found.words.items()},
            ones=dict(found.ones),
            errors={str(fault): share for fault, share in found.errors.items()},
            error=found.error,
            measured=measured,
            agrees=all_agree(entry["agrees"] for entry in (measured or {}).values()),
        )


def _measure(job: Job, fault: StuckAt, predicted: float, risk: float) -> dict[str, Any]:
    campaign = campaign_of(
        job, Faults(stuck=(fault,)), job.options.get("trials", 100), _WARM_UP + _WINDOW
    )
    sample = simulate(job, replace(campaign, count_after=_WARM_UP), campaign.horizon)
    value, low, high = statistics.mean_of(
        sample.results.astype(np.float64) / _WINDOW, sample.counts, risk
    )
    agrees = statistics.intervals_agree((low, high), (predicted, predicted))
    return {"value": value, "ci": (low, min(high, 1)), "agrees": agrees}
