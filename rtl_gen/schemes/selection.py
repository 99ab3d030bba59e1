"""Which flip-flops of a netlist to protect, and copying those that are left as they are."""

import re
from collections.abc import Collection, Iterable

from ...hdl.builder import Builder
from ...hdl.crossings import find_crossings, must_not_glitch
from ...hdl.host.errors import BadInput, suggest
from ...hdl.netlist import Netlist
from ...hdl.passes import constants
from ..options import Hardening


def fits(pattern: str, name: str) -> bool:
    """`*` is any text."""
    return re.fullmatch(".*".join(map(re.escape, pattern.split("*"))), name) is not None


def matching(netlist: Netlist, patterns: Iterable[str]) -> set[int]:
    """The flip-flops that have one of these names, or whose register or small memory has."""
    memories = [box.name for box in netlist.surroundings.memories]
    matches = set()
    for pattern in patterns:
        # A memory's words are registers, and so are the bits of one that has lost some.
        wanted = [pattern, f"{pattern}[*]"]
        nets = {
            net
            for register in netlist.registers
            for net in register.nets
            if any(fits(own, register.name) or fits(own, netlist.names[net]) for own in wanted)
        }
        if not nets and not any(fits(pattern, name) for name in memories):
            remedy = suggest(pattern, [register.name for register in netlist.registers])
            raise BadInput(f"{netlist.name} has no register called {pattern}; {remedy}")
        matches |= nets
    return matches


def protected(netlist: Netlist, options: Hardening) -> list[int]:
    """The options outweigh the source's marks. A synchroniser is protected whole or not at all."""
    left = netlist.surroundings.left
    chosen = {q for q in netlist.flop_nets if netlist.names[q] not in left}
    if options.only:
        chosen = matching(netlist, options.only)
    chosen -= matching(netlist, options.exclude)
    for crossing in find_crossings(netlist):
        if not chosen.issuperset(crossing.stages):
            chosen.difference_update(crossing.stages)
    return sorted(chosen)


def uncodable(netlist: Netlist) -> set[int]:
    """The flip-flops that no code word can hold. A decoder's outputs may glitch as its word
    changes, and a word has one value for both power-up and its asynchronous reset."""
    flops = must_not_glitch(netlist)
    domains = {q: netlist.surroundings.domains.get(netlist.names[q]) for q in netlist.flop_nets}
    for clear, low in {(own.clear, own.clear_low) for own in domains.values() if own and own.clear}:
        forced = constants(netlist, {netlist.find(clear): int(not low)})
        for q, own in domains.items():
            flop = netlist.flop(q)
            if (
                own
                and (own.clear, own.clear_low) == (clear, low)
                and forced.get(flop.d) != flop.init
            ):
                flops.add(q)
    return flops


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
