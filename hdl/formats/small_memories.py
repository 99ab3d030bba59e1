"""A small memory as one register of all its words, with a cell for each of its ports.

The gates have a flip-flop and a multiplexer for each bit. Written so, a register file would fill
thousands of lines. These two cells, which are not Yosys', become a loop each:

`$array_write` gives Y, the words A after the write of DATA to the address B, on the lanes of EN.
`$array_read` gives Y, the word of A at the address B. A has a word for every address.
"""

from collections.abc import Collection, Iterator
from itertools import count
from typing import Any

from ..memory import Bit
from ..word_design import REGISTER_MARK, instance_tree


def expand_memories(design: dict[str, Any], kept: Collection[str]) -> None:
    """Replace each memory that is not `kept` under its hierarchical name. It has no read clock."""
    for instance in instance_tree(design, {}).walk():
        for label, cell in instance.cells_of("$mem_v2"):
            is_plain = (
                cell["connections"]["WR_CLK"] and "1" not in cell["parameters"]["RD_CLK_ENABLE"]
            )
            if is_plain and instance.memory_name(cell) not in kept:
                _expand(design["modules"][instance.type], label)


def _fresh_bits(module: dict[str, Any]) -> Iterator[int]:
    buses = [wire["bits"] for wire in module["netnames"].values()]
    buses += [bits for cell in module["cells"].values() for bits in cell["connections"].values()]
    return count(1 + max(bit for bits in buses for bit in bits if isinstance(bit, int)))


def _expand(module: dict[str, Any], label: str) -> None:
    fresh = _fresh_bits(module)
    memory = module["cells"].pop(label)
    parameters, pins = memory["parameters"], memory["connections"]
    name = parameters["MEMID"].removeprefix("\\")
    width, depth, first, address_bits = (
        int(parameters[key], 2) for key in ("WIDTH", "SIZE", "OFFSET", "ABITS")
    )

    def part(signal: str, index: int, size: int) -> list[Bit]:
        bits: list[Bit] = pins[signal][index * size : (index + 1) * size]
        return bits

    def add(kind: str, own: dict[str, Any], connections: dict[str, list[Bit]]) -> None:
        cell = {"type": kind, "parameters": own, "attributes": {}, "connections": connections}
        module["cells"][f"{label}${len(module['cells'])}"] = cell

    # Each word has the name that the gates know it by.
    words: list[list[Bit]] = [[next(fresh) for _ in range(width)] for _ in range(depth)]
    for address, word in enumerate(words, first):
        module["netnames"][f"{name}[{address}]"] = {
            "bits": word,
            "attributes": memory["attributes"],
        }
    present = [bit for word in words for bit in word]
    module["netnames"][f"{name}_words"] = {"bits": present, "attributes": {REGISTER_MARK: "1"}}

    shape = {"name": name, "width": width, "first": first}
    following = present
    for port in range(len(pins["WR_CLK"])):
        written: list[Bit] = [next(fresh) for _ in present]
        ports = {"B": part("WR_ADDR", port, address_bits), "A": following, "Y": written}
        ports |= {"EN": part("WR_EN", port, width), "DATA": part("WR_DATA", port, width)}
        add("$array_write", shape, ports)
        following = written
    polarity = {"CLK_POLARITY": parameters["WR_CLK_POLARITY"][-1]}
    add("$dff", polarity, {"CLK": pins["WR_CLK"][:1], "D": following, "Q": present})

    # As in Yosys' memory_map, a read ignores the address bits that the depth does not need.
    needed = (depth - 1).bit_length()
    table: list[list[Bit]] = [["0"] * width] * (1 << needed)
    for address, word in enumerate(words, first):
        table[address % len(table)] = word
    for port in range(len(pins["RD_CLK"])):
        address_pins = (part("RD_ADDR", port, address_bits) + ["0"] * needed)[:needed]
        ports = {"A": [bit for word in table for bit in word], "B": address_pins}
        add("$array_read", shape, ports | {"Y": part("RD_DATA", port, width)})
