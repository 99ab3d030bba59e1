"""The independent check of our reading: the user's own files, simulated beside what we emit.

A proof compares the hardened design with our netlist of the source, so it cannot see a misreading.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...cocotb_tests.source_check import playback
from ...cocotb_tests.source_check.playback import Pin, Subject
from ...cocotb_tests.source_check.rare_stimulus import (
    Stimulus,
    has_own_reset,
    power_up_effects,
    rare_stimulus,
)
from ...cocotb_tests.source_check.run_plan import data_ports, numbers_in, run_length, words_of
from ...cocotb_tests.source_check.translations import TRANSLATIONS, as_verilog, escaped
from ...cocotb_tests.source_check.vhdl_check import run_vhdl
from ...hdl.elaborate.original import Original
from ...hdl.formats.verilog.mismatches import with_x_as_zero
from ...hdl.formats.vhdl.reader import VhdlOriginal
from ...hdl.host.errors import ToolError
from ...hdl.netlist import Bus, Netlist
from ...results.proof import Difference, SourceCheck
from ...rtl_gen.emit.verilog import Verilog, write_verilog
from ..reading.design import LoadedDesign

# Past this many emitted gates, a quick check is skipped.
_QUICK_GATES = 20_000
# Past this many, the simulators take minutes to compile a netlist.
_MOST_GATES = 100_000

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
        if not source.surroundings.plain:
            raise _NotChecked("it has more than logic on one clock")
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
        if quick and not original.needs_slang:
            simulators = ["icarus"]
        result = _check(source, original, verilog, seed, simulators)
        return replace(result, detail=result.detail + note)
    except (_NotChecked, ToolError) as reason:
        return SourceCheck(matches=None, detail=f"not checked: {reason}")
    except TimeoutError:
        return SourceCheck(matches=None, detail="not checked: a tool took too long over the source")


def _check(
    source: Netlist, original: Original, verilog: Verilog, seed: int, simulators: Sequence[str]
) -> SourceCheck:
    if isinstance(original, VhdlOriginal):
        return _check_vhdl(source, original, verilog, seed, simulators)
    original = as_verilog(original)
    numbers = numbers_in([*original.parameters.values(), *original.files.values()])
    stimulus = rare_stimulus(source, numbers, run_length(source), seed)
    excused = power_up_effects(source, original.power_up, stimulus.cycles)
    title = TRANSLATIONS[original.language].title

    theirs = _source_subject(source, original)
    words = words_of(source, stimulus.cycles, has_own_reset(source))
    wanted, simulator = _play(theirs, words, simulators, title)
    ours = _emitted_subject(source, verilog)
    emitted_words = words_of(source, stimulus.cycles, verilog.reset is not None)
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


def _check_vhdl(
    source: Netlist, original: VhdlOriginal, verilog: Verilog, seed: int, simulators: Sequence[str]
) -> SourceCheck:
    """GHDL runs the source first, since it may not survive all of the stimulus."""
    run = run_vhdl(source, original, seed)
    if not run.samples:
        raise _NotChecked(f"the source stops GHDL's simulation at once ({run.stop})")
    words = words_of(source, run.stimulus.cycles, verilog.reset is not None)
    got, _ = _play(_emitted_subject(source, verilog), words, simulators, "the hardened Verilog")
    excused = power_up_effects(source, original.power_up, run.stimulus.cycles)
    wanted = _as_rows(run.samples)
    result = _compare(source, run.stimulus, wanted, got, excused, "the source in ghdl")
    return replace(result, simulator="ghdl")


def _as_rows(samples: Sequence[str]) -> Samples:
    return np.frombuffer("".join(samples).encode(), "S1").reshape(len(samples), -1)


def _source_subject(source: Netlist, original: Original) -> Subject:
    interface = source.interface

    def pins(bus: Bus) -> list[Pin]:
        if original.bitwise_ports:
            return [Pin(escaped(name), 1) for name in bus.bit_names()]
        return [Pin(escaped(bus.name), len(bus.nets))]

    inputs = [Pin(escaped(str(interface.reset)), 1)] if has_own_reset(source) else []
    inputs += [pin for bus in data_ports(source) for pin in pins(bus)]
    return Subject(
        top=escaped(original.top),
        files=original.files,
        units=original.units,
        clock=escaped(interface.clock) if interface.has_own_clock else None,
        falling_edge=interface.falling_edge,
        inputs=tuple(inputs),
        outputs=tuple(pin for bus in source.output_ports for pin in pins(bus)),
        system_verilog=original.language == "systemverilog",
        parameters=original.parameters,
        registers=original.registers,
    )


def _emitted_subject(source: Netlist, verilog: Verilog) -> Subject:
    inputs = [Pin(verilog.reset, 1)] if verilog.reset else []
    inputs += [Pin(verilog.inputs[bus.name], len(bus.nets)) for bus in data_ports(source)]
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
                return _as_rows(samples), simulator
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
