"""KISS2 flow tables, bare or inside a BLIF model."""

import re
from pathlib import Path
from typing import NamedTuple

from ..cubes import Cube
from ..elaborate.read_options import ReadOptions
from ..host.errors import BadInput, suggest
from ..table import Columns, FlowTable, Row, tabulate
from .lines import directive_lines, tokens
from .state_names import settle_states

_DIRECTIVES = (".i", ".o", ".p", ".s", ".r", ".ilb", ".ob")
_ENDS = (".e", ".end", ".end_kiss")
_LABELS = {".inputs": ".ilb", ".outputs": ".ob"}
_FRAME = (".model", ".start_kiss")
_AFTER = (".code", ".latch_order", ".latch", ".names", ".exdc", ".clock")
_MAX_WIDTH = 4096


class _Line(NamedTuple):
    number: int
    words: list[str]


def recognises(text: str) -> bool:
    return re.search(r"^[ \t]*\.i[ \t]+\d", text, re.MULTILINE | re.IGNORECASE) is not None


def parse(text: str, path: Path, reading: ReadOptions) -> FlowTable:
    directives, lines = _split(text, path, reading)
    if not lines:
        message = "the table has no rows; write each as INPUTS STATE NEXT OUTPUTS"
        raise BadInput.at(path, None, message)
    inputs = _columns(path, directives, ".i", ".ilb", lines[0].number)
    outputs = _columns(path, directives, ".o", ".ob", lines[0].number)
    if shared := sorted(set(inputs.names) & set(outputs.names)):
        message = f"{shared[0]} labels both an input and an output; rename one"
        raise BadInput.at(path, (directives.get(".ob") or directives[".ilb"]).number, message)

    fields = _with_stars([_fields(path, line, inputs.width, outputs.width) for line in lines])
    states = _states(path, directives, fields)
    number = {name: index for index, name in enumerate(states)}
    rows = [
        Row(line.number, Cube.parse(x), number.get(state), number.get(target), Cube.parse(y))
        for line, (x, state, target, y) in zip(lines, fields, strict=True)
    ]
    counted = ".s" in directives and _count(path, ".s", directives[".s"]) == len(states)
    states, rows = settle_states(path, states, rows, reading, counted)
    for key, noun, found in ((".p", "rows", len(rows)), (".s", "states", len(states))):
        if key in directives and (said := _count(path, key, directives[key])) != found:
            message = f"{key} says {said} {noun}, but the table has {found}"
            reading.warn(path, directives[key].number, message)
    return tabulate(path, inputs, outputs, states, rows)


def _split(text: str, path: Path, reading: ReadOptions) -> tuple[dict[str, _Line], list[_Line]]:
    directives: dict[str, _Line] = {}
    rows = []
    end, in_logic = None, False
    for number, words in directive_lines(text, path, reading.warn):
        first, *rest = words
        key = first.lower()
        if key in _ENDS:
            end = end or number
        elif (key in _FRAME or (key, rest) == (".type", ["fr"])) and not end:
            continue
        elif key in _LABELS:
            known = directives.get(key, _Line(number, []))
            directives[key] = known._replace(words=known.words + rest)
        elif key in _AFTER or (in_logic and end and not key.startswith(".")):
            in_logic = key != ".code"
            reading.warn(
                path, None, "the file's own codes and logic are left out; give codes with --codes"
            )
        elif end:
            message = f"the table ended at line {end}; remove that line, or what follows it"
            raise BadInput.at(path, number, message)
        elif not key.startswith("."):
            rows.append(_Line(number, words))
        elif key not in _DIRECTIVES:
            message = f"{first} is no KISS2 directive; {suggest(key, _DIRECTIVES + _ENDS)}"
            raise BadInput.at(path, number, message)
        elif directives.setdefault(key, _Line(number, rest)).words != rest:
            message = f"{key} differs from the one at line {directives[key].number}; keep one"
            raise BadInput.at(path, number, message)
    return {_LABELS[k]: line for k, line in directives.items() if k in _LABELS} | directives, rows


def _count(path: Path, key: str, line: _Line) -> int:
    if not re.fullmatch("[0-9]{1,9}", " ".join(line.words)):
        raise BadInput.at(path, line.number, f"{key} takes one whole number, as in `{key} 2`")
    return int(line.words[0])


def _columns(
    path: Path, directives: dict[str, _Line], key: str, label_key: str, first_row: int
) -> Columns:
    noun = "inputs" if key == ".i" else "outputs"
    if key not in directives:
        message = f"the number of {noun} is not given; add a line `{key} N` above the rows"
        raise BadInput.at(path, first_row, message)
    width = _count(path, key, directives[key])
    if width > _MAX_WIDTH:
        message = f"{width} {noun} is past the limit of {_MAX_WIDTH}; split the machine"
        raise BadInput.at(path, directives[key].number, message)
    if label_key not in directives:
        return Columns.vector("x" if key == ".i" else "y", width)
    number, labels = directives[label_key]
    if len(labels) != width or len(set(labels)) != width:
        message = (
            f"{label_key} has {len(labels)} labels, {len(set(labels))} of them different, but "
            f"there are {width} {noun}; give each its own"
        )
        raise BadInput.at(path, number, message)
    return Columns.labelled(labels)


def _fields(path: Path, line: _Line, inputs: int, outputs: int) -> tuple[str, str, str, str]:
    form = ["STATE", "NEXT"]
    if inputs:
        form.insert(0, "INPUTS")
    if outputs:
        form.append("OUTPUTS")
    if len(line.words) != len(form):
        message = f"this row has {len(line.words)} fields; write it as {' '.join(form)}"
        raise BadInput.at(path, line.number, message)
    words = dict(zip(form, line.words, strict=True))
    x, y = words.get("INPUTS", ""), words.get("OUTPUTS", "")
    for noun, key, field, width in (("input", ".i", x, inputs), ("output", ".o", y, outputs)):
        if wrong := re.search("[^01-]", field):
            message = f"the {noun} field {field} holds {wrong[0]!r}; use only 0, 1 and -"
            raise BadInput.at(path, line.number, message)
        if len(field) != width:
            message = (
                f"the {noun} field {field} is {len(field)} wide, but {key} says {width}; "
                "correct one of them"
            )
            raise BadInput.at(path, line.number, message)
    return x, words["STATE"], words["NEXT"], y


def _with_stars(fields: list[tuple[str, str, str, str]]) -> list[tuple[str, str, str, str]]:
    """Some files write `*` as `-`, or as `ANY` unless that is both entered and left."""
    stars = {"-", "ANY"}
    if any(row[1] == "ANY" for row in fields) and any(row[2] == "ANY" for row in fields):
        stars.remove("ANY")
    return [(x, "*" if a in stars else a, "*" if b in stars else b, y) for x, a, b, y in fields]


def _states(
    path: Path, directives: dict[str, _Line], fields: list[tuple[str, str, str, str]]
) -> list[str]:
    """The reset state, the other present states, then those that are only ever a target."""
    named = dict.fromkeys([row[1] for row in fields] + [row[2] for row in fields])
    named.pop("*", None)
    if not named:
        raise BadInput.at(path, None, "no row names a state; name at least the reset state")
    if ".r" not in directives:
        return list(named)
    reset = " ".join(directives[".r"].words)
    if reset not in named:
        message = f".r names state {reset!r}, which is in no row; {suggest(reset, named)}"
        raise BadInput.at(path, directives[".r"].number, message)
    return list(dict.fromkeys([reset, *named]))


def write(table: FlowTable) -> str:
    """A row for each entry, with what is open left open."""
    states = tokens(table.states, r"[\s#\\]|^(\*|-|ANY)$|^\.")
    labels = tokens(table.inputs.names + table.outputs.names, r"[\s#\\]")
    lines = [f".i {table.inputs.width}", f".o {table.outputs.width}"]
    if table.inputs != Columns.vector("x", table.inputs.width):
        lines.append(" ".join([".ilb", *labels[: table.inputs.width]]))
    if table.outputs != Columns.vector("y", table.outputs.width):
        lines.append(" ".join([".ob", *labels[table.inputs.width :]]))
    lines += [f".p {sum(map(len, table.entries))}", f".s {len(states)}", f".r {states[0]}"]
    for name, entries in zip(states, table.entries, strict=True):
        for inputs, target, outputs in entries:
            after = "*" if target is None else states[target]
            fields = (
                inputs.text(table.inputs.width),
                name,
                after,
                outputs.text(table.outputs.width),
            )
            lines.append(" ".join(fields).strip())
    return "\n".join([*lines, ".e", ""])
