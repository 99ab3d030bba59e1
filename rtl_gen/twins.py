"""Which flip-flop of the hardware is which of the design: by name, or else by behaviour."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..hdl.errors import CheckFailed
from ..hdl.formats.cells import Elaborated
from ..hdl.netlist import Netlist, bit_names
from .cnf import FALSE, TRUE, Cnf
from .verilog import Verilog

Twins = dict[int, tuple[int, bool]]
"""For a flip-flop of the design: the hardware's, and whether that stores it inverted."""


class Matching(NamedTuple):
    """Flip-flops of the design that are `alike` always leave their first values together, and
    those that are `fixed` never do. Synthesis may have merged or removed them, and any one's twin
    may be another's. Both are empty where names say it all."""

    twins: Twins
    alike: list[list[int]]
    fixed: list[int]


def other_names(top: Mapping[str, Any]) -> dict[str, str]:
    """A key for each name of a bit in a Yosys netlist's top module. Names of one bit share it."""
    return {
        label: str(bit)
        for name, wire in top["netnames"].items()
        for label, bit in zip(
            bit_names(name, _width(wire["bits"])), reversed(wire["bits"]), strict=True
        )
    }


def _width(nets: list[int] | tuple[int, ...]) -> int | None:
    return len(nets) if len(nets) > 1 else None


def match_flops(
    design: Netlist,
    verilog: Verilog,
    found: Elaborated,
    driven: Mapping[int, int],
    same: Mapping[str, str],
) -> Matching:
    """`driven` gives the design's input for each of the hardware's, but the clock and reset."""
    twins = _match_by_name(design, verilog, found, same)
    if len(twins) == len(found.netlist.flops) == len(design.flops):
        return Matching(twins, [], [])
    return _match_by_behaviour(design, found, driven, twins)


def _match_by_name(
    design: Netlist, verilog: Verilog, found: Elaborated, same: Mapping[str, str]
) -> Twins:
    keys = {same[name]: net for name, net in found.nets.items() if name in same}
    twins: dict[int, tuple[int, bool]] = {}
    for bus in design.registers:
        for q, name in zip(
            bus.nets, bit_names(verilog.registers[bus.name], _width(bus.nets)), strict=True
        ):
            flop, inverted = _flop_behind(
                found.netlist, _find(found, name, keys.get(same.get(name, "")))
            )
            if flop is not None:
                twins.setdefault(flop, (q, inverted))
    return {q: (flop, inverted) for flop, (q, inverted) in twins.items()}


def _find(found: Elaborated, name: str, otherwise: int | None) -> int | None:
    """A register bit's net, at the top or inside one instance."""
    for candidate in (name, f"{name}[0]"):
        if candidate in found.nets:
            return found.nets[candidate]
    if otherwise is not None:
        return otherwise
    inner = {net for label, net in found.nets.items() if label.endswith(f".{name}")}
    return inner.pop() if len(inner) == 1 else None


def _flop_behind(hardware: Netlist, net: int | None) -> tuple[int | None, bool]:
    """A flip-flop that cannot power up as 1 is stored inverted, behind a gate."""
    inverted = False
    while net is not None and net in hardware.gate_nets and len(hardware.gate(net).fanin) == 1:
        inverted ^= bool(hardware.gate(net).apply([0], 1))
        net = hardware.gate(net).fanin[0]
    return (net if net is not None and net in hardware.flop_nets else None), inverted


def _match_by_behaviour(
    design: Netlist, found: Elaborated, driven: Mapping[int, int], known: Twins
) -> Matching:
    """Pair nameless flip-flops with those that always change with them, from power-up on.

    Random runs could not tell a timer's top bits apart, so this is van Eijk's method: assume that
    all flip-flops are alike, and split them whenever SAT finds a cycle after which they differ.
    """
    cnf, hardware = Cnf(), found.netlist
    ours = cnf.evaluate(design, {})
    idle = TRUE if design.interface.reset_low else FALSE
    theirs = cnf.evaluate(
        hardware, {n: ours[driven[n]] if n in driven else idle for n in hardware.inputs}
    )
    named = {flop: design.flop(q).init ^ inverted for q, (flop, inverted) in known.items()}
    # For each flip-flop, whether it has left its first value, now and after the cycle.
    moved = {("constant", 0): (FALSE, FALSE)}
    for side, netlist, values in (("ours", design, ours), ("theirs", hardware, theirs)):
        for q, cell in zip(netlist.flop_nets, netlist.flops, strict=True):
            sign = 1 - 2 * (named.get(q, cell.init) if netlist is hardware else cell.init)
            moved[side, q] = (values[q] * sign, values[cell.d] * sign)

    groups = [list(moved)]

    def differences(when: int) -> int:
        return cnf.any(
            cnf.parity([moved[g[0]][when], moved[m][when]]) for g in groups for m in g[1:]
        )

    while cnf.solve([-differences(0), differences(1)]):
        parts = ([m for m in g if cnf.value(moved[m][1]) == v] for g in groups for v in (0, 1))
        groups = [part for part in parts if part]

    twins, alike = dict(known), []
    fixed: list[int] = []
    for group in groups:
        own = [q for side, q in group if side == "ours"]
        if ("constant", 0) in group:
            fixed = own
        elif len(own) > 1:
            alike.append(own)
        for flop in (q for side, q in group if side == "theirs" and q not in named):
            if not (free := [q for q in own if q not in twins]):
                raise CheckFailed(
                    f"the netlist's flip-flop {hardware.names[flop]} matches no register of "
                    f"{design.name}; synthesise the module alone, with no retiming or recoding"
                )
            cleared = [q for q in free if at_once(design, q) == (flop in found.clears)]
            q = (cleared or free)[0]
            twins[q] = (flop, hardware.flop(flop).init != design.flop(q).init)
    return Matching(twins, alike, fixed)


def at_once(design: Netlist, flop: int) -> bool:
    """Whether the reset clears this flip-flop without the clock."""
    return design.interface.reset_async and design.flop(flop).resets
