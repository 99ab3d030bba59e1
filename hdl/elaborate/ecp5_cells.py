"""What the cells of ECP5 netlists do."""

import re
from collections.abc import Mapping
from operator import xor

from .cell_table import CONSTANTS
from .placer import (
    ANY,
    BITS,
    Control,
    FlopOptions,
    Model,
    Placer,
    logic_model,
    mux,
    place_flop,
)


def _flop(placer: Placer, _: re.Match[str]) -> None:
    if placer.text("LSRMODE") == "PRLD":
        raise placer.refuse("a flip-flop with an asynchronous load", "reset it to a constant")
    value = int(placer.text("REGSET") == "SET")
    enable_mux = placer.text("CEMUX", "1")
    enable = CONSTANTS[int(enable_mux)] if enable_mux in ("0", "1") else placer.net("CE", 1)
    flop = FlopOptions(
        Control(placer.net("CLK"), placer.text("CLKMUX") != "INV"),
        Control(enable, enable_mux != "INV"),
        Control(placer.net("LSR"), placer.text("LSRMUX") != "INV"),
        value,
        has_async_reset=placer.text("SRMODE") == "ASYNC",
        init=value,
    )
    place_flop(placer, "Q", placer.net("M" if placer.text("SD", "1") == "0" else "DI"), flop)


def _lut(placer: Placer, _: re.Match[str]) -> None:
    placer.lut("Z", placer.number("INIT"), [placer.net(pin) for pin in "DCBA"])


def _routed_lut(placer: Placer, _: re.Match[str]) -> None:
    """Half of a slice: a LUT, alone or in a carry chain."""
    mode, table = placer.text("MODE", "LOGIC"), placer.number("INITVAL")
    if mode == "CCU2":
        # nextpnr leaves an input open for a 1.
        inputs = [placer.net(pin, 1) for pin in "DCBA"]
        inject = placer.text("CCU2_INJECT1", "YES") == "YES"
        _carry_half(placer, ("F", "FCO"), table, inputs, placer.net("FCI"), inject=inject)
        return
    if mode != "LOGIC" or placer.has("OFX"):
        raise placer.refuse("a routed RAM or wide LUT", "give the netlist from before routing")
    placer.lut("F", table, [placer.net(pin) for pin in "DCBA"])


def _carry(placer: Placer, _: re.Match[str]) -> None:
    carry = placer.net("CIN")
    for half in "01":
        table, inject = placer.number(f"INIT{half}"), placer.text(f"INJECT1_{half}", "YES") == "YES"
        outputs = f"S{half}", "COUT" if half == "1" else None
        inputs = [placer.net(pin + half) for pin in "DCBA"]
        carry = _carry_half(placer, outputs, table, inputs, carry, inject=inject)


def _carry_half(
    placer: Placer,
    outputs: tuple[str, str | None],
    table: int,
    inputs: list[str],
    carry: str,
    *,
    inject: bool,
) -> str:
    """One bit of a chain. Returns its carry. `outputs` are the pins of its sum and its carry."""
    wide = placer.lut(None, table, inputs)
    narrow = placer.lut(None, 0 if inject else table, inputs[2:])
    placer.fixed_logic(outputs[0], xor, [wide, CONSTANTS[0] if inject else carry])
    return placer.fixed_logic(outputs[1], mux, [narrow, carry, wide])


def _pad(placer: Placer, _: re.Match[str]) -> None:
    direction = placer.text("DIR", "INPUT")
    if direction == "BIDIR" or (direction == "OUTPUT" and placer.net("T") != CONSTANTS[0]):
        raise placer.refuse("a tri-state pad", "give the module inside the pads")
    if direction == "INPUT":
        placer.wire("O", placer.net("B"))
    else:
        placer.wire("B", placer.net("I"))


MODELS: Mapping[str, Model] = {
    r"LUT4": _lut,
    r"TRELLIS_COMB": _routed_lut,
    r"PFUMX": logic_model("Z", "BLUT ALUT C0", mux),
    r"L6MUX21": logic_model("Z", "D0 D1 SD", mux),
    r"CCU2C": _carry,
    r"TRELLIS_FF": _flop,
    r"TRELLIS_IO": _pad,
    r"DCCA": lambda placer, _: placer.wire("CLKO", placer.net("CLKI")),
}

PARAMETERS: Mapping[str, Mapping[str, str]] = {
    "LUT4": {"INIT": BITS},
    "TRELLIS_COMB": {
        "INITVAL": BITS,
        **dict.fromkeys(("MODE", "CCU2_INJECT1", "WREMUX", "IS_Z1"), ANY),
    },
    "CCU2C": {"INIT0": BITS, "INIT1": BITS, "INJECT1_0": "YES|NO", "INJECT1_1": "YES|NO"},
    "TRELLIS_FF": {
        "GSR": "ENABLED|DISABLED|AUTO",
        "CEMUX": "0|1|CE|INV",
        "CLKMUX": "CLK|INV",
        "LSRMUX": "LSR|INV",
        "SRMODE": "LSR_OVER_CE|ASYNC",
        "REGSET": "SET|RESET",
        "LSRMODE": "LSR|PRLD",
        "SD": "0|1",
    },
    "TRELLIS_IO": {"DIR": "INPUT|OUTPUT|BIDIR", "DATAMUX_MDDR": "PADDO", "DATAMUX_ODDR": "PADDO"},
}
