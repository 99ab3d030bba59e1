"""A flow table from a spreadsheet's transitions, which are still text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from ...cubes import Cube, complement
from ...elaborate.read_options import ReadOptions
from ...host.errors import BadInput
from ...table import Columns, FlowTable, Row, tabulate
from ..state_names import settle_states
from .columns import OPEN, Cells, column_words, holds_bits, output_words
from .headers import INPUT, OUTPUT, RESET_MARK

_Side = list[tuple[int, Sequence[str]]]
"""Each transition's line, and its cells in the input columns or in the output columns."""
_AsWords = Callable[[str, Cells, Path, ReadOptions], list[str]]


class Line(NamedTuple):
    """A transition as text. Inputs and outputs have one entry for each of their columns."""

    number: int
    inputs: Sequence[str]
    state: str
    target: str
    outputs: Sequence[str]


@dataclass
class Assembler:
    """`header_line` is where a fault of the table as a whole is reported."""

    path: Path
    reading: ReadOptions
    header_line: int

    def table(
        self, input_names: list[str], output_names: list[str], lines: list[Line]
    ) -> FlowTable:
        given = [(line.number, line.inputs) for line in lines]
        inputs, in_cubes = self._side(input_names, given, "x", column_words)
        given = [(line.number, _outputs_of(line)) for line in lines]
        as_words = partial(output_words, has_gaps=cache(lambda: _has_gaps(lines, in_cubes)))
        outputs, out_cubes = self._side(output_names, given, "y", as_words)
        self._refuse_blank_outputs(given, out_cubes)
        names = inputs.names + outputs.names
        if len(set(names)) < len(names):
            raise BadInput.at(self.path, self.header_line, "two columns have one name; rename one")
        present = [RESET_MARK.sub("", line.state, count=1) for line in lines]
        marked = [
            state
            for state, line in zip(present, lines, strict=True)
            if RESET_MARK.match(line.state)
        ]
        states = {name: name for name in [*marked[:1], *present] if name not in OPEN}
        if len(set(marked)) > 1 or not states:
            raise BadInput.at(
                self.path, None, "mark one state as the reset state with ->, or none for the first"
            )
        # A spreadsheet makes 1 of a state called 01, but leaves the cell 01/0 alone.
        digits = [name.lstrip("0") for name in states if name.isdigit()]
        short = {
            name.lstrip("0"): name
            for name in states
            if name.isdigit() and len(set(digits)) == len(digits)
        }
        for line in lines:
            if line.target not in states and line.target not in OPEN:
                states[line.target] = short.get(line.target.lstrip("0"), line.target)
        order = {name: index for index, name in enumerate(dict.fromkeys(states.values()))}
        rows = [
            Row(line.number, x, order.get(state), order.get(states.get(line.target, "")), y)
            for line, state, x, y in zip(lines, present, in_cubes, out_cubes, strict=True)
        ]
        settled = settle_states(self.path, list(order), rows, self.reading, counted=False)
        table = tabulate(self.path, inputs, outputs, *settled)
        self._warn_of_split_state(table)
        return table

    def _refuse_blank_outputs(self, rows: _Side, cubes: list[Cube]) -> None:
        """Active-low outputs that are marked only where they act would make a silent machine."""
        blanks = [number for number, cells in rows if "" in cells]
        if blanks and not any(cube.value for cube in cubes):
            message = "no output is ever 1, since a blank is filled with 0; write both 1 and 0"
            raise BadInput.at(self.path, blanks[0], message)

    def _warn_of_split_state(self, table: FlowTable) -> None:
        """A misnamed present state takes a row from the right one, and is never entered."""
        entered = {entry.target for entries in table.entries for entry in entries}
        gapped = [
            state
            for state, entries in enumerate(table.entries)
            if len(entries) > 1 and any(entry.target is None for entry in entries)
        ]
        if len(gapped) == 2 and len(entered.intersection(gapped)) == 1:
            stray, meant = (table.states[n] for n in sorted(gapped, key=entered.__contains__))
            message = f"no row leads to {stray!r}, and it and {meant!r} both lack rows"
            self.reading.warn(self.path, None, f"{message}; are they one state?")

    def _side(
        self, names: list[str], rows: _Side, port: str, as_words: _AsWords
    ) -> tuple[Columns, list[Cube]]:
        """The ports of the input or output columns, and each row's cube over them."""
        generic = INPUT if port == "x" else OUTPUT
        ports: list[tuple[str, int | None]] = []
        texts = [""] * len(rows)
        for index, name in enumerate(names):
            column_cells = [(number, cells[index]) for number, cells in rows]
            words = as_words(name, column_cells, self.path, self.reading)
            width = len(words[0])
            plain = (
                (len(names) == 1 or name.lower() in ("input", "output"))
                and generic.fullmatch(name)
                and (len(name) > 1 or width > 1)
            )
            if plain:
                ports.append((port, width))
            else:
                ports.append((name or f"{port}{index}", width if width > 1 else None))
            texts = [text + word for text, word in zip(texts, words, strict=True)]
        return Columns(tuple(ports)), [Cube.parse(text) for text in texts]


def _outputs_of(line: Line) -> Sequence[str]:
    """A transition that is marked as open has open outputs, and not blank ones."""
    is_marked_open = line.target != "" and line.target in OPEN
    return [cell or "-" for cell in line.outputs] if is_marked_open else line.outputs


def _has_gaps(lines: list[Line], cubes: list[Cube]) -> bool:
    """Whether the table leaves out transitions, and not just inputs that never come.

    That is so if a state has no row for another state's input, or if no row stays in its state
    and some input has no row.
    """
    by_state: dict[str, set[Cube]] = {}
    for line, cube in zip(lines, cubes, strict=True):
        by_state.setdefault(RESET_MARK.sub("", line.state), set()).add(cube)
    shared = {cube for name in OPEN for cube in by_state.pop(name, ())}
    stays = any(line.target == RESET_MARK.sub("", line.state) for line in lines)
    if not stays and all(map(holds_bits, zip(*(line.inputs for line in lines), strict=True))):
        return any(complement(own | shared) for own in by_state.values())
    listed = set(cubes) - shared
    return any(
        not any(cube.meets(other) for other in own | shared)
        for own in by_state.values()
        for cube in listed - own
    )
