"""Simplifying a table before it is coded: filling its open entries, and merging its states."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

from ...hdl.cubes import Cube
from ...hdl.table import Entry, FlowTable, Transition, overlay
from ..logic.espresso import minimise


def fill_freely(table: FlowTable) -> FlowTable:
    """The table with no open entry: each has the value that espresso gives it."""
    width, outputs = max(1, (len(table.states) - 1).bit_length()), table.outputs.width
    total = width + outputs
    ones: list[list[Cube]] = [[] for _ in range(total)]
    free: list[list[Cube]] = [[] for _ in range(total)]
    for state, entries in enumerate(table.entries):
        for entry in entries:
            target = Cube() if entry.target is None else Cube.point(entry.target, width)
            for index, mark in enumerate(target.then(entry.outputs, outputs).text(total)):
                if mark != "0":
                    cube = entry.inputs.then(Cube.point(state, width), width)
                    (ones if mark == "1" else free)[index].append(cube)
    covers = minimise(table.inputs.width + width, ones, free)

    def filled(state: int, entry: Entry) -> list[Entry]:
        # The parts' outputs stand for the next state's bits and the outputs together.
        known = Cube.point(entry.target or 0, 0 if entry.target is None else width)
        parts = [Entry(entry.inputs, None, known.then(entry.outputs, outputs))]
        for index, mark in enumerate(parts[0].outputs.text(total)):
            bit = 1 << (total - 1 - index)
            for cube in covers[index] if mark == "-" else ():
                if Cube(cube.care % (1 << width), cube.value % (1 << width)).holds(state):
                    inputs = Cube(cube.care >> width, cube.value >> width)
                    parts = overlay(parts, Entry(inputs, None, Cube(bit, bit)))
        words = [(part.inputs, *divmod(part.outputs.value, 1 << outputs)) for part in parts]
        return [
            Entry(inputs, target if target < len(table.states) else 0, Cube.point(word, outputs))
            for inputs, target, word in words
        ]

    return replace(
        table,
        entries=tuple(
            tuple(part for entry in entries for part in filled(state, entry))
            for state, entries in enumerate(table.entries)
        ),
    )


def merge_states(table: FlowTable, keep: Sequence[int] = ()) -> tuple[FlowTable, dict[int, int]]:
    """The smallest table that acts like this one with its open entries filled.

    Also returns the new number of each state that reset, or a state in `keep`, leads to.
    """
    blocks = [0] * len(table.states)
    while (finer := group_states(table, _by_output(blocks))) != blocks:
        blocks = finer
    kept = sorted(table.reachable([0, *keep]))
    first = {blocks[state]: state for state in reversed(kept)}
    leaders = sorted(first.values())
    number = {state: leaders.index(first[blocks[state]]) for state in kept}
    entries = tuple(
        tuple(
            Entry(inputs, number[target], Cube.point(outputs, table.outputs.width))
            for inputs, target, outputs in table.transitions(state)
        )
        for state in leaders
    )
    return replace(table, states=tuple(table.states[s] for s in leaders), entries=entries), number


def _by_output(blocks: list[int]) -> Callable[[Transition], Hashable]:
    return lambda move: (blocks[move.target], move.outputs)


def group_states(table: FlowTable, result: Callable[[Transition], Hashable]) -> list[int]:
    """Number the states alike if, on every input, their transitions have the same `result`."""
    width = table.inputs.width
    groups: dict[Hashable, list[tuple[int, list[tuple[Cube, Hashable]]]]] = {}
    blocks: list[int] = []
    count = 0
    for state in range(len(table.states)):
        moves = [(move.inputs, result(move)) for move in table.transitions(state)]
        shares: dict[Hashable, int] = {}
        for cube, value in moves:
            shares[value] = shares.get(value, 0) + cube.size(width)
        rivals = groups.setdefault(frozenset(shares.items()), [])
        for block, others in rivals:
            if all(a == b or not cube.meets(other) for cube, a in moves for other, b in others):
                blocks.append(block)
                break
        else:
            rivals.append((count, moves))
            blocks.append(count)
            count += 1
    return blocks
