"""What a reader finds in a netlist file: named cells, in any order, with their lines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ..host.errors import BadInput
from ..memory import Memory
from ..netlist import Gate, Range
from ..surroundings import BoxKind
from .refusals import Line, locate

CONSTANTS = (" 0", " 1")
"""The names of the constant nets. No file's name for a net starts with a space."""


class Port(NamedTuple):
    """`nets` run from the top bit down."""

    name: str
    nets: tuple[str, ...]
    scalar: bool
    line: Line = None

    @property
    def width(self) -> int | None:
        """None for a scalar, as for a netlist's `Bus`."""
        return None if self.scalar else len(self.nets)


class Clear(NamedTuple):
    """A net that forces a flip-flop to `value` at once, without the clock, while it is at `level`.

    The net is the flip-flop's own name for it, so that it can be led elsewhere.
    """

    net: str
    level: int
    value: int


class Clocked(NamedTuple):
    """A flip-flop. A library's cell may have a `spare` clear as well, until one proves tied off."""

    d: str
    init: int | None = None
    clock: str | None = None
    falling: bool = False
    clear: Clear | None = None
    spare: Clear | None = None


class BoxCell(NamedTuple):
    """A cell that is no logic. `pins` have their nets from the top bit down.

    `reads` has the pins that are known to be inputs. Of any other, only the wiring tells.
    """

    name: str
    kind: BoxKind
    type: str
    pins: Mapping[str, Sequence[str]]
    reads: frozenset[str]
    parameters: Mapping[str, str]
    line: Line
    memory: Memory | None = None


@dataclass
class CellTable:
    """`lines` has every net that is driven. While `in_lut` is set, new gates are look-up tables."""

    path: Path
    name: str
    order: list[str] = field(default_factory=list)
    ranges: list[Range] = field(default_factory=list)
    labels: dict[str, Mapping[int, str]] = field(default_factory=dict)
    in_lut: bool = False
    lines: dict[str, Line] = field(default_factory=dict)
    inputs: list[Port] = field(default_factory=list)
    outputs: dict[str, Port] = field(default_factory=dict)
    pads: list[str] = field(default_factory=list)
    flops: dict[str, Clocked] = field(default_factory=dict)
    gates: dict[str, tuple[Gate, tuple[str, ...]]] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    boxes: list[BoxCell] = field(default_factory=list)

    def input(self, port: Port) -> None:
        for net in port.nets:
            self._drive(port.line, net)
        self.inputs.append(port)

    def output(self, port: Port) -> None:
        self.outputs.setdefault(port.name, port)

    def flop(self, line: Line, name: str, flop: Clocked) -> None:
        self._drive(line, name)
        self.flops[name] = flop

    def gate(self, line: Line, name: str, gate: Gate, fanin: Sequence[str]) -> str:
        self._drive(line, name)
        if self.in_lut and not gate.ideal:
            gate = gate._replace(lut=True)
        self.gates[name] = (gate, tuple(fanin))
        return name

    def alias(self, line: Line, name: str, source: str) -> None:
        self._drive(line, name)
        self.aliases[name] = source

    def error(self, line: Line, message: str, kind: type[BadInput] = BadInput) -> BadInput:
        return kind.at(*locate(self.path, line), message)

    def is_driven(self, net: str) -> bool:
        return net in self.lines or net in CONSTANTS

    def behind_aliases(self, net: str) -> str:
        while net in self.aliases:
            net = self.aliases[net]
        return net

    def behind_buffers(self, net: str) -> tuple[str, bool]:
        """The net that drives another through buffers, and whether they invert it."""
        name, inverted = self.behind_aliases(net), False
        last_cell = None
        while name in self.gates and len(self.gates[name][1]) == 1:
            gate, (source,) = self.gates[name]
            if gate.apply([0], 1) == gate.apply([1], 1):
                break
            if not gate.ideal:
                last_cell = name, inverted
            name = self.behind_aliases(source)
            inverted ^= bool(gate.apply([0], 1))
        # A library's cell is ideal gates behind a buffer, which is its real output.
        if last_cell and name in self.gates and self.gates[name][0].ideal and self.gates[name][1]:
            return last_cell
        return name, inverted

    def _drive(self, line: Line, name: str) -> None:
        if self.is_driven(name):
            _, first = locate(self.path, self.lines.get(name))
            other = "elsewhere" if first is None else f"at line {first}"
            message = f"{name.strip()} is driven here and {other}; give each net one driver"
            raise self.error(line, message)
        self.lines[name] = line
