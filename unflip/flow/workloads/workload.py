"""An implementation under a workload, ready for the engine."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...cocotb_tests.workload.model import build_model
from ...cocotb_tests.workload.program import Program
from ...cocotb_tests.workload.stimulus import Rows, Spool
from ...config.settings import Environment, WorkloadSettings
from ...hdl.host.errors import BadInput, CheckFailed
from ...hdl.host.progress import task
from ...hdl.input_models import Bernoulli
from ...hdl.netlist import Netlist
from ...hdl.power_up import after_reset
from ...results.formatting import listing
from ...rtl_gen.formal.domain_check import domains_of
from ..implementation.implement import Implementation
from ..implementation.physical import Physical, physical_design
from .recording import Recording, Timing, record
from .watch import Watched, watch_of


@dataclass(frozen=True)
class Workload:
    """If `as_proved`, each memory is one plain array, whatever protects it in the hardware."""

    implementation: Implementation
    settings: WorkloadSettings
    recording: Recording
    as_proved: bool = False

    @classmethod
    def of(
        cls, implementation: Implementation, environment: Environment, timing: Timing
    ) -> "Workload":
        if environment.fail_on == "state":
            raise BadInput(
                "under a workload a failure is a wrong output, and a wrong state is latent; "
                "drop --fail-on"
            )
        source = implementation.claimed.claim.source
        if not isinstance(source, Netlist):
            source = implementation.netlist
        _check_boxes(source)
        return cls(implementation, environment.workload, record(source, environment, timing))

    @property
    def cycles(self) -> int:
        return self.recording.stimulus.cycles

    @property
    def text(self) -> str:
        return self.recording.text

    @property
    def protects_memories(self) -> bool:
        return any(own != "none" for own in self.implementation.hardened.memory_schemes.values())

    @cached_property
    def with_plain_memories(self) -> "Workload":
        return replace(self, as_proved=True) if self.protects_memories else self

    @cached_property
    def physical(self) -> Physical:
        """It names the Verilog's arrays too, for which that has to be written."""
        return physical_design(self.implementation)

    @cached_property
    def netlist(self) -> Netlist:
        """As it is before the first row of the stimulus, with domains by its own flip-flops."""
        netlist, recording = self.implementation.netlist, self.recording
        if netlist.surroundings.plain:
            if recording.stimulus.lead:
                return netlist
            return after_reset(netlist, Bernoulli(0.0, recording.first_inputs))
        if self.protects_memories and not self.as_proved:
            return self.physical.netlist
        domains = {
            netlist.names[q]: own for q, own in domains_of(self.implementation.claimed).items()
        }
        surroundings = replace(netlist.surroundings, domains=domains)
        return replace(netlist, interface=replace(netlist.interface, surroundings=surroundings))

    @cached_property
    def watched(self) -> Watched:
        return watch_of(self.netlist, self.settings)

    @cached_property
    def program(self) -> Program:
        return self.program_with(())

    @cached_property
    def warnings(self) -> list[str]:
        """The recording's, and those for signals that were named in vain."""
        warnings, watch = list(self.recording.warnings), self.watched.watch
        if not (self.settings.valid or self.settings.detected_by):
            return warnings
        count = len(watch.outputs)
        ever_valid, ever_quiet = np.zeros(count, bool), np.zeros(len(watch.alarms), bool)
        for values, valid in self.program.golden_outputs():
            ever_valid |= valid[:, :count].any(axis=0)
            ever_quiet |= ~values[:, count:].all(axis=0)
        unseen = [watch.outputs[place].name for place in np.flatnonzero(~ever_valid).tolist()]
        if unseen and self.settings.valid:
            warnings.append(
                f"{listing(unseen, 4)} is never valid in this workload, so it is never compared; "
                "check --valid, or record a run that uses it"
            )
        if loud := [own for own, quiet in zip(watch.alarms, ever_quiet, strict=True) if not quiet]:
            warnings.append(
                f"{listing([self.netlist.names[own.net] for own in loud], 4)} is active all "
                "through the fault-free run, so it detects nothing; write !NAME for active low"
            )
        return warnings

    def program_with(self, stuck: Collection[tuple[int, int]]) -> Program:
        """With a bit of state for each of these nets and values, which holds the net there."""
        stimulus = self.recording.stimulus
        with task("Preparing the logic"):
            model = build_model(self.netlist, stimulus, self.watched.watch, stuck)
            program = Program.of(model, stimulus)
        with task("Checking the workload's outputs"):
            self._check(program)
        return program

    def _check(self, program: Program) -> None:
        """Hold the golden run against the recorded outputs, where those are compared and known."""
        trace, expected = self.recording.trace, self.recording.expected
        if trace is None or expected is None:
            return
        names = [output.name for output in self.watched.watch.outputs]
        column_of = {name: column for column, name in enumerate(trace.outputs)}
        ours = [place for place, name in enumerate(names) if name in column_of]
        theirs = np.array([column_of[names[place]] for place in ours], np.int64)
        size, reader, done = (expected.width - 8) // 2, _Reader(expected), 0
        for values, valid in program.golden_outputs():
            rows = reader.take(len(values))
            bits = np.unpackbits(rows[:, : 2 * size], axis=1, bitorder="little")
            differs = (values[:, ours] ^ bits[:, theirs]) & valid[:, ours]
            differs &= ~bits[:, 8 * size + theirs]
            if differs.any():
                row, column = divmod(int(differs.argmax()), len(ours))
                value, cycle = values[row, ours[column]], done + row + 1 - program.stimulus.lead
                when = trace.where(int.from_bytes(rows[row, -8:].tobytes(), "little", signed=True))
                raise CheckFailed(
                    f"{trace.path}: in cycle {cycle}, {when}, {names[ours[column]]} is {1 - value} "
                    f"in the workload but {value} in unflip's fault-free run; record this design "
                    "from its reset, with these parameters, or leave that output out with "
                    "--compare or --valid"
                )
            done += len(values)


class _Reader:
    """Gives a spool's rows in pieces of any size."""

    def __init__(self, spool: Spool) -> None:
        self._pieces: Iterator[Rows] = iter(spool)
        self._rest = np.zeros((0, spool.width), np.uint8)

    def take(self, count: int) -> Rows:
        while len(self._rest) < count:
            self._rest = np.concatenate([self._rest, next(self._pieces)])
        taken, self._rest = self._rest[:count], self._rest[count:]
        return taken


def _check_boxes(source: Netlist) -> None:
    """Nothing says what a black box would give a faulty design."""
    boxes = [box for box in source.surroundings.boxes if box.kind == "black box"]
    if not boxes:
        return
    nets = {bus.name: bus.nets for bus in source.input_ports}
    read = source.influence([*source.outputs, *source.flop_nets])
    read |= {source.find(domain.clock) for domain in source.surroundings.domains.values()}
    giving = [
        box.name
        for box in boxes
        if any(port.drives and not read.isdisjoint(nets[port.name]) for port in box.ports)
    ]
    if giving:
        raise BadInput(
            f"{source.name} reads the black box {listing(giving)}, which a workload cannot run; "
            "give its source, or give the part of the design inside it with --top and --scope"
        )
