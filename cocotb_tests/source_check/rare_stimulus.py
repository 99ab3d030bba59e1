"""Stimulus that reaches a design's rare branches, as one run with resets in it.

The run grows by bursts. Many candidates for a burst are simulated at once, one in each bit of an
integer, and the one that gives the most nets a new value is kept. A SAT solver then looks for
inputs that toggle what is left. The candidates do not depend on the netlist, so they also probe
what a misreading has left out of it.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...hdl.netlist import Bus, Netlist
from ...hdl.passes import constants
from ...hdl.words import bits
from ...rtl_gen.formal.cnf import Cnf
from .machine import ALL, LANES, CycleInputs, machine_of

Bits = NDArray[np.uint8]

_BURST = 24  # Cycles.
_RESET_EVERY = 6  # Bursts, on average.
_BIASES = (0.5, 0.5, 0.1, 0.9, 0.02, 0.98)  # The probability of a 1.
_CHANGES = (1.0, 1.0, 0.5, 0.15, 0.03)  # The probability that a port is not held in a cycle.
# The solver's effort is bounded by counts and not by time, so that a seed gives one run.
_SAT_GATES = 30_000  # In the unrolled circuit.
_SAT_DEPTH = 16
_SAT_CONFLICTS = 2_000
_SAT_ROUNDS = 40


class Stimulus(NamedTuple):
    """`toggled` of the design's `nets`, constants aside, are both 0 and 1 in the run."""

    cycles: tuple[CycleInputs, ...]
    toggled: int
    nets: int


def has_own_reset(netlist: Netlist) -> bool:
    """Whether the source has a reset port, and did not just gain one."""
    return netlist.interface.has_own_clock and bool(netlist.interface.reset)


@lru_cache(maxsize=2)
def rare_stimulus(
    netlist: Netlist,
    numbers: tuple[int, ...],
    length: int,
    seed: int,
    resets: tuple[tuple[int, int], ...] = (),
    calm: int = 0,
) -> Stimulus:
    """About `length` cycles, those that the solver adds, and about `calm` more with no reset.

    Inputs favour these `numbers`. The `resets` are inputs that go with the netlist's own reset,
    each with its active level.
    """
    run = _Run(netlist, numbers, seed, dict(resets))
    nets = len(run.unseen) // 2
    run.reset()
    run.wander(length * 2 // 3)
    run.solve()
    run.wander(length // 3)
    run.wander(calm, with_resets=False)
    return Stimulus(tuple(run.cycles), nets - len({net for net, _ in run.unseen}), nets)


def power_up_effects(
    netlist: Netlist, power_up: Sequence[int], cycles: Sequence[CycleInputs]
) -> list[list[int]]:
    """The output bits that change if the design powers up in this state instead of its own.

    There is a row for before and one for after each clock edge, until the two runs have merged.
    """
    machine = machine_of(netlist)
    # Lane 0 has the design's own state, and lane 1 the other.
    state = [flop.init | other << 1 for flop, other in zip(netlist.flops, power_up, strict=True)]

    def lanes_differ(word: int) -> int:
        return (word ^ word >> 1) & 1

    rows = []
    for cycle in cycles:
        if not any(map(lanes_differ, state)):
            break
        inputs, reset = [ALL * bit for bit in cycle.inputs], ALL * cycle.reset
        before, state = machine.step(inputs, reset, state)
        after, _ = machine.step(inputs, reset, state)
        for values in (before, after):
            rows.append([lanes_differ(values[net]) for net in netlist.outputs])
    return rows


class _Run:
    """The run so far, the state that it ends in, and each net's values that it has not shown."""

    def __init__(
        self, netlist: Netlist, numbers: Sequence[int], seed: int, resets: dict[int, int]
    ) -> None:
        if netlist.reset_port:
            resets[netlist.reset_port.nets[0]] = int(not netlist.interface.reset_low)
        self.resets, self.has_reset = resets, bool(resets) or has_own_reset(netlist)
        self.netlist, self.machine = netlist, machine_of(netlist)
        self.random = np.random.default_rng(abs(seed))
        self.cycles: list[CycleInputs] = []
        self.state = [flop.init for flop in netlist.flops]
        tied = constants(netlist, {})
        nets = [net for net in range(len(netlist.names)) if net not in tied]
        self.unseen = [(net, value) for net in nets for value in (0, 1)]
        self.favourites = {bus: _favourites(bus, numbers) for bus in netlist.input_ports}

    def wander(self, length: int, with_resets: bool = True) -> None:
        for _ in range(length // _BURST):
            if with_resets and self.random.integers(_RESET_EVERY) == 0:
                self.reset()
            self._extend(self._candidates(_BURST))

    def reset(self) -> None:
        if self.has_reset:
            self._extend(self._candidates(int(self.random.integers(1, 4))), reset=1)

    def solve(self) -> None:
        """Bounded model checking from the present state, for any value that has not been seen."""
        netlist, cnf = self.netlist, Cnf()
        depth = min(_SAT_GATES // max(len(netlist.gates), 1), _SAT_DEPTH)
        if not (depth and self.unseen and netlist.inputs):
            return
        frames: list[list[int]] = []
        known: dict[int, int] = {}
        for _ in range(depth):
            frames.append(cnf.evaluate(netlist, known))
            known = {q: frames[-1][netlist.flop(q).d] for q in netlist.flop_nets}
        for net, active in self.resets.items():
            for frame in frames:
                cnf.require(_literal(frame[net], 1 - active))

        just_reset = False
        for _ in range(_SAT_ROUNDS):
            wanted = cnf.fresh()
            goals = {_literal(frame[net], value) for net, value in self.unseen for frame in frames}
            cnf.require(-wanted, *sorted(goals))
            start = [
                _literal(frames[0][q], value)
                for q, value in zip(netlist.flop_nets, self.state, strict=True)
            ]
            if cnf.solve([wanted, *start], _SAT_CONFLICTS):
                found = [[cnf.value(frame[net]) for net in netlist.inputs] for frame in frames]
                # A few more cycles give the new value time to reach an output.
                burst = self._candidates(depth + _BURST // 4)
                burst[:depth] = np.array(found, np.uint8)[:, :, np.newaxis]
                self._extend(burst)
                just_reset = False
            elif just_reset or not self.has_reset:
                return
            else:
                self.reset()
                just_reset = True

    def _candidates(self, length: int) -> Bits:
        """Input bits by cycle, input and lane. A port has its own habits in each lane."""
        random = self.random
        burst = np.zeros((length, len(self.netlist.inputs), LANES), np.uint8)
        # Half of the lanes have one bias for all ports, to make wide ANDs and ORs switch.
        common = random.choice(_BIASES, LANES)
        follows = random.random(LANES) < 0.5
        for bus, favourites in self.favourites.items():
            bias = np.where(follows, common, random.choice(_BIASES, LANES))
            words = (random.random((length, len(bus.nets), LANES)) < bias).astype(np.uint8)
            if len(bus.nets) > 1:
                picked = favourites[random.integers(len(favourites), size=(length, LANES))]
                use = random.random((length, 1, LANES)) < random.choice((0, 0.3, 0.9), LANES)
                words = np.where(use, picked.transpose(0, 2, 1), words)
            changes = random.random((length, 1, LANES)) < random.choice(_CHANGES, LANES)
            last_change = np.maximum.accumulate(changes * np.arange(length).reshape(-1, 1, 1))
            burst[:, list(bus.nets)] = np.take_along_axis(words, last_change, axis=0)
        return burst

    def _extend(self, burst: Bits, reset: int = 0) -> None:
        """Add the lane that shows the most new values."""
        for net, active in self.resets.items():
            burst[:, net] = active if reset else 1 - active
        packed = np.packbits(burst, axis=2, bitorder="little").view("<u8")[:, :, 0]
        state = [ALL * bit for bit in self.state]
        nets = [net for net, _ in self.unseen]
        flips = np.array([0 if value else ALL for _, value in self.unseen], "<u8")
        shown = np.zeros(len(nets), "<u8")
        for inputs in packed.tolist():
            values, state = self.machine.step(inputs, ALL * reset, state)
            shown |= np.array([values[net] for net in nets], "<u8") ^ flips
        by_lane = np.unpackbits(shown.view(np.uint8), bitorder="little").reshape(-1, LANES)
        lane = int(by_lane.sum(axis=0).argmax())
        self.cycles += [CycleInputs(reset, tuple(row)) for row in burst[:, :, lane].tolist()]
        self.state = [value >> lane & 1 for value in state]
        self.unseen = [self.unseen[index] for index in np.flatnonzero(by_lane[:, lane] == 0)]


def _favourites(bus: Bus, numbers: Sequence[int]) -> Bits:
    """The words that a port is likely to be compared with, one in each row."""
    width = len(bus.nets)
    sign = 1 << (width - 1)
    exact = [0, 1, sign - 1, sign, 2 * sign - 1, *(n for n in numbers if n.bit_length() <= width)]
    # Neighbours tell < from <=. They are drawn half as often as the numbers themselves.
    words = [(number + step) % (2 * sign) for number in exact for step in (0, 0, 0, 0, -1, 1)]
    rows = {word: bits(word, width) for word in set(words)}
    return np.array([rows[word] for word in words], np.uint8)


def _literal(variable: int, value: int) -> int:
    return variable if value else -variable
