"""A state table's input or output column as bits, whatever a spreadsheet has made of them."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path

from ...elaborate.read_options import ReadOptions
from ...host.errors import BadInput
from ...words import spell

# Ways to leave a cell unspecified.
OPEN = ("", "-", "*", "\N{EN DASH}", "\N{EM DASH}")
_BLANK = "(blank)"
_NO_ACTION = re.compile(r"(?i)0|none|nothing|nop|no[ _-]?(op|action)")
# These mean either value too, but among blanks they may be meant as ticks.
_TICKS = {"x", "X", "*"}

# Pairs of words that stand for 0 and 1.
_LEVELS = (("false", "true"), ("f", "t"), ("no", "yes"), ("off", "on"), ("low", "high"), ("l", "h"))
# Other people's ways to write that a bit may have either value.
_EITHER = re.compile(
    r"(?i)n/?a|d/c|[?\N{MULTIPLICATION SIGN}\N{GREEK SMALL LETTER PHI}\N{EMPTY SET}]"
)
# Bits as Verilog and VHDL write them. A spreadsheet drops a leading apostrophe.
_LITERAL = re.compile(r"(?i)\d{0,4}'b([01x?_]+)|([01-])'|\"([01-]+)\"")

Cells = list[tuple[int, str]]
"""Each with its line."""


def column_words(name: str, cells: Cells, path: Path, reading: ReadOptions) -> list[str]:
    """The cells as cubes of one width. Symbols are numbered in the order they appear."""
    cells = as_bits(cells)
    given = [(number, cell) for number, cell in cells if cell not in OPEN]
    if not any(cell for _, cell in cells):
        reading.warn(path, None, f"column {name} is empty, so all its entries are open")
    code = _bits if _are_bits(cell for _, cell in given) else _symbols
    codes = code(name, given, path, reading)
    width = max(map(len, codes.values()), default=1)
    return [codes.get(cell, "-" * width) for _, cell in cells]


def output_words(
    name: str, cells: Cells, path: Path, reading: ReadOptions, has_gaps: Callable[[], bool]
) -> list[str]:
    """The same for an output, whose cells may be marked where it acts and blank elsewhere.

    If the table `has_gaps`, it leaves out transitions, on which no output acts either.
    """
    cells = as_bits(cells)
    texts = {cell for _, cell in cells}
    if "" in texts and texts & _TICKS and texts <= {*_TICKS, *OPEN}:
        line, tick = next((number, cell) for number, cell in cells if cell in _TICKS)
        message = (
            f"column {name} has only {tick} and blanks, which both mean either value; write 1 and 0"
        )
        raise BadInput.at(path, line, message)
    marks = texts - set(OPEN)
    if marks & {"x", "X"} and marks <= {"x", "X", "0"}:
        reading.warn(path, None, f"column {name} is never 1, since X means either value")
    elif marks == {"0"} and "" in texts:
        reading.warn(path, None, f"column {name} is never 1, since a blank is filled with 0")
    if _are_bits(marks) or all(map(str.isdigit, marks)):
        return column_words(name, cells, path, reading)
    if len(marks) == 1 or "" in texts or has_gaps():
        # Open entries are filled with 0, so that code is kept for no action.
        idle = next((cell for _, cell in cells if _NO_ACTION.fullmatch(cell)), _BLANK)
        return column_words(name, [(0, idle), *cells], path, reading)[1:]
    if marks != texts:
        message = f"a - in column {name} may become any of its symbols; for none, leave it blank"
        reading.warn(path, None, message)
    return column_words(name, cells, path, reading)


def holds_bits(texts: Iterable[str]) -> bool:
    """Whether a column with these cells is read as bits, and not as symbols."""
    cells = as_bits([(0, text) for text in texts])
    return _are_bits(cell for _, cell in cells if cell not in OPEN)


def _are_bits(words: Iterable[str]) -> bool:
    return all(re.fullmatch("[01xX-]+", word) for word in words)


def as_bits(cells: Cells) -> Cells:
    """With bits as digits. A column of nothing but TRUE and FALSE, or the like, is one bit."""
    cells = [(number, _as_typed(cell)) for number, cell in cells]
    unquoted = [(number, _literal_bits(cell)) for number, cell in cells]
    if _are_bits(cell for _, cell in unquoted if cell not in OPEN):
        return unquoted
    words = {cell.lower() for _, cell in cells} - {*OPEN, "x", "0", "1"}
    # Alone, N is as likely a nickel, and y the symbol beside x.
    for low, high in [("n", "y")] if words == {"n", "y"} else _LEVELS:
        if words <= {low, high}:
            bits = {low: "0", high: "1"}
            return [(number, bits.get(cell.lower(), cell)) for number, cell in cells]
    return cells


def _as_typed(cell: str) -> str:
    """Undo what exports do to bits: full-width digits, and 1.0 for 1."""
    return re.sub(r"^([01]+)[.,]0+$", r"\1", unicodedata.normalize("NFKC", cell))


def _literal_bits(cell: str) -> str:
    """Any other cell stays as it is."""
    literal = _LITERAL.fullmatch(cell)
    if literal is None:
        return cell
    size = cell.partition("'")[0] if literal[1] else ""
    bits = re.sub("[xX?]", "-", "".join(literal.groups(""))).replace("_", "")
    return bits.rjust(int(size or 0), "-" if bits.startswith("-") else "0")


def _symbols(name: str, cells: Cells, path: Path, reading: ReadOptions) -> dict[str, str]:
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
    is_slip = len(strays) == 1 and {"0", "1"} < set(symbols)
    means_either = len(strays) < len(cells) and all(_EITHER.fullmatch(cell) for _, cell in strays)
    if not numeric and (wide or is_slip or means_either):
        number, wrong = strays[0]
        message = f"column {name} holds {wrong!r} among bits; use only 0, 1 and -"
        raise BadInput.at(path, number, message)
    values = [int(symbol) for symbol in symbols] if numeric else list(range(len(symbols)))
    width = max(max(values).bit_length(), 1)
    codes = {symbol: spell(value, width) for symbol, value in zip(symbols, values, strict=True)}
    shown = ", ".join(f"{symbol} = {code}" for symbol, code in list(codes.items())[:16])
    reading.warn(path, None, f"the symbols of column {name} are coded as {shown}")
    return codes


def _bits(name: str, cells: Cells, path: Path, reading: ReadOptions) -> dict[str, str]:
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
