"""Which inputs of a design that is not plain are clocks, and which are resets."""

import re
from collections.abc import Collection, Iterable, Mapping

from .host.errors import BadInput
from .netlist import Netlist
from .passes import constants

_WORD = r"(sys|hw|[ahnps]|[as]n|n[as])?_?(rst|reset)_?[nbl]?"
JUST_RESET = re.compile(rf"(?i)(i|in|io)?_?{_WORD}_?(i|in)?")
_RESET_NAME = re.compile(rf"(?i:(^|_){_WORD}i?($|_))|[a-z](Rst|Reset)|^(rst|reset)[A-Z]")
_DOMAIN_RESET_NAME = re.compile(r"(?i)^(r|w|rd|wr|rx|tx)(rst|reset)_?[nbl]?$")
_ASYNCHRONOUS_RESET_NAME = re.compile(r"(?i)(?<!fi)(?<!bu)rst|res(et|_?n?$)|cl(ea)?r|init|por")
_ACTIVE_LOW = re.compile(r"(?i)(rst|reset)_?[nl](_?i|_in)?$|(^|_)n_?(rst|reset)")
# A reset is followed through so many flip-flops, which is more than a synchroniser has.
_MOST_STAGES = 8
_CLOCK_NAME = re.compile(r"(?i)(clk|clock)(?!_?(en|sel))")
_CONTROL_NAME = re.compile(r"(?i)(^|_|clk|clock)(en|ena|enable|ce|gate|sel|select)($|[_\d\[])")


def named_as_reset(name: str) -> bool:
    return bool(JUST_RESET.fullmatch(name) or _RESET_NAME.search(name))


def may_be_reset(name: str) -> bool:
    """By any of the names that an asynchronous reset goes by."""
    return bool(_ASYNCHRONOUS_RESET_NAME.search(name))


def named_as_clock(name: str) -> bool:
    return bool(_CLOCK_NAME.search(name))


def named_as_control(name: str) -> bool:
    """As an enable, a select or a reset."""
    return bool(_CONTROL_NAME.search(name)) or named_as_reset(name)


def clock_inputs(
    source: Netlist, named: Collection[str] = (), data: Collection[str] = ()
) -> list[str]:
    """The input bits that clock a flip-flop or a memory, or that the user has `named` as clocks.

    `data` has those that the user has said are none.
    """
    surroundings = source.surroundings
    inputs = {source.names[net] for net in source.inputs}
    clocks = inputs & {*named, *(domain.clock for domain in surroundings.domains.values())}
    made = list(surroundings.derived_clocks)
    for box in surroundings.memories:
        assert box.memory is not None
        pins = [pin for pin in box.memory.inputs if pin.signal in ("RD_CLK", "WR_CLK")]
        made += [box.port(pin.name).name for pin in pins]

    ports = {bus.name: bus.nets for bus in source.output_ports}
    for name in made:
        behind = source.influence(ports[name], through_flops=False)
        own = {source.names[net] for net in behind if net in source.inputs}
        reads_state = not behind.isdisjoint(source.flop_nets)
        if not own:
            continue
        if known := own & clocks:
            clocks |= _mixed_in(source, name, known, own - known - set(data))
            continue
        found = {bit for bit in own if named_as_clock(bit)}
        selects = {bit for bit in found if _selects(source, name, bit, own)}
        found -= selects
        if len(own) == 1 and not reads_state:
            found = own
        if not found and (selects or not reads_state):
            raise BadInput(
                f"the clock {name} is made from {', '.join(sorted(own))}; say which of those are "
                "clocks, with --domain-clock NAME=HZ"
            )
        if found:
            clocks |= found | _mixed_in(source, name, found, own - found - set(data))
    return [source.names[net] for net in source.inputs if source.names[net] in clocks]


def is_gated_by(source: Netlist, made: int, inputs: Iterable[int]) -> bool:
    """Whether one level of any of these inputs holds a clock still. Its other inputs then only
    enable it."""
    return any(made in constants(source, {net: level}) for net in inputs for level in (0, 1))


def _mixed_in(source: Netlist, made: str, clocks: set[str], others: set[str]) -> set[str]:
    """The further clocks among the `others` that the logic of the clock `made` reads."""
    net = source.output_port(made).nets[0]
    clears = {domain.clear for domain in source.surroundings.domains.values()}
    doubtful = {name for name in others - clears if not named_as_control(name)}
    if not doubtful or is_gated_by(source, net, map(source.find, clocks)):
        return set()
    found = {name for name in doubtful if named_as_clock(name)}
    found -= {name for name in found if _selects(source, made, name, clocks | others)}
    if len(clocks | found) < 2:
        raise BadInput(
            f"the clock {made} is made from {min(clocks)} and {', '.join(sorted(doubtful))}; name "
            "each further clock with --domain-clock NAME=HZ, and anything else with --input-bit"
        )
    return found


def _selects(source: Netlist, made: str, name: str, inputs: set[str]) -> bool:
    """Whether an input is a multiplexer's select, though it may be called `use_clk`.

    At one of its levels a clock follows another input, and at the other it follows something else.
    """
    net = source.output_port(made).nets[0]
    if is_gated_by(source, net, [source.find(name)]):
        return False
    levels = [{source.find(name): level} for level in (0, 1)]

    def follows(held: dict[int, int], other: int) -> bool:
        return all(net in constants(source, held | {other: level}) for level in (0, 1))

    others = map(source.find, inputs - {name})
    return any(follows(levels[0], other) != follows(levels[1], other) for other in others)


def reset_inputs(source: Netlist, clocks: Collection[str]) -> dict[str, int]:
    """Each input bit that is a reset, with the level at which it acts. The main one is first.

    The others clear flip-flops without the clock, directly or through logic, or else are named as
    resets and force some flip-flop.
    """
    interface, surroundings = source.interface, source.surroundings
    resets = {source.reset_port.name: int(not interface.reset_low)} if source.reset_port else {}
    returning = {reset.input for reset in surroundings.derived_resets}
    for domain in surroundings.domains.values():
        if domain.clear and domain.clear not in returning:
            resets.setdefault(domain.clear, int(not domain.clear_low))

    outputs = {reset.output for reset in surroundings.derived_resets}
    made = [bus.nets[0] for bus in source.output_ports if bus.name in outputs]
    behind = source.influence(made, through_flops=False)
    always = constants(source, {})
    for bus in source.input_ports:
        net = bus.nets[0]
        name = source.names[net]
        if len(bus.nets) > 1 or name in resets or name in clocks or name in returning:
            continue
        by_name = named_as_reset(name) or _DOMAIN_RESET_NAME.search(name)
        if net not in behind and not by_name:
            continue
        known = [constants(source, {net: level}) for level in (0, 1)]
        counts = [sum(own.get(n) == 1 and n not in always for n in made) for own in known]
        if counts[0] == counts[1] and not by_name:
            continue
        if counts[0] == counts[1]:
            counts = [sum(d in own and d not in always for d in source.next_nets) for own in known]
        if counts[0] != counts[1]:
            resets[name] = int(counts[1] > counts[0])
        elif counts[0]:
            # It goes into a synchroniser, which it forces at either level.
            resets[name] = int(not _ACTIVE_LOW.search(name))
    return resets


def settled_count(source: Netlist, fixed: Mapping[int, int]) -> int:
    """How many flip-flops come to a fixed state while these nets are held."""
    held = dict(fixed)
    loads = list(zip(source.flop_nets, source.next_nets, strict=True))
    ports = {bus.name: bus.nets[0] for bus in source.output_ports if bus.nets}
    loads += [(source.find(r.input), ports[r.output]) for r in source.surroundings.derived_resets]
    for _ in range(_MOST_STAGES):
        known = constants(source, held)
        further = {net: known[loaded] for net, loaded in loads if loaded in known}
        if further.keys() <= held.keys():
            break
        held = further | held
    return sum(q in held for q in source.flop_nets)
