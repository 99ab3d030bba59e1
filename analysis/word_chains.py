"""When a memory first gives wrong data, given how a run without faults reads and writes it.

Until then the design does just what that run does. So given the run, each code word has a small
chain of its own: its wrong bits come and go, a write clears them, a scrubber clears those that it
can correct, and a read fails on those that it cannot. A state is a number of wrong bits, and
whether the decoder gives the right data in spite of them.
"""

import ctypes
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..hdl.host.c_library import c_library
from ..hdl.host.errors import TooLarge
from ..hdl.memory_faults import MemoryFaults
from ..hdl.memory_protection import Lane, MemoryProtection
from .markov.arrays import Floats, Ints
from .memory_upsets import Hits, hits_on

# As in word_chains.c.
_STATES, _DIGITS, _BASE = 10, 4, 64
LONGEST_RUN = _BASE**_DIGITS
MOST_LANES = 63

# A word with so many more wrong bits than it corrects is taken to stay wrong until it is written.
_FOLLOWED = 4


class Luck(NamedTuple):
    """For a number of wrong bits beyond correction, the share of the patterns that still decode to
    the right data: among all of them, and among those that are side by side."""

    anywhere: Mapping[int, float] = {}
    adjacent: Mapping[int, float] = {}


class WordChain(NamedTuple):
    """`step` is the matrix of one cycle. The other fields are as in word_chains.c."""

    step: Floats
    harmful: list[bool]
    scrubbed: list[int]
    copies: int


def word_chain(
    protection: MemoryProtection, lane: Lane, faults: MemoryFaults, luck: Luck
) -> WordChain:
    """Under `tmr` the copies of each bit are a code word, and otherwise the lane is."""
    t, width = protection.t, protection.stored_width
    if protection.scheme == "tmr":
        rates = [hits_on(range(bit, bit + 1), width, faults).mean for bit in lane.stored]
        mean = math.fsum(rates) / len(rates)
        bits, copies, hits = protection.arrays, len(lane.stored), Hits(mean, mean, {}, 0.0)
    else:
        bits, copies, hits = len(lane.stored), 1, hits_on(lane.stored, width, faults)
    heaviest = min(bits, t + _FOLLOWED)
    # Each is a number of wrong bits, and whether they do harm.
    states = [(weight, weight > t) for weight in range(heaviest + 1)]
    states += [(weight, False) for weight, share in luck.anywhere.items() if share]

    def matrix(flips: Mapping[int, float], lucky: Mapping[int, float]) -> Floats:
        """`flips` has the probability that each number of bits flips, from 0 up."""
        step = np.zeros((len(states), len(states)))
        for row, (weight, _) in enumerate(states):
            for count, probability in flips.items():
                if not count or weight == heaviest < bits:
                    step[row, row] += probability
                    continue
                for undone in range(min(count, weight) + 1):
                    ways = math.comb(weight, undone) * math.comb(bits - weight, count - undone)
                    share = probability * ways / math.comb(bits, count)
                    target = min(weight + count - 2 * undone, heaviest)
                    spared = (luck.anywhere if weight else lucky).get(target, 0.0)
                    if spared:
                        step[row, states.index((target, False))] += share * spared
                    step[row, target] += share * (1 - spared)
        return step

    singly = {
        count: math.comb(bits, count) * hits.mean**count * (1 - hits.mean) ** (bits - count)
        for count in range(bits + 1)
    }
    step = matrix(singly, luck.anywhere)
    for count, rate in hits.several.items():
        probability = min(rate, 1.0)
        step = step @ matrix({0: 1 - probability, count: probability}, luck.adjacent)

    scrubbed = [0 if 0 < weight <= t else -1 for weight, _ in states]
    if protection.scheme == "tmr":
        # A wrong majority is written to every copy.
        scrubbed[t + 1 :] = [heaviest] * (heaviest - t)
    return WordChain(step, [harmful for _, harmful in states], scrubbed, copies)


class _Chain(ctypes.Structure):
    _fields_ = (
        ("states", ctypes.c_int64),
        ("copies", ctypes.c_int64),
        ("harmful", ctypes.c_int64 * _STATES),
        ("scrubbed", ctypes.c_int64 * _STATES),
        ("powers", ctypes.c_double * (_DIGITS * _BASE * _STATES * _STATES)),
    )


_NUMBERS = (
    "runs cycles columns depth first lanes reads writes delay interval borrowed_read borrowed_write"
)


class _Request(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in _NUMBERS.split()),
        *((name, ctypes.c_void_p) for name in ("accesses", "latency", "transparent", "chains")),
        ("exposure", ctypes.c_void_p),
        ("oldest", ctypes.c_int64),
    )


@dataclass(frozen=True)
class MemoryChains:
    """`luck` has each lane's, and `write_period` is that of the write clock, in cycles."""

    protection: MemoryProtection
    faults: MemoryFaults
    luck: Sequence[Luck]
    write_period: int = 1

    @property
    def columns(self) -> int:
        """Of the accesses in a cycle. word_chains.c says what each holds."""
        memory = self.protection.memory
        return 1 + len(memory.reads) + 2 * len(memory.writes)

    @property
    def shared_by(self) -> int:
        """The most code words that one burst can hit. Their chains then are not independent, and
        the true exposure may be less than their sum, by this factor at most (Finner, 1992)."""
        protection, step = self.protection, self.faults.interleave
        widest = max(cells for cells, _ in self.faults.runs(protection.stored_width))
        if protection.scheme == "tmr" or len(protection.lanes) > 1:
            return widest
        return min(widest, step)

    def follow(self, accesses: Ints, exposure: Floats) -> int:
        """Add to `exposure`, by run and cycle, minus the logarithm of the probability that the
        cycle shows no wrong data if none before it did. `accesses` are by run, cycle and column.

        Returns the most cycles since its last repair at which a word was read.
        """
        memory, scrub = self.protection.memory, self.protection.scrub
        runs, cycles = exposure.shape
        assert accesses.shape[:2] == exposure.shape and cycles <= LONGEST_RUN
        assert accesses.strides[1:] == (accesses.strides[0] // cycles, 8)
        latency = np.array([port.clock is not None for port in memory.reads], dtype=np.int64)
        seen = [sum(1 << write for write in port.transparent) for port in memory.reads]
        transparent = np.array(seen, dtype=np.int64)
        request = _Request(
            runs=runs,
            cycles=cycles,
            columns=accesses.strides[1] // 8,
            depth=memory.depth,
            first=memory.first,
            lanes=len(self.protection.lanes),
            reads=len(memory.reads),
            writes=len(memory.writes),
            delay=self.write_period * self.protection.delays_writes,
            interval=min(scrub.interval, LONGEST_RUN) if scrub else 0,
            borrowed_read=-1 if scrub is None or scrub.read_port is None else scrub.read_port,
            borrowed_write=-1 if scrub is None or scrub.write_port is None else scrub.write_port,
            accesses=accesses.ctypes.data,
            latency=latency.ctypes.data,
            transparent=transparent.ctypes.data,
            chains=ctypes.addressof(self._chains),
            exposure=exposure.ctypes.data,
        )
        if _library().follow(ctypes.byref(request)):
            raise TooLarge(f"there is not enough memory for the chains of {self.protection.name}")
        return int(request.oldest)

    @cached_property
    def _chains(self) -> ctypes.Array[_Chain]:
        chains = (_Chain * len(self.protection.lanes))()
        for own, lane, luck in zip(chains, self.protection.lanes, self.luck, strict=True):
            chain = word_chain(self.protection, lane, self.faults, luck)
            size = own.states = len(chain.step)
            own.copies = chain.copies
            own.harmful[:size], own.scrubbed[:size] = chain.harmful, chain.scrubbed
            powers = np.ctypeslib.as_array(own.powers).reshape(_DIGITS, _BASE, _STATES, _STATES)
            unit = chain.step
            for digit in range(_DIGITS):
                power = np.eye(size)
                for count in range(_BASE):
                    powers[digit, count, :size, :size] = power
                    power = power @ unit
                unit = power
        return chains


@cache
def _library() -> ctypes.CDLL:
    text = Path(__file__).with_suffix(".c").read_text()
    return c_library("the word chains", {"chains.c": text}, ["-O2"])
