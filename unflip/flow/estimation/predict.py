"""An estimate as a result: its figures with their bounds, in the user's units, and its verdict."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ...analysis.floor import CertainBounds
from ...analysis.intermittent import parts_by_structure
from ...analysis.papers import parhami
from ...config import units
from ...config.settings import Sampling
from ...hdl.array_circuit import Unmodelled
from ...hdl.faults import StuckAt
from ...hdl.host.errors import TooLarge
from ...results.checks import Check, meets, requirement_of
from ...results.prediction import MemoryFloor, Point, Prediction
from ..workspace import Workspace
from .assumptions import left_out_of
from .goals import Goals
from .lifetime_estimate import (
    CONFIDENCE,
    AroundBoxes,
    FromChain,
    FromEpisodes,
    FromProof,
    FromTrials,
    LifetimeEstimate,
)
from .memory_use import MemoryUse
from .scenario import Scenario
from .under_workload import FromWorkload


def describe_estimate(
    scenario: Scenario,
    estimate: LifetimeEstimate,
    goals: Goals,
    workspace: Workspace,
    times: Sequence[int] = (),
) -> Prediction:
    """R(k) is given at `times`, or else at three powers of ten up to the mean."""
    faults, mean, checks = scenario.faults, estimate.mean.value, goals.check(estimate)
    _warn_of_limits(estimate, goals, workspace)
    if goals and scenario.picked:
        workspace.warn(
            "no fault rate was given, so the requirement was judged at a placeholder, and its "
            "verdict says nothing of your device; give --upset-rate"
        )
    logic = None
    if isinstance(estimate, AroundBoxes):
        no_goals = Goals(goals.clock, None, None, None, None)
        logic = describe_estimate(scenario.logic_alone, estimate.logic, no_goals, workspace)
    by_faults = bool(times) and any(isinstance(item.fault, StuckAt) for item in faults.intermittent)
    if not times and math.isfinite(mean):
        top = int(math.log10(mean))
        times = [10**power for power in (top - 4, top - 2, top) if power >= 0]
    mission = [] if goals.mission is None else [goals.mission]
    points = _points(scenario, estimate, [*times, *mission], by_faults)

    inexact = estimate.method != "exact"
    as_built = ", for the netlist as built" if scenario.implementation.as_built else ""
    prediction = Prediction(
        **scenario.implementation.hardened.identity(workspace),
        mttf=mean,
        mttf_bounds=estimate.mean[1:] if inexact else None,
        mttf_is_bound=estimate.is_bound or None,
        variance=estimate.variance.value,
        variance_bounds=estimate.variance[1:] if inexact else None,
        confidence=CONFIDENCE if estimate.method == "sampled" else None,
        p_never=estimate.p_never,
        method=estimate.method,
        how=estimate.how + as_built,
        upset_rate=faults.upset_rate,
        gate_error=faults.gate_error,
        fail_on=scenario.fail_on,
        faults=scenario.faults_text,
        inputs=scenario.inputs_text,
        reliability=points[: len(times)],
        mission=points[-1] if mission else None,
        logic=logic,
        memories=_memory_floors(scenario) or None,
        leaves_out=left_out_of(scenario) or None,
    )
    prediction = with_checks(prediction, checks)
    if isinstance(estimate, FromTrials | FromEpisodes | FromProof | FromWorkload):
        prediction = replace(prediction, mttf_at_worst=estimate.certain.floor)
    if isinstance(estimate, FromEpisodes):
        prediction = _with_episodes(prediction, estimate)
    if scenario.workload:
        prediction = replace(prediction, workload=scenario.workload.text)
    if isinstance(estimate, FromWorkload):
        prediction = replace(
            prediction,
            hidden=estimate.harm.latent,
            mttf_if_hidden_fail=estimate.mean.low if estimate.harm.latent else None,
            workload_bounds=None if estimate.is_bound else estimate.within_a_run,
        )
    if scenario.clock:
        prediction = _with_clock(prediction, estimate, scenario.clock)
    return prediction


def with_checks(prediction: Prediction, checks: list[Check]) -> Prediction:
    """With the verdict that these checks of its requirements give."""
    requirement = requirement_of(checks)
    return replace(
        prediction,
        meets=meets(requirement),
        requirement=requirement,
        requirement_details=[check.detail for check in checks] or None,
        _checks=checks,
    )


def _memory_floors(scenario: Scenario) -> dict[str, MemoryFloor]:
    floors = {}
    for memory, array in zip(scenario.memories, scenario.array_upsets, strict=True):
        protection = memory.protection
        registers = sum(port.clock is not None for port in protection.memory.reads)
        floors[protection.name] = MemoryFloor(
            scheme=protection.scheme,
            bits=(protection.memory.depth + registers) * protection.memory.width,
            upset_rate=memory.faults.rate,
            mttf_at_worst=CertainBounds(0.0, memories=(memory,)).floor,
            stored_bits=protection.stored_bits,
            array_mttf_at_worst=CertainBounds(0.0, memories=(array,)).floor,
            scrub_cycles=memory.credited.longest if memory.credited else None,
            array_mttf_in_use=None,
            window=None,
        )
    return floors


def with_memory_use(prediction: Prediction, scenario: Scenario, sampling: Sampling) -> Prediction:
    """With an estimate for each memory that the design is seen to use in a steady way."""
    if scenario.workload:
        return prediction
    if not prediction.memories or scenario.closed is None or sampling.method in ("floor", "chain"):
        return prediction
    try:
        estimates = MemoryUse(scenario.closed, sampling.seed).in_use(scenario.memory_faults)
    except (Unmodelled, TooLarge):
        return prediction
    memories = {name: memory.copy() for name, memory in prediction.memories.items()}
    for name, (mean, window) in estimates.items():
        memories[name]["array_mttf_in_use"], memories[name]["window"] = mean, window
    return replace(prediction, memories=memories)


def _warn_of_limits(estimate: LifetimeEstimate, goals: Goals, workspace: Workspace) -> None:
    if isinstance(estimate, FromEpisodes) and estimate.hidden_faults_matter:
        workspace.warn(
            "some faults were still hidden at the cut-off; the estimate counts only the faults "
            "that caused a failure, and its lower bound counts the hidden ones too"
        )
    if estimate.p_never and estimate.p_never < 1 and (goals.mttf or goals.fit):
        workspace.warn(
            "only some runs ever fail, so the MTTF is infinite however soon they do. The "
            "requirement is compared instead with the mean time to failure of those runs, divided "
            "by the probability of such a run; --mission with --require-reliability is the better "
            "test"
        )


def _with_episodes(prediction: Prediction, estimate: FromEpisodes) -> Prediction:
    episodes, sampled = estimate.episodes, estimate.sampled_mean
    if_hidden_fail = max(sampled.low, estimate.certain.floor)
    return replace(
        prediction,
        hidden=episodes.hidden,
        mttf_if_hidden_fail=if_hidden_fail if estimate.hidden_faults_matter else None,
        window=episodes.window,
        window_bounds=sampled[1:] if episodes.window else None,
        unsettled=list(episodes.unsettled) or None,
    )


def _with_clock(prediction: Prediction, estimate: LifetimeEstimate, clock: float) -> Prediction:
    mean = estimate.mean.value
    # If only some runs fail, the mean is infinite, but the failure rate is not 0.
    has_rate = math.isfinite(mean) or estimate.p_never == 1
    fit_bounds = units.fit_of(estimate.most_mean, clock), units.fit_of(estimate.least_mean, clock)
    return replace(
        prediction,
        clock_hz=clock,
        mttf_hours=mean / clock / units.HOUR,
        mttf_years=mean / clock / units.YEAR,
        fit=units.fit_of(mean, clock) if has_rate else None,
        fit_bounds=None if estimate.method == "exact" else fit_bounds,
    )


def _points(
    scenario: Scenario, estimate: LifetimeEstimate, times: list[int], by_faults: bool
) -> list[Point]:
    """With `by_faults`, each R(k) is split by the intermittent faults that are present."""
    points = []
    limits = parhami.bounds(scenario.problem, times)
    curve = zip(times, estimate.reliability(times), estimate.failure(times), limits, strict=True)
    for cycles, alive, failed, bounds in curve:
        method = estimate.method
        if method == "exact" and failed.low != failed.high:
            method = "bounded"
        parts = None
        if by_faults and isinstance(estimate, FromChain):
            split = parts_by_structure(estimate.analysis, scenario.faults.intermittent, cycles)
            parts = {" ".join(present): share for present, share in split.items()}
        if scenario.memories:
            # His bounds count the logic's elements only.
            in_memories = CertainBounds(0.0, memories=scenario.memories).most_failure(cycles)
            bounds = bounds._replace(principal=min(bounds.principal + in_memories, 1), entropy=None)
        points.append(
            Point(
                cycles=cycles,
                reliability=alive.value,
                failure=failed.value,
                method=method,
                failure_bounds=None if method == "exact" else failed[1:],
                principal_bound=bounds.principal,
                entropy_bound=bounds.entropy,
                parts=parts,
            )
        )
    return points
