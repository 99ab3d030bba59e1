"""A state table's input or output column as bits, whatever a spreadsheet has made of them."""

import re
import unicodedata
from pathlib import Path

from ...elaborate.read_options import ReadOptions
from ...host.errors import BadInput
from ...words import spell

# Ways to leave a cell unspecified.
OPEN = ("", "-", "*", "\N{EN DASH}", "\N{EM DASH}")
_BLANK = "(blank)"

# Pairs of words that stand for 0 and 1.
_LEVELS = (("false", "true"), ("f", "t"), ("no", "yes"), ("off", "on"), ("low", "high"), ("l", "h"))
# What a state diagram has on its arrows.
_CONDITION = re.compile(
    r"(?i)^(else|otherwise|others?|default|always|any|either|don'?t[ -]?care)$"
    r"|[\w)] ?(&&?|\|\|?) ?[\w!~(]|[\w)'] (and|or) [\w!~(]"
)
_NEGATION = re.compile(r"(?i)(?:[!~/\N{NOT SIGN}]|not[ _]) ?(.+)|(.+)'")
_COMPARISON = re.compile(r"(\w+) ?(?:[=!<>]=|[=<>]) ?\w+")
# These mean either value, unless other symbols are letters too.
_EITHER = ("x", "d", "dc")

_Cells = list[tuple[int, str]]
"""Each with its line."""


def column_words(name: str, cells: _Cells, path: Path, reading: ReadOptions) -> list[str]:
    """The cells as cubes of one width. Symbols are numbered in the order they appear."""
    cells = _as_levels([(number, _as_typed(cell)) for number, cell in cells])
    given = [(number, cell) for number, cell in cells if cell not in OPEN]
    if not any(cell for _, cell in cells):
        reading.warn(path, None, f"column {name} is empty, so all its entries are open")
    bits = all(re.fullmatch("[01xX-]+", cell) for _, cell in given)
    codes = (_bits if bits else _symbols)(name, given, path, reading)
    width = max(map(len, codes.values()), default=1)
    return [codes.get(cell, "-" * width) for _, cell in cells]


def output_words(name: str, cells: _Cells, path: Path, reading: ReadOptions) -> list[str]:
    """The same for an output, whose cells may be marked where it acts and blank elsewhere."""
    cells = _as_levels([(number, _as_typed(cell)) for number, cell in cells])
    texts = {cell for _, cell in cells}
    marks = texts - set(OPEN)
    if marks and marks <= {"x", "X"} and "" in texts:
        message = (
            f"column {name} has only X and blanks, which both mean either value; write 1 and 0"
        )
        raise BadInput.at(path, next(number for number, cell in cells if cell in marks), message)
    if marks & {"x", "X"} and marks <= {"x", "X", "0"}:
        reading.warn(path, None, f"column {name} is never 1, since X means either value")
    if marks == texts or all(re.fullmatch("[01xX-]+|[0-9]+", mark) for mark in marks):
        return column_words(name, cells, path, reading)
    if len(marks) > 1 and "" not in texts:
        message = f"a - in column {name} may become any of its symbols; for none, leave it blank"
        reading.warn(path, None, message)
        return column_words(name, cells, path, reading)
    # No action is a value of its own. As an open entry it would be filled with the first symbol.
    idle = OPEN if len(marks) == 1 else ("",)
    named = [(number, _BLANK if cell in idle else cell) for number, cell in cells]
    return column_words(name, [(0, _BLANK), *named], path, reading)[1:]


def refuse_conditions(name: str, cells: _Cells, path: Path) -> None:
    """Symbols exclude each other, and are equally likely. Conditions need not be either."""
    symbols = {cell for _, cell in _as_levels(cells)} - set(OPEN)
    if all(re.fullmatch("[01xX-]+", symbol) for symbol in symbols):
        return
    tested = {found[1] for found in map(_COMPARISON.fullmatch, symbols) if found}
    letters = {symbol.lower() for symbol in symbols if len(symbol) == 1 and symbol.isalpha()}

    def is_condition(cell: str) -> bool:
        negation = _NEGATION.fullmatch(cell)
        # A column of just `go` and `!go` is one bit, and loses nothing as two symbols.
        if negation and (negation[1] or negation[2]) in symbols and len(symbols) > 2:
            return True
        if _COMPARISON.fullmatch(cell):
            return len(tested) > 1
        if cell.lower() in _EITHER:
            return letters <= {cell.lower()}
        return _CONDITION.search(cell) is not None

    for number, cell in cells:
        if is_condition(cell):
            message = (
                f"column {name} holds the condition {cell!r}, and not a value; give each input "
                "a column of its own, with 0, 1, or - for either"
            )
            raise BadInput.at(path, number, message)


def _as_typed(cell: str) -> str:
    """Undo what exports do to bits: full-width digits, and 1.0 for 1."""
    return re.sub(r"^([01]+)[.,]0+$", r"\1", unicodedata.normalize("NFKC", cell))


def _as_levels(cells: _Cells) -> _Cells:
    """A column of nothing but TRUE and FALSE, or the like, is one bit."""
    words = {cell.lower() for _, cell in cells} - {*OPEN, "x", "0", "1"}
    for low, high in _LEVELS:
        if words <= {low, high}:
            bits = {low: "0", high: "1"}
            return [(number, bits.get(cell.lower(), cell)) for number, cell in cells]
    return cells


def _symbols(name: str, cells: _Cells, path: Path, reading: ReadOptions) -> dict[str, str]:
    symbols = list(dict.fromkeys(cell for _, cell in cells))
    for number, cell in cells:
        if re.fullmatch(r"[\d.,]+[eE][+-]?\d+|\d+[.,]\d+", cell):
            message = (
                f"column {name} holds {cell}, a number that has lost its bits; "
                "format the cells as text"
            )
            raise BadInput.at(path, number, message)
    numeric = all(re.fullmatch("[0-9]{1,9}", symbol) for symbol in symbols)
    # Among 0 and 1, a symbol that is used just once is more likely a slip.
    strays = [(number, cell) for number, cell in cells if cell.strip("01-")]
    wide = any(re.fullmatch("[01]{2,}", symbol) for symbol in symbols)
    if not numeric and (wide or (len(strays) == 1 and {"0", "1"} < set(symbols))):
        number, wrong = strays[0]
        message = f"column {name} holds {wrong!r} among bits; use only 0, 1 and -"
        raise BadInput.at(path, number, message)
    values = [int(symbol) for symbol in symbols] if numeric else list(range(len(symbols)))
    width = max(max(values).bit_length(), 1)
    codes = {symbol: spell(value, width) for symbol, value in zip(symbols, values, strict=True)}
    shown = ", ".join(f"{symbol} = {code}" for symbol, code in list(codes.items())[:16])
    reading.warn(path, None, f"the symbols of column {name} are coded as {shown}")
    return codes


def _bits(name: str, cells: _Cells, path: Path, reading: ReadOptions) -> dict[str, str]:
    words = {cell for _, cell in cells}
    width = max(map(len, words), default=1)
    short = [(number, cell) for number, cell in cells if len(cell) < width]
    for number, cell in short:
        if not re.fullmatch("0|1[01]*", cell):
            message = (
                f"column {name} holds {cell}, but is {width} bits wide elsewhere; "
                "write all its bits"
            )
            raise BadInput.at(path, number, message)
    kept_as_text = any(len(w) == width and not re.fullmatch("1[01]*", w) for w in words)
    if short and not kept_as_text and len(words) < 1 << width:
        message = (
            f"column {name} has lost its leading zeros; "
            f"it is taken as {width} bits wide, but may be wider: format it as text"
        )
        reading.warn(path, None, message)
    return {word: re.sub("[xX]", "-", word).zfill(width) for word in words}
