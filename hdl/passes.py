"""Functions from netlist to netlist. All of them keep the names of the nets that remain."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import lru_cache

from .builder import Builder
from .cubes import Cube
from .netlist import Bus, Gate, Kind, Netlist, Role


def keep(netlist: Netlist, nets: Collection[int]) -> Netlist:
    """Only the inputs, these flip-flops and gates, and the ports that they drive in full."""
    kept = [net for net in range(len(netlist.names)) if net in netlist.inputs or net in nets]
    return netlist if len(kept) == len(netlist.names) else _renumber(netlist, kept, {})


def observable(netlist: Netlist) -> Netlist:
    """Only what can affect a compared output."""
    return keep(replace(netlist, extra_ports=()), netlist.influence(netlist.outputs))


def live(netlist: Netlist) -> Netlist:
    """Every flip-flop, but only the gates that can affect one of them or a compared output."""
    roots = [*netlist.outputs, *netlist.flop_nets]
    return keep(replace(netlist, extra_ports=()), netlist.influence(roots))


def drop_ideal_voters(netlist: Netlist) -> Netlist:
    """The design without the ideal voters that stand for what the user does with its copies."""
    outside = {
        net
        for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True)
        if gate.ideal and gate.role is Role.LAST_VOTER
    }
    return keep(netlist, set(range(len(netlist.names))) - outside) if outside else netlist


def tie_off_reset(netlist: Netlist) -> Netlist:
    """The design with its reset inactive: if logic reads the reset, it reads a constant."""
    if netlist.reset_port is None:
        return netlist
    reset = netlist.reset_port.nets
    order = [net for net in range(netlist.gate_nets.start) if net not in reset]
    inactive = Gate(Kind.ONE if netlist.interface.reset_low else Kind.ZERO, ())
    return _renumber(netlist, [*order, *reset, *netlist.gate_nets], {reset[0]: inactive})


def reset_as_logic(netlist: Netlist) -> Netlist:
    """The design with its synchronous reset as an ordinary input, and no flip-flop that resets."""
    interface = netlist.interface
    builder = Builder(
        netlist.name,
        set(netlist.output_names) - set(netlist.names[: len(netlist.inputs)]),
        interface,
    )
    inputs = [net for bus in netlist.input_ports for net in builder.input(bus.name, bus.width)]
    (reset,) = (
        netlist.reset_port.nets if netlist.reset_port else builder.input(str(interface.reset))
    )
    flops = [
        net
        for bus in netlist.registers
        for net in builder.register(
            bus.name, [netlist.flop(q).init for q in bus.nets], scalar=bus.scalar, resets=False
        )
    ]
    nets = dict(enumerate(inputs + flops))
    inverse = builder.gate(Kind.NOT, [reset])
    active, idle = (inverse, reset) if interface.reset_low else (reset, inverse)
    for q, flop in zip(flops, netlist.flops, strict=True):
        (d,) = builder.copy(netlist, nets, [flop.d])
        if flop.resets and flop.init:
            d = builder.gate(Kind.OR, [d, active])
        elif flop.resets:
            d = builder.gate(Kind.AND, [d, idle])
        builder.load([q], [d])
    builder.outputs_like(netlist, builder.copy(netlist, nets, netlist.outputs))
    return builder.finish()


def with_gates(netlist: Netlist, gates: Mapping[int, Gate]) -> Netlist:
    """The design with the gates of these nets replaced."""
    pairs = zip(netlist.gate_nets, netlist.gates, strict=True)
    return replace(netlist, gates=tuple(gates.get(net, gate) for net, gate in pairs))


def constants(netlist: Netlist, fixed: Mapping[int, int]) -> dict[int, int]:
    """The nets that are constant, seen one gate at a time, when these sources are."""
    known = dict(fixed)
    nets = known.keys()
    for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
        if gate.fanin and nets.isdisjoint(gate.fanin):
            continue
        if not (gate := _restrict(gate, known)).fanin:
            known[net] = gate.apply([], 1)
    return known


def fixed_flops(netlist: Netlist, candidates: Collection[int]) -> set[int]:
    """The most of these flip-flops that keep their first values while the others keep theirs, seen
    one gate at a time."""
    known = constants(netlist, {q: netlist.flop(q).init for q in candidates})
    doubtful = list(candidates)
    while doubtful:
        net = doubtful.pop()
        if net not in known:
            continue
        if net in netlist.flop_nets:
            holds = known.get(netlist.flop(net).d) == known[net]
        else:
            holds = not _restrict(netlist.gate(net), known).fanin
        if not holds:
            del known[net]
            doubtful += netlist.readers[net]
    return known.keys() & candidates


def fold(netlist: Netlist, fixed: Mapping[int, int]) -> Netlist:
    """The design with these inputs gone, their values folded in, and dead gates dropped."""
    known = constants(netlist, fixed)
    ports = {net for bus in netlist.all_output_ports for net in bus.nets}
    same: dict[int, int] = {}
    gates = {net: Gate(Kind.ONE if value else Kind.ZERO, ()) for net, value in fixed.items()}
    for net, old in zip(netlist.gate_nets, netlist.gates, strict=True):
        gate = _restrict(old, known)
        gate = gate._replace(fanin=tuple(same.get(read, read) for read in gate.fanin))
        one_input_left = len(gate.fanin) == 1 and len(old.fanin) > 1
        if one_input_left and [gate.apply([value], 1) for value in (0, 1)] == [0, 1]:
            # It has become a wire. Its readers bypass it, unless it drives a port.
            gate = gate._replace(kind=Kind.BUF, cover=(), ideal=True)
            if net not in ports:
                same[net] = gate.fanin[0]
        gates[net] = gate
    flops = tuple(flop._replace(d=same.get(flop.d, flop.d)) for flop in netlist.flops)
    order = [net for net in range(netlist.gate_nets.start) if net not in fixed]
    folded = _renumber(replace(netlist, flops=flops), [*order, *fixed, *netlist.gate_nets], gates)
    roots = [*folded.flop_nets, *(net for bus in folded.all_output_ports for net in bus.nets)]
    return keep(folded, folded.influence(roots))


@lru_cache(maxsize=4096)
def _restrict_cover(
    cover: tuple[Cube, ...], width: int, values: tuple[tuple[int, int], ...]
) -> tuple[tuple[int, ...], tuple[Cube, ...]]:
    """Given the values of some inputs, the others that still matter, and the cover over those."""
    texts = [cube.text(width) for cube in cover]
    texts = [t for t in texts if all(t[i] in ("-", str(value)) for i, value in values)]
    known = dict(values)
    used = tuple(i for i in range(width) if i not in known and any(t[i] != "-" for t in texts))
    return used, tuple(Cube.parse("".join(text[i] for i in used)) for text in texts)


def _restrict(gate: Gate, known: Mapping[int, int]) -> Gate:
    """A gate over those of its inputs that are not known."""
    values = {index: known[net] for index, net in enumerate(gate.fanin) if net in known}
    if not values:
        return gate
    rest = tuple(net for net in gate.fanin if net not in known)
    # The input value that decides an OR, or an AND, by itself.
    controlling = 1 if gate.kind.symbol == "|" else 0
    if gate.has_cover:
        used, cover = _restrict_cover(gate.cover, len(gate.fanin), tuple(values.items()))
        if cover and Cube() not in cover:
            return gate._replace(fanin=tuple(gate.fanin[i] for i in used), cover=cover)
        result = bool(cover) != gate.kind.inverted
    elif gate.kind.symbol == "^" and rest:
        odd = (sum(values.values()) + gate.kind.inverted) % 2
        return gate._replace(kind=Kind.XNOR if odd else Kind.XOR, fanin=rest)
    elif rest and controlling not in values.values():
        return gate._replace(fanin=rest)
    else:
        result = bool(gate.apply(list(values.values()), 1))
    return Gate(Kind.ONE if result else Kind.ZERO, (), gate.cone)


def without_covers(netlist: Netlist, most: int | None = None) -> Netlist:
    """The design with each cover as ANDs and an OR, and no gate of more than `most` inputs."""
    if not any(
        gate.has_cover or len(gate.fanin) > (most or len(gate.fanin)) for gate in netlist.gates
    ):
        return netlist
    builder = Builder(netlist.name)
    nets = list(builder.input("$", netlist.gate_nets.start))

    def tree(kind: Kind, reads: list[int]) -> list[int]:
        while most and len(reads) > most:
            reads = [*reads[most:], builder.gate(kind, reads[:most])]
        return reads

    for gate in netlist.gates:
        kind, reads = gate.kind, [nets[read] for read in gate.fanin]
        if gate.has_cover:
            terms = [
                [
                    reads[i] if value else builder.gate(Kind.NOT, [reads[i]])
                    for i, value in cube.literals(len(reads))
                ]
                for cube in gate.cover
            ]
            reads = [
                builder.gate(Kind.AND if term else Kind.ONE, tree(Kind.AND, term)) for term in terms
            ]
            if reads:
                kind = Kind.NOR if kind.inverted else Kind.OR
            else:
                kind = Kind.ONE if kind.inverted else Kind.ZERO
        fanin = tuple(tree(kind.plain, reads))
        nets.append(builder.add(gate._replace(kind=kind, fanin=fanin, cover=())))
    built = builder.finish()
    names, taken = list(built.names), set(netlist.names)
    for net in built.gate_nets:
        while names[net] in taken:
            names[net] += "$"
    for old, new in enumerate(nets):
        names[new] = netlist.names[old]

    def moved(ports: tuple[Bus, ...]) -> tuple[Bus, ...]:
        return tuple(bus._replace(nets=tuple(nets[net] for net in bus.nets)) for bus in ports)

    return replace(
        netlist,
        names=tuple(names),
        gates=built.gates,
        flops=tuple(flop._replace(d=nets[flop.d]) for flop in netlist.flops),
        output_ports=moved(netlist.output_ports),
        extra_ports=moved(netlist.extra_ports),
    )


def _renumber(netlist: Netlist, order: list[int], new_gates: Mapping[int, Gate]) -> Netlist:
    """Only the nets in `order`, numbered so. Those in `new_gates` become those gates."""
    number = {net: index for index, net in enumerate(order)}

    def buses(old: tuple[Bus, ...], test: Callable[[Bus], bool]) -> tuple[Bus, ...]:
        return tuple(
            bus._replace(nets=tuple(number[net] for net in bus.nets if net in number))
            for bus in old
            if test(bus)
        )

    def whole(bus: Bus) -> bool:
        return all(net in number for net in bus.nets)

    gates = [
        new_gates.get(net) or netlist.gate(net)
        for net in order
        if net in new_gates or net in netlist.gate_nets
    ]
    flops = zip(netlist.flop_nets, netlist.flops, strict=True)
    return replace(
        netlist,
        names=tuple(netlist.names[net] for net in order),
        input_ports=buses(netlist.input_ports, lambda bus: bus.nets[0] not in new_gates),
        registers=buses(netlist.registers, lambda bus: any(net in number for net in bus.nets)),
        output_ports=buses(netlist.output_ports, whole),
        extra_ports=buses(netlist.extra_ports, whole),
        flops=tuple(flop._replace(d=number[flop.d]) for net, flop in flops if net in number),
        gates=tuple(gate._replace(fanin=tuple(number[n] for n in gate.fanin)) for gate in gates),
    )
