"""A netlist's logic as C functions over vectors of lanes."""

from collections.abc import Iterator, Sequence

from ...hdl.netlist import Netlist

# The gates in each C function. Compilers take superlinear time on one huge function.
_GATES_PER_PART = 250
# Stands for the constant 0 where a net is expected.
_ZERO = -1

# A net, and whether it is inverted.
_Literal = tuple[int, bool]
# A C operator, and the literals that it joins.
_Operation = tuple[str, tuple[_Literal, ...]]


def function(
    name: str, netlist: Netlist, outputs: Sequence[int], plain_inputs: int
) -> tuple[str, int]:
    """`name(x, strike, q, d, y, t)`, and how many vectors of scratch space `t` needs.

    The arguments are those of `ARGS` in engine.c. Inputs past `plain_inputs` are the fault lines.
    The gates are cut into parts, and only values that cross a cut go through memory.
    """
    literals, gates = _simplify(netlist)
    results = [(f"d[{i}]", literals[net]) for i, net in enumerate(netlist.next_nets)]
    results += [(f"y[{i}]", literals[net]) for i, net in enumerate(outputs)]
    order = list(_depth_first(gates, [net for _, (net, _) in results]))
    part_of = {net: index // _GATES_PER_PART for index, net in enumerate(order)}
    last_part_to_read = {read: part_of[net] for net in order for read, _ in gates[net][1]}

    # Where each net is in memory. Any other is a local variable of the part that computes it.
    places = {_ZERO: "NONE"} | {net: f"x[{net}]" for net in range(plain_inputs)}
    for net in netlist.inputs[plain_inputs:]:
        places[net] = f"strike[{netlist.inputs.stop - 1 - net}]"
    places |= {net: f"q[{index}]" for index, net in enumerate(netlist.flop_nets)}

    def operand(literal: _Literal) -> str:
        net, inverted = literal
        text = places.get(net, f"n{net}")
        return f"~{text}" if inverted else text

    stores: dict[int, list[str]] = {}
    for target, literal in results:
        stores.setdefault(literal[0], []).append(f"  {target} = {operand(literal)};")

    # The first part stores the results that pass through no gate.
    parts = [[line for net in places for line in stores.get(net, ())]]
    slots: dict[int, int] = {}
    free_slots: list[int] = []
    scratch = 0
    for part, start in enumerate(range(0, len(order), _GATES_PER_PART)):
        nets = order[start : start + _GATES_PER_PART]
        lines = []
        for net in nets:
            symbol, reads = gates[net]
            expression = f" {symbol} ".join(map(operand, reads))
            lines += [f"  V n{net} = {expression};", *stores.get(net, ())]
            if last_part_to_read.get(net, 0) > part:
                if not free_slots:
                    free_slots.append(scratch)
                    scratch += 1
                slots[net] = free_slots.pop()
                lines.append(f"  t[{slots[net]}] = n{net};")
        places |= {net: f"t[{slots[net]}]" for net in nets if net in slots}
        for net in list(slots):
            if last_part_to_read[net] <= part:
                free_slots.append(slots.pop(net))
        parts.append(lines)

    bodies = calls = ""
    for part, lines in enumerate(parts):
        bodies += f"PART void {name}{part}(ARGS) {{\n" + "\n".join(lines) + "\n}\n"
        calls += f"  {name}{part}(x, strike, q, d, y, t);\n"
    return f"{bodies}static inline void {name}(ARGS) {{\n{calls}}}\n", scratch


def _simplify(netlist: Netlist) -> tuple[list[_Literal], dict[int, _Operation]]:
    """Each net as a literal of the gates that remain once inverters, and repeats, are gone."""
    literals: list[_Literal] = [(net, False) for net in range(netlist.gate_nets.start)]
    known: dict[_Operation, int] = {}
    for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
        reads = tuple(sorted(literals[read] for read in gate.fanin))
        if not reads:
            same, inverted = _ZERO, False
        elif len(reads) == 1:
            same, inverted = reads[0]
        else:
            same, inverted = known.setdefault((gate.kind.symbol, reads), net), False
        literals.append((same, inverted != gate.kind.inverted))
    return literals, {net: operation for operation, net in known.items()}


def _depth_first(gates: dict[int, _Operation], roots: list[int]) -> Iterator[int]:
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
