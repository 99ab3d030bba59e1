"""The bound and the word chains, against every pattern of wrong bits in a tiny memory."""

import math
import random

import numpy as np
import pytest

from unflip.analysis.floor import CertainBounds
from unflip.analysis.memory_upsets import MemoryUpsets, ReadRegister, Sweep
from unflip.analysis.word_chains import Luck, MemoryChains
from unflip.hdl.memory import Memory, MemoryPin, ReadPort, WritePort
from unflip.hdl.memory_faults import MemoryFaults
from unflip.hdl.memory_protection import Edge, Lane, MemoryProtection, Scrub

PIN = MemoryPin("pin", "", (0,), (0,))


def protected(scheme, depth, width, checks=0, interval=None):
    """One write port, and one read port with no clock."""
    read = ReadPort(None, False, PIN, PIN, PIN, PIN, "", False, PIN, "", "", ())
    write = WritePort(PIN, False, PIN, PIN, PIN)
    scrub = interval and Scrub(
        edge=Edge(PIN, False),
        clock="clk",
        interval=interval,
        period=interval * depth,
        read_port=None,
        write_port=None,
    )
    return MemoryProtection(
        name="words",
        memory=Memory(width, depth, 0, ("0" * width,) * depth, (read,), (write,)),
        scheme=scheme,
        t=0 if scheme == "none" else 1,
        arrays=3 if scheme == "tmr" else 1,
        lanes=(Lane(range(width), range(width + checks)),),
        scrub=scrub,
    )


class BruteForce:
    """The distribution over all patterns of wrong cells. It only adds and multiplies."""

    def __init__(self, protection, faults):
        self.protection, self.width = protection, protection.stored_width
        self.depth = protection.memory.depth
        self.patterns = np.arange(1 << protection.stored_bits)
        self.strikes, step = [], faults.interleave
        for array in range(protection.arrays):
            for first in range(0, self.depth, step):
                row = [
                    self.cell(array, first + n % step, n // step) for n in range(step * self.width)
                ]
                for size, rate in {1: faults.rate, **faults.bursts}.items():
                    starts = range(max(len(row) - size, 0) + 1)
                    self.strikes += [(sum(row[n : n + size]), rate) for n in starts]

    def cell(self, array, word, bit):
        return 1 << (array * self.depth + word) * self.width + bit

    def cells(self, word, bits=None):
        arrays, bits = range(self.protection.arrays), bits or range(self.width)
        return sum(self.cell(array, word, bit) for array in arrays for bit in bits)

    def lost(self, word):
        groups = [[bit] for bit in range(self.width)] if self.protection.arrays > 1 else [None]
        wrong = [np.bitwise_count(self.patterns & self.cells(word, own)) for own in groups]
        return np.max(wrong, axis=0) > self.protection.t

    def repairs(self, word):
        """For each pattern, the wrong cells that a scrubber writes to a word; -1 if it does not."""
        wrong = self.patterns & self.cells(word)
        if self.protection.scheme == "secded":
            return np.where(np.bitwise_count(wrong) == 1, 0, -1)
        columns = [self.cells(word, [bit]) for bit in range(self.width)]
        voted = sum(np.where(np.bitwise_count(wrong & own) > 1, own, 0) for own in columns)
        return np.where(voted == wrong, -1, voted)

    def strike(self, p):
        for cells, rate in self.strikes:
            p = p * (1 - rate) + p[self.patterns ^ cells] * rate
        return p

    def written(self, p, word, wrong=0):
        return np.bincount(self.patterns & ~self.cells(word) | wrong, p, len(p))

    def run(self, reads, writes):
        """The probability of a failure by each cycle, given the words that it reads and writes."""
        scrub, curve, failed = self.protection.scrub, [], 0.0
        lost = [self.lost(word) for word in range(self.depth)]
        # The distribution is split by what the scrubber is about to write.
        parts = {-1: (self.patterns == 0).astype(float)}
        for cycle, (read, word) in enumerate(zip(reads, writes, strict=True)):
            for own in read:
                failed += sum(parts.values())[lost[own]].sum()
                parts = {repair: p * ~lost[own] for repair, p in parts.items()}
            visited = scrub and cycle // scrub.interval % self.depth
            if scrub and cycle % scrub.interval == 0:
                repairs = self.repairs(visited)
                parts = {repair: parts[-1] * (repairs == repair) for repair in np.unique(repairs)}
            elif scrub and cycle % scrub.interval == 1:
                done = [self.written(p, visited, own) for own, p in parts.items() if own >= 0]
                parts = {-1: parts[-1] + sum(done)}
            if word is not None:
                parts = {repair: self.written(p, word) for repair, p in parts.items()}
                if word == visited:
                    parts = {-1: sum(parts.values())}
            parts = {repair: self.strike(p) for repair, p in parts.items()}
            curve.append(failed)
        return np.array(curve)


TINY = {"none": (2, 3, 0), "tmr": (2, 2, 0), "secded": (2, 2, 4)}
CASES = [("none", None), *((s, interval) for s in ("tmr", "secded") for interval in (None, 20))]


@pytest.mark.parametrize("rate", [1e-3, 1e-12, 1e-20])
@pytest.mark.parametrize(("scheme", "interval"), CASES)
def test_the_chains_follow_a_memory_through_its_accesses(scheme, interval, rate):
    protection, faults = protected(scheme, *TINY[scheme], interval), MemoryFaults(rate)
    rng, cycles = random.Random(1), 120
    reads = [[rng.randrange(2)] * (rng.random() < 0.2) for _ in range(cycles)]
    writes = [rng.randrange(2) if rng.random() < 0.03 else None for _ in range(cycles)]
    rows = [
        [1, 2 * sum(read) + len(read), written or 0, written is not None]
        for read, written in zip(reads, writes, strict=True)
    ]
    exposure = np.zeros((1, cycles))
    MemoryChains(protection, faults, [Luck()]).follow(np.array([rows], dtype=np.int64), exposure)
    truth = BruteForce(protection, faults).run(reads, writes)
    assert truth[-1] > 0
    # At a high rate, what a scrubber does to one bit of tmr depends a little on the other.
    tolerance = 2e-3 if rate > 1e-6 else 1e-8
    assert -np.expm1(-exposure[0].cumsum()) == pytest.approx(truth, rel=tolerance, abs=0)


@pytest.mark.parametrize("rate", [1e-4, 1e-18])
@pytest.mark.parametrize(("bursts", "interleave"), [((), 1), ((2,), 1), ((2,), 2), ((2, 3), 2)])
@pytest.mark.parametrize(("scheme", "interval"), CASES)
def test_the_bound_holds_and_is_close(scheme, interval, bursts, interleave, rate):
    """The worst case is a design that reads every word in every cycle, and writes none."""
    protection = protected(scheme, *TINY[scheme], interval)
    faults = MemoryFaults(rate, dict.fromkeys(bursts, rate / 10), interleave)
    sweep = interval and Sweep(2 * interval, 2 * interval, lag=1)
    truth = BruteForce(protection, faults).run([[0, 1]] * 161, [None] * 161)
    bounds = CertainBounds(0.0, memories=(MemoryUpsets(protection, faults, sweep),))
    assert all(bounds.most_failure(k) >= truth[k] * (1 - 1e-12) for k in range(1, 161))
    # A burst that loses two code words at once is counted for each. The first sweeps are short.
    slack = 1.01 * (1.2 if interval else 1) * (1.2 if bursts else 1)
    assert bounds.most_failure(160) < slack * truth[160]


@pytest.mark.parametrize("rate", [1e-12, 1e-16, 1e-20])
def test_the_rate_under_a_scrubber_tends_to_the_formula(rate):
    words, bits, period = 1024, 39, 2**20
    protection, sweep = protected("secded", words, 32, 7), Sweep(period, period, 2)
    floor = CertainBounds(
        0.0, memories=(MemoryUpsets(protection, MemoryFaults(rate), sweep),)
    ).floor
    formula = words * bits * (bits - 1) / 2 * rate**2 * period
    assert 1 / floor == pytest.approx(formula, rel=1e-5 + bits * rate * period, abs=0)


def test_interleaving_turns_a_burst_into_single_upsets():
    def rate(interleave):
        faults = MemoryFaults(0.0, {2: 1e-18}, interleave)
        memory = MemoryUpsets(protected("secded", 64, 32, 7), faults, Sweep(10**6, 10**6, 2))
        return 1 / CertainBounds(0.0, memories=(memory,)).floor

    assert rate(1) == pytest.approx(64 * 38 * 1e-18, rel=1e-6, abs=0)
    # Two bursts reach each cell.
    assert rate(2) == pytest.approx(64 * math.comb(39, 2) * 2e-18**2 * 1e6, rel=1e-4, abs=0)


def test_no_scrubber_reaches_a_word_that_a_register_holds():
    def floor(hold):
        faults, sweep = MemoryFaults(1e-18), Sweep(10**6, 10**6, 2)
        registers = (ReadRegister(faults, hold),)
        memory = MemoryUpsets(protected("secded", 64, 32, 7), faults, sweep, registers)
        return CertainBounds(0.0, memories=(memory,)).floor

    # The mean time until two of 39 bits have been hit.
    assert floor(None) == pytest.approx((1 / 39 + 1 / 38) / 1e-18, rel=5e-3)
    # A word that is loaded is a whole sweep old at worst, where the array's are half that.
    assert 1 / floor(1.0) == pytest.approx(66 * math.comb(39, 2) * 1e-30, rel=1e-4, abs=0)
