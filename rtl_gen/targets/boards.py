"""FPGA families and boards. A new board is one row of `BOARDS`; amaranth-boards has its pins."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, NamedTuple

from ...hdl.host.errors import BadInput, suggest
from .pin_files import Constraints, read_lpf, read_pcf


class FpgaFamily(NamedTuple):
    """The commands for a family, and its cells.

    Attributes:
        plain_luts: The flags for a design of gates, which make every gate a plain LUT.
        word_flags: Those for a design of words, which keep carry chains and hard blocks.
        luts: How many LUTs each cell takes up.
        hard_blocks: For each RAM and DSP cell after routing, how its names start before.
        block_rams: For each block RAM's cell, about the LUTs that a device has for one of them.
        takes_logic_cell: Whether a routed cell uses up a LUT, with the flip-flop that it feeds.
        holds_flop: Whether a routed cell has a flip-flop in use.
        is_stateless: Whether a routed cell is only logic or a buffer.
    """

    synthesis: str
    plain_luts: str
    word_flags: str
    router: str
    layout_flag: str
    packer: str
    bitstream: str
    pin_suffix: str
    pin_line: Callable[[str, str], str]
    read_pins: Callable[[str], Constraints]
    luts: Mapping[str, int]
    flop: str
    hard_blocks: Mapping[str, str]
    block_rams: Mapping[str, int]
    takes_logic_cell: Callable[[Mapping[str, Any]], bool]
    holds_flop: Callable[[Mapping[str, Any]], bool]
    is_stateless: Callable[[Mapping[str, Any]], bool]


def _is_stateless_on_ice40(cell: Mapping[str, Any]) -> bool:
    if cell["type"] == "ICESTORM_LC":
        return "1" not in cell["parameters"]["DFF_ENABLE"]
    return bool(cell["type"] == "SB_GB")


def _is_stateless_on_ecp5(cell: Mapping[str, Any]) -> bool:
    if cell["type"] == "TRELLIS_COMB":
        return cell["parameters"].get("MODE", "LOGIC").strip() in ("LOGIC", "CCU2")
    return bool(cell["type"] == "DCCA")


def _takes_ecp5_cell(cell: Mapping[str, Any]) -> bool:
    """A flip-flop that is packed with its LUT has SD = 1. Any other counts for itself."""
    if cell["type"] == "TRELLIS_FF":
        return bool(cell["parameters"]["SD"].strip() == "0")
    return bool(cell["type"] == "TRELLIS_COMB")


def _lpf_line(port: str, pin: str) -> str:
    return f'LOCATE COMP "{port}" SITE "{pin}";\nIOBUF PORT "{port}" IO_TYPE=LVCMOS33;'


ICE40 = FpgaFamily(
    synthesis="synth_ice40",
    plain_luts="-nocarry",
    word_flags="",
    router="nextpnr-ice40",
    layout_flag="--asc",
    packer="icepack",
    bitstream="bin",
    pin_suffix="pcf",
    pin_line=lambda port, pin: f"set_io {port} {pin}",
    read_pins=read_pcf,
    luts={"SB_LUT4": 1},
    flop="SB_DFF",
    hard_blocks={
        "ICESTORM_RAM": "SB_RAM40_4K",
        "ICESTORM_SPRAM": "SB_SPRAM256KA",
        "ICESTORM_DSP": "SB_MAC16",
    },
    # An HX8K has 7,680 LUTs and 32 RAMs, and a UP5K 5,280 LUTs and 4 of the large ones.
    block_rams={"SB_RAM40_4K": 240, "SB_SPRAM256KA": 1320},
    takes_logic_cell=lambda cell: cell["type"] == "ICESTORM_LC",
    holds_flop=lambda cell: (
        cell["type"] == "ICESTORM_LC" and "1" in cell["parameters"]["DFF_ENABLE"]
    ),
    is_stateless=_is_stateless_on_ice40,
)
ECP5 = FpgaFamily(
    synthesis="synth_ecp5",
    plain_luts="-noccu2 -nowidelut",
    word_flags="-nowidelut",
    router="nextpnr-ecp5",
    layout_flag="--textcfg",
    packer="ecppack",
    bitstream="bit",
    pin_suffix="lpf",
    pin_line=_lpf_line,
    read_pins=read_lpf,
    # As nextpnr counts them. A LUT RAM has four for its words, and its write port blocks two.
    luts={"LUT4": 1, "CCU2C": 2, "TRELLIS_DPR16X4": 6},
    flop="TRELLIS_FF",
    hard_blocks={"DP16KD": "DP16KD", "TRELLIS_RAMW": "TRELLIS_DPR16X4", "MULT18X18D": "MULT18X18D"},
    # The largest has 83,640 LUTs and 208 RAMs.
    block_rams={"DP16KD": 400},
    takes_logic_cell=_takes_ecp5_cell,
    holds_flop=lambda cell: cell["type"] == "TRELLIS_FF",
    is_stateless=_is_stateless_on_ecp5,
)


class Pins(NamedTuple):
    """A board's oscillator, its serial output, and the header pins that are otherwise unused."""

    clock: str
    mhz: float
    serial: str
    free: list[str]


class Board(NamedTuple):
    """Some header pins also go to parts of the board, though its platform does not say so.

    Attributes:
        driven: Those that such a part may drive, which are never picked.
        sensed: Those that it only reads, which are picked last.
    """

    family: FpgaFamily
    device: tuple[str, ...]
    platform: str
    programmer: tuple[str, ...]
    driven: tuple[str, ...] = ()
    sensed: tuple[str, ...] = ()

    def pins(self) -> Pins:
        module, _, name = self.platform.partition(":")
        platform = getattr(import_module(f"amaranth_boards.{module}"), name)
        resources = {resource.name: resource for resource in reversed(platform.resources)}
        clock = resources[platform.default_clk]
        # A pair of header pins is a resource of the ULX3S's, so that it can be differential.
        parts = (resource for resource in platform.resources if resource.name != "diff_gpio")
        wired = {pin for resource in parts for pin in _pins_of(resource)} | {*self.driven}
        headers = (pin for connector in platform.connectors for pin in connector.mapping.values())
        serial = next(signal for signal in resources["uart"].ios if signal.name == "tx")
        free = [pin for pin in dict.fromkeys(headers) if pin not in wired]
        free.sort(key=lambda pin: pin in self.sensed)
        return Pins(_pins_of(clock)[0], clock.clock.frequency / 1e6, _pins_of(serial)[0], free)


def _pins_of(item: Any) -> list[str]:
    if hasattr(item, "ios"):
        return [pin for part in item.ios for pin in _pins_of(part)]
    return [*item.p.names, *item.n.names] if hasattr(item, "p") else list(item.names)


def _ulx3s(size: int) -> Board:
    device = (f"--{size}k", "--package", "CABGA381")
    # By its manual, the ESP32 has the pairs 11 to 13, and on PCB v1.7 also 9 and 10.
    esp32 = ("A2", "B1", "C4", "B4", "F4", "E3", "G3", "F3", "H4", "G5")
    # The pairs 14 to 17 are the inputs of its ADC.
    adc = ("U18", "U17", "N17", "P16", "N16", "M17", "L16", "L17")
    programmer = ("openFPGALoader", "-b", "ulx3s")
    return Board(ECP5, device, f"ulx3s:ULX3S_{size}F_Platform", programmer, esp32, adc)


BOARDS: Mapping[str, Board] = {
    "icebreaker": Board(
        ICE40, ("--up5k", "--package", "sg48"), "icebreaker:ICEBreakerPlatform", ("iceprog",)
    ),
    "hx8k": Board(
        ICE40,
        ("--hx8k", "--package", "ct256"),
        "ice40_hx8k_b_evn:ICE40HX8KBEVNPlatform",
        ("iceprog", "-S"),
    ),
    "ulx3s": _ulx3s(85),
    "ulx3s-45f": _ulx3s(45),
    "ulx3s-25f": _ulx3s(25),
    "ulx3s-12f": _ulx3s(12),
}


def board(name: str) -> Board:
    if name not in BOARDS:
        raise BadInput(f"there is no board called {name}; {suggest(name, BOARDS)}")
    return BOARDS[name]
