"""The hardware made of a hardened design: routed, mapped to cells, or synthesised by the user."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ..commands.harden import verilog_of
from ..hdl.elaborate.cells import Elaborated
from ..hdl.elaborate.read_options import ReadOptions
from ..hdl.formats import yosys_json
from ..hdl.formats.built_netlist import read_built
from ..hdl.host.errors import BadInput, CheckFailed
from ..hdl.host.files import read_text
from ..hdl.host.tools import ToolFailed
from ..hdl.passes import drop_ideal_voters
from ..results.base import listing
from ..rtl_gen.emit.identifiers import unescaped
from ..rtl_gen.emit.verilog import Verilog
from ..rtl_gen.formal.proof import prove
from ..rtl_gen.formal.read_back import ReadBack, match_to_design
from ..rtl_gen.formal.register_match import other_names
from ..rtl_gen.targets import boards, fpga
from ..rtl_gen.targets.liberty import map_to_library, read_mapped
from .job import Job

_PIN_ERRORS = (
    "unconstrained",
    "does not have a pin",
    "pcf",
    "lpf",
    "already constrained",
    "cannot be bound",
)


# nextpnr keeps a clock's period in whole picoseconds, so it reports a target a little changed.
_CLOCK_ROUNDING = 1e-3


class Routed(NamedTuple):
    """`pins` is the pin file's text, and `mhz` the clock that the design must meet."""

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
    pins_mhz = None
    if any_pins:
        pins = None
    elif "pins" in job.options:
        pins = read_text(Path(job.options["pins"]))
        pins_mhz = _check_pins(job, pins, board, verilog)
    else:
        pins = fpga.choose_pins(drop_ideal_voters(job.hardened.netlist), verilog, name, board)
    synthesis = fpga.synthesise({"design.v": verilog.text}, verilog.top, board.family)
    return place(job, board, synthesis, pins, pins_mhz)


def _check_pins(job: Job, text: str, board: boards.Board, verilog: Verilog) -> float | None:
    """Refuse a pin file that leaves a port out. Returns the MHz that it asks for, if it does."""
    path, clock = job.options["pins"], unescaped(verilog.clock)
    placed, clocks = board.family.read_pins(text)
    # A port of one bit may be named with its index.
    placed |= {name.rpartition("[")[0] for name in placed}
    ports = [clock, *fpga.port_bits(drop_ideal_voters(job.hardened.netlist), verilog)]
    if missing := [f"'{port}'" for port in ports if port not in placed]:
        verb = "is" if len(missing) == 1 else "are"
        message = (
            f"IO {listing(missing, 16)} {verb} unconstrained; give every port one pin of this "
            f"board, in {board.family.pin_suffix.upper()} form"
        )
        raise BadInput.at(path, None, message)
    for name, mhz in clocks:
        if name not in (None, clock):
            job.warnings.append(
                f"{path} asks for {mhz:g} MHz on {name}, but the design's clock is {clock}"
            )
    return max((mhz for name, mhz in clocks if name in (None, clock)), default=None)


def place(
    job: Job,
    board: boards.Board,
    synthesis: fpga.Synthesis,
    pins: str | None,
    pins_mhz: float | None = None,
) -> Routed:
    """The design must meet both `--clock` and the pin file's. With neither, the oscillator."""
    asked = [mhz for mhz in (job.clock and job.clock / 1e6, pins_mhz) if mhz]
    mhz = max(asked, default=board.pins().mhz)
    try:
        routing = fpga.route(synthesis, board, pins, mhz, job.seed)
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
    # A pin file can also constrain the clock under the name of a net inside the chip.
    if not math.isclose(routing.wanted_mhz, mhz, rel_tol=_CLOCK_ROUNDING):
        mhz = max(mhz, routing.wanted_mhz)
    return Routed(board, synthesis, routing, pins or "", mhz)


def read_back(job: Job, routed: Routed) -> ReadBack:
    path = routed.routing.folder / "routed.json"
    text = fpga.routed_netlist(routed.routing, routed.synthesis)
    found = yosys_json.elaborate(text, path, ReadOptions(as_built=True))
    return lined_up(job, found, other_names(routed.synthesis.top()))


def lined_up(job: Job, found: Elaborated, same: Mapping[str, str] = {}) -> ReadBack:
    hardware = match_to_design(job.hardened, found, same)
    job.warnings.extend(hardware.warnings)
    return hardware


def hardware_of(job: Job) -> ReadBack:
    """The hardware that the options name. Only `prove` gets one that is not the design."""
    hardware = _read_hardware(job)
    if job.command == "prove":
        return hardware
    proof = prove(hardware.built)
    what = job.options.get("netlist", "the netlist that was built")
    if not proof.equivalent:
        raise CheckFailed(
            f"{what} is not equivalent to {job.design.name} under scheme {job.scheme}, so no "
            "figure for it would describe the design; give the options that it was hardened "
            "with, or run `unflip prove` with these for a counter-example"
        )
    if not proof.proved:
        blame = f" (faults in {listing(proof.culprits)} get through)" if proof.culprits else ""
        job.warnings.append(
            f"{what} is equivalent to {job.design.name}, but has lost some of the protection of "
            f"scheme {job.scheme}{blame}; the figures are for the netlist as it is, and "
            "`unflip prove` shows what fails"
        )
    # This is `Job.proof`, which need not be found again.
    vars(job)["proof"] = proof
    return hardware


def _read_hardware(job: Job) -> ReadBack:
    liberty = Path(job.options["liberty"]) if "liberty" in job.options else None
    if "netlist" not in job.options:
        if liberty is None:
            return read_back(job, route_design(job))
        if "board" in job.options:
            raise BadInput("--liberty maps to cells, not to a board; keep one target")
        return lined_up(job, map_to_library(verilog_of(job), liberty).found)
    path, reading = Path(job.options["netlist"]), ReadOptions(as_built=True)
    found = read_mapped(path, liberty) if liberty else read_built(path, reading)
    job.warnings.extend(reading.warnings)
    return lined_up(job, found)
