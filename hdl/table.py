"""The flow table of a Mealy machine."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from .cubes import Cube
from .host.errors import BadInput, TooLarge, suggest
from .netlist import Interface, bit_names
from .words import spell

# A larger machine is better hardened as a netlist, which needs no list of its states.
MAX_STATES = 4096
# For one state. Rows that overlap can cut its inputs into exponentially many cubes.
_MAX_ENTRIES = 20_000


class Row(NamedTuple):
    """A row as a file has it. No `state` means any state; no `target`, an open next state."""

    line: int
    inputs: Cube
    state: int | None
    target: int | None
    outputs: Cube


class Entry(NamedTuple):
    """What one state does on a cube of inputs. What the table leaves open is still open here."""

    inputs: Cube
    target: int | None = None
    outputs: Cube = Cube()


class Transition(NamedTuple):
    """An entry with its open parts filled: the state holds, and outputs are 0."""

    inputs: Cube
    target: int
    outputs: int


@dataclass(frozen=True)
class Columns:
    """The input or output columns of a table, as ports: a name, and a width unless it is scalar."""

    ports: tuple[tuple[str, int | None], ...]

    @classmethod
    def vector(cls, name: str, width: int) -> "Columns":
        return cls(((name, width),) if width else ())

    @classmethod
    def labelled(cls, labels: Iterable[str]) -> "Columns":
        return cls(tuple((label, None) for label in labels))

    @cached_property
    def names(self) -> list[str]:
        """The name of each column."""
        return [bit for name, width in self.ports for bit in bit_names(name, width)]

    @property
    def width(self) -> int:
        return len(self.names)


@dataclass(frozen=True)
class FlowTable:
    """A machine whose states are numbered from the reset state, 0.

    The cubes of `entries[state]` are disjoint, and together hold every input word. A table
    taken from a netlist whose reset is partial does not itself `reset`: the reset is a column.
    """

    name: str
    inputs: Columns
    outputs: Columns
    states: tuple[str, ...]
    entries: tuple[tuple[Entry, ...], ...]
    interface: Interface = Interface()
    resets: bool = True

    def state_number(self, name: str) -> int:
        if name not in self.states:
            raise BadInput(f"{self.name} has no state called {name}; {suggest(name, self.states)}")
        return self.states.index(name)

    def tie_off_reset(self) -> "FlowTable":
        """The table with its reset inactive, if the reset is one of its columns."""
        interface, width = self.interface, self.inputs.width
        if not interface.has_own_clock or interface.reset not in self.inputs.names:
            return self
        column = self.inputs.names.index(str(interface.reset))
        active = "0" if interface.reset_low else "1"

        def outside_reset(entries: Sequence[Entry]) -> tuple[Entry, ...]:
            kept = []
            for entry in entries:
                text = entry.inputs.text(width)
                if text[column] != active:
                    inputs = Cube.parse(text[:column] + text[column + 1 :])
                    kept.append(entry._replace(inputs=inputs))
            return tuple(kept)

        entries = tuple(map(outside_reset, self.entries))
        ports = tuple(port for port in self.inputs.ports if port[0] != interface.reset)
        return replace(self, inputs=Columns(ports), entries=entries)

    def transitions(self, state: int) -> list[Transition]:
        return [
            Transition(inputs, state if target is None else target, outputs.value)
            for inputs, target, outputs in self.entries[state]
        ]

    def step(self, state: int, word: int) -> tuple[int, int]:
        """The next state and the output word."""
        move = next(move for move in self.transitions(state) if move.inputs.holds(word))
        return move.target, move.outputs

    def reachable(self, starts: Iterable[int] = (0,)) -> set[int]:
        """The states that some input sequence leads to, by default from reset."""
        seen = set(starts)
        stack = list(seen)
        while stack:
            fresh = {move.target for move in self.transitions(stack.pop())} - seen
            seen |= fresh
            stack += fresh
        return seen

    def open_counts(self) -> tuple[int, int]:
        """Over all states and input words: the open next states, and the open output bits."""
        targets = output_bits = 0
        for entries in self.entries:
            for entry in entries:
                words = entry.inputs.size(self.inputs.width)
                targets += words * (entry.target is None)
                output_bits += words * (self.outputs.width - entry.outputs.care.bit_count())
        return targets, output_bits


def tabulate(
    path: Path, inputs: Columns, outputs: Columns, states: Sequence[str], rows: Sequence[Row]
) -> FlowTable:
    """Merge rows that overlap and agree into a table, and refuse those that conflict."""
    if len(states) > MAX_STATES:
        raise TooLarge(
            f"{path}: {len(states)} states is past the limit of {MAX_STATES}; give it as RTL"
        )
    by_state: list[list[Row]] = [[] for _ in states]
    for row in rows:
        for state in range(len(states)) if row.state is None else [row.state]:
            by_state[state].append(row)

    def clash(row: Row, other: Row) -> str | None:
        if row.target is not None and other.target not in (None, row.target):
            assert other.target is not None
            return f"go to {states[row.target]} and {states[other.target]}"
        if not row.outputs.meets(other.outputs):
            ours, theirs = (r.outputs.text(outputs.width) for r in (row, other))
            return f"give outputs {ours} and {theirs}"
        return None

    table = []
    for name, state_rows in zip(states, by_state, strict=True):
        entries = [Entry(Cube())]
        for index, row in enumerate(state_rows):
            for other in state_rows[:index]:
                if row.inputs.meets(other.inputs) and (cause := clash(row, other)):
                    word = spell(row.inputs.common(other.inputs).value, inputs.width)
                    message = (
                        f"this row and line {other.line} both cover input {word} in state {name}, "
                        f"but {cause}; change or remove one of them"
                    )
                    raise BadInput.at(path, row.line, message)
            entries = overlay(entries, Entry(row.inputs, row.target, row.outputs))
            if len(entries) > _MAX_ENTRIES:
                raise TooLarge(
                    f"{path}:{row.line}: the rows of state {name} cut its inputs into more than "
                    f"{_MAX_ENTRIES} cases; compute the wide conditions outside the table"
                )
        table.append(tuple(entries))
    return FlowTable(path.stem, inputs, outputs, tuple(states), tuple(table))


def overlay(entries: list[Entry], row: Entry) -> list[Entry]:
    """Add what `row` specifies to disjoint entries, splitting those that it covers in part."""
    result = []
    for entry in entries:
        if entry.inputs.meets(row.inputs):
            target = entry.target if row.target is None else row.target
            outputs = entry.outputs.common(row.outputs)
            if (target, outputs) != (entry.target, entry.outputs):
                result.append(Entry(entry.inputs.common(row.inputs), target, outputs))
                result += [entry._replace(inputs=rest) for rest in entry.inputs.without(row.inputs)]
                continue
        result.append(entry)
    return result
