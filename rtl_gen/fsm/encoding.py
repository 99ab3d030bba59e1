"""A table's logic as covers over its inputs and a number for the present state."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ...hdl.cubes import Cube, complement
from ...hdl.table import FlowTable
from ...hdl.words import bits
from ..logic.espresso import Cover, minimise


class Case(NamedTuple):
    """What the machine does on a cube over its inputs and then its state's value."""

    cube: Cube
    target: int
    outputs: int


@dataclass(frozen=True)
class Encoding:
    """A table in which each state has a value of `width` bits.

    Any other value gives the `safe` state's outputs, and leads to that state.
    """

    table: FlowTable
    values: tuple[int, ...]
    width: int
    safe: int = 0

    @property
    def variables(self) -> int:
        return self.table.inputs.width + self.width

    @cached_property
    def unused(self) -> Cover:
        """The values of no state."""
        rest = complement(Cube.point(value, self.width) for value in self.values)
        return minimise(self.width, [rest])[0]

    @cached_property
    def cases(self) -> list[Case]:
        cases = [
            Case(inputs.then(Cube.point(value, self.width), self.width), target, outputs)
            for state, value in enumerate(self.values)
            for inputs, target, outputs in self.table.transitions(state)
        ]
        return cases + [
            Case(inputs.then(cube, self.width), self.safe, outputs)
            for cube in self.unused
            for inputs, _, outputs in self.table.transitions(self.safe)
        ]

    def bit_cubes(self, word_of: Callable[[Case], int], width: int) -> list[list[Cube]]:
        """For each bit of a word that depends on the case, the cubes on which it is 1."""
        words = [(case.cube, word_of(case)) for case in self.cases]
        return [[c for c, word in words if word >> shift & 1] for shift in reversed(range(width))]

    def next_cubes(self, words: Sequence[int], width: int) -> list[list[Cube]]:
        """The cubes for each bit of the next state's word."""
        return self.bit_cubes(lambda case: words[case.target], width)

    def output_cubes(self) -> list[list[Cube]]:
        return self.bit_cubes(lambda case: case.outputs, self.table.outputs.width)

    def constant_outputs(self) -> dict[int, int]:
        """The level of each output, by column, that is the same in every case."""
        rows = [bits(word, self.table.outputs.width) for word in {c.outputs for c in self.cases}]
        columns = enumerate(zip(*rows, strict=True))
        return {column: levels[0] for column, levels in columns if len(set(levels)) == 1}

    def covers(self, next_cubes: Sequence[Iterable[Cube]]) -> list[Cover]:
        """The next word's bits and then the outputs, minimised together."""
        return minimise(self.variables, [*next_cubes, *self.output_cubes()])
