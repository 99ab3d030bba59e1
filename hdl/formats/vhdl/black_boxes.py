"""Components that no entity is bound to. They pass through as black boxes."""

import re
import struct
from collections.abc import Collection
from typing import NamedTuple

from .netlist_text import GhdlModule
from .staging import StagedVhdl
from .text import Declaration, interface_list

_VALUE = re.compile(r"\.\\(\S+) \((\d+)'b([01]+)\)")
_INTEGERS = ("integer", "natural", "positive")
# Those whose values mean the same in Verilog, once they are repaired.
_PORTABLE = (*_INTEGERS, "string", "real", "bit", "std_logic", "std_ulogic", "signed", "unsigned")


class Component(NamedTuple):
    """`context` has the clauses that its declaration needs, in its `library`."""

    name: str
    library: str
    context: tuple[str, ...]
    generics: tuple[Declaration, ...]
    ports: tuple[Declaration, ...]

    @property
    def numbered_generics(self) -> list[str]:
        """Those of a type that Verilog lacks, such as a boolean, which GHDL gives as a number."""
        marks = {item.name: _mark(item) for item in self.generics}
        return [n for n, mark in marks.items() if mark not in _PORTABLE and "vector" not in mark]


def components_named(names: Collection[str], staged: StagedVhdl) -> list[Component]:
    found = {}
    for file, units in staged.units.items():
        for unit in units:
            for start in re.finditer(r"(?i)\bcomponent\s+(\w+)\s+(?:is\b)?", unit.body):
                if start[1].lower() not in names:
                    continue
                # An architecture sees what its entity does.
                relatives = [u for own in staged.units.values() for u in own if u.name == unit.name]
                context = [clause for own in relatives for clause in own.context]
                if unit.kind == "package":
                    context.append(f"use work.{unit.name}.all;")
                declaration = unit._replace(body=unit.body[start.end() :])
                generics, ports = (interface_list(declaration, w) for w in ("generic", "port"))
                found[start[1].lower()] = Component(
                    start[1], staged.libraries[file], tuple(context), tuple(generics), tuple(ports)
                )
    return list(found.values())


def repair_generics(module: GhdlModule, components: Collection[Component]) -> None:
    """GHDL writes each value as its bits, even a real number."""
    for component in components:
        marks = {item.name.lower(): _mark(item) for item in component.generics}
        for statement in module.statements:
            if statement.text.lower().startswith(f"\\{component.name.lower()}  #("):
                generics, end, rest = statement.text.partition("))")
                statement.text = _with_values(generics + end, marks) + rest


def _with_values(text: str, marks: dict[str, str]) -> str:
    def repaired(found: re.Match[str]) -> str:
        mark, width = marks.get(found[1].lower()), int(found[2])
        data = int(found[3], 2).to_bytes((width + 7) // 8)
        if mark == "real":
            value = repr(struct.unpack(">d", data)[0])
        elif mark in _INTEGERS:
            value = str(int.from_bytes(data, signed=width == 32))
        elif mark == "string" and re.fullmatch(rb'[^"\\\x00-\x1f\x7f-\xff]+', data):
            value = f'"{data.decode()}"'
        else:
            return found[0]
        return f".\\{found[1]} ({value})"

    return _VALUE.sub(repaired, text)


def _mark(item: Declaration) -> str:
    return re.split(r"[\s(]", item.subtype.lower())[0]
