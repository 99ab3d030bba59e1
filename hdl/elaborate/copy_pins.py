"""Hardware in which each copy has pins of its own, joined as the board will join them.

Once they are joined, no proof can tell one copy's pin from another's. So it is checked first that
a fault on a pin stays in its copy, where it is no worse than a fault in that copy's gates.
"""

from collections.abc import Mapping, Sequence

from ..host.errors import CheckFailed
from ..netlist import bit_names
from .cell_table import CellTable, Port


def join_copies(
    cells: CellTable, copies: Mapping[str, Sequence[str]], order: Sequence[str]
) -> dict[str, int]:
    """Make one input of the copies of each. Returns the copy whose pins reach each flip-flop.

    `copies` has each copy's port for each of the design's. `order` has every net after those that
    it reads.
    """
    inputs = {port.name: port for port in cells.inputs}
    for name in (name for names in copies.values() for name in names):
        if name not in inputs and name not in cells.outputs:
            raise CheckFailed(
                f"the netlist has no port {name}; give one that was hardened with --copy-pins"
            )
    copy_of = {name: copy for names in copies.values() for copy, name in enumerate(names)}
    flops = _check_apart(cells, copy_of, order)

    for name, names in copies.items():
        if names[0] not in inputs:
            continue
        first = inputs[names[0]]
        nets = tuple(bit_names(name, first.width))
        cells.input(Port(name, nets, first.scalar, first.line))
        for port in (inputs[own] for own in names):
            if len(port.nets) != len(nets):
                raise CheckFailed(f"in the netlist, {port.name} is not as wide as {first.name}")
            cells.inputs.remove(port)
            cells.aliases |= zip(port.nets, nets, strict=True)
    return flops


def _check_apart(
    cells: CellTable, copy_of: Mapping[str, int], order: Sequence[str]
) -> dict[str, int]:
    # For each net, a port of each copy that reaches it within the cycle.
    reached: dict[str, dict[int, str]] = {}
    for port in cells.inputs:
        if port.name in copy_of:
            reached |= {net: {copy_of[port.name]: port.name} for net in port.nets}

    def behind(nets: Sequence[str | None]) -> dict[int, str]:
        return {copy: port for net in nets for copy, port in reached.get(net or "", {}).items()}

    for net in order:
        if net in cells.gates:
            reached[net] = behind(cells.gates[net][1])
        elif net in cells.aliases:
            reached[net] = behind([cells.aliases[net]])

    for port in cells.outputs.values():
        for copy, source in behind(port.nets).items():
            if copy != copy_of.get(port.name):
                raise CheckFailed(
                    f"in the netlist, {source} reaches {port.name}, which is not its copy's"
                )
    flops: dict[str, int] = {}
    for name, flop in cells.flops.items():
        sources = behind([flop.d, flop.clock, flop.clear.net if flop.clear else None])
        if len(sources) > 1:
            raise CheckFailed(
                f"in the netlist, {name} reads the pins of several copies: "
                f"{' and '.join(sorted(sources.values()))}"
            )
        if sources:
            (flops[name],) = sources
    return flops
