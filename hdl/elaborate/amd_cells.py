"""What the cells of AMD's (Xilinx's) netlists do, for the 7 series and UltraScale."""

import re
from collections.abc import Mapping
from operator import or_, xor

from .cell_table import CONSTANTS
from .placer import (
    ANY,
    DEFINED_BITS,
    FLAG,
    Control,
    FlopOptions,
    Model,
    Placer,
    logic_model,
    mux,
    place_flop,
    refusal,
)
from .vendor_cells import DSP, LATCH, RAM, first_value, inverse, lut_model, place_pad, wire_model

_LUT_PINS = [f"I{index}" for index in range(6)]
# The pin that forces each kind of flip-flop, to which value, and whether without the clock.
_FORCED = {"R": ("R", 0, False), "S": ("S", 1, False), "C": ("CLR", 0, True), "P": ("PRE", 1, True)}


def _lut(placer: Placer, found: re.Match[str]) -> None:
    lut_model("O", _LUT_PINS[: int(found[1])], "INIT")(placer, found)


def _two_luts(placer: Placer, _: re.Match[str]) -> None:
    """O6 chooses between two tables, and O5 is the lower. So one fault can spoil both outputs."""
    table, inputs = placer.number("INIT"), [placer.net(pin) for pin in _LUT_PINS[4::-1]]
    low = placer.lut("O5", table, inputs)
    if placer.net("I5") == CONSTANTS[0]:
        placer.wire("O6", low)
    elif placer.net("I5") == CONSTANTS[1]:
        placer.lut("O6", table >> 32, inputs)
    else:
        high = placer.lut(None, table >> 32, inputs)
        placer.fixed_logic("O6", mux, [low, high, placer.net("I5")])


def _flop(placer: Placer, found: re.Match[str]) -> None:
    """FDRE, FDSE, FDCE or FDPE, with _1 for a falling edge. A reset overrides the enable."""
    pin, value, is_asynchronous = _FORCED[found[1]]
    falling = bool(found[2]) or placer.number("IS_C_INVERTED")
    flop = FlopOptions(
        Control(placer.net("C"), int(not falling)),
        Control(placer.net("CE", 1)),
        Control(placer.net(pin), 1 - placer.number(f"IS_{pin}_INVERTED")),
        value,
        has_async_reset=is_asynchronous,
        init=first_value(placer, "INIT", value),
    )
    d = placer.net("D")
    place_flop(placer, "Q", inverse(placer, d) if placer.number("IS_D_INVERTED") else d, flop)


def _carry(placer: Placer, found: re.Match[str]) -> None:
    width = int(found[1])
    # A value that is too narrow is extended with zeros.
    data, select = (
        [*(placer.bus(pin) or [placer.net(pin)]), *[CONSTANTS[0]] * width] for pin in ("DI", "S")
    )
    carry = placer.net("CI")
    if width == 8:
        placer.ignore("CI_TOP")
    elif placer.net("CYINIT") != CONSTANTS[0]:
        carry = placer.logic(None, or_, [carry, placer.net("CYINIT")], ideal=True)
    for place in range(width):
        if place == 4 and placer.text("CARRY_TYPE") == "DUAL_CY4":
            carry = placer.net("CI_TOP")
        total = placer.logic(None, xor, [carry, select[place]])
        carry = placer.logic(None, mux, [data[place], carry, select[place]])
        for pin, net in (("O", total), ("CO", carry)):
            if place < len(placer.bus(pin)):
                placer.cells.alias(placer.cell.line, placer.bus(pin)[place], net)


def _constant(placer: Placer, found: re.Match[str]) -> None:
    """Microchip has cells of these names too, whose pin is Y."""
    pin, level = ("P", 1) if found[0] == "VCC" else ("G", 0)
    placer.wire("Y" if placer.has("Y") else pin, CONSTANTS[level])


def _pad(placer: Placer, found: re.Match[str]) -> None:
    pad, read = ("IO", "O") if found[0] == "IOBUF" else ("O", None)
    place_pad(placer, pad, placer.net("I"), inverse(placer, placer.net("T")), read)


MODELS: Mapping[str, Model] = {
    r"LUT([1-6])": _lut,
    r"LUT6_2": _two_luts,
    r"INV": logic_model("O", "I", lambda a: ~a),
    r"MUXF[5-9]": logic_model("O", "I0 I1 S", mux),
    r"MUXCY": logic_model("O", "DI CI S", mux),
    r"XORCY": logic_model("O", "CI LI", xor),
    r"CARRY([48])": _carry,
    r"FD([RSCP])E(_1)?": _flop,
    r"VCC|GND": _constant,
    r"IBUFG?|OBUF|BUFG": wire_model("O", "I"),
    r"IOBUF|OBUFT": _pad,
    r"LD(C|P|CP)E": LATCH,
    r"FD(CP|RS)E(_1)?": refusal("both set and reset", "keep one reset, to a constant"),
    r"SRLC?(16|32)E?": refusal(
        "a shift register in a LUT", "synthesise with none, as Yosys does with -nosrl"
    ),
    r"RAMB\d+\w*|U?RAM\d+\w*": RAM,
    r"DSP48\w*|MULT18X18\w*": DSP,
}

# A pad's are electrical.
_PAD = "CAPACITANCE CCIO_EN DRIVE IBUF_DELAY_VALUE IBUF_LOW_PWR IFD_DELAY_VALUE IOSTANDARD SLEW"
PARAMETERS: Mapping[str, Mapping[str, str]] = {
    **{f"LUT{size}": {"INIT": DEFINED_BITS} for size in ("1", "2", "3", "4", "5", "6", "6_2")},
    "CARRY8": {"CARRY_TYPE": "SINGLE_CY8|DUAL_CY4"},
    **{
        f"FD{kind}E": {
            "INIT": "0*[01]|x+",
            **{f"IS_{inverted}_INVERTED": FLAG for inverted in ("C", "D", pin)},
        }
        for kind, (pin, _, _) in _FORCED.items()
    },
    **{f"FD{kind}E_1": {"INIT": "0*[01]|x+"} for kind in _FORCED},
    **{
        kind: dict.fromkeys(_PAD.split(), ANY)
        for kind in ("IBUF", "IBUFG", "OBUF", "IOBUF", "OBUFT")
    },
}
