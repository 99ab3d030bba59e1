"""The elimination of a dense block of states, with no subtraction, on which the solvers rest."""

import numpy as np

from ...hdl.host.errors import TooLarge
from .arrays import Floats

# Up to this size, a block costs less state by state than in the calls that halve it.
_UNSPLIT = 32


def invert(moves: Floats, leaving: Floats) -> Floats:
    """N = (I - Q)^-1 of a dense block, from that of its first half and of what is then left."""
    if len(leaving) <= _UNSPLIT:
        return _invert_by_states(moves, leaving)
    cut = len(leaving) // 2
    out, into = moves[:cut, cut:], moves[cut:, :cut]
    first = invert(moves[:cut, :cut], leaving[:cut] + out.sum(axis=1))
    onward, back = first @ out, into @ first
    second = invert(moves[cut:, cut:] + into @ onward, leaving[cut:] + back @ leaving[:cut])
    whole = np.empty_like(moves)
    whole[cut:, cut:] = second
    whole[cut:, :cut] = second @ back
    whole[:cut, cut:] = onward @ second
    whole[:cut, :cut] = first + onward @ whole[cut:, :cut]
    return whole


def _invert_by_states(moves: Floats, leaving: Floats) -> Floats:
    """Gauss-Jordan elimination, in which each pivot is the sum of the ways out that are left."""
    size = len(leaving)
    table = np.hstack([moves, leaving[:, None], np.eye(size)])
    for state in range(size):
        row = table[state, state + 1 :]
        row /= row[: size - state].sum()
        table[state, state] = 0
        table[:, state + 1 :] += table[:, state, None] * row
    return table[:, size + 1 :]


def in_range(solution: Floats) -> Floats:
    """The solution, unless some of it has overflowed."""
    if not np.isfinite(solution).all():
        raise TooLarge("the result is beyond the range of floating point; use a higher rate")
    return solution
