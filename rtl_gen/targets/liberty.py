"""Mapping a design to the cells of a Liberty library, and reading a netlist of such cells."""

import json
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from ...hdl.elaborate.original import Elaboration
from ...hdl.formats.built_netlist import top_flag, with_buffer_cells
from ...hdl.host import tools
from ...hdl.host.errors import BadInput, TooLarge
from ...hdl.host.files import read_text
from ...hdl.word_design import Json
from ..emit.verilog import Verilog
from ..emit.words.writer import WordLevel
from . import arithmetic
from .inverters import with_inverters_in_readers
from .liberty_cells import helpers_for
from .yosys import reading_source, run_yosys

# Yosys takes about 10 s to map each 1,000 bits of memory, and longer as the memory grows.
_MOST_MEMORY_BITS = 16_384

# Yosys scripts. This one synthesises a design, and maps its flip-flops to the library.
_MAP_FLOPS = """\
read_liberty -lib -ignore_miss_dir cells.lib
{synthesis}
{flops}
design -save flops
"""
_WRITE_FLOPS = "design -load flops\nwrite_json flops.json\n"
_READ_FLOPS = "read_json flops.json\nhierarchy -top {top}\nopt_clean\n"
# This one maps the logic, and measures the area.
_MAP_LOGIC = """\
abc -liberty cells.lib
techmap -map tristate.v
setattr -unset init
opt_clean
{ties}write_verilog {form} mapped.v
tee -q -o area.json stat -json -liberty cells.lib -top {top}
"""
_FLOPS = "dfflibmap -liberty cells.lib"
# Yosys maps to no scan flip-flop, so it is offered stand-ins, which then become the real cells.
_SCAN_FLOPS = f"{_FLOPS} -liberty unscanned.lib\ntechmap -map unscanned.v"
# Yosys writes this form of a tri-state buffer as plain Verilog.
_TRISTATE = r"""
module \$_TBUF_ (input A, E, output Y);
  \$tribuf #(.WIDTH(1)) _TECHMAP_REPLACE_ (.A(A), .EN(E), .Y(Y));
endmodule
"""
# The steps that check the hierarchy are left out, since they would stop at a black box.
_WORDS = "tribuf -logic\nsynth -flatten -top {top} -run coarse:check"
# This one reads mapped Verilog, with each cell's function lowered to simple gates.
_READ = """\
read_liberty -ignore_miss_func -ignore_miss_dir -ignore_miss_data_latch cells.lib
setattr -mod -set library_cell 1
read_verilog -icells mapped.v
hierarchy {top}
proc -noopt
tribuf
techmap
opt_merge -share_all A:library_cell
opt_clean A:library_cell
write_json mapped.json
"""


class CellNetlist(NamedTuple):
    """Modules as Yosys JSON, and those of them that are the library's cells."""

    modules: Json
    library: list[str]


class Mapped(NamedTuple):
    """`folder` has `mapped.v` and `yosys.log`. The area is in the library's own unit.

    Attributes:
        netlist: `mapped.v` as it was read back.
        operators: The modules that wide multipliers and dividers were put in, before mapping.
    """

    folder: Path
    cells: dict[str, int]
    area: float
    netlist: CellNetlist
    operators: Mapping[str, Json] = {}

    @property
    def flops(self) -> int:
        def stores(kind: str) -> bool:
            cells = self.netlist.modules[kind]["cells"].values()
            return any("DFF" in cell["type"] for cell in cells)

        return sum(number for kind, number in self.cells.items() if stores(kind))


def map_to_library(verilog: Verilog, liberty: Path | None) -> Mapped:
    top = verilog.top
    if not isinstance(verilog, WordLevel):
        synthesis = f"read_verilog design.v\nsynth -flatten -nofsm -top {top}"
        return _map(synthesis, {"design.v": verilog.text}, top, liberty, "-noexpr")
    for box in verilog.boxes.values():
        if box.memory and box.memory.writes and "".join(box.memory.contents).strip("x"):
            raise BadInput(
                f"the memory {box.name} has contents at power-up, which library cells cannot "
                "have; load it after reset, or build for an FPGA"
            )
    _check_memory_size(verilog)
    read, before, files, operators = arithmetic.prepare(verilog)
    synthesis = f"{read}\nhierarchy -top {top}\n{before}{_WORDS.format(top=top)}"
    fixed = [*operators, *(memory.module for memory in verilog.memories.values())]
    mapped = _map(f"{synthesis} -nofsm", files, top, liberty, fixed=fixed)
    return mapped._replace(operators=operators)


def _check_memory_size(verilog: WordLevel) -> None:
    """A library has no RAM, so each stored bit becomes a flip-flop and its multiplexers."""
    sizes = {
        box.name: box.memory.depth * box.memory.width
        for box in verilog.boxes.values()
        if box.memory and box.memory.writes
    }
    if sum(sizes.values()) > _MOST_MEMORY_BITS:
        largest = max(sizes, key=sizes.__getitem__)
        raise TooLarge(
            f"a cell library has no RAM, so {sum(sizes.values()):,} bits of memory "
            f"({sizes[largest]:,} of them in {largest}) would become flip-flops, past the limit of "
            f"{_MOST_MEMORY_BITS:,}; make the memory smaller, instantiate your SRAM as a black "
            "box, or build for an FPGA"
        )


def map_source(source: Elaboration, liberty: Path | None) -> Mapped:
    """The user's own files."""
    synthesis = f"{reading_source(source)}rename -top plain\n{_WORDS.format(top='plain')}"
    return _map(synthesis, source.files, "plain", liberty)


def _map(
    synthesis: str,
    files: Mapping[str, str],
    top: str,
    liberty: Path | None,
    form: str = "",
    fixed: Collection[str] = (),
) -> Mapped:
    """The `fixed` modules keep their ports."""
    library = (
        read_text(liberty)
        if liberty
        else Path(__file__).with_name("generic.lib").read_text("utf-8")
    )
    helpers = helpers_for(library)
    files = {"cells.lib": _as_modelled(library), "tristate.v": _TRISTATE, **files}
    if helpers.flops:
        files["unscanned.lib"] = f"library(unscanned) {{\n{helpers.flops}\n}}\n"
        files["unscanned.v"] = helpers.flop_map
    flops = _MAP_FLOPS.format(synthesis=synthesis, flops=_SCAN_FLOPS if helpers.flops else _FLOPS)
    ties = f"hilomap {helpers.ties}\n" if helpers.ties else ""
    logic = _MAP_LOGIC.format(ties=ties, form=form, top=top)
    logic += "design -reset\n" + _READ.format(top=f"-top {top}")
    try:
        # The generic library has every kind of flip-flop, so none of them needs an inverter.
        folder = run_yosys("mapping", files, flops + logic + (_WRITE_FLOPS if liberty else ""))
        if liberty:
            modules = json.loads((folder / "flops.json").read_text("utf-8"))["modules"]
            if moved := with_inverters_in_readers(modules, top, fixed):
                files["flops.json"] = json.dumps({"modules": moved})
                folder = run_yosys("mapping", files, _READ_FLOPS.format(top=top) + logic)
    except tools.ToolFailed as failed:
        if liberty is None or "ERROR:" not in failed.reason:
            raise
        message = (
            f"cannot map to it ({failed.reason}); give a Liberty file with flip-flops, "
            "buffers and gates"
        )
        raise BadInput.at(liberty, None, message) from None
    netlist = _cell_netlist(folder)
    total = json.loads(re.sub(r"^[^{]*", "", (folder / "area.json").read_text("utf-8")))["design"]
    counts = sorted(total["num_cells_by_type"].items())
    cells = {kind: count for kind, count in counts if kind in netlist.library}
    return Mapped(folder, cells, float(total.get("area", 0)), netlist)


def read_mapped(path: Path, liberty: Path, name: str) -> CellNetlist:
    """Structural Verilog whose cells are the library's. `name` is the design's module."""
    text = read_text(path)
    files = {"cells.lib": _as_modelled(read_text(liberty)), "mapped.v": with_buffer_cells(text)}
    try:
        folder = run_yosys("mapping", files, _READ.format(top=top_flag(text, name, path)))
    except tools.ToolFailed as failed:
        if "ERROR:" not in failed.reason:
            raise
        reason = failed.reason.replace("mapped.v", str(path))
        message = f"cannot read it with {liberty} ({reason}); give Verilog and its Liberty file"
        raise BadInput.at(path, None, message) from None
    return _cell_netlist(folder)


def _as_modelled(library: str) -> str:
    """Without what a flip-flop does when it is set and cleared at once, which no design does.

    Yosys would model that with a second flip-flop for the inverted output.
    """
    return re.sub(r'\bclear_preset_var[12]\s*:\s*"?\w"?[ \t]*;?', "", library)


def _cell_netlist(folder: Path) -> CellNetlist:
    modules = json.loads((folder / "mapped.json").read_text("utf-8"))["modules"]
    return CellNetlist(
        modules, [n for n, m in modules.items() if "library_cell" in m["attributes"]]
    )
