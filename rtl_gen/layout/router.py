"""The wires of each net of a placed iCE40 netlist. The search is in route.c."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..bitstream.chipdb import Chip, Ints
from .annealing import Location
from .delays import DELAYS
from .domains import nets_on
from .fabric import Fabric
from .native import Struct, floats, ints, library, rows
from .packed import LUT_PINS, RAM, Packed, is_set
from .sites import pin_wire

_TILES = 40 * 256  # As in route.c.
_ROUNDS = 80


class Routes(NamedTuple):
    """A legal routing.

    Attributes:
        net_of: For each wire, its net's number in `Packed.nets`, or -1.
        option_of: For each wire that is used, the fabric's option that drives it, or -1.
        ends: For each connection, the wire at which it ends.
        period: Our own estimate, in thousandths of the device's `Delays.unit`.
        bridges: The bits that would join two nets whose faults get through together.
        weak_tiles: The tiles that serve two such nets, or a shared one, through switches alone.
    """

    net_of: Ints
    option_of: Ints
    ends: Ints
    period: int
    bridges: int
    weak_tiles: int


@dataclass
class Router:
    packed: Packed
    chip: Chip
    fabric: Fabric
    placement: Mapping[str, Location]

    def wire(self, name: str, pin: str) -> int:
        return pin_wire(self.chip, self.packed.cells[name], self.placement[name], pin)

    def route(
        self, timing: Struct, seed: int, tile_percent: int, *, is_strict: bool
    ) -> Routes | None:
        """`tile_percent` is the weight of the tiles' undocumented bits. A strict routing tries to
        be rid of every bridge between copies, and any other only discourages them."""
        packed, wires = self.packed, len(self.chip.wires)
        domains = [packed.domains.nets[net] for net in packed.nets]
        words = max((domain.registers.bit_length() for domain in domains), default=0) // 64 + 1
        registers = b"".join(domain.registers.to_bytes(8 * words, "little") for domain in domains)
        cascades = [
            self.chip.wire(x, y, f"lutff_{z}:lout") if pin == "O" else -1
            for name, pin in packed.drivers.values()
            for x, y, z in [self.placement[name]]
        ]
        nets = [packed.nets[connection.net] for connection in packed.connections]
        pins, delays = self._pins()
        tiles = self.chip.wires[pins[:, 0]]
        net_of, option_of = np.full((2, wires), -1, np.int32)
        ends, outcome = np.zeros(len(nets), np.int32), np.zeros(3, np.int64)
        arrays = [
            *self.fabric,
            ints([self.wire(*driver) for driver in packed.drivers.values()]),
            ints(cascades),
            ints([domain.copy for domain in domains]),
            ints(np.searchsorted(nets, np.arange(len(domains) + 1))),
            np.frombuffer(registers, "<u8"),
            *rows(self._residents),
            pins,
            ints(tiles["x"].astype(np.int32) << 8 | tiles["y"]),
            floats(delays),
            net_of,
            option_of,
            ends,
        ]
        problem = Struct(
            [wires, words, seed, _ROUNDS, tile_percent, is_strict, packed.is_large], arrays
        )
        if not library().route(problem, timing, outcome.ctypes):
            return None
        return Routes(net_of, option_of, ends, *outcome.tolist())

    def _pins(self) -> tuple[Ints, list[tuple[float, ...]]]:
        """A LUT takes a net on any of its pins, unless its carry reads them too."""
        device = DELAYS[self.chip.device.name]
        slower = {pin: device.beyond_fastest(pin) / device.unit for pin in LUT_PINS}
        pins, delays = [], []
        for _, _, name, pin in self.packed.connections:
            if pin in LUT_PINS and not is_set(self.packed.cells[name], "CARRY_ENABLE"):
                pins.append([self.wire(name, other) for other in LUT_PINS])
                delays.append(tuple(slower.values()))
            else:
                pins.append([self.wire(name, pin), -1, -1, -1])
                delays.append((slower.get(pin, 0.0),) * len(LUT_PINS))
        return ints(pins).reshape(-1, len(LUT_PINS)), delays

    def weak_tiles(self) -> int:
        """The number whose cells are enough to make them weak."""
        domains = [self.packed.domains.nets[net] for net in self.packed.nets]
        return sum(
            any(domains[one].defeats(domains[other]) for one in nets for other in nets)
            for nets in self._residents
        )

    @cached_property
    def _residents(self) -> list[list[int]]:
        """For each tile, a net of each cell that is in it or behind its column buffers."""
        packed = self.packed
        residents: list[list[int]] = [[] for _ in range(_TILES)]
        for name, cell in packed.cells.items():
            x, y, _ = self.placement[name]
            nets = nets_on(cell, "output") or nets_on(cell, "input")
            own = [packed.nets[net] for net in nets.values() if net in packed.nets][:1]
            served = {y, y + 1} if cell["type"] == RAM else {y}
            if name in packed.clocked:
                served |= set(map(self.chip.column_buffer_row, served))
            for row in served:
                residents[x << 8 | row] += own
        return residents
