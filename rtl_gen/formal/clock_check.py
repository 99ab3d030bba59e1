"""That each flip-flop of the hardware is clocked, cleared and powered up as the design's is.

The proof sees only what the flip-flops load from one cycle to the next, so these are checked here.
"""

from ...hdl.elaborate.cells import Elaborated
from ...hdl.host.errors import CheckFailed
from ...hdl.netlist import Netlist
from ...hdl.table import FlowTable
from ..claim import ClaimedNetlist
from .cnf import Cnf
from .logic import FALSE, TRUE
from .register_match import FlopMap, forced_values, has_async_reset


def check_clocking(
    design: Netlist, elaborated: Elaborated, flop_map: FlopMap, clock: str, reset: int | None
) -> None:
    """`clock` is the port that must clock the hardware, and `reset` is its reset input."""
    interface, hardware = design.interface, elaborated.netlist
    if flop_map and hardware.interface.has_own_clock and design.surroundings.plain:
        hardware_clock = hardware.interface.clock.removeprefix("\\")
        if hardware_clock != clock:
            raise CheckFailed(
                f"the netlist is clocked by {hardware_clock}, and {design.name} by {clock}"
            )
        if hardware.interface.falling_edge != interface.falling_edge:
            edge = "falling" if interface.falling_edge else "rising"
            raise CheckFailed(f"the netlist is not clocked on the {edge} edge, as {design.name} is")
        for q, (flop, _) in flop_map.items():
            _check_clear(design, q, elaborated, flop, reset)
    if reset is None:
        return
    # The proof starts from contents that are nearly right. A reset must work from any at all.
    forced = forced_values(hardware, reset, interface.reset_low)
    for q, (flop, inverted) in flop_map.items():
        if design.flop(q).resets and forced.get(flop) != design.flop(q).init ^ inverted:
            raise CheckFailed(
                f"in the netlist, reset does not put {hardware.names[flop]} in its reset state"
            )


def _check_clear(
    design: Netlist, q: int, elaborated: Elaborated, flop: int, reset: int | None
) -> None:
    name = elaborated.netlist.names[flop]
    if not has_async_reset(design, q):
        if flop in elaborated.clears:
            raise CheckFailed(
                f"in the netlist, {name} has an asynchronous reset, unlike {design.name}"
            )
    elif flop not in elaborated.clears or elaborated.clears[flop] != reset:
        raise CheckFailed(f"in the netlist, {name} lacks the asynchronous reset of {design.name}")


def check_power_up(
    design: ClaimedNetlist, elaborated: Elaborated, flop_map: FlopMap, reset: int | None
) -> list[str]:
    """A flip-flop with no power-up value must get its first value from the reset.

    Returns those that get none and are excused, because the source gives them none either.
    """
    hardware, reset_low = elaborated.netlist, design.netlist.interface.reset_low
    if not elaborated.unset:
        return []
    forced = {} if reset is None else forced_values(hardware, reset, reset_low)
    needed = _given_a_value(design)
    excused = []
    for q, (flop, inverted) in flop_map.items():
        if (
            flop not in elaborated.unset
            or forced.get(flop) == design.netlist.flop(q).init ^ inverted
        ):
            continue
        if q in needed:
            raise CheckFailed(
                f"in the netlist, {hardware.names[flop]} has no power-up value and no reset forces "
                f"it, but {design.netlist.name} relies on its first value; give it a reset, or "
                "build for a device whose flip-flops power up in a known state"
            )
        excused.append(hardware.names[flop])
    if reset is None:
        return excused

    # In the first cycle of reset, a value that is still unknown may spread to one that was known.
    cnf = Cnf()
    known = {net: cnf.fresh() for net in hardware.inputs}
    known[reset] = FALSE if reset_low else TRUE
    unknown = {}
    for q, (flop, inverted) in flop_map.items():
        known[flop] = TRUE if design.netlist.flop(q).init ^ inverted else FALSE
        if q in needed and flop in elaborated.unset and flop not in elaborated.clears:
            unknown[flop] = cnf.fresh()
    meant, possible = cnf.evaluate(hardware, known), cnf.evaluate(hardware, known | unknown)
    for q, (flop, _) in flop_map.items():
        d = hardware.flop(flop).d
        if q in needed and flop not in forced and cnf.solve([cnf.parity([meant[d], possible[d]])]):
            raise CheckFailed(
                f"in the netlist, {hardware.names[flop]} is not reset, and loads from flip-flops "
                "that have no power-up value; give it a reset, or give them their values"
            )
    return excused


def _given_a_value(design: ClaimedNetlist) -> set[int]:
    """The flip-flops whose first value the source states. A table states its first state."""
    netlist, source = design.netlist, design.claim.source
    if isinstance(source, FlowTable):
        return set(netlist.flop_nets)
    given = {
        q
        for q, holds in zip(netlist.flop_nets, design.claim.holds, strict=True)
        if not all(source.flops[index].unset for index in holds.sources)
    }
    # An unknown bit of a code word could get the known ones miscorrected.
    for bus in netlist.registers:
        if bus.redundant and not given.isdisjoint(bus.nets):
            given.update(bus.nets)
    return given
