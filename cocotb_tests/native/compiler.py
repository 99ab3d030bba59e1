"""Compiling the engine around a design, and calling it."""

import ctypes
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...hdl.host import tools
from ...hdl.host.c_library import c_library
from ...hdl.host.errors import TooLarge
from ...hdl.netlist import Netlist
from ...hdl.passes import without_covers
from ..saboteur import Line, sabotage
from .codegen import function

# The simulations that run side by side, one in each bit of a vector; as in engine.c.
LANES = 512
ENGINE = ("engine.c",)

_FLAGS = [
    "-O1",  # The generated logic is long and straight, and higher levels are slow to compile it.
    "-fno-strict-aliasing",  # The engine reads vectors as words.
    "-fno-math-errno",
    "-w",
]
# With at least this many gates for each line, the golden copy runs the faulty copy's code with no
# line raised: sharing the code saves more in the instruction cache than the lines cost.
_GATES_PER_LINE_TO_SHARE = 4

# The fields of `Request` in engine.c, which explains them, in its order.
_NUMBERS = "seed trials horizon by_state early count_after sweep faults classes sources"
_ARRAYS = (
    "ones draw_last draw_next draw_bits class_first source_first source_lines source_effect "
    "class_scale events states draws results lengths"
)
_TOTALS = "cycles injected"


class _Request(ctypes.Structure):
    """The struct `Request` of engine.c."""

    _fields_ = (
        *((name, ctypes.c_int64) for name in _NUMBERS.split()),
        *((name, ctypes.c_void_p) for name in _ARRAYS.split()),
        *((name, ctypes.c_int64) for name in _TOTALS.split()),
    )


def logic_source(netlist: Netlist, lines: Sequence[Line], held: Mapping[int, int]) -> str:
    """The `logic.h` of a design and of the same sabotaged copy that the cocotb benches run.

    Stored campaigns are keyed by this text, so any change in it makes them run again.
    """
    inputs = len(netlist.inputs)
    faulty = without_covers(sabotage(netlist, lines, held))
    faulty_code, faulty_scratch = function("bad", faulty, faulty.extra_ports[0].nets, inputs)
    if held or _GATES_PER_LINE_TO_SHARE * len(lines) > len(netlist.gates):
        golden = without_covers(replace(netlist, extra_ports=()))
        golden_code, golden_scratch = function("good", golden, golden.outputs, inputs)
    else:
        golden_code, golden_scratch = "#define good(...) bad(__VA_ARGS__)\n", 0

    sizes = {
        "INPUTS": inputs,
        "OUTPUTS": len(netlist.outputs),
        "FLOPS": len(netlist.flops),
        "LINES": len(lines),
        "SCRATCH": max(faulty_scratch, golden_scratch),
    }
    # Both lists end in a 0, since C has no empty arrays.
    reset_values = [*(str(flop.init) for flop in netlist.flops), "0"]
    first = netlist.flop_nets.start
    registers = [
        f"{{{bus.nets[0] - first}, {len(bus.nets)}, {bus.radius}}}" for bus in netlist.registers
    ]
    registers.append("{0}")
    return "".join(
        [
            *(f"#define {name} {value}\n" for name, value in sizes.items()),
            f"static const char RESET[] = {{{', '.join(reset_values)}}};\n",
            f"static const int REGISTERS[][3] = {{{', '.join(registers)}}};\n",
            faulty_code,
            golden_code,
        ]
    )


@cache
def _target() -> tuple[list[str], str]:
    """The flag for this machine's vector unit, and what the compiler then says that it has."""
    for flags in (["-march=native"], ["-mcpu=native"], []):
        command = [tools.require("cc"), *flags, "-dM", "-E", "-x", "c", "-"]
        done = subprocess.run(command, input="", capture_output=True, text=True, check=False)
        if done.returncode == 0:
            break
    return flags, "\n".join(sorted(done.stdout.splitlines()))


@lru_cache(maxsize=8)
def load(logic: str, files: tuple[str, ...] = ENGINE) -> ctypes.CDLL:
    """The engine, which is these files one after another, compiled around a design's `logic.h`."""
    text = "".join(Path(__file__).with_name(name).read_text() for name in files)
    engine = _compile(text, logic, _FLAGS)
    assert ctypes.c_int64.in_dll(engine, "request_size").value == ctypes.sizeof(_Request)
    return engine


@cache
def compiled(source: Path) -> ctypes.CDLL:
    """A C file that is the same for every design, and so is worth optimising in full."""
    return _compile(source.read_text(), "", [*_FLAGS, "-O3"])


def compile_text(text: str, logic: str, more: Sequence[str]) -> ctypes.CDLL:
    """Any C source, with its `logic.h` and some `more` flags."""
    return _compile(text, logic, [*_FLAGS, *more])


def _compile(text: str, logic: str, options: list[str]) -> ctypes.CDLL:
    flags, features = _target()
    files = {"engine.c": text, "logic.h": logic}
    return c_library("the engine", files, [*options, *flags], features)


def call(
    logic: str, entry: str, fields: Mapping[str, Any], files: tuple[str, ...] = ENGINE
) -> tuple[int, int]:
    """Run one of the engine's loops. Arrays are passed in place. Returns cycles and faults."""
    request = _Request()
    for name, value in fields.items():
        setattr(request, name, value.ctypes.data if isinstance(value, np.ndarray) else value)
    if getattr(load(logic, files), entry)(ctypes.byref(request)):
        raise TooLarge("there is not enough memory for the engine; try a smaller design")
    return request.cycles, request.injected
