"""Yosys' simulation models of FPGA vendors' cells."""

import re
from collections.abc import Collection

from ...hdl.surroundings import Box
from .translations import MODELS_HEAD, cell_models

# The first family that has a type, with its pins, gives its model.
_FAMILIES = (
    ("ice40/cells_sim.v",),
    ("xilinx/cells_sim.v",),
    ("ecp5/common_sim.vh", "ecp5/ccu2c_sim.vh", "ecp5/cells_sim.v", "ecp5/cells_io.vh"),
    ("gowin/cells_sim.v",),
)
_MODULE = re.compile(r"(?ms)^\s*module\s+(\w+).*?\bendmodule")
_PORTS = re.compile(r"\b(?:input|output|inout)\b[^;]*")
_BEHAVIOUR = re.compile(r"\b(assign|always)\b")
_IGNORED = re.compile(r"(?s)//[^\n]*|/\*.*?\*/|\bspecify\b.*?\bendspecify\b")


def vendor_models(boxes: Collection[Box]) -> dict[str, str]:
    """Verilog for those types that have a model. Many, such as PLLs, only have their ports.

    A box with a pin that the vendor's cell lacks is the user's own, and only shares its name.
    """
    pins: dict[str, set[str]] = {}
    for box in boxes:
        pins.setdefault(box.type, set()).update(port.pin for port in box.ports)
    models: dict[str, str] = {}
    for files in _FAMILIES:
        # Vendors write their cells' names in capitals.
        wanted = [name for name in sorted(pins) if name not in models and name.isupper()]
        if not wanted:
            break
        text = _IGNORED.sub("", cell_models(files))
        modules = {found[1]: found[0] for found in _MODULE.finditer(text)}
        # The macros are above the first module, whose attributes are of no use.
        head = re.sub(r"(?s)\(\*.*?\*\)\s*$", "", text[: text.index("\nmodule ")])
        for name in wanted:
            declarations = " ".join(_PORTS.findall(modules.get(name, "")))
            if name not in modules or not pins[name].issubset(re.findall(r"\w+", declarations)):
                continue
            parts = _with_parts(name, modules)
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
