"""A code's decoder and encoder, as gates and as the software model of those gates."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import comb

from ...hdl.builder import Builder
from ...hdl.cubes import Cube, complement
from ...hdl.host.errors import TooLarge
from ...hdl.netlist import Kind
from ...hdl.words import bits, pack
from ..logic.espresso import Cover, cache_key, interpolate, minimise
from ..logic.gates import fold, sum_of_products
from .codes import Code, errors

# Each is a row of the table that espresso minimises, whose time grows as their square.
_MAX_SYNDROMES = 6000
# A netlist has hundreds of groups but only a few codes, so decoders of one code share its tables.
_CACHED_CODES = 32


@dataclass(frozen=True)
class Decoder:
    """Gives the data value of the code word within `radius` bits of a word.

    For any other word it gives whatever costs least, the same in every copy. A `strict` decoder
    has one more value bit, the top one, that is 1 for just those words.
    """

    code: Code
    radius: int
    strict: bool = False

    @property
    def width(self) -> int:
        return self.strict + self.code.data_bits

    @property
    def corrections(self) -> Mapping[int, Sequence[int]]:
        """For each syndrome that can be corrected: the coset, then the pivots that are wrong."""
        return _corrections(self.code, self.radius)

    @cached_property
    def covers(self) -> list[Cover]:
        """Over the syndrome: the strict bit, the coset's bits, and each pivot's correction."""
        covers = list(_correction_covers(self.code, self.radius, cache_key()))
        if self.strict:
            covers.insert(0, _beyond_correction(self.code, self.radius, cache_key()))
        return covers

    def decode(self, word: int) -> int:
        syndrome = self.code.syndrome(word)
        flips = pack(any(cube.holds(syndrome) for cube in cover) for cover in self.covers)
        return flips ^ pack(self.code.pivot_bits(word))

    def build(
        self, builder: Builder, word: Sequence[int], wanted: Iterable[int] | None = None
    ) -> list[int]:
        """The nets of the value's bits. Those not `wanted`, by position, are -1."""
        positions = list(range(self.width) if wanted is None else wanted)
        first_pivot = self.width - len(self.code.basis)
        active = [p for p in positions if p < first_pivot or self.covers[p]]
        covers = [self.covers[position] for position in active]
        syndrome = self._syndrome(builder, word, support(covers, len(self.code.checks)))
        fixes = dict(zip(active, sum_of_products(builder, syndrome, covers), strict=True))
        value = [-1] * self.width
        for position in positions:
            pivot = (
                [word[self.code.pivots[position - first_pivot]]] if position >= first_pivot else []
            )
            fix = [fixes[position]] if position in fixes else []
            value[position] = fold(builder, Kind.XOR, pivot + fix)
        return value

    def build_for(
        self, builder: Builder, word: Sequence[int], covers: Iterable[Cover]
    ) -> list[int]:
        """As `build`, for just the bits that these covers read. Their last variables are those."""
        return self.build(builder, word, support(covers, self.width))

    def build_inexact(self, builder: Builder, word: Sequence[int]) -> int:
        """A net that is 1 unless the word is a code word."""
        checks = len(self.code.checks)
        legal = [Cube.point(self.code.syndrome(leader), checks) for leader in self.code.leaders]
        syndrome = self._syndrome(builder, word, range(checks))
        return sum_of_products(builder, syndrome, minimise(checks, [complement(legal)]))[0]

    def _syndrome(self, builder: Builder, word: Sequence[int], wanted: Sequence[int]) -> list[int]:
        return [
            fold(builder, Kind.XOR, [word[position] for position in check])
            if index in wanted
            else -1
            for index, check in enumerate(self.code.checks)
        ]


@lru_cache(maxsize=_CACHED_CODES)
def _corrections(code: Code, radius: int) -> Mapping[int, Sequence[int]]:
    count = len(code.leaders) * sum(comb(code.length, k) for k in range(radius + 1))
    if count > _MAX_SYNDROMES:
        raise TooLarge(
            f"correcting {radius} of {code.length} bits takes a decoder of {count} cases, "
            f"past the limit of {_MAX_SYNDROMES}; lower -t, or try --code linear or --scheme tmr"
        )
    return {
        code.syndrome(leader ^ error): bits(coset, code.coset_bits) + code.pivot_bits(error)
        for coset, leader in enumerate(code.leaders)
        for error in errors(code.length, radius)
    }


@lru_cache(maxsize=_CACHED_CODES)
def _correction_covers(code: Code, radius: int, _key: Hashable) -> tuple[Cover, ...]:
    return tuple(interpolate(len(code.checks), code.data_bits, _corrections(code, radius)))


@lru_cache(maxsize=_CACHED_CODES)
def _beyond_correction(code: Code, radius: int, _key: Hashable) -> Cover:
    """The syndromes of the words that are over `radius` bits from every code word."""
    checks = len(code.checks)
    beyond = complement(Cube.point(syndrome, checks) for syndrome in _corrections(code, radius))
    return minimise(checks, [beyond])[0]


def support(covers: Iterable[Cover], width: int) -> list[int]:
    """The positions that some cube of these covers fixes."""
    care = 0
    for cover in covers:
        for cube in cover:
            care |= cube.care
    return [position for position, bit in enumerate(bits(care, width)) if bit]


def build_encoder(builder: Builder, code: Code, data: Sequence[int]) -> list[int]:
    """The nets of a linear code's word for these data bits."""
    return [
        fold(builder, Kind.XOR, [data[row] for row in code.rows_at(position)])
        for position in range(code.length)
    ]
