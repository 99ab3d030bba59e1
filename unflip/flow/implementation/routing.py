"""Synthesising, placing and routing a hardened design for a board."""

import math
from pathlib import Path
from typing import NamedTuple

from ...config.settings import Target
from ...hdl.host.errors import BadInput
from ...hdl.host.files import read_text
from ...hdl.host.tools import ToolFailed
from ...hdl.passes import drop_ideal_voters
from ...results.formatting import listing
from ...rtl_gen.emit.identifiers import unescaped
from ...rtl_gen.targets import boards, fpga
from ..hardening.harden import HardenedDesign
from ..workspace import Workspace

# Words in nextpnr's errors that point to the pin file.
_PIN_ERRORS = (
    *("unconstrained", "does not have a pin", "already constrained", "cannot be bound"),
    *("pcf", "lpf"),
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


def board_of(target: Target) -> boards.Board:
    return boards.board(str(target.board))


def synthesise_design(hardened: HardenedDesign, target: Target) -> fpga.Synthesis:
    verilog = hardened.to_verilog(protect=False) if target.no_protection else hardened.verilog
    return fpga.synthesise({"design.v": verilog.text}, verilog.top, board_of(target).family)


def route_design(hardened: HardenedDesign, target: Target, workspace: Workspace) -> Routed:
    """On the user's pins, or else on some that are picked from the board's."""
    pins_mhz = None
    if target.pins is None:
        netlist, board = drop_ideal_voters(hardened.netlist), board_of(target)
        pins = fpga.choose_pins(netlist, hardened.verilog, str(target.board), board)
    else:
        pins = read_text(Path(target.pins))
        pins_mhz = _check_pins(hardened, target, pins, workspace)
    return place(hardened.design.name, synthesise_design(hardened, target), target, pins, pins_mhz)


def route_for_size(hardened: HardenedDesign, target: Target) -> Routed:
    """On any pins of the device. The layout gives a size and a speed, but fits no board."""
    return place(hardened.design.name, synthesise_design(hardened, target), target, None)


def _check_pins(
    hardened: HardenedDesign, target: Target, text: str, workspace: Workspace
) -> float | None:
    """Refuse a pin file that leaves a port out. Returns the MHz that it asks for, if it does."""
    family, clock = board_of(target).family, unescaped(hardened.verilog.clock)
    placed, clocks = family.read_pins(text)
    # A port of one bit may be named with its index.
    placed |= {name.rpartition("[")[0] for name in placed}
    ports = [clock, *fpga.port_bits(drop_ideal_voters(hardened.netlist), hardened.verilog)]
    if missing := [f"'{port}'" for port in ports if port not in placed]:
        verb = "is" if len(missing) == 1 else "are"
        message = (
            f"IO {listing(missing, 16)} {verb} unconstrained; give every port one pin of this "
            f"board, in {family.pin_suffix.upper()} form"
        )
        raise BadInput.at(str(target.pins), None, message)
    for name, mhz in clocks:
        if name not in (None, clock):
            workspace.warn(
                f"{target.pins} asks for {mhz:g} MHz on {name}, but the design's clock is {clock}"
            )
    return max((mhz for name, mhz in clocks if name in (None, clock)), default=None)


def place(
    name: str,
    synthesis: fpga.Synthesis,
    target: Target,
    pins: str | None,
    pins_mhz: float | None = None,
) -> Routed:
    """The design must meet both `--clock` and the pin file's. With neither, the oscillator."""
    board = board_of(target)
    mhz = max((mhz for mhz in (target.mhz, pins_mhz) if mhz), default=board.pins().mhz)
    try:
        routing = fpga.route(synthesis, board, pins, mhz, target.seed)
    except ToolFailed as failed:
        reason = failed.reason.removeprefix("ERROR: ")
        if pins and target.pins and any(word in reason.lower() for word in _PIN_ERRORS):
            message = f"{reason}; give every port one pin of this board"
            raise BadInput.at(target.pins, None, message) from None
        if "unable to" in reason.lower() and "place" in reason.lower():
            raise BadInput(
                f"{name} does not fit the device ({reason}); choose a larger board"
            ) from None
        raise
    # A pin file can also constrain the clock under the name of a net inside the chip.
    if not math.isclose(routing.wanted_mhz, mhz, rel_tol=_CLOCK_ROUNDING):
        mhz = max(mhz, routing.wanted_mhz)
    return Routed(board, synthesis, routing, pins or "", mhz)
