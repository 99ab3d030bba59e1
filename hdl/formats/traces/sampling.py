"""From a waveform's changes to the levels just before each clock edge.

A change at the very instant of the edge is taken to follow it, as that of a flip-flop does.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .dump import UNKNOWN, Changes, Levels, Times
from .pins import Pins, Source


class Samples(NamedTuple):
    """Some cycles in a row.

    Attributes:
        levels: For each signal by its code, a row for each cycle.
        ticks: For each cycle and each other clock, how often that rose since the last edge.
        pulses: Whether the reset came and went again since the last edge.
        gaps: Whether the clock was unknown since the last edge.
        at_ticks: For each other clock, its latest rise up to each edge, and the levels before that.
    """

    times: Times
    levels: Mapping[str, Levels]
    ticks: NDArray[np.int64]
    pulses: NDArray[np.bool_]
    gaps: NDArray[np.bool_]
    at_ticks: tuple[tuple[Times, Mapping[str, Levels]], ...] = ()


class _Arrivals:
    """The instants at which one bit goes from one level to another, from batch to batch."""

    def __init__(self, source: Source, level: int, before: int | None = None) -> None:
        self._source, self._level, self._before = source, level, before
        self._last = UNKNOWN
        self._uncounted = 0
        self.latest: Times = np.zeros(0, np.int64)

    def instants(self, batch: Mapping[str, Changes]) -> Times:
        changes = batch[self._source.variable.code]
        # Of several changes at one instant, the last stands.
        settled = np.diff(changes.times, append=-1) != 0
        levels = np.append(self._last, changes.levels[:, self._source.place][settled])
        self._last = levels[-1]
        left = levels[:-1] != self._level if self._before is None else levels[:-1] == self._before
        instants: Times = changes.times[settled][left & (levels[1:] == self._level)]
        return instants

    def counts(self, batch: Mapping[str, Changes], limits: Times) -> NDArray[np.int64]:
        """How many fall after the previous limit, up to and including each."""
        instants = self.latest = self.instants(batch)
        totals = np.searchsorted(instants, limits, "right") + self._uncounted
        self._uncounted += len(instants) - (totals[-1] if len(totals) else 0)
        return np.diff(totals, prepend=0)


def sample(
    batches: Iterable[Mapping[str, Changes]], pins: Pins, sources: Mapping[str, Source]
) -> Iterator[Samples]:
    active, clock = int(not pins.falling), sources[pins.clock]
    edges = _Arrivals(clock, active, before=1 - active)
    gaps = _Arrivals(clock, UNKNOWN)
    ticks = [_Arrivals(sources[name], 1, before=0) for name in pins.clocks]
    reset = sources.get(pins.reset or "")
    resetting = int(not pins.reset_low)
    resets = _Arrivals(reset, resetting) if reset else None
    last = {
        source.variable.code: np.full((1, source.variable.width), UNKNOWN, np.uint8)
        for source in sources.values()
    }
    # Each other clock's last rise in an earlier batch.
    earlier = [(np.zeros(1, np.int64), dict(last)) for _ in ticks]
    for batch in batches:
        times = edges.instants(batch)
        histories = {code: np.concatenate([last[code], batch[code].levels]) for code in last}
        last = {code: history[-1:] for code, history in histories.items()}
        levels = _before(times, batch, histories)
        ticked, at_ticks = np.zeros((len(times), len(ticks)), np.int64), []
        for column, other in enumerate(ticks):
            ticked[:, column] = other.counts(batch, times)
            old_time, old_levels = earlier[column]
            rises, new = np.append(old_time, other.latest), _before(other.latest, batch, histories)
            seen = {code: np.concatenate([old_levels[code], new[code]]) for code in new}
            rows = np.searchsorted(other.latest, times, "right")
            at_ticks.append((rises[rows], {code: own[rows] for code, own in seen.items()}))
            earlier[column] = rises[-1:], {code: own[-1:] for code, own in seen.items()}
        pulses = np.zeros(len(times), bool)
        if reset and resets:
            is_over = levels[reset.variable.code][:, reset.place] != resetting
            pulses = is_over & (resets.counts(batch, times - 1) > 0)
        yield Samples(times, levels, ticked, pulses, gaps.counts(batch, times) > 0, tuple(at_ticks))


def _before(
    times: Times, batch: Mapping[str, Changes], histories: Mapping[str, Levels]
) -> dict[str, Levels]:
    """A history has a signal's levels from before the batch's first change on."""
    return {
        code: history.take(np.searchsorted(batch[code].times, times), axis=0)
        for code, history in histories.items()
    }
