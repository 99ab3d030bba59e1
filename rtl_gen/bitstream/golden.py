"""A circuit's nodes as literals, in one cycle with no fault."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..formal.logic import FALSE, TRUE
from .circuit import ASYNCHRONOUS, FALLING, ONE, SETS, ZERO, Circuit, Kind
from .lut_logic import LutLogic


class Behaviour(NamedTuple):
    """All that a flip-flop does: it takes `load` as `clock` rises, and is `cleared` or `preset` at
    any time. Two that hold the same and behave the same go on to hold the same."""

    clock: int
    load: int
    cleared: int
    preset: int


def behaviour(logic: LutLogic, held: int, pins: Sequence[int], setting: int) -> Behaviour:
    """A synchronous reset acts only when the flip-flop is enabled."""
    data, enable, reset, clock = pins
    value = TRUE if setting & SETS else FALSE
    load = logic.choose(enable, held, logic.choose(reset, data, value))
    forced = reset if setting & ASYNCHRONOUS else FALSE
    return Behaviour(
        -clock if setting & FALLING else clock,
        load,
        logic.both(forced, -value),
        logic.both(forced, value),
    )


def evaluate(circuit: Circuit, logic: LutLogic, source: Callable[[int], int]) -> list[int]:
    """A literal for each node. `source` gives those of inputs, boxes and flip-flops."""
    values = [FALSE] * len(circuit.nodes)
    for number, node in enumerate(circuit.nodes):
        if number not in (ZERO, ONE) and node.kind <= Kind.FLOP and node.kind != Kind.LUT:
            values[number] = source(number)
    values[ONE] = TRUE
    for number, node in enumerate(circuit.nodes):
        if node.kind == Kind.LUT:
            values[number] = logic.lut(node.setting, [values[read] for read in node.reads])
    return values


def demands(circuit: Circuit, logic: LutLogic, values: Sequence[int], sink: int) -> Sequence[int]:
    """What must be right at a flip-flop, a box or an output for it to act as it should."""
    node = circuit.nodes[sink]
    pins = [values[read] for read in node.reads]
    return behaviour(logic, values[sink], pins, node.setting) if node.kind == Kind.FLOP else pins
