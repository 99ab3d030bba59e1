"""Which flip-flops of a netlist to protect, and copying those that are left as they are."""

import re
from collections.abc import Collection, Iterable

from ...hdl.builder import Builder
from ...hdl.host.errors import BadInput, suggest
from ...hdl.netlist import Netlist
from ..options import Hardening


def matching(netlist: Netlist, patterns: Iterable[str]) -> set[int]:
    """The flip-flops that have one of these names, or whose register has. `*` is any text."""
    matches = set()
    for pattern in patterns:
        regex = re.compile(".*".join(map(re.escape, pattern.split("*"))))
        nets = {
            net
            for register in netlist.registers
            for net in register.nets
            if regex.fullmatch(register.name) or regex.fullmatch(netlist.names[net])
        }
        if not nets:
            remedy = suggest(pattern, [register.name for register in netlist.registers])
            raise BadInput(f"{netlist.name} has no register called {pattern}; {remedy}")
        matches |= nets
    return matches


def protected(netlist: Netlist, options: Hardening) -> list[int]:
    chosen = matching(netlist, options.only) if options.only else set(netlist.flop_nets)
    return sorted(chosen - matching(netlist, options.exclude))


def copy_excluded(builder: Builder, netlist: Netlist, covered: Collection[int]) -> dict[int, int]:
    """Add the flip-flops that are not `covered`, in order. Returns their new nets by their old."""
    nets: dict[int, int] = {}
    for register in netlist.registers:
        excluded = [net for net in register.nets if net not in covered]
        flops = [netlist.flop(net) for net in excluded]
        if len(excluded) == len(register.nets) and len({flop.resets for flop in flops}) == 1:
            parts = [(register.name, register.scalar, flops)]
        else:
            parts = [(netlist.names[net], True, [netlist.flop(net)]) for net in excluded]
        new = [
            net
            for name, scalar, part in parts
            for net in builder.register(
                name, [flop.init for flop in part], scalar=scalar, resets=part[0].resets
            )
        ]
        nets |= zip(excluded, new, strict=True)
    return nets
