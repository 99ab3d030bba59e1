"""The nets of a netlist that stand for the pins of its boxes."""

from ...hdl.netlist import Bus, Kind, Netlist
from ...hdl.surroundings import Box


def behind_buffers(netlist: Netlist, net: int) -> int:
    """An output that is only wired to something has a buffer of its own."""
    while net in netlist.gate_nets and netlist.gate(net).kind is Kind.BUF:
        (net,) = netlist.gate(net).fanin
    return net


def pin_nets(netlist: Netlist, box: Box) -> dict[str, list[int]]:
    """Each pin's nets, from bit 0 up."""
    sides = {
        True: {bus.name: bus for bus in netlist.input_ports},
        False: {bus.name: bus for bus in netlist.output_ports},
    }
    pins: dict[str, list[int]] = {}
    for port in sorted(box.ports, key=lambda port: port.bit or 0):
        nets = reversed(sides[port.drives][port.name].nets)
        pins.setdefault(port.pin, []).extend(behind_buffers(netlist, net) for net in nets)
    return pins


def black_boxes(netlist: Netlist) -> list[Box]:
    return [box for box in netlist.surroundings.boxes if box.kind == "black box"]


def own_inputs(netlist: Netlist) -> list[Bus]:
    """The module's input ports, clocks among them, without its pads."""
    others = {*netlist.surroundings.cut_ports, *netlist.surroundings.pads}
    return [bus for bus in netlist.input_ports if bus.name not in others]


def pads(netlist: Netlist) -> list[Bus]:
    return [bus for bus in netlist.input_ports if bus.name in netlist.surroundings.pads]


def own_outputs(netlist: Netlist) -> list[Bus]:
    others = {*netlist.surroundings.cut_ports, *netlist.surroundings.pads}
    return [bus for bus in netlist.output_ports if bus.name not in others]


def sampled_ports(netlist: Netlist) -> list[Bus]:
    """Those that a sample holds, from the left."""
    return [*own_outputs(netlist), *pads(netlist)]
