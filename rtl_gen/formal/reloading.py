"""How long a read port may hold a word, under inputs whose bits are independent.

If some values of a few inputs, held for n cycles, make the port load from any state and whatever
the other inputs and the memories give, then each n cycles load it with at least the probability of
those values. SAT finds the values: one solver proposes them, and another looks for a run that
refutes them, which the next proposal must then cope with.
"""

import math
from collections.abc import Mapping

from ...hdl.netlist import Netlist
from .cnf import Cnf
from .logic import FALSE, TRUE

_LENGTHS = (1, 2, 4, 8, 16, 32)
# The search is limited by work and not by time, so that every machine finds the same.
_PROPOSALS = 12
_CONFLICTS = 5_000
_MOST_GATES = 40_000

# For each cycle, the literals of some inputs, and in the first also of the flip-flops.
_Run = list[dict[int, int]]


def mean_hold(netlist: Netlist, loads: int, ones: Mapping[int, float]) -> float | None:
    """A bound on the mean cycles until the net `loads` is 1, or None if none is found.

    `ones` has the probability of a 1 at some inputs, by net. The others may be anything.
    """
    cone = netlist.influence([loads])
    drawn = {net: one for net, one in ones.items() if net in cone}
    for length in _LENGTHS:
        if length * len(cone) > _MOST_GATES:
            break
        if (probability := _probability(netlist, loads, cone, drawn, length)) is not None:
            return length / probability if probability else None
    return None


def _probability(
    netlist: Netlist, loads: int, cone: set[int], drawn: Mapping[int, float], length: int
) -> float | None:
    """The least probability of a load in so many cycles, or None if nothing forces one."""
    refuter, proposer = Cnf(), Cnf()
    free = [net for net in cone if net < netlist.gate_nets.start]
    run = [
        {net: refuter.fresh() for net in free if cycle == 0 or net in netlist.inputs}
        for cycle in range(length)
    ]
    refuter.require(-_ever(refuter, netlist, loads, cone, run))
    certain = {0.0: FALSE, 1.0: TRUE}
    proposal = {net: certain.get(one) or proposer.fresh() for net, one in drawn.items()}
    for _ in range(_PROPOSALS):
        if not proposer.solve([], _CONFLICTS):
            return None
        # Each input's literal in each cycle, with the probability that it holds.
        held = {}
        for net, one in drawn.items():
            for cycle in run:
                is_one = proposer.value(proposal[net])
                held[cycle[net] if is_one else -cycle[net]] = one if is_one else 1 - one
        refuted = refuter.solve(held, _CONFLICTS)
        if refuted is None:
            return None
        if not refuted:
            return math.prod(held[literal] for literal in _needed(refuter, held))
        seen = [
            {net: TRUE if refuter.value(own) else FALSE for net, own in cycle.items()} | proposal
            for cycle in run
        ]
        proposer.require(_ever(proposer, netlist, loads, cone, seen))
    return None


def _needed(refuter: Cnf, held: Mapping[int, float]) -> list[int]:
    """As few of these literals as still force a load. The least likely are dropped first."""
    needed = sorted(held, key=held.__getitem__)
    for literal in list(needed):
        others = [own for own in needed if own != literal]
        if refuter.solve(others, _CONFLICTS) is False:
            needed = others
    return needed


def _ever(cnf: Cnf, netlist: Netlist, loads: int, cone: set[int], run: _Run) -> int:
    """The literal for a load in some cycle of a run."""
    gates = sorted(net for net in cone if net in netlist.gate_nets)
    flops = [net for net in cone if net in netlist.flop_nets]
    state: dict[int, int] = {}
    loaded = []
    for given in run:
        values = state | given
        cnf.evaluate_gates(netlist, values, gates)
        loaded.append(values[loads])
        state = {q: values[netlist.flop(q).d] for q in flops}
    return cnf.any(loaded)
