"""A VHDL entity that is the source's, around the hardened Verilog module."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from .conversions import Conversions, architecture_context, indented
from .entity import Entity, EntityPin
from .shapes import Array, StdLogic
from .text import Declaration


class AddedPort(NamedTuple):
    """A port of the hardened module that the source has not, such as an alarm."""

    name: str
    width: int
    is_input: bool


def write_wrapper(
    entity: Entity,
    module: str,
    names: Mapping[str, str],
    added: Sequence[AddedPort],
    clocks: Collection[str],
) -> str:
    """`names` has the module's name for each of the entity's pins.

    Added outputs become ports after the source's, which an instance may leave out. Added inputs
    are the unused clock and reset of a design with no flip-flop, and are tied low.
    """
    conversions = Conversions()
    # A signal in between delays by a delta cycle. If a clock needs one, so must the data.
    direct = all(isinstance(pin.shape, StdLogic) for pin in entity.pins if pin.name in clocks)
    formals, links = [], []
    for pin in entity.pins:
        formal = _identifier(names[pin.name])
        if pin.is_inout and is_joinable(pin):
            formals.append(_bits_port(formal, pin.width, False)._replace(mode="inout"))
            links.append(_inout_link(formal, pin))
            continue
        if direct and isinstance(pin.shape, StdLogic):
            actual = pin.target
        else:
            actual = conversions.to_bits(pin) if pin.is_input else conversions.from_bits(pin)
            if pin.width == 1:
                actual += "(0)"
        formals.append(_bits_port(formal, pin.width, pin.is_input))
        links.append(f"{formal} => {actual}")
    ports = list(entity.ports)
    for port in (port._replace(name=_identifier(port.name)) for port in added):
        formals.append(_bits_port(*port))
        if port.is_input:
            links.append(f"{port.name} => '0'")
        else:
            ports.append(_bits_port(*port))
            links.append(f"{port.name} => {port.name}")

    checks = []
    for name, value in entity.values.items():
        message = f"{entity.name} was hardened with {name} = {value}".replace('"', '""')
        checks += [f"assert {name} = ({value})", f'  report "{message}" severity failure;']
    context = dict.fromkeys([*entity.context, "library ieee;", "use ieee.std_logic_1164.all;"])
    more_context = [clause for clause in architecture_context(entity) if clause not in context]
    lines = [
        f"-- The entity {entity.name}, around the Verilog module {module}. Written by unflip.",
        *context,
        "",
        f"entity {entity.name} is",
        *indented(interface_clauses(entity.generics, ports)),
        "end entity;",
        "",
        *more_context,
        f"architecture hardened of {entity.name} is",
        f"  component {module} is",
        *indented(indented(_clause("port", [_declared(f, f"{f.mode} ") for f in formals]))),
        "  end component;",
        *indented(conversions.declarations),
        "begin",
        *indented(checks),
        *indented(conversions.statements),
        f"  unflip_core : {module}",
        *indented(indented(_clause("port map", links, ","))),
        "end architecture;",
    ]
    return "\n".join(lines) + "\n"


def interface_clauses(generics: Sequence[Declaration], ports: Sequence[Declaration]) -> list[str]:
    return [
        *_clause("generic", [_declared(item) for item in generics]),
        *_clause("port", [_declared(item, f"{item.mode} ") for item in ports]),
    ]


def is_joinable(pin: EntityPin) -> bool:
    """Whether it can be joined to an inout port of the module, with no signal in between."""
    return isinstance(pin.shape, StdLogic) or (
        isinstance(pin.shape, Array) and pin.shape.vector is not None
    )


def _inout_link(formal: str, pin: EntityPin) -> str:
    vector = pin.shape.vector if isinstance(pin.shape, Array) else None
    if vector and pin.width == 1:
        return f"{formal} => {pin.target}({pin.target}'left)"
    if vector and vector.lower() != "std_logic_vector":
        return f"{vector}({formal}) => std_logic_vector({pin.target})"
    return f"{formal} => {pin.target}"


def _identifier(name: str) -> str:
    """Verilog allows underscores where VHDL does not, unless the name is in backslashes."""
    return name if re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name) else f"\\{name}\\"


def _bits_port(name: str, width: int, is_input: bool) -> Declaration:
    subtype = "std_logic" if width == 1 else f"std_logic_vector({width - 1} downto 0)"
    return Declaration(name, "in" if is_input else "out", subtype)


def _declared(item: Declaration, mode: str = "") -> str:
    default = "" if item.default is None else f" := {item.default}"
    return f"{item.name} : {mode}{item.subtype}{default}"


def _clause(keyword: str, items: Sequence[str], separator: str = ";") -> list[str]:
    if not items:
        return []
    lines = [item + separator for item in items[:-1]] + [items[-1]]
    return [f"{keyword} (", *indented(lines), ");"]
