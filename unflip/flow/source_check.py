"""The independent check of our reading: the user's own files, simulated beside what we emit.

A proof compares the hardened design with our netlist of the source, so it cannot see a misreading.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..cocotb_tests.source_check import playback
from ..cocotb_tests.source_check.playback import Pin, Subject
from ..cocotb_tests.source_check.rare_stimulus import (
    Stimulus,
    has_own_reset,
    power_up_effects,
    rare_stimulus,
)
from ..cocotb_tests.source_check.translations import TRANSLATIONS, as_verilog, escaped
from ..hdl.elaborate.original import Original
from ..hdl.formats.verilog.mismatches import with_x_as_zero
from ..hdl.host.errors import ToolError
from ..hdl.netlist import Bus, Netlist
from ..results.proof import Difference, SourceCheck
from ..rtl_gen.emit.verilog import Verilog, write_verilog
from .design import LoadedDesign

# The run's length, before the solver adds to it, is this many cycles for each gate of the source,
_CYCLES_PER_GATE = 10
_FEWEST_CYCLES, _MOST_CYCLES = 600, 3_000
# but no more than keeps gates times cycles, and so the simulators' time, within this.
_GATE_CYCLES = 10_000_000
# Past this many emitted gates, a quick check is skipped.
_QUICK_GATES = 20_000
# Past this many, the simulators take minutes to compile a netlist.
_MOST_GATES = 100_000
_MOST_NUMBERS = 500
_NUMBER = re.compile(r"(?i)'s?([bodh])\s*([0-9a-f][0-9a-f_]{0,200})|\b(\d[\d_]{0,60})\b(?!\s*')")
_BASES = {"b": 2, "o": 8, "d": 10, "h": 16}

Samples = NDArray[np.bytes_]


class _NotChecked(Exception):
    """The message says why."""


def check_source(
    design: LoadedDesign, verilog: Verilog, netlist: Netlist, seed: int, *, quick: bool = False
) -> SourceCheck:
    """Simulate the design's own files and `verilog`, which was written from `netlist`.

    A `quick` check gives up where it would take more than seconds.
    """
    source, original = design.source, design.original
    if not isinstance(source, Netlist) or original is None:
        detail = "not checked: a flow table has no source to simulate; the proof checks its rows"
        return SourceCheck(matches=None, detail=detail, _applies=False)
    try:
        simulators = playback.installed()
        if not simulators:
            raise _NotChecked("no simulator is installed; run `apt install iverilog`")
        if quick and len(netlist.gates) > _QUICK_GATES:
            raise _NotChecked("the design is large; `unflip run` checks it")
        if quick and "icarus" not in simulators:
            raise _NotChecked("Icarus is not installed; `unflip run` checks it in Verilator")
        if len(source.gates) > _MOST_GATES:
            raise _NotChecked(f"it has over {_MOST_GATES:,} gates; check its parts with --top")
        note = ""
        if len(netlist.gates) > _MOST_GATES:
            verilog = write_verilog(source)
            note = "; the design is large, so the unhardened reading stood in for it"
        elif any(bus.name not in verilog.outputs for bus in source.output_ports):
            # The copies come out unvoted. The netlist has the voters that the user is to add.
            verilog = write_verilog(netlist)
        result = _check(source, original, verilog, seed, ["icarus"] if quick else simulators)
        return replace(result, detail=result.detail + note)
    except (_NotChecked, ToolError) as reason:
        return SourceCheck(matches=None, detail=f"not checked: {reason}")
    except TimeoutError:
        return SourceCheck(matches=None, detail="not checked: Yosys took too long to translate it")


def _check(
    source: Netlist, original: Original, verilog: Verilog, seed: int, simulators: Sequence[str]
) -> SourceCheck:
    original = as_verilog(original)
    gates = max(len(source.gates), 1)
    length = max(min(_CYCLES_PER_GATE * gates, _GATE_CYCLES // gates, _MOST_CYCLES), _FEWEST_CYCLES)
    stimulus = rare_stimulus(source, _numbers(original), length, seed)
    excused = power_up_effects(source, original.power_up, stimulus.cycles)
    title = TRANSLATIONS[original.language].title

    theirs = _source_subject(source, original)
    words = _words(source, stimulus, has_own_reset(source))
    wanted, simulator = _play(theirs, words, simulators, title)
    ours = _emitted_subject(source, verilog)
    emitted_words = _words(source, stimulus, verilog.reset is not None)
    got, _ = _play(ours, emitted_words, simulators, "the hardened Verilog")
    result = _compare(source, stimulus, wanted, got, excused, f"{title} in {simulator}")

    # An `if` that reads an x takes its `else` branch, which no hardware is bound to do.
    defined = {name: with_x_as_zero(text) for name, text in theirs.files.items()}
    if result.difference and defined != theirs.files:
        wanted, _ = _play(replace(theirs, files=defined), words, [simulator], title)
        again = _compare(source, stimulus, wanted, got, excused, f"{title} in {simulator}")
        if again.matches:
            note = (
                "; that is with each x that it assigns taken as 0, for in cycle "
                f"{result.difference.cycle} its {result.difference.port} depends on one"
            )
            result = replace(again, detail=again.detail + note)
    return replace(result, simulator=simulator)


def _numbers(original: Original) -> tuple[int, ...]:
    """The constants in the source's text, which its inputs may be compared with."""
    text = " ".join([*original.parameters.values(), *original.files.values()])
    numbers: dict[int, None] = {}
    for base, digits, decimal in _NUMBER.findall(text):
        try:
            numbers[int((digits or decimal).replace("_", ""), _BASES[base.lower() or "d"])] = None
        except ValueError:
            continue  # An apostrophe in a comment.
    return tuple(numbers)[:_MOST_NUMBERS]


def _data_ports(source: Netlist) -> list[Bus]:
    return [bus for bus in source.input_ports if bus != source.reset_port]


def _words(source: Netlist, stimulus: Stimulus, with_reset: bool) -> list[str]:
    """For each cycle, the reset's level if there is such a port, and then the data ports."""
    nets = [net for bus in _data_ports(source) for net in bus.nets]
    words = []
    for cycle in stimulus.cycles:
        reset = str(cycle.reset ^ source.interface.reset_low) if with_reset else ""
        words.append(reset + "".join(str(cycle.inputs[net]) for net in nets))
    return words


def _source_subject(source: Netlist, original: Original) -> Subject:
    interface = source.interface

    def pins(bus: Bus) -> list[Pin]:
        if original.bitwise_ports:
            return [Pin(escaped(name), 1) for name in bus.bit_names()]
        return [Pin(escaped(bus.name), len(bus.nets))]

    inputs = [Pin(escaped(str(interface.reset)), 1)] if has_own_reset(source) else []
    inputs += [pin for bus in _data_ports(source) for pin in pins(bus)]
    return Subject(
        top=escaped(original.top),
        files=original.files,
        units=original.units,
        clock=escaped(interface.clock) if interface.order else None,
        falling_edge=interface.falling_edge,
        inputs=tuple(inputs),
        outputs=tuple(pin for bus in source.output_ports for pin in pins(bus)),
        system_verilog=original.language == "systemverilog",
        parameters=original.parameters,
        registers=original.registers,
    )


def _emitted_subject(source: Netlist, verilog: Verilog) -> Subject:
    inputs = [Pin(verilog.reset, 1)] if verilog.reset else []
    inputs += [Pin(verilog.inputs[bus.name], len(bus.nets)) for bus in _data_ports(source)]
    return Subject(
        top=verilog.top,
        files={"hardened.v": verilog.text},
        units=("hardened.v",),
        clock=verilog.clock,
        falling_edge=source.interface.falling_edge,
        inputs=tuple(inputs),
        outputs=tuple(Pin(verilog.outputs[bus.name], len(bus.nets)) for bus in source.output_ports),
    )


def _play(
    subject: Subject, words: Sequence[str], simulators: Sequence[str], title: str
) -> tuple[Samples, str]:
    """A row of characters for each sample, from the first simulator that takes the subject."""
    width = sum(pin.width for pin in subject.outputs)
    reasons = []
    for simulator in simulators:
        try:
            samples = playback.play(subject, words, simulator)
        except ToolError as error:
            reasons.append(str(error))
        except TimeoutError:
            reasons.append(f"{simulator} took too long")
        else:
            if len(samples) == 2 * len(words):
                return np.frombuffer("".join(samples).encode(), "S1").reshape(-1, width), simulator
            reasons.append(f"it ended the run in {simulator}, in cycle {len(samples) // 2 + 1}")
    raise _NotChecked(f"{title} could not be simulated ({'; '.join(reasons)})")


def _compare(
    source: Netlist,
    stimulus: Stimulus,
    wanted: Samples,
    got: Samples,
    excused: Sequence[Sequence[int]],
    title: str,
) -> SourceCheck:
    known = (wanted == b"0") | (wanted == b"1")
    if excused:
        known[: len(excused)] &= np.array(excused) == 0
    wrong = np.argwhere(known & (wanted != got))
    cycles, compared, unknown = len(stimulus.cycles), int(known.sum()), int((~known).sum())
    counts = SourceCheck(
        matches=None,
        detail=f"not checked: every output bit of {title} is x, in all {cycles:,} cycles",
        cycles=cycles,
        compared_bits=compared,
        unknown_bits=unknown,
        coverage=stimulus.toggled / max(stimulus.nets, 1),
    )
    if not compared:
        return counts
    owners = np.array([bus.name for bus in source.output_ports for _ in bus.nets])
    if len(wrong):
        row, column = map(int, wrong[0])
        own = owners == owners[column]
        first = Difference(
            cycle=row // 2 + 1,
            port=str(owners[column]),
            source=wanted[row, own].tobytes().decode(),
            hardened=got[row, own].tobytes().decode(),
        )
        detail = (
            f"differs from {title}: in cycle {first.cycle}, {'after' if row % 2 else 'before'} the "
            f"clock edge, {first.port} is {first.source} there and {first.hardened} in the "
            "hardened Verilog; do not use it, and see the warnings for what synthesis reads "
            "differently"
        )
        return replace(counts, matches=False, detail=detail, difference=first)
    detail = (
        f"matches {title} for {cycles:,} cycles, which toggle {stimulus.toggled:,} of its "
        f"{stimulus.nets:,} nets"
    )
    if unknown:
        detail += f"; {unknown:,} of {known.size:,} output bits were unknown, and not compared"
    if never := sorted(set(owners) - set(owners[known.any(axis=0)])):
        detail += f", among them all of {', '.join(never)}"
    return replace(counts, matches=True, detail=detail)
