"""Word-level designs, flattened and broken down into gates by Yosys."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ...elaborate.cells import Elaborated
from ...elaborate.original import Elaboration
from ...elaborate.read_options import ReadOptions
from ...elaborate.refusals import Feedback, Place
from ...host.errors import BadInput, TooLarge
from ...word_design import REGISTER_MARK, instance_tree
from .. import word_level, yosys_json, z_paths
from ..box_parameters import written_values
from ..marks import with_marks
from ..multipliers import AS_ADDERS
from ..run_yosys import LOG, SECONDS, YosysError, run_yosys
from ..small_memories import expand_memories
from ..top_unit import warn_of_choice
from ..tri_states import has_tri_states, memories_given_z, modules_losing_z, refuse_lost_z
from ..word_size import check_size
from . import memory_order

IDENTIFIER = r"[A-Za-z_][A-Za-z0-9_$]*"
_OPEN_VALUE = re.compile(r"(?i)'s?[bodh]?\s*[0-9a-f_]*x|full_case|\b(unique|priority)\s+(case|if)")
# A register's name that is also a hierarchical reference, such as core.lane[2].mem[7].
_REFERENCE = re.compile(r"[A-Za-z_]\w*(\[\d+\])*(\.[A-Za-z_]\w*(\[\d+\])*)*")
_NO_CONCERN = re.compile("only limited support for tri-state|Replacing floating point parameter")
_LOGIC_CELLS = (
    "SB_LUT4 SB_CARRY SB_DFF* ICESTORM_LC LUT4 CCU2C PFUMX L6MUX21 TRELLIS_FF TRELLIS_COMB"
)
# A black box may act on the world by itself, so it stays even if nothing reads it.
_BOXES = "t:* t:$* %d * %C %d " + " ".join(f"t:{kind} %d" for kind in _LOGIC_CELLS.split())
_PROC = "proc -norom\n"
_TO_WORDS = f"""\
tee -q -o read.txt ls
{{hierarchy}}
tee -q -o used.txt ls
setattr -set keep 1 {_BOXES}
tee -q -o boxes.txt dump {_BOXES}
{_PROC}"""
_SURVEY = "opt_clean\nwrite_json survey.json\n"
_LATCHES = "flatten\nopt_expr -keepdc\nopt_clean\ntee -q -o latches.txt select -list t:$dlatch\n"
_MERGE_LABELS = "opt_merge -keepdc c:$procmux$*_CMP*\n"
# Flip-flops are never merged, so a design is analysed with the redundancy that its author gave it.
_LOWER = f"""\
setattr -unset keep_hierarchy
setattr -mod -unset keep_hierarchy
flatten
tee -q -o registers.txt select -list a:{REGISTER_MARK}
opt_expr -keepdc
opt_clean
techmap -map identity.v t:$eqx t:$nex
memory_collect
memory_map {{small_memories}}
{{multipliers}}techmap
opt_expr -keepdc
opt_clean
{{buffers}}write_json netlist.json
"""


class Lowered(NamedTuple):
    """`registers` has the width of each register and memory word, by its hierarchical name."""

    found: Elaborated
    registers: Mapping[str, int]
    elaboration: Elaboration


class Rejected(BadInput):
    """Yosys found an error in the design. `cause` is its own message."""

    def __init__(self, path: Path, place: Place | None, cause: str) -> None:
        missing = re.search("Can('t| not) open|No such file", cause)
        remedy = "give its folder with -I" if missing else "correct the source or the options"
        if "invalid token" in cause:
            remedy = "look for a character that is not ASCII, such as a no-break space"
        super().__init__(f"{place or path}: {cause}; {remedy}")
        self.path, self.place, self.cause = path, place, cause

    def __reduce__(self) -> tuple[type["Rejected"], tuple[Path, Place | None, str]]:
        return type(self), (self.path, self.place, self.cause)

    @property
    def line(self) -> float:
        """How far Yosys got. An error with no line comes after all the files are parsed."""
        return self.place.line if self.place else math.inf


def check_top_name(top: str | None) -> None:
    if top is not None and not re.fullmatch(IDENTIFIER, top):
        raise BadInput(f"{top!r} is no module name; give a plain Verilog identifier")


def automatic_top(read: Elaboration, path: Path) -> str:
    """The module that Yosys takes as the top."""
    folder = _run(read, "hierarchy -auto-top\ntee -q -o top.txt ls A:top\n", path)
    return next(iter(_listed_modules(folder / "top.txt")), "")


def lower(
    read: Elaboration,
    path: Path,
    reading: ReadOptions,
    top: str | None = None,
    *,
    merges_labels: bool = False,
) -> Lowered:
    """The gates of a design, given a script that only reads it.

    `top` is for a top that was found, where `reading` has none that the user chose.
    With `merges_labels`, a case label is compared once, however many signals the case assigns.
    """
    check_top_name(reading.top)
    top = reading.top or top
    command = f"hierarchy {f'-top {top}' if top else '-auto-top'}"
    if top and reading.parameters:
        # Yosys may elaborate the top again, under a name that has its parameters in it.
        command += f"\nrename -top {top}"
    words = replace(read, script=read.script + _TO_WORDS.format(hierarchy=command))

    labels = _MERGE_LABELS if merges_labels else ""
    latches = _LATCHES if reading.stops_at_latch else ""
    surveying = memory_order.DUMP + labels + _SURVEY + latches
    survey = _run(words, surveying, path)
    modules = as_read = _modules_in(survey / "survey.json")
    check_size(modules, path, read.origins, reading.keep_memories)
    if losing := modules_losing_z(modules):
        words = _with_z_at_ports(words, losing, path)
        survey = _run(words, surveying, path)
        modules = _modules_in(survey / "survey.json")
    refuse_lost_z(modules, path, read.origins)
    _warn_of_stored_z(as_read, path, read.origins, reading)
    if latches and (survey / "latches.txt").read_text("utf-8").strip():
        raise Feedback.at(path, None, "the design has a latch")
    if any("$readmem" in text for text in read.files.values()):
        dump = (survey / "memory_inits.txt").read_text("utf-8")
        words = replace(words, script=words.script + memory_order.reordering(dump, read.files))

    multiplies = any(c["type"] == "$mul" for m in modules.values() for c in m["cells"].values())
    small = word_level.small_memories(reading.keep_memories)
    finish = "".join(
        [
            labels,
            "design -save words\n",
            _LOWER.format(
                small_memories=small,
                multipliers=AS_ADDERS if multiplies else "",
                buffers="techmap -map enabled.v\nopt_clean\n" if has_tri_states(modules) else "",
            ),
            "design -load words\n",
            word_level.WRITE.format(small_memories=small),
        ]
    )
    if not any(map(_OPEN_VALUE.search, read.files.values())):
        # proc puts x on branches that are never taken. Only an author's own x is worth a warning.
        finish = "setundef -zero c:$procmux$*\n" + finish
    finish = word_level.preparation(modules, reading.keep_memories) + finish
    folder = _run(words, finish, path)
    for line in (folder / LOG).read_text(errors="replace").splitlines():
        if "Warning: " in line and not _NO_CONCERN.search(line):
            warning = _in_own_names(line.replace("Warning: ", ""), read)
            if warning not in reading.warnings:
                reading.warnings.append(warning)

    design = yosys_json.loads((folder / "netlist.json").read_text("utf-8"))
    read.restore_top_ports(design)
    for module in design["modules"].values():
        _mark_open_nets(module)
    flat = replace(reading, top=None, takes_boxes=True)
    found = yosys_json.from_design(design, path, flat, origins=read.origins)

    netlist = found.netlist
    hierarchy = yosys_json.loads((folder / word_level.FILE).read_text("utf-8"))
    read.restore_top_ports(hierarchy)
    for name in hierarchy["modules"].keys() & losing:
        # Yosys does not read these from JSON.
        values = as_read[name].get("parameter_default_values", {})
        hierarchy["modules"][name]["parameter_default_values"] = values
    flops = {
        name: netlist.names[net] for name, net in found.nets.items() if net in netlist.flop_nets
    }
    expand_memories(hierarchy, {box.name for box in netlist.surroundings.memories})
    instance = instance_tree(hierarchy, flops)
    _warn_of_losses(folder, found, path, reading)
    surroundings = replace(
        with_marks(netlist.surroundings, instance, path),
        mapped_memories=word_level.mapped_memories(modules, instance),
        mapped_roms=word_level.mapped_roms(modules, instance),
    )
    interface = replace(netlist.interface, surroundings=surroundings)
    found = found._replace(netlist=replace(netlist, interface=interface))
    dump = (folder / "boxes.txt").read_text("utf-8")
    values = written_values(surroundings.boxes, dump, read, path, reading)
    words = replace(words, top=instance, box_parameters=values)
    return Lowered(found, _registers(design, found), words)


def _warn_of_stored_z(
    modules: Any, path: Path, origins: Mapping[str, Path], reading: ReadOptions
) -> None:
    for name, src in dict.fromkeys(memories_given_z(modules)):
        file, line = yosys_json.source_place(src, origins) or (path, None)
        reading.warn(
            file,
            line,
            f"a z is written into the memory {name}, which stores a 0 or a 1 in its place; to "
            "float a port, store an enable bit and write `assign pin = enable ? value : 1'bz`",
        )


def _modules_in(file: Path) -> Any:
    return yosys_json.loads(file.read_text("utf-8"))["modules"]


def _with_z_at_ports(words: Elaboration, names: list[str], path: Path) -> Elaboration:
    """The design with these modules replaced by ones that have each z in a buffer at a port."""
    before_proc = replace(words, script=words.script.removesuffix(_PROC))
    modules = _modules_in(_run(before_proc, z_paths.DUMP, path) / z_paths.FILE)
    rewritten = {name: z_paths.with_buffers_at_ports(modules[name]) for name in names}
    script = f"delete {' '.join(names)}\nread_json rewritten.json\nopt_expr -keepdc\n"
    files = {**words.files, "rewritten.json": json.dumps({"modules": rewritten})}
    return replace(words, script=words.script + script, files=files)


def _run(start: Elaboration, finish: str, path: Path) -> Path:
    try:
        return run_yosys(start.script + finish, {**start.files, **word_level.MAPS}, path.name)
    except TimeoutError:
        raise TooLarge(
            f"{path}: Yosys took over {SECONDS} s to read it; give a smaller part with --top"
        ) from None
    except YosysError as error:
        where, _, cause = error.reason.partition("ERROR:")
        place = yosys_json.source_place(where.strip(), start.origins)
        raise Rejected(path, place, _in_own_names(cause, start).strip().rstrip(".!")) from None


def _mark_open_nets(module: Mapping[str, Any]) -> None:
    """Make x of each net that Yosys made up and left undriven, which is no fault of the author's.

    One is what a memory gives at an address past its last word.
    """
    known = {
        bit
        for name, wire in module["netnames"].items()
        if not name.startswith("$")
        for bit in wire["bits"]
    }
    known |= {"0", "1", "z"}
    reads = []
    for cell in module["cells"].values():
        for pin, bits in cell["connections"].items():
            if cell.get("port_directions", {}).get(pin) == "input":
                reads.append(bits)
            else:
                known.update(bits)
    for bits in reads:
        bits[:] = [bit if bit in known else "x" for bit in bits]


def _in_own_names(message: str, read: Elaboration) -> str:
    """Yosys puts a backslash before each of the user's names."""
    return read.with_own_names(message).replace("`\\", "`")


def _listed_modules(listing: Path) -> list[str]:
    return re.findall(r"^  (\S+)", listing.read_text("utf-8"), re.MULTILINE)


def _registers(design: Mapping[str, Any], found: Elaborated) -> dict[str, int]:
    wires = design["modules"][found.netlist.name]["netnames"]
    registers = {}
    for name, wire in wires.items():
        width = len(wire["bits"])
        declared = REGISTER_MARK in wire["attributes"]
        # A memory's words become wires only after the registers are marked.
        first_bit = found.nets.get(f"{name}[0]" if width > 1 else name, -1)
        memory_word = name.endswith("]") and first_bit in found.netlist.flop_nets
        if (declared or memory_word) and _REFERENCE.fullmatch(name):
            registers[name] = width
    return registers


def _warn_of_losses(folder: Path, result: Elaborated, path: Path, reading: ReadOptions) -> None:
    used, registers = ((folder / name).read_text("utf-8") for name in ("used.txt", "registers.txt"))
    # A module that is given parameters is listed as $paramod\name\...
    unused = [
        name
        for name in _listed_modules(folder / "read.txt")
        if not re.search(rf"(^  |\\){re.escape(name)}(\\|$)", used, re.MULTILINE)
    ]
    if unused and reading.top is None:
        warn_of_choice(result.netlist.name, unused, path, reading)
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
