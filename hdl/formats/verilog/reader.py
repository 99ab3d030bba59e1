"""Verilog, SystemVerilog and word-level netlists, broken down into gates by Yosys."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...elaborate.cells import Elaborated
from ...elaborate.original import Elaboration, Original
from ...elaborate.primitives import Latch
from ...elaborate.read_options import ReadOptions
from ...host import tools
from ...host.errors import BadInput, TooLarge
from ...host.files import read_text
from .. import yosys_json
from ..run_yosys import SECONDS, run_yosys
from . import memory_order, mismatches

_IDENTIFIER = r"[A-Za-z_][A-Za-z0-9_$]*"
_VALUE = r"""-?[0-9][0-9_]*|[0-9]*'[sS]?[bodhBODH][0-9a-fA-F_]+|"[^"\\\n;#]*\""""
_SIGNED = re.compile(r"-|\d*'[sS]")
_FILE_NAME = re.compile(r'(`include\s*|\$readmem[hb]\s*\(\s*)"([^"\n]+)"')
# With $readmem, a file's name may come through a parameter.
_DATA_NAME = re.compile(r'()"([^"\n]+\.(?:hex|mem[hb]?|vmem|bin|dat|data|txt|init|list|rom))"')
_OPEN_VALUE = re.compile(r"(?i)'s?[bodh]?\s*[0-9a-f_]*x|full_case|\b(unique|priority)\s+(case|if)")
# A register's name that is also a hierarchical reference, such as core.lane[2].mem[7].
_REFERENCE = re.compile(r"[A-Za-z_]\w*(\[\d+\])*(\.[A-Za-z_]\w*(\[\d+\])*)*")
_MOST_PLACES = 8  # Lines that one warning lists.
_UNIT = re.compile(r"^\s*(package|module)\b", re.MULTILINE)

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


def recognises(text: str) -> bool:
    return re.search(r"\bmodule\s+\S[\s\S]*\bendmodule\b", text) is not None


def elaborate(text: str, path: Path, reading: ReadOptions) -> Elaborated:
    """Yosys sees only copies of the files, under names that are safe in its script."""
    files: dict[str, str] = {}
    origins: dict[str, Path] = {}
    names = [_stage(source, reading, files, origins) for source in (path, *reading.sources)]
    # Packages, and files of nothing but macros, must be read before their users.
    names.sort(key=lambda name: set(_UNIT.findall(files[name])) == {"module"})
    if any("$readmem" in content for content in files.values()):
        for name in list(files):
            files[name] = _follow(_DATA_NAME, files[name], origins[name], reading, files, origins)
        given = {
            name: _follow(_DATA_NAME, value, path, reading, files, origins)
            for name, value in reading.parameters.items()
        }
        reading = replace(reading, parameters=given)
    for name, value in reading.defines.items():
        if not re.fullmatch(_IDENTIFIER, name) or "\n" in value:
            raise BadInput(
                f"cannot define {name!r} as {value!r}; give NAME or NAME=VALUE on one line"
            )
    files["defines.v"] = "".join(f"`define {n} {value}\n" for n, value in reading.defines.items())

    units = ("defines.v", *names)
    reading = replace(reading, x_places=_warn_of_x(files, origins, reading))

    def lowered(flag: str, against_latches: bool) -> Lowered:
        read = f"read_verilog {flag} {' '.join(units)}\n"
        texts = {
            name: mismatches.without_hints(text, against_latches) for name, text in files.items()
        }
        top = reading.top
        if reading.parameters and top is None:
            top = lower(read, texts, path, ReadOptions(), origins).found.netlist.name
        result = lower(read + _parameters(reading, top), texts, path, reading, origins, top)
        _warn_of_hints(files, origins, reading, against_latches)
        return result

    def attempt(flag: str) -> Elaborated:
        try:
            found, registers, elaboration = lowered(flag, against_latches=False)
        except Latch:
            # The source may rely on full_case to have no latch. If not, this refuses it again.
            found, registers, elaboration = lowered(flag, against_latches=True)
        original = Original(
            language="systemverilog" if flag else "verilog",
            top=found.netlist.name,
            files=files,
            units=units,
            parameters=reading.parameters,
            registers=registers,
            power_up=tuple(flop.init for flop in found.netlist.flops),
            elaboration=elaboration,
        )
        reading.originals.append(original)
        return found

    # Each dialect has keywords that are names in the other, so the file's suffix only picks the
    # first.
    flags = ["-sv", ""] if any(p.suffix.lower() == ".sv" for p in origins.values()) else ["", "-sv"]
    try:
        return attempt(flags[0])
    except _Rejected as first:
        try:
            return attempt(flags[1])
        except _Rejected as second:
            raise BadInput(str(max(first, second, key=lambda error: error.line))) from None


def _warn_of_hints(
    files: Mapping[str, str],
    origins: Mapping[str, Path],
    reading: ReadOptions,
    against_latches: bool,
) -> None:
    for name, origin in origins.items():
        lines: dict[tuple[str, bool], list[int]] = {}
        for hint in mismatches.case_hints(files[name]):
            obeyed = against_latches and mismatches.may_prevent_latch(hint, files[name])
            lines.setdefault((hint.name, obeyed), []).append(hint.line)
        for (word, obeyed), (first, *others) in lines.items():
            also = f" (also at line {_listed(map(str, others))})" if others else ""
            if obeyed:
                message = (
                    "is obeyed, since the design has a latch without it; where no branch is "
                    "taken, simulation holds a value that the hardware does not; add a default"
                )
            else:
                message = (
                    "is ignored, as in simulation; synthesis of the source may differ where no "
                    "branch matches, or several do"
                )
            reading.warn(origin, first, f"{word}{also} {message}")


def _warn_of_x(files: Mapping[str, str], origins: Mapping[str, Path], reading: ReadOptions) -> str:
    """Warn of comparisons with x. Returns where x is assigned, which may come to nothing."""
    assigned = []
    for name, origin in origins.items():
        for literal in mismatches.x_literals(files[name]):
            if literal.name == mismatches.X_ASSIGNMENT:
                assigned.append(f"{origin}:{literal.line}")
            else:
                message = "a comparison with x means nothing in hardware, which has none; remove it"
                reading.warn(origin, literal.line, message)
    return _listed(assigned)


def _listed(places: Iterable[str]) -> str:
    unique = list(dict.fromkeys(places))
    rest = len(unique) - _MOST_PLACES
    return ", ".join(unique[:_MOST_PLACES]) + (f", and {rest} more" if rest > 0 else "")


class _Rejected(BadInput):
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
    if reading.top is not None and not re.fullmatch(_IDENTIFIER, reading.top):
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
        error = _Rejected(f"{where.strip() or f'{path}:'} {cause.strip().rstrip('.!')}; {remedy}")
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


def _parameters(reading: ReadOptions, top: str | None) -> str:
    for name, value in reading.parameters.items():
        if not re.fullmatch(_IDENTIFIER, name) or not re.fullmatch(_VALUE, value):
            raise BadInput(
                f'cannot set {name!r} to {value!r}; give NAME=VALUE, with a number or a "string"'
            )
    values = reading.parameters
    if not (values and re.fullmatch(_IDENTIFIER, str(top))):
        return ""
    if not any(_SIGNED.match(value) for value in values.values()):
        settings = "".join(f" -set {name} {value}" for name, value in values.items())
        return f"chparam{settings} {top}\n"
    # chparam has no minus sign, and drops the s of 8'sd5. An instance's parameters keep both.
    overrides = ", ".join(f".{name}({value})" for name, value in values.items())
    return (
        "read_verilog <<END\n"
        f"module unflip_holder; {top} #({overrides}) held (); endmodule\n"
        "END\n"
        "hierarchy\n"
        "setattr -mod -unset top\n"
        "setattr -mod -set top 1 unflip_holder/held %M\n"
        f"delete unflip_holder {top}\n"
        f"rename -top {top}\n"
    )


def _stage(
    path: Path, reading: ReadOptions, files: dict[str, str], origins: dict[str, Path]
) -> str:
    """Add a file, and those that it names, to `files`. Returns its new name."""
    for name, origin in origins.items():
        if origin.resolve() == path.resolve():
            return name
    if len(origins) >= 200:
        raise TooLarge(f"{path}: the design has over 200 files; give a smaller part")
    name = f"source{len(origins)}.v"
    origins[name] = path
    files[name] = _follow(_FILE_NAME, read_text(path), path, reading, files, origins)
    return name


def _follow(
    pattern: re.Pattern[str],
    text: str,
    path: Path,
    reading: ReadOptions,
    files: dict[str, str],
    origins: dict[str, Path],
) -> str:
    """The text of `path`, with each file that it names staged and renamed."""

    def staged(found: re.Match[str]) -> str:
        places = [folder / found[2] for folder in (path.parent, *reading.include, Path())]
        target = next((place for place in places if place.is_file()), None)
        return f'{found[1]}"{_stage(target, reading, files, origins)}"' if target else found[0]

    return pattern.sub(staged, text)
