"""What Yosys' own gate-level cells do."""

import re
from collections.abc import Mapping

from ..netlist import Gate, Kind
from .cell_table import CONSTANTS, Clear, Clocked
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
    refusal,
)
from .refusals import Feedback

_WIDEST_LUT = 12  # The most that Yosys' read_blif makes. The work doubles with each input.


def _flop(placer: Placer, found: re.Match[str]) -> None:
    family, clock, level, value, enable = found.groups()
    flop = FlopOptions(
        Control(placer.net("C"), clock == "P"),
        Control(placer.net("E"), enable == "P") if enable else None,
        Control(placer.net("R"), level == "P") if level else None,
        int(value or 0),
        has_async_reset=not family.startswith("S"),
        gated=family == "SDFFCE",
    )
    place_flop(placer, "Q", placer.net("D"), flop)


def _lut(placer: Placer, _: re.Match[str]) -> None:
    inputs = placer.cell.pins.get("A", ())
    if len(inputs) > _WIDEST_LUT:
        raise placer.refuse(f"a LUT of over {_WIDEST_LUT} inputs", "run `lut2mux` in Yosys")
    if placer.text("WIDTH") and placer.number("WIDTH") != len(inputs):
        message = "is a LUT whose WIDTH is not its number of inputs; write the netlist again"
        raise placer.cells.error(placer.cell.line, f"{placer.subject} {message}")
    placer.lut("Y", placer.number("LUT"), inputs)


def _latch(placer: Placer, _: re.Match[str]) -> None:
    signal = re.sub(r"\[\d+\]$", "", placer.subject)
    message = f"{placer.subject} is a latch; assign {signal} on every path, or make it a flip-flop"
    raise placer.cells.error(placer.cell.line, message, Feedback)


def _loading_flop(placer: Placer, found: re.Match[str]) -> None:
    """An asynchronous load of a constant is a reset, and is how slang writes one."""
    if placer.net("AD") not in CONSTANTS:
        raise placer.refuse("loaded asynchronously with a signal", "reset it to a constant")
    clock, load, enable = found.groups()
    flop = FlopOptions(
        Control(placer.net("C"), clock == "P"),
        Control(placer.net("E"), enable == "P") if enable else None,
        Control(placer.net("L"), load == "P"),
        value=CONSTANTS.index(placer.net("AD")),
        has_async_reset=True,
    )
    place_flop(placer, "Q", placer.net("D"), flop)


def _set_and_cleared(placer: Placer, found: re.Match[str]) -> None:
    """A library may have no other flip-flop. The netlist then ties off one of the two pins."""
    if not placer.cell.ideal or found["enable"]:
        what = "set, cleared or loaded asynchronously in several ways"
        raise placer.refuse(what, "keep one reset, to a constant")
    cells, line, q, d = placer.cells, placer.cell.line, placer.net("Q"), placer.net("D")
    preset = Clear(f"{q}$preset", found["set"] == "P", 1)
    clear = Clear(f"{q}$clear", found["clear"] == "P", 0)
    for pin, own in ("S", preset), ("R", clear):
        cells.alias(line, own.net, placer.net(pin))
        levels = [d, CONSTANTS[own.value]] if own.level else [CONSTANTS[own.value], d]
        d = placer.logic(None, mux, [*levels, own.net], ideal=True)
    falling = found["clock"] == "N"
    cells.flop(line, q, Clocked(d, placer.init.get(q), placer.net("C"), falling, clear, preset))


MODELS: Mapping[str, Model] = {
    r"\$_(NOT|BUF)_": lambda placer, m: placer.gate("Y", Gate(Kind[m[1]], ()), [placer.net("A")]),
    r"\$_(N?AND|N?OR|XN?OR)_": lambda placer, m: placer.gate(
        "Y", Gate(Kind[m[1]], ()), [placer.net("A"), placer.net("B")]
    ),
    r"\$_MUX_": logic_model("Y", "A B S", mux),
    r"\$_NMUX_": logic_model("Y", "A B S", lambda a, b, s: ~mux(a, b, s)),
    r"\$_ANDNOT_": logic_model("Y", "A B", lambda a, b: a & ~b),
    r"\$_ORNOT_": logic_model("Y", "A B", lambda a, b: a | ~b),
    r"\$_AOI3_": logic_model("Y", "A B C", lambda a, b, c: ~(a & b | c)),
    r"\$_OAI3_": logic_model("Y", "A B C", lambda a, b, c: ~((a | b) & c)),
    r"\$_AOI4_": logic_model("Y", "A B C D", lambda a, b, c, d: ~(a & b | c & d)),
    r"\$_OAI4_": logic_model("Y", "A B C D", lambda a, b, c, d: ~((a | b) & (c | d))),
    r"\$lut": _lut,
    r"\$_(S?DFFE?|SDFFCE)_([NP])(?:([NP])([01]))?([NP])?_": _flop,
    r"\$scopeinfo": lambda placer, _: None,
    r"\$_(DLATCH|SR).*": _latch,
    r"\$_ALDFFE?_([NP])([NP])([NP])?_": _loading_flop,
    r"\$_DFFSRE?_(?P<clock>[NP])(?P<set>[NP])(?P<clear>[NP])(?P<enable>[NP])?_": _set_and_cleared,
    r"\$_TBUF_|\$tribuf": refusal("tri-state", "bring its value and its enable out as ports"),
    r"\$mem.*": refusal("a memory that is not mapped to cells", "run `memory_map` in Yosys"),
}

PARAMETERS: Mapping[str, Mapping[str, str]] = {
    "$lut": {"LUT": BITS, "WIDTH": BITS},
    "$scopeinfo": {"TYPE": ANY},
}
