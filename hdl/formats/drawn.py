"""Flow tables as textbooks draw them: a row for each state, or a row for each transition."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..cubes import Cube
from ..errors import BadInput, suggest
from ..table import Columns, FlowTable, Row, tabulate
from ..words import spell
from .reading import Reading
from .sheets import Sheet

_PRESENT = re.compile(r"(?i)((present|current|old)[ _-]?)?states?|present|current|from|ps|s|q")
_NEXT = re.compile(r"(?i)(next|new)([ _-]?state)?|to|ns|target")
_INPUT = re.compile(r"(?i)inputs?|in|x")
_OUTPUT = re.compile(r"(?i)(moore[ _-]?)?(outputs?|out|y|z)(\s*[(:].*)?")
_RESET_MARK = re.compile(r"(->|→|=>)\s*")
_OPEN = ("", "-", "*", "\N{EN DASH}", "\N{EM DASH}")


class _Line(NamedTuple):
    """A transition as text. Inputs and outputs have one entry for each of their columns."""

    number: int
    inputs: Sequence[str]
    state: str
    target: str
    outputs: Sequence[str]


def parse(sheet: Sheet, path: Path, reading: Reading) -> FlowTable:
    headers = (i for i, (_, cells) in enumerate(sheet) if len(cells) > 1 and (i + 1 < len(sheet)))
    first = next(headers, None)
    if first is None:
        message = (
            "there is no table; write a header, such as state,0,1 and then rows such as "
            "S0,S0/0,S1/0"
        )
        raise BadInput.at(path, None, message)
    for number, cells in sheet[:first]:
        reading.warn(path, number, f"{cells[0]!r} is taken as a title")
    (number, header), body = sheet[first], sheet[first + 1 :]
    for at, cells in body:
        if len(cells) > len(header) or len(cells) < 2:
            message = (
                f"this row has {len(cells)} cells, but the header at line {number} has "
                f"{len(header)}; write - for an open one"
            )
            raise BadInput.at(path, at, message)
    body = [(at, cells + [""] * (len(header) - len(cells))) for at, cells in body]
    reader = _Reader(path, reading, number)
    listed = any(_NEXT.fullmatch(cell) for cell in header) and any(
        _PRESENT.fullmatch(cell) for cell in header
    )
    return reader.table(*(reader.by_transition if listed else reader.by_state)(header, body))


@dataclass
class _Reader:
    path: Path
    reading: Reading
    header_line: int

    def by_transition(
        self, header: list[str], body: Sheet
    ) -> tuple[list[str], list[str], list[_Line]]:
        """Columns before the next state are inputs, and those after it outputs, unless so named."""
        target = next(i for i, cell in enumerate(header) if _NEXT.fullmatch(cell))
        states = [i for i, cell in enumerate(header) if _PRESENT.fullmatch(cell)]
        state = max(states, key=lambda i: len(header[i]))
        others = [i for i in range(len(header)) if i not in (state, target)]
        named = {
            i: bool(_INPUT.fullmatch(header[i]))
            for i in others
            if len(header[i]) > 1 and (_INPUT.fullmatch(header[i]) or _OUTPUT.fullmatch(header[i]))
        }
        inputs = [i for i in others if named.get(i, i < target)]
        outputs = [i for i in others if i not in inputs]
        lines, last = [], ""
        for number, cells in body:
            last = cells[state] or last
            lines.append(
                _Line(
                    number,
                    [cells[i] for i in inputs],
                    last,
                    cells[target],
                    [cells[i] for i in outputs],
                )
            )
        return [header[i] for i in inputs], [header[i] for i in outputs], lines

    def by_state(self, header: list[str], body: Sheet) -> tuple[list[str], list[str], list[_Line]]:
        columns = range(1, len(header))
        mealy = any("/" in cell or "," in cell for _, cells in body for cell in cells[1:])
        moore = [
            i
            for i in columns
            if _OUTPUT.fullmatch(header[i]) and not any("/" in c[i] for _, c in body)
        ]
        # A lone y or z after other letters may be an input symbol; then its cells are states.
        states = {_RESET_MARK.sub("", cells[0]) for _, cells in body}
        moore = [
            i
            for i in moore
            if len(header[i]) > 1
            or any(c[i] not in states for _, c in body)
            or (i == columns[-1] and not mealy)
        ]
        if not mealy and not moore:
            message = (
                "the table has no outputs; write cells as NEXT/OUTPUT, "
                "or add a column called output"
            )
            raise BadInput.at(self.path, self.header_line, message)
        lines, seen = [], dict[str, int]()
        for number, cells in body:
            if not cells[0] or seen.setdefault(cells[0], number) != number:
                raise BadInput.at(
                    self.path, number, f"this row needs a state name of its own, not {cells[0]!r}"
                )
            for index in (i for i in columns if i not in moore):
                target, *output = (
                    part.strip() for part in re.split("[/,]", cells[index], maxsplit=1)
                )
                if mealy and not output and target not in _OPEN:
                    message = (
                        f"the cell {cells[index]!r} has no output; write NEXT/OUTPUT, "
                        "as text and not as a date"
                    )
                    raise BadInput.at(self.path, number, message)
                word = re.sub(r"^[^=]*=\s*", "", header[index])
                outputs = (output or [""]) * mealy + [cells[i] for i in moore]
                lines.append(_Line(number, [word], cells[0], target, outputs))
        return ["input"], ["output"] * mealy + [header[i] for i in moore], lines

    def table(
        self, input_names: list[str], output_names: list[str], lines: list[_Line]
    ) -> FlowTable:
        inputs, in_cubes = self._side(
            input_names, [(line.number, line.inputs) for line in lines], "x"
        )
        outputs, out_cubes = self._side(
            output_names, [(line.number, line.outputs) for line in lines], "y"
        )
        names = inputs.names + outputs.names
        if len(set(names)) < len(names):
            raise BadInput.at(self.path, self.header_line, "two columns have one name; rename one")
        present = [_RESET_MARK.sub("", line.state, count=1) for line in lines]
        marked = [
            state
            for state, line in zip(present, lines, strict=True)
            if _RESET_MARK.match(line.state)
        ]
        states = {name: name for name in [*marked[:1], *present] if name not in _OPEN}
        if len(set(marked)) > 1 or not states:
            raise BadInput.at(
                self.path, None, "mark one state as the reset state with ->, or none for the first"
            )
        # A spreadsheet makes 1 of a state called 01, but leaves the cell 01/0 alone.
        digits = [name.lstrip("0") for name in states if name.isdigit()]
        short = {
            name.lstrip("0"): name
            for name in states
            if name.isdigit() and len(set(digits)) == len(digits)
        }
        for line in lines:
            if line.target not in states and line.target not in _OPEN:
                states[line.target] = short.get(line.target.lstrip("0"), line.target)
                if states[line.target] == line.target:
                    remedy = suggest(line.target, present)
                    self.reading.warn(
                        self.path,
                        line.number,
                        f"state {line.target} has no row, so it is never left; {remedy}",
                    )
        order = {name: index for index, name in enumerate(dict.fromkeys(states.values()))}
        rows = [
            Row(line.number, x, order.get(state), order.get(states.get(line.target, "")), y)
            for line, state, x, y in zip(lines, present, in_cubes, out_cubes, strict=True)
        ]
        return tabulate(self.path, inputs, outputs, list(order), rows)

    def _side(
        self, names: list[str], rows: list[tuple[int, Sequence[str]]], port: str
    ) -> tuple[Columns, list[Cube]]:
        """The ports of the input or output columns, and each row's cube over them."""
        generic = _INPUT if port == "x" else _OUTPUT
        ports: list[tuple[str, int | None]] = []
        texts = [""] * len(rows)
        for index, name in enumerate(names):
            words = self._words(name, [(number, cells[index]) for number, cells in rows])
            width = len(words[0])
            plain = (
                (len(names) == 1 or name.lower() in ("input", "output"))
                and generic.fullmatch(name)
                and (len(name) > 1 or width > 1)
            )
            ports.append(
                (port, width) if plain else (name or f"{port}{index}", width if width > 1 else None)
            )
            texts = [text + word for text, word in zip(texts, words, strict=True)]
        return Columns(tuple(ports)), [Cube.parse(text) for text in texts]

    def _words(self, name: str, cells: list[tuple[int, str]]) -> list[str]:
        """A column's cells as cubes of one width. Symbols are numbered in the order they appear."""
        cells = [(number, _as_typed(cell)) for number, cell in cells]
        given = {cell: number for number, cell in reversed(cells) if cell not in _OPEN}
        if any(cell.strip("01-") for cell in given) and not all(
            re.fullmatch("[01xX-]+", c) for c in given
        ):
            symbols = list(dict.fromkeys(cell for _, cell in cells if cell in given))
            if odd := [
                cell for cell in symbols if re.fullmatch(r"[\d.,]+[eE][+-]?\d+|\d+[.,]\d+", cell)
            ]:
                message = (
                    f"column {name} holds {odd[0]}, a number that has lost its bits; "
                    "format the cells as text"
                )
                raise BadInput.at(self.path, given[odd[0]], message)
            numeric = all(re.fullmatch("[0-9]{1,9}", symbol) for symbol in symbols)
            # Among 0 and 1, a symbol that is used just once is more likely a slip.
            strays = [cell for _, cell in cells if cell in given and cell.strip("01-")]
            wide = any(re.fullmatch("[01]{2,}", symbol) for symbol in symbols)
            if not numeric and (wide or (len(strays) == 1 and {"0", "1"} < set(symbols))):
                wrong = strays[0]
                raise BadInput.at(
                    self.path,
                    given[wrong],
                    f"column {name} holds {wrong!r} among bits; use only 0, 1 and -",
                )
            values = [int(symbol) for symbol in symbols] if numeric else list(range(len(symbols)))
            width = max(max(values).bit_length(), 1)
            codes = {
                symbol: spell(value, width) for symbol, value in zip(symbols, values, strict=True)
            }
            shown = ", ".join(f"{symbol} = {code}" for symbol, code in list(codes.items())[:16])
            self.reading.warn(self.path, None, f"the symbols of column {name} are coded as {shown}")
            return [codes.get(cell, "-" * width) for _, cell in cells]

        codes = {cell: re.sub("[xX]", "-", cell) for cell in given}
        width = max(map(len, codes), default=1)
        for cell in (cell for cell in codes if len(cell) < width):
            if not re.fullmatch("0|1[01]*", cell):
                message = (
                    f"column {name} holds {cell}, but is {width} bits wide elsewhere; "
                    "write all its bits"
                )
                raise BadInput.at(self.path, given[cell], message)
            if (
                not any(
                    len(other) == width and not re.fullmatch("1[01]*", other) for other in codes
                )
                and len(codes) < 1 << width
            ):
                message = (
                    f"column {name} has lost its leading zeros; "
                    f"it is taken as {width} bits wide, but may be wider: format it as text"
                )
                self.reading.warn(self.path, None, message)
        return [codes[cell].zfill(width) if cell in codes else "-" * width for _, cell in cells]


def _as_typed(cell: str) -> str:
    """Undo what exports do to bits: full-width digits, and 1.0 for 1."""
    return re.sub(r"^([01]+)[.,]0+$", r"\1", unicodedata.normalize("NFKC", cell))


def rows_of(table: FlowTable) -> list[list[str]]:
    """A row for each transition, with what is open left open."""

    def cut(columns: Columns, cube: Cube) -> list[str]:
        text = iter(cube.text(columns.width))
        return ["".join(next(text) for _ in range(width or 1)) for _, width in columns.ports]

    def titles(columns: Columns, port: str, generic: str) -> list[str]:
        return [
            generic if name == port and width and len(columns.ports) == 1 else name
            for name, width in columns.ports
        ]

    rows = [
        [
            "present state",
            *titles(table.inputs, "x", "input"),
            "next state",
            *titles(table.outputs, "y", "output"),
        ]
    ]
    for name, entries in zip(table.states, table.entries, strict=True):
        for inputs, target, outputs in entries:
            after = "-" if target is None else table.states[target]
            rows.append([name, *cut(table.inputs, inputs), after, *cut(table.outputs, outputs)])
    return rows
