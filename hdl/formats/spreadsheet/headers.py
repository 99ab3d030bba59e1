"""Finding a state table's header, and reading what each of its cells says."""

import re
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import NamedTuple

from ...elaborate.read_options import ReadOptions
from ...host.errors import BadInput
from ...names import as_seen
from .columns import OPEN
from .sheet import Rows

# The headings by which each kind of column is known.
PRESENT = re.compile(r"(?i)((present|current|old)[ _-]?)?states?|present|current|from|ps|s|q")
NEXT = re.compile(r"(?i)(next|new)([ _-]?state)?|to|ns|target")
INPUT = re.compile(r"(?i)inputs?|in|x")
OUTPUT = re.compile(r"(?i)(moore[ _-]?)?(outputs?|out|y|z)(\s*[(:].*)?")
# Rarer headings of the two state columns. A port or an input symbol may be called so too.
_STATE = r"[ _-]?state"
_RARE_PRESENT = re.compile(
    rf"(?i)(curr?|pres|source|src|from|start|origin)({_STATE})?|cs|state[ _-]?(q|reg|name)"
    r"|(state|q|s) ?[(\[][tnk][)\]]"
)
_RARE_NEXT = re.compile(
    rf"(?i)(nxt|dest|destination|dst|target|to)({_STATE})?|end{_STATE}|state[ _-]?(d|next|nxt)"
    r"|(state|q|s) ?([+*']|[(\[][tnk] ?\+ ?1[)\]])"
)

# A heading over several columns, and then the inputs of one of them: "next state (x=0)".
_NEXT_GROUP = r"(?:next(?:[ _-]?state)?|ns|inputs?)(?:\s*[/,]\s*(?:outputs?|out|z|y))?"
_OUTPUT_GROUP = r"(?:moore[ _-]?)?(?:outputs?|out)"
_GROUP = re.compile(rf"(?i)(?:{_NEXT_GROUP}|({_OUTPUT_GROUP}|z(?=.*=)))[\s:(,]+(?!=)(.+?)\)?")
# One input and its value in such a heading.
_PAIR = re.compile(r"([^\s=,;&()]+)\s*=\s*([^\s=,;&()]+)")
# The header is looked for in so many rows, since titles may come before it.
_MOST_TITLES = 30
# An arrow before a state marks it as the reset state.
RESET_MARK = re.compile(r"(->|→|=>)\s*")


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
    sheet: Rows, path: Path, reading: ReadOptions
) -> tuple[tuple[int, list[str]], Rows]:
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
    number = sheet[first][0]
    header = _joined(rows[first], rows[first + 1], path, number, reading)
    return (number, header), sheet[first + 2 :]


def _joined(
    upper: list[str], lower: list[str], path: Path, line: int, reading: ReadOptions
) -> list[str]:
    """Two rows as one. A heading over the same inputs as the next states is an output's."""
    groups: list[tuple[str, list[str]]] = []
    for top, below in zip_longest(upper, lower, fillvalue=""):
        if top or _names_states(below) or not groups:
            groups.append((top, []))
        groups[-1][1].append(below)
    over_inputs = [cells for top, cells in groups if re.fullmatch(f"(?i){_NEXT_GROUP}", top)]
    header = []
    for top, cells in groups:
        is_named = top and not re.fullmatch(f"(?i){_NEXT_GROUP}|{_OUTPUT_GROUP}", top)
        is_output = is_named and len(cells) > 1 and cells in over_inputs
        if is_output:
            reading.warn(path, line, f"{top} is taken as one output, with a column for each input")
        header += [f"{'Output' if is_output else top} {below}".strip() for below in cells]
    return header


def _heads_groups(rows: list[list[str]], index: int) -> bool:
    """Whether a row is the upper half of a header, with cells that span several columns."""
    top, below = rows[index], rows[index + 1]
    padded = top + [""] * (len(below) - len(top))
    # The heading of the states is in one of the two rows, or is left out over the first column.
    halves = list(zip_longest(top, below, fillvalue=""))
    is_first = not top[0] or not below[0] or PRESENT.fullmatch(below[0])
    is_later = any(_names_states(f"{a}{b}") and not (a and b) for a, b in halves[1:])
    return index + 2 < len(rows) and any(
        re.fullmatch(f"(?i){_NEXT_GROUP}", cell)
        and not after
        and (is_later or (place and is_first))
        for place, (cell, after) in enumerate(pairwise(padded))
    )


def _names_states(cell: str) -> bool:
    return len(cell) > 1 and PRESENT.fullmatch(_without_remark(cell)) is not None


def _without_remark(cell: str) -> str:
    """`Next state (NS)` without its brackets, unless they hold inputs."""
    return re.sub(r"(?<=\w\w)\s*\((?![01-]+\))[^=()]*\)$", "", cell)


def _is_title(rows: list[list[str]], index: int) -> bool:
    """A title may hold the separator. It is then known by the header that follows it."""

    def names_states(cells: list[str]) -> bool:
        return any(map(_names_states, cells))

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


def transition_columns(header: list[str], body: Rows) -> tuple[int, int] | None:
    """The columns of the present and the next state, if there is a row for each transition."""
    return _commonly_headed(header, body) or _rarely_headed(header, body)


def _commonly_headed(header: list[str], body: Rows) -> tuple[int, int] | None:
    states = [i for i, cell in enumerate(header) if PRESENT.fullmatch(_without_remark(cell))]
    targets = [i for i, cell in enumerate(header) if NEXT.fullmatch(cell)]
    if not targets:
        # Several such columns have their inputs in the brackets.
        targets = [i for i, cell in enumerate(header) if NEXT.fullmatch(_without_remark(cell))]
        targets = targets if len(targets) == 1 else []
    if not states or not targets:
        return None
    # A port may be called q, current or target, so the heading that says more wins, and then the
    # column that names more states.
    pairs = [(state, target) for state in states for target in targets]

    def likelihood(pair: tuple[int, int]) -> tuple[int, int, int]:
        said = sum("state" in header[index].lower() for index in pair)
        return said, _entered(body, pair[0], [pair[1]]), len(header[pair[0]])

    return max(pairs, key=likelihood)


def _rarely_headed(header: list[str], body: Rows) -> tuple[int, int] | None:
    """Such headings count only where the table cannot be one with a row for each state."""
    names = [_without_remark(cell) for cell in header]
    names = [as_seen(name).rstrip(": ") for name in names]

    def headed(*patterns: re.Pattern[str]) -> list[int]:
        return [
            index
            for index, both in enumerate(zip(names, header, strict=True))
            if any(pattern.fullmatch(name) for pattern in patterns for name in both)
        ]

    targets = headed(NEXT, _RARE_NEXT)
    states = [index for index in headed(PRESENT, _RARE_PRESENT) if index not in targets]
    if len(states) != 1 or len(targets) != 1 or not _entered(body, states[0], targets):
        return None
    others = [index for index in range(len(header)) if index not in (*states, *targets)]
    has_repeats = len({cells[states[0]] for _, cells in body} - {""}) < len(body)
    is_mealy = any(target_of(cells[targets[0]]) != cells[targets[0]] for _, cells in body)
    if has_repeats or not (is_mealy or _entered(body, states[0], others)):
        return states[0], targets[0]
    return None


def state_column(header: list[str], body: Rows) -> int:
    """Where the states are in a table with a row for each: under their heading, or else first."""
    headed = [index for index, cell in enumerate(header) if _names_states(cell)]
    if PRESENT.fullmatch(header[0]) or not headed:
        headed.insert(0, 0)

    def entered(state: int) -> int:
        return _entered(body, state, [index for index in range(len(header)) if index != state])

    best = max(headed, key=entered)
    return best if entered(best) or not entered(0) else 0


def _entered(body: Rows, state: int, targets: list[int]) -> int:
    """How many cells of the columns `targets` lead to a state that the column `state` has."""
    names = {RESET_MARK.sub("", cells[state]) for _, cells in body} - set(OPEN)
    return sum(target_of(cells[index]) in names for _, cells in body for index in targets)


def target_of(cell: str) -> str:
    """The first part of `NEXT/OUTPUT`."""
    return re.split("[/,]", cell, maxsplit=1)[0].strip()


def holds_table(rows: Rows, *, rare_headings: bool = False) -> bool:
    """Whether a sheet is meant as a flow table, even a faulty one, and is no cover or legend.

    Rare headings prove less: a list of signals has a source and a destination too.
    """
    try:
        (_, header), body = split_header(rows, Path(), ReadOptions())
    except BadInput:
        return False
    body = [(number, cells + [""] * (len(header) - len(cells))) for number, cells in body]
    if _commonly_headed(header, body):
        return True
    if _rarely_headed(header, body):
        return rare_headings
    state = state_column(header, body)
    others = [index for index in range(len(header)) if index != state]
    names = [cells[state] for _, cells in body]
    if _names_states(header[state]):
        if sum(heading(header[index]).bits for index in others) > 1:
            return True
    elif len(set(names)) < len(names):
        return False
    # A legend may repeat each state's own name or number, but it leads to no other state.
    known = set(names)
    moves = any(
        target_of(cells[index]) in known and target_of(cells[index]) != cells[state]
        for _, cells in body
        for index in others
    )
    return (moves or len(body) == 1) and 2 * _entered(body, state, others) >= len(body)
