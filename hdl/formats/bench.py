"""ISCAS .bench netlists."""

import re
from pathlib import Path

from ..elaborate.cell_table import Clocked, Port
from ..elaborate.cells import Cells, Elaborated
from ..elaborate.read_options import ReadOptions
from ..host.errors import BadInput, suggest
from ..netlist import Gate, Kind, Netlist
from ..passes import tie_off_reset, without_covers
from .lines import content_lines, tokens

_NAME = r"[^\s(),=]+"
_PORT = re.compile(rf"(INPUT|OUTPUT)\s*\(\s*({_NAME})\s*\)", re.IGNORECASE)
_CELL = re.compile(rf"({_NAME})\s*=\s*(\w+)\s*(?:\(([^()]*)\))?")
_ALIASES = {"BUFF": Kind.BUF, "INV": Kind.NOT, "GND": Kind.ZERO, "VDD": Kind.ONE}
_PLAIN = ("AND", "NAND", "OR", "NOR", "XOR", "XNOR", "BUF", "NOT")
_KINDS = {name: Kind[name] for name in _PLAIN} | _ALIASES
_ARITY = {"DFF": 1, "BUF": 1, "BUFF": 1, "NOT": 1, "INV": 1, "GND": 0, "VDD": 0}
_FORBIDDEN = r"[\s(),=#]"
# ABC takes any line that starts so for the declaration of a port.
_TAKEN_FOR_PORTS = ("INPUT", "OUTPU")


def recognises(text: str) -> bool:
    return re.search(r"^[ \t]*OUTPUT[ \t]*\(", text, re.MULTILINE | re.IGNORECASE) is not None


def elaborate(text: str, path: Path, reading: ReadOptions) -> Elaborated:
    cells, started = Cells(path, path.stem), False
    for number, content in content_lines(text):
        if not (started := started or re.search(r"(?i)=|PUT\s*\(", content) is not None):
            reading.warn(path, number, f"{content!r} is taken as a title")
            continue
        if port := _PORT.fullmatch(content):
            add = cells.input if port[1].upper() == "INPUT" else cells.output
            add(Port(port[2], (port[2],), True, number))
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
            cells.flop(number, cell[1], Clocked(fanin[0]))
        else:
            cells.gate(number, cell[1], Gate(_KINDS[word], ()), fanin)
    return cells.elaborate(reading)._replace(starts_at_zero=True)


def write(netlist: Netlist) -> str:
    """In the form that ABC reads, where an XOR has two inputs.

    The format's flip-flops start at 0, so one that starts at 1 is stored inverted.
    """
    netlist = without_covers(tie_off_reset(netlist))
    names = tokens(netlist.names, _FORBIDDEN)
    taken = set(names)

    def fresh(name: str) -> str:
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    for net in (*netlist.flop_nets, *netlist.gate_nets):
        if names[net].startswith(_TAKEN_FOR_PORTS):
            names[net] = fresh(f"_{names[net]}")
    lines = [f"INPUT({names[net]})" for net in netlist.inputs]
    lines += [f"OUTPUT({names[net]})" for bus in netlist.all_output_ports for net in bus.nets]
    for q, flop in zip(netlist.flop_nets, netlist.flops, strict=True):
        if flop.init:
            d, stored = fresh(f"{names[q]}$d_"), fresh(f"{names[q]}$q_")
            lines.append(f"{stored} = DFF({d})")
            lines += [f"{d} = NOT({names[flop.d]})", f"{names[q]} = NOT({stored})"]
        else:
            lines.append(f"{names[q]} = DFF({names[flop.d]})")
    for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
        reads = [names[read] for read in gate.fanin]
        while gate.kind.plain is Kind.XOR and len(reads) > 2:
            partial = fresh(f"{names[net]}${len(reads)}")
            lines.append(f"{partial} = XOR({reads[0]}, {reads[1]})")
            reads = [*reads[2:], partial]
        if len(reads) > 1:
            lines.append(f"{names[net]} = {gate.kind.name}({', '.join(reads)})")
        elif reads:
            lines.append(f"{names[net]} = {'NOT' if gate.kind.inverted else 'BUFF'}({reads[0]})")
        else:
            lines.append(f"{names[net]} = {'vdd' if gate.apply([], 1) else 'gnd'}")
    return "\n".join([*lines, ""])
