"""Yosys JSON netlists."""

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
from ..memory import memory_of
from ..names import composed
from ..netlist import Kind, Netlist, Range, bit_names
from ..passes import without_covers
from ..word_design import REGISTER_MARK, has_flag, is_logic

MARK_REGISTERS = f"setattr -set {REGISTER_MARK} 1 t:$*ff* t:$*latch* %u %co:+[Q] w:* %i"
"""The Yosys command that sets `REGISTER_MARK`, straight after `proc`."""

# Yosys numbers the bits of a module from 2, to keep them apart from the constants.
_CLOCK_BIT, _RESET_BIT, _FIRST_NET_BIT = 2, 3, 4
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
            n: _module(n, data, path, reading, origins) for n, data in found.items() if n in wanted
        }
    except (KeyError, TypeError, AttributeError, ValueError, RecursionError) as error:
        raise _not_from_yosys(path, error) from None
    modules = modules or dict.fromkeys(found, Module(""))
    elaborated = flatten(path, modules, tops[0], reading, library).elaborate(reading)
    if not reading.as_built or not any(_has_x(found[name]) for name in modules):
        return elaborated
    quiet = replace(reading, warnings=[])
    opened = {name: _module(name, found[name], path, quiet, {}, open_x=True) for name in modules}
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


def _module(
    name: str,
    data: Mapping[str, Any],
    path: Path,
    reading: ReadOptions,
    origins: Mapping[str, Path],
    open_x: bool = False,
) -> Module:
    """An x is 0, or with `open_x` a net of its own that may have either value."""
    module = Module(name, order=list(data.get("ports", {})))
    ports, wires = data.get("ports", {}), data.get("netnames", {})

    # Thousands of gates may come from one operator, and share its `src`.
    place_of_src = cache(partial(source_place, origins=origins))

    def place(item: Mapping[str, Any]) -> Place | None:
        return place_of_src(item.get("attributes", {}).get("src", "")) if origins else None

    for port in ports:
        bus, bracket, _ = port.rpartition("[")
        if bracket and bus in ports and port in bit_names(bus, _width(ports[bus]["bits"])):
            what = f"the port \\{port} has the name of a bit of the port {bus}"
            raise Unsupported.of(path, place(wires.get(port, {})), what, "rename one of them")

    directions = _directions(data, reading)

    def rank(wire: str) -> tuple[bool, bool, bool, bool, int]:
        direction = directions.get(wire)
        plain = not has_flag(wires.get(wire, {}), REGISTER_MARK)
        return (
            direction not in ("input", "inout"),
            plain,
            direction is None,
            "$" in wire,
            wire.count("."),
        )

    # Each bit goes by its best name; its other names are aliases.
    names: dict[Any, str] = {"0": CONSTANTS[0], "1": CONSTANTS[1], "x": CONSTANTS[0]}
    taken: set[str] = set()
    public = {
        name
        for name, wire in wires.items()
        if not name.startswith("$") or "init" in wire.get("attributes", {})
    }
    for wire in sorted(public | set(ports), key=lambda wire: (rank(wire), wire)):
        own = (ports.get(wire) or wires[wire])["bits"][::-1]
        attributes = wires.get(wire, {}).get("attributes", {})
        init = _text(attributes.get("init", "")).rjust(
            len(own), "0" if isinstance(attributes.get("init"), int) else "x"
        )
        for bit, label, value in zip(own, bit_names(wire, _width(own)), init, strict=False):
            if label in taken or bit == "z":
                continue
            taken.add(label)
            if names.setdefault(bit, label) != label and (bit != "x" or wire in ports):
                module.aliases[label] = names[bit]
            if value in "01":
                module.init[names[bit]] = int(value)
        if (
            _renumbered(wires.get(wire, {}))
            and not reading.as_built
            and (wire in ports or not rank(wire)[1])
        ):
            _, left, right, _ = range_of(wire, wires[wire])
            message = (
                f"in options and reports, {wire}[{left}:{right}] is {wire}[{len(own) - 1}:0], "
                f"so its bit {right} is called {wire}[0]"
            )
            reading.warn(path, None, message)
        enums = (re.fullmatch("enum_value_([01]+)", key) for key in attributes)
        if labels := {int(m[1], 2): str(attributes[m[0]]).strip("\\ ") for m in enums if m}:
            module.labels[wire] = labels

    def nets(own: list[Any], where: str, line: Place | None) -> list[str]:
        if "z" in own:
            remedy = "declare it inout, or bring its value and its enable out as ports"
            raise Unsupported.of(path, line, f"{where} is tri-state", remedy)
        if "x" in own and not reading.as_built:
            places = f"; x is assigned at {reading.x_places}" if reading.x_places else ""
            reading.warn(path, None, f"undefined values (x) are taken as 0{places}")
        return [(bit != "x" and names.get(bit)) or net_of(bit) for bit in reversed(own)]

    def net_of(bit: Any) -> str:
        if bit == "x" and open_x:
            module.undefined.append(f"$x{len(module.undefined)}")
            return module.undefined[-1]
        return names.setdefault(bit, f"$n{bit}")

    for label, port in ports.items():
        line = place(wires.get(label, {}))
        if directions[label] == "inout":
            if not reading.takes_boxes and reading.boxes is None:
                remedy = "split it into an input and an output"
                raise Unsupported.of(path, line, f"port {label} is inout", remedy)
            module.pads.append(label)
        own = nets(port["bits"], label, line)
        side = module.outputs if directions[label] == "output" else module.inputs
        if own:
            side.append(Port(label, tuple(own), len(own) == 1, line))
        if own and (port.get("signed") or _renumbered(port)):
            module.ranges.append(range_of(label, port))
    for label, cell in data.get("cells", {}).items():
        line, generated = place(cell), label.startswith("$")
        where = "a net" if generated else label
        kind, connections = str(cell["type"]), cell.get("connections", {})
        parameters = {key: _text(value) for key, value in cell.get("parameters", {}).items()}
        instance = f"$c{len(module.cells)}" if generated else label
        memory, reads = None, []
        if kind == "$mem_v2" and reading.takes_boxes:
            instance = parameters["MEMID"].removeprefix("\\")
            if "0" in parameters["WR_CLK_ENABLE"] and connections["WR_CLK"]:
                what = f"the memory {instance} is written with no clock"
                raise Unsupported.of(path, line, what, "write it on a clock's edge")
            memory, parameters = memory_of(cell), {}
            # Yosys' offset is a signed integer of 32 bits.
            if memory.first + memory.depth >= 1 << 31:
                what = f"the memory {instance} has addresses that are negative, or near 2**31"
                raise Unsupported.of(path, line, what, "number its words from 0")
            connections, reads = memory.connections(cell), [pin.name for pin in memory.inputs]
        elif not kind.startswith("$"):
            reads = [pin for pin, way in cell.get("port_directions", {}).items() if way == "input"]
            # A pin that is tied to z is open.
            connections = {pin: own for pin, own in connections.items() if set(own) != {"z"}}
        pins = {pin: nets(own, where, line) for pin, own in connections.items()}
        placed = Cell(kind, instance, pins, parameters, line, reads=frozenset(reads), memory=memory)
        module.cells.append(placed)
    return module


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


def write(netlist: Netlist) -> str:
    """One module of Yosys' own gates."""
    netlist, interface = without_covers(netlist, most=2), netlist.interface
    bit: list[int | str] = [net + _FIRST_NET_BIT for net in range(len(netlist.names))]
    for net in netlist.gate_nets:
        if not netlist.gate(net).fanin:
            bit[net] = str(netlist.gate(net).apply([], 1))
    ports: dict[str, dict[str, object]] = {}

    def add(name: str, direction: str, own: list[int | str]) -> dict[str, object]:
        while name in ports:
            name += "_"
        ports[name] = {"direction": direction, "bits": own}
        return ports[name]

    reset = [bit[netlist.reset_port.nets[0]]] if netlist.reset_port else [_RESET_BIT]
    for direction, own in (("input", netlist.input_ports), ("output", netlist.all_output_ports)):
        for bus in own:
            _, left, right, signed = interface.range_of(bus)
            marks = {"offset": min(left, right), "upto": int(left < right), "signed": int(signed)}
            wire = add(bus.name, direction, [bit[net] for net in reversed(bus.nets)])
            wire |= {key: value for key, value in marks.items() if value}
    add(interface.clock, "input", [_CLOCK_BIT])
    if interface.reset and not netlist.reset_port:
        add(interface.reset, "input", [_RESET_BIT])

    cells: dict[str, object] = {}
    wires: dict[str, object] = {}
    for bus in netlist.registers:
        init = "".join(str(netlist.flop(q).init) for q in bus.nets)
        own_bits = [bit[q] for q in reversed(bus.nets)]
        wires[bus.name] = {"bits": own_bits, "attributes": {"init": init, REGISTER_MARK: "1"}}
    for q, flop in zip(netlist.flop_nets, netlist.flops, strict=True):
        kind, pins = (
            f"DFF_{'PN'[interface.falling_edge]}",
            {"C": [_CLOCK_BIT], "D": [bit[flop.d]], "Q": [bit[q]]},
        )
        if flop.resets and interface.reset:
            family = "" if interface.reset_async else "S"
            level = "N" if interface.reset_low else "P"
            kind = f"{family}{kind}{level}{flop.init}"
            pins["R"] = reset
        cells[f"$flop{q}"] = {"type": f"$_{kind}_", "connections": pins}
    for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
        if gate.fanin:
            single = Kind.NOT if gate.kind.inverted else Kind.BUF
            pins = {pin: [bit[read]] for pin, read in zip("AB", gate.fanin, strict=False)} | {
                "Y": [bit[net]]
            }
            cells[f"$gate{net}"] = {
                "type": f"$_{(gate.kind if len(gate.fanin) > 1 else single).name}_",
                "connections": pins,
            }
            if net not in netlist.outputs:
                wires.setdefault(netlist.names[net], {"bits": [bit[net]]})
    rank = {name: index for index, name in enumerate(interface.order)}
    ordered = dict(sorted(ports.items(), key=lambda item: rank.get(item[0], len(rank))))
    module = {"attributes": {"top": "1"}, "ports": ordered, "cells": cells, "netnames": wires}
    return json.dumps({"creator": "unflip", "modules": {netlist.name: module}}, indent=1) + "\n"
