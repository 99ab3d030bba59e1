"""Whether a table has a row for each state, or is turned and has a column for each."""

import re
from pathlib import Path

from ...host.errors import BadInput
from .columns import OPEN
from .headers import OUTPUT, RESET_MARK, target_of
from .sheet import Rows

# A corner cell that says so is the heading of the rows' names.
_INPUTS = re.compile(r"(?i)(inputs?|in|x|events?|symbols?|triggers?|commands?)( ?\\ ?states?)?")


def has_states_across(header: list[str], body: Rows, path: Path, line: int) -> bool:
    """Whether the cells lead to the columns' headings, rather than to the rows' names."""
    rows = [cells for _, cells in body if not _are_outputs(cells[0], cells[1:])]
    across = {RESET_MARK.sub("", name) for name in header[1:]}
    down = {RESET_MARK.sub("", cells[0]) for cells in rows}
    columns = [[cells[index] for cells in rows] for index in range(1, len(header))]
    leading_across = sum(not across.isdisjoint(map(target_of, column)) for column in columns)
    if 2 * leading_across <= len(columns):
        return False

    cells = {cell for column in columns for cell in column if target_of(cell) not in OPEN}
    # Bits alone may be an output's, and look like the name of an input. They count only if the
    # corner says what the rows are, and nothing else tells.
    targets = {target_of(cell) for cell in cells if cell.strip("01")}
    says_inputs = _INPUTS.fullmatch(header[0]) is not None
    if says_inputs and not targets:
        targets = cells
    only_across, only_down = (targets & across) - down, (targets & down) - across
    if only_down or only_across:
        return not only_down
    has_outputs = any(map(_are_outputs, header[1:], columns))
    if says_inputs and leading_across == len(columns) and not has_outputs:
        message = (
            "the next states are named like both the rows and the columns; give each state a row, "
            "and head the first column state"
        )
        raise BadInput.at(path, line, message)
    return False


def _are_outputs(name: str, cells: list[str]) -> bool:
    """A state or an input may be called y or z too."""
    are_bits = not any(cell.strip("01-") for cell in cells)
    return OUTPUT.fullmatch(name) is not None and (len(name) > 1 or are_bits)
