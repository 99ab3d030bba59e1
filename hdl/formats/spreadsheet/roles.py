"""Which columns of a table with a row for each transition are inputs, and which are outputs."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Literal

from ...cubes import Cube
from ...elaborate.read_options import ReadOptions
from ...host.errors import BadInput
from .columns import OPEN, column_words
from .headers import RESET_MARK
from .sheet import Rows

_Role = Literal["input", "output"]

# Headings that state their role: `input`, `input: go`, `input (go)` and `go (input)`.
_STATED: Mapping[_Role, re.Pattern[str]] = {
    "input": re.compile(r"(?i)(inputs?|in)(\s*[(:].*)?|.*\((inputs?|in)\)"),
    "output": re.compile(r"(?i)(moore[ _-]?)?(outputs?|out)(\s*[(:].*)?|.*\((outputs?|out)\)"),
}
# Headings that only suggest it. An input may well be called y, or `output enable`.
_SUGGESTED: Mapping[_Role, re.Pattern[str]] = {
    "input": re.compile(r"(?i)(x|in)[ _\[]?\d*\]?|inputs?[\W_\d].*"),
    "output": re.compile(r"(?i)(y|z|out)[ _\[]?\d*\]?|outputs?[\W_\d].*"),
}
# Every subset of so many columns may be tried as the inputs.
_MOST_TRIED = 10
_REMEDY = (
    "put the inputs before the next state and the outputs after it, "
    "or head it `input: {0}` or `output: {0}`"
)


def inputs_and_outputs(
    header: Sequence[str],
    body: Rows,
    state: int,
    target: int,
    path: Path,
    line: int,
    reading: ReadOptions,
) -> tuple[list[int], list[int]]:
    """A heading that states its role has it. Other columns go by custom: inputs come before the
    next state, and outputs after it. Where the table is not in that order, their names decide,
    and failing that the rows.
    """
    # A table with several rows for one state must have an input.
    has_choices = len({cells[state] for _, cells in body} - {""}) < len(body)
    others = [index for index in range(len(header)) if index not in (state, target)]
    stated = _matching(_STATED, header, others)
    loose = [index for index in others if index not in stated]
    suggested = _suggested(header, loose)
    placed: dict[int, _Role] = {i: "input" if i < target else "output" for i in others}
    roles = placed | stated

    needed: set[_Role] = {"input", "output"} if has_choices else {"output"}
    moved = [index for index in stated if stated[index] != placed[index]]
    named = suggested | stated
    is_all_named = len(named) == len(others) and needed <= set(named.values())
    is_in_order = state < target and needed <= set(roles.values())
    if is_in_order and _repeats(body, state, roles):
        is_in_order = not _contradict(header, suggested, placed)
    elif is_in_order and is_all_named and all(named[index] != roles[index] for index in loose):
        # As in `state, z, next state, x`.
        is_in_order = len(set(suggested.values())) < 2 or _repeats(body, state, named)
    if is_all_named and (moved or not is_in_order):
        roles = {index: named[index] for index in others}
    elif not is_in_order and loose:
        unknown = [index for index in loose if index not in suggested]
        lacking = needed - set(named.values())
        if len(unknown) == 1 and len(lacking) == 1:
            roles = named | {unknown[0]: lacking.pop()}
        elif has_choices and (found := _by_rows(body, state, named, unknown)):
            roles = found
        elif state < target and set(roles.values()) == {"input"}:
            roles |= {index: "output" for index in loose if header[index].lower() == "z"}
        else:
            name = header[(unknown or loose)[0]]
            message = f"column {name} may be an input or an output; {_REMEDY.format(name)}"
            raise BadInput.at(path, line, message)

    inputs = [index for index in others if roles[index] == "input"]
    outputs = [index for index in others if roles[index] == "output"]
    if not outputs:
        reading.warn(path, line, "no column is an output; put the outputs after the next state")
    is_usual = is_in_order and not moved
    doubtful = [
        index
        for index in loose
        if (index not in suggested and not is_usual)
        or (_stem(header[index]) != "y" and suggested.get(index, roles[index]) != roles[index])
    ]
    if outputs and doubtful:
        taken = ", ".join(f"{header[index]} as an {roles[index]}" for index in doubtful)
        remedy = _REMEDY.format(header[doubtful[0]])
        reading.warn(path, line, f"unflip takes {taken}; if one is not, {remedy}")
    for index in inputs:
        if index not in (*named, *doubtful) and _is_like_moore_output(body, state, index, inputs):
            message = (
                f"unflip takes {header[index]} as an input, but each state has only one value of "
                f"it; if it is an output, {_REMEDY.format(header[index])}"
            )
            reading.warn(path, line, message)
    return inputs, outputs


def _matching(
    patterns: Mapping[_Role, re.Pattern[str]], header: Sequence[str], columns: Sequence[int]
) -> dict[int, _Role]:
    return {
        index: role
        for index in columns
        for role, pattern in patterns.items()
        if pattern.fullmatch(header[index])
    }


def _suggested(header: Sequence[str], columns: Sequence[int]) -> dict[int, _Role]:
    """Beside a z, a y may as well be a second input."""
    roles = _matching(_SUGGESTED, header, columns)
    if any(_stem(header[index]) == "z" for index in roles):
        return {index: role for index, role in roles.items() if _stem(header[index]) != "y"}
    return roles


def _repeats(body: Rows, state: int, roles: Mapping[int, _Role]) -> bool:
    """Whether, with these roles, a state has two rows for the same inputs."""
    inputs = [index for index, role in roles.items() if role == "input"]
    keys = [
        (name, *(cells[i] for i in inputs))
        for name, (_, cells) in zip(_states(body, state), body, strict=True)
    ]
    return len(set(keys)) < len(keys)


def _is_like_moore_output(body: Rows, state: int, index: int, inputs: Sequence[int]) -> bool:
    """Whether a column is given in every row, and changes only from one state to another."""
    rows = zip(_states(body, state), (cells[index] for _, cells in body), strict=True)
    pairs = [(name, value) for name, value in rows if name not in OPEN]
    states, values = {name for name, _ in pairs}, {value for _, value in pairs}
    is_given = all(value not in OPEN and value.strip("xX-") for value in values)
    follows_state = len(set(pairs)) == len(states) < len(pairs)
    return len(inputs) > 1 and is_given and follows_state and len(values) > 1


def _states(body: Rows, state: int) -> list[str]:
    """Each row's present state. A row that names none has that of the row above."""
    names, last = [], ""
    for _, cells in body:
        last = RESET_MARK.sub("", cells[state]) or last
        names.append(last)
    return names


def _contradict(
    header: Sequence[str], suggested: Mapping[int, _Role], placed: Mapping[int, _Role]
) -> bool:
    """Whether names are against custom on both sides, or the likes of x1 and x2 are split."""
    misplaced = [index for index, role in suggested.items() if role != placed[index]]
    stems = {_stem(header[index]) for index in suggested if index not in misplaced}
    is_crossed = len({suggested[index] for index in misplaced}) == 2
    return is_crossed or any(_stem(header[index]) in stems for index in misplaced)


def _stem(heading: str) -> str:
    return re.split("[^a-z]", heading.lower())[0]


def _by_rows(
    body: Rows, state: int, named: Mapping[int, _Role], unknown: Sequence[int]
) -> dict[int, _Role] | None:
    """The one choice of inputs under which each state has exactly one row for each input word."""
    known = [index for index, role in named.items() if role == "input"]
    try:
        words = {
            index: column_words("", [(n, cells[index]) for n, cells in body], Path(), ReadOptions())
            for index in (*known, *unknown)
        }
    except BadInput:
        return None
    groups: dict[str, list[int]] = {}
    for row, name in enumerate(_states(body, state)):
        groups.setdefault(name, []).append(row)

    def may_be_input(column: list[str]) -> bool:
        seen = ({column[row] for row in rows} for rows in groups.values())
        return all(len(own) > 1 or not own.pop().strip("-") for own in seen)

    def is_complete(inputs: Sequence[int]) -> bool:
        width = sum(len(words[index][0]) for index in inputs)
        for rows in groups.values():
            cubes = [Cube.parse("".join(words[index][row] for index in inputs)) for row in rows]
            if sum(cube.size(width) for cube in cubes) != 1 << width:
                return False
            if any(first.meets(second) for first, second in combinations(cubes, 2)):
                return False
        return True

    candidates = [index for index in unknown if may_be_input(words[index])]
    if len(candidates) > _MOST_TRIED:
        return None
    choices = (own for size in range(len(candidates) + 1) for own in combinations(candidates, size))
    fitting = [choice for choice in choices if is_complete([*known, *choice])]
    if len(fitting) != 1:
        return None
    return {**named, **{index: "input" if index in fitting[0] else "output" for index in unknown}}
