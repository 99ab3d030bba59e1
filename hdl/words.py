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
