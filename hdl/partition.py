"""A table's states, shared out among components (Frenkel 3.4)."""

import math
from dataclasses import dataclass
from itertools import pairwise

from .host.errors import BadInput
from .table import FlowTable


@dataclass(frozen=True)
class Split:
    """Each block lists one component's states. A component that hands over, or that leaves its
    block while under test, goes back to its first."""

    table: FlowTable
    blocks: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, table: FlowTable, count: int) -> "Split":
        """Cut the states, in breadth-first order from reset, into runs of even length."""
        total = len(table.states)
        if not 2 <= count <= total:
            raise BadInput(
                f"cannot split {total} states among {count} components; give 2 to {total}"
            )
        order = {0: None}
        queue = [0]
        for state in queue:
            fresh = sorted({move.target for move in table.transitions(state)} - set(order))
            order |= dict.fromkeys(fresh)
            queue += fresh
        queue += [state for state in range(total) if state not in order]
        edges = [math.ceil(total * index / count) for index in range(count + 1)]
        return cls(table, tuple(tuple(queue[a:b]) for a, b in pairwise(edges)))

    def place(self, state: int) -> tuple[int, int]:
        """A state's component, and its number there."""
        return next(
            (i, block.index(state)) for i, block in enumerate(self.blocks) if state in block
        )
