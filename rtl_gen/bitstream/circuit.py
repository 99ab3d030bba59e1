"""The logic that a configuration holds, as IceStorm's manual describes the iCE40's cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...hdl.host.errors import CheckFailed
from .chipdb import Site, Tile
from .configuration import Configuration
from .wiring import Wiring


class Kind(IntEnum):
    """Nodes are numbered in this order. The simulator has the same values."""

    FIXED = 0
    INPUT = 1
    BOX_OUTPUT = 2
    LUT = 3
    FLOP = 4
    RAM = 5
    BLOCK = 6
    OUTPUT = 7


# The fixed nodes. The last is what an undriven wire reads, which nothing documents.
ZERO, ONE, UNDRIVEN = range(3)
# What a flip-flop reads, and the bits of its setting.
DATA, ENABLE, RESET, CLOCK = range(4)
FALLING, SETS, ASYNCHRONOUS = 1, 2, 4

# Places among a logic cell's 20 bits.
LUT_BITS = (4, 14, 15, 5, 6, 16, 17, 7, 3, 13, 12, 2, 1, 11, 10, 0)
CARRY_BIT, FLOP_BIT, SETS_BIT, ASYNCHRONOUS_BIT = 8, 9, 18, 19

RAM_PINS = (
    *(f"RADDR_{bit}" for bit in range(11)),
    *(f"WADDR_{bit}" for bit in range(11)),
    *(f"MASK_{bit}" for bit in range(16)),
    *(f"WDATA_{bit}" for bit in range(16)),
    *("RCLK", "RCLKE", "RE", "WCLK", "WCLKE", "WE"),
)
# A RAM's setting has its write mode in bits 0 and 1, its read mode in 2 and 3, and then these.
READS_FALLING, WRITES_FALLING = 16, 32

# Truth tables, with the first input lowest.
MAJORITY, BOTH, SECOND_IF_THIRD = 0xE8E8, 0x8888, 0xCACA
# SB_IO's PIN_TYPE for pads with no register.
PLAIN_INPUT, PLAIN_OUTPUT, TRISTATE = 0b000001, 0b011001, 0b101001

Place = tuple[int, int, int]
Pin = tuple[int, int]
"""A node, and an index into what it reads."""


class Node(NamedTuple):
    """A LUT, a carry unit or a pad's own gate is a `LUT` of four inputs, whose `setting` is its
    table. A `BLOCK` is any hard cell that is not modelled. A box is that, or a RAM.

    Attributes:
        reads: Nodes. A box's output reads the box.
        place: The x, y and slot of its cell or pad.
    """

    kind: Kind
    reads: tuple[int, ...] = ()
    setting: int = 0
    place: Place = (0, 0, 0)


class LogicCell(NamedTuple):
    """Its nodes, with -1 for a part that is not in use."""

    lut: int
    carry: int
    flop: int


class Pad(NamedTuple):
    """Its nodes, with -1 for none. A tri-state pad's `output` is low while it is not enabled."""

    pin_type: int
    input: int = -1
    output: int = -1
    enable: int = -1
    block: int = -1


@dataclass(frozen=True, eq=False)
class Circuit:
    """Each LUT comes after the LUTs that it reads.

    Attributes:
        sources: The node that drives each wire that is a cell's output.
        defaults: What each wire that is a cell's input reads when no switch drives it.
        pins: For each wire, the pins at and downstream of it.
        contents: For each RAM, its 256 words.
        cut: LUTs with an input that their table ignores, and that closes a loop. It reads UNDRIVEN.
    """

    configuration: Configuration
    wiring: Wiring
    nodes: Sequence[Node]
    cells: Mapping[Place, LogicCell]
    pads: Mapping[Place, Pad]
    blocks: Mapping[Site, int]
    sources: Mapping[int, int]
    defaults: Mapping[int, int]
    pins: Mapping[int, Sequence[Pin]]
    contents: Mapping[int, tuple[int, ...]]
    cut: frozenset[int]

    def of_kind(self, *kinds: Kind) -> list[int]:
        return [number for number, node in enumerate(self.nodes) if node.kind in kinds]

    @cached_property
    def readers(self) -> list[list[Pin]]:
        readers: list[list[Pin]] = [[] for _ in self.nodes]
        for number, node in enumerate(self.nodes):
            for slot, read in enumerate(node.reads):
                readers[read].append((number, slot))
        return readers

    def node_on(self, wire: int) -> int:
        """The node whose value a wire carries."""
        return _node_on(wire, self.wiring, self.configuration, self.sources, self.defaults)


def _node_on(
    wire: int,
    wiring: Wiring,
    configuration: Configuration,
    sources: Mapping[int, int],
    defaults: Mapping[int, int],
) -> int:
    root = wiring.upstream(wire)[-1]
    if root in sources:
        return sources[root]
    if root in defaults:
        return defaults[root]
    chip = configuration.chip
    # A logic cell with no bit set is a LUT that gives 0.
    is_idle_cell = root < len(chip.wires) and chip.wire_name(root).endswith((":out", ":lout"))
    return ZERO if is_idle_cell else UNDRIVEN


def ignores(table: int, slot: int) -> bool:
    return all(table >> row & 1 == table >> (row ^ 1 << slot) & 1 for row in range(16))


class _Wire(NamedTuple):
    """A read that is still to be traced to its node."""

    number: int


class _Reader:
    def __init__(self, configuration: Configuration) -> None:
        self.configuration, self.chip = configuration, configuration.chip
        self.wiring = Wiring(configuration)
        self.nodes = [Node(Kind.FIXED)] * 3
        self.reads: list[Sequence[int | _Wire]] = [()] * 3
        self.cells: dict[Place, LogicCell] = {}
        self.pads: dict[Place, Pad] = {}
        self.blocks: dict[Site, int] = {}
        self.sources: dict[int, int] = {}
        self.defaults: dict[int, int] = {}
        self.contents: dict[int, tuple[int, ...]] = {}

    def add(
        self, kind: Kind, place: Place, reads: Sequence[int | _Wire] = (), setting: int = 0
    ) -> int:
        self.nodes.append(Node(kind, (), setting, place))
        self.reads.append(reads)
        return len(self.nodes) - 1

    def pin(self, x: int, y: int, name: str, default: int) -> _Wire:
        wire = self.chip.wire(x, y, name)
        self.defaults[wire] = default
        return _Wire(wire)

    def logic_tile(self, x: int, y: int) -> None:
        configuration, chip = self.configuration, self.chip
        controls = [
            self.pin(x, y, "lutff_global:cen", ONE),
            self.pin(x, y, "lutff_global:s_r", ZERO),
            self.pin(x, y, "lutff_global:clk", UNDRIVEN),
        ]
        falling = FALLING * configuration.value(x, y, "NegClk")
        carry_in = self.pin(x, y, "carry_in_mux", configuration.value(x, y, "CarryInSet"))
        for z in range(8):
            bits, place = configuration.value(x, y, f"LC_{z}"), (x, y, z)
            out, early, carry_out = (
                chip.wire(x, y, f"lutff_{z}:{name}") for name in ("out", "lout", "cout")
            )
            if bits or out in self.read_wires:
                inputs = [self.pin(x, y, f"lutff_{z}:in_{slot}", ZERO) for slot in range(4)]
                table = sum((bits >> at & 1) << row for row, at in enumerate(LUT_BITS))
                cell = LogicCell(self.add(Kind.LUT, place, inputs, table), -1, -1)
                self.sources[out] = self.sources[early] = cell.lut
                if bits >> CARRY_BIT & 1:
                    reads: list[int | _Wire] = [inputs[1], inputs[2], carry_in, ZERO]
                    cell = cell._replace(carry=self.add(Kind.LUT, place, reads, MAJORITY))
                    self.sources[carry_out] = cell.carry
                if bits >> FLOP_BIT & 1:
                    setting = falling | SETS * (bits >> SETS_BIT & 1)
                    setting |= ASYNCHRONOUS * (bits >> ASYNCHRONOUS_BIT & 1)
                    flop = self.add(Kind.FLOP, place, [cell.lut, *controls], setting)
                    cell, self.sources[out] = cell._replace(flop=flop), flop
                self.cells[place] = cell
            carry_in = _Wire(carry_out)
        # The last cell of a tile has no early output.
        self.sources.pop(-1, None)

    @cached_property
    def read_wires(self) -> set[int]:
        return set(self.wiring.driver.values())

    def pad(self, site: Site) -> None:
        x, y, z = place = site.x, site.y, site.z
        bits = (self.configuration.value(x, y, f"IOB_{z}.PINTYPE_{bit}") for bit in range(6))
        pad = Pad(sum(value << bit for bit, value in enumerate(bits)))
        if not pad.pin_type:
            return
        if pad.pin_type not in (PLAIN_INPUT, PLAIN_OUTPUT, TRISTATE):
            self.pads[place] = pad._replace(block=self.block(site))
            return
        level = UNDRIVEN
        if pad.pin_type != PLAIN_OUTPUT:
            level = self.add(Kind.INPUT, place)
            pad = pad._replace(input=level)
        if pad.pin_type != PLAIN_INPUT:
            value = self.pin(x, y, f"io_{z}:D_OUT_0", UNDRIVEN)
            if pad.pin_type == PLAIN_OUTPUT:
                pad = pad._replace(output=self.add(Kind.OUTPUT, place, [value]))
            else:
                enable = self.pin(x, y, f"io_{z}:OUT_ENB", UNDRIVEN)
                driven = self.add(Kind.LUT, place, [value, enable, ZERO, ZERO], BOTH)
                level = self.add(Kind.LUT, place, [level, value, enable, ZERO], SECOND_IF_THIRD)
                pad = pad._replace(
                    output=self.add(Kind.OUTPUT, place, [driven]),
                    enable=self.add(Kind.OUTPUT, place, [enable]),
                )
        control_x, control_y, slot = self.chip.pad_controls.get(place, place)
        if self.configuration.value(control_x, control_y, f"IoCtrl.IE_{slot}"):
            self.sources[self.chip.wire(x, y, f"io_{z}:D_IN_0")] = level
        self.pads[place] = pad

    def ram(self, site: Site) -> None:
        configuration, x, y = self.configuration, site.x, site.y
        if not configuration.value(x, y, "RamConfig.PowerUp"):
            return
        wires = {self.chip.wire_name(wire): wire for wire in (*site.reads, *site.drives)}
        reads = []
        for name in RAM_PINS:
            wire = wires[f"ram:{name}"]
            self.defaults[wire] = ONE if name.endswith("CLKE") else ZERO
            reads.append(_Wire(wire))
        setting = sum(configuration.value(x, y + 1, f"RamConfig.CBIT_{n}") << n for n in range(4))
        for clock, flag in (("ram:RCLK", READS_FALLING), ("ram:WCLK", WRITES_FALLING)):
            row = int(self.chip.wires["y"][wires[clock]])
            setting |= flag * configuration.value(x, row, "NegClk")
        place = x, y, 0
        ram = self.add(Kind.RAM, place, reads, setting)
        for bit in range(16):
            self.sources[wires[f"ram:RDATA_{bit}"]] = self.add(Kind.BOX_OUTPUT, place, [ram], bit)
        lines = [int(line, 16) for line in configuration.ram_data.get((x, y), ["0"] * 16)]
        self.contents[ram] = tuple(line >> 16 * n & 0xFFFF for line in lines for n in range(16))

    def block(self, site: Site) -> int:
        place = site.x, site.y, site.z
        self.defaults |= dict.fromkeys(site.reads, ZERO)
        block = self.blocks[site] = self.add(Kind.BLOCK, place, [_Wire(w) for w in site.reads])
        for number, wire in enumerate(site.drives):
            self.sources[wire] = self.add(Kind.BOX_OUTPUT, place, [block], number)
        return block

    def globals_from_pads(self) -> None:
        """A PLL's outputs take over the way from a pad to its global."""
        for net in self.chip.globals:
            if net.extra_bit in self.configuration.extra_bits and net.wire not in self.sources:
                x, y, z = net.pad
                feed = self.chip.wire(x, y, f"io_{z}:D_IN_0")
                self.sources[net.wire] = self.sources.get(feed, UNDRIVEN)

    def finish(self) -> Circuit:
        pins: dict[int, list[Pin]] = {}
        traced: list[list[int]] = []
        for number, reads in enumerate(self.reads):
            traced.append([])
            for slot, read in enumerate(reads):
                if isinstance(read, _Wire):
                    for wire in self.wiring.upstream(read.number):
                        pins.setdefault(wire, []).append((number, slot))
                    read = _node_on(
                        read.number, self.wiring, self.configuration, self.sources, self.defaults
                    )
                traced[-1].append(read)
        luts, cut = _ordered_luts(self.nodes, traced)
        rank = {number: place for place, number in enumerate(luts)}
        order = sorted(range(len(self.nodes)), key=lambda n: (self.nodes[n].kind, rank.get(n, n)))
        new = {old: number for number, old in enumerate(order)} | {-1: -1}
        return Circuit(
            self.configuration,
            self.wiring,
            [self.nodes[n]._replace(reads=tuple(new[read] for read in traced[n])) for n in order],
            {place: LogicCell(*(new[n] for n in cell)) for place, cell in self.cells.items()},
            {place: Pad(pad[0], *(new[n] for n in pad[1:])) for place, pad in self.pads.items()},
            {site: new[n] for site, n in self.blocks.items()},
            {wire: new[n] for wire, n in self.sources.items()},
            self.defaults,
            {wire: sorted((new[n], slot) for n, slot in own) for wire, own in pins.items()},
            {new[n]: words for n, words in self.contents.items()},
            frozenset(new[n] for n in cut),
        )


def _ordered_luts(nodes: Sequence[Node], reads: list[list[int]]) -> tuple[list[int], set[int]]:
    """A LUT shares two inputs with its carry unit, so it may be wired to its own output. Such a
    read is cut out of `reads`."""
    luts = {number for number, node in enumerate(nodes) if node.kind == Kind.LUT}
    cut: set[int] = set()
    while True:
        graph = {number: sorted(luts.intersection(reads[number])) for number in sorted(luts)}
        try:
            return list(TopologicalSorter(graph).static_order()), cut
        except CycleError as error:
            ring: list[int] = error.args[1]
        idle = [
            (reader, slot)
            for source, reader in pairwise(ring)
            for slot, read in enumerate(reads[reader])
            if read == source and ignores(nodes[reader].setting, slot)
        ]
        if not idle:
            x, y, _ = nodes[ring[0]].place
            raise CheckFailed(f"the bitstream has a combinational loop, through tile {x}, {y}")
        for reader, slot in idle:
            reads[reader][slot] = UNDRIVEN
            cut.add(reader)


def read_circuit(configuration: Configuration, blocks: Sequence[Site] = ()) -> Circuit:
    """`blocks` are the sites of the PLLs, DSPs and other hard cells that are in use."""
    reader, chip = _Reader(configuration), configuration.chip
    # Column buffers are on all over the chip, so they do not make a tile worth reading.
    has_cell_bits = configuration.bits.reshape(chip.shape)[:, :, :, 8:].any(axis=(2, 3))
    driving = np.zeros_like(has_cell_bits)
    for wire in reader.read_wires:
        if wire < len(chip.wires):
            driving[chip.wires["x"][wire], chip.wires["y"][wire]] = True
    for x, y in np.argwhere((has_cell_bits | driving) & (chip.tiles == Tile.LOGIC)).tolist():
        reader.logic_tile(x, y)
    for site in chip.sites:
        if site.name in ("io0", "io1"):
            reader.pad(site)
        elif site.name == "ram":
            reader.ram(site)
    for site in blocks:
        reader.block(site)
    reader.globals_from_pads()
    return reader.finish()
