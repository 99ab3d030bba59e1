"""The search for a state assignment that gives small logic."""

import math
import random
from collections import Counter

import numpy as np
import numpy.typing as npt

from ...hdl.table import FlowTable
from ...hdl.words import bits
from ..logic.espresso import literal_count, minimiser
from .encoding import Encoding

# How many trials start afresh, before the rest improve on the best of them.
_FRESH_STARTS = 6
# About how many times as long as pyeda each minimiser takes.
_SLOWNESS = {"pyeda": 1, "builtin": 5}


def assign(table: FlowTable, size: int, seconds: float, seed: int) -> tuple[int, ...]:
    """A value below `size` for each state; the reset state's is 0.

    The first trials put states that share successors, predecessors or outputs at nearby values.
    The rest swap two values, and keep the swap unless espresso's cover grows.
    """
    count, width = len(table.states), max(1, (size - 1).bit_length())
    best = list(range(size))
    trials = int(seconds / (_SLOWNESS[minimiser()] * _seconds_per_trial(table, width)))
    if trials < 2 or count < 3:
        return tuple(best[:count])

    def cost(order: list[int]) -> int:
        encoding = Encoding(table, tuple(order[:count]), width)
        return literal_count(encoding.covers(encoding.next_cubes(encoding.values, width)))

    rng = random.Random(seed)
    affinity = _affinity(table, size, width)
    least = cost(best)
    # A small machine has few assignments, so more trials would only repeat them.
    useful_trials = 4 * math.perm(size - 1, min(count - 1, 3))
    for trial in range(min(trials - 1, useful_trials)):
        if trial < _FRESH_STARTS:
            order = _embed(affinity, width, rng)
        else:
            order = best.copy()
            i, j = rng.randrange(1, count), rng.randrange(1, size)
            order[i], order[j] = order[j], order[i]
        if (price := cost(order)) <= least:
            best, least = order, price
    return tuple(best[:count])


def _seconds_per_trial(table: FlowTable, width: int) -> float:
    """A rough model of espresso's time. No clock is read, so every machine gives one result."""
    cubes = sum(len(entries) for entries in table.entries)
    columns = table.inputs.width + table.outputs.width + 2 * width
    return 3e-4 + 1.5e-6 * cubes * columns + 6e-9 * cubes**2 * columns


def _affinity(table: FlowTable, size: int, width: int) -> npt.NDArray[np.int64]:
    """How much each two states gain from values that differ in few bits."""
    leads_to = np.zeros((size, size), dtype=np.int64)
    asserts = np.zeros((size, table.outputs.width), dtype=np.int64)
    for state in range(len(table.states)):
        moves = table.transitions(state)
        for target, times in Counter(move.target for move in moves).items():
            leads_to[state, target] = times
        asserts[state] = np.sum([bits(move.outputs, table.outputs.width) for move in moves], axis=0)
    affinity = width * (leads_to @ leads_to.T + leads_to.T @ leads_to) + 2 * asserts @ asserts.T
    np.fill_diagonal(affinity, 0)
    return np.asarray(affinity, dtype=np.int64)


def _embed(affinity: npt.NDArray[np.int64], width: int, rng: random.Random) -> list[int]:
    """From a random order, make the best swap for each state in turn, a few times over."""
    size = len(affinity)
    order = np.array([0, *rng.sample(range(1, size), size - 1)])
    distance = np.bitwise_count(order[:, None] ^ order[None, :]).astype(np.int64)
    for state in list(range(1, size)) * min(width, 3):
        costs = (affinity * distance).sum(axis=1)
        change = distance @ affinity[state] + affinity @ distance[state] - costs - costs[state]
        change += 2 * affinity[state] * distance[state]
        other = 1 + int(np.argmin(change[1:]))
        pair, swapped = [state, other], [other, state]
        order[pair] = order[swapped]
        distance[pair] = distance[swapped]
        distance[:, pair] = distance[:, swapped]
    return [int(value) for value in order]
