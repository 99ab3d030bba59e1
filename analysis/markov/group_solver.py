"""State elimination a group at a time, for chains that are dense between a few groups.

A pair chain under upsets is such a chain. The pairs with one fault-free state make a group. Upsets
link nearly every pair of a group to nearly every pair of the next, but the groups are linked only
as the fault-free states are. Taking out whole groups, cheapest first, keeps that graph sparse and
leaves the work to dense products. As in the general solver, nothing is subtracted.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints, Mask, Sparse, sparse
from .dense import in_range, invert

# Smaller chains, and smaller groups, are quicker in the general solver.
_FEWEST_STATES = 1000
_LEAST_GROUP = 12
# The order is planned on a dense table of the links between groups.
_MOST_GROUPS = 4000
# At least one entry in so many must be filled, in the blocks that have any.
_LEAST_FILL = 8
# The most numbers that the solver keeps: 1.2 GB.
_MOST_KEPT = 1.5e8
# The most updates of one block by another, each of which is a few calls to numpy.
_MOST_UPDATES = 1_000_000

# For each group, its moves to each group that it leads to.
_Blocks = list[dict[int, Floats]]


class _Step(NamedTuple):
    """One group taken out: visits within it, and its flow to `targets` and from `sources`."""

    gone: Ints
    visits: Floats
    targets: Ints
    out: Floats
    sources: Ints
    into: Floats

    @property
    def transposed(self) -> "_Step":
        return _Step(self.gone, self.visits.T, self.sources, self.into.T, self.targets, self.out.T)


class GroupSolver:
    """Multiplies by N = (I - Q)^-1, as `Solver` does."""

    def __init__(self, steps: list[_Step]) -> None:
        self._steps = steps

    @classmethod
    def if_it_pays(cls, moves: Sparse, leaving: Floats, groups: Ints) -> "GroupSolver | None":
        """`groups` labels each state. The labels decide only the speed, never the result."""
        _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        states, count = len(group), len(sizes)
        if states < _FEWEST_STATES or count > min(states / _LEAST_GROUP, _MOST_GROUPS):
            return None
        membership = sparse(np.ones(states), group, np.arange(states), (count, states))
        linked = (membership @ moves @ membership.T).toarray() > 0
        if sizes @ linked @ sizes > _LEAST_FILL * moves.nnz:
            return None
        order = _cheapest_first(linked, sizes)
        if order is None:
            return None
        members = np.split(np.argsort(group, kind="stable"), np.cumsum(sizes)[:-1])
        with np.errstate(all="ignore"):
            return cls(_eliminate(_blocks(moves, members, linked), leaving, members, order))

    def expected(self, gain: Floats) -> Floats:
        """N @ gain: from each state, the total of a gain that is earned on each visit."""
        return _solve(gain, self._steps)

    def visits(self, start: Floats) -> Floats:
        """start @ N: how often each state is visited."""
        return _solve(start, [step.transposed for step in self._steps])


def _cheapest_first(linked: Mask, sizes: Ints) -> list[int] | None:
    """Markowitz's order: next is the group whose removal updates the fewest entries.

    None if the elimination would take too much memory or time.
    """
    linked = linked.copy()
    np.fill_diagonal(linked, False)
    width_in, width_out = sizes @ linked, linked @ sizes
    left = np.ones(len(sizes), dtype=bool)
    order, kept, updates = [], 0, 0
    while left.any():
        group = int(np.where(left, width_in * width_out, np.inf).argmin())
        sources, targets = np.flatnonzero(linked[:, group]), np.flatnonzero(linked[group])
        kept += sizes[group] * (sizes[group] + width_in[group] + width_out[group])
        updates += len(sources) * len(targets)
        if kept > _MOST_KEPT or updates > _MOST_UPDATES:
            return None
        linked[np.ix_(sources, targets)] = True
        linked[sources, sources] = linked[group, :] = linked[:, group] = False
        width_out[sources] = linked[sources] @ sizes
        width_in[targets] = sizes @ linked[:, targets]
        left[group] = False
        order.append(group)
    return order


def _blocks(moves: Sparse, members: list[Ints], linked: Mask) -> _Blocks:
    blocks = []
    for group, states in enumerate(members):
        targets = np.flatnonzero(linked[group]).tolist()
        dense = moves[states][:, _states_of(targets, members)].toarray()
        blocks.append(_by_group(dense, targets, members))
    return blocks


def _eliminate(
    blocks: _Blocks, leaving: Floats, members: list[Ints], order: list[int]
) -> list[_Step]:
    leaving = leaving.astype(np.float64)
    steps = []
    for position, group in enumerate(order):
        gone, row = members[group], blocks[group]
        blocks[group] = {}
        within = row.pop(group, np.zeros((len(gone), len(gone))))
        targets = list(row)
        sources = [later for later in order[position + 1 :] if group in blocks[later]]
        out = np.hstack([np.zeros((len(gone), 0)), *row.values()])
        column = [blocks[source].pop(group) for source in sources]
        visits = invert(within, leaving[gone] + out.sum(axis=1))
        onward, lost = visits @ out, visits @ leaving[gone]
        for source, into in zip(sources, column, strict=True):
            leaving[members[source]] += into @ lost
            for target, added in _by_group(into @ onward, targets, members).items():
                if target in blocks[source]:
                    blocks[source][target] += added
                else:
                    # A view would keep the whole product in memory.
                    blocks[source][target] = added.copy()
        into = np.vstack([np.zeros((0, len(gone))), *column])
        steps.append(
            _Step(
                gone, visits, _states_of(targets, members), out, _states_of(sources, members), into
            )
        )
    return steps


def _states_of(groups: list[int], members: list[Ints]) -> Ints:
    return np.concatenate([np.zeros(0, dtype=np.int64), *(members[group] for group in groups)])


def _by_group(matrix: Floats, groups: list[int], members: list[Ints]) -> dict[int, Floats]:
    """A matrix whose columns are the states of these groups, cut into a block for each."""
    parts, start = {}, 0
    for group in groups:
        stop = start + len(members[group])
        parts[group] = matrix[:, start:stop]
        start = stop
    return parts


def _solve(vector: Floats, steps: list[_Step]) -> Floats:
    """Go down through the steps, and up again."""
    total = vector.astype(np.float64)
    with np.errstate(all="ignore"):
        for step in steps:
            total[step.gone] = step.visits @ total[step.gone]
            total[step.sources] += step.into @ total[step.gone]
        for step in reversed(steps):
            total[step.gone] += step.visits @ (step.out @ total[step.targets])
    return in_range(total)
