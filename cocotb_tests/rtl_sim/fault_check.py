"""What fault lines should do to a netlist, worked out from its gates with no saboteur."""

from collections.abc import Iterable, Mapping, Sequence

from ...hdl.netlist import Netlist
from ...hdl.words import bits, pack
from ..saboteur import Line


def struck_step(
    netlist: Netlist,
    lines: Sequence[Line],
    held: Mapping[int, int],
    cases: Sequence[tuple[int, int, Iterable[int]]],
) -> list[tuple[int, int]]:
    """For each (register word, input word, raised lines): the word loaded and the outputs.

    All cases are evaluated at once, each as one bit of an integer.
    """
    one, width = (1 << len(cases)) - 1, netlist.gate_nets.start
    rows = [bits(inputs << len(netlist.flops) | word, width) for word, inputs, _ in cases]
    sources = [pack(column) for column in zip(*rows, strict=True)]
    masks = [0] * len(lines)
    for shift, (_, _, raised) in enumerate(reversed(cases)):
        for index in raised:
            masks[index] ^= 1 << shift
    on_net: dict[int, list[tuple[Line, int]]] = {}
    for line, mask in zip(lines, masks, strict=True):
        on_net.setdefault(line.net, []).append((line, mask))

    def invert(net: int, value: int, operands: Sequence[int]) -> int:
        for line, mask in on_net.get(net, ()):
            if line.action != "invert":
                continue
            pattern = () if line.pattern is None else bits(line.pattern, len(operands))
            for operand, bit in zip(operands, pattern, strict=False):
                mask &= operand if bit else ~operand
            value ^= mask
        return value

    values: list[int] = []
    for net in range(len(netlist.names)):
        if net < width:
            value = sources[net]
        else:
            operands = [values[read] for read in netlist.gate(net).fanin]
            value = invert(net, netlist.gate(net).apply(operands, one), operands)
        if net in held:
            value = one if held[net] else 0
        for line, mask in on_net.get(net, ()):
            if line.action == "hold":
                value = value | mask if line.value else value & ~mask
        values.append(value)
    pairs = zip(netlist.flop_nets, netlist.next_nets, strict=True)
    loads = [invert(q, values[d], [values[d]]) for q, d in pairs]
    outputs = [values[net] for net in netlist.outputs]
    return [
        (pack(v >> shift & 1 for v in loads), pack(v >> shift & 1 for v in outputs))
        for shift in reversed(range(len(cases)))
    ]
