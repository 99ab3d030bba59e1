"""Which resets analysis holds idle, and those that would make its figures wrong."""

import re
from collections.abc import Collection

from ...hdl.clocking import JUST_RESET, reset_inputs, settled_count
from ...hdl.host.errors import BadInput
from ...hdl.netlist import Netlist

_ONLY_AT_START = re.compile(r"(?i)(?<!fi)(?<!bu)rst|reset|(?<![bc])lock|(^|[_.])n?por(?![a-mo-z])")


def acts_only_at_start(name: str) -> bool:
    """By its name: a reset, or a PLL's lock."""
    return bool(_ONLY_AT_START.search(name))


def idle_resets(source: Netlist, clocks: Collection[str], given: Collection[str]) -> dict[str, int]:
    """Each with the level at which it acts. A further reset that acts on the clock may be `given`
    a probability, like any input, and is then not among them."""
    clears = {domain.clear for domain in source.surroundings.domains.values()}
    found, resets = reset_inputs(source, clocks), {}
    for name, level in found.items():
        if name == source.interface.reset or name in clears:
            resets[name] = level
        elif name not in given:
            # A synchroniser takes on a fixed state at either level, and what it resets at only one.
            acting = _acting_level(source, name)
            resets[name] = level if acting is None else acting
    for bus in source.input_ports:
        if len(bus.nets) > 1 and JUST_RESET.fullmatch(bus.name):
            for name in bus.bit_names():
                is_open = name not in found and name not in given
                if is_open and (acting := _acting_level(source, name)) is not None:
                    resets[name] = acting
    return resets


def _acting_level(source: Netlist, name: str) -> int | None:
    """The one at which more flip-flops come to a fixed state."""
    low, high = (settled_count(source, {source.find(name): level}) for level in (0, 1))
    return None if low == high else int(high > low)


def check_reset_level(source: Netlist) -> None:
    """Refuse a design that the idle level of its synchronous reset would keep in reset."""
    interface = source.interface
    if not interface.has_own_clock or interface.reset is None or interface.reset_async:
        return
    nets = source.reset_port.nets if source.reset_port else ()
    idle = settled_count(source, dict.fromkeys(nets, int(interface.reset_low)))
    acting = dict.fromkeys(nets, int(not interface.reset_low))
    acting |= {q: source.flop(q).init for q in source.flop_nets if source.flop(q).resets}
    if idle and idle > settled_count(source, acting):
        level, remedy = ("high", "") if interface.reset_low else ("low", "!")
        raise BadInput(
            f"{source.name} stays in reset while {interface.reset} is {level}, which was taken for "
            f"its idle level; give --reset '{remedy}{interface.reset}'"
        )


def check_reset_races(source: Netlist) -> None:
    """Refuse a reset that ends itself just as it makes a clock edge for a flip-flop that it clears.

    The model takes the reset to have ended by then, and real gates take longer.
    """
    surroundings, ports = source.surroundings, {b.name: b.nets for b in source.output_ports}
    for reset in surroundings.derived_resets:
        cleared = {
            source.find(name): domain
            for name, domain in surroundings.domains.items()
            if domain.clear == reset.input
        }
        if source.influence(ports[reset.output], through_flops=False).isdisjoint(cleared):
            continue
        for q, domain in cleared.items():
            if domain.clock not in surroundings.derived_clocks:
                continue
            if not source.influence(ports[domain.clock], through_flops=False).isdisjoint(cleared):
                raise BadInput(
                    f"the reset {reset.output} ends itself as it clocks {source.names[q]}, so what "
                    "that loads depends on delays; take the reset from a flip-flop that it does "
                    "not clear"
                )
