"""Where a cell is on an iCE40, and the wires that its pins are."""

import re

from ...hdl.word_design import Json
from ..bitstream.chipdb import Chip
from .annealing import CannotLayOut, Location
from .packed import GLOBAL, LOGIC, LUT_PINS, RAM

_LOGIC_WIRES = {
    "O": "lutff_{z}:out",
    "COUT": "lutff_{z}:cout",
    "CLK": "lutff_global:clk",
    "CEN": "lutff_global:cen",
    "SR": "lutff_global:s_r",
    **{pin: f"lutff_{{z}}:in_{index}" for index, pin in enumerate(LUT_PINS)},
}
# A pad with a register has other pins, and is left to nextpnr.
_PAD_WIRES = {
    "D_IN_0": "io_{z}:D_IN_0",
    "D_OUT_0": "io_{z}:D_OUT_0",
    "OUTPUT_ENABLE": "io_{z}:OUT_ENB",
}


def location_of(bel: str) -> Location:
    """From nextpnr's name, such as `X3/Y4/lc5`."""
    found = re.fullmatch(r"X(\d+)/Y(\d+)/\D*(\d*)", bel)
    assert found
    return Location(int(found[1]), int(found[2]), int(found[3] or 0))


def bel_of(cell: Json, location: Location) -> str:
    x, y, z = location
    site = {LOGIC: f"lc{z}", RAM: "ram", GLOBAL: "gb"}.get(cell["type"], f"io{z}")
    return f"X{x}/Y{y}/{site}"


def pin_wire(chip: Chip, cell: Json, location: Location, pin: str) -> int:
    kind, (x, y, z) = cell["type"], location
    if kind == GLOBAL:
        (site,) = (site for site in chip.sites if (site.name, site.x, site.y) == ("gb", x, y))
        return site.drives[0] if pin == "GLOBAL_BUFFER_OUTPUT" else site.reads[0]
    if kind == RAM:
        wire = max(chip.wire(x, y + up, f"ram:{pin}") for up in (0, 1))
    elif pin == "CIN":
        wire = chip.wire(x, y, f"lutff_{z - 1}:cout" if z else "carry_in_mux")
    else:
        names = _LOGIC_WIRES if kind == LOGIC else _PAD_WIRES
        wire = chip.wire(x, y, names.get(pin, "").format(z=z))
    if wire < 0:
        raise CannotLayOut(f"it uses the pin {pin} of a {kind}")
    return wire
