"""Mapping a design to the cells of a Liberty library, cone by cone."""

import json
import re
from pathlib import Path
from typing import NamedTuple

from ..hdl import tools
from ..hdl.errors import BadInput
from ..hdl.files import read_text
from ..hdl.formats import yosys_json
from ..hdl.formats.cells import Elaborated
from ..hdl.formats.reading import Reading
from .fpga import run_yosys
from .verilog import Verilog

_SCRIPT = """\
read_liberty -lib -ignore_miss_dir cells.lib
read_verilog design.v
synth -flatten -nofsm -top {top}
dfflibmap -liberty cells.lib
abc -liberty cells.lib
setattr -unset init
opt_clean
write_verilog -noexpr mapped.v
tee -q -o area.json stat -json -liberty cells.lib -top {top}
design -reset
read_liberty -ignore_miss_func -ignore_miss_dir -ignore_miss_data_latch cells.lib
setattr -mod -set library_cell 1
read_verilog mapped.v
hierarchy -top {top}
proc
techmap
opt_merge -share_all A:library_cell
opt_clean A:library_cell
write_json mapped.json
"""


class Mapped(NamedTuple):
    """`folder` has `mapped.v` and `yosys.log`. The area is in the library's own unit."""

    folder: Path
    cells: dict[str, int]
    area: float
    found: Elaborated


def map_to_library(verilog: Verilog, liberty: Path | None) -> Mapped:
    library = (
        read_text(liberty)
        if liberty
        else Path(__file__).with_name("generic.lib").read_text("utf-8")
    )
    files = {"cells.lib": library, "design.v": verilog.text}
    try:
        folder = run_yosys("mapping", files, _SCRIPT.format(top=verilog.top))
    except tools.ToolFailed as failed:
        if liberty is None or "ERROR:" not in failed.reason:
            raise
        message = (
            f"cannot map to it ({failed.reason}); give a Liberty file with flip-flops, "
            "buffers and gates"
        )
        raise BadInput.at(liberty, None, message) from None
    text = (folder / "mapped.json").read_text("utf-8")
    names = [n for n, m in json.loads(text)["modules"].items() if "library_cell" in m["attributes"]]
    found = yosys_json.elaborate(text, folder / "mapped.json", Reading(), names)
    total = json.loads(re.sub(r"^[^{]*", "", (folder / "area.json").read_text("utf-8")))["design"]
    cells = {
        kind: count for kind, count in sorted(total["num_cells_by_type"].items()) if kind in names
    }
    return Mapped(folder, cells, float(total.get("area", 0)), found)
