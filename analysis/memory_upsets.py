"""The worst that upsets in a memory can do, whatever is read and written.

Each code word has a chain that counts the bits that were hit since its last repair, and that
ends when there are more than its code corrects. No hit undoes another in it, and only a scrubber
with a guarantee repairs, so the real word's wrong bits are always among the chain's. Between two
repairs the chain is a binomial count, whose tail is found directly, with no subtraction.

Code words that share a burst, and windows that overlap, are not independent. But more upsets never
help any of them, so the product of their reliabilities is a lower bound (Harris's inequality).
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from scipy import special

from ..hdl.memory_faults import MemoryFaults
from ..hdl.memory_protection import MemoryProtection


class Hits(NamedTuple):
    """How upsets reach some bits of a word, per cycle, in the places of a row that it may have.

    Attributes:
        most, mean: The rate at which a bit is hit and no other of them: the highest, and the mean.
        several: For two or more bits, the mean rate at which so many are hit at once.
        most_several: The highest rate at which more than one is.
    """

    most: float
    mean: float
    several: Mapping[int, float]
    most_several: float


def hits_on(bits: range, width: int, faults: MemoryFaults) -> Hits:
    """`bits` are places in a word of `width` bits."""
    step = faults.interleave
    alone = [[0.0] * len(bits) for _ in range(step)]
    several: list[dict[int, float]] = [{} for _ in range(step)]
    for cells, rate in faults.runs(width):
        first, last = max(bits.start * step - cells, 0), min(bits.stop * step, width * step - cells)
        for start in range(first, last + 1):
            struck: dict[int, list[int]] = {}
            for cell in range(start, start + cells):
                if cell // step in bits:
                    struck.setdefault(cell % step, []).append(cell // step)
            for word, own in struck.items():
                if len(own) == 1:
                    alone[word][own[0] - bits.start] += rate
                else:
                    several[word][len(own)] = several[word].get(len(own), 0.0) + rate
    rates = [rate for word in alone for rate in word]
    sizes = sorted({size for word in several for size in word})
    return Hits(
        most=min(max(rates), 1.0),
        mean=min(math.fsum(rates) / len(rates), 1.0),
        several={size: math.fsum(w.get(size, 0.0) for w in several) / step for size in sizes},
        most_several=min(max(math.fsum(word.values()) for word in several), 1.0),
    )


class ReadRegister(NamedTuple):
    """One that holds a stored word as it was read, such as a clocked read port's.

    Attributes:
        faults: Its own.
        hold: The mean cycles between two loads are at most this, and have no longer a tail than a
            geometric time. None if it may go without loading for ever.
        duty: At most this share of the time, it holds a word that is then used.
        dwell: For a word on its way in, the cycles in which it can then gather more wrong bits in
            the array are at most this, as a mean over all of the register's loads.
    """

    faults: MemoryFaults
    hold: float | None
    duty: float = 1.0
    dwell: float = math.inf


class Sweep(NamedTuple):
    """A scrubber's visits to a word are `shortest` to `longest` cycles apart. What it has read,
    it writes back within `lag` cycles."""

    shortest: int
    longest: int
    lag: int


class _CodeWord(NamedTuple):
    """Of `bits` bits. Each is hit at the rate `single`, and several at once at the rate `fatal`."""

    bits: int
    single: float
    fatal: float


@dataclass(frozen=True)
class MemoryUpsets:
    """`sweep` is None unless a scrubber is proved to keep to it.

    `control_rate` is that of the faults which no vote masks in the flip-flops round its arrays.
    """

    protection: MemoryProtection
    faults: MemoryFaults
    sweep: Sweep | None = None
    registers: tuple[ReadRegister, ...] = ()
    control_rate: float = 0.0

    @property
    def assumes(self) -> str:
        """The worst case, in words."""
        if self.protection.scheme == "none":
            return "every upset fails"
        repairs = "only the scrubber repairs a word" if self.credited else "no word is rewritten"
        lost = "outvoted bit" if self.protection.scheme == "tmr" else "word with two wrong bits"
        return f"{repairs}, and every {lost} fails"

    @cached_property
    def credited(self) -> Sweep | None:
        """The sweep, unless a word is so likely to be lost in the first one that it is no help."""
        if self.sweep is None:
            return None
        window = self.sweep.longest + self.sweep.lag
        in_a_word = math.fsum(
            count * self._piled(word.bits, window * word.single)
            for word, count in self._words.items()
        )
        return self.sweep if self.protection.memory.depth * in_a_word < 1 else None

    @cached_property
    def _unscrubbed(self) -> "MemoryUpsets":
        return replace(self, sweep=None)

    def least_exposure(self, cycles: float) -> float:
        """No more than `exposure`, and not convex. Within a sweep, no word is as old as that takes
        it to be."""
        return min(self.exposure(cycles), self._unscrubbed.exposure(cycles))

    def exposure(self, cycles: float) -> float:
        """Minus the logarithm of the least probability of no failure in so many cycles.

        It is convex in the time.
        """
        depth = self.protection.memory.depth
        if self.protection.scheme == "none":
            in_array = self.faults.rows(depth) * self._in_a_row(self.faults)
            in_registers = math.fsum(self._in_a_row(own.faults) for own in self.registers)
            return _times(cycles, in_array + in_registers)
        parts = [
            depth * count * self._of_a_word(word, cycles) for word, count in self._words.items()
        ]
        parts.append(_times(cycles, _mean_hits(self.control_rate)))
        for register, own_words in zip(self.registers, self._register_words, strict=True):
            for (stored, own), count in own_words.items():
                parts.append(count * self._of_a_register(stored, own, register, cycles))
        return math.fsum(parts)

    def _in_a_row(self, faults: MemoryFaults) -> float:
        width = self.protection.stored_width
        cells = width * faults.interleave
        return math.fsum((cells - run + 1) * _mean_hits(rate) for run, rate in faults.runs(width))

    def _code_words(self, faults: MemoryFaults) -> list[_CodeWord]:
        """Those that make up one word. The copies of a bit are in different arrays."""
        protection, width = self.protection, self.protection.stored_width
        if protection.scheme == "tmr":
            spans = [range(bit, bit + 1) for bit in range(width)]
        else:
            spans = [lane.stored for lane in protection.lanes]
        words = []
        for span in spans:
            hits = hits_on(span, width, faults)
            bits = protection.arrays * len(span)
            words.append(_CodeWord(bits, _mean_hits(hits.most), _mean_hits(hits.most_several)))
        return words

    @cached_property
    def _words(self) -> Counter[_CodeWord]:
        return Counter(self._code_words(self.faults))

    @cached_property
    def _register_words(self) -> list[Counter[tuple[_CodeWord, _CodeWord]]]:
        """For each register, the code words as the array's upsets reach them, and as its own do."""
        stored = self._code_words(self.faults)
        return [
            Counter(zip(stored, self._code_words(register.faults), strict=True))
            for register in self.registers
        ]

    def _of_a_word(self, word: _CodeWord, cycles: float) -> float:
        at_once, sweep = _times(cycles, word.fatal), self.credited
        if sweep is None:
            return at_once + self._piled(word.bits, _times(cycles, word.single))
        # A window runs from one visit's read to the next one's write, so windows overlap. None
        # loses more in a cycle than the longest does.
        window = sweep.longest + sweep.lag
        covered = cycles * (1 + 2 * sweep.lag / sweep.shortest)
        return at_once + covered * self._piled(word.bits, window * word.single) / window

    def _of_a_register(
        self, stored: _CodeWord, own: _CodeWord, register: ReadRegister, cycles: float
    ) -> float:
        """It starts with the wrong bits of the word that it loads, and gathers its own on top."""
        t, sweep, hold = self.protection.t, self.credited, register.hold
        at_once = _times(cycles, own.fatal)
        if not own.single:
            return at_once
        age = sweep.longest + sweep.lag if sweep else cycles
        if hold is None:
            hits = _times(age, stored.single) + _times(cycles, own.single)
            return at_once + self._piled(own.bits, hits)
        # One bit is hit while t others are wrong. The t-th moment of a geometric time is at most
        # that power of t times its mean.
        ways = own.bits * math.comb(own.bits - 1, t) * own.single
        gathered, loaded = t * hold * own.single, _times(age, stored.single)
        if sweep:
            loaded = min(loaded, register.dwell * stored.single) if stored.single else 0.0
            # The first use may come at once.
            used = register.duty * cycles + (1 - register.duty) * hold
            return at_once + _times(used, ways * (loaded + gathered) ** t)
        # The word's age grows through the run, so this is the mean of that power.
        terms = (math.comb(t, j) * loaded**j * gathered ** (t - j) / (j + 1) for j in range(t + 1))
        return at_once + _times(cycles, ways * math.fsum(terms))

    def _piled(self, bits: int, hits: float) -> float:
        """The exposure of a code word whose bits each take so many hits on average."""
        t = self.protection.t
        lost = float(special.betainc(t + 1, bits - t, -math.expm1(-hits)))
        if lost < 0.5:
            return -math.log1p(-lost)
        kept = float(special.betainc(bits - t, t + 1, math.exp(-hits)))
        return -math.log(kept) if kept else math.inf


def _mean_hits(probability: float) -> float:
    """The Poisson mean that has this probability of one hit or more."""
    return -math.log1p(-probability) if probability < 1 else math.inf


def _times(cycles: float, rate: float) -> float:
    return cycles * rate if cycles else 0.0
