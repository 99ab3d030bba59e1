"""Campaigns under a workload, in chunks: listed faults, every upset, and whole trials.

An upset in cycle c inverts what is loaded at that cycle's end, so cycle 0 is the start.
"""

import base64
import math
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...hdl.host import tools
from ...hdl.host.progress import task
from ..campaign import Sample
from ..native.workers import Chunk, Workers
from .program import Integers, Program, Span, TooManyCases

MASKED, LATENT, FAILED, DETECTED = range(4)
"""A fate is one of the first three, plus `DETECTED` if the alarm rose by the first wrong output."""
FATES = 6

# Every chunk pays for a golden run and for lanes that are not full, so a longer workload has
# larger ones. These are the fewest and the most listed upsets in one.
_FEWEST_LISTED, _MOST_LISTED = 1 << 14, 1 << 18
# The flip-flops in a chunk of all upsets fill the lanes of any vector unit.
_FLOPS_IN_A_CHUNK = 510
# A memory is cut into so many chunks, within these limits on their bits.
_PARTS_OF_A_MEMORY, _FEWEST_BITS, _MOST_BITS = 16, 1 << 14, 1 << 18
# Time is cut up too, once a chunk would have more upsets of flip-flops than this.
_UPSETS_IN_A_CHUNK, _MOST_PERIODS = 1 << 25, 16
TRIALS_IN_A_CHUNK = 1020
"""Four for each lane that trials use."""


@dataclass(frozen=True)
class Listed:
    """Faults, each of which inverts a row of bits of state in one cycle. -1 stands for no bit."""

    cycles: Integers
    bits: Integers

    def __getitem__(self, chosen: slice | Integers) -> "Listed":
        return Listed(self.cycles[chosen], self.bits[chosen])


class Fates(NamedTuple):
    """For each fault: its fate, and the cycle of its first wrong output, or else 0."""

    fates: NDArray[np.uint8]
    failed_in: Integers


def classify(program: Program, faults: Listed, workers: Workers, size: int | None = None) -> Fates:
    """Faults in the same bits go to one chunk, where they can merge. `size` is a chunk's."""
    count = len(faults.cycles)
    order = np.lexsort((faults.cycles, faults.bits.max(axis=1)))
    ordered = Listed(faults.cycles[order], np.sort(faults.bits[order], axis=1))
    size = size or min(max(2 * program.stimulus.cycles, _FEWEST_LISTED), _MOST_LISTED)
    chunks = -(-count // size)
    edges = [count * number // max(chunks, 1) for number in range(chunks + 1)]
    work = partial(_listed_chunk, _for(workers, program), ordered, edges)
    names = [str(edges), *(_to_text(own) for own in (ordered.cycles, ordered.bits))]
    found = Fates(np.zeros(count, np.uint8), np.zeros(count, np.int64))
    for number, chunk in enumerate(_chunks(program, workers, work, names, chunks)):
        places = order[edges[number] : edges[number + 1]]
        found.fates[places] = _from_text(chunk["fates"])
        found.failed_in[places] = _from_text(chunk["failed_in"])
    return found


def _listed_chunk(program: Program, faults: Listed, edges: Sequence[int], number: int) -> Chunk:
    found = _run_listed(program, faults[edges[number] : edges[number + 1]])
    return {"fates": _to_text(found.fates), "failed_in": _to_text(found.failed_in)}


def _run_listed(program: Program, faults: Listed) -> Fates:
    count, width = faults.bits.shape
    order, lead = np.argsort(faults.cycles, kind="stable"), program.stimulus.lead
    fates, when = np.zeros(count, np.uint8), np.zeros(count, np.int64)
    given = {"time": faults.cycles[order] + lead, "bits": faults.bits[order]}
    try:
        program.run({"upsets": count, "width": width, "fate": fates, "when": when, **given})
    except TooManyCases:
        if count == 1:
            raise
        one = _run_listed(program, faults[: count // 2])
        other = _run_listed(program, faults[count // 2 :])
        return Fates(np.append(one.fates, other.fates), np.append(one.failed_in, other.failed_in))
    back = np.argsort(order)
    return Fates(fates[back], np.maximum(when[back] - lead, 0))


class _Part(NamedTuple):
    """The upsets of some flip-flops or of one span, in some cycles, with their rows of counts."""

    rows: Sequence[int]
    flops: Sequence[int]
    spans: Sequence[Span]
    cycles: range

    def halves(self) -> tuple["_Part", "_Part"]:
        middle = len(self.cycles) // 2
        return self._replace(cycles=self.cycles[:middle]), self._replace(
            cycles=self.cycles[middle:]
        )


def classify_all(
    program: Program,
    flops: Sequence[int],
    memories: Sequence[str],
    edges: Sequence[int],
    workers: Workers,
) -> Integers:
    """Counts of every upset: for each flip-flop and then each memory, by bin and by fate.

    `edges` has the first cycle of each bin, and then the one after the last.
    """
    cycles, parts = program.stimulus.cycles, []
    for first in range(0, len(flops), _FLOPS_IN_A_CHUNK):
        rows = range(len(flops))[first : first + _FLOPS_IN_A_CHUNK]
        periods = min(-(-len(rows) * cycles // _UPSETS_IN_A_CHUNK), _MOST_PERIODS)
        starts = [1 + cycles * period // periods for period in range(periods + 1)]
        own = [flops[row] for row in rows]
        parts += [_Part(rows, own, (), range(*period)) for period in pairwise(starts)]
    for row, name in enumerate(memories, len(flops)):
        for word, depth, width in program.memories[name]:
            step = min(max(depth * width // _PARTS_OF_A_MEMORY, _FEWEST_BITS), _MOST_BITS) // width
            for start in range(0, depth, step):
                span = Span(word + start, min(step, depth - start), width)
                parts.append(_Part([row], (), [span], range(1, cycles + 1)))

    work = partial(_exhaustive_chunk, _for(workers, program), parts, edges)
    counts = np.zeros((len(flops) + len(memories), len(edges) - 1, FATES), np.int64)
    chunks = _chunks(program, workers, work, [repr(parts), repr(edges)], len(parts))
    for part, chunk in zip(parts, chunks, strict=True):
        counts[part.rows] += _from_text(chunk["counts"]).reshape(len(part.rows), -1, FATES)
    return counts


def _exhaustive_chunk(
    program: Program, parts: Sequence[_Part], edges: Sequence[int], number: int
) -> Chunk:
    return {"counts": _to_text(_run_part(program, parts[number], edges))}


def _run_part(program: Program, part: _Part, edges: Sequence[int]) -> Integers:
    counts = np.zeros((len(part.rows), len(edges) - 1, FATES), np.int64)
    lead = program.stimulus.lead
    fields = {
        "from": part.cycles.start + lead,
        "to": part.cycles.stop + lead,
        "sites": len(part.flops),
        "site": np.array(part.flops, np.int64),
        "spans": len(part.spans),
        "span": np.array(part.spans, np.int64),
        "bins": len(edges) - 1,
        "edge": np.array(edges, np.int64) + lead,
        "counts": counts,
    }
    try:
        program.run(fields)
    except TooManyCases:
        if len(part.cycles) == 1:
            raise
        early, late = (_run_part(program, half, edges) for half in part.halves())
        return early + late
    return counts


@dataclass(frozen=True)
class Strikes:
    """What strikes in whole trials. Rates are probabilities in a cycle, below one half.

    Attributes:
        bits: Rows of flip-flops that are inverted together, filled up with -1.
        rates: Each row's.
        memories: Each memory, with the rate of each of its bits.
    """

    bits: Integers
    rates: Sequence[float]
    memories: Sequence[tuple[str, float]]


def run_trials(
    program: Program,
    strikes: Strikes,
    trials: int,
    repetitions: int,
    seed: int,
    workers: Workers,
    is_enough: Callable[[Sample], bool] = lambda _: False,
) -> Sample:
    """Each trial repeats the workload until an output is wrong, or so many times."""
    began, horizon = time.perf_counter(), repetitions * program.stimulus.cycles
    spans = [(span, rate) for name, rate in strikes.memories for span in program.memories[name]]
    rates = [_poisson(rate) for rate in strikes.rates]
    rates += [_poisson(rate) * span.depth * span.width for span, rate in spans]
    fields = {
        "from": program.stimulus.lead,
        "upsets": len(strikes.bits),
        "width": strikes.bits.shape[1],
        "bits": strikes.bits,
        "spans": len(spans),
        "span": np.array([span for span, _ in spans], np.int64),
        "rate": np.cumsum(rates),
        "horizon": horizon,
    }
    work = partial(_trial_chunk, _for(workers, program), fields, trials, seed)
    names = [repr((rates, spans, strikes.bits.tolist(), horizon, trials, seed))]
    times, struck = np.zeros(0, np.int64), 0
    for chunk in _chunks(program, workers, work, names, -(-trials // TRIALS_IN_A_CHUNK)):
        times, struck = np.append(times, _from_text(chunk["times"])), struck + chunk["struck"]
        cycles = int(np.where(times > 0, times, horizon).sum())
        sample = Sample.tally(times, horizon, cycles, struck, time.perf_counter() - began)
        if is_enough(sample):
            break
    return sample


def _poisson(probability: float) -> float:
    """The mean of a Poisson number that is odd with this probability."""
    return -math.log1p(-2 * probability) / 2


def _trial_chunk(
    program: Program, fields: dict[str, object], trials: int, seed: int, number: int
) -> Chunk:
    times = np.zeros(min(trials - number * TRIALS_IN_A_CHUNK, TRIALS_IN_A_CHUNK), np.int64)
    own = int(np.random.SeedSequence([seed, number]).generate_state(1, np.uint64).view(np.int64)[0])
    _, struck = program.run({**fields, "trials": len(times), "when": times, "seed": own})
    return {"times": _to_text(times), "struck": struck}


def _for(workers: Workers, program: Program) -> Program:
    return program.portable() if workers.cluster else program


def _chunks(
    program: Program, workers: Workers, work: Callable[[int], Chunk], names: list[str], count: int
) -> Iterator[Chunk]:
    key = tools.digest([program.key, *names])[:24]
    with task("Running the workload") as advance:
        for done, chunk in enumerate(workers.chunks(work, key, range(count)), 1):
            advance(done, count)
            yield chunk


def _to_text(numbers: Integers | NDArray[np.uint8]) -> str:
    return base64.b64encode(zlib.compress(numbers.astype("<i8").tobytes(), 1)).decode()


def _from_text(text: str) -> Integers:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<i8")
