"""What a VHDL type is made of, which is all that converting it to and from bits needs."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from .text import DesignUnit, closing, declarations, split

_LOGIC = ("std_logic", "std_ulogic", "x01", "x01z", "ux01", "ux01z")
_DISCRETE = ("bit", "boolean", "character", "integer", "natural", "positive")
_NUMERIC = ("signed", "unsigned", "sfixed", "ufixed", "float")
_VECTORS = (
    *("std_logic_vector", "std_ulogic_vector", *_NUMERIC),
    *(f"{prefix}_{name}" for prefix in ("u", "unresolved") for name in _NUMERIC),
)
_ARRAYS = {
    "bit_vector": "bit",
    "boolean_vector": "boolean",
    "integer_vector": "integer",
    "string": "character",
}
_TYPE = re.compile(r"(?is)\b(?:sub)?type\s+(\w+)\s+is\s*(record\b.*?\bend\s+record\b|[^;]*)")
# A resolution function may stand before a type's name.
_MARK = re.compile(r"(?i)(?:\(\s*[\w.]+\s*\)\s*|[\w.]+\s+(?!range\b)(?=\w))?([\w.]+)")


@dataclass(frozen=True)
class StdLogic:
    """One `std_logic`."""


@dataclass(frozen=True)
class Discrete:
    """An integer or an enumeration. The range of its `subtype` gives its width."""

    subtype: str


@dataclass(frozen=True)
class Array:
    """`vector` names its type, if that converts straight to and from `std_logic_vector`."""

    element: "Shape"
    vector: str | None = None


@dataclass(frozen=True)
class Record:
    fields: tuple[tuple[str, "Shape"], ...]


Shape = StdLogic | Discrete | Array | Record


class UnknownType(Exception):
    """A type that has no form in bits. The message is its name."""


@dataclass
class Types:
    """The types of a design's packages, each given with its library.

    Attributes:
        context: The clauses that make visible what the shapes so far refer to.
    """

    packages: Iterable[tuple[str, DesignUnit]]
    context: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._definitions = {
            name.lower(): (definition.strip(), library, package)
            for library, package in self.packages
            for name, definition in _TYPE.findall(package.body)
        }

    def shape(self, subtype: str, within: tuple[str, ...] = ()) -> Shape:
        """`within` has the types whose definitions led here."""
        found = _MARK.match(subtype)
        mark = found[1] if found else subtype
        name = mark.rpartition(".")[2].lower()
        if name in self._definitions and name not in within:
            shape = self._defined(name, (*within, name))
            return Discrete(subtype) if isinstance(shape, Discrete) else shape
        if name in _LOGIC:
            return StdLogic()
        if name in _DISCRETE:
            return Discrete(subtype)
        if name in _VECTORS:
            # Fixed and floating point numbers may have negative indices, which do not convert.
            return Array(StdLogic(), mark if name.endswith(("vector", "signed")) else None)
        if name in _ARRAYS:
            return Array(Discrete(_ARRAYS[name]))
        raise UnknownType(mark)

    def _defined(self, name: str, within: tuple[str, ...]) -> Shape:
        definition, library, package = self._definitions[name]
        self.context += [
            *package.context,
            f"library {library};",
            f"use {library}.{package.name}.all;",
        ]
        keyword = re.split(r"\W", definition.lower())[0]
        if keyword in ("", "range"):
            return Discrete(name)
        if keyword == "record":
            fields = declarations(definition[len(keyword) : definition.rindex(";")])
            return Record(tuple((item.name, self.shape(item.subtype, within)) for item in fields))
        if keyword == "array":
            opening = definition.index("(")
            end = closing(definition, opening)
            if len(list(split(definition[opening + 1 : end], ","))) > 1:
                raise UnknownType(name)
            element = definition[end + 1 :].strip()[len("of") :].strip()
            return Array(self.shape(" ".join(element.split()), within))
        return self.shape(" ".join(definition.split()), within)
