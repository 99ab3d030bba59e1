"""Finding a state table's header, and reading what each of its cells says."""

import re
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import NamedTuple

from ...elaborate.read_options import ReadOptions
from ...host.errors import BadInput
from .workbook import Sheet

# The headings by which each kind of column is known.
PRESENT = re.compile(r"(?i)((present|current|old)[ _-]?)?states?|present|current|from|ps|s|q")
NEXT = re.compile(r"(?i)(next|new)([ _-]?state)?|to|ns|target")
INPUT = re.compile(r"(?i)inputs?|in|x")
OUTPUT = re.compile(r"(?i)(moore[ _-]?)?(outputs?|out|y|z)(\s*[(:].*)?")

# A heading over several columns, and then the inputs of one of them: "next state (x=0)".
_NEXT_GROUP = r"(?:next(?:[ _-]?state)?|ns|inputs?)(?:\s*[/,]\s*(?:outputs?|out|z|y))?"
_OUTPUT_GROUP = r"(?:moore[ _-]?)?(?:outputs?|out)"
_GROUP = re.compile(rf"(?i)(?:{_NEXT_GROUP}|({_OUTPUT_GROUP}|z(?=.*=)))[\s:(,]+(?!=)(.+?)\)?")
# One input and its value in such a heading.
_PAIR = re.compile(r"([^\s=,;&()]+)\s*=\s*([^\s=,;&()]+)")
# The header is looked for in so many rows, since titles may come before it.
_MOST_TITLES = 10


class Heading(NamedTuple):
    """A header cell of a table with a row for each state.

    Attributes:
        name: The text, without a leading "Next state" or "Output".
        inputs: The inputs that it stands for. A lone one is called `input`.
        output: It says that the column holds outputs.
        conditional: It is written as in `x=1`.
    """

    name: str
    inputs: tuple[tuple[str, str], ...]
    output: bool
    conditional: bool

    @property
    def bits(self) -> bool:
        return all(re.fullmatch("[01-]+", word) for _, word in self.inputs)


def heading(cell: str) -> Heading:
    group = _GROUP.fullmatch(cell)
    name = group[2] if group else cell
    output = bool(group[1] if group else re.fullmatch(f"(?i){_OUTPUT_GROUP}", cell))
    pairs = _PAIR.findall(name)
    inputs = pairs if len(pairs) > 1 else [("input", re.sub(r"^[^=]*=\s*|\)$", "", name))]
    return Heading(name, tuple(inputs), output, "=" in name)


def split_header(
    sheet: Sheet, path: Path, reading: ReadOptions
) -> tuple[tuple[int, list[str]], Sheet]:
    """The header, as one row even if it was drawn in two, and the rows below it."""
    rows = [cells for _, cells in sheet]
    first = next((i for i in range(len(rows) - 1) if not _is_title(rows, i)), None)
    if first is None:
        message = (
            "there is no table; write a header, such as state,0,1 and then rows such as "
            "S0,S0/0,S1/0"
        )
        raise BadInput.at(path, None, message)
    for number, cells in sheet[:first]:
        reading.warn(path, number, f"{', '.join(filter(None, cells))!r} is taken as a title")
    if not _heads_groups(rows, first):
        return sheet[first], sheet[first + 1 :]
    header, group = [], ""
    for top, below in zip_longest(rows[first], rows[first + 1], fillvalue=""):
        group = top or group
        header.append(f"{group} {below}".strip())
    return (sheet[first][0], header), sheet[first + 2 :]


def _heads_groups(rows: list[list[str]], index: int) -> bool:
    """Whether a row is the upper half of a header, with cells that span several columns."""
    top, below = rows[index], rows[index + 1]
    padded = top + [""] * (len(below) - len(top))
    return index + 2 < len(rows) and any(
        re.fullmatch(f"(?i){_NEXT_GROUP}", cell)
        and not after
        and (not top[0] or not below[0] or PRESENT.fullmatch(below[0]))
        for cell, after in pairwise(padded[1:])
    )


def _is_title(rows: list[list[str]], index: int) -> bool:
    """A title may hold the separator. It is then known by the header that follows it."""

    def names_states(cells: list[str]) -> bool:
        return any(len(cell) > 1 and PRESENT.fullmatch(cell) for cell in cells)

    if len(rows[index]) < 2:
        return True
    if names_states(rows[index]) or _heads_groups(rows, index):
        return False
    return any(
        names_states(cells)
        and not any("/" in cell for cell in cells)
        and len(cells) >= len(rows[index])
        for cells in rows[index + 1 : _MOST_TITLES][: len(rows) - index - 2]
    )
