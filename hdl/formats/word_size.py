"""How many gates a word-level design will become, found before Yosys spends minutes making them."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from ..elaborate.flatten import MAX_CELLS
from ..elaborate.refusals import locate
from ..host.errors import TooLarge, located
from .word_level import stays_memory
from .yosys_json import source_place

# Yosys' techmap makes a full adder of five gates. A partial product needs an AND gate besides.
_ADDER, _PARTIAL_PRODUCT = 5, 6
_ADDERS = ("$add", "$sub", "$lt", "$le", "$gt", "$ge")
_DIVIDERS = ("$div", "$mod", "$divfloor", "$modfloor")
_SHIFTERS = ("$shl", "$shr", "$sshl", "$sshr", "$shift", "$shiftx")


def check_size(
    modules: Mapping[str, Any], path: Path, origins: Mapping[str, Path], keep_memories: bool
) -> None:
    """Refuse modules of Yosys' JSON that are past `MAX_CELLS`, naming the costliest operator.

    The estimate errs low. A design that it lets through is counted exactly later.
    """
    parts = {
        name: [cell["type"] for cell in module["cells"].values() if cell["type"] in modules]
        for name, module in modules.items()
    }
    try:
        order = list(TopologicalSorter(parts).static_order())
    except CycleError:
        return  # Flattening names the module that contains itself.
    sizes: dict[str, int] = {}
    most, costliest, source = 0, "", ""
    for name in order:
        sizes[name] = sum(sizes[part] for part in parts[name])
        for gates, title, item in _costs(modules[name], keep_memories):
            sizes[name] += gates
            if gates > most:
                most, costliest, source = gates, title, item["attributes"].get("src", "")
    total = max(sizes.values(), default=0)
    if total <= MAX_CELLS:
        return
    message = (
        f"the design comes to about {total:,} cells, "
        f"past unflip's limit of {MAX_CELLS:,}, and its largest part is this {costliest}, with "
        f"{most:,}; give one of its modules with --top, or make it smaller with --parameter"
    )
    raise TooLarge(located(*locate(path, source_place(source, origins)), message))


def _costs(
    module: Mapping[str, Any], keep_memories: bool
) -> list[tuple[int, str, Mapping[str, Any]]]:
    """The gates, title and JSON of each of a module's own operators and memories."""
    costs = [
        (_gates(cell), f"{cell['type'][1:]} operator", cell)
        for cell in module["cells"].values()
        if cell["type"].startswith("$")
    ]
    for name, memory in module.get("memories", {}).items():
        if not stays_memory(memory, keep_memories):
            costs.append((memory["width"] * memory["size"], f"memory {name}", memory))
    return costs


def _gates(cell: Mapping[str, Any]) -> int:
    pins, kind = cell["connections"], cell["type"]
    # Constant bits are strings, and fold away. Copies of a sign bit do not.
    a, b = (sum(isinstance(bit, int) for bit in pins.get(pin, ())) for pin in "AB")
    width = len(pins.get("Y") or pins.get("Q") or ())
    if kind == "$mul":
        a, b = (min(bits or pins[pin].count("1"), width) for bits, pin in ((a, "A"), (b, "B")))
        # Partial products above the result's top bit are never made.
        beyond = max(a + b - 1 - width, 0)
        return _PARTIAL_PRODUCT * (a * b - beyond * (beyond + 1) // 2)
    if kind in _DIVIDERS:
        return _ADDER * a * max(b, 1)
    if kind in _SHIFTERS:
        return max(a, min(b, a.bit_length()) * min(a, width))
    if kind in _ADDERS:
        return _ADDER * min(a, b) + abs(a - b)
    if "Q" in pins:
        return width
    return max(a, b)
