"""That hardware is clocked and reset as its design is. The proof itself holds the reset idle."""

from collections.abc import Sequence

from ..hdl.errors import CheckFailed
from ..hdl.formats.cells import Elaborated
from ..hdl.netlist import Netlist
from .cnf import FALSE, TRUE, Cnf
from .twins import Twins


def check_clocking(
    design: Netlist,
    found: Elaborated,
    reset: int | None,
    twins: Twins,
    outputs: Sequence[tuple[int, int]],
) -> None:
    """`twins` pairs inputs and flip-flops. In each of `outputs`, the design's net is first."""
    face, hardware = design.interface, found.netlist
    flops = {q: twin for q, twin in twins.items() if q in design.flop_nets}
    if flops and hardware.interface.falling_edge != face.falling_edge:
        edge = "falling" if face.falling_edge else "rising"
        raise CheckFailed(f"the netlist is not clocked on the {edge} edge, as {design.name} is")
    for q, (flop, _) in flops.items():
        at_once = face.reset_async and design.flop(q).resets
        if (flop in found.clears) != at_once or found.clears.get(flop, reset) != reset:
            raise CheckFailed(
                f"in the netlist, {hardware.names[flop]} "
                f"{'lacks the' if at_once else 'has an'} asynchronous reset"
                f"{' of' if at_once else ', unlike'} {design.name}"
            )

    cnf, active = Cnf(), FALSE if face.reset_low else TRUE
    own_reset = design.reset_port.nets[0] if design.reset_port else None
    ours = cnf.evaluate(design, {} if own_reset is None else {own_reset: active})
    shared = {twin: ours[net] * (1 - 2 * inverted) for net, (twin, inverted) in twins.items()}
    theirs = cnf.evaluate(hardware, shared if reset is None else {**shared, reset: active})
    pairs = [(net, twin, False, hardware.names[twin]) for net, twin in outputs]
    for q, (flop, inverted) in flops.items():
        d, name = hardware.flop(flop).d, hardware.names[flop]
        if not design.flop(q).resets:
            pairs.append((design.flop(q).d, d, inverted, name))
        elif cnf.solve([theirs[d] * (1 - 2 * (design.flop(q).init ^ inverted))]):
            raise CheckFailed(f"in the netlist, reset does not put {name} in its reset state")

    reach = _readers(design, {own_reset}), _readers(hardware, {reset})
    # What reads a flip-flop that synthesis removed has no counterpart, and is reported as lost.
    unmatched = _readers(design, {q for q in design.flop_nets if q not in flops})
    for net, twin, inverted, name in pairs:
        if net not in unmatched and (net in reach[0] or twin in reach[1]):
            differs = cnf.parity([ours[net], theirs[twin] * (1 - 2 * inverted)])
            if cnf.solve([differs]):
                raise CheckFailed(f"during reset, the netlist's {name} differs from {design.name}")


def _readers(netlist: Netlist, nets: set[int | None]) -> set[int | None]:
    """These nets, and the gates that depend on them within a cycle."""
    found = set(nets)
    for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
        if not found.isdisjoint(gate.fanin):
            found.add(net)
    return found
