"""The worst that upsets in a memory can do, whatever is read and written."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from .markov.arrays import more_than


class MemoryUpsets(NamedTuple):
    """`rate` is the probability that one stored bit is upset in a cycle.

    Attributes:
        words: Those of the array, and the register of each clocked read port.
        t: The upsets that the scheme is built to mask.
    """

    name: str
    scheme: str
    words: int
    width: int
    t: int
    rate: float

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
    return memory.words * memory.width * upsets


def _voted(memory: MemoryUpsets, upsets: float) -> float:
    lost = more_than(memory.t, [-math.expm1(-upsets)] * (2 * memory.t + 1))
    return -memory.words * memory.width * math.log1p(-lost) if lost < 1 else math.inf


WORST_CASES: Mapping[str, WorstCase] = {
    "none": WorstCase(_bare, "every upset fails"),
    "tmr": WorstCase(_voted, "no word is rewritten, and every outvoted bit fails"),
}
