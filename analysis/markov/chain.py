"""An absorbing Markov chain, and the moments of its time to absorption."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import numpy.typing as npt
from scipy.sparse import csr_array

from ...hdl.host.errors import BadInput
from .arrays import Floats, Ints, Sparse, times
from .group_solver import GroupSolver
from .solver import Solver, leading_to

# How far from 1 a row that the user gives may sum.
_ROW_ROUNDING = 1e-12
# A variance below this share of the squared mean has lost three digits to their difference.
_CANCELLED = 1e-3


@dataclass(frozen=True)
class Chain:
    """In each cycle state i moves to j with probability `moves[i, j]`, or fails with `fail[i]`."""

    moves: Sparse
    fail: Floats
    groups: Ints | None = field(default=None, kw_only=True, repr=False, compare=False)
    """A label for each state, such that states with one label lead to few others. It only makes
    the chain quicker to solve."""

    @classmethod
    def of_matrix(cls, moves: npt.ArrayLike, fail: npt.ArrayLike | None = None) -> "Chain":
        """A chain from its matrix of successful moves. Give `fail` if it is small: else it is
        found by subtraction, and is right only to about 1e-16."""
        matrix = np.asarray(moves, dtype=np.float64)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise BadInput("a chain's matrix must be square")
        rest = np.maximum(1 - matrix.sum(axis=1), 0) if fail is None else np.asarray(fail, float)
        if rest.shape != matrix.shape[:1] or min(matrix.min(), rest.min()) < 0:
            raise BadInput(
                "a chain needs a probability of failure for each state, and no negative one"
            )
        if not np.allclose(matrix.sum(axis=1) + rest, 1, rtol=0, atol=_ROW_ROUNDING):
            raise BadInput("each row of a chain, with its probability of failure, must sum to 1")
        return cls(csr_array(matrix), rest)

    def __len__(self) -> int:
        return len(self.fail)

    @cached_property
    def at_risk(self) -> Ints:
        """The states from which failure is possible."""
        return np.flatnonzero(leading_to(self.moves, self.fail > 0))

    @property
    def mortal(self) -> Ints:
        """The name under which `at_risk` was released."""
        return self.at_risk

    @cached_property
    def escape(self) -> Floats:
        """Each state's probability of moving to one that cannot fail."""
        safe = np.ones(len(self))
        safe[self.at_risk] = 0
        return times(self.moves, safe)

    @cached_property
    def moves_at_risk(self) -> Sparse:
        """The moves among the states from which failure is possible."""
        at_risk = self.at_risk
        return self.moves if len(at_risk) == len(self) else self.moves[at_risk][:, at_risk]

    @cached_property
    def _solver(self) -> Solver | GroupSolver:
        moves, leaving = self.moves_at_risk, (self.fail + self.escape)[self.at_risk]
        if self.groups is not None:
            by_groups = GroupSolver.if_it_pays(moves, leaving, self.groups[self.at_risk])
            if by_groups:
                return by_groups
        return Solver(moves, leaving)

    def expected(self, gain: Floats) -> Floats:
        """From each state, the total of a gain that is earned while failure is still possible."""
        total = np.zeros(len(self))
        total[self.at_risk] = self._solver.expected(gain[self.at_risk])
        return total

    def visits(self, start: Floats) -> Floats:
        """The cycles spent in each state from which failure is possible; 0 for the others."""
        total = np.zeros(len(self))
        total[self.at_risk] = self._solver.visits(start[self.at_risk])
        return total

    @cached_property
    def never(self) -> Floats:
        """From each state, the probability of never failing."""
        probability = np.ones(len(self))
        probability[self.at_risk] = self._solver.expected(self.escape[self.at_risk])
        return np.minimum(probability, 1)

    @cached_property
    def ever(self) -> Floats:
        """From each state, the probability of failing some time."""
        return np.where(self.never == 0, 1.0, np.minimum(self.expected(self.fail), 1))

    @cached_property
    def time(self) -> Floats:
        """From each state, the mean time to failure, with runs that never fail counted as 0."""
        return self.expected(self.ever)

    def mean(self, start: Floats) -> float:
        return float(start @ self.time) if start @ self.never == 0 else np.inf

    def variance(self, start: Floats) -> float:
        mean = self.mean(start)
        if mean == np.inf:
            return np.inf
        # The second moment is N (2t - 1), and t is at least 1.
        variance = float(start @ self.expected(np.maximum(2 * self.time - 1, 0))) - mean**2
        if variance > _CANCELLED * mean**2:
            return variance
        # That difference cancels if the time is nearly fixed. Sum each step's variance instead.
        links, later = self.moves.tocoo(), times(self.moves, self.time)
        steps = links.data * (self.time[links.col] - later[links.row]) ** 2
        spread = np.bincount(links.row, steps, len(self)) + self.fail * later**2
        return float(start @ (self.expected(spread) + (self.time - mean) ** 2))
