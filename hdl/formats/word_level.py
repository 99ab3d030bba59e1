"""A design as Yosys has it before it is flattened and broken down into gates."""

import json
from typing import Any

from ..elaborate.original import Original
from .run_yosys import run_yosys
from .yosys_json import MARK_REGISTERS

_WRITE = f"""\
{MARK_REGISTERS}
techmap -map constant_load.v t:$aldff
memory_collect
write_json words.json
"""
# slang makes every asynchronous reset an asynchronous load, even of a constant.
_CONSTANT_LOAD = r"""
module \$aldff (CLK, ALOAD, AD, D, Q);
  parameter WIDTH = 1, CLK_POLARITY = 1, ALOAD_POLARITY = 1;
  parameter [WIDTH-1:0] _TECHMAP_CONSTMSK_AD_ = 0, _TECHMAP_CONSTVAL_AD_ = 0;
  input CLK, ALOAD;
  input [WIDTH-1:0] AD, D;
  output [WIDTH-1:0] Q;
  wire _TECHMAP_FAIL_ = !(&_TECHMAP_CONSTMSK_AD_);
  \$adff #(
    .WIDTH(WIDTH), .CLK_POLARITY(CLK_POLARITY),
    .ARST_POLARITY(ALOAD_POLARITY), .ARST_VALUE(_TECHMAP_CONSTVAL_AD_)
  ) _TECHMAP_REPLACE_ (.CLK(CLK), .ARST(ALOAD), .D(D), .Q(Q));
endmodule
"""


def word_level(original: Original) -> dict[str, Any] | None:
    """Yosys' JSON of the design after `hierarchy` and `proc`, or None if its format has no words.

    Modules, names, attributes and parameter values are kept, and each memory is one `$mem_v2`.
    `src` attributes name the user's files, and the wires that were declared as registers have
    `REGISTER_MARK`. Nothing is optimised, and each x is still there; unflip takes those as 0.
    """
    elaboration = original.elaboration
    if elaboration is None:
        return None
    files = {**elaboration.files, "constant_load.v": _CONSTANT_LOAD}
    folder = run_yosys(elaboration.script + _WRITE, files, original.top)
    design: dict[str, Any] = json.loads((folder / "words.json").read_text("utf-8"))
    elaboration.restore_top_ports(design)
    for module in design["modules"].values():
        for item in (module, *module["cells"].values(), *module["netnames"].values()):
            attributes = item["attributes"]
            if "src" in attributes:
                attributes["src"] = elaboration.with_own_names(attributes["src"])
    return design
