"""A netlist's logic as C functions over vectors of lanes."""

from collections.abc import Iterator, Sequence

from ...hdl.netlist import Netlist

_PART = 250

_Literal = tuple[int, bool]
"""A net, or -1 for the constant 0, and whether it is inverted."""


def function(
    name: str, netlist: Netlist, outputs: Sequence[int], plain_inputs: int
) -> tuple[str, int]:
    """`name(x, strike, q, d, y, t)`, and how many vectors of scratch space `t` needs.

    Inputs past `plain_inputs` are the fault lines. Compilers take superlinear time on one huge
    function, so the gates are cut into parts, and only values that cross a cut go through memory.
    """
    literals, gates = _simplify(netlist)
    results = [(f"d[{i}]", literals[net]) for i, net in enumerate(netlist.next_nets)]
    results += [(f"y[{i}]", literals[net]) for i, net in enumerate(outputs)]
    order = list(_depth_first(gates, [net for _, (net, _) in results]))
    part_of = {net: index // _PART for index, net in enumerate(order)}
    last_read = {read: part_of[net] for net in order for read, _ in gates[net][1]}

    text = {-1: "NONE"} | {net: f"x[{net}]" for net in range(plain_inputs)}
    text |= {
        net: f"strike[{netlist.inputs.stop - 1 - net}]" for net in netlist.inputs[plain_inputs:]
    }
    text |= {net: f"q[{index}]" for index, net in enumerate(netlist.flop_nets)}
    stores: dict[int, list[str]] = {}
    for place, (net, inverted) in results:
        stores.setdefault(net, []).append(
            f"  {place} = {'~' * inverted}{text.get(net, f'n{net}')};"
        )

    parts = [[line for net in text for line in stores.get(net, ())]]
    slots: dict[int, int] = {}
    free: list[int] = []
    count = 0
    for start in range(0, len(order), _PART):
        lines, own = [], order[start : start + _PART]
        for net in own:
            symbol, reads = gates[net]
            operands = ["~" * inverted + text.get(read, f"n{read}") for read, inverted in reads]
            lines += [f"  V n{net} = {f' {symbol} '.join(operands)};", *stores.get(net, ())]
            if last_read.get(net, 0) > part_of[net]:
                slots[net] = free.pop() if free else (count := count + 1) - 1
                lines.append(f"  t[{slots[net]}] = n{net};")
        text |= {net: f"t[{slots[net]}]" for net in own if net in slots}
        free += [slots.pop(net) for net in list(slots) if last_read[net] <= start // _PART]
        parts.append(lines)

    bodies = (
        f"PART void {name}{i}(ARGS) {{\n" + "\n".join(p) + "\n}\n" for i, p in enumerate(parts)
    )
    calls = "".join(f"  {name}{index}(x, strike, q, d, y, t);\n" for index in range(len(parts)))
    return "".join(bodies) + f"static inline void {name}(ARGS) {{\n{calls}}}\n", count


def _simplify(
    netlist: Netlist,
) -> tuple[list[_Literal], dict[int, tuple[str, tuple[_Literal, ...]]]]:
    """Each net as a literal of the gates that remain once inverters, and repeats, are gone."""
    literals: list[_Literal] = [(net, False) for net in range(netlist.gate_nets.start)]
    known: dict[tuple[str, tuple[_Literal, ...]], int] = {}
    for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
        reads = tuple(sorted(literals[read] for read in gate.fanin)) or ((-1, False),)
        same, inverted = (
            reads[0]
            if len(reads) == 1
            else (known.setdefault((gate.kind.symbol, reads), net), False)
        )
        literals.append((same, inverted != gate.kind.inverted))
    return literals, {net: key for key, net in known.items()}


def _depth_first(
    gates: dict[int, tuple[str, tuple[_Literal, ...]]], roots: list[int]
) -> Iterator[int]:
    """Each gate just after those that it reads, so that values are used while in registers."""
    seen: set[int] = set()
    stack = [(net, False) for net in reversed(roots)]
    while stack:
        net, ready = stack.pop()
        if ready:
            yield net
        elif net in gates and net not in seen:
            seen.add(net)
            stack += [(net, True), *((read, False) for read, _ in gates[net][1])]
