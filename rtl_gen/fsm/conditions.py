"""The input condition of each arrow in a table's state diagram."""

from ...hdl.cubes import Cube
from ...hdl.table import FlowTable
from ..logic.builtin_minimiser import Term, minimise

# A state with more entries than this keeps them as they are, since no label could show them.
_MOST_ENTRIES = 256


def arrow_conditions(table: FlowTable) -> dict[tuple[int, int], list[Cube]]:
    """For each present and next state, few cubes that hold just the inputs which lead there."""
    conditions = {}
    for state in range(len(table.states)):
        moves = table.transitions(state)
        for target in dict.fromkeys(move.target for move in moves):
            on = [Term(move.inputs, 1) for move in moves if move.target == target]
            off = [Term(move.inputs, 1) for move in moves if move.target != target]
            if len(moves) <= _MOST_ENTRIES:
                on = minimise(table.inputs.width, 1, on, off)
            conditions[state, target] = [cube for cube, _ in on]
    return conditions
