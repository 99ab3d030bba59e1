"""The general linear solver: state elimination with no subtraction (Grassmann, Taksar and Heyman).

A state's probability of leaving is always the sum of its ways out, never 1 minus its probability of
staying. Every operation then adds or multiplies positive numbers, and loses no digits.
"""

from collections.abc import Callable, Iterator
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, diags_array

from ...hdl.host.errors import TooLarge
from .arrays import Floats, Ints, Mask, Sparse, ints, sparse, times, totals
from .dense import in_range, invert

MAX_DENSE = 12_000
"""The most states that may be left for dense elimination: a matrix of 1.2 GB."""

LEAST_THINNING = 200
"""Sparse elimination goes on while each round takes out one state in so many."""

# Up to this many states, dense elimination is quicker than anything that could precede it.
_SMALL = 400
# A matrix counts as dense once one entry in so many is filled.
_DENSE_FILL = 16
# States are taken out of a dense matrix so many at a time, which suits BLAS.
_BLOCK = 256
# So many rows are updated at a time, to keep the temporary product small.
_UPDATED_ROWS = 8 * _BLOCK
# A few states that have this share of all links are hubs.
_HUB_SHARE = 0.1


class _Stage(NamedTuple):
    """Some states taken out: visits among them, and the flow out of and into them."""

    gone: Ints
    kept: Ints
    visits: "Sparse | Floats"
    out: "Sparse | Floats"
    into: "Sparse | Floats"


class _Part(NamedTuple):
    """States that no run comes back to: their own stages, and their moves to the other states."""

    members: Ints
    stages: list[_Stage]
    onward: Sparse


class Solver:
    """Multiplies by N = (I - Q)^-1, for a chain that every state leaves sooner or later.

    `leaving` is each state's probability of leaving the chain. The diagonal of `moves` is not read.
    """

    def __init__(self, moves: Sparse, leaving: Floats) -> None:
        self._stages: list[_Stage] = []
        self._parts: list[_Part] = []
        with np.errstate(all="ignore"):
            moves, leaving = self._thin(moves, leaving)
            if len(leaving) > MAX_DENSE:
                raise TooLarge(
                    f"the chain has a core of {len(leaving)} tightly linked states, "
                    f"past the limit of {MAX_DENSE}"
                )
            # Dense work grows as the cube of the size, so the core is solved part by part.
            for members in _one_way_parts(moves):
                rows = moves[members]
                outside = np.ones(len(leaving))
                outside[members] = 0
                onward = (rows @ diags_array(outside)).tocsr()
                stages = _dense(rows[:, members].toarray(), leaving[members] + onward.sum(axis=1))
                self._parts.append(_Part(members, stages, onward))

    def expected(self, gain: Floats) -> Floats:
        """N @ gain: from each state, the total of a gain that is earned on each visit."""

        def in_core(gain: Floats) -> Floats:
            total = np.zeros(len(gain))
            for members, stages, onward in reversed(self._parts):
                total[members] = _solve(gain[members] + onward @ total, stages)
            return total

        return _solve(gain, self._stages, in_core)

    def visits(self, start: Floats) -> Floats:
        """start @ N: how often each state is visited."""

        def in_core(start: Floats) -> Floats:
            total, entering = np.zeros(len(start)), start.astype(np.float64)
            for members, stages, onward in self._parts:
                total[members] = _solve(entering[members], _transposed(stages))
                entering += times(onward.T.tocsr(), total[members])
            return total

        return _solve(start, _transposed(self._stages), in_core)

    def _thin(self, moves: Sparse, leaving: Floats) -> tuple[Sparse, Floats]:
        """While it pays, take out many states at once that do not lead to each other."""
        while (size := len(leaving)) > _SMALL and moves.nnz < size**2 // _DENSE_FILL:
            links = moves.tocoo()
            apart = links.row != links.col
            source, target = links.row[apart].astype(np.int64), links.col[apart].astype(np.int64)
            moves = sparse(links.data[apart], source, target, (size, size))
            chosen = _cheap_independent(source, target, size)
            # A hub is taken out alone, since it is next to all. The next round then pays again.
            hub_links = np.count_nonzero(chosen[source] | chosen[target])
            if chosen.sum() < size / LEAST_THINNING and hub_links <= _HUB_SHARE * len(source):
                break
            gone, kept = np.flatnonzero(chosen), np.flatnonzero(~chosen)
            out, rest = moves[gone][:, kept], moves[kept]
            into = rest[:, gone]
            visits = diags_array(1 / (out.sum(axis=1) + leaving[gone])).tocsr()
            self._stages.append(_Stage(gone, kept, visits, out, into))
            moves = (rest[:, kept] + into @ (visits @ out)).tocsr()
            leaving = leaving[kept] + into @ (visits @ leaving[gone])
        return moves, leaving


def _transposed(stages: list[_Stage]) -> list[_Stage]:
    return [_Stage(s.gone, s.kept, s.visits.T, s.into.T, s.out.T) for s in stages]  # type: ignore[arg-type]


def _solve(
    vector: Floats, stages: list[_Stage], rest: Callable[[Floats], Floats] | None = None
) -> Floats:
    """Go down through the stages and up again. `rest` solves for any states that they all keep."""
    partial = []
    with np.errstate(all="ignore"):
        for stage in stages:
            partial.append(stage.visits @ vector[stage.gone])
            vector = vector[stage.kept] + stage.into @ partial[-1]
        if rest:
            vector = rest(vector)
        for stage, direct in zip(reversed(stages), reversed(partial), strict=True):
            whole = np.empty(len(stage.gone) + len(stage.kept))
            whole[stage.gone] = direct + stage.visits @ (stage.out @ vector)
            whole[stage.kept] = vector
            vector = whole
    return in_range(vector)


def _dense(moves: Floats, leaving: Floats) -> list[_Stage]:
    """Take out every state, a block at a time."""
    stages = []
    while size := len(leaving):
        cut = min(size, _BLOCK)
        out, into = moves[:cut, cut:], moves[cut:, :cut]
        visits = invert(moves[:cut, :cut], leaving[:cut] + out.sum(axis=1))
        stages.append(_Stage(np.arange(cut), np.arange(cut, size), visits, out, into))
        onward = visits @ out
        moves = moves[cut:, cut:]
        for top in range(0, size - cut, _UPDATED_ROWS):
            rows = slice(top, top + _UPDATED_ROWS)
            moves[rows] += into[rows] @ onward
        leaving = leaving[cut:] + into @ (visits @ leaving[:cut])
    return stages


def _one_way_parts(moves: Sparse) -> Iterator[Ints]:
    """The states in sets, none of which leads to an earlier one. Small sets are joined."""
    size = moves.shape[0]
    if size <= _SMALL:
        yield np.arange(size)
        return
    count, component = csgraph.connected_components(moves, connection="strong")
    members = sparse(np.ones(size), component, np.arange(size), (count, size))
    links = (members @ moves @ members.T).tocoo()
    before: dict[int, list[int]] = {number: [] for number in range(count)}
    for source, target in zip(links.row.tolist(), links.col.tolist(), strict=True):
        if source != target:
            before[target].append(source)
    part: list[int] = []
    for number in TopologicalSorter(before).static_order():
        part += members.indices[members.indptr[number] : members.indptr[number + 1]].tolist()
        if len(part) >= _BLOCK // 2:
            yield ints(part)
            part = []
    if part:
        yield ints(part)


def _cheap_independent(source: Ints, target: Ints, size: int) -> Mask:
    """States whose removal adds few links, each cheaper than all its neighbours that also would."""
    fill = np.bincount(source, minlength=size) * np.bincount(target, minlength=size)
    rank = np.empty(size, dtype=np.int64)
    rank[np.lexsort((np.random.default_rng(0).random(size), fill))] = np.arange(size)
    chosen: Mask = (rank < size // 2) | (fill == 0)
    chosen[np.where(rank[source] > rank[target], source, target)] = False
    return chosen


def leading_to(moves: Sparse, targets: Mask) -> Mask:
    """The states from which some target can be reached, the targets included."""
    size = len(targets)
    links, ends = moves.tocoo(), np.flatnonzero(targets)
    rows = np.concatenate([links.col, np.full(len(ends), size)])
    columns = np.concatenate([links.row, ends])
    backward = sparse(np.ones(len(rows)), rows, columns, (size + 1, size + 1))
    reached = np.zeros(size + 1, dtype=bool)
    reached[csgraph.breadth_first_order(backward, size, return_predecessors=False)] = True
    return reached[:size]


def long_run(moves: Sparse, start: Floats) -> Floats:
    """The share of all time that a chain with no way out spends in each state.

    It is the time average from `start`, which periodic and reducible chains have too.
    """
    count, part = csgraph.connected_components(moves, connection="strong")
    links = moves.tocoo()
    leaky = np.zeros(count, dtype=bool)
    leaky[part[links.row[part[links.row] != part[links.col]]]] = True
    passing = leaky[part]

    # Watch one anchor in each closed class: where the chain first meets one, and what it visits
    # between two meetings.
    anchor = np.zeros(len(start), dtype=bool)
    anchor[np.unique(part, return_index=True)[1][~leaky]] = True
    rest = np.flatnonzero(~anchor)
    to_anchor = moves[rest][:, np.flatnonzero(anchor)]
    solver = Solver(moves[rest][:, rest], to_anchor.sum(axis=1))
    reached = np.zeros(count)
    reached[part[anchor]] = start[anchor] + solver.visits(start[rest]) @ to_anchor
    between = np.ones(len(start))
    between[rest] = solver.visits(moves[np.flatnonzero(anchor)].sum(axis=0)[rest])
    lap = totals(part.astype(np.int64), between, count)
    return np.where(passing, 0.0, between * reached[part] / np.where(leaky, 1.0, lap)[part])
