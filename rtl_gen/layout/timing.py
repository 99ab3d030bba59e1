"""The paths through a packed iCE40 netlist. As for nextpnr, those from and to pads do not count."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ..bitstream.chipdb import Chip
from .annealing import CannotLayOut
from .delays import DELAYS, Delays
from .domains import nets_on
from .fabric import Fabric
from .native import Struct, floats, ints
from .packed import GLOBAL, LUT_PINS, RAM, Packed, is_set
from .sites import location_of, pin_wire

_UNTIMED = -1e6  # As in timing.h.


class Arc(NamedTuple):
    """From the pin at the end of a connection to a net of that cell, or to its clock's edge."""

    connection: int
    to: int | None
    delay: int


def _arcs(packed: Packed, delays: Delays) -> list[Arc]:
    """Each comes after those that lead to it."""
    leaving: dict[int, list[Arc]] = {net: [] for net in packed.nets}
    waiting = dict.fromkeys(packed.nets, 0)
    for index, connection in enumerate(packed.connections):
        for to, delay in delays.arcs(packed.cells[connection.reader], connection.pin):
            leaving[connection.net].append(Arc(index, to, delay))
            if to is not None:
                waiting[to] += 1
    arcs, ready = [], [net for net, left in waiting.items() if not left]
    while ready:
        for arc in leaving[ready.pop()]:
            arcs.append(arc)
            if arc.to is not None:
                waiting[arc.to] -= 1
                if not waiting[arc.to]:
                    ready.append(arc.to)
    if any(waiting.values()):
        raise CannotLayOut("it has a combinational loop")
    return arcs


def timing_of(packed: Packed, chip: Chip) -> Struct:
    """`Timing` of timing.h. The router adds the delay of the LUT's pin that it chooses."""
    delays, numbers, connections = DELAYS[chip.device.name], packed.nets, packed.connections
    launches = [delays.launch(packed.cells[name], pin) for name, pin in packed.drivers.values()]
    arcs = _arcs(packed, delays)
    least = [arc.delay - delays.beyond_fastest(connections[arc.connection].pin) for arc in arcs]
    arrays = [
        ints([numbers[connection.net] for connection in connections]),
        ints([arc.connection for arc in arcs]),
        ints([-1 if arc.to is None else numbers[arc.to] for arc in arcs]),
        floats([_UNTIMED if time is None else time / delays.unit for time in launches]),
        floats([delay / delays.unit for delay in least]),
    ]
    return Struct([len(numbers), len(connections), len(arcs)], arrays)


def timing_report(routed: Packed, chip: Chip, fabric: Fabric) -> dict[str, Any]:
    """The clocks of a routed netlist and the longest path between each two, as nextpnr reports."""
    delays, connections = DELAYS[chip.device.name], routed.connections
    wire_delays = list(_wire_delays(routed, chip, fabric))
    # For each net, when it settles after each edge that reaches it.
    arrivals: dict[int, dict[str, int]] = {net: {} for net in routed.nets}
    for net, (name, pin) in routed.drivers.items():
        time = delays.launch(routed.cells[name], pin)
        if time is not None and (edge := _edge(routed, name, pin)):
            arrivals[net][edge] = time
    longest: dict[tuple[str, str], int] = {}
    for index, to, delay in _arcs(routed, delays):
        net, _, reader, pin = connections[index]
        for edge, start in arrivals[net].items():
            time = start + wire_delays[index] + delay
            if to is not None:
                arrivals[to][edge] = max(time, arrivals[to].get(edge, 0))
            elif capture := _edge(routed, reader, pin):
                longest[edge, capture] = max(time, longest.get((edge, capture), 0))

    fmax: dict[str, float] = {}
    for (launch, capture), time in longest.items():
        clock = launch.partition(" ")[2]
        if clock == capture.partition(" ")[2]:
            mhz = 1e6 / (time if launch == capture else 2 * time)
            fmax[clock] = min(mhz, fmax.get(clock, mhz))
    return {
        "fmax": {clock: {"achieved": mhz} for clock, mhz in fmax.items()},
        "critical_paths": [
            {"from": launch, "to": capture, "path": [{"delay": time / 1e3}]}
            for (launch, capture), time in longest.items()
        ],
    }


def _edge(routed: Packed, name: str, pin: str) -> str | None:
    """The edge that a cell's pin is timed by, such as `posedge clk`."""
    cell, clock, inversion = routed.cells[name], "CLK", "NEG_CLK"
    if cell["type"] == RAM:
        side = "R" if pin.startswith("R") else "W"
        clock, inversion = f"{side}CLK", f"NEG_CLK_{side}"
    net = nets_on(cell, "input").get(clock)
    if net not in routed.drivers:
        return None
    if routed.cells[routed.drivers[net][0]]["type"] != GLOBAL:
        raise CannotLayOut(f"the clock of {name} is on no global net, so it has skew")
    return f"{'negedge' if is_set(cell, inversion) else 'posedge'} {routed.wires[net][0]}"


def _wire_delays(routed: Packed, chip: Chip, fabric: Fabric) -> Iterator[int]:
    """Of each connection, from the routes that its net's `ROUTING` attribute lists."""
    delays = DELAYS[chip.device.name]
    before: dict[int, tuple[int, int]] = {}
    for _, wire in routed.wires.values():
        for option in filter(None, wire["attributes"].get("ROUTING", "").split(";")[1::3]):
            column, row, ends = option.split("/", 2)
            source, target = (end.split(".", 2) for end in ends.split(".->."))
            start, end = (chip.wire(int(x), int(y), name) for x, y, name in (source, target))
            delay = 0
            if source[2].endswith("_lut"):
                delay = delays.lut[int(source[2][-5])]
            elif not target[2].endswith("_lut"):
                found = fabric.option(start, end, int(column[1:]), int(row[1:]))
                delay = round(float(fabric.delay[found]) * delays.unit)
            before[end] = start, delay
    for _, _, reader, pin in routed.connections:
        cell = routed.cells[reader]
        x, y, z = location = location_of(cell["attributes"]["NEXTPNR_BEL"])
        at, total = pin_wire(chip, cell, location, pin), 0
        if pin in LUT_PINS:
            at = chip.wire(x, y, f"lutff_{z}:in_{LUT_PINS.index(pin)}_lut")
        while at in before:
            at, delay = before[at]
            total += delay
        yield total
