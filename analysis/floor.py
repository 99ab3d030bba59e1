"""Bounds on the time to failure that hold whatever the design does, and need no sampling.

The floor counts every set of faults that is not proved to be masked as a failure. The ceiling
counts only the upsets that nothing can keep from an output.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

from ..hdl import passes
from ..hdl.fault_sets import Masking, Strike, unmasked_families, watched_nets
from ..hdl.faults import FailOn, Faults, peak
from ..hdl.netlist import Netlist
from .memory_upsets import MemoryUpsets

# Sums of many small terms are rounded; this keeps the bounds on their safe sides.
_ROUNDING = 1e-9
# A mean is summed in so many steps, up to the time at which the exposure reaches this.
_STEPS, _LAST_EXPOSURE = 400, 30.0


@dataclass(frozen=True)
class CertainBounds:
    """Probabilities are per cycle.

    Attributes:
        most_hazard: No cycle starts a failure with a higher probability than this.
        least_hazard: Every cycle starts one with at least this probability,
        delay: and it then shows within so many cycles.
        memories: Their upsets come on top of `most_hazard`, and may pile up.
    """

    most_hazard: float
    least_hazard: float = 0.0
    delay: int = 0
    memories: tuple[MemoryUpsets, ...] = ()

    @cached_property
    def floor(self) -> float:
        """The mean time to failure is at least this."""
        if self.memories:
            return self._mean_with_memories()
        return 1 / self.most_hazard if self.most_hazard else math.inf

    @property
    def ceiling(self) -> float:
        """The mean time to failure is at most this."""
        return self.delay + 1 / self.least_hazard if self.least_hazard else math.inf

    def most_failure(self, cycles: int) -> float:
        """An upper bound on the probability of a failure in so many cycles."""
        if self.memories:
            return -math.expm1(-self.exposure(cycles))
        return _at_least_once(self.most_hazard, cycles)

    def least_failure(self, cycles: int) -> float:
        return _at_least_once(self.least_hazard, max(cycles - self.delay, 0))

    def quantile(self, share: float) -> tuple[float, float]:
        """The earliest and the latest cycle by which this share of runs can have failed."""
        earliest = _cycles_until(self.most_hazard, share)
        if self.memories:
            earliest = _time_of(-math.log1p(-share), self.exposure)
        return earliest, self.delay + 1 + _cycles_until(self.least_hazard, share)

    def exposure(self, cycles: float) -> float:
        """Minus the logarithm of the least probability of no failure in so many cycles."""
        in_memories = math.fsum(memory.least_exposure(cycles) for memory in self.memories)
        return self._in_logic(cycles) + in_memories

    def _convex_exposure(self, cycles: float) -> float:
        in_memories = math.fsum(memory.exposure(cycles) for memory in self.memories)
        return self._in_logic(cycles) + in_memories

    def _in_logic(self, cycles: float) -> float:
        if self.most_hazard == 1:
            return math.inf if cycles else 0.0
        return -cycles * math.log1p(-self.most_hazard)

    def _mean_with_memories(self) -> float:
        """The integral of the least reliability. Memories only wear, so the exposure is convex and
        lies below each of its chords, along which the integral has a closed form."""
        step = _time_of(_LAST_EXPOSURE, self._convex_exposure) / _STEPS
        exposures = [self._convex_exposure(step * count) for count in range(_STEPS + 1)]
        mean = 0.0
        for start, end in pairwise(exposures):
            if start < end < math.inf:
                mean += step * math.exp(-start) * -math.expm1(start - end) / (end - start)
        return max(mean * (1 - _ROUNDING), 1.0)


def _time_of(exposure: float, exposure_by: Callable[[float], float]) -> float:
    """The time at which this exposure is reached, from below, but 1 at least."""
    low, high = 1.0, 2.0
    while exposure_by(high) < exposure:
        low, high = high, 2 * high
    while high > low * (1 + _ROUNDING):
        middle = (low + high) / 2
        low, high = (middle, high) if exposure_by(middle) < exposure else (low, middle)
    return low


def _cycles_until(hazard: float, share: float) -> float:
    if hazard == 1:
        return 1.0
    return math.log1p(-share) / math.log1p(-hazard) if hazard else math.inf


def _at_least_once(hazard: float, cycles: int) -> float:
    if hazard == 1:
        return float(cycles > 0)
    return -math.expm1(cycles * math.log1p(-hazard))


def certain_bounds(
    netlist: Netlist, faults: Faults, masking: Masking, fail_on: FailOn
) -> CertainBounds:
    """`netlist` has its reset inactive."""
    if faults.stuck or faults.diodes:
        return CertainBounds(1.0)
    strikes = strikes_of(netlist, faults)
    most = unmasked_rate(netlist, strikes, masking, watched_nets(netlist, fail_on == "state"))
    most += math.fsum(item.appear for item in faults.intermittent)
    bounds = CertainBounds(min(most * (1 + _ROUNDING), 1.0))
    if faults.intermittent:
        return bounds
    upsets = [min(rates) for rates in faults.flop_rates(netlist)]
    return with_ceiling(bounds, netlist, upsets, math.fsum(strike.rate for strike in strikes))


def with_ceiling(
    bounds: CertainBounds, netlist: Netlist, upsets: Sequence[float], total: float
) -> CertainBounds:
    """`upsets` has each flip-flop's least rate, and `total` is the rate of all faults."""
    delays = _delays_to_an_output(netlist)
    delay = max(delays.values(), default=0)
    # Another fault in the meantime could undo the upset, so only those that are alone count.
    alone = max(1 - (delay + 2) * total, 0)
    least = math.fsum(upsets[index] for index in delays) * alone * (1 - _ROUNDING)
    return replace(bounds, least_hazard=least, delay=delay)


def unmasked_rate(
    netlist: Netlist, strikes: Sequence[Strike], masking: Masking, watched: set[int]
) -> float:
    """The rate of the sets of these strikes that are not proved to be masked."""
    return math.fsum(f.rate for f in unmasked_families(netlist, strikes, masking, watched))


def rate_for(hazard_at: Callable[[float], float], hazard: float, most: float) -> float | None:
    """The fault rate at which a rising function reaches a hazard, to 1% and from below.

    None if the rate `most` is not enough.
    """
    if hazard <= 0:
        return 0.0
    if hazard_at(most) < hazard:
        return None

    def excess(log_rate: float) -> float:
        return math.log(max(hazard_at(math.exp(log_rate)) / hazard, _ROUNDING))

    # Only a memory that is upset far more often than the logic could reach it from so far below.
    least = min(hazard, most) * _ROUNDING
    if hazard_at(least) >= hazard:
        return 0.0
    # This part of SciPy is slow to import.
    from scipy.optimize import brentq

    root = brentq(excess, math.log(least), math.log(most), xtol=0.004)
    return math.exp(root - 0.004)


def strikes_of(netlist: Netlist, faults: Faults) -> list[Strike]:
    """Each site at its highest rate, where that depends on its value or its inputs."""
    flop_rates = zip(netlist.flop_nets, faults.flop_rates(netlist), strict=True)
    strikes = [Strike(max(rates), (net,)) for net, rates in flop_rates]
    strikes += [Strike(peak(rate), (net,)) for net, rate in faults.gate_rates(netlist).items()]
    return strikes + [Strike(rate, nets) for rate, nets in faults.burst_sites(netlist)]


def _delays_to_an_output(netlist: Netlist) -> dict[int, int]:
    """The flip-flops that reach an output through nothing but wires, inverters and other
    flip-flops, by index, each with the cycles that an upset in it takes to show."""
    folded = passes.fold(netlist, {})
    delays: dict[int, int] = {}
    pending = [(net, 1) for net in folded.outputs]
    for net, delay in pending:
        while net in folded.gate_nets and _is_transparent(folded, net):
            (net,) = folded.gate(net).fanin
        if net in folded.flop_nets and net - folded.flop_nets.start not in delays:
            delays[net - folded.flop_nets.start] = delay
            pending.append((folded.flop(net).d, delay + 1))
    return delays


def _is_transparent(netlist: Netlist, net: int) -> bool:
    gate = netlist.gate(net)
    return len(gate.fanin) == 1 and gate.apply([0], 1) != gate.apply([1], 1)
