"""What the cells of iCE40 netlists do."""

import re
from collections.abc import Mapping

from .cell_table import CONSTANTS
from .placer import (
    ANY,
    BITS,
    FLAG,
    Control,
    FlopOptions,
    Model,
    Placer,
    logic_model,
    majority,
    place_flop,
)

# The values of SB_IO's PIN_TYPE for pads with no register and no enable.
_PLAIN_INPUT, _PLAIN_OUTPUT = 0b000001, 0b011001


def _flop(placer: Placer, found: re.Match[str]) -> None:
    """SB_DFF, then N for a falling edge, E for an enable, and SR, SS, R or S for a reset or set."""
    falling, enable, kind = found.groups()
    flop = FlopOptions(
        Control(placer.net("C"), not falling),
        Control(placer.net("E", 1)) if enable else None,
        Control(placer.net(kind[-1])) if kind else None,
        value=int(kind.endswith("S")),
        has_async_reset=kind in ("R", "S"),
        gated=True,
        init=0,
    )
    place_flop(placer, "Q", placer.net("D"), flop)


def _logic_cell(placer: Placer, _: re.Match[str]) -> None:
    stores = placer.number("DFF_ENABLE")
    table = placer.number("LUT_INIT")
    inputs = [placer.net(f"I{index}") for index in (3, 2, 1, 0)]
    if placer.number("CARRY_ENABLE"):
        # I1 and I2 may be there for the carry alone, and may even come from this LUT's output.
        for index in (1, 2):
            if all(table >> row & 1 == table >> (row ^ 1 << index) & 1 for row in range(16)):
                inputs[3 - index] = CONSTANTS[0]
    value = placer.lut(None if stores else "O", table, inputs)
    placer.wire("LO", value)
    if placer.has("COUT"):
        carry = (
            CONSTANTS[placer.number("CIN_SET")] if placer.number("CIN_CONST") else placer.net("CIN")
        )
        placer.fixed_logic("COUT", majority, [placer.net("I1"), placer.net("I2"), carry])
    if stores:
        flop = FlopOptions(
            Control(placer.net("CLK"), 1 - placer.number("NEG_CLK")),
            Control(placer.net("CEN", 1)),
            Control(placer.net("SR")),
            value=placer.number("SET_NORESET"),
            has_async_reset=bool(placer.number("ASYNC_SR")),
            gated=True,
            init=0,
        )
        place_flop(placer, "O", value, flop)


def _pad(placer: Placer, _: re.Match[str]) -> None:
    if placer.number("PIN_TYPE") not in (_PLAIN_INPUT, _PLAIN_OUTPUT):
        raise placer.refuse("a registered or tri-state pad", "give the module inside the pads")
    if placer.number("PIN_TYPE") == _PLAIN_OUTPUT:
        placer.wire("PACKAGE_PIN", placer.net("D_OUT_0"))
    placer.wire("D_IN_0", placer.net("PACKAGE_PIN"))


MODELS: Mapping[str, Model] = {
    r"SB_LUT4": lambda placer, _: placer.lut(
        "O", placer.number("LUT_INIT"), [placer.net(f"I{i}") for i in (3, 2, 1, 0)]
    ),
    r"SB_CARRY": logic_model("CO", "I0 I1 CI", majority),
    r"SB_DFF(N?)(E?)(S?[RS]|)": _flop,
    r"SB_GB": lambda placer, _: placer.wire(
        "GLOBAL_BUFFER_OUTPUT", placer.net("USER_SIGNAL_TO_GLOBAL_BUFFER")
    ),
    r"SB_IO": _pad,
    r"ICESTORM_LC": _logic_cell,
}

PARAMETERS: Mapping[str, Mapping[str, str]] = {
    "SB_LUT4": {"LUT_INIT": BITS},
    "SB_IO": {"PIN_TYPE": BITS, "PULLUP": ANY, "NEG_TRIGGER": ANY, "IO_STANDARD": ANY},
    "ICESTORM_LC": {
        "LUT_INIT": BITS,
        **dict.fromkeys(("NEG_CLK", "DFF_ENABLE", "SET_NORESET", "ASYNC_SR"), FLAG),
        **dict.fromkeys(("CARRY_ENABLE", "CIN_CONST", "CIN_SET"), FLAG),
    },
}
