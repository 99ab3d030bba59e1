"""Playing input words into any Verilog module, and recording its outputs.

The bench is plain Verilog with no Python in the loop. Each module is simulated by itself, so two
that are compared may share names, and need not be in one simulator or one language.
"""

import re
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from ...hdl.host import tools
from ...hdl.host.progress import task
from ..rtl_sim.runner import keep_runtime, reuse_runtime

BENCH = "unflip_playback"
"""The bench's module. Its `clock` also serves flip-flops that have no clock port."""

_SECONDS = 300  # For each run of a tool.
_BENCH_FILE, _WORDS_FILE, _SAMPLES_FILE = f"{BENCH}.v", f"{BENCH}.in", f"{BENCH}.out"
_VERILATOR_FLAGS = (
    *("--cc", "--exe", "--main", "--timing", "--no-assert", "-CFLAGS", "-std=c++20"),
    *("-Wno-fatal", "-Wno-lint", "-Wno-style", "-Wno-BLKANDNBLK", "--output-split-cfuncs", "2000"),
    *("--x-assign", "unique", "--x-initial", "unique", "--Mdir", "obj", "-o", "model"),
)
# The run is short, so optimising costs more than it saves. The wheel's makefile lacks the last.
_MAKE_FLAGS = (
    "OPT_FAST=-O0",
    "OPT_GLOBAL=-O0",
    "VM_PARALLEL_BUILDS=0",
    "CFG_CXXFLAGS_PCH_I=-include",
)


class Pin(NamedTuple):
    """A port, by its Verilog identifier."""

    name: str
    width: int


@dataclass(frozen=True, kw_only=True)
class Subject:
    """A module to simulate.

    Attributes:
        top: The module's Verilog identifier.
        files: All that the simulation reads, of which it compiles the `units`.
        inputs: The ports that a word's bits go to, from the left. The clock is not among them.
        outputs: The ports that a sample's bits come from, from the left.
        registers: The hierarchical names and widths of what starts at 0 if it has no value.
    """

    top: str
    files: Mapping[str, str]
    units: tuple[str, ...]
    clock: str | None
    falling_edge: bool
    inputs: tuple[Pin, ...]
    outputs: tuple[Pin, ...]
    system_verilog: bool = False
    parameters: Mapping[str, str] = field(default_factory=dict)
    registers: Mapping[str, int] = field(default_factory=dict)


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

    key = [*map(tools.version, programs), repr(subject), _bench(subject, 0), files[_WORDS_FILE]]
    return (tools.cached("playback", key, make) / _SAMPLES_FILE).read_text().split()


def installed() -> list[str]:
    """The simulators that can be used here, the one that starts sooner first."""
    return [name for name, player in PLAYERS.items() if all(map(tools.find, player.programs))]


def _bench(subject: Subject, cycles: int) -> str:
    links = [f".{subject.clock}(clock)"] if subject.clock else []
    widths = {}
    for vector, pins in (("word", subject.inputs), ("sample", subject.outputs)):
        left = widths[vector] = sum(pin.width for pin in pins)
        for pin in pins:
            links.append(f".{pin.name}({vector}[{left - 1}:{left - pin.width}])")
            left -= pin.width
    settings = ", ".join(f".{name}({value})" for name, value in subject.parameters.items())
    widest = max(subject.registers.values(), default=1)
    zeroing = "\n".join(f"    {_zeroing(*register)}" for register in subject.registers.items())
    idle = int(subject.falling_edge)
    # Each step is long enough for delays such as `q <= #1 d` to pass.
    return f"""\
`timescale 1ns / 1ps
`define SYNTHESIS 1
module {BENCH};
  reg clock = 1'b{idle};
  reg [{widths["word"]}:0] words [0:{cycles - 1}];
  reg [{widths["word"]}:0] word;
  wire [{widths["sample"] - 1}:0] sample;
  integer cycle, file;
  {subject.top} {f"#({settings})" if settings else ""} dut ({", ".join(links)});
  function [{widest - 1}:0] known(input [{widest - 1}:0] value, input integer width);
    integer i;
    for (i = 0; i < width; i = i + 1) known[i] = value[i] === 1'b1;
  endfunction
  initial begin
    file = $fopen("{_SAMPLES_FILE}", "w");
    $readmemb("{_WORDS_FILE}", words);
    #1000;
{zeroing}
    for (cycle = 0; cycle < {cycles}; cycle = cycle + 1) begin
      #1000 word = words[cycle];
      #1000 $fdisplay(file, "%b", sample);
      clock = 1'b{1 - idle};
      #1000 $fdisplay(file, "%b", sample);
      clock = 1'b{idle};
    end
    $fclose(file);
    $finish;
  end
endmodule
"""


def _zeroing(register: str, width: int) -> str:
    """Left at x, a register would send each `if` that reads it down its `else` branch."""
    return f"dut.{register} = known(dut.{register}, {width});"


def _icarus(subject: Subject, cycles: int, folder: Path) -> None:
    dialect = "-g2012" if subject.system_verilog else "-g2005"
    arguments = [dialect, "-s", BENCH, "-o", "model.vvp", _BENCH_FILE, *subject.units]
    while True:
        bench = _bench(subject, cycles)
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
            if len(kept) == len(subject.registers):
                raise
            subject = replace(subject, registers=kept)
            (folder / "build.log").unlink()
    (folder / _SAMPLES_FILE).touch()
    tools.run("vvp", ["-n", "model.vvp", "-none"], folder, "run.log", _SECONDS)


def _verilator(subject: Subject, cycles: int, folder: Path) -> None:
    """Verilator has no x. A bit counts as x if it changes when every x is 1 instead of 0."""
    (folder / _BENCH_FILE).write_text(_bench(replace(subject, registers={}), cycles), "utf-8")
    dialect = "1800-2017" if subject.system_verilog else "1364-2005"
    arguments = [*_VERILATOR_FLAGS, "--default-language", dialect, "--top-module", BENCH]
    tools.run("verilator", [*arguments, _BENCH_FILE, *subject.units], folder, "build.log", _SECONDS)
    setup = [tools.version("verilator"), tools.version("g++"), *_VERILATOR_FLAGS, *_MAKE_FLAGS]
    reuse_runtime(setup, folder / "obj")
    tools.run("make", ["-C", "obj", "-f", f"V{BENCH}.mk", *_MAKE_FLAGS], folder, "cc.log", _SECONDS)
    keep_runtime(setup, folder / "obj")

    runs = []
    for fill in (0, 1):
        command = [str(folder / "obj" / "model"), f"+verilator+rand+reset+{fill}"]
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
    "icarus": Player(("iverilog", "vvp"), _icarus),
    "verilator": Player(("verilator", "g++", "make", "perl"), _verilator),
}
