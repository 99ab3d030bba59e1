"""Flow tables as textbooks draw them: a row for each state, or a row for each transition."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...cubes import Cube
from ...elaborate.read_options import ReadOptions
from ...host.errors import BadInput, suggest
from ...table import Columns, FlowTable, Row, tabulate
from .columns import OPEN, column_words
from .headers import INPUT, NEXT, OUTPUT, PRESENT, Heading, heading, split_header
from .workbook import Sheet

# The heading of a column that is only for the reader.
_REMARKS = re.compile(r"(?i)(comment|note|remark|description)s?")
# An arrow before a state marks it as the reset state.
_RESET_MARK = re.compile(r"(->|→|=>)\s*")


class _Line(NamedTuple):
    """A transition as text. Inputs and outputs have one entry for each of their columns."""

    number: int
    inputs: Sequence[str]
    state: str
    target: str
    outputs: Sequence[str]


def parse(sheet: Sheet, path: Path, reading: ReadOptions) -> FlowTable:
    (number, header), body = split_header(sheet, path, reading)
    for at, cells in body:
        if len(cells) > len(header) or len(cells) < 2:
            message = (
                f"this row has {len(cells)} cells, but the header at line {number} has "
                f"{len(header)}; write - for an open one"
            )
            raise BadInput.at(path, at, message)
    body = [(at, cells + [""] * (len(header) - len(cells))) for at, cells in body]
    for index in reversed(range(1, len(header))):
        if _REMARKS.fullmatch(header[index]) and any(c[index].strip("01-/") for _, c in body):
            reading.warn(path, number, f"column {header[index]} is left out")
            header = header[:index] + header[index + 1 :]
            body = [(at, cells[:index] + cells[index + 1 :]) for at, cells in body]
    reader = _Reader(path, reading, number)
    listed = any(NEXT.fullmatch(cell) for cell in header) and any(
        PRESENT.fullmatch(cell) for cell in header
    )
    read_rows = reader.by_transition if listed else reader.by_state
    input_names, output_names, lines = read_rows(header, body)
    return reader.table(input_names, output_names, lines)


@dataclass
class _Reader:
    path: Path
    reading: ReadOptions
    header_line: int

    def by_transition(
        self, header: list[str], body: Sheet
    ) -> tuple[list[str], list[str], list[_Line]]:
        """Columns before the next state are inputs, and those after it outputs, unless so named."""
        target = next(i for i, cell in enumerate(header) if NEXT.fullmatch(cell))
        states = [i for i, cell in enumerate(header) if PRESENT.fullmatch(cell)]
        state = max(states, key=lambda i: len(header[i]))
        others = [i for i in range(len(header)) if i not in (state, target)]
        named = {
            i: bool(INPUT.fullmatch(header[i]))
            for i in others
            if len(header[i]) > 1 and (INPUT.fullmatch(header[i]) or OUTPUT.fullmatch(header[i]))
        }
        inputs = [i for i in others if named.get(i, i < target)]
        if inputs == others:
            inputs = [i for i in others if header[i].lower() != "z"]
        if inputs == others:
            message = "no column is an output; put the outputs after the next state"
            self.reading.warn(self.path, self.header_line, message)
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
        """A column holds where an input leads, the outputs under an input, or a state's outputs."""
        columns = dict(enumerate(map(heading, header[1:]), 1))
        moore = _moore_columns(columns, body)
        output_columns = {
            columns[i].inputs: i for i in columns if columns[i].output and i not in moore
        }
        moves = [i for i in columns if i not in moore and i not in output_columns.values()]
        mealy = any(re.search("[/,]", cells[i]) for _, cells in body for i in moves)
        if output_columns and (
            mealy or sorted(output_columns) != sorted(columns[i].inputs for i in moves)
        ):
            message = (
                "the inputs over the outputs differ from those over the next states; list the same"
            )
            raise BadInput.at(self.path, self.header_line, message)
        if not (mealy or moore or output_columns):
            message = (
                "the table has no outputs; write cells as NEXT/OUTPUT, "
                "or add a column called output"
            )
            raise BadInput.at(self.path, self.header_line, message)
        names = list(dict.fromkeys(name for i in moves for name, _ in columns[i].inputs))
        if "input" in names and len(names) > 1:
            message = (
                f"only some columns name their inputs; write each as in {names[0]}=0 {names[1]}=1"
            )
            raise BadInput.at(self.path, self.header_line, message)
        lines, seen = [], dict[str, int]()
        for number, cells in body:
            if not cells[0] or seen.setdefault(cells[0], number) != number:
                raise BadInput.at(
                    self.path, number, f"this row needs a state name of its own, not {cells[0]!r}"
                )
            for index in moves:
                target, *output = (
                    part.strip() for part in re.split("[/,]", cells[index], maxsplit=1)
                )
                if mealy and not output and target not in OPEN:
                    message = (
                        f"the cell {cells[index]!r} has no output; write NEXT/OUTPUT, "
                        "as text and not as a date"
                    )
                    raise BadInput.at(self.path, number, message)
                given = columns[index].inputs
                if output_columns:
                    output = [cells[output_columns[given]]]
                elif mealy and not output:
                    output = [""]
                words = [dict(given).get(name, "-") for name in names]
                lines.append(
                    _Line(number, words, cells[0], target, output + [cells[i] for i in moore])
                )
        output_names = ["output"] if mealy or output_columns else []
        output_names += [columns[i].name for i in moore]
        return names, output_names, lines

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
        states = {name: name for name in [*marked[:1], *present] if name not in OPEN}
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
            if line.target not in states and line.target not in OPEN:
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
        generic = INPUT if port == "x" else OUTPUT
        ports: list[tuple[str, int | None]] = []
        texts = [""] * len(rows)
        for index, name in enumerate(names):
            column_cells = [(number, cells[index]) for number, cells in rows]
            words = column_words(name, column_cells, self.path, self.reading)
            width = len(words[0])
            plain = (
                (len(names) == 1 or name.lower() in ("input", "output"))
                and generic.fullmatch(name)
                and (len(name) > 1 or width > 1)
            )
            if plain:
                ports.append((port, width))
            else:
                ports.append((name or f"{port}{index}", width if width > 1 else None))
            texts = [text + word for text, word in zip(texts, words, strict=True)]
        return Columns(tuple(ports)), [Cube.parse(text) for text in texts]


def _moore_columns(columns: dict[int, Heading], body: Sheet) -> list[int]:
    """The columns that hold a state's outputs, and not where an input leads."""
    states = {_RESET_MARK.sub("", cells[0]) for _, cells in body}
    others_are_bits = any(column.bits for column in columns.values())
    mealy = any(re.search("[/,]", cell) for _, cells in body for cell in cells[1:])

    def is_moore(index: int, column: Heading) -> bool:
        texts = {cells[index] for _, cells in body} - set(OPEN)
        if column.bits or column.conditional or any("/" in cell for cell in texts):
            return False
        if column.output or OUTPUT.fullmatch(column.name):
            # A lone y or z after other letters may be an input symbol; then its cells are states.
            last = index == max(columns) and not mealy
            return column.output or others_are_bits or last or not texts <= states
        all_bits = bool(texts) and all(re.fullmatch("[01xX-]+", cell) for cell in texts)
        return all_bits and (others_are_bits or texts.isdisjoint(states))

    return [index for index, column in columns.items() if is_moore(index, column)]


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
