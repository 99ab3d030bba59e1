"""The values of nets at one instant, worked out on demand.

A netlist has no loop, but one whose cut ports are joined up again can have: a pad's level may steer
the pad's own buffer. Such a loop is cut at the pad.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from .netlist import Netlist


def fed_back(netlist: Netlist, from_outside: Collection[str]) -> dict[int, tuple[int, ...]]:
    """The inputs that outputs drive, each with a derived reset, or a buffer's enable and data.

    No buffer drives the pads that are named in `from_outside`.
    """
    inputs = {netlist.names[net]: net for net in netlist.inputs}
    outputs = {bus.name: bus.nets for bus in netlist.all_output_ports}
    fed = {inputs[own.input]: outputs[own.output] for own in netlist.surroundings.derived_resets}
    for box in netlist.surroundings.boxes:
        if box.kind == "tri-state buffer":
            name = box.port("Y").name if box.port("Y").drives else box.name
            if name in inputs and name not in from_outside:
                fed[inputs[name]] = outputs[box.port("E").name] + outputs[box.port("A").name]
    return fed


@dataclass(frozen=True)
class Instant:
    """How to find a value, which is a node or a literal of the caller's logic.

    Attributes:
        feeds: The nets from which an input or a flip-flop follows at once.
        combine: A net's value, from those of the nets that it reads or is fed by.
        cut: The value of an input at which a loop is cut.
    """

    netlist: Netlist
    feeds: Callable[[int], Sequence[int]]
    combine: Callable[[int, list[int]], int]
    cut: Callable[[int], int]

    def value(self, wanted: int, values: dict[int, int]) -> int:
        """`values` has those found so far at this instant, and gains those found on the way."""
        gates, first_gate = self.netlist.gates, self.netlist.gate_nets.start
        stack, waiting = [wanted], set()
        while stack:
            net = stack[-1]
            if net in values:
                stack.pop()
                continue
            is_gate = net >= first_gate
            reads = gates[net - first_gate].fanin if is_gate else self.feeds(net)
            missing = [read for read in reads if read not in values]
            if not missing:
                values[net] = self.combine(net, [values[read] for read in reads])
            elif is_gate or net not in waiting:
                waiting.add(net)
                stack += missing
            else:
                values[net] = self.cut(net)
        return values[wanted]
