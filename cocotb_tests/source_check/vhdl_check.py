"""Checking our reading of VHDL against GHDL's simulation of the source.

GHDL's simulator shares no code with its synthesiser past the parser, so it sees what that, its
Verilog writer or our repairs got wrong.
"""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ...hdl.formats.vhdl.reader import VhdlOriginal
from ...hdl.host import tools
from ...hdl.host.progress import task
from ...hdl.netlist import Netlist
from ...hdl.passes import constants
from .machine import CycleInputs, Machine
from .rare_stimulus import Stimulus, has_own_reset, rare_stimulus
from .run_plan import Effort, cycle_of, data_ports, numbers_in, words_of
from .vhdl_playback import BenchWiring, Played, play_vhdl

_VERSION = "2"  # Of what is cached. Raise it when the bench or the comparison changes.


class VhdlRun(NamedTuple):
    """What came of simulating the source beside the netlist that was read from it.

    Attributes:
        stimulus: The cycles that the source ran to their end.
        samples: The source's outputs, with x for the bits that `unset_ports` is about.
        difference: Where the two first differ, or empty.
        unset_ports: The outputs that differ only through registers with no initial value. Those
            start at 0 in the netlist, and in VHDL at U, or at the left end of their type.
        stop: GHDL's message, if the source ended any run early.
    """

    stimulus: Stimulus
    samples: list[str]
    difference: str
    unset_ports: list[str]
    stop: str

    @property
    def cycles(self) -> int:
        return len(self.stimulus.cycles)


def run_vhdl(netlist: Netlist, original: VhdlOriginal, seed: int) -> VhdlRun:
    """Cached. Raises `ToolError` or `TimeoutError` if GHDL cannot simulate the source."""

    def make(folder: Path) -> None:
        with task(f"Checking {netlist.name} against GHDL's simulation"):
            (folder / "run.json").write_text(json.dumps(_run(netlist, original, seed)), "utf-8")

    source = [repr(original.compilation), repr(original.entity), repr(original.power_up)]
    key = [_VERSION, tools.version("ghdl"), str(seed), *source, repr(netlist)]
    kept = tools.cached("vhdl_check", key, make) / "run.json"
    (cycles, toggled, nets), *rest = json.loads(kept.read_text("utf-8"))
    stimulus = Stimulus(
        tuple(CycleInputs(reset, tuple(bits)) for reset, bits in cycles), toggled, nets
    )
    return VhdlRun(stimulus, *rest)


def _run(netlist: Netlist, original: VhdlOriginal, seed: int) -> VhdlRun:
    assert original.elaboration is not None
    numbers = numbers_in(original.elaboration.files.values())
    stimulus = rare_stimulus(
        netlist, numbers, Effort(gates=len(netlist.gates), seed=seed).length, seed
    )
    interface, with_reset = netlist.interface, has_own_reset(netlist)
    inputs = [str(interface.reset)] if with_reset else []
    wiring = BenchWiring(
        clock=interface.clock if interface.has_own_clock else None,
        falling_edge=interface.falling_edge,
        inputs=(*inputs, *(bus.name for bus in data_ports(netlist))),
        outputs=tuple(bus.name for bus in netlist.output_ports),
    )
    words = words_of(netlist, stimulus.cycles, with_reset)
    played = play_vhdl(original, wiring, words)
    if played.words != words:
        cycles = tuple(cycle_of(netlist, word, with_reset) for word in played.words)
        stimulus = Stimulus(cycles, _toggled(netlist, cycles), stimulus.nets)
    return _compare(netlist, original.power_up, stimulus, played)


def _compare(
    netlist: Netlist, power_up: Sequence[int], stimulus: Stimulus, played: Played
) -> VhdlRun:
    owners = [bus.name for bus in netlist.output_ports for _ in bus.nets]
    outputs = [net for bus in netlist.output_ports for net in bus.nets]
    samples = list(played.samples)
    unset_ports: set[str] = set()
    # This is slow, so it is run only as far as there is a difference to explain.
    certain = enumerate(_certain_values(netlist, power_up, stimulus.cycles))
    for row, values in enumerate(Machine(netlist).samples(power_up, stimulus.cycles)):
        ours, theirs = "".join(str(values[net] & 1) for net in outputs), list(samples[row])
        wrong = [index for index, bit in enumerate(theirs) if bit not in (ours[index], "x")]
        if not wrong:
            continue
        known = next(found for index, found in certain if index == row)
        for index in wrong:
            if outputs[index] in known:
                own = [place for place, owner in enumerate(owners) if owner == owners[index]]
                there, here = (text[own[0] : own[-1] + 1] for text in (samples[row], ours))
                difference = (
                    f"in cycle {row // 2 + 1}, {'after' if row % 2 else 'before'} the clock edge, "
                    f"{owners[index]} is {there} there and {here} in the conversion"
                )
                return VhdlRun(stimulus, samples, difference, sorted(unset_ports), played.stop)
            theirs[index] = "x"
            unset_ports.add(owners[index])
        samples[row] = "".join(theirs)
    return VhdlRun(stimulus, samples, "", sorted(unset_ports), played.stop)


def _certain_values(
    netlist: Netlist, power_up: Sequence[int], cycles: Sequence[CycleInputs]
) -> Iterator[dict[int, int]]:
    """For each sample, the nets whose values do not rest on a flip-flop with no initial value."""
    flops = dict(zip(netlist.flop_nets, netlist.flops, strict=True))
    state = {q: value for q, value in zip(flops, power_up, strict=True) if not flops[q].unset}
    reset_state = {q: flop.init for q, flop in flops.items() if flop.resets}
    for cycle in cycles:
        inputs = dict(zip(netlist.inputs, cycle.inputs, strict=True))
        if cycle.reset and netlist.interface.reset_async:
            state |= reset_state
        known = constants(netlist, inputs | state)
        yield known
        state = {q: known[flop.d] for q, flop in flops.items() if flop.d in known}
        if cycle.reset:
            state |= reset_state
        yield constants(netlist, inputs | state)


def _toggled(netlist: Netlist, cycles: Sequence[CycleInputs]) -> int:
    """How many nets are both 0 and 1 before the clock edges of a run."""
    machine, state = Machine(netlist), [flop.init for flop in netlist.flops]
    first: list[int] = []
    steady: list[int] = []
    for cycle in cycles:
        values, state = machine.step(list(cycle.inputs), cycle.reset, state)
        if not first:
            first, steady = values, list(range(len(values)))
        steady = [net for net in steady if not (values[net] ^ first[net]) & 1]
    return len(first) - len(steady)
