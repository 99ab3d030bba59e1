"""Parhami's bounds on R(k), and his sizing of element-level redundancy.

Everything is held as a probability of error, since a reliability near 1 has no digits left.
"""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from ...hdl.faults import peak, real_flops
from ...hdl.host.errors import BadInput
from ..gate_errors.sites import ErrorSites
from ..mttf import ReliabilityProblem

Memory = Literal["delay", "two-output", "toggle"]

# Redundancy gives up here, far beyond what anyone would build.
_MAX_COPIES = 101
# The logarithm of the least double, and the halvings that narrow such a range to its last bit.
_LEAST_LOG = -745.0
_BISECTIONS = 80


class Bounds(NamedTuple):
    """Upper bounds on 1 - R(k). The entropy bound is None where it is undefined."""

    principal: float
    entropy: float | None


def bounds(problem: ReliabilityProblem, times: Sequence[int]) -> list[Bounds]:
    """His (10) and (6) at each time, from the probability (2) that any element errs in a cycle."""
    netlist = problem.whole
    logic = ErrorSites.of(netlist, problem.faults.within(problem.design, netlist))
    rates = [peak(gate.rate) for gate in logic.gates if gate.rate]
    if problem.faults.stuck or max(rates, default=0) == 1:
        return [Bounds(1.0, None)] * len(times)
    rates += [fault.appear for fault in problem.faults.intermittent]
    states = 1 << len(real_flops(netlist))
    return [bounds_from(rates, states, cycles) for cycles in times]


def bounds_from(rates: Sequence[float], states: int, cycles: int) -> Bounds:
    log = math.fsum(math.log1p(-rate) if rate < 1 else -math.inf for rate in rates)
    error = -math.expm1(log)
    entropy = cycles * (_entropy(error) + error * math.log(max(states - 1, 1)))
    principal = -math.expm1(log * cycles) if cycles else 0.0
    if error > 0.5 or entropy > math.log(2):
        return Bounds(principal, None)
    return Bounds(principal, _invert(_entropy, entropy))


def _entropy(error: float) -> float:
    return -error * math.log(error) - (1 - error) * math.log1p(-error) if 0 < error < 1 else 0.0


def _invert(rising: Callable[[float], float], value: float) -> float:
    """The point in [0, 1/2] at which a rising function has this value, to full precision."""
    low, high = _LEAST_LOG, math.log(0.5)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(math.exp(middle)) < value else (low, middle)
    return math.exp(high) if value else 0.0


def majority_error(error: float, copies: int) -> float:
    """One minus his (16): the probability that most of the copies are wrong."""
    return math.fsum(
        math.comb(copies, wrong) * error**wrong * (1 - error) ** (copies - wrong)
        for wrong in range(copies // 2 + 1, copies + 1)
    )


def voted_error(error: float, voter: float, copies: int, outputs: int = 1) -> float:
    """One minus his (17), or (19) for two outputs. A single copy has no voter."""
    if copies == 1:
        return error
    wrong = majority_error(error, copies)
    some_voter = voter if outputs == 1 else voter * (2 - voter)
    return (1 - wrong) * some_voter + wrong * (1 - voter**outputs)


def toggle_error(error: float, cycles: int) -> float | None:
    """One minus his (25), for a flip-flop that keeps its own errors. None if Theorem 3 fails."""
    drift = -math.expm1(cycles * math.log1p(-error))
    return error + 3 * drift * (1 - error) if drift <= 0.25 else None


class Redundancy(NamedTuple):
    """`copies` is the least odd m that meets the target, or None, with the `obstacle`.

    `needed` is the error that each element may have, and `bound` the resulting bound on 1 - R(k).
    """

    needed: float
    copies: int | None
    bound: float | None
    obstacle: str = ""


class Elements(NamedTuple):
    """How many elements there are, and the probability per cycle that each, or a voter, errs."""

    gates: int
    flops: int
    error: float
    voter: float
    memory: Memory = "delay"


def size(elements: Elements, failure: float, cycles: int) -> Redundancy:
    """The redundancy for a probability of at most `failure` of an error within so many cycles."""
    gates, flops, error, voter, memory = elements
    if not (0 < failure <= 0.5 and 0 <= error < 0.5 and 0 <= voter < 0.5 and cycles >= 1):
        raise BadInput(
            "sizing needs reliabilities above 0.5, a target below 1, and 1 cycle or more"
        )
    # (11) and (2): every element gets an equal share of the allowance.
    needed = -math.expm1(math.log1p(-failure) / cycles / max(gates + flops, 1))
    outputs = 1 if memory == "delay" else 2
    drifting = toggle_error(error, cycles) if memory == "toggle" and flops else error
    for copies in range(1, _MAX_COPIES + 1, 2):
        flop_error = error if copies == 1 else drifting
        if flop_error is None or flop_error >= 0.5:
            return Redundancy(
                needed, None, None, "copies of a toggle flip-flop drift apart too soon"
            )
        each = [voted_error(error, voter, copies)] * gates
        each += [voted_error(flop_error, voter, copies, outputs)] * flops
        if max(each, default=0) <= needed:
            return Redundancy(needed, copies, bounds_from(each, 2, cycles).principal)
        if voted_error(0, voter, 3, outputs if flops else 1) >= needed:
            return Redundancy(
                needed, None, None, "the voters alone err more often than an element may"
            )
    return Redundancy(needed, None, None, f"more than {_MAX_COPIES} copies would be needed")
