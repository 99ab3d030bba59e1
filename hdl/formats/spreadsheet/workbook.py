"""Workbooks in the xlsx format, and finding the sheet that has the flow table."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice, product
from pathlib import Path
from typing import Any

from ...elaborate.read_options import ReadOptions
from ...host.errors import BadInput, TooLarge, suggest
from ...host.markup import legible
from ...names import composed
from .headers import holds_table
from .sheet import Sheet, check_cell_count, tidy

# An xlsx file is a zip archive, and a small one can unpack to any size.
_MAX_UNPACKED_MB = 200
# So many rows of a sheet show whether it has a table.
_SURVEYED_ROWS = 500
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")


def from_workbook(path: Path, reading: ReadOptions) -> Sheet:
    """The sheet that `reading.top` names, or else the one with a flow table."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_MB * 10**6:
                raise TooLarge(
                    f"{path}: it unpacks to over {_MAX_UNPACKED_MB} MB; "
                    "copy the table to a workbook of its own"
                )
        with warnings.catch_warnings(action="ignore"):
            pages = {composed(page.title): page for page in _open(path, values=True).worksheets}
            name = reading.top or _choose(pages, path, reading)
            if name not in pages:
                raise BadInput.at(path, None, f"there is no sheet {name}; {suggest(name, pages)}")
            return _read(pages[name], path)
    except (BadInput, TooLarge):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
        raise BadInput.at(
            path, None, f"not a readable workbook ({error}); save it again as xlsx"
        ) from None


def _open(path: Path, values: bool) -> Any:
    import openpyxl  # Slow to import, and most runs have no workbook.

    book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=values)
    for page in book.worksheets:
        # Some programs record a wrong size.
        page.reset_dimensions()
    return book


def _choose(pages: dict[str, Any], path: Path, reading: ReadOptions) -> str:
    """The first sheet if it has a table, and else the only one that has. None is hidden."""
    shown = [name for name, page in pages.items() if page.sheet_state == "visible"] or [*pages]
    if len(pages) == 1:
        return shown[0]
    surveyed = {}
    for name, page in pages.items():
        rows = enumerate(islice(page.iter_rows(), _SURVEYED_ROWS), 1)
        with suppress(TooLarge):
            surveyed[name] = tidy((n, [_text(cell) for cell in row]) for n, row in rows).rows
    tables = [name for name, own in surveyed.items() if holds_table(own)]
    if not tables:
        tables = [name for name, own in surveyed.items() if holds_table(own, rare_headings=True)]
    candidates = [name for name in tables if name in shown] or tables or shown[:1]
    if len(candidates) > 1 and candidates[0] != next(iter(pages)):
        message = f"the sheets {', '.join(candidates)} each have a flow table; choose with --top"
        raise BadInput.at(path, None, message)
    others = [name for name in (tables if len(tables) > 1 else pages) if name != candidates[0]]
    message = f"only the sheet {candidates[0]} is read, not {', '.join(others)}"
    if len(tables) > 1:
        message += ", where there is a flow table too"
    reading.warn(path, None, f"{message}; choose with --top")
    return candidates[0]


def _read(page: Any, path: Path) -> Sheet:
    # Read as a stream, a sheet does not tell of its merged cells, but its XML does.
    with page._get_source() as source:
        xml = source.read()
    formulas = _formula_cells(path, page.title) if _FORMULA.search(xml) else set()
    rows: list[list[str]] = []
    unreadable, count = {}, 0
    for number, row in enumerate(page.iter_rows(), 1):
        count += len(row) + 1
        check_cell_count(count)
        rows.append([_text(cell) for cell in row])
        for place, cell in enumerate(row):
            if isinstance(cell.value, datetime.date | datetime.time | datetime.timedelta):
                unreadable[number, place] = (
                    f"the spreadsheet made a date ({cell.value}) of a cell; "
                    "format the cells as text, and type it again"
                )
            elif (number, place) in formulas and cell.value is None and cell.data_type != "str":
                rows[-1][place] = "="
                unreadable[number, place] = (
                    "a formula has no stored result; open the workbook in a spreadsheet program, "
                    "and save it"
                )
    return tidy(enumerate(rows, 1), _merged_cells(xml, rows), unreadable)


def _formula_cells(path: Path, title: str) -> set[tuple[int, int]]:
    rows = enumerate(_open(path, values=False)[title].iter_rows(), 1)
    return {
        (n, place) for n, row in rows for place, cell in enumerate(row) if cell.data_type == "f"
    }


def _merged_cells(xml: bytes, rows: list[list[str]]) -> dict[tuple[int, int], str]:
    """The text of a merged cell is stored only at its top left."""
    from openpyxl.worksheet.cell_range import CellRange

    width = max(map(len, rows), default=0)
    merged: dict[tuple[int, int], str] = {}
    for found in _MERGED.findall(xml):
        area = CellRange(found.decode())
        numbers = range(area.min_row, min(area.max_row, len(rows)) + 1)
        places = range(area.min_col - 1, min(area.max_col, width))
        if numbers and places and places[0] < len(rows[numbers[0] - 1]):
            text = rows[numbers[0] - 1][places[0]]
            merged |= dict.fromkeys(product(numbers, places), text)
    return merged


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and value == int(value):
        # A number format such as 000 shows leading zeros, which are bits here.
        style = cell.number_format
        digits = len(style) if style and not style.strip("0") else 0
        return str(int(value)).zfill(digits)
    return "" if value is None else str(value)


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
