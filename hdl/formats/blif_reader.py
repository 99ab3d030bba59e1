"""BLIF as SIS, ABC, Yosys and VTR write it."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from ..cubes import Cube
from ..elaborate.cell_table import Port
from ..elaborate.cells import Elaborated, buses
from ..elaborate.flatten import Module, flatten
from ..elaborate.placer import Cell
from ..elaborate.read_options import ReadOptions
from ..host.errors import BadInput
from ..netlist import Gate, Kind
from .lines import directive_lines

_TIMING = re.compile(
    r"\.(area|delay|wire_load_slope|wire|cycle|clock_event|(default_)?(input_arrival|input_drive"
    r"|output_required|output_load|max_input_load)|input_required|output_arrival|and_gate_delay)"
)
_NOTES = (".attr", ".cname", ".latch_order", ".code")
_LIBRARY = "is a cell of a library that the file does not hold; write the netlist unmapped"


def recognises(text: str) -> bool:
    return (
        re.search(r"^[ \t]*\.(names|latch|subckt|gate|model)\b", text, re.MULTILINE | re.IGNORECASE)
        is not None
    )


def elaborate(text: str, path: Path, reading: ReadOptions) -> Elaborated:
    parser = _Parser(path, reading)
    for number, words in directive_lines(text, path, reading.warn):
        parser.take(number, words)
    parser.close_cover()
    modules = parser.modules
    if not modules:
        raise BadInput.at(path, None, "the file has no model; start one with .model NAME")
    top = reading.top or next(iter(modules))
    if top in modules:
        module = modules[top]
        module.inputs, module.outputs = (
            _grouped(ports) for ports in (module.inputs, module.outputs)
        )
        module.order = [port.name for port in (*module.inputs, *module.outputs)]
    cells = flatten(path, modules, top, reading)
    cells.name = re.sub(r"\.(bench|kiss2?|blif)$", "", top)
    return cells.elaborate(reading)


def _grouped(ports: list[Port]) -> list[Port]:
    lines = {port.name: port.line for port in ports}
    return [bus._replace(line=lines[bus.nets[0]]) for bus in buses(lines)]


@dataclass
class _Parser:
    path: Path
    reading: ReadOptions
    modules: dict[str, Module] = field(default_factory=dict)
    module: Module | None = None
    skipping: bool = False
    cover: tuple[int, list[str]] | None = None
    rows: list[tuple[Cube, str]] = field(default_factory=list)

    def take(self, number: int, words: list[str]) -> None:
        key = words[0].lower()
        if self.skipping and key not in (".end", ".model"):
            return
        if not key.startswith("."):
            self._row(number, words)
            return
        self.close_cover()
        self.skipping = False
        if key == ".end":
            self.module = None
        elif key == ".model" or (self.module is None and not self.modules):
            name = words[1] if key == ".model" and len(words) > 1 else self.path.stem
            if name in self.modules:
                raise BadInput.at(self.path, number, f"model {name} is defined twice; rename one")
            self.module = self.modules[name] = Module(name)
        if key not in (".end", ".model"):
            self._directive(number, key, words[1:])

    def _directive(self, number: int, key: str, rest: list[str]) -> None:
        module = self.module
        if module is None:
            raise BadInput.at(
                self.path, number, f"{key} is outside any model; start one with .model"
            )
        if key in (".inputs", ".clock", ".outputs"):
            side = module.outputs if key == ".outputs" else module.inputs
            known = {port.name for port in side}
            side += [
                Port(name, (name,), True, number)
                for name in dict.fromkeys(rest)
                if name not in known
            ]
        elif key == ".names" and rest:
            self.cover = (number, rest)
        elif key == ".latch":
            self._latch(module, number, rest)
        elif key in (".subckt", ".gate") and rest and all("=" in word for word in rest[1:]):
            pins = {pin: [net] for pin, _, net in (word.partition("=") for word in rest[1:])}
            name = f"{rest[0]}_{len(module.cells)}"
            module.cells.append(Cell(rest[0], name, pins, {}, number))
        elif key == ".param" and len(rest) > 1 and module.cells:
            cell = module.cells[-1]
            module.cells[-1] = cell._replace(
                parameters={**cell.parameters, rest[0]: rest[1].strip('"')}
            )
        elif key in (".conn", ".barbuf") and len(rest) == 2:
            module.aliases[rest[1]] = rest[0]
        elif key == ".blackbox":
            self.modules.pop(module.name, None)
        elif key == ".exdc":
            self.skipping = True
            self.reading.warn(self.path, number, "the external don't-cares are left out")
        elif _TIMING.fullmatch(key):
            self.reading.warn(self.path, None, "timing directives are left out")
        elif key not in _NOTES:
            cause = (
                _LIBRARY
                if key == ".mlatch"
                else "is unknown, or has the wrong arguments; correct or remove it"
            )
            raise BadInput.at(self.path, number, f"{key} {cause}")

    def _latch(self, module: Module, number: int, rest: list[str]) -> None:
        init = rest[-1] if len(rest) in (3, 5) else "3"
        kind, clock = (rest[2].lower(), rest[3]) if len(rest) > 3 else ("re", "NIL")
        if not 2 <= len(rest) <= 5 or init not in ("0", "1", "2", "3"):
            raise BadInput.at(self.path, number, "write this as .latch D Q [TYPE CLOCK] [0|1|2|3]")
        if kind not in ("re", "fe"):
            message = f"{rest[1]} is a latch of type {kind}, with no clock edge; make it re or fe"
            raise BadInput.at(self.path, number, message)
        if init in "01":
            module.init[rest[1]] = int(init)
        cell = ".latch" if clock.upper() == "NIL" else f"$_DFF_{'PN'[kind == 'fe']}_"
        module.cells.append(
            Cell(cell, rest[1], {"D": rest[:1], "Q": rest[1:2], "C": [clock]}, {}, number)
        )

    def _row(self, number: int, words: list[str]) -> None:
        if self.cover is None:
            raise BadInput.at(
                self.path, number, "this row follows no .names line; add one, or remove it"
            )
        width = len(self.cover[1]) - 1
        found = re.fullmatch(f"([01-]{{{width}}}) ?([01])", " ".join(words))
        if not found or (self.rows and self.rows[0][1] != found[2]):
            message = (
                f"write this row as {width} of 0, 1 and -, then the 0 or 1 that all its rows have"
            )
            raise BadInput.at(self.path, number, message)
        self.rows.append((Cube.parse(found[1]), found[2]))

    def close_cover(self) -> None:
        if self.cover is not None and self.module is not None:
            number, (*fanin, output) = self.cover
            gate = _gate(
                tuple(cube for cube, _ in self.rows),
                len(fanin),
                bool(self.rows) and self.rows[0][1] == "0",
            )
            pins = {"A": fanin if gate.kind not in (Kind.ZERO, Kind.ONE) else [], "Y": [output]}
            self.module.cells.append(
                Cell(".names", f"${len(self.module.cells)}", pins, {}, number, gate)
            )
        self.cover, self.rows = None, []


def _gate(cubes: tuple[Cube, ...], width: int, inverted: bool) -> Gate:
    """A cover as one gate, of a plain kind where it is one, so that rates by type apply."""
    full = (1 << width) - 1
    if not cubes or not width:
        return Gate(Kind.ONE if bool(cubes) != inverted else Kind.ZERO, ())
    singles = [1 << shift for shift in range(width)]
    shapes = {
        frozenset([Cube(full, full)]): (Kind.AND, Kind.NAND) if width > 1 else (Kind.BUF, Kind.NOT),
        frozenset([Cube(full, 0)]): (Kind.NOR, Kind.OR) if width > 1 else (Kind.NOT, Kind.BUF),
    }
    if width > 1:
        shapes[frozenset(Cube(bit, bit) for bit in singles)] = (Kind.OR, Kind.NOR)
        shapes[frozenset(Cube(bit, 0) for bit in singles)] = (Kind.NAND, Kind.AND)
        parities = {cube.value.bit_count() % 2 if cube.care == full else None for cube in cubes}
        if len(set(cubes)) == 1 << (width - 1) and parities in ({0}, {1}):
            shapes[frozenset(cubes)] = (
                (Kind.XOR, Kind.XNOR) if parities == {1} else (Kind.XNOR, Kind.XOR)
            )
    if (kinds := shapes.get(frozenset(cubes))) is not None:
        return Gate(kinds[inverted], ())
    return Gate(Kind.NSOP if inverted else Kind.SOP, (), cover=cubes)
