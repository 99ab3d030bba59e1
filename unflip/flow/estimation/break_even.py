"""What a figure leaves out, and how little of that it takes to spoil the figure."""

import math

from ...analysis.floor import rate_for, strikes_of, unmasked_rate
from ...hdl.fault_sets import Strike, watched_nets
from ...hdl.faults import Faults
from ...hdl.passes import tie_off_reset
from ...results.scope import BreakEven, FaultScope
from .assumptions import left_out_of
from .goals import Goals
from .lifetime_estimate import AroundBoxes, LifetimeEstimate
from .scenario import Scenario

# No gate is any use at a higher error rate than this.
_WORST_GATE = 1e-2


def fault_scope(scenario: Scenario, estimate: LifetimeEstimate, goals: Goals) -> FaultScope:
    netlist, faults = tie_off_reset(scenario.netlist), scenario.netlist_faults
    masking = scenario.masking
    strikes = strikes_of(netlist, faults)
    watched = watched_nets(netlist, scenario.fail_on == "state")
    known = unmasked_rate(netlist, strikes, masking, watched)
    met = bool(goals) and all(check.passed for check in goals.check(estimate))

    def break_even(sites: list[tuple[int, ...]], most: float, unit: float) -> BreakEven:
        def added_by(rate: float) -> float:
            more = [Strike(rate, nets) for nets in sites]
            return unmasked_rate(netlist, strikes + more, masking, watched) - known

        def reaching(hazard: float) -> float | None:
            rate = rate_for(added_by, hazard, most) if added_by(most) > 0 else None
            return None if rate is None else rate / unit

        fails = reaching(goals.headroom(estimate)) if met else None
        return BreakEven(dominates=reaching(_covered_rate(estimate)), fails=fails)

    left_out, doubles, gate_errors = [], None, None
    upset_rate = max((max(rates) for rates in faults.flop_rates(netlist)), default=0.0)
    if not upset_rate and netlist.flops:
        left_out.append("single upsets")
    if not faults.bursts:
        left_out.append("upsets of several bits")
        pairs = [nets for _, nets in Faults(bursts={2: 1.0}).burst_sites(netlist)]
        if upset_rate:
            doubles = break_even(pairs, upset_rate, upset_rate)
    spared = set(Faults(gate_error=1.0).gate_rates(netlist)) - set(faults.gate_rates(netlist))
    if spared and not faults.diodes:
        left_out.append(
            "errors in the other gates" if faults.gate_rates(netlist) else "gate errors"
        )
        gate_errors = break_even([(net,) for net in sorted(spared)], _WORST_GATE, 1.0)
    left_out += left_out_of(scenario)
    left_out.append("faults in the clock, reset or inputs")
    left_out.append("the configuration upsets of an SRAM FPGA, which usually dominate there")
    return FaultScope(
        covers=scenario.covers, leaves_out=left_out, double_upsets=doubles, gate_errors=gate_errors
    )


def _covered_rate(estimate: LifetimeEstimate) -> float:
    """The rate of the failures that the figure covers, taken low so that the break-even is."""
    if isinstance(estimate, AroundBoxes):
        estimate = estimate.logic
    value, _, high = estimate.mean
    if math.isinf(high) and not estimate.is_bound and math.isfinite(value):
        return 1 / value
    return 1 / high
