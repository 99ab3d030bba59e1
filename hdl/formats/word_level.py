"""A design as Yosys has it before it is flattened and broken down into gates."""

import json
from typing import Any

from ..elaborate.original import Original
from .run_yosys import run_yosys
from .yosys_json import MARK_REGISTERS

_WRITE = f"""\
{MARK_REGISTERS}
memory_collect
write_json words.json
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
    folder = run_yosys(elaboration.script + _WRITE, elaboration.files, original.top)
    design: dict[str, Any] = json.loads((folder / "words.json").read_text("utf-8"))
    for module in design["modules"].values():
        for item in (module, *module["cells"].values(), *module["netnames"].values()):
            attributes = item["attributes"]
            if "src" in attributes:
                attributes["src"] = elaboration.with_own_names(attributes["src"])
    return design
