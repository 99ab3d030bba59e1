"""Upsets under a workload, run again on the emitted Verilog."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...cocotb_tests.workload import bench, campaigns
from ...cocotb_tests.workload.campaigns import DETECTED, Listed
from ...cocotb_tests.workload.model import WORD, Level, read_register_name
from ...cocotb_tests.workload.program import Program
from ...config.settings import Sampling
from ...hdl.host.errors import BadInput, suggest
from ...hdl.host.progress import task
from ...hdl.netlist import bit_names
from ...results.upsets import Replay, ReplayedUpset
from ...rtl_gen.emit.words.hierarchy import Stored
from ...rtl_gen.emit.words.writer import WordLevel
from ..workspace import Workspace
from .sites import places_of
from .workload import Workload

# With no cycle named, so many are tried, evenly spaced, to find one in which the upset does harm.
_CYCLES_TRIED = 1 << 12
_OUTCOME_OF_FATE = ("masked", "latent", "failed", "detected", "detected", "detected")


class NotReplayable(BadInput):
    """The Verilog lacks something that a replay needs."""


class Upset(NamedTuple):
    """Bits that are inverted together. A memory's go by names such as `ram[12][3]`."""

    sites: Sequence[str]
    cycle: int


def parse_upset(workload: Workload, text: str, sampling: Sampling) -> Upset:
    """`SITE@CYCLE`, with `+` between several sites."""
    names, at, digits = text.rpartition("@")
    sites = (names if at else text).split("+")
    if at:
        if not (digits.isdecimal() and 1 <= int(digits) <= workload.cycles):
            raise BadInput(f"--replay is {text}; give a cycle from 1 to {workload.cycles:,}")
        return Upset(sites, int(digits))
    cycles = np.unique(np.linspace(1, workload.cycles, _CYCLES_TRIED).astype(np.int64))
    bits = np.tile(
        [state_bit(workload, site, workload.program) for site in sites], (len(cycles), 1)
    )
    fates = campaigns.classify(workload.program, Listed(cycles, bits), sampling.workers()).fates
    # The worse a fate, the higher its number.
    return Upset(sites, int(cycles[np.argmax(fates % DETECTED)]))


def state_bit(workload: Workload, site: str, program: Program) -> int:
    if site in program.flops:
        return program.flops[site]
    places = places_of(workload)
    for box in workload.netlist.surroundings.memories:
        assert box.memory is not None
        if found := re.fullmatch(rf"{re.escape(box.name)}(?:\[(\d+)\])?(?:\[(\d+)\])?", site):
            memory = box.memory
            word, bit = (-1 if own is None else int(own) for own in found.groups())
            if not (0 <= word - memory.first < memory.depth and 0 <= bit < memory.width):
                raise BadInput(
                    f"{site} is no bit of that memory; write {box.name}[WORD][BIT], with a word "
                    f"from {memory.first} to {memory.first + memory.depth - 1} and a bit below "
                    f"{memory.width}"
                )
            span = program.memories[box.name][bit // WORD]
            return WORD * (span.word + word - memory.first) + bit % WORD
    remedy = suggest(site, (place.name for place in places))
    raise BadInput(f"{workload.netlist.name} has no flip-flop or memory {site}; {remedy}")


def site_names(workload: Workload, bits: Sequence[int]) -> list[str]:
    """The reverse of `state_bit`. -1 has no name."""
    memories = workload.netlist.surroundings.memories
    firsts, names = {box.name: box.memory.first for box in memories if box.memory}, []
    for name, place in (workload.program.site_of(bit) for bit in bits if bit >= 0):
        names.append(f"{name}[{firsts[name] + place[0]}][{place[1]}]" if place else name)
    return names


def replay(
    workload: Workload,
    upsets: Sequence[Upset],
    sampling: Sampling,
    workspace: Workspace,
    waveform: Path | None = None,
) -> Replay:
    """Each upset on the engine and in `sampling.sim`. The waveform is the first one's."""
    program, names = workload.program, _VerilogNames(workload)
    bits = np.full((len(upsets), max(len(upset.sites) for upset in upsets)), -1)
    for row, upset in zip(bits, upsets, strict=True):
        if len(set(upset.sites)) < len(upset.sites):
            raise BadInput(f"{'+'.join(upset.sites)} has a bit twice; name each once")
        row[: len(upset.sites)] = [state_bit(workload, site, program) for site in upset.sites]
    listed = Listed(np.array([upset.cycle for upset in upsets]), bits)
    ours = campaigns.classify(program, listed, sampling.workers())

    trials = [
        bench.Trial(
            cycle,
            [names.of_site(site) for site in sites if site not in program.late],
            [names.of_site(site) for site in sites if site in program.late],
        )
        for sites, cycle in upsets
    ]
    arguments = (names.subject(), program.stimulus, trials, sampling.sim, waveform is not None)
    with task(f"Replaying in {sampling.sim}"), bench.simulation(*arguments) as simulation:
        theirs = [simulation.run(number) for number in range(len(trials))]
        if waveform is not None:
            simulation.draw(0, theirs[0][1], waveform)
    rows = [
        ReplayedUpset(
            upset=f"{'+'.join(upset.sites)}@{upset.cycle}",
            outcome=_OUTCOME_OF_FATE[fate],
            failed_in=failed_in or None,
            native_outcome=_OUTCOME_OF_FATE[own_fate],
            native_failed_in=int(own_failed_in) or None,
            agrees=bool((fate, failed_in) == (own_fate, own_failed_in)),
        )
        for upset, (fate, failed_in), own_fate, own_failed_in in zip(
            upsets, theirs, *ours, strict=True
        )
    ]
    return Replay(
        **workload.implementation.hardened.identity(workspace),
        workload=workload.text,
        sim=sampling.sim,
        agrees=all(row["agrees"] for row in rows),
        replayed=rows,
        waveform=waveform,
    )


def replayable(workload: Workload, upsets: Sequence[Upset]) -> list[Upset]:
    """Those whose flip-flops are all in the Verilog."""
    left_out = workload.program.flops.keys() - _VerilogNames(workload).flops.keys()
    return [upset for upset in upsets if upset.sites and left_out.isdisjoint(upset.sites)]


class _VerilogNames:
    """Where the engine's flip-flops, memories and ports are in the Verilog."""

    def __init__(self, workload: Workload) -> None:
        self._workload, netlist = workload, workload.netlist
        if workload.implementation.as_built:
            raise NotReplayable("a replay runs the emitted Verilog; drop the hardware's options")
        if any(box.kind == "black box" for box in netlist.surroundings.boxes):
            raise NotReplayable(f"{netlist.name} has black boxes, which no simulator can run")
        if workload.implementation.hardened.with_one_pin_each.options.unvoted:
            raise NotReplayable("with --unvoted the Verilog has no output to compare; drop it")
        self._verilog = verilog = workload.implementation.hardened.with_one_pin_each.verilog
        self._init = {netlist.names[q]: netlist.flop(q).init for q in netlist.flop_nets}
        self.flops: dict[str, Stored] = {}
        self._arrays: dict[str, bench.Array] = {}
        if not isinstance(verilog, WordLevel):
            for bus in netlist.registers:
                own = map(Stored, bit_names(verilog.registers[bus.name], bus.width))
                self.flops |= zip((netlist.names[q] for q in bus.nets), own, strict=True)
            return
        self.flops |= verilog.flops
        if netlist.surroundings.memories:
            self._add_memories()

    def _add_memories(self) -> None:
        physical = self._workload.physical
        self.flops |= {name: Stored(own) for name, own in physical.flops.items()}
        for box in self._workload.netlist.surroundings.memories:
            memory, array = box.memory, physical.arrays[box.name]
            assert memory is not None
            addresses = range(memory.first, memory.first + memory.depth)
            self._arrays[box.name] = bench.Array(array.verilog, addresses, memory.width)
            for number, register in enumerate(array.read_registers):
                for bit in range(memory.width if register else 0):
                    name = read_register_name(box.name, number, bit)
                    self.flops[name] = Stored(
                        f"{register}[{bit}]" if memory.width > 1 else str(register)
                    )
                    self._init[name] = int(memory.reads[number].init[-1 - bit] == "1")

    def of_site(self, site: str) -> str:
        if site in self.flops:
            return self.flops[site].name
        if site in self._init:
            raise NotReplayable(
                f"{site} never changes, so the Verilog has a constant in its place; name another"
            )
        name = max((own for own in self._arrays if site.startswith(f"{own}[")), key=len)
        word, bit = re.findall(r"\d+", site.removeprefix(name))
        return self._arrays[name].bit(word, bit)

    def subject(self) -> bench.Subject:
        netlist, verilog = self._workload.netlist, self._verilog
        interface, watch = netlist.interface, self._workload.watched.watch
        ports = list(self._ports())
        enables = {
            netlist.find(box.port("E").name)
            for box in netlist.surroundings.boxes
            if box.kind == "tri-state buffer"
        }
        reset = None
        if interface.reset and any(interface.reset in port.bits for port in ports):
            reset = bench.Signal(interface.reset, int(not interface.reset_low))
        return bench.Subject(
            text=verilog.text,
            top=verilog.top,
            ports=ports,
            reset=reset,
            inverted_clock=interface.falling_edge and netlist.surroundings.plain,
            flops={own.name: self._init[name] ^ own.inverted for name, own in self.flops.items()},
            arrays=list(self._arrays.values()),
            compared={
                output.name: [self._signal(own) for own in output.valid if own.net not in enables]
                for output in watch.outputs
            },
            alarms=[self._signal(alarm) for alarm in watch.alarms],
            has_falls=self._workload.program.has_falls,
        )

    def _ports(self) -> Iterator[bench.Port]:
        netlist, verilog = self._workload.netlist, self._verilog
        interface, named = netlist.interface, set(verilog.inputs.values())
        for identifier, name in (
            (verilog.clock, interface.clock),
            (verilog.reset, interface.reset),
        ):
            if identifier and name and identifier not in named:
                yield bench.Port(identifier, "input", [name])
        for bus in netlist.input_ports:
            if bus.name in verilog.inputs:
                direction = "inout" if bus.name in netlist.surroundings.pads else "input"
                yield bench.Port(verilog.inputs[bus.name], direction, bus.bit_names())
        for bus in netlist.all_output_ports:
            if bus.name in verilog.outputs and bus.name not in netlist.surroundings.pads:
                yield bench.Port(verilog.outputs[bus.name], "output", bus.bit_names())

    def _signal(self, level: Level) -> bench.Signal:
        netlist, verilog = self._workload.netlist, self._verilog
        for bus in (*netlist.all_output_ports, *netlist.input_ports):
            if level.net in bus.nets and (
                bus.name in verilog.outputs or bus.name in verilog.inputs
            ):
                return bench.Signal(bus.bit_names()[bus.nets.index(level.net)], level.active)
        name = netlist.names[level.net]
        if name not in self.flops:
            raise NotReplayable(
                f"a replay can watch only ports and flip-flops, and {name} is neither"
            )
        return bench.Signal(self.flops[name].name, level.active ^ self.flops[name].inverted)
