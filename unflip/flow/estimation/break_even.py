"""What a figure leaves out, and how little of that it takes to spoil the figure."""

import math
from collections.abc import Callable
from dataclasses import replace

from ...analysis.floor import CertainBounds, rate_for, strikes_of, unmasked_rate
from ...hdl.fault_sets import Strike, watched_nets
from ...hdl.faults import MIN_RATE, Faults
from ...hdl.passes import tie_off_reset
from ...results.scope import BreakEven, FaultScope
from .assumptions import left_out_of
from .goals import Goals
from .lifetime_estimate import AroundBoxes, LifetimeEstimate
from .scenario import Scenario

# No gate is any use at a higher error rate than this.
_WORST_GATE = 1e-2
# Few runs outlast so many times their mean.
_LIVES = 3

# From a fault's rate and a time, the mean rate of the failures that it adds in memories by then.
_InMemories = Callable[[float, float], float]


def fault_scope(scenario: Scenario, estimate: LifetimeEstimate, goals: Goals) -> FaultScope:
    netlist, faults = tie_off_reset(scenario.netlist), scenario.netlist_faults
    masking = scenario.masking
    strikes = strikes_of(netlist, faults)
    watched = watched_nets(netlist, scenario.fail_on == "state")
    known = unmasked_rate(netlist, strikes, masking, watched)
    met = bool(goals) and all(check.passed for check in goals.check(estimate))

    life = _LIVES * estimate.least_mean
    required_times = [life] if goals.mttf or goals.fit else []
    if goals.failure is not None and goals.mission:
        required_times.append(goals.mission)

    def break_even(
        sites: list[tuple[int, ...]], in_memories: _InMemories, most: float, unit: float
    ) -> BreakEven:
        def reaching(hazard: float, times: list[float]) -> float | None:
            def added_by(rate: float) -> float:
                more = [Strike(rate, nets) for nets in sites]
                in_logic = unmasked_rate(netlist, strikes + more, masking, watched) - known
                return in_logic + max((in_memories(rate, time) for time in times), default=0.0)

            rate = rate_for(added_by, hazard, most) if added_by(most) > 0 else None
            return None if rate is None else rate / unit

        fails = reaching(goals.headroom(estimate), required_times) if met else None
        return BreakEven(dominates=reaching(_covered_rate(estimate), [life]), fails=fails)

    left_out, doubles, gate_errors = [], None, None
    upset_rate = max((max(rates) for rates in faults.flop_rates(netlist)), default=0.0)
    if not upset_rate and netlist.flops:
        left_out.append("single upsets")
    if not faults.bursts:
        left_out.append("upsets of several bits")
        pairs = [nets for _, nets in Faults(bursts={2: 1.0}).burst_sites(netlist)]
        if upset_rate:

            def in_words(rate: float, time: float) -> float:
                return _added_by_doubles(scenario, rate / upset_rate, time)

            doubles = break_even(pairs, in_words, upset_rate, upset_rate)
    spared = set(Faults(gate_error=1.0).gate_rates(netlist)) - set(faults.gate_rates(netlist))
    round_arrays = 0
    if scenario.closed and not faults.gate_error:
        round_arrays = scenario.closed.gates_in_memories.total()
    if (spared or round_arrays) and not faults.diodes:
        left_out.append(
            "errors in the other gates" if faults.gate_rates(netlist) else "gate errors"
        )
        gates: list[tuple[int, ...]] = [(net,) for net in sorted(spared)]
        gate_errors = break_even(gates, lambda rate, _: rate * round_arrays, _WORST_GATE, 1.0)
    left_out += left_out_of(scenario)
    left_out.append("faults in the clock, reset or inputs")
    left_out.append("the configuration upsets of an SRAM FPGA, which usually dominate there")
    return FaultScope(
        covers=scenario.covers, leaves_out=left_out, double_upsets=doubles, gate_errors=gate_errors
    )


def _added_by_doubles(scenario: Scenario, share: float, time: float) -> float:
    """The mean rate in this time of the failures that memories gain, if this share of all upsets
    flip a neighbour too. Memories that have bursts of their own keep those."""
    if not scenario.memories:
        return 0.0
    faults, stored = scenario.faults, scenario.memory_faults
    # A share that is too small for a rate is scaled down from the least that is not.
    rates = [rate for rate in (faults.usual_upset_rate, stored.rate) if rate]
    tried = max(share, MIN_RATE / min(rates, default=1.0))

    def bursts(rate: float) -> dict[int, float]:
        return {2: max(tried * rate, MIN_RATE)} if rate else {}

    with_doubles = replace(
        scenario,
        faults=replace(faults, bursts=bursts(faults.usual_upset_rate)),
        memory_faults=replace(stored, bursts=stored.bursts or bursts(stored.rate)),
    )
    before, after = (
        CertainBounds(0.0, memories=own.memories).exposure(time) for own in (scenario, with_doubles)
    )
    added = (after - before) / time if after > before else 0.0
    return min(added, 1.0) * share / tried


def _covered_rate(estimate: LifetimeEstimate) -> float:
    """The rate of the failures that the figure covers, taken low so that the break-even is."""
    if isinstance(estimate, AroundBoxes):
        estimate = estimate.logic
    value, _, high = estimate.mean
    if math.isinf(high) and not estimate.is_bound and math.isfinite(value):
        return 1 / value
    return 1 / high
