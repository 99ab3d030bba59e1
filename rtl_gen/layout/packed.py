"""An iCE40 netlist that nextpnr has packed, made ready for our own placer and router."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

from ...hdl.word_design import Json
from ..targets.boards import ICE40
from .annealing import CannotLayOut
from .domains import SHARED, UNREAD, Domain, Domains, Redundancy, nets_on

LOGIC, RAM, PAD, GLOBAL = "ICESTORM_LC", "ICESTORM_RAM", "SB_IO", "SB_GB"
CLOCK_PINS = ("CLK", "RCLK", "WCLK", "INPUT_CLK", "OUTPUT_CLK")
LUT_PINS = ("I0", "I1", "I2", "I3")

_FLAGS = (
    "DFF_ENABLE",
    "CARRY_ENABLE",
    "NEG_CLK",
    "ASYNC_SR",
    "SET_NORESET",
    "CIN_CONST",
    "CIN_SET",
)
# Beyond this, too many nets cross between the copies for each to keep out of the others' way.
_MANY_CELLS = 1200
# Three tiles touch a pad's, and two pads share that. More copies than this would not fit there.
_MOST_BUFFERED = 5


class Connection(NamedTuple):
    net: int
    driver: str
    reader: str
    pin: str


def is_set(cell: Json, parameter: str) -> bool:
    return "1" in cell["parameters"].get(parameter, "")


@dataclass
class Packed:
    """Its changes leave the logic as it is.

    Attributes:
        buffers: The logic cells that only pass a net on. They are no cells of the netlist that
            nextpnr gets back, but part of that net's route. Each has the net that it reads.
    """

    top: Any
    redundancy: Redundancy
    buffers: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, routed: Json, redundancy: Redundancy) -> "Packed":
        packed = cls(copy.deepcopy(routed), redundancy)
        for name, cell in packed.cells.items():
            is_direct = "FOR_PAD_IN" in cell["attributes"]
            if cell["type"] not in (LOGIC, RAM, PAD, GLOBAL) or is_direct:
                raise CannotLayOut(f"it has {name}, a {cell['type']}")
        packed._keep_globals_for_clocks()
        packed._split_shared_sources()
        return packed

    @property
    def cells(self) -> dict[str, Any]:
        cells: dict[str, Any] = self.top["cells"]
        return cells

    @property
    def is_large(self) -> bool:
        return len(self.cells) > _MANY_CELLS

    @property
    def is_strict(self) -> bool:
        """Whether to try to be rid of every bridge between copies. A large design would take
        minutes over that, lose a quarter of its speed, and still keep some."""
        return bool(self.redundancy.pins) and not self.is_large

    @cached_property
    def domains(self) -> Domains:
        return Domains(self.top, ICE40, self.redundancy)

    @cached_property
    def drivers(self) -> dict[int, tuple[str, str]]:
        """The cell and the pin that drive each net."""
        return {
            net: (name, pin)
            for name, cell in self.cells.items()
            for pin, net in nets_on(cell, "output").items()
        }

    @cached_property
    def nets(self) -> dict[int, int]:
        """A number from 0 up for each."""
        return {net: number for number, net in enumerate(self.drivers)}

    @cached_property
    def wires(self) -> dict[int, tuple[str, Json]]:
        """Each net's name and its entry in the JSON. A port has an entry too, with no route."""
        entries = self.top["netnames"].items()
        return {
            wire["bits"][0]: (name, wire)
            for name, wire in entries
            if "ROUTING" in wire["attributes"]
        }

    @cached_property
    def connections(self) -> list[Connection]:
        """In the order of their nets."""
        found = [
            Connection(net, self.drivers[net][0], name, pin)
            for name, cell in self.cells.items()
            for pin, net in nets_on(cell, "input").items()
            if net in self.drivers
        ]
        return sorted(found, key=lambda connection: self.nets[connection.net])

    @cached_property
    def clocked(self) -> set[str]:
        """The cells that a global reaches, through a column buffer."""
        return {c.reader for c in self.connections if self.cells[c.driver]["type"] == GLOBAL}

    @cached_property
    def chains(self) -> list[list[str]]:
        """The cells of each carry chain, from its foot."""
        after: dict[str, str] = {}
        for net, driver, reader, _ in self.connections:
            if self.drivers[net][1] == "COUT" and after.setdefault(driver, reader) != reader:
                raise CannotLayOut(f"the carry of {driver} goes two ways")
        starts = [name for name, cell in self.cells.items() if is_set(cell, "CIN_CONST")]
        chains = []
        for name in dict.fromkeys([*starts, *after]):
            if name not in after.values():
                chains.append([name])
                while chains[-1][-1] in after:
                    chains[-1].append(after[chains[-1][-1]])
        return chains

    def _pins_on(self, net: int) -> Iterator[tuple[str, str]]:
        for name, cell in self.cells.items():
            for pin, bits in cell["connections"].items():
                if bits == [net] and cell["port_directions"][pin] == "input":
                    yield name, pin

    def _keep_globals_for_clocks(self) -> None:
        """A global's column buffers would be weak bits of any enable or reset that it carried."""
        for name, cell in list(self.cells.items()):
            if cell["type"] != GLOBAL or not name.startswith("$gbuf_"):
                continue
            (net,) = nets_on(cell, "output").values()
            pins = list(self._pins_on(net))
            if any(pin in CLOCK_PINS for _, pin in pins):
                continue
            for reader, pin in pins:
                self.cells[reader]["connections"][pin] = [*nets_on(cell, "input").values()]
            del self.cells[name]
            wires = self.top["netnames"]
            self.top["netnames"] = {key: own for key, own in wires.items() if own["bits"] != [net]}

    def _split_shared_sources(self) -> None:
        """Each copy gets its own constants, and takes each input through a buffer of its own."""
        domains = Domains(self.top, ICE40, self.redundancy).cells
        wires = self.top["netnames"].values()
        fresh = count(
            max(bit for wire in wires for bit in wire["bits"] if isinstance(bit, int)) + 1
        )
        for name, cell in list(self.cells.items()):
            level = _constant(cell)
            net = nets_on(cell, "output").get("D_IN_0" if level is None else "O")
            if net is None or (level is None and domains[name].copy != SHARED):
                continue
            groups = self._by_copy(net, domains)
            if level is None:
                groups.pop(SHARED, None)
            if len(groups) > _MOST_BUFFERED and level is None:
                continue
            for own, pins in groups.items():
                label, new = f"$split{net}$copy{own}", next(fresh)
                if level is not None:
                    self.cells[label] = _lut(level * 16, [], new)
                elif len(pins) == 1 and len(cell_pins(self.cells[pins[0][0]])) == 2:
                    continue
                else:
                    self.cells[label], self.buffers[label] = _lut("10" * 8, [net], new), net
                self.top["netnames"][label] = {
                    "hide_name": 1,
                    "bits": [new],
                    "attributes": {"ROUTING": " "},
                }
                for reader, pin in pins:
                    self.cells[reader]["connections"][pin] = [new]

    def _by_copy(self, net: int, domains: Mapping[str, Domain]) -> dict[int, list[tuple[str, str]]]:
        groups: dict[int, list[tuple[str, str]]] = {}
        for reader, pin in self._pins_on(net):
            own = domains.get(reader, Domain(SHARED)).copy
            is_clock = pin in CLOCK_PINS or self.cells[reader]["type"] == GLOBAL
            if own != UNREAD and not is_clock:
                groups.setdefault(own, []).append((reader, pin))
        return groups


def cell_pins(cell: Json) -> list[str]:
    """Those that are connected."""
    return [pin for pin, bits in cell["connections"].items() if bits]


def _constant(cell: Json) -> str | None:
    """The digit that a cell's LUT always gives. nextpnr may pack a constant with a carry."""
    if cell["type"] != LOGIC or is_set(cell, "DFF_ENABLE"):
        return None
    table, pins = int(cell["parameters"]["LUT_INIT"], 2), cell_pins(cell)
    # An open pin reads 0.
    wired = sum(1 << index for index, pin in enumerate(LUT_PINS) if pin in pins)
    values = {table >> (row & wired) & 1 for row in range(16)}
    return str(values.pop()) if len(values) == 1 else None


def _lut(table: str, source: list[int], net: int) -> Json:
    return {
        "type": LOGIC,
        "parameters": {**dict.fromkeys(_FLAGS, "0"), "LUT_INIT": table},
        "attributes": {"BEL_STRENGTH": "1"},
        "port_directions": {**dict.fromkeys(LUT_PINS, "input"), "O": "output"},
        "connections": {"I0": source, "O": [net]},
    }
