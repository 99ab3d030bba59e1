"""The hardware made of a hardened design: routed, mapped to cells, or synthesised by the user."""

from pathlib import Path
from typing import NamedTuple

from ..hdl.errors import BadInput
from ..hdl.files import read_text
from ..hdl.formats import read_elaborated, yosys_json
from ..hdl.formats.reading import Reading
from ..hdl.passes import shipped
from ..hdl.table import FlowTable
from ..hdl.tools import ToolFailed
from ..rtl_gen import boards, fpga
from ..rtl_gen.as_built import AsBuilt, line_up
from ..rtl_gen.gate_mapping import map_to_library, read_mapped
from ..rtl_gen.twins import other_names
from .hardening import verilog_of
from .job import Job

_PIN_ERRORS = (
    "unconstrained",
    "does not have a pin",
    "pcf",
    "lpf",
    "already constrained",
    "cannot be bound",
)


class Routed(NamedTuple):
    board: boards.Board
    synthesis: fpga.Synthesis
    routing: fpga.Routing
    pins: str
    mhz: float


def route_design(job: Job, *, any_pins: bool = False) -> Routed:
    """With `any_pins` the layout is for an estimate alone, and fits no board."""
    name = job.options.get("board", "hx8k" if any_pins else "icebreaker")
    board = boards.board(name)
    verilog = verilog_of(job, protect=not job.options.get("no_protection"))
    if any_pins:
        pins = ""
    elif "pins" in job.options:
        pins = read_text(Path(job.options["pins"]))
    else:
        pins = fpga.choose_pins(shipped(job.hardened.netlist), verilog, name, board)
    synthesis = fpga.synthesise({"design.v": verilog.text}, verilog.top, board.family)
    return place(job, board, synthesis, pins)


def place(job: Job, board: boards.Board, synthesis: fpga.Synthesis, pins: str) -> Routed:
    mhz = job.clock / 1e6 if job.clock else board.pins().mhz
    try:
        return Routed(
            board, synthesis, fpga.route(synthesis, board, pins, mhz, job.seed), pins, mhz
        )
    except ToolFailed as failed:
        reason = failed.reason.removeprefix("ERROR: ")
        if "pins" in job.options and any(word in reason.lower() for word in _PIN_ERRORS):
            raise BadInput.at(
                job.options["pins"], None, f"{reason}; give every port one pin of this board"
            ) from None
        if "unable to" in reason.lower() and "place" in reason.lower():
            raise BadInput(
                f"{job.design.name} does not fit the device ({reason}); choose a larger board"
            ) from None
        raise


def read_back(job: Job, routed: Routed) -> AsBuilt:
    path = routed.routing.folder / "routed.json"
    text = fpga.routed_netlist(routed.routing, routed.synthesis)
    found = yosys_json.elaborate(text, path, Reading())
    return line_up(job.hardened, found, other_names(routed.synthesis.top()))


def hardware_of(job: Job) -> AsBuilt:
    liberty = Path(job.options["liberty"]) if "liberty" in job.options else None
    if "netlist" not in job.options:
        if liberty is None:
            return read_back(job, route_design(job))
        if "board" in job.options:
            raise BadInput("--liberty maps to cells, not to a board; keep one target")
        return line_up(job.hardened, map_to_library(verilog_of(job), liberty).found)
    path, reading = Path(job.options["netlist"]), Reading(as_built=True)
    if liberty:
        return line_up(job.hardened, read_mapped(path, liberty))
    found = read_elaborated(path, reading)
    if isinstance(found, FlowTable):
        raise BadInput.at(path, None, "this is a flow table; give the netlist that synthesis wrote")
    job.warnings.extend(reading.warnings)
    if found.netlist.flops and not found.netlist.interface.order:
        job.warnings.append(f"{path} names no clock, so its clock and reset are not checked")
    return line_up(job.hardened, found)
