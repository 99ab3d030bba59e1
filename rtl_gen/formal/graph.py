"""Logic that is kept as a graph, so that a solver can be given one small part at a time."""

from collections.abc import Sequence
from typing import NamedTuple

from .logic import TRUE, Logic, Node


class Window(NamedTuple):
    """Part of a graph, numbered afresh, so that alike parts give equal windows.

    Variable 1 is the constant, the `leaves` come next, and then the `nodes` in order.
    """

    leaves: int
    nodes: tuple[Node, ...]
    roots: tuple[int, ...]

    def build(self, logic: Logic, leaves: Sequence[int]) -> list[int]:
        """The literals of the roots, given those of the leaves."""
        literals = dict(enumerate([TRUE, *leaves], start=1))
        for variable, node in enumerate(self.nodes, start=self.leaves + 2):
            literals[variable] = build_node(logic, node, literals)
        return [translated(root, literals) for root in self.roots]


class Graph(Logic):
    """`nodes` has each gate, after those that it reads. Any other variable is free."""

    def __init__(self) -> None:
        super().__init__()
        self.nodes: dict[int, Node] = {}

    def _define(self, variable: int, node: Node) -> None:
        self.nodes[variable] = node

    @property
    def last_variable(self) -> int:
        return self._count

    def window(
        self, roots: Sequence[int], most: int | None = None, first_leaves: Sequence[int] = ()
    ) -> Window:
        """The gates nearest to some literals, up to `most` of them.

        What they read becomes a free leaf, so all that holds in the window holds in the graph.
        """
        queue = list(dict.fromkeys([TRUE, *first_leaves, *map(abs, roots)]))
        seen = set(queue)
        leaves: list[int] = []
        inside: list[int] = []
        for variable in queue:
            if variable not in self.nodes or len(inside) == most:
                leaves.append(variable)
                continue
            inside.append(variable)
            for operand in map(abs, self.nodes[variable][1]):
                if operand not in seen:
                    seen.add(operand)
                    queue.append(operand)
        inside.sort()
        numbers = {variable: number for number, variable in enumerate(leaves + inside, start=1)}
        nodes = []
        for variable in inside:
            operator, operands = self.nodes[variable]
            nodes.append((operator, tuple(translated(operand, numbers) for operand in operands)))
        return Window(len(leaves) - 1, tuple(nodes), tuple(translated(r, numbers) for r in roots))


def translated(literal: int, literals: dict[int, int]) -> int:
    """A literal with its variable replaced."""
    return literals[literal] if literal > 0 else -literals[-literal]


def build_node(logic: Logic, node: Node, literals: dict[int, int]) -> int:
    """A node's literal in other logic, given that of each variable that it reads."""
    operator, operands = node
    terms = [translated(operand, literals) for operand in operands]
    return logic.all(terms) if operator == "&" else logic.parity(terms)
