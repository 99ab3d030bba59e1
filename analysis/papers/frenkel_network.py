"""Frenkel 3.6: the latency of a network whose resting components have test patterns of their own.

The components are then independent but for handovers, so the chain is made of Kronecker products
of their own small matrices.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
from scipy.sparse import block_array, csr_array, kron

from ...hdl.cubes import Cube
from ...hdl.host.errors import TooLarge
from ...hdl.partition import Split
from ..markov.arrays import Floats
from ..markov.chain import Chain
from ..markov.lifetime import Lifetime

# The Kronecker products hold every state, whether it can be reached or not.
_MAX_STATES = 200_000


def network_latency(split: Split, ones: Sequence[float], stuck: Mapping[int, int]) -> Lifetime:
    """`ones` is each input's probability of being 1; `stuck` holds inputs, by column, in every
    component.

    A state is the working component, and each component's (good, faulty) pair.
    """
    sizes = [len(block) ** 2 for block in split.blocks]
    count = len(sizes)
    if count * math.prod(sizes) > _MAX_STATES:
        raise TooLarge(
            f"the network has {count * math.prod(sizes):,} states; use fewer or more components"
        )
    parts = [_Component(split, index, ones, stuck) for index in range(count)]
    rows, fails = [], []
    for working, part in enumerate(parts):
        # (8): the working component's matrix A, times each other's matrix B.
        row = []
        for following in range(count):
            factors = [other.resting for other in parts]
            if following == working:
                factors[working] = part.working[working]
                row.append(_kron(factors))
                continue
            # A handover sends the one component home, and the other to the pair that it is given.
            total = csr_array((math.prod(sizes),) * 2)
            for entry in np.flatnonzero(part.working[following].any(axis=0)).tolist():
                factors[working] = np.outer(
                    part.working[following][:, entry], np.eye(1, sizes[working])
                )
                passes = parts[following].resting.sum(axis=1)
                factors[following] = np.outer(passes, np.eye(1, sizes[following], entry))
                total = total + _kron(factors)
            row.append(total)
        rows.append(row)
        shows = [other.shows_working if other is part else other.shows_resting for other in parts]
        fails.append(reduce(_either, shows))
    moves = block_array(rows).tocsr()
    moves.eliminate_zeros()
    return Lifetime.of_chain(Chain(moves, np.concatenate(fails)))


def _either(first: Floats, second: Floats) -> Floats:
    """The probability that a fault shows in one of two independent parts, by their two states."""
    return (first[:, None] + np.outer(1 - first, second)).ravel()


def _kron(factors: Sequence[Floats]) -> "csr_array[np.float64, tuple[int, int]]":
    return reduce(lambda a, b: csr_array(kron(a, b)), map(csr_array, factors))


class _Component:
    """One component's pair matrices: at work, by who works next, and under test."""

    def __init__(
        self, split: Split, index: int, ones: Sequence[float], stuck: Mapping[int, int]
    ) -> None:
        table, block = split.table, split.blocks[index]
        width, size = table.inputs.width, len(block)
        held = Cube.parse("".join(str(stuck.get(column, "-")) for column in range(width)))
        self.working = [np.zeros((size**2, len(other) ** 2)) for other in split.blocks]
        self.resting = np.zeros((size**2, size**2))
        self.shows_working, self.shows_resting = np.zeros((2, size**2))
        for row in range(size**2):
            for good in table.transitions(block[row // size]):
                for bad in table.transitions(block[row % size]):
                    free = Cube(bad.inputs.care & ~held.care, bad.inputs.value & ~held.care)
                    if not bad.inputs.meets(held) or not free.meets(good.inputs):
                        continue
                    literals = free.common(good.inputs).literals(width)
                    probability = math.prod(
                        ones[i] if value else 1 - ones[i] for i, value in literals
                    )
                    good_block, good_place = split.place(good.target)
                    bad_block, bad_place = split.place(bad.target)
                    if good.outputs != bad.outputs:
                        self.shows_resting[row] += probability
                    else:
                        # Under test, a move to another component leads to this one's first state.
                        good_next = good_place if good_block == index else 0
                        bad_next = bad_place if bad_block == index else 0
                        self.resting[row, good_next * size + bad_next] += probability
                    if good.outputs != bad.outputs or good_block != bad_block:
                        self.shows_working[row] += probability
                    else:
                        pair = good_place * len(split.blocks[good_block]) + bad_place
                        self.working[good_block][row, pair] += probability
