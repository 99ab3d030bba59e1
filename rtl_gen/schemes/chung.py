"""Chung 6.3: coded states and outputs, with a cone of its own for every code bit."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from ...hdl.builder import Builder
from ...hdl.cubes import Cube, complement
from ...hdl.netlist import Kind
from ...hdl.words import bits, pack
from ..claim import Claim, ClaimedNetlist, word_holds
from ..ecc.codes import code_for
from ..ecc.decoder import Decoder
from ..fsm.encoding import Case
from ..logic.espresso import Cover, interpolate, minimise
from ..logic.gates import sum_of_products
from ..options import Hardening
from .coded_state import CodedState
from .voting import vote_outputs

# The most patterns that a group's outputs may take, which keeps its code to 4 data bits.
_MAX_PATTERNS = 16
_DECODER = "One copy of an output, decoded from the code word of its group."
# Two-level logic straight from a code word lists every word, so it is tried only on small ones.
_MAX_TWO_LEVEL_BITS = 7
_MAX_TWO_LEVEL_CUBES = 64
# The complement of a longer cover can be far longer still, so it is not tried.
_MAX_CUBES_TO_INVERT = 8

# Adds gates over some inputs and a code word, and returns their output's net.
_Circuit = Callable[[Builder, Sequence[int], Sequence[int]], int]


def chung(state: CodedState, options: Hardening) -> ClaimedNetlist:
    table, t = state.encoding.table, options.t
    builder, inputs = Builder.like(table)
    word = state.register(builder)
    cones = _Cones(state.decoder, len(inputs))

    def code_bits(name: str, holding: str, cubes: list[list[Cube]]) -> list[int]:
        nets = []
        purpose = f"One bit of the code word of {holding}, with a corrector of its own."
        for index, on in enumerate(cubes):
            with builder.cone(f"{name}{len(cubes) - 1 - index}", purpose=purpose):
                nets.append(cones.circuit(on)(builder, inputs, word))
        return nets

    # Steps 1 to 3: the state's code bits.
    builder.load(
        word,
        code_bits("next", "the next state", state.encoding.next_cubes(state.words, state.length)),
    )

    # Steps 4 and 5: each group's code bits, then 2t+1 decoders for each of its outputs.
    width = table.outputs.width
    rows = sorted({tuple(bits(case.outputs, width)) for case in state.encoding.cases})
    copies: dict[int, list[int]] = {}
    for number, columns in enumerate(_groups(rows, options.output_group or width)):
        group = _OutputGroup(
            columns, sorted({tuple(row[c] for c in columns) for row in rows}), width, t
        )
        coded = code_bits(
            f"z{number}_", "some outputs", state.encoding.bit_cubes(group.word, group.length)
        )
        if len(columns) == 1:
            # Step 5': a lone output's code bits are its copies.
            copies[columns[0]] = coded
            continue
        for column, circuit in zip(columns, group.decoders(), strict=True):
            copies[column] = []
            for copy in range(2 * t + 1):
                with builder.cone(f"decode_{table.outputs.names[column]}_{copy}", purpose=_DECODER):
                    copies[column].append(circuit(builder, [], coded))
    for column, level in state.encoding.constant_outputs().items():
        copies[column] = [builder.gate(Kind.ONE if level else Kind.ZERO)] * (2 * t + 1)

    # Steps 6 and 7.
    vote_outputs(builder, table, [copies[column] for column in range(width)], options)
    if options.alarm:
        state.add_alarm(builder, word)
    holds = word_holds(state.words, state.length)
    claim = Claim(table, holds, t, covers_gates=True, legal=state.legal)
    return ClaimedNetlist(builder.finish(), claim)


def _groups(rows: Sequence[tuple[int, ...]], most: int) -> list[list[int]]:
    """Split the outputs that vary into groups, each with few patterns and so a short code."""
    left = [column for column in range(len(rows[0])) if len({row[column] for row in rows}) > 1]
    groups = []
    while left:
        group = [left.pop(0)]
        while left and len(group) < most:
            keys = [tuple(row[column] for column in group) for row in rows]
            count, column = min(
                (len({(key, row[c]) for key, row in zip(keys, rows, strict=True)}), c) for c in left
            )
            if count > _MAX_PATTERNS:
                break
            left.remove(column)
            group.append(column)
        groups.append(sorted(group))
    return groups


@dataclass
class _OutputGroup:
    """Outputs that are coded as one word, and the patterns that they take together."""

    columns: list[int]
    patterns: list[tuple[int, ...]]
    table_width: int
    t: int

    @cached_property
    def _decoder(self) -> Decoder:
        return Decoder(code_for(len(self.patterns), 2 * self.t + 1, linear=True), self.t)

    @cached_property
    def _values(self) -> dict[tuple[int, ...], int]:
        """Each pattern's data value: the pattern itself if that fits, else its number."""
        fits = len(self.columns) == self._decoder.width
        return {pattern: pack(pattern) if fits else n for n, pattern in enumerate(self.patterns)}

    @property
    def length(self) -> int:
        return self._decoder.code.length

    def word(self, case: Case) -> int:
        outputs = bits(case.outputs, self.table_width)
        return self._decoder.code.encode(self._values[tuple(outputs[c] for c in self.columns)])

    def decoders(self) -> list[_Circuit]:
        cones = _Cones(self._decoder, 0)
        circuits = []
        for index in range(len(self.columns)):
            points = {value: [pattern[index]] for pattern, value in self._values.items()}
            (cover,) = interpolate(cones.decoder.width, 1, points)
            circuits.append(cones.circuit(cover))
        return circuits


@dataclass
class _Cones:
    """Makes circuits for functions of some inputs and of the value that a word decodes to."""

    decoder: Decoder
    inputs: int

    def circuit(self, on: Iterable[Cube]) -> _Circuit:
        """The smallest of: a decoder followed by logic, and two levels straight from the word."""
        variables = self.inputs + self.decoder.width
        (cover,) = minimise(variables, [on])
        choices = [self._after_decoder(cover, inverted=False)]
        if self.decoder.code.length <= _MAX_TWO_LEVEL_BITS and len(cover) <= _MAX_TWO_LEVEL_CUBES:
            choices.append(self._two_level(cover))
        if 1 < len(cover) <= _MAX_CUBES_TO_INVERT:
            choices.append(self._after_decoder(minimise(variables, [complement(cover)])[0], True))
        return min(choices, key=self._cost)

    def _after_decoder(self, cover: Cover, inverted: bool) -> _Circuit:
        def build(builder: Builder, inputs: Sequence[int], word: Sequence[int]) -> int:
            value = self.decoder.build_for(builder, word, [cover])
            (net,) = sum_of_products(builder, [*inputs, *value], [cover])
            return builder.gate(Kind.NOT, [net]) if inverted else net

        return build

    def _two_level(self, cover: Cover) -> _Circuit:
        length, width = self.decoder.code.length, self.decoder.width
        cubes = [
            Cube(cube.care >> width, cube.value >> width).then(Cube.point(word, length), length)
            for cube in cover
            for word, value in enumerate(self._decoded)
            if value & cube.care == cube.value % (1 << width)
        ]
        covers = minimise(self.inputs + length, [cubes])
        return lambda builder, inputs, word: sum_of_products(builder, [*inputs, *word], covers)[0]

    @cached_property
    def _decoded(self) -> list[int]:
        return [self.decoder.decode(word) for word in range(1 << self.decoder.code.length)]

    def _cost(self, circuit: _Circuit) -> int:
        """Gate inputs, an XOR's counted twice."""
        scratch = Builder("")
        circuit(
            scratch, scratch.input("x", self.inputs), scratch.input("w", self.decoder.code.length)
        )
        gates = scratch.finish().gates
        return sum(len(gate.fanin) * (2 if gate.kind is Kind.XOR else 1) for gate in gates)
