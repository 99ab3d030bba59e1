"""The top entity of a design, and how its ports lie on those of GHDL's Verilog module."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...elaborate.refusals import Place, Unsupported
from ...host.errors import BadInput, suggest
from .shapes import Array, Discrete, Record, Shape, StdLogic, Types, UnknownType
from .text import Declaration, DesignUnit, interface_list


class EntityPin(NamedTuple):
    """A port of the Verilog module. `target` is the port, or field of one, that it stands for."""

    name: str
    width: int
    is_input: bool
    target: str
    shape: Shape
    is_inout: bool = False


@dataclass(frozen=True, kw_only=True)
class Entity:
    """An entity's declaration.

    Attributes:
        context: Its own library and use clauses.
        type_context: Further clauses, which the conversions of its ports need.
        values: Each generic's value in this design, as a VHDL expression.
    """

    name: str
    context: tuple[str, ...]
    type_context: tuple[str, ...]
    generics: tuple[Declaration, ...]
    values: Mapping[str, str]
    ports: tuple[Declaration, ...]
    pins: tuple[EntityPin, ...]


def generic_values(
    unit: DesignUnit, types: Types, given: Mapping[str, str], path: Path
) -> dict[str, str]:
    """The user's values as VHDL literals, by the declared names of their generics."""
    generics = {item.name.lower(): item for item in interface_list(unit, "generic")}
    values = {}
    for name, value in given.items():
        if name.lower() not in generics:
            remedy = suggest(name, [item.name for item in generics.values()])
            raise BadInput.at(path, None, f"{unit.name} has no generic {name}; {remedy}")
        generic = generics[name.lower()]
        values[generic.name] = _literal(value, generic, types)
    for generic in generics.values():
        if generic.default is None and generic.name not in values:
            message = f"{generic.name} has no default; give --parameter {generic.name}=VALUE"
            raise BadInput.at(path, generic.line, message)
    return values


def _literal(value: str, generic: Declaration, types: Types) -> str:
    """A shell takes quotes away, so a string, a vector or a bit may come without them."""
    try:
        shape = types.shape(generic.subtype)
    except UnknownType:
        return value
    if isinstance(shape, Array) and not value.endswith('"'):
        return f'"{value}"'
    if shape in (StdLogic(), Discrete("bit")) and not value.endswith("'"):
        return f"'{value}'"
    return value


def top_entity(
    unit: DesignUnit,
    packages: Sequence[tuple[str, DesignUnit]],
    values: Mapping[str, str],
    widths: Mapping[str, int],
    path: Path,
) -> Entity:
    """`widths` has the ports of GHDL's module, in which each field of a record is a port."""
    types = Types(packages)
    names = {name.lower(): name for name in widths}
    ports = interface_list(unit, "port")
    pins = []
    for port in ports:
        try:
            shape = types.shape(port.subtype)
        except UnknownType as unknown:
            what = f"the port {port.name} has the type {unknown}"
            remedy = "give it a vector, an integer, an enumeration, or arrays or records of those"
            raise Unsupported.of(path, Place(path, port.line), what, remedy) from None
        for target, part in _parts(port.name, shape, names):
            name = names.pop(target.replace(".", "_").lower())
            is_input, is_inout = port.mode == "in", port.mode == "inout"
            pins.append(EntityPin(name, widths[name], is_input, target, part, is_inout))
    if names:
        what = f"GHDL gives {unit.name} a port {min(names.values())} that it does not declare"
        raise Unsupported.of(path, unit.line, what, "put an entity with simpler ports around it")
    generics = interface_list(unit, "generic")
    return Entity(
        name=unit.name,
        context=unit.context,
        type_context=tuple(dict.fromkeys(types.context)),
        generics=tuple(generics),
        values={item.name: values.get(item.name) or str(item.default) for item in generics},
        ports=tuple(ports),
        pins=tuple(pins),
    )


def _parts(target: str, shape: Shape, names: Mapping[str, str]) -> list[tuple[str, Shape]]:
    if target.replace(".", "_").lower() in names:
        return [(target, shape)]
    if not isinstance(shape, Record):
        return []
    return [part for name, own in shape.fields for part in _parts(f"{target}.{name}", own, names)]
