"""Whether a netlist still marks its synchronisers, which no proof of its logic can tell."""

from collections.abc import Iterator

from ...hdl.crossings import find_crossings
from ...hdl.elaborate.cells import Elaborated
from ...hdl.netlist import Netlist, wire_bit_names
from ...hdl.word_design import Json, has_flag, is_logic
from ...results.formatting import listing
from ...rtl_gen.formal.register_match import names_in
from ..hardening.harden import HardenedDesign


def unmarked_synchronisers(
    hardened: HardenedDesign, modules: Json, top: str | None, hardware: Elaborated
) -> list[str]:
    """A warning, if ASYNC_REG is on neither the net nor the cell of a synchroniser's flip-flop."""
    netlist, claim = hardened.claimed
    source = claim.source
    if not isinstance(source, Netlist):
        return []
    stages = {q for own in find_crossings(source) if own.is_synchronised for q in own.stages}
    numbers = {q - source.flop_nets.start for q in stages}
    written = names_in(hardened.verilog, netlist)
    names = [
        written[q].name
        for q, holds in zip(netlist.flop_nets, claim.holds, strict=True)
        if q in written and numbers.issuperset(holds.sources)
    ]
    top = top or next((name for name in modules if has_flag(modules[name], "top")), None)
    if not names or top is None:
        return []
    marked = {hardware.nets.get(name) for name in _marked(modules, modules[top], "")} - {None}

    def is_bare(name: str) -> bool:
        if name in hardware.nets:
            return hardware.nets[name] not in marked
        # Where a name is gone, there should at least be as many marks as stages.
        return len(marked) < len(names)

    bare = list(filter(is_bare, names))
    if not bare:
        return []
    return [
        f"in the netlist, {listing(bare)} of a synchroniser lack ASYNC_REG, so later tools may "
        "retime them or place them far apart; keep that attribute through synthesis"
    ]


def _is_marked(item: Json) -> bool:
    values = (v for key, v in item.get("attributes", {}).items() if key.lower() == "async_reg")
    return any(str(value).strip().lower().lstrip("0") in ("true", "1") for value in values)


def _marked(modules: Json, module: Json, prefix: str) -> Iterator[str]:
    """Every name of each net that has the mark, or whose flip-flop has."""
    wires = module.get("netnames", {})
    bits = {bit for wire in wires.values() if _is_marked(wire) for bit in wire["bits"]}
    for label, cell in module.get("cells", {}).items():
        inner = modules.get(cell["type"])
        if inner is not None and is_logic(inner):
            yield from _marked(modules, inner, f"{prefix}{label}.")
        elif _is_marked(cell):
            pins = cell["connections"]
            bits.update(pins.get("Q") or pins.get("O", ()))
    for name, wire in wires.items():
        labels = wire_bit_names(prefix + name, len(wire["bits"]))
        yield from (
            label for label, bit in zip(labels, wire["bits"][::-1], strict=False) if bit in bits
        )
