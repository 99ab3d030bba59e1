"""The non-linear codes that hold more words than any linear code of their length and distance."""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

from ...hdl.words import pack


def _gray(symbols: Iterable[int]) -> int:
    """A word over the integers modulo 4 as bits, two for each symbol."""
    return pack(bit for s in symbols for bit in ((0, 0), (0, 1), (1, 1), (1, 0))[s % 4])


def _best() -> list[int]:
    """Best's code, as the Gray image of the pentacode."""
    seeds = [(c - d, b, c, d, b + c) for b, c, d in product((1, -1), repeat=3)]
    return [_gray(seed[shift:] + seed[:shift]) for seed in seeds for shift in range(5)]


def _paley(prime: int, diagonal: int) -> list[int]:
    """The rows that mark each position's quadratic residues."""
    residues = {x * x % prime for x in range(1, prime)}
    span = range(prime)
    return [pack(diagonal if i == j else (j - i) % prime in residues for j in span) for i in span]


def _with_complements(words: list[int], length: int) -> list[int]:
    return words + [word ^ ((1 << length) - 1) for word in words]


def _hadamard() -> list[int]:
    """The rows of the Hadamard matrix of order 12, and their complements."""
    return _with_complements([0, *_paley(11, 1)], 12)


def _julin() -> list[int]:
    """The blocks of the Steiner system S(5, 6, 12), six disjoint pairs, and their complements."""
    sums = [a ^ b for a, b in combinations([0, *_paley(11, 1)], 2)]
    return _with_complements(sums + [3 << shift for shift in range(0, 12, 2)], 12)


def _nordstrom_robinson() -> list[int]:
    """The Gray image of the octacode."""
    words = []
    for message in product(range(4), repeat=4):
        symbols = [0] * 7
        for shift, factor in enumerate(message):
            for power, coefficient in enumerate((3, 1, 2, 1)):
                symbols[shift + power] += factor * coefficient
        words.append(_gray([*symbols, -sum(symbols)]))
    return words


def _conference() -> list[int]:
    """Sloane and Seidel's code from the conference matrix of order 18."""
    ones = (1 << 17) - 1
    return [0, ones, *_paley(17, 1), *(row ^ ones for row in _paley(17, 0))]


class _Family(NamedTuple):
    length: int
    size: int
    distance: int
    words: Callable[[], list[int]]


# Nonlinear codes that have more words than any linear code of their length and distance.
_FAMILIES = (
    _Family(10, 40, 4, _best),
    _Family(12, 144, 4, _julin),
    _Family(12, 24, 6, _hadamard),
    _Family(16, 256, 6, _nordstrom_robinson),
    _Family(17, 36, 8, _conference),
)


@cache
def shortest_words(count: int, distance: int) -> tuple[int, list[int]] | None:
    """The length and the words, 0 among them, of the shortest of these codes that will do."""
    candidates = []
    for length, size, even_distance, make in _FAMILIES:
        if size < count or even_distance not in (distance, distance + 1):
            continue
        words = make()
        # Shortening keeps the larger half, by top bit; puncturing drops the last bit.
        while (len(words) + 1) // 2 >= count:
            length -= 1
            halves = [[w & ~(1 << length) for w in words if w >> length == top] for top in (0, 1)]
            words = max(halves, key=len)
        if distance % 2:
            length, words = length - 1, [word >> 1 for word in words]
        candidates.append((length, sorted(word ^ words[0] for word in words)))
    return min(candidates, default=None)
