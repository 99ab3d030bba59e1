"""Which columns of a table with a row for each state hold outputs, and not where an input leads."""

import re

from .columns import OPEN, holds_bits
from .headers import OUTPUT, RESET_MARK, Heading
from .sheet import Rows


def moore_columns(columns: dict[int, Heading], body: Rows) -> list[int]:
    """The columns that hold a state's outputs."""
    names = [RESET_MARK.sub("", cells[0]) for _, cells in body]
    states = set(names)
    others_are_bits = any(column.bits for column in columns.values())
    mealy = any(re.search("[/,]", cell) for _, cells in body for cell in cells[1:])
    moore: list[int] = []

    def is_moore(index: int, column: Heading) -> bool:
        typed = [cells[index] for _, cells in body]
        texts = set(typed) - set(OPEN)
        is_value = column.bits or column.conditional or column.name.isdigit()
        if is_value or any("/" in cell for cell in texts):
            return False
        if column.output or OUTPUT.fullmatch(column.name):
            # A lone y or z after other letters may be an input symbol; then its cells are states.
            last = index == max(columns) and not mealy
            return column.output or others_are_bits or last or not texts <= states
        names_no_state = texts.isdisjoint(states)
        if texts and holds_bits(texts):
            return others_are_bits or names_no_state
        # Any other column is an input's, unless it comes after an output or beside 0 and 1.
        if index - 1 in moore and len(moore) < index - 1:
            is_count = typed == names and all(map(str.isdigit, texts))
            return is_count or not any(typed) or (names_no_state and bool(texts))
        return names_no_state and others_are_bits and len(texts) > 1

    for index, column in columns.items():
        if is_moore(index, column):
            moore.append(index)
    # Outputs that are headed by the very inputs of the next states depend on those.
    moves = {own.inputs for index, own in columns.items() if index not in moore and not own.output}
    if moves <= {column.inputs for column in columns.values() if column.output}:
        return [index for index in moore if columns[index].inputs not in moves]
    return moore
