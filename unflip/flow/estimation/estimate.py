"""The fourth stage: a time to failure, from a Markov chain if one fits, or else by sampling."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ...analysis.intermittent import Structures, analyse_intermittent
from ...analysis.mttf import Analysis, analyse, refusing
from ...analysis.ranking import Ranking, rank_sites
from ...cocotb_tests.native import trials
from ...cocotb_tests.native.program import OVERHEAD_GATES
from ...config.settings import Sampling
from ...hdl.faults import TableFlip
from ...hdl.host.errors import TooLarge
from ...hdl.host.progress import task
from .episodes import bounds_of, sample_episodes, suits_episodes
from .lifetime_estimate import (
    AroundBoxes,
    FromChain,
    FromEpisodes,
    FromProof,
    FromTrials,
    LifetimeEstimate,
)
from .scenario import Scenario
from .under_workload import FromWorkload, estimate_under_workload, from_single_sets, unmasked_sets

OWN_SEEDS = 2**40
"""Added to a seed, this keeps an estimate independent of the measurement that checks it."""

# A chain whose bounds are further apart than this is no better than sampling.
_LOOSE = 0.04
# Below this rate, trials of intermittent faults would never end.
_LEAST_SAMPLED_RATE = 1e-7
# Work is gates times cycles: of one trial of the pilot, and of all trials at the usual precision.
_PILOT_WORK = 2e8
_DIRECT_WORK = 2e13
_PILOT_TRIALS = 512
_FEWEST_TRIALS = 4096
# If more than this share of the pilot is cut off, whole trials take too long.
_MOST_CUT_OFF = 0.02
# Ranking solves a chain for each site, which is quick up to so many states.
_QUICK_CHAIN = 3000
# A rate at which episodes do not overlap.
_RARE = 1e-9


def estimate_lifetime(scenario: Scenario, sampling: Sampling) -> LifetimeEstimate:
    faults = scenario.faults
    if scenario.workload:
        return estimate_under_workload(scenario, sampling)
    if scenario.around_boxes:
        of_logic = partial(estimate_lifetime, scenario.logic_alone, sampling)
        return AroundBoxes(bounds_of(scenario), of_logic)
    if sampling.method == "floor":
        return FromProof(bounds_of(scenario))
    if sampling.method == "sampled":
        return sample_lifetime(scenario, sampling)
    can_sample = sampling.method == "auto" and not faults.diodes
    try:
        solved = FromChain(solve_chain(scenario, sampling.max_present))
    except TooLarge:
        if can_sample and (not faults.intermittent or faults.peak_rate > _LEAST_SAMPLED_RATE):
            return sample_lifetime(scenario, sampling)
        raise
    loose = solved.mean.spread > _LOOSE and not faults.intermittent and not faults.stuck
    return sample_lifetime(scenario, sampling) if can_sample and loose else solved


def solve_chain(
    scenario: Scenario,
    max_present: int | None = None,
    start_words: Sequence[int] = (),
    simplified: bool = False,
) -> Analysis:
    """The chain from reset, and from each of `start_words`.

    If `simplified`, in the papers' forms: one error, or one change of a fault, in a cycle.
    """
    problem = scenario.problem
    with task("Solving the Markov chain"):
        if scenario.faults.intermittent:
            structures = Structures(simplified, max_present, _output_lut_hazard(scenario))
            analysis = analyse_intermittent(problem, structures)
        else:
            analysis = analyse(problem, start_words, simplified)
        # Its bounds take a chain of their own, which may be the one that is too large.
        with refusing(scenario.netlist):
            _ = analysis.lifetime.variance
        return analysis


def _output_lut_hazard(scenario: Scenario) -> float:
    """Whatever else is wrong, a change in the addressed bit of an output's LUT inverts it."""
    faults, netlist = scenario.faults, scenario.netlist
    if faults.stuck or not all(isinstance(item.fault, TableFlip) for item in faults.intermittent):
        return 0.0
    rates = {
        item.fault.net: min(item.appear, item.vanish, 1 - item.appear, 1 - item.vanish)
        for item in faults.intermittent
    }
    names = {netlist.names[net] for net in netlist.outputs}
    return -math.expm1(math.fsum(math.log1p(-rates.get(name, 0.0)) for name in names))


def sample_lifetime(scenario: Scenario, sampling: Sampling) -> FromTrials | FromEpisodes:
    """Run whole trials if a pilot shows that they end soon enough, and otherwise episodes."""
    size = len(scenario.netlist.gates) + OVERHEAD_GATES
    pilot_horizon = int(max(_PILOT_WORK / size, 1000))
    pilot = scenario.campaign(_PILOT_TRIALS, pilot_horizon, sampling.seed + OWN_SEEDS)
    certain = bounds_of(scenario)
    episodic = suits_episodes(scenario.faults, certain)
    if episodic and certain.floor > pilot_horizon:
        return sample_episodes(scenario, sampling)
    here = replace(sampling, jobs=1, cluster=None).workers()
    first = trials.measure(pilot, here, pilot_horizon)
    cut_off = first.cut_off / first.trials
    if episodic and cut_off > _MOST_CUT_OFF:
        return sample_episodes(scenario, sampling)

    horizon = sampling.cycles
    if horizon is None:
        horizon = pilot_horizon if cut_off == 1 else 20 * pilot_horizon
    typical = first.cycles / first.trials
    work = _DIRECT_WORK * (Sampling.precision / sampling.precision) ** 2
    affordable = work / size / (typical + horizon * cut_off)
    # That is some nine times what an exponential time needs, which leaves room for heavier tails.
    count = max(int(min(affordable, 100 / sampling.precision**2)), _FEWEST_TRIALS)
    campaign = replace(pilot, trials=count, horizon=horizon)
    sample = trials.measure(campaign, sampling.workers(), typical, sampling.precision)
    return FromTrials(sample, certain)


def weakest_sites(scenario: Scenario, sampling: Sampling, estimate: LifetimeEstimate) -> Ranking:
    """Each site's share of the failure rate: from the chain if that is quick, else sampled."""
    if scenario.workload:
        if not unmasked_sets(scenario).rate:
            return Ranking({}, "under the workload")
        if not isinstance(estimate, FromWorkload):
            estimate = from_single_sets(scenario, sampling)
        spared = ", without the protected memories" if estimate.guarded.memories else ""
        return Ranking(estimate.harm.shares, f"under the workload{spared}")
    if isinstance(estimate, AroundBoxes):
        shares, method = weakest_sites(scenario.logic_alone, sampling, estimate.logic)
        return Ranking(shares, f"in the logic alone, {method}")
    faults = scenario.faults
    if isinstance(estimate, FromChain):
        quick = len(estimate.analysis.pairs.chain) <= _QUICK_CHAIN
        if quick or faults.diodes or faults.intermittent:
            try:
                return rank_sites(scenario.problem)
            except TooLarge:
                if faults.diodes:
                    raise
    if not isinstance(estimate, FromEpisodes):
        factor = min(_RARE / (faults.peak_rate or 1), 1)
        estimate = sample_episodes(scenario.scaled(factor), sampling)
    return Ranking(estimate.episodes.shares, "sampled from rare fault episodes")
