"""The ISCAS .bench reader."""

import re
from pathlib import Path

from ..errors import BadInput, suggest
from ..files import content_lines
from ..netlist import Kind, Netlist
from .cells import Cells

_NAME = r"[^\s(),=]+"
_PORT = re.compile(rf"(INPUT|OUTPUT)\s*\(\s*({_NAME})\s*\)", re.IGNORECASE)
_CELL = re.compile(rf"({_NAME})\s*=\s*(\w+)\s*(?:\(([^()]*)\))?")
_ALIASES = {"BUFF": Kind.BUF, "INV": Kind.NOT, "GND": Kind.ZERO, "VDD": Kind.ONE}
_PLAIN = ("AND", "NAND", "OR", "NOR", "XOR", "XNOR", "BUF", "NOT")
_KINDS = {name: Kind[name] for name in _PLAIN} | _ALIASES
_ARITY = {"DFF": 1, "BUF": 1, "BUFF": 1, "NOT": 1, "INV": 1, "GND": 0, "VDD": 0}


def recognises(text: str) -> bool:
    return re.search(r"^[ \t]*OUTPUT[ \t]*\(", text, re.MULTILINE | re.IGNORECASE) is not None


def parse(text: str, path: Path, warnings: list[str]) -> Netlist:
    cells = Cells(path)
    for number, content in content_lines(text):
        if port := _PORT.fullmatch(content):
            (cells.input if port[1].upper() == "INPUT" else cells.output)(number, port[2])
            continue
        cell = _CELL.fullmatch(content)
        fanin = [name.strip() for name in cell[3].split(",")] if cell and cell[3] else []
        if not cell or not all(re.fullmatch(_NAME, name) for name in fanin):
            message = "cannot read this line; write INPUT(a), OUTPUT(y) or y = GATE(a, b)"
            raise BadInput.at(path, number, message)
        word = cell[2].upper()
        if word != "DFF" and word not in _KINDS:
            message = f"{cell[2]} is no gate type; {suggest(word, ['DFF', *_KINDS])}"
            raise BadInput.at(path, number, message)
        if len(fanin) != _ARITY.get(word, len(fanin) or 1):
            wanted = _ARITY.get(word, "1 or more")
            message = f"this {word} has {len(fanin)} inputs; give it {wanted}"
            raise BadInput.at(path, number, message)
        if word == "DFF":
            cells.flop(number, cell[1], fanin[0])
        else:
            cells.gate(number, cell[1], _KINDS[word], fanin)
    return cells.netlist(warnings)
