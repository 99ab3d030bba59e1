"""Whole trials under a workload, and replays in a simulator, as checks of an estimate."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...cocotb_tests import statistics
from ...cocotb_tests.campaign import Sample
from ...cocotb_tests.workload import campaigns
from ...cocotb_tests.workload.campaigns import DETECTED, TRIALS_IN_A_CHUNK
from ...config.settings import Sampling
from ...hdl.memory_faults import MemoryFaults
from ...results.injection import Injection
from ...results.upsets import Replay
from ..estimation.estimate import OWN_SEEDS
from ..estimation.lifetime_estimate import LifetimeEstimate
from ..estimation.scenario import Scenario
from ..estimation.under_workload import (
    FromWorkload,
    from_single_sets,
    unmasked_sets,
    work_of_trials,
    workload_trials,
)
from ..workloads.replay import NotReplayable, Upset, replay, replayable, site_names
from ..workspace import Workspace
from .measure import MAX_RATE, campaign_fields, compare, rounded

# The operations that trials may take: those of a check, and those that the user has asked for.
_CHECK_WORK, _CAMPAIGN_WORK = 6e9, 1e12
# At a check's rate, two sets strike in one run so rarely that they blur the estimate by this much.
_BLUR = 0.012
_ROUGH_PRECISION = 0.025
# The gates times cycles that each simulator replays in about half a minute.
_REPLAY_WORK = {"icarus": 3e8, "verilator": 2e10}
_MOST_REPLAYS, _CANDIDATES = 12, 256


def measure_under_workload(
    scenario: Scenario, sampling: Sampling, workspace: Workspace, store: Path
) -> tuple[Injection, Sample | None]:
    """Whole trials against the estimate; or if they would never end, that estimate alone."""
    assert scenario.workload is not None
    if not unmasked_sets(scenario).rate:
        return _trials(scenario, sampling, None, scenario.workload.cycles, workspace, store)
    estimate = from_single_sets(scenario, _apart(sampling), store=store)
    if scenario.picked:
        return check_at_raised_rate(scenario, sampling, estimate, workspace, store)[1:]
    trials = (
        statistics.trials_for(sampling.precision) if sampling.until_precise else sampling.trials
    )
    mean = estimate.mean.value + estimate.cycles
    if trials / TRIALS_IN_A_CHUNK * work_of_trials(scenario.workload, mean) <= _CAMPAIGN_WORK:
        return _trials(scenario, sampling, estimate, mean, workspace, store)
    injection = Injection(
        **campaign_fields(scenario, sampling, None, workspace),
        workload=scenario.workload.text,
        trials=estimate.harm.tried,
        measured=estimate.mean.value,
        ci=estimate.mean[1:],
        agrees=None,
        p_value=None,
        false_alarm=statistics.FALSE_ALARM,
        decisive=False,
        cycles=estimate.cycles,
        horizon=estimate.cycles,
        cut_off=0,
        injected=estimate.harm.tried,
        hidden=estimate.harm.latent,
        mttf_at_worst=estimate.certain.floor,
    )
    return injection, None


def _apart(sampling: Sampling) -> Sampling:
    return replace(sampling, seed=sampling.seed + OWN_SEEDS)


def _trials(
    scenario: Scenario,
    sampling: Sampling,
    predicted: FromWorkload | None,
    mean: float,
    workspace: Workspace,
    store: Path | None,
) -> tuple[Injection, Sample]:
    assert scenario.workload is not None
    sample = workload_trials(scenario, sampling, mean, store)
    injection = compare(
        campaign_fields(scenario, sampling, predicted, workspace), sample, predicted
    )
    return replace(injection, workload=scenario.workload.text), sample


def check_at_raised_rate(
    scenario: Scenario,
    sampling: Sampling,
    known: LifetimeEstimate,
    workspace: Workspace,
    store: Path | None = None,
) -> tuple[Scenario, Injection, Sample]:
    """The rate is as low as the trials can afford. Protected memories are spared, since only their
    worst case is predicted."""
    workload, sampling = scenario.workload, replace(sampling, sim="native")
    assert workload is not None
    if workload.protects_memories:
        workload = workload.with_plain_memories
        scenario = replace(scenario, workload=workload, memory_faults=MemoryFaults())
    if not unmasked_sets(scenario).rate:
        return scenario, *_trials(scenario, sampling, None, workload.cycles, workspace, store)
    rough = replace(_apart(sampling), precision=_ROUGH_PRECISION)
    if not isinstance(known, FromWorkload):
        known = from_single_sets(scenario, rough)
    failing = known.harm.failing.value / known.harm.struck or 1.0

    mean = workload.cycles / (_BLUR * failing * failing)
    chunks = max(int(_CHECK_WORK / work_of_trials(workload, mean)), 1)
    mean = max(min(mean, _CHECK_WORK / work_of_trials(workload, 1)), workload.cycles)
    sampling = replace(sampling, trials=min(sampling.trials, chunks * TRIALS_IN_A_CHUNK))
    raised = replace(_with_rate_of_sets(scenario, 1 / (mean * failing)), picked=scenario.picked)
    predicted = from_single_sets(raised, rough, known.upsets, store)
    return raised, *_trials(raised, sampling, predicted, mean, workspace, store)


def _with_rate_of_sets(scenario: Scenario, wanted: float) -> Scenario:
    """Scaled so that unmasked sets strike about so often. Their rate grows as no higher a power
    of the upsets' than the largest set has members, so these steps never overshoot."""
    peak = max(scenario.faults.peak_rate, scenario.memory_faults.peak_rate)
    rate, power, raised = peak, scenario.masking.budget + 1, scenario
    while True:
        step = math.pow(wanted / unmasked_sets(raised).rate, 1 / power)
        if abs(math.log(step)) < 0.1 or (rate == MAX_RATE and step > 1):
            return raised
        rate = min(rounded(rate * step, digits=2), MAX_RATE)
        raised = scenario.scaled(rate / peak)


def check_by_replay(scenario: Scenario, sampling: Sampling, workspace: Workspace) -> Replay | None:
    """Some unmasked sets of each fate, on the Verilog. None if that cannot be done."""
    workload, sets = scenario.workload, unmasked_sets(scenario)
    assert workload is not None
    if sampling.sim == "native" or not sets.rate:
        return None
    work = workload.cycles * (len(workload.netlist.gates) + 1)
    count = min(int(_REPLAY_WORK[sampling.sim] / work), _MOST_REPLAYS)
    if not count:
        workspace.warn(f"no upset was replayed in {sampling.sim}, since the workload is too long")
        return None
    drawn = sets.draw(_CANDIDATES, np.random.default_rng(sampling.seed))
    endings = campaigns.classify(sets.workload.program, drawn, sampling.workers()).fates % DETECTED
    # The first of each ending, then the second of each, and so on; failures lead.
    rank = [int((endings[:row] == ending).sum()) for row, ending in enumerate(endings)]
    upsets = [
        Upset(site_names(sets.workload, drawn.bits[row].tolist()), int(drawn.cycles[row]))
        for row in np.lexsort((-endings.astype(int), np.array(rank)))
    ]
    try:
        chosen = replayable(workload, upsets)[:count]
        return replay(workload, chosen, sampling, workspace) if chosen else None
    except NotReplayable as error:
        workspace.warn(f"no upset was replayed in {sampling.sim}: {error}")
        return None
