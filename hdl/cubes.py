"""Cubes: sets of words that are written with 0, 1 and -."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from .words import bits, pack


class Cube(NamedTuple):
    """The words that equal `value` on the bits of `care`. `value` is 0 on the other bits."""

    care: int = 0
    value: int = 0

    @classmethod
    def parse(cls, text: str) -> "Cube":
        return cls(pack(c != "-" for c in text), pack(c == "1" for c in text))

    @classmethod
    def point(cls, word: int, width: int) -> "Cube":
        """The cube of one word."""
        return cls((1 << width) - 1, word)

    def text(self, width: int) -> str:
        return _text(self, width)

    def literals(self, width: int) -> tuple[tuple[int, int], ...]:
        """The position, from the left, and the value of each bit that is fixed."""
        return _literals(self, width)

    def size(self, width: int) -> int:
        """How many words of this width the cube holds."""
        return 1 << (width - self.care.bit_count())

    def holds(self, word: int) -> bool:
        return word & self.care == self.value

    def meets(self, other: "Cube") -> bool:
        return not (self.value ^ other.value) & self.care & other.care

    def common(self, other: "Cube") -> "Cube":
        """The intersection with a cube that this one meets."""
        return Cube(self.care | other.care, self.value | other.value)

    def without(self, other: "Cube") -> Iterator["Cube"]:
        """Disjoint cubes that hold the words of this cube outside `other`."""
        if not self.meets(other):
            yield self
            return
        care, value = self
        while free := other.care & ~care:
            bit = 1 << (free.bit_length() - 1)
            care |= bit
            yield Cube(care, value | bit & ~other.value)
            value |= bit & other.value

    def then(self, other: "Cube", width: int) -> "Cube":
        """This cube, followed on the right by `other` of the given width."""
        return Cube(self.care << width | other.care, self.value << width | other.value)


# A netlist's covers use the same few cubes over and over. A LUT of six inputs has 729.
@lru_cache(maxsize=4096)
def _text(cube: Cube, width: int) -> str:
    pairs = zip(bits(cube.care, width), bits(cube.value, width), strict=True)
    return "".join(str(value) if care else "-" for care, value in pairs)


@lru_cache(maxsize=4096)
def _literals(cube: Cube, width: int) -> tuple[tuple[int, int], ...]:
    return tuple((index, int(c)) for index, c in enumerate(cube.text(width)) if c != "-")


def complement(cubes: Iterable[Cube]) -> list[Cube]:
    """Disjoint cubes that hold every word outside these."""
    rest = [Cube()]
    for cube in cubes:
        rest = [part for whole in rest for part in whole.without(cube)]
    return rest


def cover_of(table: int, width: int) -> tuple[Cube, ...]:
    """Cubes for the function whose value on word `w` is bit `w` of `table`."""
    if table == 0:
        return ()
    if table == (1 << (1 << width)) - 1:
        return (Cube(),)
    half = 1 << (width - 1)
    low, high = table & ((1 << half) - 1), table >> half
    # A part that both halves hold needs no literal of the top bit.
    free_low, free_high = low & ~high == 0, high & ~low == 0
    top_cared_for = 0 if free_low else half
    cubes = [Cube(c.care | top_cared_for, c.value) for c in cover_of(low, width - 1)]
    if low != high:
        top = 0 if free_high else half
        cubes += [Cube(c.care | top, c.value | top) for c in cover_of(high, width - 1)]
    return tuple(cubes)
