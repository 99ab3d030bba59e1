"""Tables and paragraphs as Markdown."""

import inspect
import re
import textwrap
from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [_row(header), "|" + "---|" * len(header), *map(_row, rows)]
    return "\n".join(lines)


def _row(cells: Sequence[str]) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def paragraph(text: str) -> str:
    return textwrap.fill(
        " ".join(text.split()), 100, break_on_hyphens=False, break_long_words=False
    )


def code(text: object) -> str:
    return f"`{text}`"


def joined(words: Iterable[str], last: str = "and") -> str:
    *others, final = words
    return f"{', '.join(others)} {last} {final}" if others else final


def from_help(text: str) -> str:
    """Text that was written for a terminal, with its flags and wildcards as code."""
    return re.sub(r"(?<![\w-])(--[a-z][-a-z]*|-[a-z]\b|\*|![A-Z]+|\w+\[\d+:\d+\])", r"`\1`", text)


def summary_of(thing: object) -> str:
    """The first paragraph of its docstring, on one line."""
    return " ".join((inspect.getdoc(thing) or "").partition("\n\n")[0].split())
