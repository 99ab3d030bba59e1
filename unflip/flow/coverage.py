"""A campaign over every stuck-at fault: `inject --all-faults`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..cocotb_tests import statistics
from ..cocotb_tests.native import trials
from ..hdl.faults import Faults
from ..hdl.host.errors import BadInput
from ..results.base import DesignResult, Table, listing, number, span
from . import models
from .estimate import campaign_of
from .job import Job
from .lifetime_estimate import CONFIDENCE
from .records import save_results


@dataclass(frozen=True, kw_only=True)
class Coverage(DesignResult):
    """`coverage` is the mean share of faults that have shown by each time.

    `not_seen` showed in no trial.
    """

    method: str
    faults: int
    trials: int
    horizon: int
    cycles: int
    confidence: float
    coverage: list[dict[str, Any]]
    not_seen: list[str]
    results: Path

    def tables(self) -> list[Table]:
        rows = [
            (
                "Campaign",
                f"{self.faults:,} faults, {self.trials} trials each, {self.cycles:,} cycles",
            ),
            (
                f"Not seen in {self.horizon:,} cycles",
                f"{len(self.not_seen)}: {listing(self.not_seen)}",
            ),
            ("Results", str(self.results)),
        ]
        curve = [
            (number(p["cycles"]), f"{p['coverage']:.2%}", span(p["ci"])) for p in self.coverage
        ]
        return [
            Table(self.title, (), rows),
            Table("Coverage (sampled)", ("Cycles", "Shown", "Interval"), curve),
        ]


def sweep_faults(job: Job) -> Coverage:
    if models.gives_faults(job.options) or job.options.get("sim", "native") != "native":
        raise BadInput(
            "--all-faults tries each stuck-at fault alone, on the native engine; "
            "drop other faults and --sim"
        )
    campaign = campaign_of(
        job, Faults(), job.options.get("trials", 16), job.options.get("cycles", 1024)
    )
    faults, times, cycles = trials.sweep(campaign, job.workers(store=True))
    shown = times > 0
    curve = []
    for cycle in sorted(
        {*(4**power for power in range(16) if 4**power < campaign.horizon), campaign.horizon}
    ):
        # The trials differ in their chances, which only makes the binomial interval cautious.
        share, *bounds = statistics.proportion(int((shown & (times <= cycle)).sum()), times.size)
        curve.append({"cycles": cycle, "coverage": share, "ci": tuple(bounds)})
    hits = shown.sum(axis=0)
    rows = {
        "fault": list(map(str, faults)),
        "trials": [campaign.trials] * len(faults),
        "shown": hits.tolist(),
        "mean_if_shown": [
            total / n if n else None
            for total, n in zip(times.sum(axis=0).tolist(), hits.tolist(), strict=True)
        ],
    }
    return Coverage(
        **job.identity(),
        method="sampled",
        faults=len(faults),
        trials=campaign.trials,
        horizon=campaign.horizon,
        cycles=cycles,
        confidence=CONFIDENCE,
        coverage=curve,
        not_seen=[str(faults[index]) for index in np.flatnonzero(hits == 0)],
        results=save_results(job, rows),
    )
