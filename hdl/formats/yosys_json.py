"""Reading Yosys JSON netlists."""

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from ..elaborate.cell_table import CONSTANTS, Port
from ..elaborate.cells import Elaborated
from ..elaborate.flatten import Module, flatten
from ..elaborate.placer import Cell
from ..elaborate.read_options import ReadOptions
from ..elaborate.refusals import Place, Unsupported
from ..host.errors import BadInput
from ..memory import Bit, memory_of
from ..names import composed
from ..netlist import Range, bit_names
from ..word_design import REGISTER_MARK, Json, has_flag, is_logic

MARK_REGISTERS = f"setattr -set {REGISTER_MARK} 1 t:$*ff* t:$*latch* %u %co:+[Q] w:* %i"
"""The Yosys command that sets `REGISTER_MARK`, straight after `proc`."""

# Yosys escapes each byte of a UTF-8 name by itself, with eight digits where a char is signed.
_ESCAPED_BYTES = re.compile(r"(?<!\\)(?:\\u(?:FFFFFF|00)[89A-F][0-9A-F])+")


def recognises(text: str) -> bool:
    return text.lstrip().startswith("{") and '"modules"' in text


def loads(text: str) -> Any:
    """Parse the JSON, with its names as the source spells them."""
    if re.search(r"\\u[0-9A-Fa-f]{4}", text):
        text = _ESCAPED_BYTES.sub(_from_bytes, text)
        text = json.dumps(json.loads(text), ensure_ascii=False)
    return json.loads(composed(text))


def _from_bytes(found: re.Match[str]) -> str:
    try:
        return bytes.fromhex("".join(byte[-2:] for byte in found[0].split("\\"))).decode()
    except UnicodeDecodeError:
        return found[0]


def module_names(text: str) -> list[str]:
    """Those with logic in them; none if the text is not valid, which `elaborate` then explains."""
    try:
        modules = loads(text)["modules"]
        return [name for name, data in modules.items() if not has_flag(data, "blackbox")]
    except (KeyError, TypeError, AttributeError, ValueError, RecursionError):
        return []


def has_word_cells(text: str) -> bool:
    """Whether Yosys has yet to break the netlist down into gates."""
    return re.search(r'"type"\s*:\s*"\$(?!_|lut"|scopeinfo"|paramod|specify)', text) is not None


def elaborate(
    text: str, path: Path, reading: ReadOptions, library: Collection[str] = ()
) -> Elaborated:
    try:
        design = loads(text)
    except json.JSONDecodeError as error:
        message = f"not valid JSON ({error.msg}); write it again"
        raise BadInput.at(path, error.lineno, message) from None
    except (ValueError, RecursionError) as error:
        raise _not_from_yosys(path, error) from None
    return from_design(design, path, reading, library)


def from_design(
    design: Any,
    path: Path,
    reading: ReadOptions,
    library: Collection[str] = (),
    origins: Mapping[str, Path] = {},
) -> Elaborated:
    """`origins` has the user's file for each that `src` attributes name, so errors have lines."""
    try:
        found = {
            name: data
            for name, data in design["modules"].items()
            if is_logic(data) or name in library
        }
        used = {cell["type"] for data in found.values() for cell in data.get("cells", {}).values()}
        tops = [name for name, data in found.items() if has_flag(data, "top")]
        tops = (
            [reading.top] if reading.top else tops or [name for name in found if name not in used]
        )
        if not found:
            raise BadInput.at(path, None, "there is no module with any logic in it; give a design")
        if len(tops) != 1:
            raise BadInput.at(
                path, None, f"the top module is not clear ({', '.join(tops)}); give --top"
            )
        wanted = used | {tops[0]}
        _refuse_overrides(found, wanted, path)
        modules = {
            name: _ModuleReader(name, data, path, reading, origins).read()
            for name, data in found.items()
            if name in wanted
        }
    except (KeyError, TypeError, AttributeError, ValueError, RecursionError) as error:
        raise _not_from_yosys(path, error) from None
    modules = modules or dict.fromkeys(found, Module(""))
    elaborated = flatten(path, modules, tops[0], reading, library).elaborate(reading)
    if not reading.as_built or not any(_has_x(found[name]) for name in modules):
        return elaborated
    quiet = replace(reading, warnings=[])
    opened = {
        name: _ModuleReader(name, found[name], path, quiet, {}, open_x=True).read()
        for name in modules
    }
    undefined = flatten(path, opened, tops[0], quiet, library).elaborate_undefined(quiet)
    return elaborated._replace(undefined=undefined)


def _has_x(module: Mapping[str, Any]) -> bool:
    buses = [port["bits"] for port in module.get("ports", {}).values()]
    for cell in module.get("cells", {}).values():
        buses += cell.get("connections", {}).values()
    return any("x" in bits for bits in buses)


def _not_from_yosys(path: Path, error: Exception) -> BadInput:
    message = f"not laid out as Yosys' write_json does ({error!r}); write it again"
    return BadInput.at(path, None, message)


def source_place(src: str, origins: Mapping[str, Path]) -> Place | None:
    """The first line of the user's own files in a `src` attribute, such as `a.v:3.1-3.9|b.v:7`."""
    for file, line in re.findall(r"([^|:]+):(\d+)", src):
        if file in origins and int(line):
            return Place(origins[file], int(line))
    return None


def _refuse_overrides(modules: Mapping[str, Any], wanted: Collection[str], path: Path) -> None:
    """A module of the file has its parameters fixed, so an instance cannot give it others."""
    for name in modules.keys() & wanted:
        for label, cell in modules[name].get("cells", {}).items():
            if cell["type"] in modules and cell.get("parameters"):
                message = (
                    f"{label} sets the parameter {next(iter(cell['parameters']))} of "
                    f"{cell['type']}; run `hierarchy -top` in Yosys before write_json"
                )
                raise BadInput.at(path, None, message)


def _text(value: object) -> str:
    return format(value, "b") if isinstance(value, int) else str(value)


class _ModuleReader:
    """An x is 0, or with `open_x` a net of its own that may have either value."""

    def __init__(
        self,
        name: str,
        data: Json,
        path: Path,
        reading: ReadOptions,
        origins: Mapping[str, Path],
        open_x: bool = False,
    ) -> None:
        self._data, self._path, self._reading = data, path, reading
        self._origins, self._open_x = origins, open_x
        self._ports, self._wires = data.get("ports", {}), data.get("netnames", {})
        self._module = Module(name, order=list(self._ports))
        self._names: dict[Bit, str] = {"0": CONSTANTS[0], "1": CONSTANTS[1], "x": CONSTANTS[0]}
        # Thousands of gates may come from one operator, and share its `src`.
        self._place_of_src = cache(partial(source_place, origins=origins))

    def read(self) -> Module:
        self._refuse_ports_named_as_bits()
        directions = _directions(self._data, self._reading)
        taken: set[str] = set()
        for wire in self._best_names_first(directions):
            self._name_bits(wire, taken)
            self._warn_if_renumbered(wire)
            self._take_enumeration(wire)
        for label, port in self._ports.items():
            self._add_port(label, port, directions[label])
        for label, cell in self._data.get("cells", {}).items():
            self._add_cell(label, cell)
        return self._module

    def _place(self, item: Json) -> Place | None:
        if not self._origins:
            return None
        return self._place_of_src(item.get("attributes", {}).get("src", ""))

    def _wire(self, name: str) -> Json:
        """A port need not be listed among the wires."""
        wire: Json = self._wires.get(name, {})
        return wire

    def _refuse_ports_named_as_bits(self) -> None:
        ports = self._ports
        for port in ports:
            bus, bracket, _ = port.rpartition("[")
            if bracket and bus in ports and port in bit_names(bus, _width(ports[bus]["bits"])):
                what = f"the port \\{port} has the name of a bit of the port {bus}"
                line = self._place(self._wire(port))
                raise Unsupported.of(self._path, line, what, "rename one of them")

    def _best_names_first(self, directions: Mapping[str, str]) -> list[str]:
        """Inputs, then registers, then outputs, then the user's names from the top level down."""

        def rank(wire: str) -> tuple[bool, bool, bool, bool, int, str]:
            direction = directions.get(wire)
            return (
                direction not in ("input", "inout"),
                not has_flag(self._wire(wire), REGISTER_MARK),
                direction is None,
                "$" in wire,
                wire.count("."),
                wire,
            )

        public = {
            name
            for name, wire in self._wires.items()
            if not name.startswith("$") or "init" in wire.get("attributes", {})
        }
        return sorted(public | set(self._ports), key=rank)

    def _name_bits(self, wire: str, taken: set[str]) -> None:
        """Each bit goes by the first name that it is given. Its other names are aliases."""
        module, names = self._module, self._names
        bits = (self._ports.get(wire) or self._wires[wire])["bits"][::-1]
        given = self._wire(wire).get("attributes", {}).get("init", "")
        init = _text(given).rjust(len(bits), "0" if isinstance(given, int) else "x")
        for bit, label, value in zip(bits, bit_names(wire, _width(bits)), init, strict=False):
            if label in taken or bit == "z":
                continue
            taken.add(label)
            if names.setdefault(bit, label) != label and (bit != "x" or wire in self._ports):
                module.aliases[label] = names[bit]
            if value in "01":
                module.init[names[bit]] = int(value)

    def _warn_if_renumbered(self, name: str) -> None:
        wire = self._wire(name)
        if not _renumbered(wire) or self._reading.as_built:
            return
        if name in self._ports or has_flag(wire, REGISTER_MARK):
            _, left, right, _ = range_of(name, wire)
            top = len(wire["bits"]) - 1
            message = (
                f"in options and reports, {name}[{left}:{right}] is {name}[{top}:0], "
                f"so its bit {right} is called {name}[0]"
            )
            self._reading.warn(self._path, None, message)

    def _take_enumeration(self, wire: str) -> None:
        labels = {}
        for key, label in self._wire(wire).get("attributes", {}).items():
            if found := re.fullmatch("enum_value_([01]+)", key):
                labels[int(found[1], 2)] = str(label).strip("\\ ")
        if labels:
            self._module.labels[wire] = labels

    def _nets(self, bits: list[Bit], where: str, line: Place | None) -> list[str]:
        """From the top bit down."""
        reading = self._reading
        if "z" in bits:
            remedy = "declare it inout, or bring its value and its enable out as ports"
            raise Unsupported.of(self._path, line, f"{where} is tri-state", remedy)
        if "x" in bits and not reading.as_built:
            places = f"; x is assigned at {reading.x_places}" if reading.x_places else ""
            reading.warn(self._path, None, f"undefined values (x) are taken as 0{places}")
        return [self._net(bit) for bit in reversed(bits)]

    def _net(self, bit: Bit) -> str:
        if bit == "x" and self._open_x:
            undefined = self._module.undefined
            undefined.append(f"$x{len(undefined)}")
            return undefined[-1]
        if bit not in self._names:
            self._names[bit] = f"$n{bit}"
        return self._names[bit]

    def _add_port(self, label: str, port: Json, direction: str) -> None:
        module, line = self._module, self._place(self._wire(label))
        if direction == "inout":
            if not self._reading.takes_boxes and self._reading.boxes is None:
                remedy = "split it into an input and an output"
                raise Unsupported.of(self._path, line, f"port {label} is inout", remedy)
            module.pads.append(label)
        nets = self._nets(port["bits"], label, line)
        if not nets:
            return
        side = module.outputs if direction == "output" else module.inputs
        side.append(Port(label, tuple(nets), len(nets) == 1, line))
        if port.get("signed") or _renumbered(port):
            module.ranges.append(range_of(label, port))

    def _add_cell(self, label: str, cell: Json) -> None:
        cells, line = self._module.cells, self._place(cell)
        instance, where = label, label
        if label.startswith("$"):
            instance, where = f"$c{len(cells)}", "a net"
        kind, connections = str(cell["type"]), cell.get("connections", {})
        parameters = {key: _text(value) for key, value in cell.get("parameters", {}).items()}
        memory, reads = None, []
        if kind == "$mem_v2" and self._reading.takes_boxes:
            instance = parameters["MEMID"].removeprefix("\\")
            if "0" in parameters["WR_CLK_ENABLE"] and connections["WR_CLK"]:
                what = f"the memory {instance} is written with no clock"
                raise Unsupported.of(self._path, line, what, "write it on a clock's edge")
            memory, parameters = memory_of(cell), {}
            # Yosys' offset is a signed integer of 32 bits.
            if memory.first + memory.depth >= 1 << 31:
                what = f"the memory {instance} has addresses that are negative, or near 2**31"
                raise Unsupported.of(self._path, line, what, "number its words from 0")
            connections, reads = memory.connections(cell), [pin.name for pin in memory.inputs]
        elif not kind.startswith("$"):
            reads = [pin for pin, way in cell.get("port_directions", {}).items() if way == "input"]
            # A pin that is tied to z is open.
            connections = {pin: bits for pin, bits in connections.items() if set(bits) != {"z"}}
        pins = {pin: self._nets(bits, where, line) for pin, bits in connections.items()}
        placed = Cell(kind, instance, pins, parameters, line, reads=frozenset(reads), memory=memory)
        cells.append(placed)


def _directions(module: Mapping[str, Any], reading: ReadOptions) -> dict[str, str]:
    """An inout port that plain logic drives is an output. Synthesis may demote any other too."""
    ports = module.get("ports", {})
    directions = {name: port["direction"] for name, port in ports.items()}
    if reading.boxes is not None and has_flag(module, "top"):
        outputs = {name: "output" for name, way in directions.items() if way == "inout"}
        return directions | outputs | dict.fromkeys(directions.keys() & reading.pads, "inout")
    if "inout" not in directions.values():
        return directions
    driven = {"0", "1", "x"}
    for port in ports.values():
        if port["direction"] == "input":
            driven.update(port["bits"])
    for cell in module.get("cells", {}).values():
        if cell["type"].startswith("$") and cell["type"] != "$_TBUF_":
            for pin, way in cell.get("port_directions", {}).items():
                if way == "output":
                    driven.update(cell["connections"].get(pin, ()))
    for name, port in ports.items():
        if port["direction"] == "inout" and driven.issuperset(port["bits"]):
            directions[name] = "output"
    return directions


def range_of(name: str, wire: Mapping[str, Any]) -> Range:
    low = int(wire.get("offset", 0))
    ends = (low + len(wire["bits"]) - 1, low)
    left, right = reversed(ends) if wire.get("upto") else ends
    return Range(name, left, right, bool(wire.get("signed")))


def _renumbered(wire: Mapping[str, Any]) -> bool:
    return len(wire.get("bits", ())) > 1 and bool(wire.get("offset") or wire.get("upto"))


def _width(own: list[Any]) -> int | None:
    return None if len(own) == 1 else len(own)
