"""Modules of cells, as BLIF and Yosys have them, and their flattening."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from ..host.errors import BadInput, TooLarge, suggest
from ..netlist import Gate, Kind, Range
from .cell_table import CONSTANTS, Port
from .cells import Cells
from .placer import Cell
from .primitives import box_of, place_primitive
from .read_options import ReadOptions

MAX_CELLS = 1_000_000
MAX_DEPTH = 200

# The cells whose function an FPGA holds in configuration memory. A cover is how BLIF writes one.
_LUTS = (
    *("$lut", ".names", "SB_LUT4", "ICESTORM_LC", "TRELLIS_COMB", "CCU2C", "NX_LUT"),
    *("LUT1", "LUT2", "LUT3", "LUT4", "LUT5", "LUT6", "LUT6_2"),
)
_LEVELS = {"GND": CONSTANTS[0], "VCC": CONSTANTS[1]}


@dataclass
class Module:
    """Nets are names. `aliases` maps further names to those that the cells use."""

    name: str
    inputs: list[Port] = field(default_factory=list)
    outputs: list[Port] = field(default_factory=list)
    pads: list[str] = field(default_factory=list)
    order: list[str] = field(default_factory=list)
    ranges: list[Range] = field(default_factory=list)
    undefined: list[str] = field(default_factory=list)
    cells: list[Cell] = field(default_factory=list)
    aliases: dict[str, str] = field(default_factory=dict)
    init: dict[str, int] = field(default_factory=dict)
    labels: dict[str, Mapping[int, str]] = field(default_factory=dict)


def flatten(
    path: Path,
    modules: Mapping[str, Module],
    top: str,
    reading: ReadOptions,
    library: Collection[str] = (),
) -> Cells:
    """Names inside an instance get its path in front. A `library` module is one fault site."""
    if top not in modules:
        raise BadInput.at(path, None, f"there is no module {top}; {suggest(top, modules)}")
    _check_size(path, modules, top)
    cells = Cells(path, top, modules[top].order, modules[top].ranges, pads=modules[top].pads)
    for port in modules[top].inputs:
        cells.input(port)
    for port in modules[top].outputs:
        cells.output(port)
    stack = [("", modules[top])]
    while stack:
        prefix, module = stack.pop()
        scoped = _scope(prefix)
        for name in module.undefined:
            cells.undefined(scoped(name))
        for name, source in module.aliases.items():
            cells.alias(None, scoped(name), scoped(source))
        cells.labels |= {scoped(name): labels for name, labels in module.labels.items()}
        init = {scoped(name): value for name, value in module.init.items()}
        # Some vendors' netlists have cells for their constants, which the models must see through.
        tied = {
            nets[0]: _LEVELS[cell.type]
            for cell in module.cells
            if reading.as_built and cell.type in _LEVELS and cell.type not in modules
            for nets in cell.pins.values()
            if nets and prefix + cell.name not in (reading.boxes or ())
        }
        for cell in module.cells:
            levels = {} if cell.type in _LEVELS or cell.type in modules else tied
            pins = {
                pin: [levels.get(net) or scoped(net) for net in nets]
                for pin, nets in cell.pins.items()
            }
            placed = cell._replace(name=prefix + cell.name, pins=pins, ideal=module.name in library)
            cells.in_lut = reading.as_built and cell.type in _LUTS
            is_logic = cell.type in modules and placed.name not in (reading.boxes or ())
            if not is_logic and (box := box_of(placed, reading)):
                cells.boxes.append(box)
            elif cell.type in modules:
                _connect(cells, placed, modules[cell.type], cell.type in library)
                stack.append((f"{placed.name}.", modules[cell.type]))
            else:
                place_primitive(cells, placed, init, reading)
    return cells


def _scope(prefix: str) -> Callable[[str], str]:
    return lambda name: name if name in CONSTANTS else prefix + name


def _connect(cells: Cells, cell: Cell, module: Module, one_site: bool) -> None:
    """A tie cell, which has no inputs, is a constant like any other, and no fault site."""
    inputs, outputs = (
        {port.name: port for port in ports} for ports in (module.inputs, module.outputs)
    )
    stores = any("DFF" in inner.type for inner in module.cells)
    for pin, nets in cell.pins.items():
        port = inputs.get(pin) or outputs.get(pin)
        if port is None or len(nets) not in (0, len(port.nets)):
            remedy = "connect all its bits" if port else suggest(pin, [*inputs, *outputs])
            raise cells.error(cell.line, f"{module.name} has no such port {pin}; {remedy}")
        for outer, inner in zip(nets, map(_scope(f"{cell.name}."), port.nets), strict=False):
            if pin in inputs:
                cells.alias(cell.line, inner, outer)
            elif one_site and inputs and not stores:
                cells.gate(cell.line, outer, Gate(Kind.BUF, (), cell.cone), [inner])
            elif outer not in CONSTANTS:
                cells.alias(cell.line, outer, inner)


def _check_size(path: Path, modules: Mapping[str, Module], top: str) -> None:
    parts = {
        name: [c.type for c in module.cells if c.type in modules]
        for name, module in modules.items()
    }
    size: dict[str, int] = {}
    depth: dict[str, int] = {}
    try:
        for name in TopologicalSorter(parts).static_order():
            size[name] = min(
                len(modules[name].cells) + sum(size[p] for p in parts[name]), 2 * MAX_CELLS
            )
            depth[name] = 1 + max((depth[part] for part in parts[name]), default=0)
    except CycleError as error:
        raise BadInput.at(
            path, None, f"{error.args[1][0]} contains itself; break that loop"
        ) from None
    if size[top] > MAX_CELLS or depth[top] > MAX_DEPTH:
        raise TooLarge(
            f"{path}: {top} is past the limits of {MAX_CELLS:,} cells and {MAX_DEPTH} levels; "
            "give one of its parts with --top"
        )
