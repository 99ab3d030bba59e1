"""What nextpnr wrote, set beside the netlist that it was given."""

from collections import Counter
from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple

from ...hdl.host.errors import CheckFailed
from ...hdl.memory import Bit
from ...hdl.word_design import Json, is_logic
from .boards import FpgaFamily
from .fpga import Routing, Synthesis
from .pins import bit_labels

# SB_IO's PIN_TYPE for a pad with an enable and no register.
_ICE40_TRISTATE = 0b101001


def routed_design(routing: Routing, synthesis: Synthesis) -> Json:
    """The routed design as Yosys JSON, with the ports that it was synthesised with.

    nextpnr makes a pin of each bit, and then gathers the pins by name, in its own order.
    """
    top = routing.top()
    pins = {}
    for name, port in top["ports"].items():
        top["netnames"].pop(name, None)
        pins[name] = port["bits"][0]
        pins |= {f"{name}[{i}]": bit for i, bit in enumerate(port["bits"], port.get("offset", 0))}
    top["ports"] = {
        name: {"direction": port["direction"], "bits": [pins[n] for n in bit_labels(name, port)]}
        for name, port in synthesis.top()["ports"].items()
    }
    _split_tristate_pads(top)
    return {"modules": {"top": top}}


def _split_tristate_pads(top: dict[str, Any]) -> None:
    """Take each pad's tri-state buffer out as a cell, as it was before routing."""
    cells = top["cells"]
    bits = [bit for cell in cells.values() for own in cell["connections"].values() for bit in own]
    fresh = count(max((bit for bit in bits if isinstance(bit, int)), default=1) + 1)
    for name, cell in list(cells.items()):
        pins, parameters = cell["connections"], cell["parameters"]
        if cell["type"] == "SB_IO" and int(parameters["PIN_TYPE"], 2) == _ICE40_TRISTATE:
            buffer = {"A": pins.pop("D_OUT_0"), "E": pins.pop("OUTPUT_ENABLE")}
            buffer["Y"] = pins["PACKAGE_PIN"]
            parameters["PIN_TYPE"] = "000001"
        elif cell["type"] == "TRELLIS_IO" and pins.get("T") and parameters["DIR"] != "INPUT":
            buffer = {"A": pins.pop("I"), "E": [next(fresh)], "Y": pins["B"]}
            inverter = {"A": pins.pop("T"), "Y": buffer["E"]}
            cells[f"{name}$enable"] = {"type": "$_NOT_", "connections": inverter}
            parameters["DIR"] = "INPUT"
        else:
            continue
        cells[f"{name}$buffer"] = {"type": "$_TBUF_", "connections": buffer}


class FlatCell(NamedTuple):
    """A library cell, with the nets on each pin from bit 0 up, and those that it drives."""

    name: str
    module: str
    type: str
    parameters: Json
    pins: dict[str, list[str]]
    drives: list[str]


class Flattened(NamedTuple):
    """A synthesised netlist with no hierarchy. A net is a key that means nothing in itself.

    Attributes:
        nets: The net of each hierarchical name of a bit.
        ports: The direction and the net of each port bit, as a pin file names it.
    """

    cells: list[FlatCell]
    nets: dict[str, str]
    ports: dict[str, tuple[str, str]]
    zero: str
    one: str


def same_nets(synthesis: Synthesis) -> dict[str, str]:
    """A key for each hierarchical name of a bit. The names of one net share it.

    Routing keeps only one name for a net, which may be from any module that it runs through.
    """
    return flattened(synthesis).nets


def flattened(synthesis: Synthesis) -> Flattened:
    modules = synthesis.modules()
    top = next(module for module in modules.values() if "top" in module["attributes"])
    parents: dict[str, str] = {}
    leaves: list[tuple[str, str, Json]] = []

    def key(bit: Bit, scope: str) -> str:
        return bit if isinstance(bit, str) else f"{scope} {bit}"

    def root(key: str) -> str:
        while key in parents:
            key = parents[key]
        return key

    def names(prefix: str, module: Json) -> Iterator[tuple[str, str]]:
        for name, wire in module["netnames"].items():
            for label, bit in zip(bit_labels(name, wire), wire["bits"], strict=True):
                yield prefix + label, key(bit, prefix)
        for label, cell in module["cells"].items():
            inner = modules.get(cell["type"])
            if inner is None or not is_logic(inner):
                leaves.append((prefix, label, cell))
                continue
            for pin, bits in cell["connections"].items():
                for outside, inside in zip(bits, inner["ports"][pin]["bits"], strict=False):
                    one, other = root(key(outside, prefix)), root(key(inside, f"{prefix}{label}."))
                    if one != other:
                        parents[other] = one
            yield from names(f"{prefix}{label}.", inner)

    keys = dict(names("", top))
    cells = []
    for prefix, label, cell in leaves:
        pins = {
            pin: [root(key(bit, prefix)) for bit in bits]
            for pin, bits in cell["connections"].items()
        }
        directions = cell.get("port_directions", {})
        drives = [net for pin in pins if directions.get(pin) != "input" for net in pins[pin]]
        cells.append(
            FlatCell(prefix + label, prefix, cell["type"], cell["parameters"], pins, drives)
        )
    ports = {
        label: (port["direction"], root(key(bit, "")))
        for name, port in top["ports"].items()
        for label, bit in zip(bit_labels(name, port), port["bits"], strict=True)
    }
    nets = {name: root(key) for name, key in keys.items()}
    return Flattened(cells, nets, ports, root("0"), root("1"))


def check_census(routing: Routing, synthesis: Synthesis, family: FpgaFamily) -> str:
    """That routing has kept every flip-flop, RAM and DSP block. Returns what they are, in words."""
    cells = routing.top()["cells"].values()
    found = Counter(cell["type"] for cell in cells)
    counts = {"flip-flops": (synthesis.flops, sum(map(family.holds_flop, cells)))}
    for routed, prefix in family.hard_blocks.items():
        given = sum(n for kind, n in synthesis.blocks.items() if kind.startswith(prefix))
        counts[prefix] = given, found[routed]
    for kind, (before, after) in counts.items():
        if before != after:
            raise CheckFailed(
                f"synthesis gave {before} {kind}, but after routing there are {after}"
            )
    shown = [kind for kind in counts if counts[kind][0] or kind == "flip-flops"]
    return ", ".join(f"{counts[kind][0]:,} {kind}" for kind in shown)
