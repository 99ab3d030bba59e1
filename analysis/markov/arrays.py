"""Array types, and numbering things as they are met."""

import itertools
from collections.abc import Hashable, Iterable, Sequence
from typing import Generic, TypeAlias, TypeVar

import numpy as np
import numpy.typing as npt
from scipy.sparse import csr_array

Floats: TypeAlias = npt.NDArray[np.float64]
Ints: TypeAlias = npt.NDArray[np.int64]
Mask: TypeAlias = npt.NDArray[np.bool_]
Sparse: TypeAlias = "csr_array[np.float64, tuple[int, int]]"

T = TypeVar("T", bound=Hashable)


class Numbering(Generic[T]):
    """Gives each distinct item the next free number."""

    def __init__(self) -> None:
        self.items: list[T] = []
        self.numbers: dict[T, int] = {}

    def __call__(self, item: T) -> int:
        number = self.numbers.setdefault(item, len(self.items))
        if number == len(self.items):
            self.items.append(item)
        return number

    def __len__(self) -> int:
        return len(self.items)

    def many(self, items: Iterable[T]) -> Ints:
        listed = list(items)
        fresh = [item for item in dict.fromkeys(listed) if item not in self.numbers]
        self.numbers.update(zip(fresh, itertools.count(len(self.items)), strict=False))
        self.items += fresh
        return ints([self.numbers[item] for item in listed])


def ints(values: Sequence[int]) -> Ints:
    return np.array(values, dtype=np.int64)


def pair_keys(first: Ints, second: Ints) -> Ints:
    """One integer for each pair of numbers below 2^31, so that pairs can be sorted and merged."""
    return first << 32 | second


def split_keys(keys: Ints) -> tuple[Ints, Ints]:
    """The inverse of `pair_keys`."""
    return keys >> 32, keys & 0xFFFFFFFF


def distinct_pairs(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """The keys of the distinct pairs, in order, and the place among them of each pair given."""
    rows, columns = int(first.max(initial=0)) + 1, int(second.max(initial=0)) + 1
    if rows * columns > len(first):
        return np.unique(pair_keys(first, second), return_inverse=True)
    # Most pairs are repeats, so ticking them off in a table is quicker than sorting them.
    cells = first * columns + second
    present = np.zeros(rows * columns, dtype=bool)
    present[cells] = True
    places = np.cumsum(present) - 1
    return pair_keys(*np.divmod(np.flatnonzero(present), columns)), places[cells]


def sparse(
    values: npt.ArrayLike, rows: npt.ArrayLike, columns: npt.ArrayLike, shape: tuple[int, int]
) -> Sparse:
    """A matrix from its entries. Those at one place add up, and zeros are dropped."""
    where = (np.asarray(rows, dtype=np.int64), np.asarray(columns, dtype=np.int64))
    matrix = csr_array((np.asarray(values, dtype=np.float64), where), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def times(matrix: Sparse, dense: Floats) -> Floats:
    """The product of a sparse matrix and a dense vector or matrix."""
    return np.asarray(matrix @ dense, dtype=np.float64)


def widened(matrix: Sparse, columns: int) -> Sparse:
    """The matrix with empty columns added on the right."""
    return csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], columns))


def totals(index: Ints, values: Floats, size: int) -> Floats:
    """The sum of the values at each index."""
    return np.bincount(index, values, size).astype(np.float64)


def spans(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every position in these ranges, and the range that each is from."""
    lengths = stops - starts
    owner = np.repeat(np.arange(len(starts)), lengths)
    places = np.cumsum(lengths) - lengths
    return np.arange(len(owner)) + np.repeat(starts - places, lengths), owner


def more_than(count: int, probabilities: Sequence[float] | Floats) -> float:
    """The probability that more than `count` of some independent events happen."""
    if count == 0:
        with np.errstate(divide="ignore"):
            return float(-np.expm1(np.log1p(-np.asarray(probabilities, dtype=np.float64)).sum()))
    # exactly[n] is the probability that just n of the events so far have happened.
    exactly, beyond = [1.0] + [0.0] * count, 0.0
    for probability in probabilities:
        beyond += exactly[-1] * probability
        fewer = [0.0, *exactly[:-1]]
        exactly = [
            a * (1 - probability) + b * probability for a, b in zip(exactly, fewer, strict=True)
        ]
    return float(beyond)
