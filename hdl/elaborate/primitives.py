"""The cells that no file defines. A family of them is one module, with a place in each table."""

import re
from collections.abc import Mapping
from functools import cache

from ..surroundings import BoxKind
from . import amd_cells, ecp5_cells, ice40_cells, microchip_cells, nanoxplore_cells, yosys_cells
from .cell_table import BoxCell, Clocked
from .cells import Cells
from .placer import Cell, Model, Placer
from .read_options import ReadOptions
from .refusals import Unsupported

# The model for each pattern of cell types.
_MODELS = {**yosys_cells.MODELS, **ice40_cells.MODELS, **ecp5_cells.MODELS}
# The parameters that each cell may have, and the values of them that are understood.
_PARAMETERS = {**yosys_cells.PARAMETERS, **ice40_cells.PARAMETERS, **ecp5_cells.PARAMETERS}
# These families' cells are logic in hardware. In a source they pass through, as black boxes.
_VENDORS = (amd_cells, microchip_cells, nanoxplore_cells)
# In a source these pass through. In hardware that was made of it, they are only wires.
_PADS_AND_BUFFERS = ("SB_IO", "SB_GB", "TRELLIS_IO", "DCCA")
_CHECKS = re.compile(r"\$(print|check|assert|assume|cover|live|fair|specify2|specify3|specrule)")


def _check_parameters(placer: Placer) -> None:
    tables = [_PARAMETERS, *(vendor.PARAMETERS for vendor in _VENDORS)]
    known = next((table[placer.cell.type] for table in tables if placer.cell.type in table), {})
    for name in placer.cell.parameters:
        if name not in known or not re.fullmatch(known[name], placer.text(name)):
            raise placer.cells.error(
                placer.cell.line,
                f"{placer.subject} is "
                f"a {placer.cell.type} with {name} = {placer.text(name)}, which "
                "unflip does not understand; "
                "remove that parameter, or give the source from before synthesis",
            )


def _check_pins(placer: Placer) -> None:
    """Nothing says what a vendor's tools make of a pin that is open, so the proof cannot guess."""
    cell = placer.cell
    if unknown := [pin for pin, nets in cell.pins.items() if nets and pin not in placer.known]:
        flaw = f"a pin {unknown[0]}, which unflip does not understand; remove that pin"
    elif placer.defaulted:
        flaw = f"nothing on its input {placer.defaulted[0]}; tie that to 0 or 1"
    else:
        return
    raise placer.cells.error(cell.line, f"{placer.subject} is a {cell.type} with {flaw}")


def box_of(cell: Cell, reading: ReadOptions) -> BoxCell | None:
    """The cell as a box, if it is no logic and may pass through."""
    kind: BoxKind = "black box"
    if cell.type == "$_TBUF_" and (reading.takes_boxes or reading.boxes is not None):
        kind = "tri-state buffer"
    elif reading.boxes is not None and cell.name in reading.boxes:
        kind = reading.boxes[cell.name].kind
    elif cell.memory:
        kind = "memory"
    elif (
        not reading.takes_boxes
        or is_modelled(cell.type)
        or (reading.vendor_logic and _vendor_model(cell))
    ):
        return None
    return BoxCell(
        cell.name, kind, cell.type, cell.pins, cell.reads, cell.parameters, cell.line, cell.memory
    )


@cache
def _model_of(kind: str) -> tuple[Model, re.Match[str]] | None:
    for pattern, model in _MODELS.items():
        if found := re.fullmatch(pattern, kind):
            return model, found
    return None


@cache
def _vendor_models(kind: str) -> list[tuple[Model, re.Match[str]]]:
    tables = (item for vendor in _VENDORS for item in vendor.MODELS.items())
    return [(model, found) for pattern, model in tables if (found := re.fullmatch(pattern, kind))]


def _vendor_model(cell: Cell) -> tuple[Model, re.Match[str]] | None:
    """Two names are in two families, which only the pins tell apart."""
    models = _vendor_models(cell.type)
    if cell.type == "LUT4" and "O" not in cell.pins:
        return None
    if cell.type == "INV" and "O" not in cell.pins:
        return models[1]
    return models[0] if models else None


def is_modelled(kind: str) -> bool:
    """Whether a cell of this type in a source is logic of the design."""
    if kind in _PADS_AND_BUFFERS:
        return False
    return kind.startswith("$") or _model_of(kind) is not None


def place_primitive(
    cells: Cells, cell: Cell, init: Mapping[str, int], reading: ReadOptions
) -> None:
    """Add a cell that is no module of the file."""
    # A device's flip-flop starts as its own parameters say, whatever is noted on its net.
    placer = Placer(cells, cell, init if cell.type.startswith(("$", ".")) else {})
    if cell.gate is not None:
        placer.gate("Y", cell.gate, cell.pins["A"])
    elif cell.type == ".latch":
        flop = Clocked(placer.net("D"), init.get(placer.net("Q")))
        cells.flop(cell.line, placer.net("Q"), flop)
    elif _CHECKS.fullmatch(cell.type):
        reading.warn(cells.path, None, "assertions, prints and timing checks are left out")
    elif known := _vendor_model(cell) or _model_of(cell.type):
        # A cell that is refused outright has the better message, so it comes first.
        model, found = known
        model(placer, found)
        _check_parameters(placer)
        if _vendor_model(cell):
            _check_pins(placer)
    else:
        what = f"{cell.name} is a {cell.type}, which is a black box"
        raise Unsupported.of(cells.path, cell.line, what, "give its source, or move it outside")
