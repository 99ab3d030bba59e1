"""That hardware is clocked and reset as its design is. The proof itself holds the reset idle."""

from collections.abc import Mapping, Sequence

from ..hdl.errors import CheckFailed
from ..hdl.formats.cells import Elaborated
from ..hdl.netlist import Netlist
from .cnf import FALSE, TRUE, Cnf
from .twins import Matching, at_once


def check_clocking(
    design: Netlist,
    found: Elaborated,
    matching: Matching,
    inputs: Mapping[int, int],
    outputs: Sequence[tuple[int, int]],
    reset: int | None,
) -> None:
    """`inputs` and `outputs` pair the design's nets with the hardware's."""
    face, hardware = design.interface, found.netlist
    if matching.twins and hardware.interface.falling_edge != face.falling_edge:
        edge = "falling" if face.falling_edge else "rising"
        raise CheckFailed(f"the netlist is not clocked on the {edge} edge, as {design.name} is")
    for q, (flop, _) in matching.twins.items():
        if found.clears.get(flop, -1) != (reset if at_once(design, q) else -1):
            fault = (
                "lacks the asynchronous reset of"
                if at_once(design, q)
                else "has an asynchronous reset, unlike"
            )
            raise CheckFailed(f"in the netlist, {hardware.names[flop]} {fault} {design.name}")

    cnf, active = Cnf(), FALSE if face.reset_low else TRUE
    moved = dict.fromkeys(matching.fixed, FALSE)
    for group in matching.alike:
        moved |= dict.fromkeys(group, cnf.fresh())
    known = {q: literal * (1 - 2 * design.flop(q).init) for q, literal in moved.items()}
    resets = design.reset_port.nets if design.reset_port else (), () if reset is None else (reset,)
    ours = cnf.evaluate(design, known | dict.fromkeys(resets[0], active))
    known = {twin: ours[net] for net, twin in inputs.items()}
    known |= {flop: ours[q] * (1 - 2 * inverted) for q, (flop, inverted) in matching.twins.items()}
    theirs = cnf.evaluate(hardware, known | dict.fromkeys(resets[1], active))

    pairs = [(net, twin, False, hardware.names[twin]) for net, twin in outputs]
    for q, (flop, inverted) in matching.twins.items():
        d, name = hardware.flop(flop).d, hardware.names[flop]
        if not design.flop(q).resets:
            pairs.append((design.flop(q).d, d, inverted, name))
        elif cnf.solve([theirs[d] * (1 - 2 * (design.flop(q).init ^ inverted))]):
            raise CheckFailed(f"in the netlist, reset does not put {name} in its reset state")
    reach = _readers(design, resets[0]), _readers(hardware, resets[1])
    for net, twin, inverted, name in pairs:
        if (net in reach[0] or twin in reach[1]) and cnf.solve(
            [cnf.parity([ours[net], theirs[twin] * (1 - 2 * inverted)])]
        ):
            raise CheckFailed(f"during reset, the netlist's {name} differs from {design.name}")


def _readers(netlist: Netlist, nets: Sequence[int]) -> set[int]:
    """These nets, and the gates that depend on them within a cycle."""
    found = set(nets)
    for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
        if not found.isdisjoint(gate.fanin):
            found.add(net)
    return found
