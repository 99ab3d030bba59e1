"""CSV, TSV and xlsx files as rows of text."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from ...host.errors import BadInput, TooLarge, suggest
from ...host.markup import legible

# A sheet is held whole in memory.
MAX_CELLS = 2_000_000
# An xlsx file is a zip archive, and a small one can unpack to any size.
_MAX_UNPACKED_MB = 200

Sheet = list[tuple[int, list[str]]]
"""The rows that are not blank or a ruled line, each with its number."""


def from_text(text: str, path: Path) -> Sheet:
    """The separator is whichever of tab, semicolon, bar and comma splits the most rows."""
    lines = text.split("\n")
    if said := re.fullmatch(r"sep=(.)\s*", lines[0]):
        lines[0], choices = "", said[1]
    else:
        choices = "\t;|,"
    delimiter = max(choices, key=lambda mark: sum(mark in line for line in lines[:200]))
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        return _tidy((reader.line_num, row) for row in reader)
    except csv.Error as error:
        raise BadInput.at(
            path, reader.line_num, f"not valid CSV ({error}); save it again"
        ) from None


def from_workbook(path: Path, name: str | None) -> tuple[Sheet, list[str]]:
    """A sheet, the first by default, and the names of the others."""
    import openpyxl  # Slow to import, and most runs have no workbook.

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_MB * 10**6:
                raise TooLarge(
                    f"{path}: it unpacks to over {_MAX_UNPACKED_MB} MB; "
                    "copy the table to a workbook of its own"
                )
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            if name is not None and name not in book.sheetnames:
                raise BadInput.at(
                    path, None, f"there is no sheet {name}; {suggest(name, book.sheetnames)}"
                )
            sheet = book[name or book.sheetnames[0]]
            sheet.reset_dimensions()
            rows = enumerate(sheet.iter_rows(), 1)
            table = _tidy(
                (n, [_text(c.value, c.number_format, path, n) for c in row]) for n, row in rows
            )
            return table, [other for other in book.sheetnames if other != sheet.title]
    except (BadInput, TooLarge):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
        raise BadInput.at(
            path, None, f"not a readable workbook ({error}); save it again as xlsx"
        ) from None


def _text(value: object, style: str | None, path: Path, row: int) -> str:
    if isinstance(value, datetime.date | datetime.time):
        message = (
            f"the spreadsheet made a date ({value}) of a cell; format the cells as text, "
            "and type it again"
        )
        raise BadInput.at(path, row, message)
    if isinstance(value, int | float) and value == int(value):
        # A number format such as 000 shows leading zeros, which are bits here.
        digits = len(style) if style and not style.strip("0") else 0
        return str(int(value)).zfill(digits)
    return "" if value is None else str(value)


def _tidy(rows: Iterable[tuple[int, Sequence[str]]]) -> Sheet:
    sheet, count = [], 0
    for number, row in rows:
        # A leading apostrophe, or ="01", is how people stop a spreadsheet from making a number.
        cells = [
            re.sub(r"""^'|^="(.*)"$""", lambda m: m[1] or "", " ".join(cell.split()))
            for cell in row
        ]
        if (count := count + len(cells) + 1) > MAX_CELLS:
            raise TooLarge(f"the sheet has over {MAX_CELLS:,} cells; split the machine")
        while cells and not cells[-1]:
            cells.pop()
        ruled = all(re.fullmatch("(:?-{3,}:?)?", cell) for cell in cells)
        if not ruled and not cells[0].startswith("#"):
            sheet.append((number, cells))
    margin = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in sheet), default=0)
    return [(number, cells[margin:]) for number, cells in sheet]


def to_text(rows: Sequence[Sequence[str]], delimiter: str) -> str:
    """A name that a spreadsheet would run as a formula gets an apostrophe, which keeps it text."""
    text = io.StringIO()
    safe = ([f"'{c}" if re.match(r"[=+@'#]|-.*[^01-]", c) else c for c in row] for row in rows)
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(safe)
    return text.getvalue()


def to_workbook(rows: Sequence[Sequence[str]]) -> bytes:
    import openpyxl  # Slow to import, and most runs have no workbook.

    book, data = openpyxl.Workbook(), io.BytesIO()
    for number, row in enumerate(rows, 1):
        for column, text in enumerate(map(legible, row), 1):
            cell = book.worksheets[0].cell(
                number, column, f"'{text}" if text[:1] in ("'", "#") else text
            )
            cell.data_type, cell.number_format = "s", "@"
    book.save(data)
    return data.getvalue()
