"""Error-correcting codes, each held as a union of cosets of a linear code."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

from ...hdl.words import bits, pack
from .nonlinear import shortest_words


@dataclass(frozen=True)
class Code:
    """A code whose words are numbered by a data value: a coset's number, then the pivot bits.

    Each row of `basis` has a top bit, its pivot, that is 0 in the other rows and in the `leaders`
    of the cosets. A linear code has one coset, and its data are the pivot bits.
    """

    length: int
    basis: tuple[int, ...]
    leaders: tuple[int, ...] = (0,)

    @classmethod
    def of_words(cls, words: Sequence[int], length: int) -> "Code":
        """The code of these words, over the largest linear code whose cosets make it up."""
        members = set(words)
        basis: list[int] = []
        for shift in sorted(word ^ words[0] for word in words):
            row = _reduce(shift, basis)
            if row and all(word ^ row in members for word in words):
                basis = _with_row(basis, row)
        return cls(length, tuple(basis), tuple(sorted({_reduce(word, basis) for word in words})))

    @classmethod
    def spanned_by(cls, words: Iterable[int], length: int) -> "Code":
        """The smallest linear code that has these words."""
        basis: list[int] = []
        for word in words:
            if row := _reduce(word, basis):
                basis = _with_row(basis, row)
        return cls(length, tuple(basis))

    def __contains__(self, word: int) -> bool:
        return _reduce(word, self.basis) in self.leaders

    @property
    def size(self) -> int:
        return len(self.leaders) << len(self.basis)

    @property
    def coset_bits(self) -> int:
        return (len(self.leaders) - 1).bit_length()

    @property
    def data_bits(self) -> int:
        return self.coset_bits + len(self.basis)

    @cached_property
    def pivots(self) -> list[int]:
        """The position of each row's pivot, from the left."""
        return [self.length - row.bit_length() for row in self.basis]

    @cached_property
    def checks(self) -> list[list[int]]:
        """The positions that each syndrome bit sums. The first of them is no pivot."""
        return [
            [position, *(self.pivots[row] for row in self.rows_at(position))]
            for position in range(self.length)
            if position not in self.pivots
        ]

    def rows_at(self, position: int) -> list[int]:
        """The basis rows that have a 1 at this position."""
        shift = self.length - 1 - position
        return [index for index, row in enumerate(self.basis) if row >> shift & 1]

    def encode(self, value: int) -> int:
        word = self.leaders[value >> len(self.basis)]
        for row, bit in zip(self.basis, bits(value, len(self.basis)), strict=True):
            word ^= row * bit
        return word

    def syndrome(self, word: int) -> int:
        values = bits(word, self.length)
        return pack(sum(values[position] for position in check) % 2 for check in self.checks)

    def pivot_bits(self, word: int) -> list[int]:
        values = bits(word, self.length)
        return [values[pivot] for pivot in self.pivots]

    def value_of(self, word: int) -> int:
        """The data value of a code word."""
        return pack([self.leaders.index(_reduce(word, self.basis)), *self.pivot_bits(word)])


def _reduce(word: int, basis: Iterable[int]) -> int:
    for row in basis:
        word = min(word, word ^ row)
    return word


def _with_row(basis: Iterable[int], row: int) -> list[int]:
    """The basis with one more row, which it has reduced. The row's pivot is cleared in the rest."""
    return sorted([*(_reduce(old, [row]) for old in basis), row], reverse=True)


def closest_pair(words: Sequence[int]) -> tuple[int, int, int]:
    """The least distance between two or more words, and the indices of two that are at it."""
    pairs = combinations(range(len(words)), 2)
    return min(((words[i] ^ words[j]).bit_count(), i, j) for i, j in pairs)


def errors(length: int, weight: int) -> list[int]:
    """Every pattern of at most `weight` wrong bits."""
    spots = [combinations(range(length), count) for count in range(weight + 1)]
    return [sum(1 << spot for spot in chosen) for group in spots for chosen in group]


@cache
def linear_code(data_bits: int, distance: int) -> Code:
    """A short systematic code, data bits first.

    Its parity-check columns are chosen greedily. In counting order that gives the lexicodes, which
    include the shortened Hamming and Golay codes and are as short as shortened BCH codes for up
    to 9 data bits. Lighter columns mean fewer XOR inputs, so they are taken if they cost no bit.
    """
    checks = distance - 1
    while True:
        in_order = range(1 << checks)
        for candidates in (sorted(in_order, key=int.bit_count), in_order):
            columns = _greedy_columns(candidates, checks, data_bits, distance)
            if len(columns) == data_bits:
                rows = (1 << (checks + data_bits - 1 - i) | c for i, c in enumerate(columns))
                return Code(data_bits + checks, tuple(rows))
        checks += 1


def _greedy_columns(candidates: Iterable[int], checks: int, count: int, distance: int) -> list[int]:
    # sums[w] holds the sums of at most w columns, the identity's included.
    sums = [set(errors(checks, weight)) for weight in range(distance - 1)]
    columns: list[int] = []
    for column in candidates:
        while len(columns) < count and not (sums and column in sums[-1]):
            columns.append(column)
            for weight in range(len(sums) - 1, 0, -1):
                sums[weight] |= {total ^ column for total in sums[weight - 1]}
    return columns


@cache
def hsiao_code(data_bits: int) -> Code:
    """Hsiao's code of distance 4, data bits first.

    Its parity-check columns are the lightest that have odd weight, and are spread evenly over the
    check bits. That gives the fewest XOR inputs, and trees of even depth.
    """
    checks = 3
    while (1 << (checks - 1)) - checks < data_bits:
        checks += 1
    columns: list[int] = []
    loads = [0] * checks
    for weight in range(3, checks + 1, 2):
        unused = list(combinations(range(checks), weight))
        while unused and len(columns) < data_bits:
            spots = min(unused, key=lambda spots: sum(loads[spot] for spot in spots))
            unused.remove(spots)
            columns.append(sum(1 << spot for spot in spots))
            for spot in spots:
                loads[spot] += 1
    rows = (1 << (checks + data_bits - 1 - i) | column for i, column in enumerate(columns))
    return Code(data_bits + checks, tuple(rows))


def code_for(count: int, distance: int, *, linear: bool = False) -> Code:
    """The shortest known code, or linear code, with `count` words or more. Value 0 is word 0."""
    code = linear_code(max(1, (count - 1).bit_length()), distance)
    other = None if linear or count < 3 else shortest_words(count, distance)
    return Code.of_words(other[1], other[0]) if other and other[0] < code.length else code
