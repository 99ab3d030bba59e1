"""A recorded run of a design, as blocks of cycles."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...host.errors import BadInput
from .dump import UNKNOWN, Levels, Times
from .pins import Pins, Source
from .sampling import Samples

Packed = NDArray[np.uint8]


@dataclass(frozen=True)
class Block:
    """Cycles in a row, each as it was just before its clock edge. Every array has a row for each.

    Bit i of a packed row, in `np.packbits(..., bitorder="little")`, is the i-th of the trace's
    `inputs` or `outputs`. An unknown bit reads as 0.

    Attributes:
        reset: Whether the reset is active.
        ticks: For each of the trace's `clocks`, whether it rose after the last edge, or at this.
        times: The edge's time, or the line of a CSV. `Trace.where` puts it in words.
        tick_times, tick_inputs, tick_reset: For each of the `clocks`, the time of that rise, and
            the inputs and the reset just before it.
    """

    inputs: Packed
    unknown_inputs: Packed
    outputs: Packed
    unknown_outputs: Packed
    reset: NDArray[np.bool_]
    ticks: NDArray[np.bool_]
    times: Times
    tick_times: Times
    tick_inputs: Packed
    tick_reset: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, cycles: slice | NDArray[np.bool_]) -> "Block":
        return Block(*(getattr(self, field.name)[cycles] for field in fields(self)))

    @classmethod
    def joined(cls, blocks: Sequence["Block"]) -> "Block":
        """One or more blocks as one."""
        parts = ([getattr(block, field.name) for block in blocks] for field in fields(cls))
        return cls(*map(np.concatenate, parts))


@dataclass(frozen=True)
class Trace:
    """A file that has been matched to a design's pins. Its cycles are read when asked for.

    Cycle 1 is the first in which the reset is known to be inactive.

    Attributes:
        scope: Where the design is in a waveform's hierarchy.
        where: A block's time in words, as in "at 125 ns".
    """

    path: Path
    pins: Pins
    scope: str
    sources: Mapping[str, Source]
    samples: Callable[[], Iterator[Samples]]
    where: Callable[[int], str]
    warnings: tuple[str, ...] = ()

    @property
    def inputs(self) -> tuple[str, ...]:
        """The input bits, but for the clocks and the reset."""
        return self.pins.inputs

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """The output bits that the file has."""
        return tuple(bit for bit in self.pins.outputs if bit in self.sources)

    @property
    def clocks(self) -> tuple[str, ...]:
        """The clock inputs other than the one that counts the cycles."""
        return self.pins.clocks

    @property
    def has_reset(self) -> bool:
        """Whether the file has the reset. If not, it is taken to be inactive."""
        return self.pins.reset in self.sources

    @cached_property
    def lead(self) -> Block:
        """The cycles of the opening reset, in which flip-flops that have no reset may load."""
        blocks = []
        for block, first in self._split(in_order=True):
            blocks.append(block[:first])
            if first < len(block):
                break
        return Block.joined(blocks)

    def blocks(self, in_order: bool = True) -> Iterator[Block]:
        """The cycles from cycle 1 on, with any later resets.

        If they are wanted `in_order`, to replay them, a run that they cannot describe is refused.
        """
        for block, first in self._split(in_order):
            if first < len(block):
                yield block[first:]

    def _split(self, in_order: bool) -> Iterator[tuple[Block, int]]:
        """Each block, and how many of its cycles come before cycle 1."""
        pins, started, has_edges = self.pins, False, False
        for samples in self.samples():
            count = len(samples.times)
            if not count:
                continue
            has_edges = True
            reset = self._reset(samples)
            first = 0 if started else int(np.argmin(np.append(reset != 0, False)))
            if in_order:
                self._check(samples, reset, 0 if started else first + 1)
            started = first < count
            inputs = _packed(self._levels(samples, self.inputs))
            outputs = _packed(self._levels(samples, self.outputs))
            edges = (reset != 0, samples.ticks > 0, samples.times)
            arrays = (*inputs, *outputs, *edges, *self._at_ticks(samples))
            yield Block(*arrays), first
        if not has_edges:
            edge = "falls" if pins.falling else "rises"
            cause = f"{pins.clock} never {edge}" if self.scope else "the trace has no cycles"
            raise BadInput.at(self.path, None, f"{cause}; record a longer run")
        if not started:
            raise BadInput.at(
                self.path, None, f"{pins.reset} is never inactive; record the run after the reset"
            )

    def _reset(self, samples: Samples) -> Levels:
        """1 where it is active."""
        if self.pins.reset is None or not self.has_reset:
            return np.zeros(len(samples.times), np.uint8)
        reset = self._levels(samples, [self.pins.reset])[:, 0]
        return np.where(reset == UNKNOWN, UNKNOWN, reset ^ self.pins.reset_low)

    def _at_ticks(self, samples: Samples) -> tuple[Times, Packed, NDArray[np.bool_]]:
        shape = samples.ticks.shape
        times, reset = np.zeros(shape, np.int64), np.zeros(shape, bool)
        inputs = np.zeros((*shape, (len(self.inputs) + 7) // 8), np.uint8)
        for column, (rises, levels) in enumerate(samples.at_ticks):
            own = samples._replace(levels=levels)
            times[:, column], reset[:, column] = rises, self._reset(own) != 0
            inputs[:, column] = _packed(self._levels(own, self.inputs))[0]
        return times, inputs, reset

    def _check(self, samples: Samples, reset: Levels, start: int) -> None:
        pins = self.pins
        faults = [
            (reset == UNKNOWN, f"{pins.reset} is x or z", "cut the trace before it"),
            (samples.gaps, f"{pins.clock} was x or z before its edge", "record with no $dumpoff"),
            (
                samples.pulses & pins.reset_async,
                f"{pins.reset} came and went before the edge of {pins.clock}",
                "hold each reset over a clock edge",
            ),
        ]
        for name, ticks in zip(pins.clocks, samples.ticks.T, strict=True):
            cause = f"{name} rose more than once before the edge of {pins.clock}"
            faults.append((ticks > 1, cause, "give each clock's rate with --domain-clock"))
        for found, cause, remedy in faults:
            if found[start:].any():
                when = self.where(int(samples.times[start + np.argmax(found[start:])]))
                raise BadInput.at(self.path, None, f"{cause} {when}; {remedy}")

    def _levels(self, samples: Samples, bits: Sequence[str]) -> Levels:
        """A column for each bit. Neighbours in one signal are copied together."""
        levels = np.empty((len(samples.times), len(bits)), np.uint8)
        start = 0
        while start < len(bits):
            variable, place = self.sources[bits[start]]
            end = start + 1
            while end < len(bits) and self.sources[bits[end]] == (variable, place + end - start):
                end += 1
            levels[:, start:end] = samples.levels[variable.code][:, place : place + end - start]
            start = end
        return levels


def _packed(levels: Levels) -> tuple[Packed, Packed]:
    """The ones, and the unknown bits."""
    ones = np.packbits(levels == 1, axis=1, bitorder="little")
    if levels.max(initial=0) < UNKNOWN:
        return ones, np.zeros_like(ones)
    return ones, np.packbits(levels == UNKNOWN, axis=1, bitorder="little")
