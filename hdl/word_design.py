"""A design as Yosys has it before it is flattened: modules of word-level cells."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from .memory import Bit
from .netlist import bit_names

Json = Mapping[str, Any]

REGISTER_MARK = "unflip_register"
"""The attribute of a wire that was declared as the register that drives it."""

REAL = r"-?\d[\d_]*(?:\.\d[\d_]*(?:[eE][-+]?\d+)?|[eE][-+]?\d+)"
"""The pattern of a real number in Verilog."""

FLIP_FLOPS = ("$dff", "$adff")


def has_flag(item: Json, name: str) -> bool:
    return "1" in str(item.get("attributes", {}).get(name, ""))


def value_text(value: str) -> str:
    """A parameter's or an attribute's value in Yosys' JSON, as Verilog."""
    if re.fullmatch("[01]{32}", value) and value[0] == "0":
        return str(int(value, 2))
    if re.fullmatch("[01]{2,}", value):
        return f"{len(value)}'h{int(value, 2):x}"
    if re.fullmatch("[01xz]+", value):
        return f"{len(value)}'b{value}"
    if re.fullmatch(r"-?\d+\.\d{6}", value):
        return value  # How Yosys prints a real number.
    # Yosys adds a space to a string that looks like a number.
    text = value[:-1] if re.fullmatch("[01xz]* +", value) else value
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def is_logic(module: Json) -> bool:
    """Whether a module's insides are part of the design."""
    return not (has_flag(module, "blackbox") or has_flag(module, "whitebox"))


@dataclass(eq=False)
class Instance:
    """One use of a module.

    Attributes:
        prefix: What flattening puts before the names in it, such as `core.alu.`.
        cell: The parent's cell for it; empty for the top.
        children: By the names of their cells.
        flops: The netlist's name for each bit that a flip-flop drives, if an output depends on it.
    """

    prefix: str
    type: str
    module: Json
    cell: Json
    parent: "Instance | None"
    children: dict[str, "Instance"] = field(default_factory=dict)
    flops: dict[Bit, str] = field(default_factory=dict)

    def walk(self) -> Iterator["Instance"]:
        """This instance and all below it, each before its children."""
        yield self
        for child in self.children.values():
            yield from child.walk()

    def cells_of(self, *types: str) -> list[tuple[str, Json]]:
        cells = self.module["cells"].items()
        return [(name, cell) for name, cell in cells if cell["type"] in types]

    @cached_property
    def wires_of(self) -> Mapping[Bit, list[tuple[str, int]]]:
        """The named wires that each bit is in, and where. A declared register comes first."""
        wires: dict[Bit, list[tuple[str, int]]] = {}
        named = [item for item in self.module["netnames"].items() if not item[0].startswith("$")]
        for name, wire in sorted(named, key=lambda item: not has_flag(item[1], REGISTER_MARK)):
            for place, bit in enumerate(wire["bits"]):
                wires.setdefault(bit, []).append((name, place))
        return wires

    def memory_name(self, cell: Json) -> str:
        name: str = cell["parameters"]["MEMID"]
        return self.prefix + name.removeprefix("\\")


def instance_tree(design: Json, flop_names: Mapping[str, str]) -> Instance:
    """`flop_names` has the netlist's name for each flattened name of a flip-flop's output."""
    modules = design["modules"]

    def instance(prefix: str, name: str, cell: Json, parent: Instance | None) -> Instance:
        own = Instance(prefix, name, modules[name], cell, parent)
        for label, inner in own.module["cells"].items():
            if inner["type"] in modules and is_logic(modules[inner["type"]]):
                own.children[label] = instance(f"{prefix}{label}.", inner["type"], inner, own)
        for _, flop in own.cells_of(*FLIP_FLOPS):
            for bit in flop["connections"]["Q"]:
                for label in _flat_names(own, bit):
                    if label in flop_names:
                        own.flops[bit] = flop_names[label]
                        break
        return own

    top = next(name for name, module in modules.items() if has_flag(module, "top"))
    return instance("", top, {}, None)


def _flat_names(instance: Instance, bit: Bit) -> Iterator[str]:
    for name, place in instance.wires_of.get(bit, ()):
        if len(instance.module["netnames"][name]["bits"]) == 1:
            yield from bit_names(instance.prefix + name, None)
        else:
            yield f"{instance.prefix}{name}[{place}]"
