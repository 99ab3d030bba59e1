"""Giving a table's states code words, and the alarm on the register that holds them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ...hdl.builder import Builder
from ...hdl.host.errors import BadInput
from ...hdl.netlist import Kind
from ...hdl.table import FlowTable
from ...hdl.words import bits
from ..claim import LegalWords
from ..ecc.codes import Code, closest_pair, code_for
from ..ecc.decoder import Decoder
from ..fsm.encoding import Encoding
from ..fsm.state_assignment import assign
from ..logic.gates import sum_of_products
from ..options import Hardening

ALARM = "The alarm: bit 0 for an error that is corrected, and bit 1 for one beyond correction."


@dataclass(frozen=True)
class CodedState:
    """A table over a code: the decoder of its register, and its logic over the decoded value."""

    decoder: Decoder
    encoding: Encoding

    @classmethod
    def choose(
        cls, table: FlowTable, options: Hardening, distance: int, radius: int
    ) -> "CodedState":
        if options.codes:
            code, values = _users_code(table, options, distance)
        else:
            code = code_for(len(table.states), distance, linear=options.code == "linear")
            values = assign(table, code.size, options.search, options.seed)
        detects = radius == 0 and distance > 1
        strict = bool(code.checks) and (detects or options.safe_state is not None)
        decoder = Decoder(code, radius, strict)
        safe = 0 if options.safe_state is None else table.state_number(options.safe_state)
        return cls(decoder, Encoding(table, values, decoder.width, safe))

    @property
    def length(self) -> int:
        return self.decoder.code.length

    @cached_property
    def words(self) -> list[int]:
        return [self.decoder.code.encode(value) for value in self.encoding.values]

    @property
    def legal(self) -> tuple[LegalWords, ...]:
        """For the claim of a design whose one register this is."""
        return (LegalWords(tuple(range(self.length)), tuple(self.words), self.decoder.radius),)

    def register(self, builder: Builder) -> tuple[int, ...]:
        reset = bits(self.words[0], self.length)
        return builder.register(
            "state",
            reset,
            radius=self.decoder.radius if self.decoder.code.checks else None,
            resets=self.encoding.table.resets,
        )

    def add_alarm(self, builder: Builder, word: Sequence[int]) -> None:
        """`alarm[1]`: the word is near no state's word. `alarm[0]`: it is near one, but not it."""
        decoder = replace(self.decoder, strict=True)
        unused = replace(self.encoding, width=decoder.width).unused
        with builder.cone("alarm", purpose=ALARM):
            (lost,) = sum_of_products(builder, decoder.build(builder, word), [unused])
            add_alarm_port(builder, decoder.build_inexact(builder, word), lost)


def add_alarm_port(builder: Builder, wrong: int, lost: int) -> None:
    """The two-bit alarm, from nets that say that a word is wrong, and that it is beyond repair."""
    corrected = builder.gate(Kind.AND, [wrong, builder.gate(Kind.NOT, [lost])])
    builder.alarm([lost, corrected])


def _users_code(
    table: FlowTable, options: Hardening, distance: int
) -> tuple[Code, tuple[int, ...]]:
    if missing := [state for state in table.states if state not in options.codes]:
        raise BadInput(f"state {missing[0]} has no code; give every state one, or none")
    texts = [options.codes[state] for state in table.states]
    for state, text in zip(table.states, texts, strict=True):
        if not re.fullmatch("[01]{1,64}", text) or len(text) != len(texts[0]):
            raise BadInput(
                f"the code {text!r} of state {state} is not like {texts[0]!r}; "
                "write all codes with 0 and 1, at one length of at most 64"
            )
    words = [int(text, 2) for text in texts]
    if len(words) > 1 and (closest := closest_pair(words))[0] < distance:
        apart, first, second = closest
        raise BadInput(
            f"the codes of {table.states[first]} ({texts[first]}) and {table.states[second]} "
            f"({texts[second]}) differ in {apart} bits, but this scheme and t need {distance}; "
            "move them apart, or let unflip choose"
        )
    if distance == 1:
        code = Code(len(texts[0]), tuple(1 << shift for shift in reversed(range(len(texts[0])))))
    else:
        code = Code.of_words(words, len(texts[0]))
    return code, tuple(code.value_of(word) for word in words)
