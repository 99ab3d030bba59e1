"""Conditions on a state diagram's arrows, which a column of an input's values cannot hold."""

import re
from pathlib import Path

from ...elaborate.read_options import ReadOptions
from ...host.errors import BadInput
from .columns import OPEN, Cells, as_bits, holds_bits

_CONDITION = re.compile(
    r"(?i)^\(?(else|otherwise|others?|default|always|any|either|don'?t[ -]?care)\)?$"
    r"|[\w)] ?(&&?|\|\|?) ?[\w!~(]|[\w)'] (and|or) [\w!~(]"
)
_NEGATION = re.compile(r"(?i)(?:[!~/\N{NOT SIGN}]|not[ _]) ?(.+)|(.+)'")
_COMPARISON = re.compile(r"(\w+) ?([=!<>]=|[=<>]) ?(\w+)")
# Sums and products of single letters. Longer names may be one event, as SYN+ACK is.
_ALGEBRA = re.compile(r"[A-Za-z]\d?'?( ?[+.*^] ?[A-Za-z]\d?'?)+")
# These mean either value, unless other symbols are letters too.
_EITHER = ("x", "d", "dc")


def refuse_conditions(name: str, cells: Cells, path: Path, reading: ReadOptions) -> None:
    """Symbols exclude each other, and are equally likely. Conditions need not be either."""
    cells = as_bits(cells)
    symbols = {cell for _, cell in cells} - set(OPEN)
    if holds_bits(symbols):
        return
    letters = {symbol.lower() for symbol in symbols if len(symbol) == 1 and symbol.isalpha()}
    if set(filter(str.isdigit, symbols)) == {"1"}:
        reading.warn(
            path, None, f"the 1 in column {name} is taken as a symbol; for always, write -"
        )
    overlap = _comparisons_overlap(symbols)

    def is_condition(cell: str) -> bool:
        negation = _NEGATION.fullmatch(cell)
        # A column of just `go` and `!go` is one bit, and loses nothing as two symbols.
        if negation and (negation[1] or negation[2]) in symbols and len(symbols) > 2:
            return True
        if overlap and _COMPARISON.search(cell):
            return True
        if cell.lower() in _EITHER:
            return letters <= {cell.lower()}
        terms = re.split(" ?[+.*^] ?" if _ALGEBRA.fullmatch(cell) else ", ?", cell)
        return (len(terms) > 1 and not symbols.isdisjoint(terms)) or bool(_CONDITION.search(cell))

    for number, cell in cells:
        if is_condition(cell):
            message = (
                f"column {name} holds the condition {cell!r}, and not a value; give each input "
                "a column of its own, with 0, 1, or - for either"
            )
            raise BadInput.at(path, number, message)


def _comparisons_overlap(symbols: set[str]) -> bool:
    """Whether they test different signals, or put two limits on the same side of one."""
    tests = [found for found in map(_COMPARISON.findall, symbols) if found]
    if len({frozenset(signal for signal, _, _ in own) for own in tests}) > 1:
        return True
    sides = [own[0][1][0] for own in tests if len(own) == 1]
    return any(sides.count(side) > 1 for side in "<>!")
