"""What the flip of each configuration bit changes in a circuit.

IceStorm's manual calls every switch a one-way driver, and a switch's patterns are a binary code. So
a flip gives one wire another driver, one more or one less, and only the pins downstream of that
wire can tell. It does not say what an undriven wire reads, nor who wins a fight.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .chipdb import COLUMNS, ROWS, Site, Tile
from .circuit import (
    ASYNCHRONOUS,
    ASYNCHRONOUS_BIT,
    CARRY_BIT,
    FALLING,
    FLOP_BIT,
    LUT_BITS,
    ONE,
    PLAIN_OUTPUT,
    SETS,
    SETS_BIT,
    UNDRIVEN,
    ZERO,
    Circuit,
    Kind,
    Pin,
    Place,
)

# For a pin's index: the node itself is at fault. For a source: what the victims already read.
ITSELF = -1

# Settings that turn on a hard block which takes over pads or globals.
_TAKES_OVER = re.compile(r"PLLTYPE_\d|\w+_ENABLE_\d|RGBA_DRV_EN")


class How(IntEnum):
    """What happens to a change's victims. The simulator has the same values."""

    SETTING = 0  # Their setting is XORed with `setting`.
    FOLLOW = 1  # They read the first of `sources`.
    FIGHT = 2  # They read both sources where those agree, and anything where they do not.
    REGISTER = 3  # They read a new flip-flop, with these sources for pins and this setting.
    UNMODELLED = 4  # Anything may happen to them.
    UNBOUNDED = 5  # Anything may happen to anything.


class Change(NamedTuple):
    """`victims` is an index into `Flips.victims`.

    Attributes:
        steady: The sources are in use. If not, another flip could change them unnoticed.
    """

    how: How
    victims: int
    sources: tuple[int, ...] = ()
    setting: int = 0
    steady: bool = True


class Flip(NamedTuple):
    """A bit that touches the design: its `effect` in the user's words, and the node it is about."""

    change: Change
    effect: str
    node: int


ROUTING_EFFECTS = ("open", "reselect", "bridge", "idle pin on", "column buffer")
UNDOCUMENTED, LUT_EFFECT = "undocumented", "LUT"


class Flips:
    """Every bit of a configuration. One that is not in `touching` changes no pin and no cell.

    Attributes:
        victims: Sets of pins, each in order.
        live_switches: The switches whose target has a pin downstream.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self._configuration, self._chip = circuit.configuration, circuit.configuration.chip
        self.touching: dict[int, Flip] = {}
        self.victims: list[tuple[Pin, ...]] = []
        self._victim_numbers: dict[tuple[Pin, ...], int] = {}
        self._behind: dict[int, int] = {}
        self._nodes_on: dict[int, int] = {}

        chip = self._chip
        live = np.zeros(len(chip.wires) + len(circuit.wiring.branches), bool)
        live[list(circuit.pins)] = True
        self.live_switches: list[int] = np.flatnonzero(live[chip.switches.target]).tolist()
        self._switches()
        self._column_buffers()
        self._cells()
        self._unmodelled()
        # A switch whose every single flip does nothing may still be changed by two.
        for switch in self.live_switches:
            self.behind(int(chip.switches.target[switch]))

    def _numbered(self, pins: Iterable[Pin]) -> int:
        victims = tuple(sorted(set(pins)))
        if victims not in self._victim_numbers:
            self._victim_numbers[victims] = len(self.victims)
            self.victims.append(victims)
        return self._victim_numbers[victims]

    def whole(self, *nodes: int) -> int:
        """The set of victims that is these nodes themselves."""
        return self._numbered((node, ITSELF) for node in nodes)

    def behind(self, wire: int) -> int:
        """The set of victims that is downstream of a wire."""
        if wire not in self._behind:
            self._behind[wire] = self._numbered(self.circuit.pins.get(wire, ()))
        return self._behind[wire]

    def covers(self, wide: Change, other: Change) -> bool:
        """Whether each victim of the other change is one of the first's, or a pin of one."""
        pins = set(self.victims[wide.victims])
        return all(pin in pins or (pin[0], ITSELF) in pins for pin in self.victims[other.victims])

    def independent(self, one: Change, other: Change) -> bool:
        """Whether each of two changes does what it would do alone."""
        if one.how == other.how == How.SETTING:
            return True
        if not set(self.victims[one.victims]).isdisjoint(self.victims[other.victims]):
            return False
        for reader, spoiler in ((one, other), (other, one)):
            for node, slot in self.victims[spoiler.victims][:1]:
                net = ZERO if slot == ITSELF else self.circuit.nodes[node].reads[slot]
                # The source may be a part of that net which the other change has cut off.
                if net > UNDRIVEN and net in reader.sources:
                    return False
        return True

    def _node_on(self, wire: int) -> int:
        if wire not in self._nodes_on:
            self._nodes_on[wire] = self.circuit.node_on(wire)
        return self._nodes_on[wire]

    def _add(self, bit: int, change: Change, effect: str, node: int) -> None:
        if self.victims[change.victims] or change.how == How.UNBOUNDED:
            self.touching[bit] = Flip(change, effect, node)

    def _switches(self) -> None:
        switches, live = self._chip.switches, self.live_switches
        patterns = self._configuration.patterns[live].tolist()
        for switch, pattern, bits in zip(live, patterns, switches.bits[live].tolist(), strict=True):
            for place, bit in enumerate(bits):
                if bit >= 0 and (flip := self.of_switch(switch, pattern ^ 1 << place)):
                    self.touching[bit] = flip

    def of_switch(self, switch: int, pattern: int) -> Flip | None:
        """What happens if a live switch gets this pattern; None if nothing does."""
        circuit, switches = self.circuit, self._chip.switches
        wire, selected = int(switches.target[switch]), int(switches.sources[switch, pattern])
        is_on = circuit.wiring.driving_switch.get(wire) == switch
        if selected < 0 and not is_on:
            return None
        victims, before = self.behind(wire), self._node_on(wire)
        reader = self.victims[victims][0][0]
        # The manual gives the levels of a logic cell's open inputs, and of no others.
        in_logic = self._chip.tiles[tuple(self._chip.wires[wire])] == Tile.LOGIC
        if selected < 0:
            default = circuit.defaults.get(wire, UNDRIVEN) if in_logic else UNDRIVEN
            return Flip(Change(How.FOLLOW, victims, (default,)), "open", before)

        source = circuit.wiring.as_seen_by(switch, selected)
        after = self._node_on(source)
        if wire in circuit.wiring.upstream(source):
            # The switches close a ring, which holds its value unless the first driver changes it.
            change = Change(How.FIGHT, victims, (ITSELF if is_on else before, ITSELF), steady=False)
            return Flip(change, "reselect" if is_on else "bridge", before)
        # A LUT's cascade output has no setting of its own.
        steady = source in circuit.pins or (
            source in circuit.sources and self._chip.wire_name(source).endswith(":lout")
        )
        held_high = before == ONE and self._chip.wire_name(wire) == "carry_in_mux"
        if is_on:
            return Flip(Change(How.FOLLOW, victims, (after,), 0, steady), "reselect", before)
        if wire in circuit.wiring.driver or held_high:
            sources = (before, after) if after != UNDRIVEN else (after, after)
            return Flip(Change(How.FIGHT, victims, sources, 0, steady), "bridge", before)
        return Flip(Change(How.FOLLOW, victims, (after,), 0, steady), "idle pin on", reader)

    def _column_buffers(self) -> None:
        for (number, x, y), branch in self.circuit.wiring.branches.items():
            if branch in self.circuit.pins:
                (bit,) = self._chip.setting(x, y, f"ColBufCtrl.glb_netwk_{number}")
                change = Change(How.FOLLOW, self.behind(branch), (UNDRIVEN,))
                self._add(bit, change, "column buffer", self._node_on(branch))

    def _cells(self) -> None:
        chip, flops = self._chip, dict[tuple[int, int], list[int]]()
        for place, cell in self.circuit.cells.items():
            self._cell(place)
            flops.setdefault(place[:2], []).extend([cell.flop] if cell.flop >= 0 else [])
        for (x, y), own in flops.items():
            if own:
                (bit,) = chip.setting(x, y, "NegClk")
                self._add(bit, Change(How.SETTING, self.whole(*own), (), FALLING), "edge", own[0])
            wire = chip.wire(x, y, "carry_in_mux")
            if wire in self.circuit.pins:
                (bit,), before = chip.setting(x, y, "CarryInSet"), self._node_on(wire)
                change = Change(How.FOLLOW, self.behind(wire), (ZERO if before == ONE else ONE,))
                if wire in self.circuit.wiring.driver:
                    change = Change(How.FIGHT, self.behind(wire), (before, ONE))
                self._add(bit, change, "carry", self.circuit.pins[wire][0][0])

    def _cell(self, place: Place) -> None:
        chip, (x, y, z), cell = self._chip, place, self.circuit.cells[place]
        bits, itself = chip.setting(x, y, f"LC_{z}"), self.whole(cell.lut)
        for row, at in enumerate(LUT_BITS):
            self._add(bits[at], Change(How.SETTING, itself, (), 1 << row), LUT_EFFECT, cell.lut)
        carried = self.behind(chip.wire(x, y, f"lutff_{z}:cout"))
        self._add(bits[CARRY_BIT], Change(How.FOLLOW, carried, (UNDRIVEN,)), "carry", cell.lut)

        readers = self.behind(chip.wire(x, y, f"lutff_{z}:out"))
        if cell.flop >= 0:
            bypassed = Change(How.FOLLOW, readers, (cell.lut,))
            self._add(bits[FLOP_BIT], bypassed, "flip-flop", cell.flop)
            for at, flag in ((SETS_BIT, SETS), (ASYNCHRONOUS_BIT, ASYNCHRONOUS)):
                change = Change(How.SETTING, self.whole(cell.flop), (), flag)
                self._add(bits[at], change, "flip-flop", cell.flop)
        else:
            names = ("lutff_global:cen", "lutff_global:s_r", "lutff_global:clk")
            pins = (cell.lut, *(self._node_on(chip.wire(x, y, name)) for name in names))
            setting = FALLING * self._configuration.value(x, y, "NegClk")
            setting |= SETS * int(self._configuration.bits[bits[SETS_BIT]])
            setting |= ASYNCHRONOUS * int(self._configuration.bits[bits[ASYNCHRONOUS_BIT]])
            change = Change(How.REGISTER, readers, pins, setting, steady=False)
            self._add(bits[FLOP_BIT], change, "flip-flop", cell.lut)

    def _unmodelled(self) -> None:
        """Undocumented bits, and the settings of pads and boxes."""
        chip = self._chip
        for (x, y), (change, node) in self._tiles_in_use().items():
            kind = chip.tiles[x, y]
            for bit in self._undocumented(x, y):
                self._add(bit, change, UNDOCUMENTED, node)
            if kind in (Tile.RAM_BOTTOM, Tile.RAM_TOP):
                lower = y - (kind == Tile.RAM_TOP)
                for ram in self.circuit.contents:
                    if self.circuit.nodes[ram].place[:2] == (x, lower):
                        self._settings(x, y, Change(How.UNMODELLED, self.whole(ram)), "RAM", ram)
        self._pads()
        self._blocks()

    def _undocumented(self, x: int, y: int) -> list[int]:
        chip = self._chip
        first = chip.bit(x, y, 0, 0)
        open_bits = chip.exists[first : first + ROWS * COLUMNS].copy()
        open_bits &= chip.switch_of[first : first + ROWS * COLUMNS] < 0
        for places in chip.settings[chip.tiles[x, y]].values():
            open_bits[[row * COLUMNS + column for row, column in places]] = False
        return [first + int(bit) for bit in np.flatnonzero(open_bits)]

    def _tiles_in_use(self) -> Mapping[tuple[int, int], tuple[Change, int]]:
        """The worst that each can do: spoil its cells, and all behind its switches and buffers."""
        circuit, chip = self.circuit, self._chip
        pins: dict[tuple[int, int], list[Pin]] = {}
        about: dict[tuple[int, int], int] = {}
        for number, node in enumerate(circuit.nodes):
            x, y, _ = node.place
            if node.kind not in (Kind.FIXED, Kind.BOX_OUTPUT):
                for tile in [(x, y), (x, y + 1)] if node.kind == Kind.RAM else [(x, y)]:
                    pins.setdefault(tile, []).append((number, ITSELF))
                    about.setdefault(tile, number)
        for site, number in circuit.blocks.items():
            set_in = {(x, y) for x, y, _ in chip.site_settings.get(site, {}).values()}
            for tile in sorted(set_in | self._block_tiles(site)):
                pins.setdefault(tile, []).append((number, ITSELF))
                about.setdefault(tile, number)
        driven = [
            (chip.place(int(chip.switches.bits[switch, 0]))[:2], wire)
            for wire, switch in circuit.wiring.driving_switch.items()
        ]
        driven += [((x, y), wire) for (_, x, y), wire in circuit.wiring.branches.items()]
        for tile, wire in driven:
            if wire in circuit.pins:
                pins.setdefault(tile, []).extend(circuit.pins[wire])
                about.setdefault(tile, self._node_on(wire))
        return {tile: (self._anything(own), about[tile]) for tile, own in pins.items()}

    def _anything(self, pins: Sequence[Pin]) -> Change:
        """A pad that turns from input to output fights the board, and so the other pads on it."""
        nodes = self.circuit.nodes
        reaches_board = any(nodes[node].kind == Kind.INPUT for node, _ in pins)
        return Change(How.UNBOUNDED if reaches_board else How.UNMODELLED, self._numbered(pins))

    def _settings(
        self, x: int, y: int, change: Change, effect: str, node: int, names: str = ".*"
    ) -> None:
        for name in self._chip.settings[self._chip.tiles[x, y]]:
            if re.fullmatch(names, name) and not name.startswith("ColBufCtrl."):
                for bit in self._chip.setting(x, y, name):
                    self._add(bit, change, effect, node)

    def _pads(self) -> None:
        in_tile: dict[tuple[int, int], list[Pin]] = {}
        for (x, y, z), pad in self.circuit.pads.items():
            own = [(node, ITSELF) for node in pad[1:] if node >= 0]
            change, node = self._anything(own), own[0][0]
            self._settings(x, y, change, "pad", node, rf"IOB_{z}\..*")
            control_x, control_y, slot = self._chip.pad_controls.get((x, y, z), (x, y, z))
            if pad.pin_type != PLAIN_OUTPUT:
                # These switch on the input buffer and the pull-up.
                self._settings(
                    control_x, control_y, change, "pad", node, rf"IoCtrl.(IE|REN)_{slot}"
                )
            for tile in {(x, y), (control_x, control_y)}:
                in_tile.setdefault(tile, []).extend(own)
        for (x, y), own in in_tile.items():
            shared = r"(?!IOB_|IoCtrl.(IE|REN)_|PLL\.).*"
            self._settings(x, y, self._anything(own), "pad", own[0][0], shared)

    def _block_tiles(self, site: Site) -> set[tuple[int, int]]:
        """Those whose cells a block's inputs pass through, or an output that is read."""
        chip = self._chip
        wires = [*site.reads, *(wire for wire in site.drives if wire in self.circuit.pins)]
        tiles = {(int(chip.wires["x"][wire]), int(chip.wires["y"][wire])) for wire in wires}
        return {tile for tile in tiles if chip.tiles[tile] >= Tile.DSP0}

    def _blocks(self) -> None:
        circuit, chip = self.circuit, self._chip
        anything = Change(How.UNBOUNDED, self.whole())
        for site, settings in chip.site_settings.items():
            node = circuit.blocks.get(site, ZERO)
            for parameter, (x, y, name) in settings.items():
                if site in circuit.blocks or _TAKES_OVER.fullmatch(parameter):
                    self._settings(x, y, anything, "hard block", node, rf"\w+\.{name}")
        for site, node in circuit.blocks.items():
            for x, y in sorted(self._block_tiles(site)):
                self._settings(x, y, anything, "hard block", node)
        for site in chip.sites:
            # Whatever reaches these pins may load another bitstream.
            if site.name.startswith("warmboot") and site not in circuit.blocks:
                for switch in np.flatnonzero(np.isin(chip.switches.target, site.reads)):
                    for place, bit in enumerate(chip.switches.bits[switch].tolist()):
                        pattern = self._configuration.patterns[switch] ^ 1 << place
                        if bit >= 0 and chip.switches.sources[switch, pattern] >= 0:
                            self._add(bit, anything, "hard block", ZERO)
