"""The text of one Verilog module: its wires, and references to their bits."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from ....hdl.word_design import value_text
from ..identifiers import Scope

_LINE_WIDTH = 100
# Attributes that Yosys or a front end made up, and those that the hardening has acted on.
_NOT_THE_AUTHORS = re.compile(
    r"src|init|top|hdlname|wiretype|enum_\w+|unused_bits|cells_not_processed|dynports|nosync"
    r"|module_not_derived|force_(downto|upto)|single_bit_vector|always_\w+|full_case|parallel_case"
    r"|generator|amaranth\..*|unflip\w*|reprocess_after|scopename"
)
# Stands for a space in a statement at which no line may be folded.
_GLUE = "\0"


class Unwritable(Exception):
    """The design has something that has no word-level form here. The message says what."""


class Wire(NamedTuple):
    """`low` is its least index. If it is `ascending`, that is the index of its top bit."""

    name: str
    width: int
    low: int = 0
    ascending: bool = False
    signed: bool = False

    @property
    def is_scalar(self) -> bool:
        return self.width == 1 and not self.low

    def number(self, place: int) -> int:
        """The index of a bit, given its place from the least significant."""
        return self.low + (self.width - 1 - place if self.ascending else place)

    @property
    def type(self) -> str:
        """What stands between `wire` and the name."""
        sign = "signed " if self.signed else ""
        return (
            sign if self.is_scalar else f"{sign}[{self.number(self.width - 1)}:{self.number(0)}] "
        )

    @property
    def bits(self) -> list["Ref"]:
        return [WireBit(self, place) for place in range(self.width)]

    def slice(self, first: int, count: int) -> str:
        """So many bits from this place up. The result is unsigned."""
        if self.is_scalar:
            return f"{{{self.name}}}" if self.signed else self.name
        if count == self.width and not self.signed:
            return self.name
        if count == 1:
            return f"{self.name}[{self.number(first)}]"
        return f"{self.name}[{self.number(first + count - 1)}:{self.number(first)}]"


class WireBit(NamedTuple):
    wire: Wire
    place: int


Ref = WireBit | str
"""A bit of a wire, or the constant "0" or "1". Lists of them start at the least significant."""


def literal(digits: str) -> str:
    """A constant, from its binary digits with the top one first. An x is 0."""
    width, value = len(digits), int(re.sub("[^1]", "0", digits), 2)
    if width == 1:
        return f"1'b{value}"
    return f"{width}'d{value}" if value < 256 else f"{width}'h{value:x}"


def concatenation(parts: Sequence[str]) -> str:
    """`parts` start at the least significant."""
    return parts[0] if len(parts) == 1 else "{" + ", ".join(reversed(parts)) + "}"


def runs(refs: Sequence[Ref]) -> list[str]:
    """The fewest slices, constants and repeated bits that these bits make."""
    parts, start = [], 0
    while start < len(refs):
        first, end = refs[start], start + 1
        if isinstance(first, str):
            while end < len(refs) and isinstance(refs[end], str):
                end += 1
            parts.append(literal("".join(str(ref) for ref in reversed(refs[start:end]))))
        elif end < len(refs) and refs[end] == first:
            while end < len(refs) and refs[end] == first:
                end += 1
            parts.append(f"{{{end - start}{{{first.wire.slice(first.place, 1)}}}}}")
        else:
            while end < len(refs) and refs[end] == (first.wire, first.place + end - start):
                end += 1
            parts.append(first.wire.slice(first.place, end - start))
        start = end
    return parts


def joined(refs: Sequence[Ref]) -> str:
    return concatenation(runs(refs))


def assigned(refs: Sequence[Ref]) -> str:
    """The same bits on the left of an assignment, or on a port, where a sign does not matter."""
    unsigned = [
        ref if isinstance(ref, str) else ref._replace(wire=ref.wire._replace(signed=False))
        for ref in refs
    ]
    return joined(unsigned)


def attributes_of(*items: Mapping[str, object]) -> dict[str, str]:
    """The author's attributes on some wires, cells or modules of Yosys' JSON, as Verilog."""
    found = {}
    for item in items:
        attributes = item.get("attributes", {})
        assert isinstance(attributes, Mapping)
        for name, value in attributes.items():
            if re.fullmatch(r"[A-Za-z_]\w*", name) and not _NOT_THE_AUTHORS.fullmatch(name):
                found[name] = value_text(value)
    return found


def attribute_text(attributes: Mapping[str, str]) -> str:
    """With a space after it, unless it is empty."""
    items = [name if value == "1" else f"{name} = {value}" for name, value in attributes.items()]
    return f"(* {', '.join(items)} *) " if items else ""


def on_lines(items: Iterable[str], indent: int, separator: str = ", ") -> str:
    """As many items on each line as fit, with none of them split."""
    text = folded(separator.join(item.replace(" ", _GLUE) for item in items), indent)
    return re.sub(r"\n +", "\n" + " " * indent, text)


def folded(statement: str, indent: int = 2) -> str:
    """Fold a statement at its spaces. A line end closes an escaped name as a space does."""
    if indent + len(statement) <= _LINE_WIDTH:
        return " " * indent + statement.replace(_GLUE, " ")
    glued = re.sub(r'"(\\.|[^"\\])*"', lambda text: text[0].replace(" ", _GLUE), statement)
    text = textwrap.fill(
        glued,
        _LINE_WIDTH,
        initial_indent=" " * indent,
        subsequent_indent=" " * (indent + 4),
        break_long_words=False,
        break_on_hyphens=False,
    )
    return text.replace(_GLUE, " ")


@dataclass(eq=False)
class ModuleText:
    """Gathers a module's ports, declarations and statements."""

    scope: Scope = field(default_factory=Scope)
    ports: list[str] = field(default_factory=list)
    added_ports: list[str] = field(default_factory=list)
    statements: list[str] = field(default_factory=list)
    _wires: list[Wire] = field(default_factory=list)
    _declarations: list[str] = field(default_factory=list)
    _first_values: list[str] = field(default_factory=list)

    def wire(self, hint: str, width: int) -> Wire:
        return self.declare(Wire(self.scope.name(hint), width))

    def declare(self, wire: Wire, attributes: Mapping[str, str] = {}) -> Wire:
        if attributes:
            self._declarations.append(f"{attribute_text(attributes)}wire {wire.type}{wire.name};")
        else:
            self._wires.append(wire)
        return wire

    def reg(self, hint: str, first_value: str, attributes: Mapping[str, str]) -> Wire:
        wire = Wire(self.scope.name(hint), len(first_value))
        self._declarations.append(f"{attribute_text(attributes)}reg {wire.type}{wire.name};")
        self.start(wire, first_value)
        return wire

    def start(self, reg: Wire, first_value: str) -> None:
        self._first_values.append(f"{reg.name}{_GLUE}={_GLUE}{literal(first_value)};")

    def add(self, statement: str) -> None:
        self.statements.append(folded(statement))

    def connect(self, pairs: Iterable[tuple[Ref, Ref]]) -> None:
        """Assign the second bit of each pair to the first, unless they are one bit already."""
        if different := [(target, source) for target, source in pairs if target != source]:
            targets, sources = zip(*different, strict=True)
            self.add(f"assign {assigned(targets)} = {joined(sources)};")

    def instantiate(
        self,
        module: str,
        name: str,
        connections: Iterable[tuple[str, str]],
        attributes: Mapping[str, str] = {},
    ) -> None:
        """Yosys calls a pin that is connected by its position `$1`, `$2` and so on."""
        self.add(f"{attribute_text(attributes)}{module} {name} ({association(connections)});")

    def body(self) -> str:
        """All that follows the module's name and parameters."""
        by_type = sorted(self._wires, key=lambda wire: (wire.width, wire.type))
        declarations = [
            f"wire {kind}{', '.join(wire.name for wire in wires)};"
            for kind, wires in groupby(by_type, key=lambda wire: wire.type)
        ]
        listed = [folded(port) for port in self.ports]
        if self.added_ports:
            listed.append(on_lines(self.added_ports, 2))
        ports = ",\n".join(listed)
        lines = [f"(\n{ports}\n);" if ports else "();"]
        lines += map(folded, [*declarations, *self._declarations])
        if self._first_values:
            lines.append(folded(f"initial begin {' '.join(self._first_values)} end"))
        return "\n".join([*lines, *self.statements, "endmodule"])


def association(items: Iterable[tuple[str, str]]) -> str:
    """Ports or parameters with their values: by name, or in order if their names are numbers."""
    values = dict(items)
    if not any(name.startswith("$") for name in values):
        return ", ".join(f".{name}({value})" for name, value in values.items())
    count = max(int(name[1:]) for name in values)
    return ", ".join(values.get(f"${number}", "") for number in range(1, count + 1))
