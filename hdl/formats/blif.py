"""The BLIF writer."""

from ..host.errors import TooLarge
from ..netlist import Gate, Netlist
from ..passes import tie_off_reset
from ..words import spell
from .lines import tokens

_MAX_PARITY = 16
_FORBIDDEN = r"[\s#\\]"


def write(netlist: Netlist) -> str:
    """One flat model with a `.names` for each gate. Reset is the latches' initial value."""
    netlist = tie_off_reset(netlist)
    names = tokens(netlist.names, _FORBIDDEN)
    outputs = [net for port in netlist.all_output_ports for net in port.nets]
    lines = [
        f".model {tokens([netlist.name], _FORBIDDEN)[0]}",
        " ".join([".inputs", *(names[net] for net in netlist.inputs)]),
        " ".join([".outputs", *(names[net] for net in outputs)]),
    ]
    for net, flop in zip(netlist.flop_nets, netlist.flops, strict=True):
        lines.append(f".latch {names[flop.d]} {names[net]} {flop.init}")
    for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
        lines.append(" ".join([".names", *(names[source] for source in gate.fanin), names[net]]))
        lines += _cover(gate)
    return "\n".join([*lines, ".end", ""])


def _cover(gate: Gate) -> list[str]:
    kind, width = gate.kind, len(gate.fanin)
    if gate.cover:
        return [f"{cube.text(width)} {int(not kind.inverted)}".strip() for cube in gate.cover]
    if gate.has_cover and width:
        return [f"{'-' * width} {int(kind.inverted)}"]
    if width == 0:
        return ["1"] if kind.inverted else []
    if width == 1:
        return ["0 1" if kind.inverted else "1 1"]
    if kind.symbol == "&":
        return [f"{'1' * width} {int(not kind.inverted)}"]
    if kind.symbol == "|":
        return [f"{'0' * width} {int(kind.inverted)}"]
    if width > _MAX_PARITY:
        raise TooLarge(
            f"an XOR of {width} inputs takes 2^{width - 1} lines of BLIF; "
            f"split it into XORs of at most {_MAX_PARITY}"
        )
    odd = not kind.inverted
    return [f"{spell(w, width)} 1" for w in range(1 << width) if w.bit_count() % 2 == odd]
