"""Words as integers, bit lists and strings. The first bit is the leftmost and the top one."""

from collections.abc import Iterable


def bits(word: int, width: int) -> list[int]:
    """The bits of a word, top bit first."""
    return [word >> shift & 1 for shift in range(width - 1, -1, -1)]


def pack(values: Iterable[int]) -> int:
    """The word with these bits, top bit first."""
    word = 0
    for value in values:
        word = word << 1 | value
    return word


def spell(word: int, width: int) -> str:
    """A word as a string of 0 and 1."""
    return format(word, f"0{width}b") if width else ""


def variable_column(place: int, ones: int) -> int:
    """A variable's column in a truth table. A column has a bit for each row, and `ones` has all.

    It is runs of 0 and of 1 in turn, each 2**place rows long.
    """
    run = 1 << place
    return ones // ((1 << run) + 1) << run
