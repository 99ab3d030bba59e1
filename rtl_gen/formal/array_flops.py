"""The flip-flops that synthesis has put in a `secded` array, and that its code does not cover.

One that picks among several RAMs is such: upset, it gives a valid code word from another address.
A flip-flop that stores or carries one bit of each word is covered like any stored bit.
"""

import re
from collections import defaultdict

from ...hdl.memory import Bit
from ...hdl.word_design import Json
from ..emit.words.memories import WrittenMemory

_FLIP_FLOP = re.compile(r"DFF|_FF$|^FD[CPRS]|^SLE$")
# The outputs of every family's LUTs, multiplexers and flip-flops.
_OUTPUTS = ("O", "O5", "O6", "Q", "Y", "Z")


def uncovered_flops(modules: Json, memory: WrittenMemory) -> int:
    """How many can reach two bits of one code word that is read."""
    layout, module = memory.layout, modules.get(memory.array_module)
    if layout.protection.scheme != "secded" or not module or "cells" not in module:
        return 0
    # Each net's mask has a bit for each bit of read data that it can reach.
    masks: dict[Bit, int] = defaultdict(int)
    words, start = [], 0
    for pin in layout.banked_array.outputs:
        for place, bit in enumerate(module["ports"][pin.name]["bits"]):
            masks[bit] |= 1 << (start + place)
        for _, stored in layout.protection.lanes:
            words.append(((1 << len(stored)) - 1) << (start + stored.start))
        start += layout.array.width

    behind: dict[Bit, list[Bit]] = {}
    flops = []
    for cell, (inputs, outputs) in zip(
        module["cells"].values(), _all_sides(modules, module), strict=True
    ):
        behind |= dict.fromkeys(outputs, inputs)
        inner = modules.get(cell["type"], {}).get("cells", {}).values()
        if any(_FLIP_FLOP.search(own["type"]) for own in (cell, *inner)):
            flops += outputs
    stack = list(masks)
    while stack:
        bit = stack.pop()
        for read in behind.get(bit, ()):
            if masks[bit] & ~masks[read]:
                masks[read] |= masks[bit]
                stack.append(read)
    return sum(any((masks[q] & word).bit_count() > 1 for word in words) for q in flops)


def _all_sides(modules: Json, module: Json) -> list[tuple[list[Bit], list[Bit]]]:
    """In Verilog a primitive's pins have no directions. A RAM then drives all that is undriven."""
    sides = [_sides(modules, cell) for cell in module["cells"].values()]
    driven = {bit for _, outputs in sides for bit in outputs}
    for port in module["ports"].values():
        if port["direction"] == "input":
            driven.update(port["bits"])
    for inputs, outputs in sides:
        if not outputs:
            outputs += [bit for bit in inputs if bit not in driven]
    return sides


def _sides(modules: Json, cell: Json) -> tuple[list[Bit], list[Bit]]:
    """The nets that a cell reads, and those that it drives."""
    ports = modules.get(cell["type"], {}).get("ports", {})
    directions = dict.fromkeys(_OUTPUTS, "output")
    directions |= {pin: port["direction"] for pin, port in ports.items()}
    directions |= cell.get("port_directions", {})
    sides: tuple[list[Bit], list[Bit]] = ([], [])
    for pin, bits in cell["connections"].items():
        sides[directions.get(pin) == "output"].extend(bit for bit in bits if isinstance(bit, int))
    return sides
