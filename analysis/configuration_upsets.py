"""The most failures that upsets of an FPGA's configuration can cause.

A bit that is harmful alone fails as it flips. One that is harmless stays flipped until it is
scrubbed, and fails if another that it clashes with flips in that time. If its damage outlasts the
scrub, as in one copy of a RAM, the other has the rest of the mission, so the hazard grows.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

ScrubMode = Literal["random", "periodic"]


class PileUp(NamedTuple):
    """Upper bounds on counts of bits that are harmless alone.

    Attributes:
        bits: Those that can take part in a failure.
        pairs: The pairs of them that may fail.
        lasting_bits: Those whose damage a scrub does not undo.
        lasting_pairs: The pairs that may fail, counted once for each such bit in them.
    """

    bits: int
    pairs: int
    lasting_bits: int = 0
    lasting_pairs: int = 0


class Hazard(NamedTuple):
    """The rate of failure in cycle t is at most `steady + growth * t`."""

    steady: float
    growth: float = 0.0

    def exposure(self, cycles: float) -> float:
        """Minus the logarithm of the least reliability."""
        return cycles * (self.steady + self.growth * cycles / 2)

    def time_of(self, exposure: float) -> float:
        root = self.steady + math.sqrt(self.steady**2 + 2 * self.growth * exposure)
        return 2 * exposure / root if root else math.inf

    def mean(self, start: float = 0.0) -> float:
        """The integral of the least reliability, from a time on."""
        rate = self.steady + self.growth * start
        if not self.growth:
            return math.exp(-self.exposure(start)) / rate if rate else math.inf
        # SciPy is slow to import, and judging bits has no use for it.
        from scipy.special import erfcx

        scale = math.sqrt(2 * self.growth)
        return math.exp(-self.exposure(start)) * math.sqrt(math.pi) * erfcx(rate / scale) / scale


@dataclass(frozen=True)
class Scrubbed:
    """Each bit flips with probability `rate` in a cycle.

    A `random` scrubber repairs a bit after `scrub` cycles on average. A `periodic` one repairs all
    of them every `scrub` cycles.
    """

    rate: float
    scrub: int
    mode: ScrubMode

    @property
    def wait(self) -> float:
        """The mean time for which a bit stays flipped."""
        return self.scrub / 2 if self.mode == "periodic" else self.scrub

    def pile_up(self, counts: PileUp, others: float, lingering: float) -> Hazard:
        """`others` is the rate of all faults that are not in the configuration, and `lingering`
        that of those which may stay, masked, in a memory."""
        arriving = counts.bits * self.rate
        pairs = 2 * counts.pairs * self.rate**2 * self.wait
        # Any third flip may fail. Under either scrubber, fewer than m^2 / 2 pairs are present.
        triples = arriving * (arriving * self.scrub) ** 2 / 2
        with_others = min(arriving * self.wait, 1) * others
        growth = counts.lasting_pairs * self.rate**2
        growth += counts.lasting_bits * self.rate * others + lingering * arriving
        return Hazard(min(pairs + triples, arriving) + with_others, growth)
