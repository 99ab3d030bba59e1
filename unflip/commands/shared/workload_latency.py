"""`latency` under a workload. A fault that has not shown when it ends is hidden."""

import math

import numpy as np

from ...cocotb_tests.workload.campaigns import DETECTED, MASKED
from ...config.settings import LatencySettings
from ...flow.workloads.stuck_at import every_fault, first_shown, together
from ...hdl.faults import StuckAt
from ...hdl.host.errors import BadInput
from ...results.latency import FaultRanking, Latency, RankedFault
from .request import Request
from .stages import under_workload

# `--start steady` tries every cycle, and holds them all at once.
_MOST_STARTS = 1 << 22


def latency_under_workload(request: Request) -> Latency | FaultRanking:
    settings = request.settings(LatencySettings)
    faults = [StuckAt.parse(text) for text in request.environment.rates.fault]
    if settings.transient is not None or settings.tables or settings.prism:
        raise BadInput("--transient, --tables and --prism need a Markov chain; drop --workload")
    if settings.start not in ("reset", "steady"):
        raise BadInput("under a workload, --start is reset, or steady for each of its cycles")
    if faults or settings.flip:
        return _one_fault(request, faults)
    if settings.start != "reset":
        raise BadInput("under a workload, all faults are ranked from reset; drop --start")
    return _ranking(request)


def _one_fault(request: Request, faults: list[StuckAt]) -> Latency:
    settings, workload = request.settings(LatencySettings), under_workload(request)
    starts = np.arange(workload.cycles if settings.start == "steady" else 1)
    if len(starts) > _MOST_STARTS:
        raise BadInput(
            f"--start steady takes up to {_MOST_STARTS:,} cycles; give a shorter workload"
        )
    fates, failed_in = together(workload, faults, settings.flip, starts, request.sampling.workers())
    shows, heals = failed_in > 0, fates % DETECTED == MASKED
    hidden = ~shows & ~heals
    latencies = (failed_in - starts)[shows]
    pmf = np.bincount(latencies[latencies <= settings.terms], minlength=settings.terms + 1)[1:]

    mean, variance, bounds = math.inf, math.inf, None
    if shows.all():
        mean, variance = float(latencies.mean()), float(latencies.var())
    elif not heals.any():
        # At the soonest, what is hidden shows as the next run begins.
        soonest = np.where(shows, failed_in, workload.cycles + 1) - starts
        mean, variance, bounds = math.nan, math.nan, (float(soonest.mean()), math.inf)
    flips = [f"flip of {name}" for name in settings.flip]
    return Latency(
        **workload.implementation.hardened.identity(request.workspace),
        workload=workload.text,
        fault=" ".join([*map(str, faults), *flips]),
        start=settings.start,
        method="bounded" if hidden.any() else "exact",
        pmf=(pmf / len(starts)).tolist(),
        mean=mean,
        variance=variance,
        mean_if_ever=float(latencies.mean()) if shows.any() else math.nan,
        p_never=None if hidden.any() else float(heals.mean()),
        mean_bounds=bounds,
        hidden=float(hidden.mean()),
        p_heals=None if faults else float(heals.mean()),
        p_shows=None if faults else float(shows.mean()),
        p_hidden=None if faults else float(hidden.mean()),
    )


def _ranking(request: Request) -> FaultRanking:
    workload = under_workload(request)
    faults = every_fault(workload)
    times = first_shown(workload, faults, request.sampling.workers()).tolist()
    rows = [
        RankedFault(fault=str(fault), mean=time, p_never=0.0, test_length=time)
        if time
        else RankedFault(fault=str(fault), mean=math.nan, p_never=math.nan, test_length=math.inf)
        for fault, time in zip(faults, times, strict=True)
    ]
    return FaultRanking(
        **workload.implementation.hardened.identity(request.workspace),
        workload=workload.text,
        method="exact",
        faults=sorted(rows, key=lambda row: -row["test_length"]),
        never_show=[],
        may_not_show=[str(fault) for fault, time in zip(faults, times, strict=True) if not time],
        confidence=1.0,
        test_length=max(times) or math.inf,
    )
