"""Catching a misspelt state in a flow table, which would otherwise be one more state."""

import re
from collections.abc import Sequence
from pathlib import Path

from ..elaborate.read_options import ReadOptions
from ..host.errors import BadInput, suggest
from ..names import as_seen, is_mistyped, looks_like, skeleton
from ..table import MAX_STATES, Row

# A remark after a state's name, or the mark of a final state before it.
_ADORNMENT = re.compile(r"^\*\s*|\s*(\(.*\)|\[.*\]|\*)$")
# What people write in place of a next state.
_NO_STATE = re.compile(r"(?i)same([ _]state)?|self|no[ _]change|unchanged|n/a|don'?t[ _]care")


def settle_states(
    path: Path, states: list[str], rows: list[Row], reading: ReadOptions, counted: bool
) -> tuple[list[str], list[Row]]:
    """Join the spellings of a state that differ only in Unicode form, and refuse other slips.

    If the file has `counted` its states, and that is how many there are, all of them are meant.
    """
    if len(states) > MAX_STATES:
        return states, rows
    if not counted:
        states, rows = _joined(path, states, rows, reading)
    left = {row.state for row in rows}
    known = [name for index, name in enumerate(states) if index in left]
    for row in rows:
        if row.target is None or row.target in left:
            continue
        left.add(row.target)
        name = states[row.target]
        if not counted and (meant := _meant(name, known)):
            message = (
                f"the next state {name!r} has no row; did you mean {meant!r}? "
                "If it is another state, give it a row"
            )
            raise BadInput.at(path, row.line, message)
        if not counted and _NO_STATE.fullmatch(name):
            message = (
                f"the next state {name!r} has no row; name the state, or leave the entry open. "
                "If it is another state, give it a row"
            )
            raise BadInput.at(path, row.line, message)
        if None not in left:
            message = f"state {name} has no row, so it is never left; {suggest(name, known)}"
            reading.warn(path, row.line, message)
        known.append(name)
    return states, rows


def _meant(name: str, known: Sequence[str]) -> str | None:
    own, bare = skeleton(name), _ADORNMENT.sub("", name)
    alike = [
        other
        for other in known
        if skeleton(other) == own
        or looks_like(name, other)
        or name == _ADORNMENT.sub("", other)
        or bare == other
    ]
    return next(iter(alike or [other for other in known if is_mistyped(name, other)]), None)


def _joined(
    path: Path, states: list[str], rows: list[Row], reading: ReadOptions
) -> tuple[list[str], list[Row]]:
    """Two like names are surely two states only if their rows cover some input twice."""
    own_rows: list[list[Row]] = [[] for _ in states]
    for row in rows:
        if row.state is not None:
            own_rows[row.state].append(row)
    entered = {row.target for row in rows}

    def could_be_one(first: int, second: int) -> bool:
        return not any(a.inputs.meets(b.inputs) for a in own_rows[first] for b in own_rows[second])

    kept: list[str] = []
    number: dict[int | None, int] = {}
    alike: dict[str, list[int]] = {}
    for index, name in enumerate(states):
        earlier = alike.setdefault(skeleton(name), [])
        for other in (other for other in earlier if could_be_one(other, index)):
            if as_seen(states[other]) == as_seen(name):
                number[index] = number[other]
                break
            if not own_rows[index] or not own_rows[other]:
                continue
            if not {index, other} <= entered:
                stray, meant = (other, index) if index in entered else (index, other)
                raise _never_entered(path, own_rows[stray][0], states[stray], states[meant])
            message = f"{name!r} and {states[other]!r} are taken as two states"
            reading.warn(path, own_rows[index][0].line, message)
        else:
            number[index] = len(kept)
            kept.append(name)
            earlier.append(index)
    kept_entered = {number.get(index) for index in entered}
    for stray, name in enumerate(states):
        if number[stray] in kept_entered or not own_rows[stray]:
            continue
        for meant, spelling in enumerate(states):
            is_split = meant in entered and own_rows[meant] and could_be_one(stray, meant)
            if is_split and (is_mistyped(name, spelling) or looks_like(name, spelling)):
                raise _never_entered(path, own_rows[stray][0], name, spelling)
    joined = [
        row._replace(state=number.get(row.state), target=number.get(row.target)) for row in rows
    ]
    return kept, joined


def _never_entered(path: Path, row: Row, stray: str, meant: str) -> BadInput:
    message = (
        f"no row leads to the state {stray!r}; did you mean {meant!r}? "
        "If it is another state, give it a name of its own"
    )
    return BadInput.at(path, row.line, message)
