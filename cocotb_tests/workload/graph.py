"""Logic in which equal gates are one node, and its mapping to operations of three inputs."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from ...hdl.netlist import Gate

Literal = int
"""Twice a node's number, plus 1 if it is inverted."""

ZERO, ONE = 0, 1

# The truth tables of an operation's three inputs, in the order of AVX-512's ternary logic.
INPUT_TABLES = (0xF0, 0xCC, 0xAA)
# More cuts for each node hardly give fewer operations.
_CUTS_KEPT = 5


class Graph:
    """Each node is a source, or an `and`, `xor` or `mux` of earlier ones. Node 0 is the constant.

    Copies of logic that read the same values fall together, so a triplicated design costs little
    more than its source and its voters.
    """

    def __init__(self) -> None:
        self.nodes: list[tuple[str, tuple[Literal, ...]]] = [("source", ())]
        self._known: dict[tuple[str, tuple[Literal, ...]], int] = {}

    def source(self) -> Literal:
        self.nodes.append(("source", ()))
        return 2 * len(self.nodes) - 2

    def both(self, left: Literal, right: Literal) -> Literal:
        if left > right:
            left, right = right, left
        if left == ZERO or left == right ^ 1:
            return ZERO
        if left in (ONE, right):
            return right
        return self._node("and", left, right)

    def either(self, left: Literal, right: Literal) -> Literal:
        return self.both(left ^ 1, right ^ 1) ^ 1

    def differ(self, left: Literal, right: Literal) -> Literal:
        inverted = (left ^ right) & 1
        left, right = sorted((left & ~1, right & ~1))
        if left == right:
            return inverted
        return (right if left == ZERO else self._node("xor", left, right)) ^ inverted

    def choose(self, select: Literal, high: Literal, low: Literal) -> Literal:
        if select & 1:
            select, high, low = select ^ 1, low, high
        if select == ZERO or high == low:
            return low
        if high == low ^ 1:
            return self.differ(select, low)
        if high in (ONE, select):
            return self.either(select, low)
        if high in (ZERO, select ^ 1):
            return self.both(select ^ 1, low)
        if low in (ZERO, select):
            return self.both(select, high)
        if low in (ONE, select ^ 1):
            return self.either(select ^ 1, high)
        inverted = low & 1
        return self._node("mux", select, high ^ inverted, low ^ inverted) ^ inverted

    def all(self, literals: Iterable[Literal]) -> Literal:
        return reduce(self.both, sorted(literals), ONE)

    def any(self, literals: Iterable[Literal]) -> Literal:
        return self.all(literal ^ 1 for literal in literals) ^ 1

    def gate(self, gate: Gate, reads: Sequence[Literal]) -> Literal:
        if gate.has_cover:
            terms = [
                [reads[index] ^ 1 ^ value for index, value in cube.literals(len(reads))]
                for cube in gate.cover
            ]
            value = self._sum(terms)
        elif gate.kind.symbol == "^":
            value = reduce(self.differ, reads, ZERO)
        else:
            value = self.all(reads) if gate.kind.symbol == "&" else self.any(reads)
        return value ^ gate.kind.inverted

    def _sum(self, terms: Sequence[Sequence[Literal]]) -> Literal:
        if len(terms) == 2 and len(terms[0]) == len(terms[1]) == 2:
            first, second = terms
            for select, high in (first, first[::-1]):
                for other, low in (second, second[::-1]):
                    if other == select ^ 1:
                        return self.choose(select, high, low)
        return self.any(self.all(term) for term in terms)

    def _node(self, kind: str, *reads: Literal) -> Literal:
        number = self._known.setdefault((kind, reads), len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append((kind, reads))
        return 2 * number


class Operation(NamedTuple):
    """A function of up to three nodes. `table` is its value on `INPUT_TABLES`."""

    reads: tuple[int, ...]
    table: int


def map_to_operations(graph: Graph, roots: Iterable[Literal]) -> dict[int, Operation]:
    """Few operations that give the roots' nodes, by node.

    Each node takes the cut of least area flow, in which a node's cost is shared among its readers
    (Manohararajah, Brown and Vranesic 2006). A second round counts the readers that the first left.
    """
    wanted = [literal >> 1 for literal in roots]
    fanin = {
        node: tuple(read >> 1 for read in reads)
        for node, (_, reads) in enumerate(graph.nodes)
        if reads
    }
    readers = _readers(wanted, fanin)
    gates = sorted(readers.keys() & fanin.keys())
    shares: dict[int, float] = dict(readers)
    best = _best_cuts(gates, fanin, shares)
    used = _readers(wanted, best)
    shares = {node: max((count + 2 * used.get(node, 0)) / 3, 1) for node, count in readers.items()}
    best = _best_cuts(gates, fanin, shares)
    used = _readers(wanted, best)
    return {
        node: Operation(best[node], _table(graph, node, best[node]))
        for node in gates
        if node in used
    }


def _readers(roots: Sequence[int], fanin: dict[int, tuple[int, ...]]) -> dict[int, int]:
    """How often each node that the roots need is read."""
    counts: dict[int, int] = {}
    stack = list(roots)
    while stack:
        node = stack.pop()
        if node not in counts:
            stack += fanin.get(node, ())
        counts[node] = counts.get(node, 0) + 1
    return counts


def _best_cuts(
    gates: Sequence[int], fanin: dict[int, tuple[int, ...]], shares: dict[int, float]
) -> dict[int, tuple[int, ...]]:
    flow = dict.fromkeys(shares, 0.0)
    cuts: dict[int, list[frozenset[int]]] = {node: [frozenset([node])] for node in shares}
    best = {}
    for node in gates:
        found = cuts[fanin[node][0]]
        for read in fanin[node][1:]:
            found = [cut for own in found for other in cuts[read] if len(cut := own | other) <= 3]
        costs = {cut: sum(map(flow.__getitem__, cut)) + len(cut) * 1e-3 for cut in found}
        ranked = sorted(costs, key=costs.__getitem__)[:_CUTS_KEPT]
        best[node] = tuple(sorted(ranked[0]))
        flow[node] = (1 + costs[ranked[0]]) / shares[node]
        cuts[node] += ranked
    return best


def _table(graph: Graph, root: int, cut: Sequence[int]) -> int:
    tables = dict(zip(cut, INPUT_TABLES, strict=False))
    stack = [root]
    while stack:
        kind, reads = graph.nodes[stack[-1]]
        if missing := [read >> 1 for read in reads if read >> 1 not in tables]:
            stack += missing
            continue
        first, second, *third = (tables[read >> 1] ^ 0xFF * (read & 1) for read in reads)
        if kind == "mux":
            tables[stack.pop()] = first & second | ~first & third[0]
        else:
            tables[stack.pop()] = first & second if kind == "and" else first ^ second
    return tables[root]
