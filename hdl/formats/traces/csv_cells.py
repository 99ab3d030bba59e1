"""The numbers in a column of a CSV trace, and the base in which they are written."""

import re
from collections.abc import Sequence

import numpy as np

from ...names import as_seen
from .dump import Levels, levels_of, levels_of_numbers

BASES = frozenset((2, 10, 16))
BASE_NAMES = {2: "binary", 10: "decimal", 16: "hexadecimal"}

_BASE_WORDS = {
    2: ("bin", "binary"),
    10: ("dec", "decimal", "unsigned", "signed"),
    16: ("hex", "hexadecimal"),
}
_WORDS = {"true": "1", "false": "0", "high": "1", "low": "0", "h": "1", "l": "0"}
_UNKNOWN = re.compile(r"(0x|\d*'[bdh])?[xzuw-]+|")
# These say their own base: 0x1f, 8'h1f, x"1f", 'd31 and 5'b11111.
_MARKED = re.compile(r"""(?:0(x)|\d*'s?([bdh])|([bx])")([0-9a-fxz]+)"?""")
_MARKS = {"x": 16, "h": 16, "d": 10, "b": 2}
_DIGITS = {
    2: re.compile("(?:0b)?([01xzuwhl-]+)"),
    10: re.compile("(-?[0-9]{1,2000})"),
    16: re.compile("([0-9a-fxz]+)"),
}


def stated_base(text: str) -> int | None:
    """The base that a heading's remark or a row of units names, as in `hex` or `Radix - HEX`."""
    words = re.findall("[a-z]+", text.casefold())
    return next((base for base, own in _BASE_WORDS.items() if set(own) & set(words)), None)


def digits_of(cell: str, width: int, base: int) -> str | None:
    """A cell's `width` binary digits, with x for unknown ones; None if it is no such number."""
    text = as_seen(cell).strip().casefold().replace("_", "").removeprefix("+")
    # Spreadsheets and data frames write 1 as 1.0, and keep leading zeros with ="01".
    text = re.sub(r'^="(.*)"$', r"\1", text)
    text = re.sub(r"(?<=\d)[.,]0{1,2}$", "", _WORDS.get(text, text))
    if _UNKNOWN.fullmatch(text):
        return "x" * width
    if marked := _MARKED.fullmatch(text):
        base, text = _MARKS[marked[1] or marked[2] or marked[3]], marked[4]
    match = _DIGITS[base].fullmatch(text)
    if not match:
        return None
    if base == 10:
        value = int(match[1])
        return (
            f"{value % (1 << width):0{width}b}" if -(1 << width - 1) <= value < 1 << width else None
        )
    digits = match[1]
    if base == 2:
        fits = len(digits) <= width and not re.match("-[01]+$", digits)
        return digits.zfill(width) if fits else None
    digits = "".join("xxxx" if digit in "xz" else f"{int(digit, 16):04b}" for digit in digits)
    return None if "1" in digits[:-width] else digits[-width:].zfill(width)


def column_levels(cells: Sequence[str], width: int, base: int) -> Levels | None:
    """A row of levels for each cell; None if one is no number."""
    plain = _plain_levels(cells, width, base)
    if plain is not None:
        return plain
    rows: dict[str, int] = {}
    texts: list[str] = []
    for cell in set(cells):
        digits = digits_of(cell, width, base)
        if digits is None:
            return None
        rows[cell] = len(texts)
        texts.append(digits)
    return levels_of(texts, width)[np.fromiter(map(rows.__getitem__, cells), np.intp, len(cells))]


def _plain_levels(cells: Sequence[str], width: int, base: int) -> Levels | None:
    """The quick way, for a column with nothing but the digits of its base."""
    joined = "".join(cells)
    alphabet = "0123456789abcdefABCDEF" if base == 16 else "0123456789"[:base]
    if base == 16 and joined.count("x") == joined.count("0x"):
        alphabet += "x"
    if joined.encode().translate(None, alphabet.encode()) or not all(cells):
        return None
    if base == 2:
        longest = max(map(len, cells))
        if longest > width:
            return None
        if len(joined) == width * len(cells):
            return levels_of([joined], len(joined)).reshape(-1, width)
    try:
        values = [int(cell, base) for cell in cells]
    except ValueError:
        return None
    return None if max(values) >> width else levels_of_numbers(values, width)
