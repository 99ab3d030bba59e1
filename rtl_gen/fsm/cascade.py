"""Chung 7: a machine as the smallest front with feedback, followed by a feedback-free tail."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from ...hdl.builder import Builder
from ...hdl.cubes import Cube, complement
from ...hdl.table import FlowTable, Transition
from ...hdl.words import bits
from ..claim import Claim, ClaimedNetlist, word_holds
from ..logic.espresso import minimise
from ..logic.gates import sum_of_products
from .state_reduction import group_states

FRONT = "front"
"""The name of the register that has feedback. The others are the tail's."""


@dataclass(frozen=True)
class Cascade:
    """A decomposed table.

    Attributes:
        partitions: Each state's block in the first, second, ... front partition. Two states share
            a block of the i-th if any i inputs lead them to one state. The last is the front.
    """

    partitions: tuple[tuple[int, ...], ...]
    front_states: int
    built: ClaimedNetlist

    @property
    def washout(self) -> int:
        """The most cycles for which an upset in the tail leaves a trace."""
        return len(self.partitions)


def decompose(table: FlowTable) -> Cascade:
    """Each register's next value depends on the inputs and on the registers before it alone."""
    levels = [list(range(len(table.states)))]
    while (coarser := group_states(table, _target_block(levels[-1]))) != levels[-1]:
        levels.append(coarser)

    # A tail stage numbers the blocks of one partition within those of the next coarser one.
    stages = {FRONT: levels[-1]}
    for depth, (coarse, fine) in enumerate(pairwise(reversed(levels)), 1):
        within: dict[int, dict[int, int]] = {}
        for outer, inner in zip(coarse, fine, strict=True):
            numbers = within.setdefault(outer, {})
            numbers.setdefault(inner, len(numbers))
        stages[f"tail{depth}"] = [within[o][i] for o, i in zip(coarse, fine, strict=True)]

    builder, inputs = Builder.like(table)
    widths = {name: max(values).bit_length() for name, values in stages.items()}
    registers = {
        name: builder.register(name, [0] * widths[name], resets=table.resets) for name in stages
    }

    def logic(read: Sequence[str], result: Callable[[Transition], int], width: int) -> list[int]:
        """The nets of a word that depends on the inputs and the stages `read`."""
        nets = [net for name in read for net in registers[name]]
        on: list[list[Cube]] = [[] for _ in range(width)]
        for word, state in _contents([(stages[n], widths[n]) for n in read]).items():
            for move in table.transitions(state):
                for cubes, bit in zip(on, bits(result(move), width), strict=True):
                    if bit:
                        cubes += [move.inputs.then(cube, len(nets)) for cube in word]
        return sum_of_products(builder, [*inputs, *nets], minimise(len(inputs) + len(nets), on))

    names = list(stages)
    for index, name in enumerate(names):
        read = names[: max(index, 1)]
        builder.load(registers[name], logic(read, _target_block(stages[name]), widths[name]))
    builder.outputs_like(table, logic(names, lambda move: move.outputs, table.outputs.width))

    holds = tuple(h for name in names for h in word_holds(stages[name], widths[name]))
    built = ClaimedNetlist(builder.finish(), Claim(table, holds, settles=len(levels)))
    return Cascade(tuple(map(tuple, levels[1:])), max(levels[-1]) + 1, built)


def _target_block(blocks: Sequence[int]) -> Callable[[Transition], int]:
    return lambda move: blocks[move.target]


def _contents(stages: Sequence[tuple[list[int], int]]) -> dict[tuple[Cube, ...], int]:
    """Cubes over these stages' registers, and a state that each stands for.

    Every word stands for some state: a value that is illegal after those before it reads as 0.
    """
    states_by_cubes: dict[tuple[Cube, ...], list[int]] = {(Cube(),): list(range(len(stages[0][0])))}
    for values, width in stages:
        longer = {}
        for prefix, states in states_by_cubes.items():
            legal = sorted({values[state] for state in states})
            for value in legal:
                cubes = [Cube.point(value, width)]
                if value == 0:
                    cubes = complement(Cube.point(other, width) for other in legal[1:])
                key = tuple(head.then(cube, width) for head in prefix for cube in cubes)
                longer[key] = [state for state in states if values[state] == value]
        states_by_cubes = longer
    return {cubes: states[0] for cubes, states in states_by_cubes.items()}
