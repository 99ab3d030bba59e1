"""An estimate for the memories as the design uses them: word chains, over sampled accesses.

The accesses come from fault-free runs of the source, with plain arrays. No upset is simulated, and
neither is any codec or scrubber, so a campaign on the hardened design is a check of this.
"""

import math
from collections.abc import Sequence
from copy import copy
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...analysis.markov.arrays import Floats
from ...analysis.markov.lifetime import Figure
from ...analysis.word_chains import LONGEST_RUN, MOST_LANES, Luck, MemoryChains
from ...cocotb_tests.campaign import MAX_HORIZON
from ...cocotb_tests.native.arrays import Recorder, work_per_cycle
from ...cocotb_tests.native.compiler import LANES
from ...hdl.arrays import Nets
from ...hdl.host.errors import TooLarge
from ...hdl.host.progress import task
from ...hdl.memory_faults import MemoryFaults
from ...hdl.memory_protection import Lane, MemoryProtection
from ...rtl_gen.ecc.codes import hsiao_code
from ...rtl_gen.ecc.decoder import Decoder
from .closed_design import ClosedDesign
from .lifetime_estimate import LifetimeEstimate

# Keeps these runs independent of the campaign that checks them.
_OWN_SEEDS = 2**41
# The numbers that one batch of runs records, and the fewest runs in it.
_BATCH_NUMBERS, _FEWEST_RUNS = 2**24, 16
# Runs start at this length, and grow fourfold. Work is gates times cycles, in all lanes at once.
_SHORTEST_RUN, _WORK_FOR_A_RUN, _WORK_FOR_ALL = 1024, 3e9, 3e10
# A run is long enough when so few would outlast it.
_OUTLASTING = 1e-3
# Sampling ends when the bounds on the curve are this close, or at so many cycles of all runs.
_WANTED_GAP, _MOST_CYCLES = 0.045, 2e8
# Standard errors on each side of a mean: a normal tail of 1e-5.
_ERRORS = 4.3
# A kind of run that none of n samples shows has a share below this over n, but for a risk of 1e-4.
_UNSEEN = 9.2
# The chains lump the patterns that have one number of wrong bits. This allows for that.
_LUMPING = 0.015
# The patterns of wrong bits that are decoded to find how many are harmless.
_MOST_PATTERNS = 3000
# A steady rate has a standard error within this share, and changes by no more in a quarter of a
# run. It is looked for in runs of up to so many cycles.
_STEADY, _LONGEST_WINDOW = 0.05, 65_536


class InUse(NamedTuple):
    """A memory's mean time to wrong data, if it is always used as in the `window` of cycles."""

    mean: float
    window: tuple[int, int]


class _Batch(NamedTuple):
    """Each memory's exposure by run and cycle, and the oldest word that each gave."""

    exposures: dict[str, Floats]
    oldest: dict[str, int]


class MemoryUse:
    """Samples how a design uses its memories. Raises `Unmodelled` or `TooLarge` if it cannot."""

    def __init__(self, closed: ClosedDesign, seed: int) -> None:
        circuit, self._closed = closed.source_circuit, closed
        self._protections = closed.implementation.hardened.memories
        groups: list[Nets] = []
        for name, protection in self._protections.items():
            if max(len(protection.lanes), len(protection.memory.writes)) > MOST_LANES:
                raise TooLarge(f"{name} has more than {MOST_LANES} lanes or write ports")
            scrub, ports = protection.scrub, circuit.memories[name]
            groups.append((circuit.ticks[scrub.clock],) if scrub and scrub.clock else ())
            groups += [(*read.enables, *read.address) for read in ports.reads]
            for write in ports.writes:
                enables = tuple(write.enables[lane.bits.start] for lane in protection.lanes)
                groups += [write.address, enables]
        self._columns, self._gates = len(groups), work_per_cycle(circuit)
        self._recorder = Recorder(circuit, groups, closed.inputs, seed + _OWN_SEEDS)

    @property
    def longest_run(self) -> int:
        most = min(LONGEST_RUN, _BATCH_NUMBERS / _FEWEST_RUNS, _WORK_FOR_A_RUN / self._gates)
        return max(int(most), _SHORTEST_RUN)

    def _lengths(self) -> list[int]:
        lengths = [_SHORTEST_RUN]
        while lengths[-1] < self.longest_run:
            lengths.append(min(4 * lengths[-1], self.longest_run))
        return lengths

    def _chains(self, faults: MemoryFaults) -> list[MemoryChains]:
        chains = []
        for protection in self._protections.values():
            luck = [_luck(protection, lane) for lane in protection.lanes]
            period = round(self._closed.write_period(protection.name))
            chains.append(MemoryChains(protection, faults, luck, period))
        return chains

    def _batch(self, chains: Sequence[MemoryChains], number: int, cycles: int, most: int) -> _Batch:
        runs = min(max(_BATCH_NUMBERS // (cycles * self._columns), _FEWEST_RUNS), most)
        accesses, batch, first = self._recorder.record(number, runs, cycles), _Batch({}, {}), 0
        for own in chains:
            name = own.protection.name
            batch.exposures[name] = np.zeros((runs, cycles))
            columns = accesses[:, :, first : first + own.columns]
            batch.oldest[name] = own.follow(columns, batch.exposures[name])
            first += own.columns
        return batch

    def in_use(self, faults: MemoryFaults) -> dict[str, InUse]:
        """For rare faults. It has only the memories whose failures come at a steady rate: each word
        that is read was repaired not long before, and the rate has stopped changing."""
        chains, found = self._chains(faults), dict[str, InUse]()
        with task("Following the memories' words"):
            for cycles in self._lengths():
                batch = self._batch(chains, 0, cycles, LANES)
                for name, exposure in batch.exposures.items():
                    if batch.oldest[name] <= cycles // 2 and (rate := _steady_rate(exposure)):
                        found.setdefault(name, InUse(1 / rate, (cycles // 2 + 1, cycles)))
                is_frequent = any(own.sum(axis=1).min() > 1 for own in batch.exposures.values())
                if len(found) == len(chains) or is_frequent or cycles >= _LONGEST_WINDOW:
                    break
        return found

    def exposure_by(self, faults: MemoryFaults, cycles: int) -> float:
        """Roughly minus the logarithm of the probability of no wrong data in so many cycles."""
        batch = self._batch(self._chains(faults), 0, cycles, 4 * _FEWEST_RUNS)
        return float(_exposure_of(batch)[:, -1].mean())

    def first_wrong_data(self, faults: MemoryFaults, cut_off: int | None) -> "FromAccesses":
        """For faults that are so frequent that whole runs can be followed until they fail."""
        chains = self._chains(faults)
        shared_by = max(own.shared_by for own in chains)
        with task("Following the memories' words"):
            for length in self._lengths():
                cycles = min(length, cut_off or length)
                pilot = _exposure_of(self._batch(chains, 0, cycles, 4 * _FEWEST_RUNS))
                alive = np.exp(-pilot).mean(axis=0)
                if alive[-1] < _OUTLASTING or cycles == cut_off:
                    cycles = min(int((alive >= _OUTLASTING).sum()) + 2, cycles)
                    break
            sums, batches = _Sums(cycles), max(int(_WORK_FOR_ALL / self._gates / cycles), 1)
            if cut_off is None and alive[-1] > 10 * _OUTLASTING:
                # There will be no mean, and more runs would not give one.
                batches = 1
            for number in range(1, batches + 1):
                sums.add(_exposure_of(self._batch(chains, number, cycles, LANES)))
                estimate = FromAccesses(sums, shared_by)
                if estimate.sampling_gap <= _WANTED_GAP or sums.runs * cycles > _MOST_CYCLES:
                    break
        return estimate


def _steady_rate(exposure: Floats) -> float | None:
    """That of the second half of these runs, if it is the same in all of them and through it."""
    _, _, third, last = (part.mean(axis=1) for part in np.array_split(exposure, 4, axis=1))
    rates = (third + last) / 2
    rate = float(rates.mean())
    if not rate or exposure.sum(axis=1).max() > 1:
        return None
    # Shares are taken first, since the square of a rate may be too small for a double.
    error = float((rates / rate).std(ddof=1)) / math.sqrt(len(rates))
    change = abs(float(third.mean() - last.mean())) / rate
    return rate if max(error, change) <= _STEADY else None


def _exposure_of(batch: _Batch) -> Floats:
    """Of all memories together, by run and up to each cycle."""
    return np.cumsum(sum(batch.exposures.values(), np.float64(0)), axis=1)


class _Sums:
    """Over runs: of the probability of a failure by each cycle, and of the mean time in the run."""

    def __init__(self, cycles: int) -> None:
        self.runs = 0
        self.failed, self.failed_squares = np.zeros(cycles), np.zeros(cycles)
        self.lives: list[float] = []

    def add(self, exposure: Floats) -> None:
        failed = -np.expm1(-exposure)
        self.runs += len(failed)
        self.failed += failed.sum(axis=0)
        self.failed_squares += np.square(failed).sum(axis=0)
        self.lives += (1 + np.exp(-exposure).sum(axis=1)).tolist()


class FromAccesses(LifetimeEstimate):
    """The time until a memory gives the logic wrong data. The bounds take in the sampling of the
    runs, the lumping in the chains, and bursts that are `shared_by` several code words."""

    method = "sampled"
    p_never = None

    def __init__(self, sums: _Sums, shared_by: int) -> None:
        runs = sums.runs
        self.how = f"a chain for each code word, over the accesses of {runs:,} fault-free runs"
        self._failed = sums.failed / runs
        spread = np.maximum(sums.failed_squares / runs - np.square(self._failed), 0)
        error = _ERRORS * np.sqrt(spread / (runs - 1))
        unseen = min(_UNSEEN / runs, 1.0)
        low = np.clip(self._failed - error, 0, 1) * (1 - unseen)
        high = np.clip(self._failed + error + unseen, 0, 1)
        self._low, self._high = _powered(low, 1 - _LUMPING), _powered(high, 1 + _LUMPING)
        self.sampling_gap = float((self._high - self._low).max())
        self._low = _powered(self._low, 1 / shared_by)

        life = float(np.mean(sums.lives))
        slack = _ERRORS * float(np.std(sums.lives, ddof=1)) / math.sqrt(runs) + _LUMPING * life
        left = 1 - float(self._failed[-1])
        self._is_whole = left < 10 * _OUTLASTING
        if self._is_whole:
            # The few runs that are left are taken to last no longer than they already have.
            most = (life + slack + left * len(self._failed)) * shared_by
            self.mean = Figure(life, max(life - slack, 1.0), most)
        else:
            self.mean = Figure(math.nan, max(life - slack, 1.0), math.inf)

    def as_lower_bound(self) -> "FromAccesses":
        """For a failure that comes no sooner than this one, and may never come."""
        bound = copy(self)
        bound._low, bound.is_bound = np.zeros_like(self._low), True
        bound.mean = Figure(self.mean.low, self.mean.low, math.inf)
        return bound

    @property
    def to_decide(self) -> str:
        return "requirements are judged by the memories' worst case, and not by this estimate"

    @property
    def variance(self) -> Figure:
        return Figure(math.nan, 0, math.inf)

    def failure(self, cycles: Sequence[int]) -> list[Figure]:
        figures = []
        for cycle in cycles:
            place = min(cycle, len(self._failed)) - 1
            high = float(self._high[place]) if cycle <= len(self._failed) else 1.0
            figures.append(Figure(float(self._failed[place]), float(self._low[place]), high))
        return figures

    def quantile(self, share: float) -> Figure:
        curves = (self._failed, self._high, self._low)
        reached = [np.flatnonzero(curve >= share) for curve in curves]
        return Figure(*(float(own[0] + 1) if len(own) else math.inf for own in reached))

    def horizon(self) -> int:
        return min(len(self._failed) * (4 if self._is_whole else 1), MAX_HORIZON)


def _powered(failed: Floats, factor: float) -> Floats:
    """The probabilities of failure at so many times the exposure."""
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(factor * np.log1p(-failed)), dtype=np.float64)


def _luck(protection: MemoryProtection, lane: Lane) -> Luck:
    return _hsiao_luck(len(lane.bits)) if protection.scheme == "secded" else Luck()


@cache
def _hsiao_luck(data_bits: int) -> Luck:
    """From the decoder's software model. The code is linear, so word 0 stands for all."""
    code = hsiao_code(data_bits)
    decoder = Decoder(code, 1)

    def harmless(patterns: Sequence[int]) -> float:
        return sum(decoder.decode(pattern) == 0 for pattern in patterns) / len(patterns)

    anywhere, adjacent = {}, {}
    for weight in range(2, min(code.length, 4) + 1):
        if math.comb(code.length, weight) <= _MOST_PATTERNS:
            places = combinations(range(code.length), weight)
            anywhere[weight] = harmless([sum(1 << place for place in own) for own in places])
            shifts = range(code.length - weight + 1)
            adjacent[weight] = harmless([((1 << weight) - 1) << shift for shift in shifts])
    return Luck(anywhere, adjacent)
