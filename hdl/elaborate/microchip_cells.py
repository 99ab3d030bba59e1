"""What the cells of Microchip's netlists do, for PolarFire, SmartFusion2 and IGLOO2."""

import re
from collections.abc import Mapping
from operator import xor

from .cell_table import CONSTANTS
from .placer import (
    ANY,
    DEFINED_BITS,
    Control,
    FlopOptions,
    Model,
    Placer,
    logic_model,
    mux,
    place_flop,
)
from .vendor_cells import DSP, LATCH, RAM, lut_model, place_pad, wire_model


def _lut(placer: Placer, found: re.Match[str]) -> None:
    lut_model("Y", "ABCD"[: int(found[1])], "INIT")(placer, found)


def _flop(placer: Placer, found: re.Match[str]) -> None:
    """It has no power-up value. ALn loads ADn inverted at once, and SLn loads SD if enabled."""
    placer.ignore("SD", "ADn")
    if placer.net("LAT") != CONSTANTS[0]:
        LATCH(placer, found)
    d, load, clear = placer.net("D"), placer.net("SLn", 1), placer.net("ALn", 1)
    if load != CONSTANTS[1]:
        d = placer.logic(None, mux, [placer.net("SD"), d, load], ideal=True)
    cleared = CONSTANTS[1] if clear == CONSTANTS[1] else placer.net("ADn")
    if cleared not in CONSTANTS:
        raise placer.refuse("loaded asynchronously with a signal", "reset it to a constant")
    flop = FlopOptions(
        Control(placer.net("CLK")),
        Control(placer.net("EN", 1)),
        Control(clear, 0),
        value=int(cleared == CONSTANTS[0]),
        has_async_reset=True,
    )
    place_flop(placer, "Q", d, flop)


def _arithmetic(placer: Placer, _: re.Match[str]) -> None:
    """A LUT, whose top four bits choose what its carry generates and propagates."""
    table, carry = placer.number("INIT"), placer.net("FCI")
    inputs = [placer.net(pin) for pin in "ADCB"]
    value = placer.lut("Y", table & 0xFFFF, inputs)
    placer.fixed_logic("S", xor, [value, carry])
    generated = CONSTANTS[table >> 17 & 1]
    if table >> 16 & 1:
        generated = placer.lut(None, table >> 8 * (table >> 17 & 1) & 0xFF, inputs[1:], ideal=True)
    propagates = CONSTANTS[table >> 19 & 1]
    if table >> 18 & 0b11 == 1:
        propagates = value
    placer.fixed_logic("FCO", mux, [generated, carry, propagates])


def _one_of_four(d0: int, d1: int, d2: int, d3: int, s0: int, s1: int) -> int:
    return (d0, d1, d2, d3)[2 * s1 + s0]


def _gate(placer: Placer, found: re.Match[str]) -> None:
    inverted, operator, width = bool(found[1]), found[2], int(found[3])
    ones = [row.bit_count() for row in range(1 << width)]
    values = {
        "AND": [count == width for count in ones],
        "OR": [count > 0 for count in ones],
        "XOR": [count % 2 == 1 for count in ones],
    }[operator]
    table = sum((value != inverted) << row for row, value in enumerate(values))
    placer.lut("Y", table, [placer.net(pin) for pin in "ABCDEFGH"[:width]])


def _pad(placer: Placer, found: re.Match[str]) -> None:
    place_pad(placer, "PAD", placer.net("D"), placer.net("E"), "Y" if found[0] == "BIBUF" else None)


MODELS: Mapping[str, Model] = {
    r"CFG([1-4])": _lut,
    r"ARI1": _arithmetic,
    r"SLE": _flop,
    r"MX2": logic_model("Y", "A B S", mux),
    r"MX4": logic_model("Y", "D0 D1 D2 D3 S0 S1", _one_of_four),
    r"(N?)(AND|OR)([234])": _gate,
    r"()(XOR)([2348])": _gate,
    r"INVD?": logic_model("Y", "A", lambda a: ~a),
    r"BUF[FD]": logic_model("Y", "A", lambda a: a),
    r"R?CLKINT|CLKINT_PRESERVE": wire_model("Y", "A"),
    r"INBUF|CLKBUF": wire_model("Y", "PAD"),
    r"OUTBUF": wire_model("PAD", "D"),
    r"BIBUF|TRIBUFF": _pad,
    r"RAM1K(18|20)|RAM64x(12|18)": RAM,
    r"MACC(_PA)?": DSP,
}

PARAMETERS: Mapping[str, Mapping[str, str]] = {
    **{kind: {"INIT": DEFINED_BITS} for kind in ("CFG1", "CFG2", "CFG3", "CFG4", "ARI1")},
    **{kind: {"IOSTD": ANY} for kind in ("INBUF", "CLKBUF", "OUTBUF", "BIBUF", "TRIBUFF")},
}
