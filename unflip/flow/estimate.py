"""Choosing a method for a time to failure: a Markov chain if one fits, or else sampling."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ..analysis.floor import CertainBounds, certain_bounds, with_ceiling
from ..analysis.intermittent import Structures, analyse_intermittent
from ..analysis.mttf import Analysis, analyse, refusing
from ..cocotb_tests.campaign import Campaign
from ..cocotb_tests.native import rare_events, trials
from ..cocotb_tests.native.program import prepare
from ..cocotb_tests.saboteur import FaultPlan, FaultSource, Line
from ..hdl import passes
from ..hdl.fault_sets import Masking
from ..hdl.faults import Faults, TableFlip
from ..hdl.host.errors import BadInput, TooLarge
from ..hdl.host.progress import task
from ..hdl.netlist import Netlist
from ..hdl.power_up import after_reset
from .job import Job
from .lifetime_estimate import FromChain, FromEpisodes, FromProof, FromTrials, LifetimeEstimate
from .long_run import find_long_run
from .masking import SourceUpsets, as_source_upsets

PRECISION = 0.02

MAX_HAZARD = 0.05
"""Episodes are for unmasked faults that are rare: at most this probability of one in a cycle."""

# A chain whose bounds are wider than sampling's would be is not worth keeping.
_LOOSE = 2 * PRECISION
# Work is gates times cycles: of one lane of the pilot, and of all the trials together.
_PILOT_WORK = 2e8
_DIRECT_WORK = 2e13
# The long run is of use only if a run is unlikely to fail before it gets there.
_MAX_START_UP = 0.1


def solve(
    job: Job, faults: Faults, words: Sequence[int] = (), approximate: bool = False
) -> Analysis:
    """The chain for these faults.

    If `approximate`, in the papers' simplified forms that were asked for.
    """
    problem = job.problem(faults)
    with task("Solving the Markov chain"):
        if faults.intermittent:
            one_event = approximate and job.options.get("one_event", False)
            structures = Structures(one_event, job.options.get("max_present"), _hazard(job, faults))
            analysis = analyse_intermittent(problem, structures)
        else:
            first_order = approximate and job.options.get("first_order", False)
            analysis = analyse(problem, words, first_order)
        # Its bounds take a chain of their own, which may be the one that is too large.
        with refusing(job.netlist):
            _ = analysis.lifetime.variance
        return analysis


def _hazard(job: Job, faults: Faults) -> float:
    """Whatever else is wrong, a change in the addressed bit of an output's LUT inverts it."""
    rates = {
        f.fault.net: min(f.appear, f.vanish, 1 - f.appear, 1 - f.vanish)
        for f in faults.intermittent
        if isinstance(f.fault, TableFlip)
    }
    if faults.stuck or not all(isinstance(item.fault, TableFlip) for item in faults.intermittent):
        return 0.0
    names = {job.netlist.names[net] for net in job.netlist.outputs}
    return -math.expm1(math.fsum(math.log1p(-rates.get(name, 0.0)) for name in names))


def forecast(job: Job, faults: Faults) -> LifetimeEstimate:
    method = job.options.get("method", "auto")
    if method == "floor":
        return FromProof(bounds_of(job, faults))
    if method == "sampled":
        return sample(job, faults)
    can_sample = method == "auto" and not faults.diodes
    try:
        solved = FromChain(solve(job, faults))
    except TooLarge:
        if can_sample and (not faults.intermittent or faults.peak_rate > 1e-7):
            return sample(job, faults)
        raise
    loose = solved.mean.spread > _LOOSE and not faults.intermittent and not faults.stuck
    return sample(job, faults) if can_sample and loose else solved


def bounds_of(job: Job, faults: Faults) -> CertainBounds:
    """The bounds that hold whatever the design does."""
    if faults.stuck:
        return CertainBounds(1.0)
    bounds = certain_bounds(passes.tie_off_reset(job.analysed), faults, job.masking, job.fail_on)
    if not faults.intermittent and (reduced := as_source_upsets(job.built, job.masking, faults)):
        rates = list(reduced.rates.values())
        return with_ceiling(bounds, passes.tie_off_reset(reduced.source), rates, math.fsum(rates))
    return bounds


def campaign_of(job: Job, faults: Faults, count: int, horizon: int) -> Campaign:
    return Campaign(job.analysed, faults, count, horizon, job.inputs, job.fail_on, job.seed)


def precision_of(job: Job) -> float:
    precision = float(job.options.get("precision", PRECISION))
    if not 1e-5 <= precision < 1:
        raise BadInput(f"--precision is {precision}; give a share of the mean, as in 0.02")
    return precision


def suits_episodes(faults: Faults, certain: CertainBounds) -> bool:
    return certain.most_hazard <= MAX_HAZARD and not faults.stuck and not faults.intermittent


def sample(job: Job, faults: Faults) -> LifetimeEstimate:
    """Run whole trials if a pilot shows that they end soon enough, and otherwise episodes."""
    size, precision = len(job.netlist.gates) + 200, precision_of(job)
    # A seed of its own keeps this forecast independent of a measurement that it is compared with.
    pilot = replace(
        campaign_of(job, faults, 512, int(max(_PILOT_WORK / size, 1000))), seed=job.seed + 2**40
    )
    certain = bounds_of(job, faults)
    episodic = suits_episodes(faults, certain)
    if episodic and certain.floor > pilot.horizon:
        return sample_episodes(job, faults)
    first = trials.measure(pilot, replace(job.workers(), jobs=1, cluster=None), pilot.horizon)
    if episodic and first.cut_off > 0.02 * first.trials:
        return sample_episodes(job, faults)
    typical = first.cycles / first.trials
    horizon = job.options.get(
        "cycles", pilot.horizon if first.cut_off == first.trials else 20 * pilot.horizon
    )
    affordable = (
        _DIRECT_WORK
        * (PRECISION / precision) ** 2
        / size
        / (typical + horizon * first.cut_off / first.trials)
    )
    count = max(int(min(affordable, 100 / precision**2)), 4096)
    campaign = replace(pilot, trials=count, horizon=horizon)
    return FromTrials(trials.measure(campaign, job.workers(), typical, precision), certain)


def sample_episodes(
    job: Job, faults: Faults, *, store: bool = False, on_source: bool = True
) -> FromEpisodes:
    """With `on_source`, a design of voted copies is stood in for by its source, which is exact."""
    if faults.intermittent or faults.stuck:
        raise BadInput(
            "stuck-at and intermittent faults cannot be sampled at real rates; raise the rates"
        )
    reduced = as_source_upsets(job.built, job.masking, faults) if on_source else None
    campaign = campaign_of(job, faults, 2, 1)
    if reduced:
        campaign = replace(
            campaign, design=after_reset(reduced.source, job.inputs), faults=Faults()
        )
    netlist, injection = prepare(campaign)
    if reduced:
        injection = _upsets_in(netlist, reduced)
    # A fault needs at least one cycle for each flip-flop that it may have to pass through.
    usual = max(min(max(1e8 / (len(netlist.gates) + 1), 1e4), 1e5), 2 * len(netlist.flops))
    campaign = replace(campaign, horizon=job.options.get("cycles", int(usual)))

    certain = bounds_of(job, faults)
    long_run = find_long_run(netlist, job.inputs, job.seed)
    if long_run and certain.most_hazard * long_run.lead > _MAX_START_UP:
        long_run = None
    masking = Masking() if reduced else job.masking
    estimate = rare_events.estimate_rate(
        campaign, netlist, injection, masking, long_run, job.workers(store), precision_of(job)
    )
    if reduced:
        shares = {
            copy: share / len(reduced.copies[name])
            for name, share in estimate.shares.items()
            for copy in reduced.copies[name]
        }
        estimate = replace(estimate, shares=dict(sorted(shares.items(), key=lambda s: -s[1])))
    return FromEpisodes(estimate, certain, long_run, campaign.horizon)


def _upsets_in(netlist: Netlist, reduced: SourceUpsets) -> FaultPlan:
    rates = {net: reduced.rates.get(netlist.names[net], 0.0) for net in netlist.flop_nets}
    struck = sorted((net for net in rates if rates[net]), key=lambda net: rates[net])
    lines = tuple(Line("invert", net) for net in struck)
    sources = tuple(FaultSource(rates[net], (line,)) for line, net in enumerate(struck))
    return FaultPlan(lines, sources, {})
