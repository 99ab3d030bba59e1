"""A packed iCE40 netlist as a placement problem."""

import numpy as np

from ..bitstream.chipdb import Chip, Tile
from . import annealing
from .annealing import Annealing, Link, Location, Unit
from .domains import nets_on
from .native import ints
from .packed import GLOBAL, LOGIC, LUT_PINS, PAD, RAM, Packed, cell_pins, is_set
from .sites import location_of
from .timing import timing_of

_KINDS = {LOGIC: annealing.LOGIC, RAM: annealing.RAM}
_GLOBAL_SLOT = 2
# The delay to a pin from a cell in the next tile, in an HX8K's ns.
_NEAR, _NEAR_CONTROL = 0.63, {"CEN": 0.93, "SR": 0.79}


def annealing_of(packed: Packed, chip: Chip) -> Annealing:
    links = []
    for net, driver, reader, pin in packed.connections:
        is_carry = packed.drivers[net][1] == "COUT"
        is_routed = not is_carry and packed.cells[driver]["type"] != GLOBAL
        delay = 0 if is_carry else _NEAR_CONTROL.get(pin, _NEAR)
        links.append(Link(net, driver, reader, delay, is_routed))
    kinds = [chip.tiles == Tile.LOGIC, chip.tiles == Tile.RAM_BOTTOM]
    return Annealing(
        ints(np.select(kinds, [annealing.LOGIC, annealing.RAM])),
        [chip.column_buffer_row(y) for y in range(chip.height)],
        _units(packed, chip),
        links,
        packed.chains,
        packed.domains.mates(),
        timing_of(packed, chip),
    )


def _units(packed: Packed, chip: Chip) -> dict[str, Unit]:
    control_sets: dict[object, int] = {}
    units, locations = {}, _globals(packed, chip)
    for name, cell in packed.cells.items():
        copy, pins = packed.domains.cells[name].copy, cell_pins(cell)
        unit = Unit(
            _KINDS.get(cell["type"], annealing.FIXED), copy, is_clocked=name in packed.clocked
        )
        if cell["type"] != LOGIC:
            location = locations.get(name) or location_of(cell["attributes"]["NEXTPNR_BEL"])
            units[name] = unit._replace(location=location)
            continue
        if is_set(cell, "DFF_ENABLE"):
            nets = nets_on(cell, "input")
            key = is_set(cell, "NEG_CLK"), *map(nets.get, ("CLK", "CEN", "SR"))
            unit = unit._replace(controls=control_sets.setdefault(key, len(control_sets)))
        # Beside a pad there may be no room to keep the copies' buffers apart.
        keeps_apart = copy >= 0 and len(pins) > 2
        units[name] = unit._replace(keeps_apart=keeps_apart, inputs=len(set(pins) & set(LUT_PINS)))
    return units


def _globals(packed: Packed, chip: Chip) -> dict[str, Location]:
    """Each clock takes the nearest buffer that is not beside another copy's pad.

    One that also resets or enables stays, since only some globals can do that.
    """
    sites = [(site.x, site.y) for site in chip.sites if site.name == "gb"]
    placed, movable = {}, []
    for name, cell in packed.cells.items():
        if cell["type"] != GLOBAL:
            continue
        if any(c.driver == name and c.pin in ("SR", "CEN") for c in packed.connections):
            x, y, _ = location_of(cell["attributes"]["NEXTPNR_BEL"])
            placed[name] = Location(x, y, _GLOBAL_SLOT)
            sites.remove((x, y))
        else:
            movable.append(name)
    pads = [
        (location_of(cell["attributes"]["NEXTPNR_BEL"])[:2], packed.domains.cells[name].copy)
        for name, cell in packed.cells.items()
        if cell["type"] == PAD
    ]
    for name in movable:
        driver = next((c.driver for c in packed.connections if c.reader == name), name)
        x, y, _ = location_of(packed.cells[driver]["attributes"]["NEXTPNR_BEL"])
        own = packed.domains.cells[name].copy
        taken = {tile for tile, copy in pads if copy != own}
        *_, site = min((at in taken, abs(x - at[0]) + abs(y - at[1]), at) for at in sites)
        placed[name] = Location(*site, _GLOBAL_SLOT)
        sites.remove(site)
    return placed
