"""A sheet as rows of text, whichever kind of file it came from."""

import re
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from ...host.errors import TooLarge

# A sheet is held whole in memory.
MAX_CELLS = 2_000_000
# What a spreadsheet shows for a formula that fails, or for a number in too narrow a column.
FAILED_FORMULA = re.compile(r"#(N/A|REF!|NAME\?|VALUE!|DIV/0!|NUM!|NULL!|SPILL!)|Err:\d{3}")

Rows = list[tuple[int, list[str]]]
"""The rows that are not blank, a comment or a ruled line, each with its number."""
Notes = Mapping[tuple[int, int], str]
"""Something about cells, by their row's number and their place in it."""
_NONE: Notes = MappingProxyType({})


class Sheet(NamedTuple):
    """`merged` has the text that a blank cell shows as part of a merged one. `unreadable` says what
    is wrong with a cell, which matters only if it turns out to be part of the table."""

    rows: Rows
    merged: Notes = _NONE
    unreadable: Notes = _NONE


def check_cell_count(count: int) -> None:
    if count > MAX_CELLS:
        raise TooLarge(f"the sheet has over {MAX_CELLS:,} cells; split the machine")


def tidy(
    rows: Iterable[tuple[int, Sequence[str]]], merged: Notes = _NONE, unreadable: Notes = _NONE
) -> Sheet:
    """The sheet without its empty rows, its left margin and stray spaces."""
    kept, count = [], 0
    for number, row in rows:
        cells = [_typed(cell) for cell in row]
        count += len(cells) + 1
        check_cell_count(count)
        while cells and not cells[-1]:
            cells.pop()
        ruled = all(re.fullmatch("(:?-{3,}:?)?", cell) for cell in cells)
        if not ruled and not _is_comment(row):
            kept.append((number, cells))
    margin = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in kept), default=0)
    return Sheet(
        [(number, cells[margin:]) for number, cells in kept],
        {(number, place - margin): _typed(text) for (number, place), text in merged.items()},
        {(number, place - margin): why for (number, place), why in unreadable.items()},
    )


def _typed(cell: str) -> str:
    """A leading apostrophe, or ="01", is how people stop a spreadsheet from making a number."""
    text = " ".join(re.sub("[\u200b\u2060\ufeff]", "", cell).split())
    return re.sub(r"""^'|^="(.*)"$""", lambda found: found[1] or "", text)


def _is_comment(row: Sequence[str]) -> bool:
    """A # may also head a column of row numbers, or start an error."""
    first = row[0].strip()
    if first == "#" and any("state" in cell.lower() for cell in row):
        return False
    return first.startswith(("#", "```")) and not FAILED_FORMULA.fullmatch(first)
