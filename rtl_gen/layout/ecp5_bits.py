"""The bits of an ECP5's configuration that touch a shared net, or join two copies.

Nothing is simulated, so they are an upper bound on the harmful bits of the tiles in use. Most of
this family's switches need two set bits, so a flip often selects a second source beside the first.
Nobody documents whether that disturbs the second, so it is taken to spoil both nets.
"""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import combinations_with_replacement, product
from typing import NamedTuple

from ...hdl.word_design import Json
from .domains import SHARED, UNREAD, Domain, Domains, nets_on
from .trellis import Bit, Option, Tile, load_tiles, tile_bits

ROUTING, LUT, SETTING, UNDOCUMENTED = "routing", "LUT", "setting", "undocumented"

_OFFSET = re.compile(r"(?:([NS])(\d+))?(?:([EW])(\d+))?_")
_SPAN = re.compile(r"[HV]\d\d[A-Z]\d{4}")
# The inputs of a logic tile's cells, numbered by half slice or by slice. The last serve them all.
_CELL_PIN = re.compile(r"[ABCDM](?P<half>[0-7])|(?:CE|MUXCLK|MUXLSR)(?P<slice>[0-3])|(?:CLK|LSR)\d")
# nextpnr ties off the pins of these blocks, whether or not the design has one.
_OPTIONAL = {"DCU": "DCUA", "PLL": "EHXPLLL", "EFB": "JTAGG", "PVT": "DTR"}


class Touch(NamedTuple):
    """A bit that touches the design. `reason` is empty if whatever it does stays in one copy."""

    tile: str
    x: int
    y: int
    frame: int
    row: int
    effect: str
    reason: str
    net: str


class _Net(NamedTuple):
    name: str
    domain: Domain


class _Used(NamedTuple):
    """What a tile's entry in nextpnr's text has: each wire's source, and each setting's value.

    A bit that nextpnr sets and has no name for is a setting with no value.
    """

    arcs: dict[str, str]
    settings: dict[str, str]

    def serves_a_block(self, tile: Tile, absent: Iterable[str]) -> bool:
        """Of a tile that is no logic tile. Some of those of an `absent` block also serve pads."""
        if not self.settings or not any(part in tile.kind for part in absent):
            return bool(self.settings)
        has_pins = any(_relative(wire)[2][0] == "J" for arc in self.arcs.items() for wire in arc)
        return has_pins or not all(name.startswith("CIB.") for name in self.settings)


def _read_layout(text: str) -> dict[str, _Used]:
    tiles: dict[str, _Used] = {}
    current: list[_Used] = []
    for command, *words in filter(None, map(str.split, text.splitlines())):
        if command in (".tile", ".tile_group"):
            current = [tiles.setdefault(name, _Used({}, {})) for name in words]
        for used in current:
            if command == "arc:":
                used.arcs[words[0]] = words[1]
            elif command in ("enum:", "word:", "unknown:"):
                used.settings[words[0]] = "".join(words[1:])
    return tiles


@cache
def _relative(name: str) -> tuple[int, int, str]:
    """Where a wire is from the tile that names it, and its name there."""
    name = re.sub(r"^\d\dK_", "", name)
    if found := _OFFSET.match(name):
        dy = int(found[2] or 0) * (-1 if found[1] == "N" else 1)
        dx = int(found[4] or 0) * (-1 if found[3] == "W" else 1)
        return dx, dy, name[found.end() :]
    return 0, 0, re.sub("^[LR]_", "G_", name)


@cache
def _one_flip_from_on(kind: str) -> dict[str, list[Option]]:
    """The multiplexers that one bit can turn on."""
    multiplexers = tile_bits(kind).multiplexers.items()
    return {name: own for name, own in multiplexers if any(len(o.ones) < 2 for o in own)}


@cache
def _multiplexers_with(kind: str) -> dict[Bit, set[str]]:
    """The multiplexers that each bit belongs to."""
    found: dict[Bit, set[str]] = {}
    for target, options in tile_bits(kind).multiplexers.items():
        for bit in (bit for option in options for bit in option.ones | option.zeros):
            found.setdefault(bit, set()).add(target)
    return found


def _ones(kind: str, used: _Used) -> frozenset[Bit]:
    """The bits that are set for a tile's switches and its named values."""
    known, ones = tile_bits(kind), set[Bit]()
    for target, source in used.arcs.items():
        for option in known.multiplexers.get(target, ()):
            if option.source == source:
                ones |= option.ones
    for value in used.settings.items():
        ones |= known.values.get(value, frozenset())
    return frozenset(ones)


def _selected(options: Iterable[Option], ones: frozenset[Bit]) -> set[str]:
    return {own.source for own in options if own.ones <= ones and not own.zeros & ones}


def _blame(nets: Iterable[_Net]) -> tuple[str, str]:
    """Why a fault on all of these may get through, and a net to blame."""
    distinct = {net.domain: net.name for net in nets}
    if Domain(SHARED) in distinct:
        return "touches a shared net", distinct[Domain(SHARED)]
    for one, other in combinations_with_replacement(distinct, 2):
        if one.defeats(other):
            return "joins two copies", distinct[one]
    return "", next(iter(distinct.values()), "")


class _Chip:
    def __init__(self, domains: Domains) -> None:
        self.wires: dict[tuple[int, int, str], _Net] = {}
        # A global runs on past the tiles that read it, so its name stands for it everywhere.
        self.globals: dict[str, list[_Net]] = {}
        nets = {}
        for name, wire in domains.top["netnames"].items():
            if "ROUTING" not in wire["attributes"] or wire["bits"][0] not in domains.nets:
                continue
            net = nets[wire["bits"][0]] = _Net(name, domains.nets[wire["bits"][0]])
            for label in wire["attributes"]["ROUTING"].strip().split(";")[::3]:
                if found := re.fullmatch(r"X(\d+)/Y(\d+)/(.+)", label):
                    self.wires[int(found[1]), int(found[2]), found[3]] = net
                    if found[3].startswith("G_") and net not in self.globals.get(found[3], ()):
                        self.globals.setdefault(found[3], []).append(net)
        self.cells: dict[tuple[int, int], dict[str, _Net]] = {}
        for name, cell in domains.top["cells"].items():
            x, y, site = cell["attributes"]["NEXTPNR_BEL"].split("/")
            driven = [nets[net].name for net in nets_on(cell, "output").values() if net in nets]
            if domains.cells[name].copy != UNREAD:
                own = _Net(next(iter(driven), name), domains.cells[name])
                self.cells.setdefault((int(x[1:]), int(y[1:])), {})[site] = own

    def nets_on(self, tile: Tile, wire: str) -> list[_Net]:
        dx, dy, name = _relative(wire)
        if name in self.globals:
            return self.globals[name]
        net = self.wires.get((tile.x + dx, tile.y + dy, name))
        return [net] if net else []

    def carried(self, tile: Tile, target: str, source: str) -> list[_Net]:
        """What a switch that is on carries. If no route lists it, it is taken to be shared."""
        nets = self.nets_on(tile, target) or self.nets_on(tile, source)
        return nets or [_Net(target, Domain(SHARED))]

    def _behind(self, tile: Tile, wire: str, block: _Net | None) -> list[_Net]:
        """The cells of which a wire is an input, though no net is on it."""
        if tile.kind != "PLC2":
            return [block] if block and not _SPAN.search(wire) else []
        found = _CELL_PIN.fullmatch(wire)
        if not found:
            return []
        start = "SLICE"
        if found["half"]:
            start += "ABCD"[int(found["half"]) // 2]
        elif found["slice"]:
            start += "ABCD"[int(found["slice"])]
        cells = self.cells.get((tile.x, tile.y), {})
        return [net for site, net in cells.items() if site.startswith(start)]

    def routing(self, tile: Tile, used: _Used, block: _Net | None) -> dict[Bit, list[_Net]]:
        """The nets that each bit of a multiplexer would cut or join, and the cells to whose idle
        or tied inputs it would give a source. `block` stands for any that the tile serves."""
        multiplexers, ones = tile_bits(tile.kind).multiplexers, _ones(tile.kind, used)
        targets = _one_flip_from_on(tile.kind).keys() | (used.arcs.keys() & multiplexers.keys())
        targets |= {name for bit in ones for name in _multiplexers_with(tile.kind).get(bit, ())}
        touched: dict[Bit, list[_Net]] = {}
        for target in sorted(targets):
            options = multiplexers[target]
            before = _selected(options, ones)
            if target in used.arcs:
                spoilt = self.carried(tile, target, used.arcs[target])
            else:
                spoilt = self.nets_on(tile, target) or self._behind(tile, target, block)
            for bit in {bit for option in options for bit in option.ones | option.zeros}:
                after = _selected(options, ones ^ {bit})
                # A set bit that selects nothing is half of a constant.
                if after != before or bit in ones:
                    joined = [net for wire in sorted(after) for net in self.nets_on(tile, wire)]
                    if spoilt or joined:
                        touched.setdefault(bit, []).extend([*spoilt, *joined])
        return touched

    def may_be_touched(self, tile: Tile) -> bool:
        """Whether one bit of a tile that is not in use could connect a wire that is."""
        return any(self.nets_on(tile, wire) for wire in _ends_one_flip_apart(tile.kind))

    def settings(self, tile: Tile) -> Iterator[tuple[Bit, str, list[_Net]]]:
        """Of a logic tile, with the cells that each governs: a LUT, a slice or all."""
        cells = self.cells.get((tile.x, tile.y), {})
        for name, bits in tile_bits(tile.kind).settings.items():
            is_table = name.endswith(".INIT")
            start = name.removesuffix(".INIT") if is_table else name.partition(".")[0]
            governed = [
                net
                for site, net in cells.items()
                if site.startswith(start) or not start.startswith("SLICE")
            ]
            for bit in bits if governed else ():
                yield bit, LUT if is_table else SETTING, governed


@cache
def _ends_one_flip_apart(kind: str) -> set[str]:
    return {
        wire
        for target, options in _one_flip_from_on(kind).items()
        for option in options
        if len(option.ones) < 2
        for wire in (target, option.source)
    }


@cache
def _other_bits(kind: str, frames: int, rows: int) -> dict[Bit, str]:
    """What each bit is that belongs to no multiplexer."""
    known = tile_bits(kind)
    others = dict.fromkeys(product(range(frames), range(rows)), UNDOCUMENTED)
    others |= dict.fromkeys((bit for bits in known.settings.values() for bit in bits), SETTING)
    switching = _multiplexers_with(kind)
    return {(f, row): effect for (f, row), effect in others.items() if (f, row) not in switching}


def are_neighbours(one: Json, other: Json) -> bool:
    """Whether two flip-flops share a tile, or are the last of one and the first of the next."""
    places = []
    for cell in (one, other):
        x, y, site = cell["attributes"]["NEXTPNR_BEL"].split("/")
        half = 2 * "ABCD".index(site[len("SLICE")]) + int(site[-1])
        places.append((int(x[1:]), int(y[1:]), half))
    (x, y, half), (next_x, next_y, next_half) = sorted(places)
    return y == next_y and (x == next_x or (next_x - x, half, next_half) == (1, 7, 0))


def touching_bits(domains: Domains, layout: str, flag: str) -> list[Touch]:
    """`layout` is nextpnr's text form of the configuration, and `flag` its own for the device."""
    chip, used = _Chip(domains), _read_layout(layout)
    kinds = {cell["type"] for cell in domains.top["cells"].values()}
    absent = [part for part, cell in _OPTIONAL.items() if cell not in kinds]
    found = []
    for name, tile in load_tiles(flag).items():
        if name not in used and not chip.may_be_touched(tile):
            continue
        own, block = used.get(name, _Used({}, {})), None
        inside = [net for arc in own.arcs.items() for net in chip.carried(tile, *arc)]
        if tile.kind != "PLC2" and own.serves_a_block(tile, absent):
            # The tiles of pads, banks, RAMs and multipliers are not told apart by copy.
            block = _Net(tile.kind, Domain(SHARED))
            inside.append(block)
        bits = {bit: (ROUTING, nets) for bit, nets in chip.routing(tile, own, block).items()}
        if tile.kind == "PLC2":
            inside += chip.cells.get((tile.x, tile.y), {}).values()
            for bit, effect, nets in chip.settings(tile):
                bits[bit] = effect, [*nets, *bits.get(bit, ("", []))[1]]
        verdicts = {bit: (effect, *_blame(nets)) for bit, (effect, nets) in bits.items()}
        if inside:
            blame = _blame(inside)
            for bit, effect in _other_bits(tile.kind, tile.frames, tile.rows).items():
                if effect == UNDOCUMENTED or tile.kind != "PLC2":
                    verdicts[bit] = effect, *blame
        found += [Touch(name, tile.x, tile.y, *bit, *verdicts[bit]) for bit in sorted(verdicts)]
    return found
