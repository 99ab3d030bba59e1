"""The source check of a design that has more than logic on one clock."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from ...cocotb_tests.source_check.box_pins import (
    black_boxes,
    own_inputs,
    own_outputs,
    pads,
    pin_nets,
    sampled_ports,
)
from ...cocotb_tests.source_check.circuit import Circuit, Given, Start, power_up_effects
from ...cocotb_tests.source_check.controls import controls_of
from ...cocotb_tests.source_check.playback import Array, Pin, Subject
from ...cocotb_tests.source_check.run_plan import Effort, numbers_in
from ...cocotb_tests.source_check.schedule import Schedule, schedule_of
from ...cocotb_tests.source_check.stand_ins import (
    StandIn,
    stand_ins_of,
    verilog_of,
    without_definitions,
)
from ...cocotb_tests.source_check.translations import TRANSLATIONS, as_verilog, escaped
from ...cocotb_tests.source_check.vendor_models import vendor_models
from ...cocotb_tests.source_check.vhdl_stepped import run_stepped_vhdl
from ...hdl.elaborate.original import Original
from ...hdl.formats.vhdl.reader import VhdlOriginal
from ...hdl.netlist import Bus, Netlist
from ...results.formatting import listing
from ...results.proof import SourceCheck
from ...rtl_gen.emit.words.writer import WordLevel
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

_REFERENCE = re.compile(r"[A-Za-z_]\w*(\[\d+\])*(\.[A-Za-z_]\w*(\[\d+\])*)*")


@dataclass(frozen=True)
class Rig:
    """What both sides are simulated with. `models` has the vendors' cells, by type."""

    source: Netlist
    original: Original
    schedule: Schedule
    stand_ins: Mapping[str, StandIn]
    models: Mapping[str, str]

    def circuit(self, start: Start | None = None) -> Circuit:
        """By default it powers up as the hardened design does."""
        start = start or Start([flop.init for flop in self.source.flops])
        return Circuit(self.source, self.schedule, self.stand_ins, start)

    def theirs(self) -> Subject:
        original = self.original

        def pins(buses: Sequence[Bus]) -> tuple[Pin, ...]:
            return tuple(Pin(escaped(bus.name), len(bus.nets)) for bus in buses)

        arrays = [
            Array(box.name, memory.width, memory.first, memory.first + memory.depth)
            for box in self.source.surroundings.boxes
            if (memory := box.memory) and _REFERENCE.fullmatch(box.name)
        ]
        types = [*self.stand_ins, *self.models]
        subject = Subject(
            top=escaped(original.top),
            files={name: without_definitions(text, types) for name, text in original.files.items()},
            units=original.units,
            inputs=pins(own_inputs(self.source)),
            outputs=pins(own_outputs(self.source)),
            pads=pins(pads(self.source)),
            system_verilog=original.language == "systemverilog",
            parameters=original.parameters,
            registers=original.registers,
            arrays=tuple(arrays),
        )
        return self._with_boxes(subject)

    def ours(self, verilog: WordLevel) -> Subject:
        names = {**verilog.inputs, **verilog.outputs}

        def pins(buses: Sequence[Bus]) -> tuple[Pin, ...]:
            return tuple(Pin(names[bus.name], len(bus.nets)) for bus in buses)

        subject = Subject(
            top=verilog.top,
            files={"hardened.v": verilog.text},
            units=("hardened.v",),
            inputs=pins(own_inputs(self.source)),
            outputs=pins(own_outputs(self.source)),
            pads=pins(pads(self.source)),
            synthesis=False,
            probes=tuple(self.probes(verilog)),
        )
        return self._with_boxes(subject)

    def probes(self, verilog: WordLevel) -> dict[tuple[str, int], int]:
        """The net of each bit that a vendor's cell drives, by its pin in the Verilog."""
        probes = {}
        for path, box in verilog.boxes.items():
            if box.type not in self.models or not _REFERENCE.fullmatch(path):
                continue
            pins = pin_nets(self.source, box)
            for port in box.ports:
                if port.drives and port.pin.isidentifier():
                    for bit in range(port.width) if port.bit is None else [port.bit]:
                        probes[f"{path}.{port.pin}", bit] = pins[port.pin][bit]
        return probes

    def _with_boxes(self, subject: Subject) -> Subject:
        texts = [*self.models.values()]
        texts += [
            verilog_of(s, self.original, self.schedule.places) for s in self.stand_ins.values()
        ]
        boxes = {f"unflip_box{number}.v": text for number, text in enumerate(texts)}
        own_bits = sum(pin.width for pin in (*subject.inputs, *subject.pads))
        return replace(
            subject,
            files={**subject.files, **boxes},
            units=(*subject.units, *boxes),
            stepped=True,
            spare_bits=len(self.schedule.words[0]) - own_bits,
        )


def check_stepped(
    source: Netlist, original: Original, verilog: WordLevel, effort: Effort
) -> SourceCheck:
    if not sampled_ports(source):
        raise NotChecked("it has no outputs to compare")
    original = as_verilog(original)
    controls = controls_of(source)
    models = vendor_models(black_boxes(source))
    stand_ins = stand_ins_of(source, controls, models)
    numbers = numbers_in([*original.parameters.values(), *original.files.values()])
    title = TRANSLATIONS[original.language].title
    for calm in effort.extensions:
        schedule = schedule_of(source, controls, stand_ins, numbers, effort, calm)
        rig = Rig(source, original, schedule, stand_ins, models)
        wanted, simulator = play(rig.theirs(), schedule.words, effort.simulators(calm), title)
        if not is_quiet(wanted):
            break

    # The two simulators differ in how a pad is driven, and only Icarus shows z.
    has_buffers = any(box.kind == "tri-state buffer" for box in source.surroundings.boxes)
    simulators = (
        [simulator] if pads(source) or has_buffers else effort.simulators_for_hardened(calm)
    )
    result, is_doubtful = _run(rig, verilog, wanted, simulator, simulators)
    if not is_doubtful:
        return result
    # Verilator has neither glitches nor x, and has the last word.
    assert result.difference is not None
    where = f"in Icarus, {result.difference.port} differs in cycle {result.difference.cycle}"
    try:
        wanted, _ = play(rig.theirs(), schedule.words, ["verilator"], title)
        again, _ = _run(rig, verilog, wanted, "verilator", ["verilator"])
    except NotChecked as reason:
        raise NotChecked(f"{where}, perhaps only through a glitch or an x; {reason}") from None
    if again.matches is False:
        return again
    return replace(again, detail=f"{again.detail}; {where}, through a glitch or an x")


def check_stepped_vhdl(
    source: Netlist, original: VhdlOriginal, verilog: WordLevel, effort: Effort
) -> SourceCheck:
    run = run_stepped_vhdl(source, original, effort.seed)
    if not run.samples:
        raise NotChecked(f"the source stops GHDL's simulation at once ({run.stop})")
    if run.race:
        raise NotChecked(run.race)
    rig = Rig(source, original, run.schedule, stand_ins_of(source, controls_of(source)), {})
    # Only Icarus drives a pad as GHDL does.
    simulators = ["icarus"] if pads(source) else effort.simulators_for_hardened(0)
    got, _ = play(rig.ours(verilog), run.schedule.words, simulators, HARDENED)
    comparison = Comparison(
        source=source,
        title="the source in ghdl",
        wanted=as_rows(run.samples),
        got=got,
        cycles=run.schedule.cycles,
    )
    result = _measured(comparison, rig, Start(original.power_up, cleared=True)).result()
    return replace(result, simulator="ghdl")


def _run(
    rig: Rig, verilog: WordLevel, wanted: Samples, simulator: str, simulators: Sequence[str]
) -> tuple[SourceCheck, bool]:
    """The result, and whether it is a difference that may be Icarus' own doing."""
    source, words = rig.source, rig.schedule.words
    recorded, ours_in = play(rig.ours(verilog), words, simulators, HARDENED)
    got, probed = recorded[:, : wanted.shape[1]], recorded[:, wanted.shape[1] :]

    def given() -> Iterator[dict[int, int]]:
        nets = list(rig.probes(verilog).values())
        for row in (probed == b"1").tolist() if nets else ():
            yield dict(zip(nets, map(int, row), strict=True))

    title = f"{TRANSLATIONS[rig.original.language].title} in {simulator}"
    comparison = Comparison(
        source=source, title=title, wanted=wanted, got=got, cycles=rig.schedule.cycles
    )
    # The bench starts the source's registers at 0, where they have no value.
    flops = zip(source.flops, rig.original.power_up, strict=True)
    other = Start([0 if flop.unset else value for flop, value in flops])
    comparison = without_undriven(comparison, rig.theirs(), words, simulator)
    comparison = _measured(comparison, rig, other, given)
    result = judge(comparison, rig.theirs(), words, simulator)
    if result.difference is None or "icarus" not in (simulator, ours_in):
        return result, False
    if comparison.drives_a_z and ours_in == "icarus":  # Verilator could not see it.
        return result, False
    surroundings = source.surroundings
    has_made_edges = surroundings.derived_clocks or surroundings.derived_resets
    return result, bool(has_made_edges) or "x" in result.difference.hardened


def _measured(comparison: Comparison, rig: Rig, other: Start, given: Given = tuple) -> Comparison:
    """With the coverage of the run, and without what differs if it starts in the `other` way."""
    if len(wrong := comparison.wrong):
        one, two = rig.circuit(), rig.circuit(other)
        excused = power_up_effects(one, two, int(wrong[-1][0]) + 1, given)
        comparison = replace(comparison, excused=list(excused))
    circuit = rig.circuit()
    for _ in islice(circuit.samples(given), rig.schedule.measured):
        pass
    toggled, nets = circuit.coverage()
    return replace(comparison, toggled=toggled, nets=nets, notes=_notes(rig, circuit))


def _notes(rig: Rig, circuit: Circuit) -> str:
    """What the run did with the parts that are no logic."""
    notes = []
    counts = {name: len(memory.read_back) for name, memory in circuit.memories.items()}
    if used := [name for name, count in counts.items() if count]:
        notes.append(f"{sum(counts.values()):,} stored words of {listing(used)} were read back")
    if unused := [name for name, count in counts.items() if not count]:
        notes.append(f"nothing that was written to {listing(unused)} was read, so that is untested")
    if rig.models:
        notes.append(f"both sides had Yosys' model of {listing(list(rig.models))}")
    if rig.stand_ins:
        notes.append(f"both sides had the same made-up stand-in for {listing(list(rig.stand_ins))}")
    if rig.source.surroundings.derived_clocks:
        notes.append("logic settled before each edge of a derived clock, whatever its real delay")
    return "".join(f"; {note}" for note in notes)
