"""How long a design's flip-flops take to change, which sizes a window to sample in.

It is a guide, and no evidence: a down-counter changes every bit in its first cycle.
"""

import math
from typing import NamedTuple

import numpy as np

from ...hdl.netlist import Netlist
from ...hdl.passes import constants
from .program import OVERHEAD_GATES, Program

# The shortest warm-up, in cycles.
_MIN_WARM_UP = 1 << 12
# The most gate evaluations to spend on a warm-up.
_MAX_WORK = 1e9
# A warm-up is this many times as long as the slowest flip-flop takes to change.
_MARGIN = 8


class Settling(NamedTuple):
    """Times are in cycles from reset.

    Attributes:
        warm_up: The scale of the times at which episodes start.
        unsettled: The flip-flops that may change, but seldom or never do by those times.
    """

    warm_up: int
    unsettled: tuple[str, ...]


def settling(program: Program, netlist: Netlist) -> Settling:
    most = max(1 << int(math.log2(_MAX_WORK / (len(netlist.gates) + OVERHEAD_GATES))), _MIN_WARM_UP)
    free = _may_change(netlist)
    times = np.zeros(len(netlist.flops), dtype=np.int64)
    program.run("run_probe", 0, horizon=most // _MARGIN, trials=len(free), results=times)
    unseen = tuple(netlist.names[q] for q in free if not times[q - netlist.flop_nets.start])
    cycles = int(times.max(initial=1))
    return Settling(max(_MARGIN * cycles, _MIN_WARM_UP), unseen)


def _may_change(netlist: Netlist) -> list[int]:
    """All flip-flops but those that hold each other at their reset values, whatever the inputs."""
    held = {q: netlist.flop(q).init for q in netlist.flop_nets}
    while True:
        known = constants(netlist, held)
        kept = {q: value for q, value in held.items() if known.get(netlist.flop(q).d) == value}
        if len(kept) == len(held):
            return [q for q in netlist.flop_nets if q not in held]
        held = kept
