"""Flow tables as textbooks draw them: a row for each state, or a row for each transition."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...cubes import Cube
from ...elaborate.read_options import ReadOptions
from ...host.errors import BadInput
from ...names import composed
from ...table import Columns, FlowTable
from .columns import OPEN, holds_bits
from .conditions import refuse_conditions
from .headers import (
    OUTPUT,
    PRESENT,
    RESET_MARK,
    Heading,
    heading,
    split_header,
    state_column,
    target_of,
    transition_columns,
)
from .orientation import has_states_across
from .output_columns import moore_columns
from .roles import inputs_and_outputs
from .sheet import FAILED_FORMULA, Rows, Sheet
from .transitions import Assembler, Line

# The headings of columns that are only for the reader: remarks, and the numbers of the rows.
_REMARKS = re.compile(r"(?i)(comment|note|remark|description|meaning)s?")
_COUNTS = re.compile(r"(?i)|#|no\.?|nr\.?|row|line|index|id|unnamed: 0")
# The headings of a first column that labels each transition, as T1 and T2 do.
_LABELS = re.compile(r"(?i)id|step|rule|transition([ _-]?(id|no\.?|number|#))?")
# The headings of columns that give each state's code, which unflip chooses by itself.
_CODES = re.compile(
    r"(?i)((present|current|next)[ _-]?)?"
    r"((state[ _-]?)?(code|encoding|assignment)|state[ _-]?(bits|id|no\.?|number|#))"
)
# In place of the present state, and then in the rest of its row, these repeat the row above.
_DITTO = ('"', "\N{DITTO MARK}", "\N{RIGHT DOUBLE QUOTATION MARK}", "ditto", "-do-")
_EVERY_STATE = re.compile(r"(?i)(any|all|every)([ _-]states?)?")


def parse(sheet: Sheet, path: Path, reading: ReadOptions) -> FlowTable:
    number, header, body = _cells(sheet, path, reading)
    reader, assembler = _Reader(path, reading, number), Assembler(path, reading, number)
    if columns := transition_columns(header, body):
        kept = reader.without_codes(header, body, columns)
        state, target = map(kept.index, columns)
        return assembler.table(*reader.by_transition(*_select(header, body, kept), state, target))
    if has_states_across(header, body, path, number, reading):
        header, body = _turned(header, body, path, number, reading)
    state = state_column(header, body)
    kept = reader.without_codes(header, body, [state])
    order = [state, *(index for index in kept if index != state)]
    return assembler.table(*reader.by_state(*_select(header, body, order)))


def _cells(sheet: Sheet, path: Path, reading: ReadOptions) -> tuple[int, list[str], Rows]:
    """The header's line, the header, and rows as long as it, with only the machine's columns."""
    rows = [(at, [composed(cell) for cell in cells]) for at, cells in sheet.rows]
    (number, header), below = split_header(rows, path, reading)
    if _ends_in_totals(below):
        reading.warn(path, below.pop()[0], "the row of totals is left out")
    body = []
    for at, cells in below:
        if cells == header and any(PRESENT.fullmatch(cell) for cell in header):
            # A long table may repeat its header on each page.
            continue
        is_merged = (at, 1) in sheet.merged
        if len(cells) > len(header) or (len(cells) < 2 and not is_merged):
            message = (
                f"this row has {len(cells)} cells, but the header at line {number} has "
                f"{len(header)}; write - for an open one"
            )
            raise BadInput.at(path, at, message)
        padded = enumerate(cells + [""] * (len(header) - len(cells)))
        body.append((at, [cell or composed(sheet.merged.get((at, i), "")) for i, cell in padded]))
    if not body:
        raise BadInput.at(path, number, "the table has no rows; write them below the header")

    kept = []
    for index, name in enumerate(header):
        if _is_for_the_reader(index, header, [cells[index] for _, cells in body]):
            reading.warn(path, number, f"column {name or index + 1} is left out")
        elif name or index == 0 or any(cells[index] for _, cells in body):
            kept.append(index)
    for at, cells in [(number, header), *body]:
        for index in kept:
            if why := sheet.unreadable.get((at, index)):
                raise BadInput.at(path, at, why)
            if FAILED_FORMULA.fullmatch(cells[index]):
                message = f"a cell holds the error {cells[index]}; correct its formula"
                raise BadInput.at(path, at, message)
    return number, *_select(header, body, kept)


def _turned(
    header: list[str], body: Rows, path: Path, line: int, reading: ReadOptions
) -> tuple[list[str], Rows]:
    reading.warn(path, line, "each column is taken as a state, and each row as an input")
    kept = [["state", *header[1:]]]
    for at, cells in body:
        if _REMARKS.fullmatch(cells[0]) and not {*map(target_of, cells[1:])} <= {*header, *OPEN}:
            reading.warn(path, at, f"row {cells[0]} is left out")
        else:
            kept.append(cells)
    header, *rows = map(list, zip(*kept, strict=True))
    return header, [(line, cells) for cells in rows]


def _ends_in_totals(rows: Rows) -> bool:
    """A state that is really called Total has a row that leads to it."""
    label = next(filter(None, rows[-1][1]), "") if len(rows) > 1 else ""
    is_entered = any(target_of(cell) == label for _, cells in rows[:-1] for cell in cells)
    return re.fullmatch("(?i)(grand )?(totals?|sum):?", label) is not None and not is_entered


def _is_for_the_reader(index: int, header: list[str], cells: list[str]) -> bool:
    if index == 0 and not any(len(name) > 1 and PRESENT.fullmatch(name) for name in header[1:]):
        # It has the states.
        return False
    if _REMARKS.fullmatch(header[index]):
        return any(cell.strip("01-/") for cell in cells) or not any(cells)
    is_label = index == 0 and _LABELS.fullmatch(header[index]) and len(set(cells)) == len(cells)
    if is_label and transition_columns(header[1:], []) and any(c.strip("01-") for c in cells):
        return True
    counts = ([str(first + row) for row in range(len(cells))] for first in (0, 1))
    is_count = index == 0 and _COUNTS.fullmatch(header[index]) and cells in counts
    return bool(is_count) and (cells != ["0", "1"] or not header[index])


def _pair_off(body: Rows, first: int, second: int) -> bool:
    """Whether each value of one column goes with just one of the other. Open cells do not count."""
    given = ((cells[first], RESET_MARK.sub("", cells[second])) for _, cells in body)
    pairs = {pair for pair in given if set(pair).isdisjoint(OPEN)}
    return len(pairs) > 1 and all(len(set(side)) == len(pairs) for side in zip(*pairs, strict=True))


def _select(header: list[str], body: Rows, columns: list[int]) -> tuple[list[str], Rows]:
    rows = [(number, [cells[index] for index in columns]) for number, cells in body]
    return [header[index] for index in columns], rows


@dataclass
class _Reader:
    path: Path
    reading: ReadOptions
    header_line: int

    def without_codes(self, header: list[str], body: Rows, states: Sequence[int]) -> list[int]:
        """The columns, but for any that only gives the code of the present or the next state.

        Such a column on the side of the outputs may really be an output, so it stays.
        """
        kept = []
        for index, name in enumerate(header):
            is_code = index not in states and _CODES.fullmatch(name)
            if is_code and any(_pair_off(body, index, state) for state in states):
                if index < max(states):
                    message = f"column {name} gives the states' codes, so it is left out"
                    self.reading.warn(self.path, self.header_line, f"{message}; see --codes")
                    continue
                message = (
                    f"column {name} is taken as an output; if it only gives the states' codes, "
                    "remove it and see --codes"
                )
                self.reading.warn(self.path, self.header_line, message)
            kept.append(index)
        return kept

    def by_transition(
        self, header: list[str], body: Rows, state: int, target: int
    ) -> tuple[list[str], list[str], list[Line]]:
        """A row with no present state has that of the row above."""
        body = self._without_shorthand(body, state, target)
        inputs, outputs = inputs_and_outputs(
            header, body, state, target, self.path, self.header_line, self.reading
        )
        if not body[0][1][state]:
            message = "this row has no present state, so it holds in every state; write * for that"
            self.reading.warn(self.path, body[0][0], message)
        lines, last = [], ""
        for number, cells in body:
            last = cells[state] or last
            lines.append(
                Line(
                    number,
                    [cells[i] for i in inputs],
                    last,
                    cells[target],
                    [cells[i] for i in outputs],
                )
            )
        for place, index in enumerate(inputs):
            cells_of: dict[str, set[str]] = {}
            for line in lines:
                cells_of.setdefault(line.state, set()).add(line.inputs[place])
            # If every state has a row for each of them, they are symbols whatever they say.
            if len(set(map(frozenset, cells_of.values()))) > 1:
                column = [(line.number, line.inputs[place]) for line in lines]
                refuse_conditions(header[index], column, self.path, self.reading)
        return [header[i] for i in inputs], [header[i] for i in outputs], lines

    def _without_shorthand(self, body: Rows, state: int, target: int) -> Rows:
        """A ditto mark or `any` is the name of a state only if some row leads to it."""
        entered = {cells[target] for _, cells in body}
        rows: Rows = []
        for number, typed in body:
            name, cells = typed[state], typed
            if name not in entered and name.lower() in _DITTO:
                above = rows[-1][1] if rows else typed
                cells = [old if new == name else new for old, new in zip(above, typed, strict=True)]
                name = ""
            elif name not in entered and _EVERY_STATE.fullmatch(name):
                message = f"the present state {name!r} is taken as every state; write * for that"
                self.reading.warn(self.path, number, message)
                name = "*"
            rows.append((number, [*cells[:state], name, *cells[state + 1 :]]))
        return rows

    def by_state(self, header: list[str], body: Rows) -> tuple[list[str], list[str], list[Line]]:
        """A column holds where an input leads, the outputs under an input, or a state's outputs."""
        columns = dict(enumerate(map(heading, header[1:]), 1))
        moore = moore_columns(columns, body)
        for index in moore:
            self._warn_of_prose(columns[index], [cells[index] for _, cells in body])
        output_columns = {
            columns[i].inputs: i for i in columns if columns[i].output and i not in moore
        }
        moves = [i for i in columns if i not in moore and i not in output_columns.values()]
        mealy = any(re.search("[/,]", cells[i]) for _, cells in body for i in moves)
        self._check_header(header, body, moves)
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
        if names == ["input"]:
            self._warn_of_merged_inputs([columns[i].name for i in moves if columns[i].conditional])
        lines, seen = [], dict[str, int]()
        for number, cells in body:
            if not cells[0] or seen.setdefault(cells[0], number) != number:
                message = (
                    f"this row needs a state name of its own, not {cells[0]!r}; if each row is a "
                    "transition, head two columns `state` and `next state`"
                )
                raise BadInput.at(self.path, number, message)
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
                    Line(number, words, cells[0], target, output + [cells[i] for i in moore])
                )
        output_names = ["output"] if mealy or output_columns else []
        output_names += [columns[i].name for i in moore]
        return names, output_names, lines

    def _warn_of_prose(self, output: Heading, cells: list[str]) -> None:
        """A column that describes each state would show every wrong state at the outputs."""
        if not (output.output or OUTPUT.fullmatch(output.name) or holds_bits(cells)):
            message = f"column {output.name} is taken as an output; if it is not, head it notes"
            self.reading.warn(self.path, self.header_line, message)

    def _warn_of_merged_inputs(self, headings: list[str]) -> None:
        names = list(dict.fromkeys(name.partition("=")[0].strip() for name in headings))
        if len(names) > 1:
            message = (
                f"{names[0]} and {names[1]} are taken as values of one input; if they are inputs, "
                f"head each column as in {names[0]}=0 {names[1]}=1"
            )
            self.reading.warn(self.path, self.header_line, message)

    def _check_header(self, header: list[str], body: Rows, moves: list[int]) -> None:
        """With no header, the first state's row would pass for one, and its cells for inputs."""
        states = {cells[0] for _, cells in body} | {header[0]}
        leads_to_states = all(target_of(header[index]) in states for index in moves)
        # States may be called 0 and 1 too, and then headings look like next states.
        is_entered = any(target_of(cells[i]) == header[0] for _, cells in body for i in moves)
        are_bits = all(heading(header[index]).bits for index in moves)
        is_a_row = (
            header[0] not in OPEN
            and not PRESENT.fullmatch(header[0])
            and leads_to_states
            and (is_entered or not are_bits)
        )
        if re.fullmatch(r"(\w+\s*=\s*)?[01]+", header[0]) and not is_a_row:
            message = "no column names the states; add one with the heading state"
            raise BadInput.at(self.path, self.header_line, message)
        if not moves or is_a_row:
            message = "no row names the inputs; start with a header, such as state,0,1"
            raise BadInput.at(self.path, self.header_line, message)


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
