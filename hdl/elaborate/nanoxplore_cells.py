"""What the cells of NanoXplore's netlists do."""

import re
from collections.abc import Mapping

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
    majority,
    place_flop,
)
from .vendor_cells import DSP, RAM, first_value, lut_model, place_pad, wire_model

_CARRY_FROM_ITS_PIN = 2  # The other values of `add_carry` are the carry itself.


def _flop(placer: Placer, _: re.Match[str]) -> None:
    """`dff_load` gives it an enable, and `dff_init` a reset to `dff_type` that overrides that."""
    placer.ignore("L", "R")
    flop = FlopOptions(
        Control(placer.net("CK"), 1 - placer.number("dff_edge")),
        Control(placer.net("L", 1)) if placer.number("dff_load") else None,
        Control(placer.net("R")) if placer.number("dff_init") else None,
        value=placer.number("dff_type"),
        has_async_reset=not placer.number("dff_sync"),
        init=first_value(placer, "dff_ctxt", None),
    )
    place_flop(placer, "O", placer.net("I"), flop)


def _carry(placer: Placer, _: re.Match[str]) -> None:
    """Yosys leaves the pins of the last places open, if a chain does not need them."""
    placer.ignore("CI", *(side + place for side in "AB" for place in "1234"))
    places = "1234"
    while places and not placer.has("CO") and not placer.has(f"S{places[-1]}"):
        places = places[:-1]
    mode = placer.number("add_carry")
    carry = placer.net("CI") if mode == _CARRY_FROM_ITS_PIN else CONSTANTS[mode & 1]
    for place in places:
        inputs = [placer.net(f"A{place}"), placer.net(f"B{place}"), carry]
        placer.logic(f"S{place}", _parity, inputs)
        carry = placer.logic("CO" if place == "4" else None, majority, inputs)


def _parity(a: int, b: int, c: int) -> int:
    return a ^ b ^ c


def _pad(placer: Placer, found: re.Match[str]) -> None:
    """T switches its termination, which is electrical."""
    placer.ignore("C", "T")
    if found[0] == "NX_IOB_I":
        placer.wire("O", placer.net("IO"))
    else:
        read = "O" if found[0] == "NX_IOB" else None
        place_pad(placer, "IO", placer.net("I"), placer.net("C"), read)


MODELS: Mapping[str, Model] = {
    r"NX_LUT": lut_model("O", ("I1", "I2", "I3", "I4"), "lut_table"),
    r"NX_DFF": _flop,
    r"NX_CY": _carry,
    r"NX_BFF": logic_model("O", "I", lambda a: a),
    r"NX_BD": wire_model("O", "I"),
    r"NX_IOB(_[IO])?": _pad,
    r"NX_(RAM|RFB|XRFB)\w*": RAM,
    r"NX_DSP\w*": DSP,
}

# A pad's are electrical.
_PAD = """differential drive dynDrive dynInput dynTerm extra inputDelayLine inputDelayOn
inputSignalSlope location locked outputCapacity outputDelayLine outputDelayOn slewRate standard
termination terminationReference turbo weakTermination"""
PARAMETERS: Mapping[str, Mapping[str, str]] = {
    "NX_LUT": {"lut_table": DEFINED_BITS},
    "NX_DFF": {
        "dff_ctxt": "0*[01]|x+",
        **dict.fromkeys(("dff_edge", "dff_init", "dff_load", "dff_sync", "dff_type"), FLAG),
    },
    "NX_CY": {"add_carry": "0*(0|1|10)"},
    "NX_BD": {"mode": ANY},
    **{kind: dict.fromkeys(_PAD.split(), ANY) for kind in ("NX_IOB", "NX_IOB_I", "NX_IOB_O")},
}
