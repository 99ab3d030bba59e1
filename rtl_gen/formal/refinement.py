"""That filling a table's open entries, or merging its states, has kept what it does."""

from ...hdl.table import FlowTable


def refines(table: FlowTable, original: FlowTable, free: bool) -> bool:
    """Whether a filled or reduced table gives the original's outputs on every input sequence.

    If `free`, open entries ask for nothing; else they hold the state and give 0.
    """
    ones = (1 << original.outputs.width) - 1
    pairs = [(0, 0)]
    seen = set(pairs)
    for state, other in pairs:
        moves = table.transitions(other)
        for inputs, target, outputs in original.entries[state]:
            for move in (move for move in moves if move.inputs.meets(inputs)):
                if (move.outputs ^ outputs.value) & (outputs.care if free else ones):
                    return False
                pair = (state if target is None else target, move.target)
                if pair not in seen and not (free and target is None):
                    seen.add(pair)
                    pairs.append(pair)
    return True
