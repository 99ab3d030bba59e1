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
from ...hdl.host.errors import TooLarge
from ...hdl.host.progress import task
from ...hdl.netlist import Netlist
from ...hdl.passes import without_covers
from ..saboteur import Line, sabotage
from .codegen import function

LANES = 512

_FLAGS = [
    "-O1",
    "-fno-strict-aliasing",
    "-fno-math-errno",
    "-ffp-contract=off",
    "-fPIC",
    "-shared",
    "-w",
]
_NUMBERS = "seed trials horizon by_state early count_after sweep faults classes sources"
_ARRAYS = (
    "ones draw_last draw_next draw_bits class_first source_first source_lines source_effect "
    "class_scale events states draws results lengths"
)


class _Job(ctypes.Structure):
    """The struct `Job` of engine.c."""

    _fields_ = (
        *((name, ctypes.c_int64) for name in _NUMBERS.split()),
        *((name, ctypes.c_void_p) for name in _ARRAYS.split()),
        *((name, ctypes.c_int64) for name in ("cycles", "injected")),
    )


def logic_source(netlist: Netlist, lines: Sequence[Line], held: Mapping[int, int]) -> str:
    """The `logic.h` of a design and of the same sabotaged copy that the cocotb benches run."""
    victim = without_covers(sabotage(netlist, lines, held))
    plain = without_covers(replace(netlist, extra_ports=()))
    text, scratch = function("bad", victim, victim.extra_ports[0].nets, len(netlist.inputs))
    if held or 4 * len(lines) > len(netlist.gates):
        own, more = function("good", plain, plain.outputs, len(netlist.inputs))
    else:
        # With few lines, sharing the code saves more in the instruction cache than the lines cost.
        own, more = "#define good(...) bad(__VA_ARGS__)\n", 0
    first = netlist.flop_nets.start
    registers = [
        f"{{{bus.nets[0] - first}, {len(bus.nets)}, {bus.radius}}}" for bus in netlist.registers
    ]
    sizes = {
        "INPUTS": len(netlist.inputs),
        "OUTPUTS": len(netlist.outputs),
        "FLOPS": len(netlist.flops),
        "LINES": len(lines),
        "SCRATCH": max(scratch, more),
    }
    return "".join(
        [
            *(f"#define {name} {value}\n" for name, value in sizes.items()),
            "static const char RESET[] = "
            f"{{{''.join(f'{flop.init}, ' for flop in netlist.flops)}0}};\n",
            f"static const int REGISTERS[][3] = {{{', '.join([*registers, '{0}'])}}};\n",
            text,
            own,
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
def load(logic: str) -> ctypes.CDLL:
    """The engine, compiled around a design's `logic.h`."""
    engine = _compile(Path(__file__).with_name("engine.c"), logic, _FLAGS)
    assert ctypes.c_int64.in_dll(engine, "job_size").value == ctypes.sizeof(_Job)
    return engine


@cache
def compiled(source: Path) -> ctypes.CDLL:
    """A C file that is the same for every design, and so is worth optimising in full."""
    return _compile(source, "", [*_FLAGS, "-O3"])


def _compile(source: Path, logic: str, options: list[str]) -> ctypes.CDLL:
    text = source.read_text()
    flags, features = _target()

    def make(folder: Path) -> None:
        (folder / "logic.h").write_text(logic)
        (folder / "engine.c").write_text(text)
        with task("Compiling the engine"):
            arguments = [*options, *flags, "engine.c", "-o", "engine.so", "-lm"]
            tools.run("cc", arguments, folder, "cc.log")

    folder = tools.cached("engines", [*options, features, text, logic], make)
    return ctypes.CDLL(str(folder / "engine.so"))


def call(logic: str, entry: str, fields: Mapping[str, Any]) -> tuple[int, int]:
    """Run one of the engine's loops. Arrays are passed in place. Returns cycles and faults."""
    job = _Job(**{k: v.ctypes.data if isinstance(v, np.ndarray) else v for k, v in fields.items()})
    if getattr(load(logic), entry)(ctypes.byref(job)):
        raise TooLarge("there is not enough memory for the engine; try a smaller design")
    return job.cycles, job.injected
