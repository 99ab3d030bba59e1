"""What a component elaborates to, as a gate netlist."""

from pathlib import Path
from typing import Any

from ...hdl.elaborate.cells import Elaborated
from ...hdl.elaborate.read_options import ReadOptions
from ...hdl.formats import yosys_json
from ..targets.yosys import run_yosys
from .export import to_sources

# Synthesis flattens and merges all that is not kept apart, as it would for a chip.
_SCRIPT = """\
read_verilog instantiated.v
read_rtlil design.il
synth -flatten -top {top}
write_json gates.json
"""


def to_gates(component: Any, top: str, origin: Path | None = None) -> Elaborated:
    """Elaborate a component as a platform would, and synthesise it to Yosys' own gates.

    Errors name the file `origin`.
    """
    text, instantiated = to_sources(component, top)
    files = {"design.il": text, "instantiated.v": instantiated}
    path = run_yosys("gates", files, _SCRIPT.format(top=top)) / "gates.json"
    return yosys_json.elaborate(path.read_text("utf-8"), origin or path, ReadOptions(as_built=True))
