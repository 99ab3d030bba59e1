"""GHDL's Verilog, taken apart into modules and statements.

GHDL writes from a few templates, so a statement starts at each line that is indented by two. It
does not escape names that are keywords in Verilog, so here every name is escaped.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

NAME = r"\\\S+ "
"""The pattern of a name in a statement."""

_MODULE = re.compile(r"(?ms)^module (\S+?)(;|\s.*?\);)$(.*?)^endmodule")
_PORT = re.compile(r"\b(input|output|inout) +(?:\[(\d+):0\] )?(\w+)[,)]")
_DECLARATION = re.compile(r"(wire|reg) (?:\[(\d+):0\] )?(\w+);")
_LOCATION = re.compile(r"/\* (.*):(\d+):\d+ +\*/")
_IDENTIFIER = re.compile(r"(?<![\w'$])[A-Za-z_]\w*")
_FIRST_WORDS = ("assign", "always", "initial", "reg", "wire", "localparam")
# Those that VHDL reserves too, so they are never names, and three that no one would choose.
_KEYWORDS = (
    *("if", "else", "case", "begin", "end", "or", "when", "abs"),
    *("endcase", "posedge", "negedge"),
)


@dataclass
class Statement:
    """`text` is one line. `note` is GHDL's comment on it, and `place` its file and line."""

    text: str
    note: str
    place: tuple[str, int] | None


@dataclass
class GhdlModule:
    """A module. Its tables go by plain names, and its statements have escaped ones.

    Attributes:
        ports: The direction of each.
        kinds: Whether each port and net is a wire or a reg.
        registers: The nets that flip-flops drive.
    """

    name: str
    ports: dict[str, str] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)
    widths: dict[str, int] = field(default_factory=dict)
    statements: list[Statement] = field(default_factory=list)
    registers: list[str] = field(default_factory=list)

    def declare(self, kind: str, top_bit: str, name: str) -> None:
        self.kinds[name], self.widths[name] = kind, int(top_bit or 0) + 1

    def written(self, port_lines: Mapping[str, tuple[str, int]]) -> str:
        """`port_lines` goes by lower-case names."""
        names = ", ".join(f"\\{name} " for name in self.ports)
        lines = [f"module \\{self.name} ({names});"]
        for name, kind in self.kinds.items():
            bits = f"[{self.widths[name] - 1}:0] " if self.widths[name] > 1 else ""
            lines += _directive(port_lines.get(name.lower()))
            lines.append(f"{self.ports.get(name, '')} {kind} {bits}\\{name} ;")
        for statement in self.statements:
            lines += [*_directive(statement.place), statement.text]
        return "\n".join([*lines, "endmodule\n"])


def _directive(place: tuple[str, int] | None) -> list[str]:
    return [f'`line {place[1]} "{place[0]}" 0'] if place else []


def modules_in(verilog: str, files: Collection[str]) -> list[GhdlModule]:
    """The top comes last. A place outside `files`, as in an IEEE package, is passed over."""
    modules = []
    for name, header, body in _MODULE.findall(verilog):
        module = GhdlModule(name)
        for direction, top_bit, port in _PORT.findall(header):
            module.ports[port] = direction
            module.declare("wire", top_bit, port)
        place = None
        for source in re.split(r"\n  (?=\S)(?!end\b)", body)[1:]:
            text = " ".join(re.sub("//.*", "", source).split())
            if found := _LOCATION.fullmatch(text):
                place = (found[1], int(found[2])) if found[1] in files else place
            elif found := _DECLARATION.fullmatch(text):
                module.declare(*found.groups())
            else:
                note = "".join(re.findall("//(.*)", source)[:1]).strip()
                module.statements.append(Statement(_escaped(text), note, place))
        modules.append(module)
    return modules


def _escaped(text: str) -> str:
    # Wide constants are written as strings, and those of no width as no Verilog can hold them.
    text = re.sub(r'"([01XZ]*)"', lambda digits: f"{len(digits[1])}'b{digits[1]}", text)
    text = re.sub(r"\b0'b\w*", "1'b0", text)

    def escape(word: re.Match[str]) -> str:
        if word[0] in _KEYWORDS or (word.start() == 0 and word[0] in _FIRST_WORDS):
            return word[0]
        return f"\\{word[0]} "

    return _IDENTIFIER.sub(escape, text)
