"""Cutting memories, tri-state buffers and black boxes out of a design's logic.

A black box comes with no directions. A pin counts as its output if nothing else drives that net.
Every other pin becomes an output of the netlist, even if it is only wired to a pad or to another
box, so a proof of equivalence covers the wiring too.
"""

from collections.abc import Mapping, Sequence

from ..host.errors import CheckFailed
from ..netlist import bit_names
from ..surroundings import Box, BoxPort
from .cell_table import CONSTANTS, BoxCell, CellTable, Port
from .refusals import Unsupported

# Yosys ties these pins if they are open, as the chip does.
_ICE40_DEFAULTS = {
    **dict.fromkeys(("CLOCK_ENABLE", "RCLKE", "WCLKE", "E"), 1),
    **dict.fromkeys(("RE", "WE", "MASK", "I0", "I1", "I2", "I3"), 0),
}


def cut_boxes(cells: CellTable) -> tuple[Box, ...]:
    """Give each pin of a source's boxes a port."""
    boxes = sorted(_with_buffers_named(cells), key=lambda box: box.name)
    ports: dict[str, list[BoxPort]] = {box.name: [] for box in boxes}
    pins = [(box, pin) for box in boxes for pin in sorted(box.pins) if box.pins[pin]]
    for box, pin in sorted(pins, key=lambda item: item[1] in item[0].reads):
        nets = [cells.behind_aliases(net) for net in box.pins[pin]]
        driven = {cells.is_driven(net) for net in nets}
        whole = driven == {True} or (driven == {False} and len(set(nets)) == len(nets))
        parts: list[tuple[int | None, list[str]]] = [(None, nets)]
        if not whole:
            parts = [(bit, [net]) for bit, net in enumerate(reversed(nets))]
        for bit, part in parts:
            name = f"{box.name}.{pin}" if bit is None else f"{box.name}.{pin}[{bit}]"
            port = BoxPort(name, pin, len(part), not cells.is_driven(part[0]), bit)
            _add_port(cells, port, part, box)
            ports[box.name].append(port)
    return tuple(
        Box(
            box.name,
            box.kind,
            box.type,
            tuple(ports[box.name]),
            tuple(box.parameters.items()),
            box.memory,
        )
        for box in boxes
    )


def cut_boxes_as(cells: CellTable, wanted: Mapping[str, Box]) -> tuple[Box, ...]:
    """Give hardware the ports that its source has. `wanted` has each box by its instance here."""
    found = {box.name: box for box in _with_buffers_named(cells)}
    for name in found.keys() - wanted.keys():
        raise CheckFailed(f"the netlist has a {found[name].kind} {name} that the design has not")
    for name, box in wanted.items():
        if name not in found:
            raise CheckFailed(f"the netlist lacks the {box.kind} {box.name}")
        cell = found[name]
        _check_alike(cells, cell, box)
        for port in box.ports:
            nets = [cells.behind_aliases(net) for net in cell.pins.get(port.pin, ())]
            if port.bit is not None:
                nets = nets[::-1][port.bit : port.bit + 1]
            # A constant may have been extended to the pin's real width.
            while len(nets) > port.width and nets[0] in CONSTANTS:
                del nets[0]
            if port.drives and not nets:
                nets = bit_names(f"{name}${port.name}", port.width)
            if len(nets) != port.width:
                raise CheckFailed(f"in the netlist, {port.name} has not {port.width} bits")
            _add_port(cells, port, nets, cell)
    return tuple(wanted.values())


def _check_alike(cells: CellTable, cell: BoxCell, box: Box) -> None:
    if box.kind != "black box":
        return
    if cell.type != box.type:
        raise CheckFailed(f"in the netlist, {box.name} is a {cell.type}, and not a {box.type}")
    wanted = dict(box.parameters)
    for name in wanted.keys() | cell.parameters.keys():
        values = [own.get(name, "unset").strip().lstrip("0") for own in (wanted, cell.parameters)]
        if values[0] != values[1]:
            raise CheckFailed(f"in the netlist, {box.name} has another value for {name}")
    for pin in cell.pins.keys() - {port.pin for port in box.ports}:
        nets = [cells.behind_aliases(net) for net in cell.pins[pin]]
        if any(cells.is_driven(net) and not _is_default(cell, pin, net) for net in nets):
            raise CheckFailed(f"the netlist drives {box.name}.{pin}, which the design leaves open")


def _is_default(cell: BoxCell, pin: str, net: str) -> bool:
    """Whether a net is the level that an iCE40's pin has when it is left open."""
    level = _ICE40_DEFAULTS.get(pin) if cell.type.startswith("SB_") else None
    return level is not None and net == CONSTANTS[level]


def _add_port(cells: CellTable, port: BoxPort, nets: Sequence[str], box: BoxCell) -> None:
    own = Port(port.name, tuple(nets), len(nets) == 1, box.line)
    if port.drives:
        cells.input(own)
    else:
        cells.output(own)


def _with_buffers_named(cells: CellTable) -> list[BoxCell]:
    """Tri-state buffers have no names of their own, so each is called after its port."""
    ports = [*cells.outputs.values(), *(port for port in cells.inputs if port.name in cells.pads)]
    port_bits: dict[str, str] = {}
    for port in sorted(ports, key=lambda port: port.name):
        names = bit_names(port.name, port.width)
        for net, name in zip(port.nets, names, strict=True):
            port_bits.setdefault(cells.behind_aliases(net), name)
    boxes = []
    for box in cells.boxes:
        if box.kind == "tri-state buffer":
            net = cells.behind_aliases(box.pins["Y"][0])
            if net not in port_bits:
                what = f"{net} is a tri-state bus between modules"
                raise Unsupported.of(cells.path, box.line, what, "make it a multiplexer")
            box = box._replace(name=port_bits.pop(net))
        boxes.append(box)
    return boxes
