"""A placed and routed iCE40 netlist, as nextpnr's JSON and as a configuration.

nextpnr can write the whole configuration from the JSON, but first takes seconds to name all of the
chip's switches. So it is given only the cells, and the switches' bits are set here.
"""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from .packed import LOGIC, LUT_PINS, PAD
from .router import Router, Routes
from .sites import bel_of

_STRENGTH = 1  # How firmly nextpnr holds a wire. Nothing will move it.


def placed_cells(router: Router, routes: Routes) -> Any:
    """The top module with no routes. Buffers are cells, and each LUT has the pins that it got."""
    packed, chip = router.packed, router.chip
    top = copy.deepcopy(packed.top)
    moved: dict[str, dict[int, int]] = {}
    for (_, _, name, pin), end in zip(packed.connections, routes.ends.tolist(), strict=True):
        if pin in LUT_PINS:
            moved.setdefault(name, {})[LUT_PINS.index(pin)] = int(chip.wire_name(end)[-1])
    for name, cell in top["cells"].items():
        cell["attributes"]["NEXTPNR_BEL"] = bel_of(cell, router.placement[name])
        if cell["type"] == LOGIC:
            _permute(cell, moved.get(name, {}))
    for wire in top["netnames"].values():
        wire["attributes"]["ROUTING"] = " "
    # A pad's input buffer is switched on if its wire is in use.
    for net, wire, option in _steps(router, routes):
        if not option and packed.cells[packed.drivers[net][0]]["type"] == PAD:
            top["netnames"][packed.wires[net][0]]["attributes"]["ROUTING"] = f"{wire};;{_STRENGTH}"
    return top


def _permute(cell: Any, moved: dict[int, int]) -> None:
    """An open pin reads 0. The new table ignores those, so that nothing can come in by them."""
    table, pins = int(cell["parameters"]["LUT_INIT"], 2), cell["connections"]
    rows = (sum((row >> new & 1) << old for old, new in moved.items()) for row in range(16))
    cell["parameters"]["LUT_INIT"] = "".join(str(table >> row & 1) for row in rows)[::-1]
    nets = {LUT_PINS[new]: pins[LUT_PINS[old]] for old, new in moved.items()}
    pins |= {pin: nets.get(pin, []) for pin in LUT_PINS}


def with_routes(cells: Any, router: Router, routes: Routes) -> Any:
    """The same with its routes, in which a buffer is only a part of the net that it reads."""
    top, buffers = copy.deepcopy(cells), router.packed.buffers
    merged = {}
    for name, net in buffers.items():
        merged[top["cells"].pop(name)["connections"]["O"][0]] = net
        del top["netnames"][name]
    for cell in top["cells"].values():
        for pin, bits in cell["connections"].items():
            cell["connections"][pin] = [merged.get(bit, bit) for bit in bits]
    steps: dict[int, list[str]] = {}
    for net, wire, option in _steps(router, routes):
        steps.setdefault(merged.get(net, net), []).append(f"{wire};{option};{_STRENGTH}")
    for own in top["netnames"].values():
        own["attributes"]["ROUTING"] = ";".join(steps.get(own["bits"][0], ())) or " "
    return top


def _steps(router: Router, routes: Routes) -> Iterator[tuple[int, str, str]]:
    """Each net's wires, and the options that drive them, by nextpnr's names."""
    packed, chip, fabric = router.packed, router.chip, router.fabric
    nets, read = list(packed.nets), {connection.net for connection in packed.connections}

    def step(net: int, source: int, target: int, x: int, y: int) -> tuple[int, str, str]:
        ends = ["{}.{}.{}".format(*chip.wires[w], chip.wire_name(w)) for w in (source, target)]
        return net, chip.wire_label(target), f"X{x}/Y{y}/{'.->.'.join(ends)}"

    for wire in np.flatnonzero(routes.net_of >= 0).tolist():
        net, option = nets[routes.net_of[wire]], int(routes.option_of[wire])
        if option >= 0:
            yield step(net, fabric.source_of(option), wire, *divmod(int(fabric.tile[option]), 256))
        elif net in read and packed.drivers[net][0] not in packed.buffers:
            yield net, chip.wire_label(wire), ""
    # nextpnr has a further wire inside each pin of a LUT.
    for (net, _, name, pin), end in zip(packed.connections, routes.ends.tolist(), strict=True):
        if pin in LUT_PINS:
            x, y, _ = router.placement[name]
            inner = chip.wire(x, y, f"{chip.wire_name(end)}_lut")
            yield step(net, end, inner, x, y)
            if name in packed.buffers:
                yield step(net, inner, router.wire(name, "O"), x, y)


def with_switches(text: str, router: Router, routes: Routes) -> str:
    """A configuration in IceStorm's text form, with these routes' switches turned on."""
    chip, fabric, lines = router.chip, router.fabric, text.split("\n")
    headings = {}
    for number, line in enumerate(lines):
        if line.startswith(".") and line.split()[0].endswith("_tile"):
            headings[tuple(map(int, line.split()[1:]))] = number
    options = routes.option_of[routes.net_of >= 0]
    for option in options[options >= 0].tolist():
        switch = fabric.switch_of[option]
        pattern = chip.switches.sources[switch].tolist().index(fabric.source_of(option))
        for place, bit in enumerate(chip.switches.bits[switch].tolist()):
            if pattern >> place & 1:
                x, y, row, column = chip.place(bit)
                at = headings[x, y] + 1 + row
                lines[at] = f"{lines[at][:column]}1{lines[at][column + 1 :]}"
    return "\n".join(lines)
