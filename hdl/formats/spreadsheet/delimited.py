"""CSV and TSV files."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path

from ...host.errors import BadInput
from .sheet import Sheet, tidy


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
        return tidy((reader.line_num, row) for row in reader)
    except csv.Error as error:
        raise BadInput.at(
            path, reader.line_num, f"not valid CSV ({error}); save it again"
        ) from None


def to_text(rows: Sequence[Sequence[str]], delimiter: str) -> str:
    """A name that a spreadsheet would run as a formula gets an apostrophe, which keeps it text."""
    text = io.StringIO()
    safe = ([f"'{c}" if re.match(r"[=+@'#]|-.*[^01-]", c) else c for c in row] for row in rows)
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(safe)
    return text.getvalue()
