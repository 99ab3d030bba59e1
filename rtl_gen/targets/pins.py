"""A design's port bits, and a pin file for those who give none."""

from collections.abc import Mapping, Sequence

from ...hdl.formats.yosys_json import range_of
from ...hdl.host.errors import BadInput
from ...hdl.netlist import Netlist
from ...hdl.word_design import Json
from ..emit.identifiers import unescaped
from ..emit.verilog import Verilog
from .boards import Board


def port_bits(netlist: Netlist, verilog: Verilog) -> list[str]:
    """Each bit of a flat module's ports, as a pin file names it. The clock is first."""
    ports = [unescaped(verilog.clock)]
    if verilog.reset and not netlist.reset_port:
        ports.append(unescaped(verilog.reset))
    for buses, names in (
        (netlist.input_ports, verilog.inputs),
        (netlist.all_output_ports, verilog.outputs),
    ):
        for bus in buses:
            port, indices = unescaped(names[bus.name]), netlist.interface.range_of(bus).indices
            ports += [f"{port}[{index}]" for index in indices] if len(indices) > 1 else [port]
    return ports


def bit_labels(name: str, wire: Json) -> list[str]:
    """nextpnr's name for each bit of a wire of Yosys' JSON, from the least significant."""
    indices = range_of(name, wire).indices
    if list(indices) == [0]:
        return [name]
    return [f"{name}[{index}]" for index in reversed(indices)]


def word_ports(netlist: Netlist, verilog: Verilog, source: Json) -> dict[str, Json]:
    """The ports of word-level Verilog as Yosys' JSON would have them, given its source's module."""
    # An output that the user votes has given way to its copies.
    gone = {bus.name for bus in netlist.output_ports} - verilog.outputs.keys()
    ports = {name: port for name, port in source["ports"].items() if name not in gone}
    ports |= {unescaped(verilog.outputs[b.name]): {"bits": b.nets} for b in netlist.extra_ports}
    return {name: port for name, port in ports.items() if port["bits"]}


def all_bits(ports: Mapping[str, Json]) -> list[str]:
    return [label for name, port in ports.items() for label in reversed(bit_labels(name, port))]


def copy_pins(netlist: Netlist, verilog: Verilog, source: Json | None) -> dict[str, str]:
    """The design's own port bit for each pin of a copy. `source` is word-level RTL's module."""
    if source is not None:
        labels = {name: bit_labels(name, port)[::-1] for name, port in source["ports"].items()}
    else:
        labels = {name: [name] for name in verilog.copies}
        for bus in (*netlist.input_ports, *netlist.output_ports):
            if len(bus.nets) > 1:
                indices = netlist.interface.range_of(bus).indices
                labels[bus.name] = [f"{bus.name}[{index}]" for index in indices]
    return {
        own + label.removeprefix(name): label
        for name, bits in labels.items()
        for own in verilog.copies.get(name, ())
        for label in bits
    }


def clock_ports(netlist: Netlist, ports: Mapping[str, Json]) -> list[str]:
    """The port bits that clocks come from, with the design's main one first."""
    interface, surroundings = netlist.interface, netlist.surroundings
    clocks = [interface.clock] if interface.has_own_clock else []
    clocks += [domain.clock for domain in surroundings.domains.values()]
    made = list(surroundings.derived_clocks)
    for box in surroundings.boxes:
        if box.memory:
            pins = [port.clock for port in box.memory.reads]
            pins += [port.clock for port in box.memory.writes]
            made += [box.port(pin.name).name for pin in pins if pin and pin.places]
    for bus in netlist.output_ports:
        if bus.name in made:
            sources = netlist.influence(bus.nets, through_flops=False) & set(netlist.inputs)
            if len(sources) == 1:
                clocks.append(netlist.names[sources.pop()])

    # The netlist counts each port's bits from 0, whatever its range.
    labels = {}
    for name, port in ports.items():
        for place, label in enumerate(bit_labels(name, port)):
            labels[name if len(port["bits"]) == 1 else f"{name}[{place}]"] = label
    return [labels[clock] for clock in dict.fromkeys(clocks) if clock in labels]


def choose_pins(design: str, ports: Sequence[str], clock: str, name: str, board: Board) -> str:
    """A pin file that puts any clock on the oscillator, and every other port on a header."""
    pins, others = board.pins(), [port for port in ports if port != clock]
    if len(others) > len(pins.free):
        raise BadInput(
            f"{design} has {len(others)} port bits{' besides its clock' if clock else ''}, but "
            f"{name} has {len(pins.free)} free header pins; choose a larger board, give --pins, "
            "or put the module in your own top level"
        )
    chosen = {clock: pins.clock} if clock else {}
    return pin_file(board, chosen | dict(zip(others, pins.free, strict=False)))


def choose_copy_pins(
    design: str,
    groups: Sequence[Sequence[str]],
    name: str,
    board: Board,
    tiles: Mapping[str, object],
) -> str:
    """A pin file with every port on a header, since the oscillator could clock only one copy.

    `groups` has each copy's ports. If there is room, no two copies have pins with equal `tiles`.
    """
    free, ports = board.pins().free, [port for group in groups for port in group]
    if len(ports) > len(free):
        raise BadInput(
            f"with a pin for each copy, {design} needs {len(ports)} pins, but {name} has "
            f"{len(free)} free header pins; choose a larger board, give --pins, or drop --copy-pins"
        )
    by_tile: dict[object, list[str]] = {}
    for pin in free:
        by_tile.setdefault(tiles.get(pin, pin), []).append(pin)
    left = list(by_tile.values())
    chosen: dict[str, str] = {}
    for group in groups:
        pins: list[str] = []
        while left and len(pins) < len(group):
            # A tile of two pads is not spent on one port while a tile of one is left.
            fitting = (tile for tile in left if len(pins) + len(tile) <= len(group))
            pins += left.pop(left.index(next(fitting, left[0])))
        chosen |= zip(group, pins, strict=False)
    if len(chosen) < len(ports):
        chosen = dict(zip(ports, (pin for tile in by_tile.values() for pin in tile), strict=False))
    return pin_file(board, chosen)


def pin_file(board: Board, pins: Mapping[str, str]) -> str:
    return "".join(f"{board.family.pin_line(port, pin)}\n" for port, pin in pins.items())
