"""A trace in a CSV file: a column for each port or bit, and a row for each cycle.

If a column has the clock, and that changes, the rows are a logic analyser's samples instead.
"""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...host.errors import BadInput
from ...host.files import open_text
from ...names import composed
from ..spreadsheet.sheet import FAILED_FORMULA
from .csv_cells import BASE_NAMES, BASES, column_levels, digits_of, stated_base
from .dump import Changes, Times, Variable, split_range
from .pins import Names, Pins, Source
from .sampling import Samples, sample

_ROWS = 4096
# The header is looked for in this many lines.
_MAX_TITLE = 1000
_MARKS = ("#", "```")
_NUMBER = re.compile(r"(?i)[-+]?\d[\w.']*|[0-9a-f]{1,2}|true|false")


class _Rows(NamedTuple):
    """Each row's line in the file, and the cells of each column by its variable's code."""

    lines: Times
    cells: Mapping[str, Sequence[str]]


class CsvTrace:
    def __init__(self, path: Path, pins: Pins) -> None:
        self.path, self._pins = path, pins
        self._bases: dict[str, int] = {}
        self.warnings: tuple[str, ...] = ()
        self._skipped, self._delimiter, self._header, self.sources = self._find_header()
        self._columns = {own.variable.code: own.variable for own in self.sources.values()}
        self._skip_units()
        self._is_sampled = self._survey()

    def where(self, time: int) -> str:
        return f"on line {time}"

    def samples(self) -> Iterator[Samples]:
        if self._is_sampled:
            yield from sample(self._batches(), self._pins, self.sources)
            return
        if self._pins.clocks:
            message = "with several clocks, a CSV needs a row for each half of a cycle, and a "
            raise BadInput.at(self.path, None, message + "column for each clock; or give a VCD")
        for batch in self._batches():
            lines = next(iter(batch.values())).times
            never = np.zeros(len(lines), bool)
            levels = {code: changes.levels for code, changes in batch.items()}
            yield Samples(lines, levels, np.zeros((len(lines), 0), np.int64), never, never)

    def _find_header(self) -> tuple[int, str, list[str], dict[str, Source]]:
        pins, nearest, fewest = self._pins, "", len(self._pins.inputs)
        with open_text(self.path) as file:
            for number, line in enumerate(islice(file, _MAX_TITLE), 1):
                for delimiter in ",;\t|":
                    header = self._cells(line.strip("\n").lstrip("#"), delimiter)
                    names = Names(self._variables(header), pins.ports)
                    found = names.all_sources(pins.ports)
                    missing = [bit for bit in pins.inputs if bit not in found]
                    if found and not missing:
                        self._check_unique(number, names, found)
                        return number, delimiter, header, found
                    if 0 < len(missing) < fewest:
                        port = next(port for port in pins.ports if missing[0] in port.bits)
                        nearest, fewest = f"line {number} has no column {port.name}", len(missing)
        wanted = [port.name for port in pins.ports if set(port.bits) & set(pins.inputs)]
        remedy = f"add a header with columns such as {', '.join(wanted[:8] or [pins.clock])}"
        cause = "no row names every input" + (f" ({nearest})" if nearest else "")
        raise BadInput.at(self.path, 1, f"{cause}; {remedy}")

    def _cells(self, line: str, delimiter: str) -> list[str]:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            return []
        return [composed(cell.strip()) for cell in cells]

    def _variables(self, header: Sequence[str]) -> list[Variable]:
        """A heading may have a path in front of the name, and a range and a remark after it."""
        widths = {port.name.casefold(): len(port.bits) for port in self._pins.ports}
        # Two ports may differ only in case.
        exact = {port.name: len(port.bits) for port in self._pins.ports}
        variables = []
        for column, heading in enumerate(header):
            name, indices = heading, None
            if name.casefold() not in widths:
                name = re.sub(r"\s*[(\[\uff08][A-Za-z][^()\[\]]*[)\]\uff09]$", "", name)
                name, indices = split_range(re.split("[/.]", name)[-1])
            width = len(indices) if indices else exact.get(name, widths.get(name.casefold(), 1))
            variables.append(Variable("", name, width, str(column), indices))
        return variables

    def _check_unique(self, line: int, names: Names, found: Mapping[str, Source]) -> None:
        for variable in {source.variable for source in found.values()}:
            same = [own for own in names[variable.name] if own.indices == variable.indices]
            if len(same) > 1:
                columns = " and ".join(str(int(own.code) + 1) for own in same)
                message = f"columns {columns} are both {variable.name}; rename or remove one"
                raise BadInput.at(self.path, line, message)

    def _skip_units(self) -> None:
        """A row of units has words but no number in the ports' columns. It may give their bases."""
        for code, column in self._columns.items():
            remark = self._header[int(code)].casefold().rpartition(column.name.casefold())[2]
            if base := stated_base(remark):
                self._bases[code] = base
        rows = next(self._rows(), None)
        if rows is None:
            return
        first = {code: cells[0] for code, cells in rows.cells.items()}
        for code, cell in first.items():
            digits = digits_of(cell, max(self._columns[code].width, 4 * len(cell)), 16)
            is_unit = digits is None or cell.strip() in ("", "-") or stated_base(cell)
            if not is_unit or re.match(r"\s*[-+]?\d[^a-z]*$", cell):
                return
        self._skipped = int(rows.lines[0])
        for code, cell in first.items():
            if base := stated_base(cell):
                self._bases[code] = base

    def _survey(self) -> bool:
        """Settle each column's base, by ruling out those that a cell does not fit.

        Returns whether a clock's column changes.
        """
        self._bases |= {code: 2 for code, column in self._columns.items() if column.width == 1}
        open_bases = {code: set(BASES) for code in self._columns if code not in self._bases}
        unclear: dict[str, tuple[int, str]] = {}
        spelled_out: set[str] = set()
        clock, clock_levels = self.sources.get(self._pins.clock), set[int]()
        for rows in self._rows():
            for code, bases in open_bases.items():
                if len(bases) > 1:
                    self._rule_out(code, bases, rows, unclear)
                    if any(len(cell) == self._columns[code].width for cell in rows.cells[code]):
                        spelled_out.add(code)
            if clock and not clock_levels >= {0, 1}:
                code = clock.variable.code
                base = self._bases.get(code) or min(open_bases[code])
                clock_levels |= set(self._changes(code, base, rows).levels[:, clock.place].tolist())
            is_settled = all(len(bases) == 1 for bases in open_bases.values())
            if is_settled and (not clock or clock_levels >= {0, 1}):
                break
        for code, bases in open_bases.items():
            if bases == {10, 16} and code in unclear:
                (line, cell), name = unclear[code], self._header[int(code)]
                raise BadInput.at(
                    self.path,
                    line,
                    f"column {name} holds {cell!r}, which may be decimal or hexadecimal; "
                    f"head it `{name} (dec)` or `{name} (hex)`",
                )
            if 2 in bases and len(bases) > 1 and code in unclear and code not in spelled_out:
                (line, cell), name = unclear[code], self._header[int(code)]
                self.warnings += (
                    f"{self.path}:{line}: column {name} has only the digits 0 and 1, so {cell} is "
                    f"read as binary; head it `{name} (bin)`, `{name} (dec)` or `{name} (hex)`",
                )
            self._bases[code] = min(bases)
        if clock_levels >= {0, 1} and not self.sources.keys() >= set(self._pins.clocks):
            missing = next(name for name in self._pins.clocks if name not in self.sources)
            raise BadInput.at(self.path, None, f"no column has the clock {missing}; add one")
        return clock_levels >= {0, 1}

    def _rule_out(
        self, code: str, bases: set[int], rows: _Rows, unclear: dict[str, tuple[int, str]]
    ) -> None:
        cells, width = rows.cells[code], self._columns[code].width
        readings = {base: column_levels(cells, width, base) for base in sorted(bases)}
        fitting = {base for base, levels in readings.items() if levels is not None}
        if not fitting:
            # The base that gets furthest names the cell at fault.
            raise self._no_number(
                code, max(bases, key=lambda b: self._first_bad(code, b, rows)), rows
            )
        bases &= fitting
        first, *others = (levels for levels in readings.values() if levels is not None)
        if code not in unclear and others:
            (differing,) = np.nonzero((first != others[0]).any(axis=1))
            if len(differing):
                unclear[code] = (int(rows.lines[differing[0]]), cells[differing[0]])

    def _batches(self) -> Iterator[dict[str, Changes]]:
        inputs = {self.sources[bit].variable.code for bit in self._pins.inputs}
        for rows in self._rows():
            batch = {code: self._changes(code, self._bases[code], rows) for code in self._columns}
            for code in inputs:
                if "" in rows.cells[code]:
                    line = int(rows.lines[rows.cells[code].index("")])
                    name = self._header[int(code)]
                    raise BadInput.at(self.path, line, f"column {name} is empty; give its value")
            yield batch

    def _changes(self, code: str, base: int, rows: _Rows) -> Changes:
        levels = column_levels(rows.cells[code], self._columns[code].width, base)
        if levels is None:
            raise self._no_number(code, base, rows)
        return Changes(rows.lines, levels)

    def _first_bad(self, code: str, base: int, rows: _Rows) -> int:
        width = self._columns[code].width
        return [digits_of(cell, width, base) for cell in rows.cells[code]].index(None)

    def _no_number(self, code: str, base: int, rows: _Rows) -> BadInput:
        row, width = self._first_bad(code, base, rows), self._columns[code].width
        remedy = "0 or 1" if width == 1 else f"a {BASE_NAMES[base]} number of {width} bits"
        message = f"column {self._header[int(code)]} holds {rows.cells[code][row]!r}"
        return BadInput.at(self.path, int(rows.lines[row]), f"{message}; write {remedy}")

    def _rows(self) -> Iterator[_Rows]:
        """The rows below the header, but for empty ones and comments."""
        size, headed = max(map(int, self._columns)) + 1, len(self._header)
        with open_text(self.path) as file:
            body = islice(file, self._skipped, None)
            reader = csv.reader(body, delimiter=self._delimiter, skipinitialspace=True)
            while True:
                rows, lines, before = [], [], reader.line_num
                try:
                    for row in islice(reader, _ROWS):
                        if any(row) and not (row[0].startswith(_MARKS) and _is_comment(row[0])):
                            if len(row) > headed:
                                self._check_overhang(row, self._skipped + reader.line_num)
                            rows.append(row if len(row) >= size else row + [""] * size)
                            lines.append(reader.line_num)
                except csv.Error as error:
                    line = self._skipped + reader.line_num
                    raise BadInput.at(self.path, line, f"not valid CSV ({error})") from None
                if reader.line_num == before:
                    return
                if rows:
                    cells = {code: list(map(itemgetter(int(code)), rows)) for code in self._columns}
                    yield _Rows(np.array(lines, np.int64) + self._skipped, cells)

    def _check_overhang(self, row: Sequence[str], line: int) -> None:
        """A remark may follow the last column. A number there means that the cells have shifted."""
        if any(_NUMBER.fullmatch(cell.strip()) for cell in row[len(self._header) :]):
            message = (
                f"this row has {len(row)} cells, but the header has {len(self._header)}; give "
                "each column a heading, and quote any number that has a comma in it"
            )
            raise BadInput.at(self.path, line, message)


def _is_comment(cell: str) -> bool:
    """A cell that starts with # may instead be the error of a spreadsheet's formula."""
    return not FAILED_FORMULA.fullmatch(cell.strip())
