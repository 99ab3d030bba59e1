"""Fixed runs of a design's Verilog: against its flow table, and through a counter-example."""

import math
import random
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...hdl.formats.traces import read_signals
from ...hdl.host.errors import BadInput, CheckFailed
from ...hdl.netlist import Interface, Netlist
from ...hdl.table import FlowTable, Transition
from ...hdl.words import spell
from ..campaign import restartable
from ..saboteur import Line
from .compare_top import compare_top
from .harness import Harness

# A walk over a table is padded to the first number of cycles, and stops growing at the second.
_MIN_WALK = 500
_MAX_WALK = 20_000


class TableCoverage(NamedTuple):
    """How long a run was, and how many of the table's reachable entries it took."""

    cycles: int
    taken: int
    entries: int


def walk(table: FlowTable, rng: random.Random) -> list[list[Transition]]:
    """Runs of even length from reset, which keep heading for the nearest entry not yet taken."""
    left = {state: list(table.transitions(state)) for state in table.reachable()}
    runs: list[list[Transition]] = []
    while any(left.values()) and len(runs) * max(map(len, runs), default=0) < _MAX_WALK:
        runs.append([])
        state = 0
        while len(runs[-1]) < _MAX_WALK and (path := _to_nearest(table, state, left)):
            runs[-1] += path
            state = path[-1].target
    length = max(*map(len, runs), math.ceil(_MIN_WALK / len(runs)))
    for run in runs:
        while len(run) < length:
            run.append(rng.choice(table.transitions(run[-1].target)))
    return runs


def _to_nearest(
    table: FlowTable, start: int, left: dict[int, list[Transition]]
) -> list[Transition]:
    """A shortest path through an entry that is `left`, which it takes out; or none."""
    paths: dict[int, list[Transition]] = {start: []}
    for state in (queue := [start]):
        if left[state]:
            return [*paths[state], left[state].pop()]
        for move in table.transitions(state):
            if move.target not in paths:
                paths[move.target] = [*paths[state], move]
                queue.append(move.target)
    return []


def check_table(table: FlowTable, harness: Harness, seed: int = 0) -> TableCoverage:
    """Check the Verilog's every output, on a walk over the table's entries."""
    rng = random.Random(seed)
    runs = walk(table, rng)
    moves = [move for run in runs for move in run]
    words = [rng.getrandbits(table.inputs.width) & ~m.inputs.care | m.inputs.value for m in moves]
    outputs = [spell(move.outputs, table.outputs.width) for move in moves]
    trace = harness.trace(words, runs=len(runs))
    for cycle, (seen, right) in enumerate(zip(trace, outputs, strict=True), 1):
        if seen.expected != right:
            raise CheckFailed(
                f"the Verilog of {table.name} gives {seen.expected} in cycle {cycle}, where the "
                f"table has {right}; do not use it, and report this"
            )
    taken = {pair for run in runs for pair in zip([0, *(m.target for m in run)], run, strict=False)}
    entries = sum(len(table.transitions(state)) for state in table.reachable())
    return TableCoverage(len(words), len(taken), entries)


class Replay(NamedTuple):
    """Whether the Verilog did just what the dump says, and the first cycle with a wrong output."""

    confirmed: bool
    wrong_cycle: int | None


def replay(design: Netlist, path: Path, simulator: str) -> Replay:
    """Drive a proof's counter-example, from its VCD file, into the design's Verilog."""
    samples = read_signals(path, "clk")
    if not samples or not {"inputs", "outputs", "expected", "registers", "checked"} <= set(
        samples[0]
    ):
        raise BadInput.at(path, None, "this is no counter-example; give one from `unflip prove`")
    # The dump is a stored file, in which each struck net's number is part of its signal's name.
    struck = {
        name: int(match[1]) for name in samples[0] if (match := re.match(r"strike_(\d+)_", name))
    }
    if any(not design.flop_nets.start <= net < len(design.names) for net in struck.values()):
        raise BadInput.at(
            path, None, f"this is no counter-example for {design.name}; prove it again"
        )
    # With its interface gone, a reset that the logic reads is one more input for the dump to drive.
    netlist = restartable(replace(design, interface=Interface()))
    harness = Harness(
        simulator, compare_top(netlist, [Line("invert", net) for net in struck.values()], {})
    )
    raised = [
        [line for line, name in enumerate(struck) if sample[name] == "1"] for sample in samples
    ]
    seen = harness.trace([int(sample["inputs"], 2) for sample in samples], raised)
    pairs = list(zip(samples, seen, strict=True))
    confirmed = all(
        (want["outputs"], want["registers"]) == (got.outputs, got.word) for want, got in pairs
    )
    wrong = [want["checked"] == "1" and got.outputs != want["expected"] for want, got in pairs]
    return Replay(confirmed, wrong.index(True) + 1 if any(wrong) else None)
