"""How long a derived clock can go without an edge, while the design is fault-free."""

from itertools import pairwise

from .netlist import Netlist
from .passes import fold, keep

# The most gates to evaluate for one clock: about a second.
_MAX_WORK = 1_000_000


def longest_gap(netlist: Netlist, port: str) -> int | None:
    """The most cycles from one in which an extra port is 1, or from the start, to the next.

    None if the inputs have a say in it, if it stops, or if its period is too long to follow.
    `netlist` has its reset inactive.
    """
    netlist = fold(netlist, {})
    (tick,) = netlist.output_port(port).nets
    cone = netlist.influence([tick])
    if not cone.isdisjoint(netlist.inputs):
        return None
    part = keep(netlist, cone)
    tick = part.find(netlist.names[tick])
    inputs, state = [0] * len(part.inputs), tuple(flop.init for flop in part.flops)

    first_seen: dict[tuple[int, ...], int] = {}
    ticks = [-1]
    for cycle in range(_MAX_WORK // (len(part.gates) + 1)):
        if state in first_seen:
            repeating = [time for time in ticks if time >= first_seen[state]]
            if not repeating:
                return None
            ticks.append(repeating[0] + cycle - first_seen[state])
            return max(later - earlier for earlier, later in pairwise(ticks))
        first_seen[state] = cycle
        values = part.evaluate([*inputs, *state], 1)
        if values[tick]:
            ticks.append(cycle)
        state = tuple(values[net] for net in part.next_nets)
    return None
