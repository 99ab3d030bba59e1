"""Functions from netlist to netlist. All of them keep the names of the nets that remain."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from .netlist import Bus, Gate, Kind, Netlist


def keep(netlist: Netlist, nets: Collection[int]) -> Netlist:
    """Only the inputs, these flip-flops and gates, and the ports that they drive in full."""
    kept = [net for net in range(len(netlist.names)) if net in netlist.inputs or net in nets]
    return _renumber(netlist, kept, {})


def observable(netlist: Netlist) -> Netlist:
    """Only what can affect a compared output."""
    return keep(replace(netlist, extra_ports=()), netlist.influence(netlist.outputs))


def live(netlist: Netlist) -> Netlist:
    """Every flip-flop, but only the gates that can affect one of them or a compared output."""
    roots = [*netlist.outputs, *netlist.flop_nets]
    return keep(replace(netlist, extra_ports=()), netlist.influence(roots))


def shipped(netlist: Netlist) -> Netlist:
    """The design without the ideal voters that stand for what the user does with its copies."""
    outside = {
        net
        for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True)
        if gate.ideal and gate.cone.startswith(LAST_VOTER)
    }
    return keep(netlist, set(range(len(netlist.names))) - outside) if outside else netlist


def running(netlist: Netlist) -> Netlist:
    """The design with its reset inactive: if logic reads the reset, it reads a constant."""
    if netlist.reset_port is None:
        return netlist
    reset = netlist.reset_port.nets
    order = [net for net in range(netlist.gate_nets.start) if net not in reset]
    inactive = Gate(Kind.ONE if netlist.interface.reset_low else Kind.ZERO, ())
    return _renumber(netlist, [*order, *reset, *netlist.gate_nets], {reset[0]: inactive})


def with_gates(netlist: Netlist, gates: Mapping[int, Gate]) -> Netlist:
    """The design with the gates of these nets replaced."""
    pairs = zip(netlist.gate_nets, netlist.gates, strict=True)
    return replace(netlist, gates=tuple(gates.get(net, gate) for net, gate in pairs))


LAST_VOTER = "vote_"
"""How the cone of a voter begins if nothing outvotes that voter in turn."""


def _renumber(netlist: Netlist, order: list[int], new_gates: Mapping[int, Gate]) -> Netlist:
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
