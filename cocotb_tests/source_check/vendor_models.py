"""Yosys' simulation models of FPGA vendors' cells."""

import re
from collections.abc import Collection

from .translations import MODELS_HEAD, cell_models

# The first family that has a type gives its model.
_FAMILIES = (
    ("ice40/cells_sim.v",),
    ("xilinx/cells_sim.v",),
    ("ecp5/common_sim.vh", "ecp5/ccu2c_sim.vh", "ecp5/cells_sim.v", "ecp5/cells_io.vh"),
    ("gowin/cells_sim.v",),
)
_MODULE = re.compile(r"(?ms)^\s*module\s+(\w+).*?\bendmodule")
_BEHAVIOUR = re.compile(r"\b(assign|always)\b")
_IGNORED = re.compile(r"(?s)//[^\n]*|/\*.*?\*/|\bspecify\b.*?\bendspecify\b")


def vendor_models(types: Collection[str]) -> dict[str, str]:
    """Verilog for those types that have a model. Many, such as PLLs, only have their ports."""
    models: dict[str, str] = {}
    for files in _FAMILIES:
        # Vendors write their cells' names in capitals.
        wanted = [name for name in types if name not in models and name.isupper()]
        if not wanted:
            break
        text = _IGNORED.sub("", cell_models(files))
        modules = {found[1]: found[0] for found in _MODULE.finditer(text)}
        # The macros are above the first module, whose attributes are of no use.
        head = re.sub(r"(?s)\(\*.*?\*\)\s*$", "", text[: text.index("\nmodule ")])
        for name in wanted:
            parts = _with_parts(name, modules) if name in modules else []
            body = "\n".join(modules[part] for part in parts)
            if _BEHAVIOUR.search(body):
                # The design may have modules with the names of the parts.
                for part in parts[1:]:
                    body = re.sub(rf"\b{part}\b", f"unflip_{name}_{part}", body)
                models[name] = f"{MODELS_HEAD}{head.removeprefix(MODELS_HEAD)}\n{body}\n"
    return models


def _with_parts(name: str, modules: dict[str, str]) -> list[str]:
    parts = [name]
    for part in parts:
        used = re.findall(r"\b(\w+)\s+(?:#\s*\(|\w+\s*\()", modules[part])
        parts += [own for own in dict.fromkeys(used) if own in modules and own not in parts]
    return parts
