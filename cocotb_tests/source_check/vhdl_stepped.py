"""Checking our reading of VHDL that has more than logic on one clock, against GHDL's simulation."""

import json
import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, replace
from pathlib import Path
from typing import NamedTuple

from ...hdl.formats.vhdl.reader import VhdlOriginal
from ...hdl.host import tools
from ...hdl.host.errors import ToolError
from ...hdl.host.progress import task
from ...hdl.netlist import Netlist
from .box_pins import own_inputs, own_outputs, pads, sampled_ports
from .circuit import Circuit, Start
from .controls import Controls, controls_of
from .run_plan import Effort, numbers_in
from .schedule import Schedule, schedule_of
from .stand_ins import StandIn, stand_ins_of
from .vhdl_playback import BenchWiring, Played, play_vhdl
from .vhdl_stand_ins import LIBRARY, shared_package, vhdl_of

_VERSION = "1"  # Of what is cached. Raise it when the bench or the comparison changes.
_RANDOM_FILLS = 3


class SteppedRun(NamedTuple):
    """As `VhdlRun`. If there is a `race`, it says why the difference may be none."""

    schedule: Schedule
    samples: list[str]
    difference: str
    unset_ports: list[str]
    stop: str
    race: str = ""

    @property
    def cycles(self) -> int:
        return len(set(self.schedule.cycles))


def run_stepped_vhdl(netlist: Netlist, original: VhdlOriginal, seed: int) -> SteppedRun:
    """Cached. Raises `ToolError` or `TimeoutError` if GHDL cannot simulate the source."""

    def make(folder: Path) -> None:
        with task(f"Checking {netlist.name} against GHDL's simulation"):
            run = _run(netlist, original, seed)
        (folder / "run.json").write_text(json.dumps([astuple(run.schedule), *run[1:]]), "utf-8")

    source = [repr(original.compilation), repr(original.entity), repr(original.power_up)]
    # The surroundings are no part of a netlist's own text.
    reading = [repr(netlist), repr(netlist.surroundings.domains), repr(netlist.surroundings.boxes)]
    key = [_VERSION, tools.version("ghdl"), str(seed), *source, *reading]
    kept = tools.cached("vhdl_stepped", key, make) / "run.json"
    (nets, words, cycles, measured), *rest = json.loads(kept.read_text("utf-8"))
    schedule = Schedule(tuple(map(tuple, nets)), tuple(words), tuple(cycles), measured)
    return SteppedRun(schedule, *rest)


def _run(netlist: Netlist, original: VhdlOriginal, seed: int) -> SteppedRun:
    assert original.elaboration is not None
    if not sampled_ports(netlist):
        raise ToolError("it has no outputs to compare")
    controls = controls_of(netlist)
    stand_ins = stand_ins_of(netlist, controls)
    numbers = numbers_in(original.elaboration.files.values())
    effort = Effort(gates=len(netlist.gates), seed=seed)
    schedule = schedule_of(netlist, controls, stand_ins, numbers, effort)
    played = _play(netlist, original, schedule, controls, stand_ins)
    cycles = tuple(schedule.cycles[index] for index in played.kept)
    schedule = replace(schedule, words=tuple(played.words), cycles=cycles, measured=len(cycles))

    def ours(start: Start) -> Iterator[str]:
        return Circuit(netlist, schedule, stand_ins, start).samples()

    start = Start(original.power_up, cleared=True)
    samples, expected = played.samples, list(ours(start))
    owners = [bus.name for bus in sampled_ports(netlist) for _ in bus.nets]
    wrong = _differences(samples, expected)
    unexplained = wrong
    for other in _other_starts(netlist, start):
        if unexplained:
            rows = [row for _, row in zip(range(unexplained[-1][0] + 1), ours(other), strict=False)]
            unexplained = [(r, c) for r, c in unexplained if rows[r][c] == expected[r][c]]
    if not unexplained:
        for row, column in wrong:
            samples[row] = f"{samples[row][:column]}x{samples[row][column + 1 :]}"
        unset_ports = sorted({owners[column] for _, column in wrong})
        return SteppedRun(schedule, samples, "", unset_ports, played.stop)

    row, column = unexplained[0]
    own = [place for place, owner in enumerate(owners) if owner == owners[column]]
    there, here = (text[own[0] : own[-1] + 1] for text in (samples[row], expected[row]))
    difference = (
        f"in cycle {cycles[row]}, {owners[column]} is {there} there and {here} in the conversion"
    )
    race = ""
    if netlist.surroundings.derived_clocks:
        late = _differences(samples, ours(start._replace(late_clocks=True)))
        if set(late).isdisjoint(unexplained) and set(late) <= set(wrong):
            race = (
                "in GHDL's simulation a clock that it makes comes a delta cycle after the data, "
                f"so that {difference}"
            )
    return SteppedRun(schedule, samples, difference, [], played.stop, race)


def _play(
    netlist: Netlist,
    original: VhdlOriginal,
    schedule: Schedule,
    controls: Controls,
    stand_ins: Mapping[str, StandIn],
) -> Played:
    width = len(schedule.words[0])
    spare = width - sum(len(bus.nets) for bus in (*own_inputs(netlist), *pads(netlist)))
    files, libraries = {"unflip_shared.vhd": shared_package(spare)}, {"unflip_shared.vhd": LIBRARY}
    types = {name.lower(): stand_in for name, stand_in in stand_ins.items()}
    for number, component in enumerate(original.components):
        if stand_in := types.get(component.name.lower()):
            files[f"unflip_box{number}.vhd"] = vhdl_of(stand_in, component, schedule.places)
            libraries[f"unflip_box{number}.vhd"] = component.library
    source = original.compilation
    compilation = replace(
        source, files={**files, **source.files}, libraries={**libraries, **source.libraries}
    )
    clocks = [at for at, nets in enumerate(schedule.nets) if nets[0] in controls.clocks]
    wiring = BenchWiring(
        inputs=tuple(bus.name for bus in own_inputs(netlist)),
        outputs=tuple(bus.name for bus in own_outputs(netlist)),
        pads=tuple(bus.name for bus in pads(netlist)),
        spare_bits=spare,
        edge_columns=(*clocks, width - 1),
        stand_ins=tuple(c for c in original.components if c.name.lower() in types),
    )
    return play_vhdl(replace(original, compilation=compilation), wiring, schedule.words)


def _differences(theirs: Sequence[str], ours: Iterable[str]) -> list[tuple[int, int]]:
    """The row and the column of each."""
    found = []
    for row, (there, here) in enumerate(zip(theirs, ours, strict=True)):
        if there != here:
            found += [(row, at) for at, bit in enumerate(there) if bit not in (here[at], "x")]
    return found


def _other_starts(netlist: Netlist, start: Start) -> Iterator[Start]:
    """Other values for what has no initial one. An output that they change depends on those."""
    pairs = list(zip(netlist.flops, start.state, strict=True))
    yield start._replace(state=[value ^ flop.unset for flop, value in pairs], fill=-1)
    generator = random.Random(0)
    for _ in range(_RANDOM_FILLS):
        state = [generator.getrandbits(1) if flop.unset else value for flop, value in pairs]
        yield start._replace(state=state, fill=generator.getrandbits(1024))
