"""The worst that upsets in a memory can do, whatever is read and written."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from .markov.arrays import more_than


class ReadRegister(NamedTuple):
    """A clocked read port's. Its own upsets spoil each bit of the data at `rate`. If it `holds`,
    it may go without loading for any time."""

    rate: float
    holds: bool


class MemoryUpsets(NamedTuple):
    """`rate` is the probability that one stored bit is upset in a cycle.

    Attributes:
        words: Those of the array.
        t: The upsets that the scheme is built to mask.
    """

    name: str
    scheme: str
    words: int
    width: int
    t: int
    rate: float
    registers: tuple[ReadRegister, ...] = ()

    def exposure(self, cycles: float) -> float:
        """Minus the logarithm of the least probability of no failure in so many cycles."""
        if not self.rate or not cycles:
            return 0.0
        upsets = -cycles * math.log1p(-self.rate) if self.rate < 1 else math.inf
        return WORST_CASES[self.scheme].exposure(self, upsets)


class WorstCase(NamedTuple):
    """`exposure` is given the mean number of upsets in each stored bit."""

    exposure: Callable[[MemoryUpsets, float], float]
    assumes: str


def _bare(memory: MemoryUpsets, upsets: float) -> float:
    words = memory.words + sum(register.rate / memory.rate for register in memory.registers)
    return words * memory.width * upsets


def _voted(memory: MemoryUpsets, upsets: float) -> float:
    """A register that is always loaded is outvoted along with the array's upsets, as often as
    one word is if the rates are equal. One that holds gathers upsets of its own on top of those."""

    def of_a_bit(mean: float) -> float:
        lost = more_than(memory.t, [-math.expm1(-mean)] * (2 * memory.t + 1))
        return -math.log1p(-lost) if lost < 1 else math.inf

    column = memory.words * of_a_bit(upsets)
    for register in memory.registers:
        ratio = register.rate / memory.rate
        column += of_a_bit((1 + ratio) * upsets) if register.holds else ratio * of_a_bit(upsets)
    return memory.width * column


WORST_CASES: Mapping[str, WorstCase] = {
    "none": WorstCase(_bare, "every upset fails"),
    "tmr": WorstCase(_voted, "no word is rewritten, and every outvoted bit fails"),
}
