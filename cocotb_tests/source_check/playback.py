"""Playing input words into any Verilog module, and recording its outputs.

The bench is plain Verilog with no Python in the loop. Each module is simulated by itself, so two
that are compared may share names, and need not be in one simulator or one language.
"""

import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from ...hdl.host import tools
from ...hdl.host.progress import task
from ..rtl_sim.runtime import keep_runtime, reuse_runtime

BENCH = "unflip_playback"
"""The bench's module. Its `clock` also serves flip-flops that have no clock port."""

_SECONDS = 300  # For each run of a tool.
_BENCH_FILE, _WORDS_FILE, _SAMPLES_FILE = f"{BENCH}.v", f"{BENCH}.in", f"{BENCH}.out"
_CLOCKED = re.compile(r"\balways(?:_ff)?\s*(@\s*\(\s*(?:pos|neg)edge\b(?:[^()]|\([^()]*\))*\))")
_ARRAY_PORT = re.compile(r"port connection '(\w+)', mismatch between port which is an array")
_VERILATOR_FLAGS = (
    *("--cc", "--exe", "--main", "--timing", "--no-assert", "-CFLAGS", "-std=c++20"),
    *("-Wno-fatal", "-Wno-lint", "-Wno-style", "-Wno-BLKANDNBLK", "--output-split-cfuncs", "2000"),
    *("--x-assign", "unique", "--x-initial", "unique", "--Mdir", "obj", "-o", "model"),
)
# The run is short, so optimising costs more than it saves.
_MAKE_FLAGS = ("OPT_FAST=-O0", "OPT_GLOBAL=-O0", "VM_PARALLEL_BUILDS=0")


class Pin(NamedTuple):
    """A port, by its Verilog identifier. An `unpacked` array has its left element first."""

    name: str
    width: int
    unpacked: bool = False


class Array(NamedTuple):
    """A memory, by its hierarchical name. Its addresses end before `stop`."""

    name: str
    width: int
    first: int
    stop: int


@dataclass(frozen=True, kw_only=True)
class Subject:
    """A module to simulate.

    Attributes:
        top: The module's Verilog identifier.
        files: All that the simulation reads, of which it compiles the `units`.
        inputs: The ports that a word's bits go to, from the left. The clock is not among them.
        outputs: The ports that a sample's bits come from, from the left.
        registers: The hierarchical names and widths of what starts at 0 if it has no value.
        arrays: The memories that do.
        synthesis: Whether the macro SYNTHESIS is defined.
        stepped: Its clocks are among its inputs, and each word gives one sample.
        pads: The inout ports. They follow the inputs in a word, and the outputs in a sample.
        spare_bits: Those at the end of a word, which stand-ins read.
        probes: What follows the pads in a sample: hierarchical names, and a bit of each.
    """

    top: str
    files: Mapping[str, str]
    units: tuple[str, ...]
    clock: str | None = None
    falling_edge: bool = False
    inputs: tuple[Pin, ...]
    outputs: tuple[Pin, ...]
    system_verilog: bool = False
    parameters: Mapping[str, str] = field(default_factory=dict)
    registers: Mapping[str, int] = field(default_factory=dict)
    arrays: tuple[Array, ...] = ()
    synthesis: bool = True
    stepped: bool = False
    pads: tuple[Pin, ...] = ()
    spare_bits: int = 0
    probes: tuple[tuple[str, int], ...] = ()


def play(subject: Subject, words: Sequence[str], simulator: str) -> list[str]:
    """The outputs in 0, 1, x and z: a sample before and one after each word's clock edge.

    There are fewer if the module ends the simulation. Raises `ToolFailed` if the simulator does
    not take the module, and `TimeoutError` if it is too slow.
    """
    programs, simulate = PLAYERS[simulator]
    # The leading 0 gives a module with no inputs a word too.
    files = {**subject.files, _WORDS_FILE: "".join(f"0{word}\n" for word in words)}

    def make(kept: Path) -> None:
        # make cannot work in a path with spaces, which the cache's may have.
        with task(f"Simulating in {simulator}"), tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            for file, text in files.items():
                (folder / file).write_text(text, "utf-8")
            simulate(subject, len(words), folder)
            shutil.copy(folder / _SAMPLES_FILE, kept)

    bench = _bench(subject, 0, simulator)
    key = [*map(tools.version, programs), repr(subject), bench, files[_WORDS_FILE]]
    return (tools.cached("playback", key, make) / _SAMPLES_FILE).read_text().split()


def installed() -> list[str]:
    """The simulators that can be used here, the one that starts sooner first."""
    return [name for name, player in PLAYERS.items() if all(map(tools.find, player.programs))]


def _bench(subject: Subject, words: int, simulator: str) -> str:
    links = [f".{subject.clock}(clock)"] if subject.clock else []
    word_width = sum(pin.width for pin in (*subject.inputs, *subject.pads)) + subject.spare_bits
    left, wires, shown = word_width, [], []
    for pin in subject.inputs:
        bits = f"word[{left - 1}:{left - pin.width}]"
        if pin.unpacked:
            wires.append(f"assign dut.{pin.name} = {{>>{{{bits}}}}};")
        else:
            links.append(f".{pin.name}({bits})")
        left -= pin.width
    for number, pin in enumerate(subject.outputs):
        wires.append(f"wire [{pin.width - 1}:0] out{number};")
        if pin.unpacked:
            wires.append(f"assign out{number} = {{>>{{dut.{pin.name}}}}};")
        else:
            links.append(f".{pin.name}(out{number})")
        shown.append(f"out{number}")
    looks = []
    for number, pin in enumerate(subject.pads):
        pad, bits = f"pad{number}", f"[{pin.width - 1}:0]"
        wires += [f"wire {bits} {pad};", f"reg {bits} {pad}_seen;"]
        links.append(f".{pin.name}({pad})")
        shown.append(f"{pad}_seen")
        for bit in reversed(range(pin.width)):
            left -= 1
            drive, look = _pad(f"{pad}[{bit}]", f"word[{left}]", f"{pad}_seen[{bit}]", simulator)
            wires.append(drive)
            looks.append(look)
    shown += [f"^(dut.{name} & ({bit + 1}'d1 << {bit}))" for name, bit in subject.probes]
    looks.append(f'$fdisplay(file, "%b", {{{", ".join(shown)}}});')

    settings = ", ".join(f".{name}({value})" for name, value in subject.parameters.items())
    widest = max([1, *subject.registers.values(), *(m.width for m in subject.arrays)])
    # A register that starts as z floats its pad until it is loaded. Verilator's cannot hold a z.
    known = "value[i] === 1'b1"
    if simulator != "verilator":
        known = f"value[i] === 1'bz ? 1'bz : {known}"
    idle = int(subject.falling_edge)
    steps = ["#1000 word = words[cycle];", "#1000 record;"]
    if not subject.stepped:
        steps += [f"clock = 1'b{1 - idle};", "#1000 record;", f"clock = 1'b{idle};"]
    # Each step is long enough for delays such as `q <= #1 d` to pass.
    return f"""\
`timescale 1ns / 1ps
{"`define SYNTHESIS 1" if subject.synthesis else ""}
module {BENCH};
  reg clock = 1'b{idle}, running = 1'b0;
  reg [{word_width}:0] words [0:{words - 1}];
  reg [{word_width}:0] word;
  reg [23:0] strength;
  integer cycle, file, address;
  {_lines(wires)}
  {subject.top} {f"#({settings})" if settings else ""} dut ({", ".join(links)});
  function [{widest - 1}:0] known(input [{widest - 1}:0] value, input integer width);
    integer i;
    for (i = 0; i < width; i = i + 1) known[i] = {known};
  endfunction
  task record;
    begin
    {_lines(looks)}
    end
  endtask
  initial begin
    file = $fopen("{_SAMPLES_FILE}", "w");
    $readmemb("{_WORDS_FILE}", words);
    {"word = words[0];" if subject.stepped else ""}
    #1000;
    {_lines(_zeroing(*register) for register in subject.registers.items())}
    {_lines(map(_array_zeroing, subject.arrays))}
    #1000 running = 1'b1;
    for (cycle = 0; cycle < {words}; cycle = cycle + 1) begin
    {_lines(steps)}
    end
    $fclose(file);
    $finish;
  end
endmodule
"""


def _lines(lines: Iterable[str]) -> str:
    return "\n    ".join(lines)


def _pad(pad: str, outside: str, seen: str, simulator: str) -> tuple[str, str]:
    """What drives a pad from outside, and what reads it as z if nothing else drives it."""
    if simulator == "verilator":
        # It has no strengths across ports. A missing driver still shows, as the outside's level.
        return f"assign {pad} = {outside} ? 1'b1 : 1'bz;", f"{seen} = {pad};"
    look = f'$sformat(strength, "%v", {pad}); {seen} = strength[23:8] == "We" ? 1\'bz : {pad};'
    return f"assign (weak0, weak1) {pad} = {outside};", look


def _zeroing(register: str, width: int) -> str:
    """Left at x, a register would send each `if` that reads it down its `else` branch."""
    return f"dut.{register} = known(dut.{register}, {width});"


def _array_zeroing(array: Array) -> str:
    loop = f"for (address = {array.first}; address < {array.stop}; address = address + 1)"
    return f"{loop} {_zeroing(f'{array.name}[address]', array.width)}"


def _without_races(text: str) -> str:
    """Each clocked process waits for all logic to settle, and ignores the edges of power-up.

    A derived clock changes in the same instant as the data, and which of them reaches a process
    first is otherwise up to the simulator. `#0` ends before any nonblocking assignment acts.
    """
    # An `if` with no `else` would take that of a `generate if` around the process.
    return _CLOCKED.sub(rf"always \1 #0 if (!{BENCH}.running) ; else ", text)


def _icarus(subject: Subject, cycles: int, folder: Path) -> None:
    dialect = "-g2012" if subject.system_verilog else "-g2005"
    arguments = [dialect, "-s", BENCH, "-o", "model.vvp", _BENCH_FILE, *subject.units]
    for name, text in subject.files.items() if subject.stepped else ():
        (folder / name).write_text(_without_races(text), "utf-8")
    while True:
        bench = _bench(subject, cycles, "icarus")
        (folder / _BENCH_FILE).write_text(bench, "utf-8")
        try:
            tools.run("iverilog", arguments, folder, "build.log", _SECONDS)
            break
        except tools.ToolFailed as failed:
            # Tools name generate blocks differently. A register that Icarus cannot find stays x.
            numbers = re.findall(rf"{BENCH}\.v:(\d+):", failed.log.read_text("utf-8"))
            lines = dict(enumerate(bench.split("\n"), 1))
            refused = {lines.get(int(number), "").strip() for number in numbers}
            kept = {n: w for n, w in subject.registers.items() if _zeroing(n, w) not in refused}
            arrays = tuple(own for own in subject.arrays if _array_zeroing(own) not in refused)
            if (kept, arrays) == (subject.registers, subject.arrays):
                raise
            subject = replace(subject, registers=kept, arrays=arrays)
            (folder / "build.log").unlink()
    (folder / _SAMPLES_FILE).touch()
    tools.run("vvp", ["-n", "model.vvp", "-none"], folder, "run.log", _SECONDS)


def build_in_verilator(
    units: Sequence[str], system_verilog: bool, folder: Path, more: Sequence[str] = ()
) -> Path:
    """The program that simulates the module `BENCH`. `more` are flags for Verilator."""
    dialect = "1800-2017" if system_verilog else "1364-2005"
    arguments = [
        *_VERILATOR_FLAGS,
        *more,
        "-Wno-ASSIGNIN",
        "--default-language",
        dialect,
        "--top-module",
        BENCH,
    ]
    tools.run("verilator", [*arguments, *units], folder, "build.log", _SECONDS)
    setup = [tools.version("verilator"), tools.version("g++"), *_VERILATOR_FLAGS, *_MAKE_FLAGS]
    setup += more
    reuse_runtime(setup, folder / "obj")
    variables = [*_MAKE_FLAGS, *tools.verilator_make_variables()]
    tools.run("make", ["-C", "obj", "-f", f"V{BENCH}.mk", *variables], folder, "cc.log", _SECONDS)
    keep_runtime(setup, folder / "obj")
    return folder / "obj" / "model"


def _verilator(subject: Subject, cycles: int, folder: Path) -> None:
    """Verilator has no x. A bit counts as x if it changes when every x is 1 instead of 0."""
    subject = replace(subject, registers={}, arrays=())
    while True:
        (folder / _BENCH_FILE).write_text(_bench(subject, cycles, "verilator"), "utf-8")
        try:
            units = [_BENCH_FILE, *subject.units]
            model = build_in_verilator(units, subject.system_verilog, folder)
            break
        except tools.ToolFailed as failed:
            # Our reading has every port as a vector, so only Verilator knows which are arrays.
            names = _ARRAY_PORT.findall(failed.log.read_text("utf-8"))
            inputs, outputs = (
                tuple(
                    pin._replace(unpacked=True) if pin.name.strip("\\ ") in names else pin
                    for pin in pins
                )
                for pins in (subject.inputs, subject.outputs)
            )
            if (inputs, outputs) == (subject.inputs, subject.outputs):
                raise
            subject = replace(subject, inputs=inputs, outputs=outputs)
            (folder / "build.log").unlink(missing_ok=True)
    runs = []
    for fill in (0, 1):
        command = [str(model), f"+verilator+rand+reset+{fill}"]
        (folder / _SAMPLES_FILE).write_text("")
        tools.execute("verilator", command, folder, "run.log", _SECONDS)
        runs.append((folder / _SAMPLES_FILE).read_text().split())
    samples = [
        "".join(a if a == b else "x" for a, b in zip(zeros, ones, strict=True))
        for zeros, ones in zip(*runs, strict=False)
    ]
    (folder / _SAMPLES_FILE).write_text("\n".join(samples))


class Player(NamedTuple):
    """`simulate` leaves the samples' file in the folder that has the subject's files."""

    programs: tuple[str, ...]
    simulate: Callable[[Subject, int, Path], None]


PLAYERS: Mapping[str, Player] = {
    "icarus": Player(tools.SIMULATOR_PROGRAMS["icarus"], _icarus),
    "verilator": Player(tools.SIMULATOR_PROGRAMS["verilator"], _verilator),
}
