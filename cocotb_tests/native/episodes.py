"""One chunk of fault episodes: drawing their starts and first faults, and running them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...hdl.fault_sets import Family, Threshold
from ...hdl.host import tools
from .compiler import LANES
from .program import Program
from .starts import Bits, Ints, Starts
from .workers import Chunk

# As in engine.c.
_MOST_FAULTS = 16
_FAILED, _HIDDEN = 1, 2

# When one run gives several starts, they are up to this many cycles apart.
_MOST_SPACING = 8


@dataclass(frozen=True)
class Episodes:
    """All that a worker needs to run any chunk of one stratum.

    Attributes:
        families: The sets of faults that start an episode.
        reset: Each flip-flop's reset value.
        first_draws: For each state of the input source, the engine's number for it.
        shared_runs: Whether a lane's starts in a chunk all come from one run, which saves its
            warm-up. They are then not independent.
        most_batches: The largest chunk, in batches of 512 episodes.
    """

    program: Program
    families: Sequence[Family]
    starts: Starts
    reset: Bits
    first_draws: Ints
    shared_runs: bool
    most_batches: int

    @cached_property
    def key(self) -> str:
        """Names all that a chunk depends on but its number."""
        shape = (self.families, self.shared_runs, self.most_batches)
        return tools.digest([self.program.key, self.starts.key, repr(shape)])[:24]

    def batches(self, number: int) -> int:
        """Chunks start small, since a few hundred episodes are often enough."""
        return min(1 << min(number // 2, 16) + 2 * self.shared_runs, self.most_batches)

    def run(self, number: int) -> Chunk:
        stream = [self.program.fields["seed"], int(self.key, 16), number]
        rng = np.random.default_rng(stream)
        batches = self.batches(number)
        count = batches * LANES
        states = np.zeros((batches, len(self.reset), LANES // 64), dtype=np.uint64)
        draws = np.zeros((batches, LANES), dtype=np.int64)
        warm_up = 0
        for batch in range(batches):
            if batch and self.shared_runs:
                states[batch], draws[batch] = states[batch - 1], draws[batch - 1]
                cycles = rng.integers(1, _MOST_SPACING + 1, LANES)
            else:
                states[batch], sources, cycles = self.starts.draw(rng, self.reset)
                draws[batch] = self.first_draws[sources]
            if cycles.any():
                fields = {"states": states[batch], "draws": draws[batch], "lengths": cycles}
                self.program.run("run_fault_free", _seed(rng), **fields)
                warm_up += int(cycles.max())

        events = draw_fault_sets(self.families, count, rng)
        results, lengths = np.zeros((2, count), dtype=np.int64)
        fields = {"events": events, "states": states, "draws": draws, "lengths": lengths}
        cycles_run, injected = self.program.run(
            "run_episodes", _seed(rng), trials=count, results=results, **fields
        )

        failed, hidden = results == _FAILED, results == _HIDDEN
        guilty = events[failed]
        struck = guilty >= 0
        share = (struck / struck.sum(axis=1, keepdims=True))[struck]
        blame = np.bincount(guilty[struck], share)
        # Episodes that share a run are one cluster, and clusters are independent.
        size = batches if self.shared_runs else 1
        per_cluster = failed.reshape(size, -1).sum(axis=0)
        return {
            "episodes": count,
            "failed": int(failed.sum()),
            "hidden": int(hidden.sum()),
            "injected": injected,
            "cycles": cycles_run,
            "squared_cycles": int(np.square(lengths.astype(np.float64)).sum()),
            "steps": warm_up + max(cycles_run // LANES, int(lengths.max())),
            "clusters": [int(per_cluster @ per_cluster), size * int(failed.sum()), size * count],
            "blamed": np.flatnonzero(blame).tolist(),
            "blame": blame[blame > 0].tolist(),
        }


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(1 << 62))


def draw_fault_sets(families: Sequence[Family], count: int, rng: np.random.Generator) -> Ints:
    """[episode, place]: the strikes of a set, drawn by its true probability, and then -1."""
    events = np.full((count, _MOST_FAULTS), -1, dtype=np.int64)
    rates = np.array([family.rate for family in families])
    chosen = rng.choice(len(families), count, p=rates / rates.sum())
    for index in np.unique(chosen).tolist():
        family, episodes = families[index], np.flatnonzero(chosen == index)
        places = draw_places(family.threshold, len(episodes), rng)
        copy = rng.integers(len(family.strikes), size=(len(episodes), 1))
        strikes = np.array(family.strikes)[copy, places]
        events[episodes, : places.shape[1]] = np.where(places >= 0, strikes, -1)
    return events


def draw_places(threshold: Threshold, count: int, rng: np.random.Generator) -> Ints:
    """Each set's strikes, in order, by their places in the threshold's list, and then -1."""
    costs = np.array(threshold.costs)
    places = np.full((count, threshold.budget + 1), -1, dtype=np.int64)
    needed = np.full(count, threshold.budget + 1)
    after = np.zeros(count, dtype=np.int64)
    for column in range(threshold.budget + 1):
        for need in np.unique(needed[needed > 0]).tolist():
            rows = np.flatnonzero(needed == need)
            # The tail falls by each strike's share of the sets that go on with it.
            tail = np.array(threshold.tails[need])
            points = tail[after[rows]] * (1 - rng.random(len(rows)))
            places[rows, column] = np.searchsorted(-tail, -points, side="right") - 1
        drawn = places[:, column] >= 0
        needed[drawn] -= costs[places[drawn, column]]
        after[drawn] = places[drawn, column] + 1
    return places
