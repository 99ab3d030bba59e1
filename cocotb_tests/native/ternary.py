"""What three-valued, fault-free runs show about a design's long run.

If flip-flops that start unknown all become known, their values no longer depend on how the run
began, so they have their long-run distribution (coupling, as in Propp and Wilson 1996). A part
that reads no input goes round one cycle of states for ever, and Brent's method finds it.
"""

import ctypes
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...hdl.input_models import Inputs
from ...hdl.netlist import Netlist
from ..statistics import FALSE_ALARM, proportion
from .compiler import LANES, compiled
from .starts import Bits, LaneStimulus, Starts, Words, every_lane

# Work is counted in nodes evaluated, at some nanoseconds each.
_PROBE_WORK = 5e7
_CONFIRM_WORK = 1e8
_ORBIT_WORK = 4e8
_LONGEST_PROBE = 1 << 13
_BATCHES = (4, 256)
_BLOCK = 256
_ORBIT_ROWS = 4096


class _Logic(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("inputs", "flops", "ands")),
        *((name, ctypes.c_void_p) for name in ("operands", "loads")),
    )


@dataclass(frozen=True)
class _Literal:
    """A literal of the AND graph, with the operators that `Netlist.evaluate` needs."""

    number: int
    graph: "_AndGraph"

    def __and__(self, other: "_Literal") -> "_Literal":
        return _Literal(self.graph.conjoin(self.number, other.number), self.graph)

    def __or__(self, other: "_Literal") -> "_Literal":
        return _Literal(self.graph.conjoin(self.number ^ 1, other.number ^ 1) ^ 1, self.graph)

    def __xor__(self, other: "_Literal") -> "_Literal":
        a, b, conjoin = self.number, other.number, self.graph.conjoin
        return _Literal(conjoin(conjoin(a, b) ^ 1, conjoin(a ^ 1, b ^ 1) ^ 1), self.graph)


class _AndGraph:
    """A netlist's next-state logic in the form that ternary.c runs."""

    def __init__(self, netlist: Netlist) -> None:
        self._first_and = 1 + netlist.gate_nets.start
        self._ands: dict[tuple[int, int], int] = {}
        sources = [_Literal(2 * node, self) for node in range(1, self._first_and)]
        values = netlist.evaluate(sources, _Literal(1, self))
        self._loads = np.array([values[net].number for net in netlist.next_nets], dtype=np.int32)
        self._operands = np.array(list(self._ands), dtype=np.int32)
        self.nodes = self._first_and + len(self._ands)
        self.flop_nodes = slice(1 + len(netlist.inputs), self._first_and)
        sizes = len(netlist.inputs), len(netlist.flops), len(self._ands)
        self._logic = _Logic(*sizes, self._operands.ctypes.data, self._loads.ctypes.data)

    def conjoin(self, a: int, b: int) -> int:
        a, b = min(a, b), max(a, b)
        if a == 0 or a ^ 1 == b:
            return 0
        if a in (1, b):
            return b
        return self._ands.setdefault((a, b), 2 * (self._first_and + len(self._ands)))

    def unknown(self, words: int) -> Words:
        """[node, literal, word], with only the constant known."""
        known = np.zeros((self.nodes, 2, words), dtype=np.uint64)
        known[0, 1] = ~np.uint64(0)
        return known

    def call(self, entry: str, known: Words, data: Words | None, cycles: int) -> int:
        function = getattr(compiled(Path(__file__).with_name("ternary.c")), entry)
        function.restype = ctypes.c_int64
        scratch = np.empty_like(known[self.flop_nodes])
        arrays = [None if a is None else ctypes.c_void_p(a.ctypes.data) for a in (known, scratch)]
        extra = None if data is None else ctypes.c_void_p(data.ctypes.data)
        return int(function(ctypes.byref(self._logic), *arrays, extra, ctypes.c_int64(cycles)))


class Forgetting(NamedTuple):
    """After `cycles`, all but the share `error` of runs have forgotten how they began.

    If some flip-flops were `remembering` when the search gave up, nothing is shown.
    """

    cycles: int
    error: float
    remembering: list[int]


def forgetting(netlist: Netlist, inputs: Inputs, starts: Starts, seed: int) -> Forgetting:
    """The flip-flops that `starts` sets are known from the outset, and the rest unknown."""
    graph, stimulus = _AndGraph(netlist), LaneStimulus(netlist, inputs)
    rng = np.random.default_rng([seed, 1])
    reset = np.array([flop.init for flop in netlist.flops], dtype=np.uint8)
    cost = graph.nodes + stimulus.cost

    def unknown_after(cycles: int) -> Words:
        """[flip-flop, word]: the lanes in which it is still unknown."""
        state, sources, _ = starts.draw(rng, reset)
        known = graph.unknown(LANES // 64)
        flops = known[graph.flop_nodes]
        flops[starts.flops, 0], flops[starts.flops, 1] = state[starts.flops], ~state[starts.flops]
        for done in range(0, cycles, _BLOCK):
            block = min(_BLOCK, cycles - done)
            graph.call("run_lanes", known, stimulus.draw(rng, block, sources), block)
        return ~(flops[:, 0] | flops[:, 1])

    cycles = 16
    while (unknown := unknown_after(cycles)).any():
        cycles *= 2
        if cycles > _LONGEST_PROBE or 2 * cycles * cost > _PROBE_WORK:
            return Forgetting(0, 1.0, np.flatnonzero(unknown.any(axis=1)).tolist())

    # The length was chosen by looking at those runs, so the error is measured on new ones.
    cycles *= 2
    batches = int(np.clip(_CONFIRM_WORK / cycles / cost, *_BATCHES))
    late = 0
    for _ in range(batches):
        lanes = np.bitwise_or.reduce(unknown_after(cycles), axis=0)
        late += int(np.bitwise_count(lanes).sum())
    return Forgetting(cycles, proportion(late, batches * LANES, FALSE_ALARM / 5).high, [])


class Orbit(NamedTuple):
    """The cycle of states that a design is on after `entry` cycles.

    `rows` are some of its states, in order, and `spans` the cycles from each to the next.
    """

    entry: int
    rows: Bits
    spans: list[int]


def orbit(netlist: Netlist) -> Orbit | None:
    """For a design whose flip-flops read no input. None if its period is too long to find."""
    graph = _AndGraph(netlist)
    known = graph.unknown(1)
    flops = known[graph.flop_nodes]
    flops[:, 0, 0] = every_lane(np.array([flop.init for flop in netlist.flops], dtype=np.uint8))
    flops[:, 1] = ~flops[:, 0]

    entry, limit = 0, 256
    while not (period := graph.call("run_until", known, flops.copy(), limit)):
        entry, limit = entry + limit, 2 * limit
        if (entry + 2 * limit) * (graph.nodes + 2 * len(netlist.flops)) > _ORBIT_WORK:
            return None

    stride = -(-period // _ORBIT_ROWS)
    spans = [min(stride, period - phase) for phase in range(0, period, stride)]
    rows = np.zeros((len(spans), len(netlist.flops)), dtype=np.uint8)
    for row, span in enumerate(spans):
        rows[row] = flops[:, 0, 0] != 0
        graph.call("run_until", known, None, span)
    return Orbit(entry, rows, spans)
