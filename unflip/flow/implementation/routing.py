"""Synthesising, placing and routing a hardened design for a board."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...config.settings import Target
from ...hdl.elaborate.original import Elaboration
from ...hdl.host.errors import BadInput, suggest
from ...hdl.host.files import read_text
from ...hdl.host.tools import ToolFailed
from ...hdl.passes import drop_ideal_voters
from ...results.formatting import listing
from ...rtl_gen.emit.words.writer import WordLevel
from ...rtl_gen.targets import boards, fpga
from ...rtl_gen.targets.pin_files import Constraints
from ...rtl_gen.targets.pins import (
    all_bits,
    choose_copy_pins,
    choose_pins,
    clock_ports,
    port_bits,
    word_ports,
)
from ..hardening.harden import HardenedDesign, harden_design, unprotected
from ..workspace import Workspace
from .layout import Stock, choose_layout, pad_tiles

# Words in nextpnr's errors that point to the pin file.
_PIN_ERRORS = (
    *("unconstrained", "does not have a pin", "already constrained", "cannot be bound"),
    *("pcf", "lpf"),
)
# Those that say that the device is too small, or too crowded.
_FULL = re.compile(r"unable to.*place|failed to expand region|no bels remaining", re.IGNORECASE)
_NO_SUCH_CELL = re.compile(r"Module `\\?(\S+)' referenced in module")
# nextpnr keeps a clock's period in whole picoseconds, so it reports a target a little changed.
_CLOCK_ROUNDING = 1e-3


class Routed(NamedTuple):
    """`pins` is the pin file's text, and `targets` has the MHz that each timed clock must reach.

    `mhz` is the slowest clock's target, or with no timed clock what any would have had.
    `placement` says whose layout it is, and `warnings` what is amiss with that.
    """

    board: boards.Board
    synthesis: fpga.Synthesis
    routing: fpga.Routing
    pins: str
    mhz: float
    targets: Mapping[str, float]
    placement: str = "nextpnr"
    warnings: tuple[str, ...] = ()


class PinFile(NamedTuple):
    """`mhz` is what it asks of every clock."""

    text: str
    mhz: float | None = None


class _Ports(NamedTuple):
    """Bits as a pin file names them. The design's main clock is the first of its `clocks`."""

    bits: list[str]
    clocks: list[str]


def board_of(target: Target) -> boards.Board:
    return boards.board(str(target.board))


def synthesise_design(hardened: HardenedDesign, target: Target) -> fpga.Synthesis:
    verilog = hardened.to_verilog(protect=False) if target.no_protection else hardened.verilog
    try:
        return fpga.synthesise_hardened(verilog, board_of(target).family)
    except ToolFailed as failed:
        if unknown := _NO_SUCH_CELL.search(failed.reason):
            raise BadInput(
                f"{hardened.design.name} has a {unknown[1]}, which is no cell of the FPGA on "
                f"{target.board}; choose a board that has it, or give its source"
            ) from None
        raise


def pins_for(hardened: HardenedDesign, target: Target, workspace: Workspace) -> PinFile:
    """The user's, once it is checked, or else one with pins that are picked from the board's."""
    ports = _ports(hardened)
    known = [hardened.copies.get(clock, clock) for clock in ports.clocks]
    known += [own.clock for own in hardened.netlist.surroundings.domains.values()]
    for name in target.domain_clock.keys() - known:
        raise BadInput(f"{hardened.design.name} has no clock {name}; {suggest(name, known)}")
    if target.pins is not None:
        text = read_text(Path(target.pins))
        mhz = _check_pins(ports, target, text, workspace)
        # With several clocks each frequency is for one of them, and nextpnr reads those itself.
        return PinFile(text, mhz if hardened.netlist.surroundings.plain else None)
    if hardened.copies:
        bits = dict.fromkeys(hardened.copies.values())
        groups = [*zip(*(_pins_of(hardened, bit) for bit in bits), strict=True)]
        groups.append(tuple(pin for pin in ports.bits if pin not in hardened.copies))
        board, name = board_of(target), hardened.design.name
        return PinFile(choose_copy_pins(name, groups, str(target.board), board, pad_tiles(board)))
    clock, *others = ports.clocks or [""]
    text = choose_pins(hardened.design.name, ports.bits, clock, str(target.board), board_of(target))
    if others:
        workspace.warn(
            f"{clock} is on the board's oscillator, so {listing(others)} must be driven through "
            "a header pin"
        )
    elif not clock and hardened.netlist.flops:
        workspace.warn("no port is known to be a clock, so none is on the board's oscillator")
    return PinFile(text)


def route_design(hardened: HardenedDesign, target: Target, pins: PinFile) -> Routed:
    synthesis = synthesise_design(hardened, target)
    routed = place(hardened.design.name, synthesis, target, *pins, copies=hardened.copies)
    stock = Stock(routed.board, synthesis, routed.routing, routed.pins, routed.mhz, routed.targets)
    routing, placement, warnings = choose_layout(hardened, target, stock)
    mhz = _slowest_target(routing, routed.targets) or routed.mhz
    return routed._replace(routing=routing, mhz=mhz, placement=placement, warnings=warnings)


def _slowest_target(routing: fpga.Routing, targets: Mapping[str, float]) -> float | None:
    return targets[min(targets, key=lambda net: routing.clocks[net].fmax_mhz)] if targets else None


def route_for_size(hardened: HardenedDesign, target: Target) -> Routed:
    """On any pins of the device. The layout gives a size and a speed, but fits no board."""
    synthesis = synthesise_design(hardened, target)
    return place(hardened.design.name, synthesis, target, None, copies=hardened.copies)


def plain_of(hardened: HardenedDesign) -> HardenedDesign | Elaboration:
    """What a build is set beside: the user's own source, or for flat gates those with no scheme."""
    original = hardened.design.original
    if isinstance(hardened.verilog, WordLevel) and original and original.elaboration:
        return original.elaboration
    return harden_design(hardened.design, replace(unprotected(hardened.options), flat=True))


def route_plain(name: str, plain: HardenedDesign | Elaboration, target: Target) -> Routed:
    if isinstance(plain, HardenedDesign):
        return route_for_size(plain, replace(target, no_protection=False))
    return place(name, fpga.synthesise_source(plain, board_of(target).family), target, None)


def _ports(hardened: HardenedDesign) -> _Ports:
    netlist, original = hardened.netlist, hardened.design.original
    if hardened.copies:
        joined = _ports(hardened.with_one_pin_each)
        single = [bit for bit in joined.bits if bit not in hardened.copies.values()]
        clocks = [pin for clock in joined.clocks for pin in _pins_of(hardened, clock)]
        return _Ports([*hardened.copies, *single], clocks)
    if isinstance(hardened.verilog, WordLevel):
        assert original and original.elaboration and original.elaboration.top
        ports = word_ports(netlist, hardened.verilog, original.elaboration.top.module)
        return _Ports(all_bits(ports), clock_ports(netlist, ports))
    bits = port_bits(drop_ideal_voters(netlist), hardened.verilog)
    return _Ports(bits, bits[:1])


def _pins_of(hardened: HardenedDesign, bit: str) -> list[str]:
    """Each copy's pin for a port bit of the design."""
    return [pin for pin, own in hardened.copies.items() if own == bit]


def _check_pins(ports: _Ports, target: Target, text: str, workspace: Workspace) -> float | None:
    """Refuse a pin file that leaves a port out. Returns the most MHz that it asks of a clock."""
    family = board_of(target).family
    placed, clocks, _ = family.read_pins(text)
    # A port of one bit may be named with its index.
    placed |= {name.rpartition("[")[0] for name in placed}
    if missing := [f"'{port}'" for port in ports.bits if port not in placed]:
        verb = "is" if len(missing) == 1 else "are"
        message = (
            f"IO {listing(missing, 16)} {verb} unconstrained; give every port one pin of this "
            f"board, in {family.pin_suffix.upper()} form"
        )
        raise BadInput.at(str(target.pins), None, message)
    known = (None, *ports.clocks)
    for name, mhz in clocks:
        if name not in known and ports.clocks:
            own = "clock is" if len(ports.clocks) == 1 else "clock ports are"
            workspace.warn(
                f"{target.pins} asks for {mhz:g} MHz on {name}, but the design's {own} "
                f"{listing(ports.clocks)}"
            )
    return max((mhz for name, mhz in clocks if name in known), default=None)


def place(
    name: str,
    synthesis: fpga.Synthesis,
    target: Target,
    pins: str | None,
    pins_mhz: float | None = None,
    *,
    copies: Mapping[str, str] = {},
) -> Routed:
    """Each clock must meet both the options and the pin file. With neither, the oscillator.

    `pins_mhz` is what the pin file asks of every clock. `copies` has the design's port bit for each
    pin of a copy.
    """
    board = board_of(target)
    asked = (target.mhz, pins_mhz, *target.domain_mhz.values())
    mhz = max((mhz for mhz in asked if mhz), default=board.pins().mhz)
    try:
        routing = fpga.route(synthesis, board, pins, mhz, target.seed, copies=copies)
    except ToolFailed as failed:
        reason = failed.reason.removeprefix("ERROR: ")
        if pins and target.pins and any(word in reason.lower() for word in _PIN_ERRORS):
            message = f"{reason}; give every port one pin of this board"
            raise BadInput.at(target.pins, None, message) from None
        if _FULL.search(reason):
            raise BadInput(
                f"{name}, with {synthesis.luts:,} LUTs and {synthesis.flops:,} flip-flops, does "
                f"not fit the device ({reason}); choose a larger board, or harden less"
            ) from None
        raise
    constraints = board.family.read_pins(pins or "")
    clocks = [(copies.get(net or "", net), own) for net, own in constraints.clocks]
    targets = _targets(synthesis, routing, target, constraints._replace(clocks=clocks), mhz)
    targets = {net: max(own, pins_mhz or 0) or board.pins().mhz for net, own in targets.items()}
    mhz = _slowest_target(routing, targets) or mhz
    return Routed(board, synthesis, routing, pins or "", mhz, targets)


def _targets(
    synthesis: fpga.Synthesis,
    routing: fpga.Routing,
    target: Target,
    constraints: Constraints,
    default: float,
) -> dict[str, float]:
    """The most MHz that anything asks of each timed clock, or 0. nextpnr was given `default`."""
    domains = target.domain_mhz
    # A clock that is made on the chip has another name there, so all such get the fastest of them.
    ports = all_bits(synthesis.top()["ports"]) if domains else []
    inner = [mhz for name, mhz in domains.items() if name not in (*ports, *routing.clocks)]
    targets = {}
    for net, (_, wanted) in routing.clocks.items():
        asked = [domains.get(net, target.mhz or 0)]
        if net not in (*ports, *domains):
            asked += inner
        asked += [mhz for name, mhz in constraints.clocks if name in (None, net)]
        # A PLL can also constrain a clock, and so can a pin file under another of its names.
        if not any(math.isclose(mhz, wanted, rel_tol=_CLOCK_ROUNDING) for mhz in (default, *asked)):
            asked.append(wanted)
        targets[net] = max(asked)
    return targets
