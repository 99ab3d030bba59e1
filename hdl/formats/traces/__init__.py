"""Recorded runs of a design, cycle by cycle, from VCD, FST and CSV files of any length."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...clocking import clock_inputs
from ...host.errors import BadInput
from ...host.files import first_bytes, open_text
from ...netlist import Netlist
from .csv_trace import CsvTrace
from .dump import Dump
from .fst_dump import FstDump
from .pins import Pins, Source, connect
from .sampling import Samples, sample
from .trace import Block, Trace
from .vcd_dump import VcdDump

__all__ = ["Block", "Trace", "open_trace", "read_signals", "read_trace"]

# An FST file starts with its header block, of type 0 and 329 bytes, or is one packed block.
_FST_STARTS = (b"\0" + (329).to_bytes(8, "big"), b"\xfe\0\0")


def open_trace(
    path: Path,
    netlist: Netlist,
    scope: str | None = None,
    clock: str | None = None,
    clocks: Collection[str] = (),
) -> Trace:
    """Find a design's pins in a file.

    Args:
        scope: The design's instance in a waveform. By default it is found by its signals.
        clock: The input that counts the cycles, if not the interface's clock.
        clocks: Inputs that the user has named as clocks.
    """
    return _open(path, Pins.of(netlist, clock, clock_inputs(netlist, clocks)), scope)


def _open(path: Path, pins: Pins, scope: str | None) -> Trace:
    dump = _open_dump(path)
    if dump is None:
        if scope:
            raise BadInput.at(path, None, "a CSV trace has no scopes; drop --scope")
        table = CsvTrace(path, pins)
        return Trace(path, pins, "", table.sources, table.samples, table.where, table.warnings)
    scope, sources = connect(dump, pins, scope)

    def samples() -> Iterator[Samples]:
        return sample(dump.batches({own.variable for own in sources.values()}), pins, sources)

    return Trace(path, pins, scope, sources, samples, dump.where)


def _open_dump(path: Path) -> Dump | None:
    """None if the file is no waveform."""
    if first_bytes(path).startswith(_FST_STARTS):
        return FstDump(path)
    with open_text(path) as file:
        start = file.read(1 << 16)
    is_vcd = start.lstrip().startswith(("$date", "$version", "$comment", "$timescale", "$scope"))
    return VcdDump(path) if is_vcd or "$enddefinitions" in start else None


def read_trace(
    path: Path, netlist: Netlist, scope: str | None = None, warnings: list[str] | None = None
) -> list[str]:
    """The input words outside reset, from the first that is known, for fitting a model to them."""
    pins = Pins.of(netlist)
    # The outputs help to find the scope, but their values are not needed.
    trace = _open(path, pins, scope)
    if warnings is not None:
        warnings += trace.warnings
    trace = replace(trace, pins=replace(pins, outputs=()))
    width, words = len(trace.inputs), list[str]()
    spelled: dict[bytes, str] = {}
    for whole in trace.blocks(in_order=False):
        block = whole[~whole.reset]
        unknown = block.unknown_inputs.max(axis=1, initial=0) > 0
        first = 0 if words else int(np.argmin(np.append(unknown, False)))
        if unknown[first:].any():
            row = first + int(np.argmax(unknown[first:]))
            name = trace.inputs[
                np.unpackbits(block.unknown_inputs[row], bitorder="little").argmax()
            ]
            when = f"in cycle {len(words) + row - first + 1}, {trace.where(int(block.times[row]))}"
            raise BadInput.at(path, None, f"{name} is x or z {when}; cut the trace before it")
        digits = np.unpackbits(block.inputs[first:], axis=1, count=width, bitorder="little")
        for word in map(bytes, digits + ord("0")):
            # Equal words share one string, which keeps a long trace small.
            words.append(spelled.setdefault(word, word.decode()))
    if not words:
        message = "the trace has no cycle with known inputs; record a longer one"
        raise BadInput.at(path, None, message)
    return words


def read_signals(path: Path, clock: str) -> list[dict[str, str]]:
    """Every signal's digits before each rising edge, in a short VCD that has one scope."""
    dump = VcdDump(path)
    sources = {variable.name: Source(variable, 0) for variable in dump.variables}
    if clock not in sources:
        return []
    cycles = []
    for samples in sample(dump.batches(dump.variables), Pins("", (), clock, ()), sources):
        for row in range(len(samples.times)):
            levels = {own.name: samples.levels[own.code][row] for own in dump.variables}
            cycles.append({name: "".join("01x"[v] for v in own) for name, own in levels.items()})
    return cycles
