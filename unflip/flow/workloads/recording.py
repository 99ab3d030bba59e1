"""A workload's stimulus, from a recorded run or from its length alone."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...cocotb_tests.workload.stimulus import Rows, Spool, Stimulus
from ...config import units
from ...config.settings import Environment
from ...hdl.formats.traces import Block, Trace, open_trace
from ...hdl.formats.traces.pins import Pins
from ...hdl.host.errors import BadInput, suggest
from ...hdl.host.progress import task
from ...hdl.netlist import Netlist
from ...results.formatting import listing

# With no recorded reset, that of a design that is not plain is held for so many cycles. It is more
# than any synchroniser has stages.
RESET_CYCLES = 16
# The rows that are made at a time.
_ROWS = 1 << 16
# Beyond this, not even the golden run would end in a day.
_MOST_CYCLES = 10**11


class Timing(NamedTuple):
    """Each clock input's period, in cycles, and each reset input's active level."""

    periods: Mapping[str, Fraction]
    resets: Mapping[str, int]


@dataclass(frozen=True)
class Recording:
    """`text` says what the workload is.

    Attributes:
        first_inputs: Each input bit's value in cycle 1.
        trace: The file, if there is one.
        expected: For each row of the stimulus, the file's outputs, those that are unknown, and
            the time, in eight bytes. None if it has no outputs.
        longest_gaps: In a file, the most cycles from one edge to the next of each further clock.
        resets_again: The reset is active in some cycle, and not only before the first.
    """

    stimulus: Stimulus
    text: str
    first_inputs: Mapping[str, int]
    warnings: Sequence[str] = ()
    trace: Trace | None = None
    expected: Spool | None = field(default=None, repr=False)
    longest_gaps: Mapping[str, int] = field(default_factory=dict)
    resets_again: bool = False


# The last file that was read, since each scheme that a command compares needs it again.
_latest: dict[object, Recording] = {}


def record(source: Netlist, environment: Environment, timing: Timing) -> Recording:
    settings = environment.workload
    given, clocks = settings.workload, list(timing.periods)
    fastest = [clock for clock in clocks if timing.periods[clock] == 1]
    fastest.sort(key=lambda clock: clock != source.interface.clock)
    if settings.cycles is not None and settings.cycles < 1:
        raise BadInput(f"--cycles is {settings.cycles}; give 1 or more")
    if not isinstance(given, Path) and units.is_length(str(given)):
        cycles = units.cycles(str(given), environment.hertz, "--workload")
        if not 1 <= cycles <= _MOST_CYCLES:
            raise BadInput(f"--workload is {given}; give a file, or 1 to {_MOST_CYCLES:.0e} cycles")
        pins = Pins.of(source, fastest[0], clocks)
        return _by_length(source, pins, min(cycles, settings.cycles or cycles), environment, timing)
    if environment.inputs.input_bit:
        raise BadInput("--workload and --input-bit both describe the inputs; keep one")

    # Where the user has not said which clock is the fastest, it is the one that the file fits.
    refusals = []
    for clock in fastest:
        try:
            return _from_file(source, environment, clock)
        except BadInput as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _from_file(source: Netlist, environment: Environment, clock: str) -> Recording:
    settings, path = environment.workload, Path(str(environment.workload.workload))
    trace = open_trace(path, source, environment.inputs.scope, clock, environment.domain_clock)
    status = path.stat()
    version = (path, status.st_ino, status.st_ctime_ns, status.st_size)
    key = (version, trace.pins, trace.scope, settings.cycles, source.surroundings.plain)
    if key not in _latest:
        with task("Reading the workload"):
            recording = _from_trace(source, trace, settings.cycles)
        _latest.clear()
        _latest[key] = recording
    return _latest[key]


def _from_trace(source: Netlist, trace: Trace, most: int | None) -> Recording:
    blocks = _cut(trace.blocks(), most)
    first, lead = next(blocks), trace.lead
    if not trace.has_reset and _needs_lead(source, source.interface.reset is not None):
        lead = _in_reset(first)
    expected = Spool(2 * first.outputs.shape[1] + 8) if trace.outputs else None
    unknown = np.zeros(first.inputs.shape[1], np.uint8)
    waited, gaps = [0] * len(trace.clocks), dict.fromkeys(trace.clocks, 1)
    resets_again = False

    def noted() -> Iterator[Block]:
        nonlocal resets_again
        for block in chain([lead, first], blocks):
            if block is not lead and len(block):
                unknown[:] |= np.bitwise_or.reduce(block.unknown_inputs)
                resets_again |= bool(block.reset.any())
                for column, clock in enumerate(trace.clocks):
                    edges = np.append(-1 - waited[column], np.flatnonzero(block.ticks[:, column]))
                    waited[column] = len(block) - 1 - int(edges[-1])
                    gaps[clock] = max(gaps[clock], int(np.diff(edges, append=len(block)).max()))
            if expected is not None:
                times = block.times.astype("<i8").view(np.uint8).reshape(-1, 8)
                unchecked = block.unknown_outputs | np.uint8(0xFF if block is lead else 0)
                expected.add(np.concatenate([block.outputs, unchecked, times], axis=1))
            yield block

    stimulus = Stimulus.of(trace.inputs, [trace.pins.clock, *trace.clocks], len(lead), noted())
    if expected is not None:
        expected.close()
    warnings = list(trace.warnings)
    if names := [name for name, bit in _by_name(trace.inputs, unknown).items() if bit]:
        warnings.append(
            f"in the workload, {listing(names)} is at times x or z, which is taken as 0"
        )
    if trace.scope and not trace.has_reset and source.interface.has_own_clock and trace.pins.reset:
        warnings.append(
            f"{trace.path.name} has no signal {trace.pins.reset} in {trace.scope}, so all of it is "
            "taken to come after the reset; record the design's own ports"
        )
    text = f"the {stimulus.cycles:,} cycles of {trace.path.name}"
    inputs = _by_name(trace.inputs, first.inputs[0])
    return Recording(stimulus, text, inputs, warnings, trace, expected, gaps, resets_again)


def _cut(blocks: Iterable[Block], most: int | None) -> Iterator[Block]:
    for block in blocks:
        yield block[:most]
        if most is not None and (most := most - len(block)) <= 0:
            return


def _by_name(names: Sequence[str], row: Rows) -> dict[str, int]:
    return dict(zip(names, np.unpackbits(row, bitorder="little").tolist(), strict=False))


def _needs_lead(source: Netlist, has_reset: bool) -> bool:
    """A plain design starts as its reset leaves it, which needs no cycles."""
    return has_reset and not source.surroundings.plain


def _in_reset(block: Block) -> Block:
    """The block's first inputs, with the reset active and every clock running."""
    arrays = (getattr(block, item.name)[:1] for item in fields(block))
    held = Block(*(np.repeat(array, RESET_CYCLES, axis=0) for array in arrays))
    together = np.zeros_like(held.tick_times) + held.times[:, None]
    return replace(
        held, reset=np.ones_like(held.reset), ticks=np.ones_like(held.ticks), tick_times=together
    )


def _by_length(
    source: Netlist, pins: Pins, cycles: int, environment: Environment, timing: Timing
) -> Recording:
    given = environment.inputs.input_bit
    for name, value in given.items():
        if name not in pins.inputs:
            raise BadInput(f"{source.name} has no input {name}; {suggest(name, pins.inputs)}")
        if value not in (0, 1):
            raise BadInput(f"a workload that is only a length holds {name} steady; give it 0 or 1")
    resets = {name: level for name, level in timing.resets.items() if name in pins.inputs}
    idle = dict.fromkeys(pins.inputs, 0) | {name: 1 - level for name, level in resets.items()}
    idle |= {name: int(value) for name, value in given.items()}
    periods = [timing.periods[clock] for clock in pins.clocks]

    def block(inputs: Mapping[str, int], start: int, count: int) -> Block:
        row = np.packbits(np.array(list(inputs.values()), np.uint8), bitorder="little")
        rows, nothing = np.tile(row, (count, 1)), np.zeros((count, 0), np.uint8)
        times = np.arange(start, start + count)
        ticks = np.zeros((count, len(periods)), bool)
        for column, period in enumerate(periods):
            phase = times * period.denominator % period.numerator
            ticks[:, column] = phase + period.denominator >= period.numerator
        never = np.zeros_like(ticks)
        steady = (never + times[:, None], np.repeat(rows[:, None], len(periods), axis=1), never)
        return Block(rows, rows * 0, nothing, nothing, np.zeros(count, bool), ticks, times, *steady)

    lead = _in_reset(block(idle | resets, 0, 1))
    if not _needs_lead(source, bool(timing.resets)):
        lead = lead[:0]
    blocks = (block(idle, start, min(_ROWS, cycles - start)) for start in range(0, cycles, _ROWS))
    stimulus = Stimulus.of(
        pins.inputs, [pins.clock, *pins.clocks], len(lead), chain([lead], blocks)
    )
    warnings = []
    if held := [name for name in pins.inputs if name not in given and name not in resets]:
        warnings.append(
            f"the workload is only a length, so {listing(held)} is held at 0; give another level "
            "with --input-bit NAME=1, or record a run"
        )
    return Recording(stimulus, f"the first {cycles:,} cycles after reset", idle, warnings)
