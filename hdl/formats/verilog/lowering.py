"""Word-level designs, flattened and broken down into gates by Yosys."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...elaborate.cells import Elaborated
from ...elaborate.original import Elaboration
from ...elaborate.read_options import ReadOptions
from ...host import tools
from ...host.errors import BadInput, TooLarge
from .. import yosys_json
from ..run_yosys import SECONDS, run_yosys
from . import memory_order

IDENTIFIER = r"[A-Za-z_][A-Za-z0-9_$]*"
_OPEN_VALUE = re.compile(r"(?i)'s?[bodh]?\s*[0-9a-f_]*x|full_case|\b(unique|priority)\s+(case|if)")
# A register's name that is also a hierarchical reference, such as core.lane[2].mem[7].
_REFERENCE = re.compile(r"[A-Za-z_]\w*(\[\d+\])*(\.[A-Za-z_]\w*(\[\d+\])*)*")
# Flip-flops are never merged, so a design is analysed with the redundancy that its author gave it.
_LOWER = f"""\
{yosys_json.MARK_REGISTERS}
setattr -unset keep_hierarchy
setattr -mod -unset keep_hierarchy
flatten
tee -q -o registers.txt select -list a:{yosys_json.REGISTER_MARK}
opt_expr -keepdc
opt_clean
techmap -map identity.v t:$eqx t:$nex
memory_collect
memory_map t:$mem_v2 r:SIZE<=256 %i
techmap
opt_expr -keepdc
opt_clean
write_json netlist.json
"""
# No real signal is x, so `a === 1'bx` is false. Left alone, it would become `a == 0`.
_IDENTITY = r"""
(* techmap_celltype = "$eqx $nex" *)
module identity (A, B, Y);
  parameter A_SIGNED = 0, B_SIGNED = 0, A_WIDTH = 1, B_WIDTH = 1, Y_WIDTH = 1;
  parameter _TECHMAP_CELLTYPE_ = "";
  parameter [A_WIDTH-1:0] _TECHMAP_CONSTMSK_A_ = 0, _TECHMAP_CONSTVAL_A_ = 0;
  parameter [B_WIDTH-1:0] _TECHMAP_CONSTMSK_B_ = 0, _TECHMAP_CONSTVAL_B_ = 0;
  input [A_WIDTH-1:0] A;
  input [B_WIDTH-1:0] B;
  output [Y_WIDTH-1:0] Y;
  localparam A_HAS_X = ^(_TECHMAP_CONSTMSK_A_ & _TECHMAP_CONSTVAL_A_) === 1'bx;
  localparam B_HAS_X = ^(_TECHMAP_CONSTMSK_B_ & _TECHMAP_CONSTVAL_B_) === 1'bx;
  wire _TECHMAP_FAIL_ = A_HAS_X == B_HAS_X;
  assign Y = _TECHMAP_CELLTYPE_ == "$nex";
endmodule
"""
_KEEP = "techmap\ntee -q -o registers.txt log\nwrite_json netlist.json\n"


class Lowered(NamedTuple):
    """`registers` has the width of each register and memory word, by its hierarchical name."""

    found: Elaborated
    registers: Mapping[str, int]
    elaboration: Elaboration


class Rejected(BadInput):
    """Yosys found an error in the design, at this line."""

    line = 0


def lower(
    read: str,
    files: Mapping[str, str],
    path: Path,
    reading: ReadOptions,
    origins: Mapping[str, Path] = {},
    found_top: str | None = None,
) -> Lowered:
    """Run Yosys on these files, with this command to read them."""
    if reading.top is not None and not re.fullmatch(IDENTIFIER, reading.top):
        raise BadInput(f"{reading.top!r} is no module name; give a plain Verilog identifier")
    top = f"-top {name}" if (name := reading.top or found_top) else "-auto-top"
    listing = "tee -q -o {}.txt ls\n"
    # proc puts x on branches that are never taken. Only an author's own x is worth a warning.
    tidy = "setundef -zero c:$procmux$*\n" * (not any(map(_OPEN_VALUE.search, files.values())))
    start = f"{read}{listing.format('read')}hierarchy {top}\n{listing.format('used')}proc -norom\n"
    finish = tidy + (_KEEP if reading.as_built else _LOWER)

    def run(script: str) -> Path:
        return run_yosys(script, {**files, "identity.v": _IDENTITY}, path.name)

    def own_names(message: str) -> str:
        return re.sub(r"source\d+\.\w+", lambda m: str(origins.get(m[0], m[0])), message).replace(
            "`\\", "`"
        )

    try:
        if any("$readmem" in text for text in files.values()):
            dump = (run(start + memory_order.DUMP) / "memory_inits.txt").read_text("utf-8")
            start += memory_order.reordering(dump, files)
        folder = run(start + finish)
    except TimeoutError:
        raise TooLarge(
            f"{path}: Yosys took over {SECONDS} s to read it; give a smaller part with --top"
        ) from None
    except tools.ToolFailed as failed:
        if "ERROR:" not in failed.reason:
            raise
        where, _, cause = own_names(failed.reason).partition("ERROR:")
        missing = re.search("Can('t| not) open", cause)
        remedy = "give its folder with -I" if missing else "correct the source or the options"
        error = Rejected(f"{where.strip() or f'{path}:'} {cause.strip().rstrip('.!')}; {remedy}")
        error.line = int(found[1]) if (found := re.search(r":(\d+)", where)) else 10**9
        raise error from None

    for line in (folder / "yosys.log").read_text(errors="replace").splitlines():
        if (
            "Warning: " in line
            and (warning := own_names(line.replace("Warning: ", ""))) not in reading.warnings
        ):
            reading.warnings.append(warning)
    text = (folder / "netlist.json").read_text("utf-8")
    result = yosys_json.elaborate(text, path, replace(reading, top=None))
    _warn_of_losses(folder, result, path, reading)
    registers = {} if reading.as_built else _registers(text, result)
    return Lowered(result, registers, Elaboration(start, files, origins))


def _registers(text: str, found: Elaborated) -> dict[str, int]:
    wires = json.loads(text)["modules"][found.netlist.name]["netnames"]
    registers = {}
    for name, wire in wires.items():
        width = len(wire["bits"])
        declared = yosys_json.REGISTER_MARK in wire["attributes"]
        # A memory's words become wires only after the registers are marked.
        first_bit = found.nets.get(f"{name}[0]" if width > 1 else name, -1)
        memory_word = name.endswith("]") and first_bit in found.netlist.flop_nets
        if (declared or memory_word) and _REFERENCE.fullmatch(name):
            registers[name] = width
    return registers


def _warn_of_losses(folder: Path, result: Elaborated, path: Path, reading: ReadOptions) -> None:
    read, used, registers = (
        (folder / f"{name}.txt").read_text("utf-8") for name in ("read", "used", "registers")
    )
    unused = [
        name
        for name in re.findall(r"^  (\S+)", read, re.MULTILINE)
        if not re.search(rf"(^  |\\){re.escape(name)}(\\|$)", used, re.MULTILINE)
    ]
    if unused and reading.top is None:
        chosen = result.netlist.name
        reading.warn(
            path,
            None,
            f"{chosen} is taken as the top, and {', '.join(unused)} left out; choose with --top",
        )
    if not (result.netlist.interface.order or result.netlist.flops or reading.as_built):
        reading.warn(
            path,
            None,
            "there is no flip-flop, so the hardened module gains unused clock and reset ports; "
            "if it has a clock, name that with --clock-port",
        )
    kept = {
        re.sub(r"\[\d+\]$", "", name)
        for name, net in result.nets.items()
        if net in result.netlist.flop_nets
    }
    gone = [
        name
        for name in re.findall(r"/([^$\n]+)$", registers, re.MULTILINE)
        if name not in kept and name not in result.nets
    ]
    if gone:
        reading.warn(
            path, None, f"no output reads the registers {', '.join(gone[:8])}, so they are left out"
        )
