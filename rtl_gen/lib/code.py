"""A code, described once, as a software model and as hardware.

The description is that of `rtl_gen.ecc`, from which the schemes build their gates too.
"""

import operator
from collections.abc import Iterable, Sequence
from enum import Enum
from functools import reduce
from typing import Any, NamedTuple

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring

from ...hdl.host.errors import BadInput
from ..ecc import codes
from ..ecc.decoder import Decoder
from ..options import MAX_T
from .kept import keep_apart
from .voter import check_copies, majority


class Decoded(NamedTuple):
    """What a word stands for: integers in the model, and values in hardware.

    Attributes:
        data: The data of the nearest code word. It means nothing if the word is uncorrectable.
        corrected: The word was no code word, but was near enough to one.
        uncorrectable: It was near none.
    """

    data: Any
    corrected: Any
    uncorrectable: Any


class Code:
    """An error-correcting code. Make one with a class method, such as `Code.secded(32)`.

    `encode` and `decode` are the software model. `encoder` and `corrector` give hardware that
    agrees with it on every word. Bit 0 is the least significant. A `hamming`, `secded` or `parity`
    word has the data in its top bits, above the check bits.

    Attributes:
        data_width: The bits of data.
        width: The bits of a code word.
        size: The number of code words. Data run from 0 to one less than this.
        corrects: The wrong bits in a word that are always corrected.
    """

    def __init__(self, words: codes.Code, corrects: int) -> None:
        self._words = words
        self._decoder = Decoder(words, corrects)
        self.data_width = words.data_bits
        self.width = words.length
        self.size = words.size
        self.corrects = corrects

    @staticmethod
    def hamming(data_width: int, corrects: int = 1) -> "Code":
        """A linear code of distance 2 * `corrects` + 1, as the schemes use."""
        _check_sizes(data_width, corrects)
        return Code(codes.linear_code(data_width, 2 * corrects + 1), corrects)

    @staticmethod
    def secded(data_width: int) -> "Code":
        """Hsiao's code, which corrects one wrong bit and flags two."""
        _check_sizes(data_width, 1)
        return Code(codes.hsiao_code(data_width), 1)

    @staticmethod
    def parity(data_width: int) -> "Code":
        """One even parity bit, which flags one wrong bit as uncorrectable."""
        _check_sizes(data_width, 0)
        return Code(codes.linear_code(data_width, 2), 0)

    @staticmethod
    def repetition(data_width: int, copies: int = 3) -> "Code":
        """Copies of the data side by side, the first in the low bits. Each bit is voted."""
        check_copies(copies)
        _check_sizes(data_width, copies // 2)
        return _Repetition(data_width, copies)

    @staticmethod
    def shortest(size: int, corrects: int = 1) -> "Code":
        """The shortest code that unflip knows with `size` words or more. It may be non-linear."""
        _check_sizes(size, corrects)
        return Code(codes.code_for(size, 2 * corrects + 1), corrects)

    @staticmethod
    def containing(words: Iterable[int | Enum], width: int, corrects: int = 1) -> "Code":
        """A code that has these words, such as the members of an enum.

        It has more words if that makes it simpler to decode. `decode` gives each word's data.
        """
        _check_sizes(width, corrects)
        members = sorted({word.value if isinstance(word, Enum) else word for word in words})
        distance = 2 * corrects + 1
        _check_words(members, width, distance)
        if width == distance and set(members) <= {0, (1 << width) - 1}:
            return _Repetition(1, width)
        span = codes.Code.spanned_by(members, width)
        # No larger span is worth listing: it has a data bit to spare.
        if 1 < span.size < 4 * len(members):
            lightest = min(span.encode(value).bit_count() for value in range(1, span.size))
            if lightest >= distance:
                return Code(span, corrects)
        known = codes.code_for(len(members), distance)
        if known.length == width and all(word in known for word in members):
            return Code(known, corrects)
        return Code(codes.Code.of_words(members, width), corrects)

    def __repr__(self) -> str:
        return f"<Code of {self.size} words of {self.width} bits, correcting {self.corrects}>"

    def encode(self, data: int) -> int:
        """The code word of some data."""
        if not 0 <= data < self.size:
            raise BadInput(f"this code has no word for {data}; give 0 to {self.size - 1}")
        return self._words.encode(data)

    def decode(self, word: int) -> Decoded:
        """The data of a word, which may have wrong bits."""
        self._check_word(word)
        syndrome = self._words.syndrome(word)
        near = syndrome in self._decoder.corrections
        return Decoded(self._decoder.decode(word), near and word not in self._words, not near)

    def encoder(self) -> "Encoder":
        return Encoder(self)

    def corrector(self, *, flags: bool = True) -> "Corrector":
        return Corrector(self, flags=flags)

    def encode_value(self, data: Value) -> Value:
        """`encode` as an expression, which synthesis is free to merge with other logic."""
        words = self._words
        from_left = list(reversed(list(data[: len(words.basis)])))
        sums = [
            Cat(from_left[row] for row in words.rows_at(position)).xor()
            for position in reversed(range(self.width))
        ]
        coset = data[len(words.basis) :]
        leaders = [
            Mux(coset == number, Const(leader, self.width), 0)
            for number, leader in enumerate(words.leaders)
            if leader
        ]
        return reduce(operator.xor, leaders, Cat(sums))

    def decode_value(self, m: Module, word: Value) -> Decoded:
        """`decode` as logic in a module, which synthesis is free to merge with other logic."""
        words, decoder = self._words, self._decoder
        from_left = list(reversed(list(word)))
        syndrome = Signal(len(words.checks))
        sums = [Cat(from_left[position] for position in check).xor() for check in words.checks]
        m.d.comb += syndrome.eq(Cat(reversed(sums)))

        # The syndrome gives the coset's number, and says which of the data bits to flip.
        flips = Signal(self.data_width)
        for flip, cover in zip(flips, reversed(decoder.covers), strict=True):
            m.d.comb += flip.eq(syndrome.matches(*(cube.text(len(syndrome)) for cube in cover)))
        stored_data = Cat(from_left[pivot] for pivot in reversed(words.pivots))

        exact = syndrome.matches(*(words.syndrome(leader) for leader in words.leaders))
        near = Signal()
        m.d.comb += near.eq(syndrome.matches(*sorted(decoder.corrections)))
        return Decoded(stored_data ^ flips, near & ~exact, ~near)

    def _check_word(self, word: int) -> None:
        if not 0 <= word < 1 << self.width:
            raise BadInput(f"{word} is no word of {self.width} bits")


class _Repetition(Code):
    """Decoded by vote, which also corrects wrong bits in any number of different columns."""

    def __init__(self, data_width: int, copies: int) -> None:
        ones = sum(1 << copy * data_width for copy in range(copies))
        basis = tuple(ones << bit for bit in reversed(range(data_width)))
        super().__init__(codes.Code(data_width * copies, basis), copies // 2)
        self._starts = range(0, self.width, data_width)

    def decode(self, word: int) -> Decoded:
        self._check_word(word)
        copies = [(word >> start) % self.size for start in self._starts]
        return Decoded(majority(copies), len(set(copies)) > 1, False)

    def encode_value(self, data: Value) -> Value:
        return data.replicate(len(self._starts))

    def decode_value(self, m: Module, word: Value) -> Decoded:
        first, *others = copies = [word[start : start + self.data_width] for start in self._starts]
        differ = Cat(first ^ other for other in others).any()
        return Decoded(majority(copies), differ, Const(0, 1))


class Encoder(wiring.Component):
    """`word` is the code word of `data`. Latency: none. `Code` gives the order of the bits.

    Synthesis keeps apart the flip-flops that load `word`, even those of bits that are equal.
    """

    def __init__(self, code: Code) -> None:
        self.code = code
        super().__init__({"data": wiring.In(code.data_width), "word": wiring.Out(code.width)})

    def elaborate(self, platform: Any) -> Any:
        m = Module()
        m.d.comb += self.word.eq(self.code.encode_value(self.data))
        return keep_apart(m, self, platform)


class Corrector(wiring.Component):
    """`data` is what `word` stands for. Latency: none. `Code` gives the order of the bits.

    With `flags` it also has the outputs `corrected` and `uncorrectable`, as in `Decoded`. Synthesis
    keeps each corrector whole and apart from the others, so flags cost logic even if unread.
    """

    def __init__(self, code: Code, *, flags: bool = True) -> None:
        self.code, self._flags = code, flags
        members = {"word": wiring.In(code.width), "data": wiring.Out(code.data_width)}
        super().__init__(members | FLAGS if flags else members)

    def elaborate(self, platform: Any) -> Any:
        m = Module()
        decoded = self.code.decode_value(m, self.word)
        m.d.comb += self.data.eq(decoded.data)
        if self._flags:
            m.d.comb += self.corrected.eq(decoded.corrected)
            m.d.comb += self.uncorrectable.eq(decoded.uncorrectable)
        return keep_apart(m, self, platform)


FLAGS = {"corrected": wiring.Out(1), "uncorrectable": wiring.Out(1)}
"""The members with which a component reports errors."""


def _check_sizes(size: int, corrects: int) -> None:
    if size < 1:
        raise BadInput(f"a code cannot have a size of {size}; give 1 or more")
    if not 0 <= corrects <= MAX_T:
        raise BadInput(f"cannot correct {corrects} bits; give 0 to {MAX_T}")


def _check_words(words: Sequence[int], width: int, distance: int) -> None:
    if not words or words[0] < 0 or words[-1] >> width:
        raise BadInput(f"a code needs one or more words, each of {width} bits")
    if len(words) > 1:
        apart, first, second = codes.closest_pair(words)
        if apart < distance:
            raise BadInput(
                f"the words {words[first]:0{width}b} and {words[second]:0{width}b} differ in "
                f"{apart} bits, but correcting {distance // 2} takes {distance}; move them apart"
            )
