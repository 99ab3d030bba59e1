"""Whether a table has a row for each state, or is turned and has a column for each."""

import re
from pathlib import Path

from ...host.errors import BadInput
from .columns import OPEN
from .headers import OUTPUT, PRESENT, RESET_MARK, target_of
from .sheet import Rows

# A corner cell that says so is the heading of the rows' names.
_INPUTS = re.compile(r"(?i)(inputs?|in|x|events?|symbols?|triggers?|commands?)( ?\\ ?states?)?")


def has_states_across(header: list[str], body: Rows, path: Path, line: int) -> bool:
    """Whether the cells lead to the columns' headings, rather than to the rows' names."""
    across = {RESET_MARK.sub("", name) for name in header[1:]}
    down = {RESET_MARK.sub("", cells[0]) for _, cells in body}
    says_inputs = _INPUTS.fullmatch(header[0]) is not None

    def may_name_a_state(cell: str) -> bool:
        # An output's bits look like the name of an input, and so tell nothing.
        target = target_of(cell)
        return target not in OPEN and (says_inputs or target != cell or bool(cell.strip("01")))

    rows = [cells for _, cells in body if not _are_outputs(cells[0], cells[1:])]
    columns = [
        {target_of(cells[index]) for cells in rows if may_name_a_state(cells[index])}
        for index in range(1, len(header))
        if not _are_outputs(header[index], [cells[index] for cells in rows])
    ]
    targets = set().union(*columns)
    leading_across = sum(not across.isdisjoint(column) for column in columns)
    only_across, only_down = (targets & across) - down, (targets & down) - across
    if only_down or not leading_across or 2 * leading_across < len(columns):
        return False
    if only_across:
        return targets.isdisjoint(down) or not PRESENT.fullmatch(header[0])
    if says_inputs:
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
