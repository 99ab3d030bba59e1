"""Upsets under a workload in Icarus or Verilator: two copies of the Verilog, of which one is hit.

Nothing of the engine takes part, so equal fates are evidence for both.
"""

import binascii
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...hdl.host import tools
from ...hdl.host.errors import BadInput
from ..source_check.playback import BENCH, build_in_verilator
from .campaigns import DETECTED, FAILED, LATENT, MASKED
from .stimulus import Instant, Stimulus

GOOD, BAD = "good", "bad"
# The cycles that a waveform has before the upset and after the failure.
_MARGIN = 16
# With no failure, it ends so many cycles after the upset.
_LONGEST_WAVEFORM = 10_000


class Port(NamedTuple):
    """`bits` has the netlist's names, from the left."""

    identifier: str
    direction: str
    bits: Sequence[str]


class Array(NamedTuple):
    name: str
    addresses: range
    width: int

    def bit(self, word: str, place: str) -> str:
        """A word of one bit is a scalar, of which no bit can be selected."""
        return f"{self.name}[{word}]" + (f"[{place}]" if self.width > 1 else "")


class Signal(NamedTuple):
    """A port's bit by the netlist's name, or else a flip-flop by the Verilog's."""

    name: str
    active: int = 1


@dataclass(frozen=True)
class Subject:
    """Flip-flops and arrays go by their hierarchical names below the top.

    Attributes:
        reset: The port's bit, if there is one.
        inverted_clock: The design is plain, and acts as its clock falls.
        flops: Each one's first value.
        compared: Each output bit, with the signals under which it is valid.
        has_falls: The model's.
    """

    text: str
    top: str
    ports: Sequence[Port]
    reset: Signal | None
    inverted_clock: bool
    flops: Mapping[str, int]
    arrays: Sequence[Array]
    compared: Mapping[str, Sequence[Signal]]
    alarms: Sequence[Signal]
    has_falls: bool


class Trial(NamedTuple):
    """The bits that are inverted after a cycle, and those that are `late` by all but an edge."""

    cycle: int
    bits: Sequence[str]
    late: Sequence[str] = ()


class Simulation(NamedTuple):
    """A bench that has been built in a folder, for some trials."""

    program: str
    command: Sequence[str]
    folder: Path
    trials: Sequence[Trial]

    def run(self, number: int, *more: str) -> tuple[int, int]:
        """A trial's fate, and the cycle of its first wrong output, or else 0."""
        tools.execute(self.program, [*self.command, f"+trial={number}", *more], self.folder, "log")
        failed_in, detected, differs = map(int, (self.folder / "fate.txt").read_text().split())
        fate = FAILED if failed_in else LATENT if differs else MASKED
        return fate + DETECTED * detected, failed_in

    def draw(self, number: int, failed_in: int, waveform: Path) -> None:
        cycle = self.trials[number].cycle
        last = failed_in + _MARGIN if failed_in else cycle + _LONGEST_WAVEFORM
        self.run(number, f"+first={max(cycle - _MARGIN, 1)}", f"+last={last}")
        draft = waveform.with_name(f".{waveform.name}.part")
        try:
            waveform.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(self.folder / "trial.vcd", draft)
            draft.replace(waveform)
        except OSError as error:
            message = f"cannot write it ({error.strerror}); choose another folder with -o"
            raise BadInput.at(waveform, None, message) from None


@contextmanager
def simulation(
    subject: Subject, stimulus: Stimulus, trials: Sequence[Trial], simulator: str, draws: bool
) -> Iterator[Simulation]:
    """If it `draws`, it can write waveforms."""
    with tempfile.TemporaryDirectory() as name:
        folder, units = Path(name), ["bench.v", "design.v"]
        (folder / "design.v").write_text(subject.text, "utf-8")
        (folder / "bench.v").write_text(_Bench(subject, stimulus).text(trials), "utf-8")
        with (folder / "rows.hex").open("wb") as file:
            for rows in stimulus.rows:
                file.write(binascii.hexlify(rows[:, ::-1].tobytes(), b"\n", rows.shape[1]) + b"\n")
        if simulator == "icarus":
            arguments = ["-g2005", "-s", BENCH, "-o", "model.vvp", *units]
            tools.run("iverilog", arguments, folder, "build.log")
            yield Simulation("vvp", [tools.require("vvp"), "-n", "model.vvp"], folder, trials)
        else:
            model = build_in_verilator(units, False, folder, ["--trace"] if draws else [])
            yield Simulation("verilator", [str(model)], folder, trials)


class _Bench:
    def __init__(self, subject: Subject, stimulus: Stimulus) -> None:
        self._subject, self._stimulus = subject, stimulus
        given = [bit for port in subject.ports if port.direction != "output" for bit in port.bits]
        self._driven = {bit: f"in{number}" for number, bit in enumerate(given)}
        self._seen = {
            bit: f"port{number}[{len(port.bits) - 1 - place}]"
            for number, port in enumerate(subject.ports)
            if port.direction != "input"
            for place, bit in enumerate(port.bits)
        }

    def text(self, trials: Sequence[Trial]) -> str:
        stimulus = self._stimulus
        cycles = [f"{number}: struck = {own.cycle};" for number, own in enumerate(trials)]
        instants = [line for own in stimulus.instants for line in self._instant(own)]
        lines = [
            "`timescale 1ns / 1ps",
            f"module {BENCH};",
            f"reg [{8 * stimulus.rows.width - 1}:0] row;",
            "reg signed [63:0] cycle, struck, failed_in = 0, first = 0, last = 0;",
            "reg detected = 0, wrong = 0, differs = 0, floating = 0;",
            "integer trial, file, count, word, place;",
            *self._instances(),
            *self._compare(),
            *_task("upset", [own.bits for own in trials]),
            *_task("late_upset", [own.late for own in trials]),
            "initial begin",
            'count = $value$plusargs("trial=%d", trial);',
            'if ($value$plusargs("first=%d", first)) count = $value$plusargs("last=%d", last);',
            f"case (trial) {' '.join(cycles)} endcase",
            'file = $fopen("rows.hex", "r");',
            *self._power_up(),
            f"cycle = 1 - {stimulus.lead};",
            f"while (cycle <= {stimulus.cycles} && (first > 0 ? cycle <= last : failed_in == 0))",
            "begin",
            'if (first > 0 && cycle == first) begin $dumpfile("trial.vcd"); $dumpvars; end',
            'count = $fscanf(file, "%h\\n", row);',
            *instants,
            "if (cycle == struck) upset;",
            "#1 cycle = cycle + 1;",
            "end",
            *self._differences(),
            f"if (struck == {stimulus.cycles}) differs = 1;",
            'file = $fopen("fate.txt", "w");',
            '$fdisplay(file, "%0d %0d %0d", failed_in, detected, differs);',
            "$fclose(file);",
            "$finish;",
            "end",
            "endmodule",
        ]
        return "\n".join(lines) + "\n"

    def _instances(self) -> Iterator[str]:
        subject = self._subject
        for bit, name in self._driven.items():
            is_high = subject.has_falls and bit in self._stimulus.clocks
            yield f"reg {name} = {int(is_high)};"
        for copy in (GOOD, BAD):
            connections = []
            for number, port in enumerate(subject.ports):
                signal = f"{copy}_port{number}"
                if port.direction != "input":
                    yield f"wire [{len(port.bits) - 1}:0] {signal};"
                if port.direction != "output":
                    given = "{" + ", ".join(self._driven[bit] for bit in port.bits) + "}"
                if port.direction == "inout":
                    level = f"floating ? {len(port.bits)}'bz : {given}"
                    yield f"assign (weak1, weak0) {signal} = {level};"
                connections.append(
                    f".{port.identifier}({given if port.direction == 'input' else signal})"
                )
            yield f"{subject.top} {copy} ({', '.join(connections)});"

    def _level(self, copy: str, signal: Signal) -> str:
        text = self._driven.get(signal.name, f"{copy}.{signal.name}")
        if signal.name in self._seen:
            text = f"{copy}_{self._seen[signal.name]}"
        return f"({text} === 1'b{signal.active})"

    def _compare(self) -> Iterator[str]:
        yield "task compare; begin"
        for alarm in self._subject.alarms:
            raised = f"{self._level(BAD, alarm)} && !{self._level(GOOD, alarm)}"
            yield f"if (failed_in == 0 && {raised}) detected = 1;"
        yield "wrong = 0;"
        pads = [bit for bit in self._subject.compared if bit in self._driven]
        yield from self._outputs([bit for bit in self._subject.compared if bit not in pads])
        if pads:
            # Only with nothing else on a pad is it seen whether the design drives it.
            yield "floating = 1; #1;"
            yield from self._outputs(pads)
            yield "floating = 0; #1;"
        yield "if (wrong && failed_in == 0 && cycle > 0) failed_in = cycle;"
        yield "end endtask"

    def _outputs(self, bits: Sequence[str]) -> Iterator[str]:
        for bit in bits:
            signals = self._subject.compared[bit]
            good, bad = (
                " && ".join(["1'b1", *(self._level(copy, own) for own in signals)])
                for copy in (GOOD, BAD)
            )
            differs = f"{GOOD}_{self._seen[bit]} !== {BAD}_{self._seen[bit]}"
            yield f"if (({good}) != ({bad}) || ({good}) && {differs}) wrong = 1;"

    def _power_up(self) -> Iterator[str]:
        """After any edges that come only from nets leaving x. A word with no value is 0."""
        yield "#1;"
        for copy in (GOOD, BAD):
            for name, value in self._subject.flops.items():
                yield f"{copy}.{name} = {value};"
            for array in self._subject.arrays:
                bit = f"{copy}.{array.bit('word', 'place')}"
                yield _each_word(array)
                yield f"for (place = 0; place < {array.width}; place = place + 1)"
                yield f"if ({bit} !== 1'b1) {bit} = 0;"

    def _instant(self, instant: Instant) -> Iterator[str]:
        subject, driven = self._subject, self._driven
        clocks = {driven[name]: own for name, own in instant.rises.items() if name in driven}
        yield f"if ({' || '.join(f'row[{column}]' for column in instant.rises.values())}) begin"
        for name, column in instant.inputs.items():
            if name in driven:
                yield f"{driven[name]} = row[{column}];"
        if subject.reset:
            yield f"{driven[subject.reset.name]} = row[{instant.reset}] == {subject.reset.active};"
        yield "#1 compare;" if subject.has_falls else "#1;"
        for name, column in clocks.items():
            yield f"if (row[{column}]) {name} = {int(subject.inverted_clock)};"
        if instant is self._stimulus.instants[-1]:
            yield "#1 if (cycle == struck + 1) late_upset;"
        yield "#1 compare;"
        for name, column in clocks.items():
            yield f"if (row[{column}]) {name} = {int(not subject.inverted_clock)};"
        yield "#1; end"

    def _differences(self) -> Iterator[str]:
        for name in self._subject.flops:
            yield f"if ({GOOD}.{name} !== {BAD}.{name}) differs = 1;"
        for array in self._subject.arrays:
            word = f"{array.name}[word]"
            yield f"{_each_word(array)} if ({GOOD}.{word} !== {BAD}.{word}) differs = 1;"


def _each_word(array: Array) -> str:
    addresses = array.addresses
    return f"for (word = {addresses.start}; word < {addresses.stop}; word = word + 1)"


def _task(name: str, bits: Sequence[Sequence[str]]) -> Iterator[str]:
    yield f"task {name}; case (trial)"
    for number, own in enumerate(bits):
        yield f"{number}: begin {' '.join(f'{BAD}.{bit} = !{BAD}.{bit};' for bit in own)} end"
    yield "endcase endtask"
