"""Whether a table has a row for each state, or is turned and has a column for each."""

import re
from pathlib import Path

from ...elaborate.read_options import ReadOptions
from ...host.errors import BadInput
from .columns import OPEN
from .headers import OUTPUT, PRESENT, RESET_MARK, target_of
from .sheet import Rows

# A corner cell that says so is the heading of the rows' names.
_INPUTS = re.compile(
    r"(?i)(inputs?|in|x|events?|symbols?|triggers?|commands?)"
    r"( ?[\\/] ?((present|current)[ _-]?)?states?)?"
)


def has_states_across(
    header: list[str], body: Rows, path: Path, line: int, reading: ReadOptions
) -> bool:
    """Whether the cells lead to the columns' headings, rather than to the rows' names."""
    entered = {target_of(cell) for _, cells in body for cell in cells[1:]}
    rows = [cells for _, cells in body if not _are_outputs(cells[0], cells[1:], entered)]
    across = {RESET_MARK.sub("", name) for name in header[1:]}
    down = {RESET_MARK.sub("", cells[0]) for cells in rows}
    columns = {index: [cells[index] for cells in rows] for index in range(1, len(header))}
    # A state that is never left has a column of open cells, which tells nothing.
    leads = [own for cells in columns.values() if (own := {*map(target_of, cells)} - {*OPEN})]
    leading_across = sum(not across.isdisjoint(own) for own in leads)
    if 2 * leading_across <= len(leads):
        return False

    has_output_row = len(rows) < len(body)
    has_output_column = any(_are_outputs(header[i], cells, entered) for i, cells in columns.items())
    if has_output_row != has_output_column and set.union(*leads) <= across:
        return has_output_row

    cells = {cell for column in columns.values() for cell in column if target_of(cell) not in OPEN}
    # Bits alone may be an output's, and look like the name of an input. They count only if the
    # corner says what the rows are, and nothing else tells.
    targets = {target_of(cell) for cell in cells if cell.strip("01")}
    says_inputs = _INPUTS.fullmatch(header[0]) is not None
    if says_inputs and not targets:
        targets = cells
    if (targets & down) - across:
        return False
    only_across = (targets & across) - down
    enters_rows = targets & down and all(cells[0] in entered for cells in rows[1:])
    if only_across and enters_rows and PRESENT.fullmatch(header[0]):
        message = (
            f"each row is taken as a state, though {min(only_across)} only has a column; "
            "if each column is a state, head the first one input"
        )
        reading.warn(path, line, message)
        return False
    if says_inputs and not only_across and leading_across == len(leads) and not has_output_column:
        message = (
            "the next states are named like both the rows and the columns; give each state a row, "
            "and head the first column state"
        )
        raise BadInput.at(path, line, message)
    return bool(only_across)


def _are_outputs(name: str, cells: list[str], entered: set[str]) -> bool:
    """A state or an input may be called y, z or out too."""
    are_bits = not any(cell.strip("01-") for cell in cells)
    is_state = name in entered and not are_bits
    return OUTPUT.fullmatch(name) is not None and not is_state and (len(name) > 1 or are_bits)
