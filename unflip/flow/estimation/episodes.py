"""A time to failure at real rates: the certain bounds, and fault episodes from the long run."""

import math
from dataclasses import replace
from pathlib import Path

from ...analysis.floor import CertainBounds, certain_bounds, with_ceiling
from ...cocotb_tests.native.program import prepare
from ...cocotb_tests.native.rare_events import estimate_rate
from ...cocotb_tests.saboteur import FaultPlan, FaultSource, Line
from ...config.settings import Sampling
from ...hdl.fault_sets import Masking
from ...hdl.faults import Faults
from ...hdl.host.errors import BadInput
from ...hdl.netlist import Netlist
from ...hdl.passes import fold, tie_off_reset
from ...hdl.power_up import after_reset
from ..implementation.masking import SourceUpsets, as_source_upsets
from .lifetime_estimate import FromEpisodes
from .long_run import find_long_run
from .memories import gate_hazard
from .scenario import Scenario

MAX_HAZARD = 0.05
"""Episodes are for unmasked faults that are rare: at most this probability of one in a cycle."""

# The long run is of use only if a run is unlikely to fail before it gets there.
_MAX_START_UP = 0.1
# An episode's cut-off is this many gates times cycles, within the range that follows.
_EPISODE_WORK = 1e8
_SHORTEST_CUT_OFF, _LONGEST_CUT_OFF = 10_000, 100_000


def bounds_of(scenario: Scenario) -> CertainBounds:
    """The bounds that hold whatever the design does."""
    faults = scenario.netlist_faults
    if faults.stuck:
        return CertainBounds(1.0)
    netlist, masking = tie_off_reset(scenario.netlist), scenario.masking
    bounds = certain_bounds(netlist, faults, masking, scenario.fail_on)
    if scenario.around_boxes:
        return _around_boxes(scenario, netlist, bounds)
    piles_up = bool(scenario.closed or masking.ends_in)
    if not faults.intermittent and not piles_up and (reduced := _on_source(scenario)):
        rates = list(reduced.rates.values())
        return with_ceiling(bounds, tie_off_reset(reduced.source), rates, math.fsum(rates))
    return bounds


def _around_boxes(scenario: Scenario, netlist: Netlist, of_logic: CertainBounds) -> CertainBounds:
    """A wrong value at a box's pin may do no harm, so only the real outputs give a ceiling."""
    assert scenario.closed is not None
    most_hazard = min(of_logic.most_hazard + gate_hazard(scenario.closed, scenario.faults), 1.0)
    if scenario.closed.steered or scenario.closed.events:
        # An upset may be wiped out, or never be clocked on to an output.
        return CertainBounds(most_hazard, memories=scenario.memories)
    pins = scenario.closed.model.pins
    real = replace(
        netlist, output_ports=tuple(p for p in netlist.output_ports if p.name not in pins)
    )
    shown = certain_bounds(real, scenario.netlist_faults, Masking(), scenario.fail_on)
    return replace(shown, most_hazard=most_hazard, memories=scenario.memories)


def suits_episodes(faults: Faults, certain: CertainBounds) -> bool:
    return certain.most_hazard <= MAX_HAZARD and not faults.stuck and not faults.intermittent


def sample_episodes(
    scenario: Scenario, sampling: Sampling, store: Path | None = None, *, on_source: bool = True
) -> FromEpisodes:
    """With `on_source`, the source stands in for a design of voted copies, which is exact."""
    if scenario.faults.intermittent or scenario.faults.stuck:
        raise BadInput(
            "stuck-at and intermittent faults cannot be sampled at real rates; raise the rates"
        )
    reduced = _on_source(scenario) if on_source else None
    campaign = scenario.campaign(trials=2, horizon=1, seed=sampling.seed)
    if reduced is None:
        masking = scenario.masking
        netlist, plan = prepare(campaign)
    else:
        closed = scenario.closed
        source = closed.source_started if closed else after_reset(reduced.source, scenario.inputs)
        campaign, masking = replace(campaign, design=source, faults=Faults()), Masking()
        netlist, _ = prepare(campaign)
        plan = _upsets_in(netlist, reduced)
    cut_off = _usual_cut_off(netlist) if sampling.cycles is None else sampling.cycles
    campaign = replace(campaign, horizon=cut_off)

    certain = bounds_of(scenario)
    long_run, at_once = None, _strikes_at_once(scenario)
    if at_once:
        long_run = find_long_run(netlist, scenario.inputs, sampling.seed)
    if long_run and certain.most_hazard * long_run.lead > _MAX_START_UP:
        long_run = None
    workers = sampling.workers(store)
    episodes = estimate_rate(
        campaign, netlist, plan, masking, long_run, workers, sampling.precision
    )
    if reduced:
        episodes = replace(episodes, shares=_shared_by_copies(episodes.shares, reduced))
    return FromEpisodes(episodes, certain, long_run, cut_off, piled=not at_once)


def _strikes_at_once(scenario: Scenario) -> bool:
    """Whether faults that pile up act just as they would if they all struck in one cycle."""
    faults, masking = scenario.faults, scenario.masking
    if any(name in masking.register_of for name in masking.spans):
        return False
    if not masking.ends_in:
        return True
    if faults != Faults(upset_rate=faults.upset_rate):
        return False
    # Each stage must load the one before it whatever else happens.
    folded = fold(tie_off_reset(scenario.netlist), {})
    stages = {*masking.ends_in, *masking.ends_in.values()}
    earlier = {folded.find(name) for name in masking.ends_in}
    for name in stages:
        cone = folded.influence([folded.flop(folded.find(name)).d], through_flops=False)
        sources = {net for net in cone if net not in folded.gate_nets}
        if len(sources) > 1 and not sources.isdisjoint(earlier):
            return False
    return True


def _on_source(scenario: Scenario) -> SourceUpsets | None:
    return as_source_upsets(scenario.implementation.claimed, scenario.masking, scenario.faults)


def _usual_cut_off(netlist: Netlist) -> int:
    affordable = int(_EPISODE_WORK / (len(netlist.gates) + 1))
    usual = min(max(affordable, _SHORTEST_CUT_OFF), _LONGEST_CUT_OFF)
    # A fault needs a cycle for each flip-flop that it may have to pass through.
    return max(usual, 2 * len(netlist.flops))


def _upsets_in(netlist: Netlist, reduced: SourceUpsets) -> FaultPlan:
    """These rates can be far below the least that a `Faults` takes."""
    rates = {net: reduced.rates.get(netlist.names[net], 0.0) for net in netlist.flop_nets}
    struck = sorted((net for net in rates if rates[net]), key=lambda net: rates[net])
    lines = tuple(Line("invert", net) for net in struck)
    sources = tuple(FaultSource(rates[net], (line,)) for line, net in enumerate(struck))
    return FaultPlan(lines, sources, {})


def _shared_by_copies(shares: dict[str, float], reduced: SourceUpsets) -> dict[str, float]:
    """Each source bit's share of the failures, split among its copies, largest first."""
    split: dict[str, float] = {}
    for name, share in shares.items():
        copies = reduced.copies[name]
        split |= dict.fromkeys(copies, share / len(copies))
    return dict(sorted(split.items(), key=lambda item: -item[1]))
