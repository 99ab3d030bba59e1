"""A placement problem as place.c takes it, for any family whose tiles hold eight cells."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..bitstream.chipdb import Ints
from .domains import SHARED
from .native import Struct, floats, ints, library, rows

# Kinds of cell, and of the tiles that take them. As in place.c.
FIXED, LOGIC, RAM = range(3)
SLOTS = 8
_MOST_INPUTS = 30  # An iCE40's tile has 32 local tracks, and its controls take some.


class CannotLayOut(Exception):
    """The design is left to nextpnr, for this reason."""


class Location(NamedTuple):
    x: int
    y: int
    z: int


class Effort(NamedTuple):
    """How one attempt weighs its aims.

    Attributes:
        speed: The weight of timing, in per cent.
        most_cells: In a tile. Fewer leave more wires that no other copy's cell can drive.
        tiles: The router's weight of the tiles' undocumented bits, in per cent.
    """

    speed: int = 300
    most_cells: int = SLOTS
    tiles: int = 50

    def after(self, *, is_crowded: bool, is_slow: bool) -> "Effort":
        """The next to try."""
        effort = self
        if is_crowded:
            effort = effort._replace(most_cells=max(self.most_cells - 1, 4))
        if is_slow:
            effort = effort._replace(speed=min(2 * self.speed, 1200), tiles=self.tiles // 2)
        return effort


class Unit(NamedTuple):
    """What takes one slot. `Problem` in place.c explains the fields.

    Attributes:
        location: Where it starts, unless it is logic.
    """

    kind: int
    copy: int
    keeps_apart: bool = False
    controls: int = -1
    inputs: int = 0
    is_clocked: bool = False
    location: Location | None = None


class Link(NamedTuple):
    """A connection, and its delay from the next tile. One that is not `routed` has no length."""

    net: int
    driver: str
    reader: str
    delay: float
    routed: bool = True


@dataclass
class Annealing:
    """Carry chains run up the y axis, from the foot of a tile.

    Attributes:
        tiles: The kind of cell that each takes.
        buffer_rows: For each row, that of the column buffers which clock it.
        links: In the order of the timing's connections.
        mates: The units of each register.
    """

    tiles: Ints
    buffer_rows: Sequence[int]
    units: Mapping[str, Unit]
    links: Sequence[Link]
    chains: Sequence[Sequence[str]]
    mates: Sequence[Sequence[str]]
    timing: Struct

    def place(self, effort: Effort, seed: int) -> dict[str, Location]:
        names, units = list(self.units), list(self.units.values())
        number = {name: index for index, name in enumerate(names)}
        following, heads = np.full((2, len(names)), -1, np.int32)
        for chain in self.chains:
            following[[number[name] for name in chain[:-1]]] = [number[n] for n in chain[1:]]
            heads[[number[name] for name in chain]] = number[chain[0]]
        mates: list[list[int]] = [[] for _ in names]
        for register in self.mates:
            for name in register:
                mates[number[name]] = [number[other] for other in register if other != name]
        links: list[list[int]] = [[] for _ in names]
        for index, link in enumerate(self.links):
            if link.routed and link.driver != link.reader:
                links[number[link.driver]].append(index)
                links[number[link.reader]].append(index)

        width, height = self.tiles.shape
        first, fanout = self._first_placement(effort), Counter(link.net for link in self.links)
        slots = ints([(first[n].x * height + first[n].y) * SLOTS + first[n].z for n in names])
        arrays = [
            ints(self.tiles),
            ints(np.arange(width)[:, None] * height + self.buffer_rows),
            *(ints(column) for column in zip(*(unit[:-1] for unit in units), strict=True)),
            following,
            heads,
            *rows(links),
            *rows(mates),
            ints([number[link.driver] for link in self.links]),
            ints([number[link.reader] for link in self.links]),
            floats([link.delay for link in self.links]),
            floats([fanout[link.net] ** -0.5 for link in self.links]),
            ints([self.units[link.driver].copy == SHARED for link in self.links]),
            slots,
        ]
        # Small designs get more moves for each cell, since those cost little.
        moves = min(9_000 * len(names), 2_500 * len(names) + 3_000_000)
        sizes = [width, height, len(names), seed, moves, effort.most_cells, _MOST_INPUTS]
        library().place(Struct([*sizes, effort.speed], arrays), self.timing)
        places = np.transpose(np.unravel_index(slots, (width, height, SLOTS)))
        return dict(zip(names, map(Location._make, places.tolist()), strict=True))

    def _first_placement(self, effort: Effort) -> dict[str, Location]:
        """A legal one among the pads. Annealing cannot carry a whole design across the die."""
        placed = {name: unit.location for name, unit in self.units.items() if unit.location}
        across, up = np.median(list(placed.values()), axis=0)[:2] if placed else (0, 0)
        tiles = [(int(x), int(y)) for x, y in np.argwhere(self.tiles == LOGIC)]
        tiles.sort(key=lambda tile: max(abs(tile[0] - across), abs(tile[1] - up)))
        free = dict.fromkeys(tiles)
        for chain in sorted(self.chains, key=len, reverse=True):
            height = -(-len(chain) // SLOTS)
            runs = ([(x, y + row) for row in range(height)] for x, y in free)
            run = next((run for run in runs if all(tile in free for tile in run)), None)
            if run is None:
                raise CannotLayOut("its carry chains do not fit with the copies apart")
            for tile in run:
                del free[tile]
            placed |= {n: Location(*run[i // SLOTS], i % SLOTS) for i, n in enumerate(chain)}

        def group(name: str) -> tuple[int, int]:
            unit = self.units[name]
            return unit.copy if unit.keeps_apart else -1, unit.controls

        left, held = iter(free), list[Unit]()
        at = next(left, None)
        for name in sorted((name for name in self.units if name not in placed), key=group):
            if held and not _fit([*held, self.units[name]], effort):
                held, at = [], next(left, None)
            if at is None:
                raise CannotLayOut("it does not fit with the copies apart")
            placed[name] = Location(*at, len(held))
            held.append(self.units[name])
        return placed


def _fit(units: Sequence[Unit], effort: Effort) -> bool:
    """Whether these can share a tile."""
    copies = {unit.copy for unit in units if unit.keeps_apart}
    controls = {unit.controls for unit in units} - {-1}
    has_room = len(units) <= effort.most_cells and sum(u.inputs for u in units) <= _MOST_INPUTS
    return has_room and len(copies) <= 1 and len(controls) <= 1
