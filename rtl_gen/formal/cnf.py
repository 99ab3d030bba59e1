"""Circuits as clauses for CaDiCaL. Equal gates over equal literals get one literal."""

from collections.abc import Iterable, Mapping, Sequence

from pysat.solvers import Solver

from ...hdl.netlist import Gate, Netlist

TRUE, FALSE = 1, -1


class Cnf:
    """Literals are DIMACS integers: the negative of one is its complement."""

    def __init__(self) -> None:
        self._solver = Solver(name="cadical195", bootstrap_with=[[TRUE]])
        self._count = 1
        self._known: dict[tuple[str, tuple[int, ...]], int] = {}
        self._model: list[int] = []

    def fresh(self) -> int:
        self._count += 1
        return self._count

    def require(self, *either: int) -> None:
        self._solver.add_clause(list(either))

    def solve(self, assumptions: Iterable[int], conflicts: int | None = None) -> bool | None:
        """Whether the literals can all hold; None if that is not settled in so many conflicts."""
        literals = list(assumptions)
        if conflicts is None:
            found: bool | None = self._solver.solve(literals)
        else:
            self._solver.conf_budget(conflicts)
            found = self._solver.solve_limited(literals)
        if found:
            self._model = self._solver.get_model()
        return found

    def value(self, literal: int) -> bool:
        """A literal's value in the last solution. A variable that is in no clause is 0."""
        variable = abs(literal)
        return (variable <= len(self._model) and self._model[variable - 1] > 0) == (literal > 0)

    def all(self, literals: Iterable[int]) -> int:
        terms = set(literals) - {TRUE}
        if FALSE in terms or any(-term in terms for term in terms):
            return FALSE
        if len(terms) < 2:
            return terms.pop() if terms else TRUE
        key = ("&", tuple(sorted(terms)))
        if key not in self._known:
            result = self._known[key] = self.fresh()
            self.require(result, *(-term for term in key[1]))
            for term in key[1]:
                self.require(-result, term)
        return self._known[key]

    def any(self, literals: Iterable[int]) -> int:
        return -self.all(-literal for literal in literals)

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
                continue
            if (key := ("^", (total, variable))) not in self._known:
                result = self._known[key] = self.fresh()
                for a in (total, -total):
                    for b in (variable, -variable):
                        self.require(a, b, -result if (a == total) == (b == variable) else result)
            total = self._known[key]
        return sign * total

    def gate(self, gate: Gate, operands: Sequence[int]) -> int:
        if gate.has_cover:
            operands = [
                self.all(operands[i] * (2 * value - 1) for i, value in cube.literals(len(operands)))
                for cube in gate.cover
            ]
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
        reached = [TRUE] + [FALSE] * (count + 1)
        for literal in literals:
            for level in range(count + 1, 0, -1):
                reached[level] = self.any([reached[level], self.all([reached[level - 1], literal])])
        return reached[-1]
