"""A campaign over every stuck-at fault."""

from collections.abc import Sequence

import numpy as np

from ...cocotb_tests import statistics
from ...cocotb_tests.native import trials
from ...config.settings import Sampling
from ...hdl.faults import Faults, StuckAt
from ...results.injection import Coverage, CoveragePoint
from ..estimation.lifetime_estimate import CONFIDENCE
from ..estimation.scenario import Scenario
from ..workloads.stuck_at import every_fault, first_shown
from ..workloads.workload import Workload
from ..workspace import Workspace
from .records import Columns, ResultsFile

# Coverage is given at each power of this, up to the cut-off.
_TIME_STEP = 4


def sweep_faults(
    scenario: Scenario, sampling: Sampling, results: ResultsFile, workspace: Workspace
) -> Coverage:
    assert sampling.cycles is not None
    horizon = sampling.cycles
    campaign = scenario.with_faults(Faults()).campaign(sampling.trials, horizon, sampling.seed)
    faults, times, cycles = trials.sweep(campaign, sampling.workers(workspace.store))
    shown = times > 0

    curve = []
    for cycle in _times_up_to(horizon):
        # The trials differ in their probabilities, which only makes the binomial interval cautious.
        share = statistics.proportion(int((shown & (times <= cycle)).sum()), times.size)
        curve.append(CoveragePoint(cycles=cycle, coverage=share.value, ci=share[1:]))

    counts, totals = shown.sum(axis=0).tolist(), times.sum(axis=0).tolist()
    means = [total / count if count else None for total, count in zip(totals, counts, strict=True)]
    columns = {
        "fault": list(map(str, faults)),
        "trials": [campaign.trials] * len(faults),
        "shown": counts,
        "mean_if_shown": means,
    }
    return Coverage(
        **scenario.implementation.hardened.identity(workspace),
        method="sampled",
        faults=len(faults),
        trials=campaign.trials,
        horizon=horizon,
        cycles=cycles,
        confidence=CONFIDENCE,
        coverage=curve,
        not_seen=[str(faults[index]) for index in np.flatnonzero(~shown.any(axis=0))],
        results=results.save(columns, workspace),
    )


def sweep_workload(
    workload: Workload,
    faults: Sequence[StuckAt],
    sampling: Sampling,
    results: ResultsFile,
    workspace: Workspace,
) -> Coverage:
    """Each of these faults alone, or of all if there are none. One run decides each."""
    faults = faults or every_fault(workload)
    times = first_shown(workload, faults, sampling.workers(workspace.store))
    curve = []
    for cycle in _times_up_to(workload.cycles):
        share = float(((times > 0) & (times <= cycle)).mean())
        curve.append(CoveragePoint(cycles=cycle, coverage=share, ci=(share, share)))
    columns: Columns = {
        "fault": list(map(str, faults)),
        "trials": [1] * len(faults),
        "shown": (times > 0).astype(int).tolist(),
        "mean_if_shown": [time or None for time in times.tolist()],
    }
    return Coverage(
        **workload.implementation.hardened.identity(workspace),
        workload=workload.text,
        method="exact",
        faults=len(faults),
        trials=1,
        horizon=workload.cycles,
        cycles=int(np.where(times > 0, times, workload.cycles).sum()),
        confidence=1.0,
        coverage=curve,
        not_seen=[str(faults[index]) for index in np.flatnonzero(times == 0).tolist()],
        results=results.save(columns, workspace),
    )


def _times_up_to(horizon: int) -> list[int]:
    times = [1]
    while times[-1] < horizon:
        times.append(min(_TIME_STEP * times[-1], horizon))
    return times
