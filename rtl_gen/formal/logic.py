"""Circuits as literals. Equal gates over equal literals get one literal."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

from ...hdl.cubes import Cube
from ...hdl.netlist import Gate, Kind, Netlist

TRUE, FALSE = 1, -1

Node = tuple[Literal["&", "^"], tuple[int, ...]]
"""The AND of two or more literals, or the XOR of two."""


def first_state(netlist: Netlist) -> list[int]:
    """What each flip-flop powers up with."""
    return [TRUE if flop.init else FALSE for flop in netlist.flops]


class Logic(ABC):
    """Literals are DIMACS integers: the negative of one is its complement."""

    def __init__(self) -> None:
        self._count = 1
        self._hashed: dict[Node, int] = {}
        self._gates: dict[tuple[Kind, tuple[Cube, ...], tuple[int, ...]], int] = {}

    @abstractmethod
    def _define(self, variable: int, node: Node) -> None:
        """Record what a new variable stands for."""

    def fresh(self) -> int:
        self._count += 1
        return self._count

    def _variable_for(self, node: Node) -> int:
        variable = self._hashed.get(node)
        if variable is None:
            variable = self._hashed[node] = self.fresh()
            self._define(variable, node)
        return variable

    def all(self, literals: Iterable[int]) -> int:
        terms = set(literals) - {TRUE}
        if FALSE in terms or any(-term in terms for term in terms):
            return FALSE
        if len(terms) < 2:
            return terms.pop() if terms else TRUE
        return self._variable_for(("&", tuple(sorted(terms))))

    def any(self, literals: Iterable[int]) -> int:
        return -self.all(-literal for literal in literals)

    def choose(self, test: int, if_true: int, if_false: int) -> int:
        if if_true == if_false:
            return if_true
        return self.any([self.all([test, if_true]), self.all([-test, if_false])])

    def parity(self, literals: Iterable[int]) -> int:
        odd: set[int] = set()
        sign = 1
        for literal in literals:
            odd ^= {abs(literal)}
            sign *= 1 if literal > 0 else -1
        total = FALSE
        for variable in sorted(odd):
            if abs(total) == TRUE:
                total = -total * variable
            else:
                total = self._variable_for(("^", (total, variable)))
        return sign * total

    def gate(self, gate: Gate, operands: Sequence[int]) -> int:
        """Copies of one logic read equal literals, so only the first is worked out."""
        key = (gate.kind, gate.cover, tuple(operands))
        literal = self._gates.get(key)
        if literal is None:
            literal = self._gates[key] = self._new_gate(gate, operands)
        return literal

    def _new_gate(self, gate: Gate, operands: Sequence[int]) -> int:
        if gate.has_cover:
            products = []
            for cube in gate.cover:
                fixed = cube.literals(len(operands))
                products.append(self.all(operands[i] if bit else -operands[i] for i, bit in fixed))
            operands = products
        value = {"&": self.all, "|": self.any, "^": self.parity}[gate.kind.symbol](operands)
        return -value if gate.kind.inverted else value

    def evaluate(
        self, netlist: Netlist, known: Mapping[int, int], flips: Mapping[int, int] = {}
    ) -> list[int]:
        """A literal for each net. Inputs and flip-flops that are not `known` are free.

        A gate's value is inverted while its literal in `flips` holds.
        """
        values = [known.get(net) or self.fresh() for net in range(netlist.gate_nets.start)]
        for gate in netlist.gates:
            value = self.gate(gate, [values[net] for net in gate.fanin])
            flip = flips.get(len(values))
            values.append(self.parity([value, flip]) if flip else value)
        return values

    def evaluate_cones(self, netlist: Netlist, values: dict[int, int], nets: Iterable[int]) -> None:
        """Add these nets to `values`, which has a literal for each input and flip-flop."""
        cones = netlist.influence(nets, through_flops=False)
        self.evaluate_gates(netlist, values, sorted(n for n in cones if n in netlist.gate_nets))

    def evaluate_gates(
        self, netlist: Netlist, values: dict[int, int], gates: Iterable[int]
    ) -> None:
        """Add these gates, in order, to `values`, which has all else that they read."""
        for net in gates:
            gate = netlist.gate(net)
            values[net] = self.gate(gate, [values[read] for read in gate.fanin])

    def cycle(
        self, netlist: Netlist, known: Mapping[int, int], resetting: int
    ) -> tuple[list[int], list[int]]:
        """A literal for each net, and for what each flip-flop loads.

        The reset is active while the literal `resetting` holds.
        """
        if netlist.reset_port:
            level = -resetting if netlist.interface.reset_low else resetting
            values = self.evaluate(netlist, {**known, netlist.reset_port.nets[0]: level})
            return values, [values[d] for d in netlist.next_nets]
        values = self.evaluate(netlist, known)
        return values, self.reset(netlist, [values[d] for d in netlist.next_nets], resetting)

    def reset(self, netlist: Netlist, word: Sequence[int], resetting: int) -> list[int]:
        """A word, with the flip-flops that reset at their reset values while `resetting` holds."""
        result = []
        for flop, bit in zip(netlist.flops, word, strict=True):
            if not flop.resets:
                result.append(bit)
            elif flop.init:
                result.append(self.any([bit, resetting]))
            else:
                result.append(self.all([bit, -resetting]))
        return result

    def more_than(self, count: int, literals: Sequence[int]) -> int:
        """A literal that says that more than `count` of these hold."""
        if count == 0:
            return self.any(literals)
        # A sequential counter: `reached[n]` says that n or more of the literals so far hold.
        reached = [TRUE] + [FALSE] * (count + 1)
        for literal in literals:
            for level in range(count + 1, 0, -1):
                reached[level] = self.any([reached[level], self.all([reached[level - 1], literal])])
        return reached[-1]
