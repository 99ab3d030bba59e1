"""The testbench's stimulus: input words and fault events, made in blocks and written as hex."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from ...hdl.input_models import Draw
from ...hdl.words import bits
from ..saboteur import FaultSource

# The sizes of the testbench's memories, which hold one block at a time.
BLOCK_CYCLES = 65_536
BLOCK_EVENTS = 262_144
# Blocks start at this length and double, so that a short campaign draws little.
_FIRST_BLOCK_CYCLES = 4096
# As testbench.v and engine.c number them.
EFFECTS = {"pulse": 0, "set": 1, "clear": 2}
_HEX = np.frombuffer(b"0123456789abcdef", dtype=np.uint8)

Bits = npt.NDArray[np.bool_]


class Block(NamedTuple):
    """`entries[cycle, bit]`, top bit first, and events packed as the testbench reads them."""

    entries: Bits
    events: npt.NDArray[np.uint64]

    def write(self, folder: Path) -> None:
        # An event after the last cycle closes the list.
        closed = np.append(np.sort(self.events), np.uint64(len(self.entries) << 32))
        wide = np.unpackbits(closed.astype(">u8").view(np.uint8)).reshape(-1, 64)
        (folder / "sizes.hex").write_text(f"{len(self.entries):x}\n{len(closed):x}\n")
        (folder / "entries.hex").write_bytes(_hex_lines(self.entries))
        (folder / "events.hex").write_bytes(_hex_lines(wide.view(bool)))


def _hex_lines(rows: Bits) -> bytes:
    count, width = rows.shape
    digits = max(math.ceil(width / 4), 1)
    padded = np.zeros((count, 4 * digits), dtype=np.uint8)
    padded[:, 4 * digits - width :] = rows
    lines = np.full((count, digits + 1), ord("\n"), dtype=np.uint8)
    lines[:, :-1] = _HEX[
        padded[:, ::4] * 8 + padded[:, 1::4] * 4 + padded[:, 2::4] * 2 + padded[:, 3::4]
    ]
    return lines.tobytes()


def event(cycle: int, line: int, effect: str = "pulse") -> int:
    """An event as testbench.v reads it: 32 bits of cycle, 2 of effect and 30 of line."""
    return cycle << 32 | EFFECTS[effect] << 30 | line


@dataclass(frozen=True)
class RandomStimulus:
    """Endless stimulus. Its cycles are independent, so a trial may start anywhere in it.

    `ones` is each entry bit's probability of being 1.
    """

    ones: Sequence[float]
    sources: Sequence[FaultSource]
    seed: int

    def __iter__(self) -> Iterator[Block]:
        rng = np.random.default_rng(self.seed)
        rates = np.array([source.rate for source in self.sources])
        events_per_cycle = sum(source.rate * len(source.lines) for source in self.sources)
        # The number of events is random, so on average a block is only half filled.
        longest = max(2, min(BLOCK_CYCLES, int(BLOCK_EVENTS / 2 / max(events_per_cycle, 1))))
        length = min(_FIRST_BLOCK_CYCLES, longest)
        while True:
            events = [np.zeros(0, dtype=np.int64)]
            counts = rng.binomial(length, rates)
            for index in np.flatnonzero(counts).tolist():
                cycles = rng.choice(length, counts[index], replace=False, shuffle=False) << 32
                source = self.sources[index]
                events += [cycles | event(0, line, source.effect) for line in source.lines]
            entries = rng.random((length, len(self.ones))) < np.array(self.ones)
            yield Block(entries, np.concatenate(events).astype(np.uint64))
            length = min(2 * length, longest)


@dataclass(frozen=True)
class FixedStimulus:
    """Given input words, and the lines that are 1 in each cycle."""

    width: int
    words: Sequence[int]
    raised: Sequence[Sequence[int]]

    def __iter__(self) -> Iterator[Block]:
        longest = max(2, min(BLOCK_CYCLES, (BLOCK_EVENTS - 1) // max(1, *map(len, self.raised))))
        for start in range(0, len(self.words) + 1, longest):
            cycles = range(start, start + longest)[: max(len(self.words) - start, 0) + 2]
            words = [self.words[cycle] if cycle < len(self.words) else 0 for cycle in cycles]
            entries = np.array([bits(word, self.width) for word in words], dtype=bool)
            lines = self.raised[start : start + longest]
            events = [event(place, line) for place, raised in enumerate(lines) for line in raised]
            yield Block(entries.reshape(len(words), self.width), np.array(events, dtype=np.uint64))


def markov_rows(source: Sequence[Sequence[Draw]]) -> list[tuple[int, int, int]]:
    """Each draw's last 32-bit number that picks it, the next state's first draw, its word."""
    first = [0, *accumulate(len(draws) for draws in source)]
    rows = []
    for draws in source:
        edges = [round(total * 2**32) for total in accumulate(draw.probability for draw in draws)]
        for (word, _, after), edge in zip(draws, [*edges[:-1], 2**32], strict=True):
            rows.append((min(max(edge, 1), 2**32) - 1, first[after], word))
    return rows


def draw_table(source: Sequence[Sequence[Draw]], width: int) -> list[str]:
    """A Markov source as the lines of the testbench's `draws`."""
    return [
        f"{(last << 32 | after) << max(width, 1) | word:x}"
        for last, after, word in markov_rows(source)
    ]
