"""The independent check of our reading: the user's own files, simulated beside what we emit.

A proof compares the hardened design with our netlist of the source, so it cannot see a misreading.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, islice

from ...cocotb_tests.source_check import playback
from ...cocotb_tests.source_check.playback import Pin, Subject
from ...cocotb_tests.source_check.rare_stimulus import (
    Stimulus,
    has_own_reset,
    power_up_effects,
    rare_stimulus,
)
from ...cocotb_tests.source_check.run_plan import (
    FULL,
    QUICK,
    Effort,
    data_ports,
    numbers_in,
    words_of,
)
from ...cocotb_tests.source_check.translations import TRANSLATIONS, as_verilog, escaped
from ...cocotb_tests.source_check.vhdl_check import run_vhdl
from ...hdl.elaborate.original import Original
from ...hdl.formats.vhdl.reader import VhdlOriginal
from ...hdl.host.errors import ToolError
from ...hdl.netlist import Bus, Netlist
from ...results.proof import SourceCheck
from ...rtl_gen.emit.verilog import Verilog, write_verilog
from ...rtl_gen.emit.words.writer import WordLevel
from ..reading.design import LoadedDesign
from .samples import (
    HARDENED,
    Comparison,
    NotChecked,
    Samples,
    as_rows,
    is_quiet,
    judge,
    play,
    without_undriven,
)
from .stepped_check import check_stepped, check_stepped_vhdl

# Past this many gates in the source, or this many emitted, a quick check is skipped.
_QUICK_SOURCE_GATES, _QUICK_GATES = 4_000, 20_000
# Past this many, the simulators take minutes to compile a netlist that is written as gates.
_MOST_FLAT_GATES = 100_000
# Past this many in the source, choosing the stimulus does.
_MOST_GATES = 300_000

_LATER = "`unflip run` checks it"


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
            raise NotChecked("no simulator is installed; run `apt install iverilog`")
        is_large = len(source.gates) > _QUICK_SOURCE_GATES or len(netlist.gates) > _QUICK_GATES
        if quick and is_large:
            raise NotChecked(f"the design is large; {_LATER}")
        if quick and "icarus" not in simulators:
            raise NotChecked(f"Icarus is not installed; {_LATER} in Verilator")
        if quick and original.needs_slang:
            raise NotChecked(f"its SystemVerilog is beyond Icarus; {_LATER} in Verilator")
        is_whole = all(bus.name in verilog.outputs for bus in source.output_ports)
        is_words = isinstance(verilog, WordLevel) and (is_whole or not source.surroundings.plain)
        most = _MOST_GATES if is_words else _MOST_FLAT_GATES
        if len(source.gates) > most:
            raise NotChecked(f"it has over {most:,} gates; check its parts with --top")
        note = ""
        if not is_words and len(netlist.gates) > _MOST_FLAT_GATES:
            verilog, netlist = write_verilog(source), source
            note = "; the design is large, so the unhardened reading stood in for it"
        elif not is_words and not is_whole:
            # The copies come out unvoted. The netlist has the voters that the user is to add.
            verilog = write_verilog(netlist)
        effort = Effort(
            gates=len(source.gates),
            hardened_gates=len(netlist.gates),
            seed=seed,
            installed=("icarus",) if quick else tuple(simulators),
            budget=QUICK if quick else FULL,
        )
        result = _check(source, original, verilog, effort)
        return replace(result, detail=result.detail + note)
    except (NotChecked, ToolError) as reason:
        return SourceCheck(matches=None, detail=f"not checked: {reason}")
    except TimeoutError:
        return SourceCheck(matches=None, detail="not checked: a tool took too long over the source")


def _check(source: Netlist, original: Original, verilog: Verilog, effort: Effort) -> SourceCheck:
    if not source.surroundings.plain:
        assert isinstance(verilog, WordLevel)
        if isinstance(original, VhdlOriginal):
            return check_stepped_vhdl(source, original, verilog, effort)
        return check_stepped(source, original, verilog, effort)
    if isinstance(original, VhdlOriginal):
        return _check_vhdl(source, original, verilog, effort)

    original = as_verilog(original)
    numbers = numbers_in([*original.parameters.values(), *original.files.values()])
    first = rare_stimulus(source, numbers, effort.length, effort.seed)
    title, theirs = TRANSLATIONS[original.language].title, _source_subject(source, original)
    for calm in effort.extensions:
        more = islice(cycle(own for own in first.cycles if not own.reset), calm)
        stimulus = first._replace(cycles=(*first.cycles, *more))
        words = words_of(source, stimulus.cycles, has_own_reset(source))
        wanted, simulator = play(theirs, words, effort.simulators(calm), title)
        if not source.flops or not is_quiet(wanted):
            break
    simulators = effort.simulators_for_hardened(calm)
    comparison = _beside(source, original, verilog, stimulus, wanted, simulators)
    comparison = without_undriven(comparison, theirs, words, simulator)
    return judge(replace(comparison, title=f"{title} in {simulator}"), theirs, words, simulator)


def _check_vhdl(
    source: Netlist, original: VhdlOriginal, verilog: Verilog, effort: Effort
) -> SourceCheck:
    """GHDL runs the source first, since it may not survive all of the stimulus."""
    run = run_vhdl(source, original, effort.seed)
    if not run.samples:
        raise NotChecked(f"the source stops GHDL's simulation at once ({run.stop})")
    simulators = effort.simulators_for_hardened(0)
    comparison = _beside(source, original, verilog, run.stimulus, as_rows(run.samples), simulators)
    return replace(replace(comparison, title="the source in ghdl").result(), simulator="ghdl")


def _beside(
    source: Netlist,
    original: Original,
    verilog: Verilog,
    stimulus: Stimulus,
    wanted: Samples,
    simulators: Sequence[str],
) -> Comparison:
    """The hardened Verilog's run, with the source's."""
    words = words_of(source, stimulus.cycles, verilog.reset is not None)
    got, _ = play(_emitted_subject(source, verilog), words, simulators, HARDENED)
    comparison = Comparison(
        source=source,
        title="the source",
        wanted=wanted,
        got=got,
        cycles=[row // 2 + 1 for row in range(len(wanted))],
        toggled=stimulus.toggled,
        nets=stimulus.nets,
    )
    # Past the last difference there is nothing to excuse.
    wrong = comparison.wrong
    cycles = stimulus.cycles[: wrong[-1][0] // 2 + 1] if len(wrong) else ()
    return replace(comparison, excused=power_up_effects(source, original.power_up, cycles))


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
