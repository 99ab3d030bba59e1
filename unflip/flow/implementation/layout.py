"""Whether a build keeps nextpnr's layout, or gets one with the copies apart."""

from collections.abc import Mapping
from typing import NamedTuple

from ...config.settings import Target
from ...hdl.host.errors import BadInput
from ...results.formatting import listing
from ...rtl_gen.targets.boards import ICE40, Board
from ...rtl_gen.targets.fpga import Routing, Synthesis
from ..hardening.harden import HardenedDesign


class Chosen(NamedTuple):
    """`placement` is `apart` or `nextpnr`."""

    routing: Routing
    placement: str
    warnings: tuple[str, ...] = ()


class Stock(NamedTuple):
    """What nextpnr made, having aimed at `mhz`, and the MHz that each clock must reach."""

    board: Board
    synthesis: Synthesis
    routing: Routing
    pins: str
    mhz: float
    targets: Mapping[str, float]


def choose_layout(hardened: HardenedDesign, target: Target, stock: Stock) -> Chosen:
    has_copies = any(bus.redundant for bus in hardened.netlist.registers) or hardened.copies
    if target.placement == "apart" and (not has_copies or target.no_protection):
        raise BadInput("--placement apart is for a protected design; give a scheme, or drop it")
    if target.placement == "nextpnr" or not has_copies or target.no_protection:
        return Chosen(stock.routing, "nextpnr")

    # NumPy is slow to import, and other builds do not need it.
    from ...rtl_gen.layout import ecp5, ice40
    from ...rtl_gen.layout.aims import LEAST_SPEED, Aims
    from ...rtl_gen.layout.annealing import CannotLayOut
    from ...rtl_gen.layout.domains import Redundancy

    redundancy = Redundancy.of(hardened.claimed, hardened.verilog, stock.synthesis, hardened.copies)
    aims = Aims(stock.targets, stock.pins, stock.mhz, hardened.copies, target.seed)
    name = hardened.design.name
    lay_out = ice40.lay_out if stock.board.family is ICE40 else ecp5.lay_out
    try:
        routing, bridges = lay_out(stock.routing, stock.board, redundancy, aims)
    except CannotLayOut as reason:
        message = f"{name} cannot be laid out with its copies apart, since {reason}"
        if target.placement == "apart":
            raise BadInput(f"{message}; drop --placement") from None
        return Chosen(stock.routing, "nextpnr", (f"{message}; nextpnr's layout was kept",))

    if target.placement == "auto":
        # The pins of --copy-pins would be spent for little on nextpnr's layout.
        least = 0 if hardened.copies else LEAST_SPEED
        if cost := _cost(routing, stock, least):
            message = (
                f"with its copies apart {cost}, so nextpnr's layout was kept, in which more bits "
                "are harmful; --placement apart takes the slower one"
            )
            return Chosen(stock.routing, "nextpnr", (message,))
    warnings = []
    if bridges and hardened.copies:
        warnings.append(
            f"{bridges} bits of the layout could each join two copies, which matters only if a "
            "bridge also disturbs the net that drives it; `unflip bits` takes it not to"
        )
    if shared := _pads_that_share_a_tile(routing, redundancy.pins):
        warnings.append(
            f"{listing(shared)} are pins of different copies in one I/O tile, which has bits that "
            "act on both; move one of each pair"
        )
    return Chosen(routing, "apart", tuple(warnings))


def _cost(routing: Routing, stock: Stock, least: float) -> str | None:
    """What a layout would give up, if that is too much."""
    for name, target in stock.targets.items():
        reached = routing.clocks[name].fmax_mhz
        if reached < target <= stock.routing.clocks[name].fmax_mhz:
            return f"{name} reaches only {reached:.1f} MHz of the {target:g} that it must"
    ours, theirs = routing.fmax_mhz, stock.routing.fmax_mhz
    if ours and theirs and ours < least * theirs:
        return f"the design runs at {ours:.1f} MHz in place of {theirs:.1f}"
    return None


def _pads_that_share_a_tile(routing: Routing, pins: Mapping[str, tuple[str, int]]) -> list[str]:
    tiles: dict[str, dict[int, str]] = {}
    for name, cell in routing.top()["cells"].items() if pins else ():
        pin = name.removesuffix("$sb_io")
        if pin in pins:
            tile = cell["attributes"]["NEXTPNR_BEL"].rpartition("/")[0]
            tiles.setdefault(tile, {})[pins[pin][1]] = pin
    return [" and ".join(own.values()) for own in tiles.values() if len(own) > 1]


def pad_tiles(board: Board) -> Mapping[str, object]:
    """For each pin of an iCE40, a key that the other pad of its tile has too."""
    if board.family is not ICE40:
        return {}
    from ...rtl_gen.bitstream.chipdb import load_chip

    return {pin: place[:2] for pin, place in load_chip(board.device[0]).pads.items()}
