"""Stimulus for a design with any clocks and resets, as a list of words.

From one word to the next, either one clock changes, or the stand-ins tick, or the other inputs
change. So no two edges coincide, and no input changes at an edge.
"""

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from ...hdl.netlist import Netlist
from .box_pins import own_inputs, pads
from .controls import Controls
from .machine import CycleInputs
from .rare_stimulus import rare_stimulus
from .run_plan import Effort
from .stand_ins import StandIn

# Each other clock's period, in those of the main one, is drawn again now and then, so that a FIFO
# both fills and drains.
_PERIODS = (0.4, 2.5)
_PERIOD_CYCLES = 200
_RESET_CYCLES = 10  # Enough for three edges of the slowest clock.
_CYCLES_AFTER_RESET = 40


@dataclass(frozen=True)
class Schedule:
    """A word has the input ports, what drives the pads from outside, the stand-ins' clocks and
    resets, and last their tick. The first word is there from power-up.

    Attributes:
        nets: For each column of a word but the tick's, the inputs of the netlist that it drives.
        cycles: For each word, the main clock's cycle, from 1.
        measured: The number of words before the calm cycles, in which coverage is counted.
    """

    nets: tuple[tuple[int, ...], ...]
    words: tuple[str, ...]
    cycles: tuple[int, ...]
    measured: int

    @property
    def places(self) -> dict[int, int]:
        """Each net's bit of a word, counted from the right."""
        return {net: len(self.nets) - at for at, nets in enumerate(self.nets) for net in nets}


def schedule_of(
    netlist: Netlist,
    controls: Controls,
    stand_ins: Mapping[str, StandIn],
    numbers: tuple[int, ...],
    effort: Effort,
    calm: int = 0,
) -> Schedule:
    """About twice the `effort`'s length in cycles, and `calm` more. The second half has no reset.

    The inputs are chosen as if all flip-flops had one clock, and the boxes gave random values.
    """
    length, seed = effort.stepped_length, effort.seed
    nets = [(net,) for bus in (*own_inputs(netlist), *pads(netlist)) for net in bus.nets]
    columns = [*nets, *(tuple(n) for own in stand_ins.values() for n in own.controls.values())]
    writer = _Writer(netlist, controls, columns, bool(stand_ins), seed)
    cycles = rare_stimulus(netlist, numbers, length, seed, controls.resets, length).cycles
    idle = [cycle for cycle in cycles if not cycle.reset]

    resets = list(writer.resets)
    for is_reset, group in groupby(cycles[: -length or None], key=lambda cycle: cycle.reset):
        own = list(group)
        if is_reset and len(controls.clocks) > 1:
            own += own[-1:] * _RESET_CYCLES
        writer.add(own, resets if is_reset else [])
    for reset in resets if len(resets) > 1 else []:
        start = writer.random.randrange(max(len(idle) - _CYCLES_AFTER_RESET, 1))
        writer.add(idle[start : start + _RESET_CYCLES], [reset])
        writer.add(idle[start : start + _CYCLES_AFTER_RESET], [])
    # One reset alone may have left the domains out of step.
    writer.add(idle[:_RESET_CYCLES], resets)
    writer.add(idle[-length:], [])
    measured = len(writer.words)
    writer.add([idle[index % len(idle)] for index in range(calm)], [])
    return Schedule(tuple(columns), tuple(writer.words), tuple(writer.cycles), measured)


class _Writer:
    """Clocks and resets go by their columns. The main clock's period is the unit of time."""

    def __init__(
        self,
        netlist: Netlist,
        controls: Controls,
        columns: Sequence[tuple[int, ...]],
        ticks: bool,
        seed: int,
    ) -> None:
        self.random, self._ticks = random.Random(seed), ticks
        column_of = {net: at for at, nets in enumerate(columns) for net in nets}
        self.resets = {column_of[net]: on for net, on in controls.resets if net in column_of}
        self._clocks = list(dict.fromkeys(column_of[n] for n in controls.clocks if n in column_of))
        special = {*self.resets, *self._clocks}
        self._data = [(at, nets[0]) for at, nets in enumerate(columns) if at not in special]
        self._word = ["0"] * (len(columns) + 1)
        for column, active in self.resets.items():
            self._word[column] = str(1 - active)
        if self._clocks and netlist.interface.falling_edge:
            self._word[self._clocks[0]] = "1"
        self._periods = dict.fromkeys(self._clocks, 1.0)
        self._due = {column: self.random.random() / 2 for column in self._clocks}
        self._cycle = 0
        self.words, self.cycles = ["".join(self._word)], [1]

    def add(self, cycles: Sequence[CycleInputs], active: Sequence[int]) -> None:
        """Cycles in which these resets are active."""
        for column, level in self.resets.items():
            self._word[column] = str(level if column in active else 1 - level)
        for cycle in cycles:
            if self._cycle % _PERIOD_CYCLES == 0:
                self._draw_periods()
            self._cycle += 1
            self._word[-1] = "0"
            for column, net in self._data:
                self._word[column] = "01"[cycle.inputs[net]]
            self._keep()
            if self._ticks:
                self._toggle(-1)
            while self._due and min(self._due.values()) < self._cycle:
                column = min(self._due, key=self._due.__getitem__)
                self._due[column] += self._periods[column] / 2
                self._toggle(column)

    def _draw_periods(self) -> None:
        shortest, longest = _PERIODS
        for column in self._clocks[1:]:
            self._periods[column] = shortest * (longest / shortest) ** self.random.random()

    def _toggle(self, column: int) -> None:
        self._word[column] = "1" if self._word[column] == "0" else "0"
        self._keep()

    def _keep(self) -> None:
        word = "".join(self._word)
        if word != self.words[-1]:
            self.words.append(word)
            self.cycles.append(self._cycle)
