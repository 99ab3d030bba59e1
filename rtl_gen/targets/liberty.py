"""Mapping a design to the cells of a Liberty library, and reading a netlist of such cells."""

import json
import re
from pathlib import Path
from typing import NamedTuple

from ...hdl.elaborate.cells import Elaborated
from ...hdl.elaborate.read_options import ReadOptions
from ...hdl.formats import yosys_json
from ...hdl.formats.built_netlist import top_flag, with_buffer_cells
from ...hdl.host import tools
from ...hdl.host.errors import BadInput
from ...hdl.host.files import read_text
from ..emit.verilog import Verilog
from .fpga import run_yosys

# Yosys scripts. This one maps a design to the library, and measures its area.
_MAP = """\
read_liberty -lib -ignore_miss_dir cells.lib
read_verilog design.v
synth -flatten -nofsm -top {top}
dfflibmap -liberty cells.lib
abc -liberty cells.lib
setattr -unset init
opt_clean
write_verilog -noexpr mapped.v
tee -q -o area.json stat -json -liberty cells.lib -top {top}
"""
# This one reads mapped Verilog, with each cell's function lowered to simple gates.
_READ = """\
read_liberty -ignore_miss_func -ignore_miss_dir -ignore_miss_data_latch cells.lib
setattr -mod -set library_cell 1
read_verilog -icells mapped.v
hierarchy {top}
proc -noopt
techmap
opt_merge -share_all A:library_cell
opt_clean A:library_cell
write_json mapped.json
"""


class Mapped(NamedTuple):
    """`folder` has `mapped.v` and `yosys.log`. The area is in the library's own unit.

    `elaborated` is the netlist of cells as it was read back.
    """

    folder: Path
    cells: dict[str, int]
    area: float
    elaborated: Elaborated


def map_to_library(verilog: Verilog, liberty: Path | None) -> Mapped:
    library = (
        read_text(liberty)
        if liberty
        else Path(__file__).with_name("generic.lib").read_text("utf-8")
    )
    files = {"cells.lib": library, "design.v": verilog.text}
    script = f"{_MAP.format(top=verilog.top)}design -reset\n"
    script += _READ.format(top=f"-top {verilog.top}")
    try:
        folder = run_yosys("mapping", files, script)
    except tools.ToolFailed as failed:
        if liberty is None or "ERROR:" not in failed.reason:
            raise
        message = (
            f"cannot map to it ({failed.reason}); give a Liberty file with flip-flops, "
            "buffers and gates"
        )
        raise BadInput.at(liberty, None, message) from None
    names, elaborated = _elaborate(folder, folder / "mapped.json")
    total = json.loads(re.sub(r"^[^{]*", "", (folder / "area.json").read_text("utf-8")))["design"]
    cells = {
        kind: count for kind, count in sorted(total["num_cells_by_type"].items()) if kind in names
    }
    return Mapped(folder, cells, float(total.get("area", 0)), elaborated)


def read_mapped(path: Path, liberty: Path, name: str) -> Elaborated:
    """Structural Verilog whose cells are the library's. `name` is the design's module."""
    text = read_text(path)
    files = {"cells.lib": read_text(liberty), "mapped.v": with_buffer_cells(text)}
    try:
        folder = run_yosys("mapping", files, _READ.format(top=top_flag(text, name, path)))
    except tools.ToolFailed as failed:
        if "ERROR:" not in failed.reason:
            raise
        reason = failed.reason.replace("mapped.v", str(path))
        message = f"cannot read it with {liberty} ({reason}); give Verilog and its Liberty file"
        raise BadInput.at(path, None, message) from None
    return _elaborate(folder, path)[1]


def _elaborate(folder: Path, path: Path) -> tuple[list[str], Elaborated]:
    """The library's cells that are used, and the netlist."""
    text = (folder / "mapped.json").read_text("utf-8")
    names = [n for n, m in json.loads(text)["modules"].items() if "library_cell" in m["attributes"]]
    return names, yosys_json.elaborate(text, path, ReadOptions(as_built=True), names)
