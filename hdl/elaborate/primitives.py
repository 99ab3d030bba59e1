"""What the cells of Yosys, iCE40 and ECP5 netlists do. A cell's own enable and reset are ideal."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..cubes import cover_of
from ..host.errors import BadInput
from ..netlist import Gate, Kind
from ..words import bits, pack
from .cells import CONSTANTS, Cells, Clocked, Line
from .read_options import ReadOptions

_WIDEST_LUT = 12  # The most that Yosys' read_blif makes. The work doubles with each input.


class Cell(NamedTuple):
    """`pins` have their nets from the top bit down. A BLIF cover comes as its `gate`."""

    type: str
    name: str
    pins: Mapping[str, Sequence[str]]
    parameters: Mapping[str, str] = {}
    line: Line = None
    gate: Gate | None = None
    ideal: bool = False

    @property
    def cone(self) -> str:
        """The path of the instance that the cell is in."""
        return self.name.rpartition(".")[0]


class Latch(BadInput):
    """The design has a latch."""


@dataclass
class _Placer:
    cells: Cells
    cell: Cell
    init: Mapping[str, int]
    count: int = 0

    def net(self, pin: str, default: int = 0) -> str:
        return next(iter(self.cell.pins.get(pin, ())), CONSTANTS[default])

    def has(self, pin: str) -> bool:
        return bool(self.cell.pins.get(pin))

    def text(self, parameter: str, default: str = "") -> str:
        return self.cell.parameters.get(parameter, default).strip()

    def number(self, parameter: str) -> int:
        return int(re.sub("[^1]", "0", self.text(parameter)) or "0", 2)

    def gate(self, pin: str | None, gate: Gate, fanin: Sequence[str], ideal: bool = False) -> str:
        self.count += 1
        name = self.net(pin) if pin and self.has(pin) else f"{self.cell.name}${self.count}"
        placed = gate._replace(cone=self.cell.cone, ideal=ideal or self.cell.ideal)
        return self.cells.gate(self.cell.line, name, placed, fanin)

    def lut(self, pin: str | None, table: int, fanin: Sequence[str], ideal: bool = False) -> str:
        """A gate from a truth table, over those of its inputs that are not constants."""
        live = [net for net in dict.fromkeys(fanin) if net not in CONSTANTS]
        small = 0
        for word in range(1 << len(live)):
            values = dict(zip([*CONSTANTS, *live], [0, 1, *bits(word, len(live))], strict=True))
            small |= (table >> pack(values[net] for net in fanin) & 1) << word
        if not live:
            return self.gate(pin, Gate(Kind.ONE if small else Kind.ZERO, ()), [], ideal)
        return self.gate(pin, Gate(Kind.SOP, (), cover=cover_of(small, len(live))), live, ideal)

    def logic(
        self,
        pin: str | None,
        function: Callable[..., int],
        fanin: Sequence[str],
        ideal: bool = False,
    ) -> str:
        table = sum((function(*bits(w, len(fanin))) & 1) << w for w in range(1 << len(fanin)))
        return self.lut(pin, table, fanin, ideal)

    def wire(self, pin: str, source: str) -> None:
        if self.has(pin):
            self.cells.alias(self.cell.line, self.net(pin), source)

    def refuse(self, what: str, remedy: str) -> BadInput:
        driven = [self.net(pin) for pin in ("Q", "Y") if self.has(pin)]
        name = self.text("MEMID").lstrip("\\") or next(iter(driven), self.cell.name)
        return BadInput.at(self.cells.path, self.cell.line, f"{name} is {what}; {remedy}")


class _Control(NamedTuple):
    """An enable or a reset, and the level at which it acts."""

    net: str
    level: int = 1


class _Flop(NamedTuple):
    """A flip-flop's options. A `gated` reset acts only while the enable does."""

    clock: _Control
    enable: _Control | None = None
    reset: _Control | None = None
    value: int = 0
    has_async_reset: bool = False
    gated: bool = False
    init: int | None = None


def _flop(p: _Placer, pin: str, d: str, flop: _Flop) -> None:
    q = p.net(pin) if p.has(pin) else f"{p.cell.name}$q"

    def choose(control: _Control | None, active: str, other: str) -> str:
        if control is None:
            return other
        if control.net in CONSTANTS:
            return active if control.net == CONSTANTS[control.level] else other
        level = control.level
        return p.logic(
            None, lambda c, a, b: a if c == level else b, [control.net, active, other], True
        )

    def reset(net: str) -> str:
        return choose(flop.reset, CONSTANTS[flop.value], net)

    def enable(net: str) -> str:
        return choose(flop.enable, net, q) if flop.enable else net

    d = enable(reset(d)) if flop.gated and not flop.has_async_reset else reset(enable(d))
    clear = (
        flop.reset.net
        if flop.reset and flop.has_async_reset and flop.reset.net not in CONSTANTS
        else None
    )
    p.cells.flop(
        p.cell.line,
        q,
        Clocked(d, p.init.get(q, flop.init), flop.clock.net, not flop.clock.level, clear),
    )


def _yosys_flop(p: _Placer, found: re.Match[str]) -> None:
    family, clock, level, value, enable = found.groups()
    flop = _Flop(
        _Control(p.net("C"), clock == "P"),
        _Control(p.net("E"), enable == "P") if enable else None,
        _Control(p.net("R"), level == "P") if level else None,
        int(value or 0),
        has_async_reset=not family.startswith("S"),
        gated=family == "SDFFCE",
    )
    _flop(p, "Q", p.net("D"), flop)


def _ice40_flop(p: _Placer, found: re.Match[str]) -> None:
    falling, enable, kind = found.groups()
    reset = _Control(p.net(kind[-1])) if kind else None
    enabled = _Control(p.net("E", 1)) if enable else None
    clock = _Control(p.net("C"), not falling)
    _flop(
        p,
        "Q",
        p.net("D"),
        _Flop(clock, enabled, reset, int(kind[-1:] == "S"), len(kind) == 1, True, 0),
    )


def _ice40_cell(p: _Placer, _: re.Match[str]) -> None:
    stores = p.number("DFF_ENABLE")
    inputs = [p.net(f"I{index}") for index in (3, 2, 1, 0)]
    value = p.lut(None if stores else "O", p.number("LUT_INIT"), inputs)
    p.wire("LO", value)
    if p.has("COUT"):
        carry = CONSTANTS[p.number("CIN_SET")] if p.number("CIN_CONST") else p.net("CIN")
        p.logic("COUT", _majority, [p.net("I1"), p.net("I2"), carry])
    if stores:
        clock = _Control(p.net("CLK"), 1 - p.number("NEG_CLK"))
        controls = _Control(p.net("CEN", 1)), _Control(p.net("SR"))
        _flop(
            p,
            "O",
            value,
            _Flop(clock, *controls, p.number("SET_NORESET"), bool(p.number("ASYNC_SR")), True, 0),
        )


def _ice40_pad(p: _Placer, _: re.Match[str]) -> None:
    if p.number("PIN_TYPE") not in (0b000001, 0b011001):
        raise p.refuse("a registered or tri-state pad", "give the module inside the pads")
    if p.number("PIN_TYPE") >> 2:
        p.wire("PACKAGE_PIN", p.net("D_OUT_0"))
    p.wire("D_IN_0", p.net("PACKAGE_PIN"))


def _ecp5_flop(p: _Placer, _: re.Match[str]) -> None:
    if p.text("LSRMODE") == "PRLD":
        raise p.refuse("a flip-flop with an asynchronous load", "reset it to a constant")
    mux, value = p.text("CEMUX", "1"), int(p.text("REGSET") == "SET")
    flop = _Flop(
        _Control(p.net("CLK"), p.text("CLKMUX") != "INV"),
        _Control(CONSTANTS[int(mux)] if mux in ("0", "1") else p.net("CE", 1), mux != "INV"),
        _Control(p.net("LSR"), p.text("LSRMUX") != "INV"),
        value,
        has_async_reset=p.text("SRMODE") == "ASYNC",
        init=value,
    )
    _flop(p, "Q", p.net("M" if p.text("SD", "1") == "0" else "DI"), flop)


def _ecp5_lut(p: _Placer, _: re.Match[str]) -> None:
    if p.text("MODE", "LOGIC") != "LOGIC" or p.has("OFX"):
        raise p.refuse("a routed carry, RAM or wide LUT", "give the netlist from before routing")
    p.lut(
        "F" if p.has("F") else "Z",
        p.number("INITVAL") | p.number("INIT"),
        [p.net(pin) for pin in "DCBA"],
    )


def _ecp5_carry(p: _Placer, _: re.Match[str]) -> None:
    carry = p.net("CIN")
    for half in "01":
        table, inject = p.number(f"INIT{half}"), p.text(f"INJECT1_{half}", "YES") == "YES"
        wide = p.lut(None, table, [p.net(pin + half) for pin in "DCBA"])
        narrow = p.lut(None, 0 if inject else table, [p.net(pin + half) for pin in "BA"])
        p.logic(f"S{half}", lambda a, b: a ^ b, [wide, CONSTANTS[0] if inject else carry])
        carry = p.logic("COUT" if half == "1" else None, _mux, [narrow, carry, wide])


def _ecp5_pad(p: _Placer, _: re.Match[str]) -> None:
    direction = p.text("DIR", "INPUT")
    if direction == "BIDIR" or (direction == "OUTPUT" and p.net("T") != CONSTANTS[0]):
        raise p.refuse("a tri-state pad", "give the module inside the pads")
    p.wire(*(("O", p.net("B")) if direction == "INPUT" else ("B", p.net("I"))))


def _yosys_lut(p: _Placer, _: re.Match[str]) -> None:
    inputs = p.cell.pins.get("A", ())
    if len(inputs) > _WIDEST_LUT:
        raise p.refuse(f"a LUT of over {_WIDEST_LUT} inputs", "run `lut2mux` in Yosys")
    if p.text("WIDTH") and p.number("WIDTH") != len(inputs):
        raise p.refuse("a LUT whose WIDTH is not its number of inputs", "write the netlist again")
    p.lut("Y", p.number("LUT"), inputs)


def _latch(p: _Placer, _: re.Match[str]) -> None:
    raise Latch(str(p.refuse("a latch", "assign it on every path, or make it a flip-flop")))


def _majority(a: int, b: int, c: int) -> int:
    return (a + b + c) >> 1


def _mux(low: int, high: int, select: int) -> int:
    return high if select else low


def _function(output: str, inputs: str, function: Callable[..., int]) -> "_Emitter":
    return lambda p, _: p.logic(output, function, [p.net(pin) for pin in inputs.split()])


def _refusal(what: str, remedy: str) -> "_Emitter":
    def refuse(p: _Placer, _: re.Match[str]) -> None:
        raise p.refuse(what, remedy)

    return refuse


_Emitter = Callable[[_Placer, re.Match[str]], object]

_PRIMITIVES: Mapping[str, _Emitter] = {
    r"\$_(NOT|BUF)_": lambda p, m: p.gate("Y", Gate(Kind[m[1]], ()), [p.net("A")]),
    r"\$_(N?AND|N?OR|XN?OR)_": lambda p, m: p.gate(
        "Y", Gate(Kind[m[1]], ()), [p.net("A"), p.net("B")]
    ),
    r"\$_MUX_": _function("Y", "A B S", _mux),
    r"\$_NMUX_": _function("Y", "A B S", lambda a, b, s: ~_mux(a, b, s)),
    r"\$_ANDNOT_": _function("Y", "A B", lambda a, b: a & ~b),
    r"\$_ORNOT_": _function("Y", "A B", lambda a, b: a | ~b),
    r"\$_AOI3_": _function("Y", "A B C", lambda a, b, c: ~(a & b | c)),
    r"\$_OAI3_": _function("Y", "A B C", lambda a, b, c: ~((a | b) & c)),
    r"\$_AOI4_": _function("Y", "A B C D", lambda a, b, c, d: ~(a & b | c & d)),
    r"\$_OAI4_": _function("Y", "A B C D", lambda a, b, c, d: ~((a | b) & (c | d))),
    r"\$lut": _yosys_lut,
    r"\$_(S?DFFE?|SDFFCE)_([NP])(?:([NP])([01]))?([NP])?_": _yosys_flop,
    r"SB_LUT4": lambda p, _: p.lut(
        "O", p.number("LUT_INIT"), [p.net(f"I{i}") for i in (3, 2, 1, 0)]
    ),
    r"SB_CARRY": _function("CO", "I0 I1 CI", _majority),
    r"SB_DFF(N?)(E?)(S?[RS]|)": _ice40_flop,
    r"SB_GB": lambda p, _: p.wire("GLOBAL_BUFFER_OUTPUT", p.net("USER_SIGNAL_TO_GLOBAL_BUFFER")),
    r"SB_IO": _ice40_pad,
    r"ICESTORM_LC": _ice40_cell,
    r"LUT4|TRELLIS_COMB": _ecp5_lut,
    r"PFUMX": _function("Z", "BLUT ALUT C0", _mux),
    r"L6MUX21": _function("Z", "D0 D1 SD", _mux),
    r"CCU2C": _ecp5_carry,
    r"TRELLIS_FF": _ecp5_flop,
    r"TRELLIS_IO": _ecp5_pad,
    r"DCCA": lambda p, _: p.wire("CLKO", p.net("CLKI")),
    r"\$scopeinfo": lambda p, _: None,
    r"\$_(DLATCH|SR).*": _latch,
    r"\$_(DFFSR|ALDFF).*": _refusal(
        "set, cleared or loaded asynchronously in several ways", "keep one reset, to a constant"
    ),
    r"\$_TBUF_|\$tribuf": _refusal("tri-state", "bring its value and its enable out as ports"),
    r"\$mem.*": _refusal(
        "a memory of over 256 words", "move it outside the module, and give it ECC"
    ),
}
_BITS, _FLAG = "[01x]+", "0*[01]"
_ANY = ".*"  # For a parameter that has no bearing on the logic that we accept.
# The parameters that each cell may have, and the values of them that are understood.
_PARAMETERS: Mapping[str, Mapping[str, str]] = {
    "$lut": {"LUT": _BITS, "WIDTH": _BITS},
    "$scopeinfo": {"TYPE": _ANY},
    "SB_LUT4": {"LUT_INIT": _BITS},
    "SB_IO": {"PIN_TYPE": _BITS, "PULLUP": _ANY, "NEG_TRIGGER": _ANY, "IO_STANDARD": _ANY},
    "ICESTORM_LC": {
        "LUT_INIT": _BITS,
        **dict.fromkeys(("NEG_CLK", "DFF_ENABLE", "SET_NORESET", "ASYNC_SR"), _FLAG),
        **dict.fromkeys(("CARRY_ENABLE", "CIN_CONST", "CIN_SET"), _FLAG),
    },
    "LUT4": {"INIT": _BITS},
    "TRELLIS_COMB": {
        "INITVAL": _BITS,
        **dict.fromkeys(("MODE", "CCU2_INJECT1", "WREMUX", "IS_Z1"), _ANY),
    },
    "CCU2C": {"INIT0": _BITS, "INIT1": _BITS, "INJECT1_0": "YES|NO", "INJECT1_1": "YES|NO"},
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
_CHECKS = re.compile(r"\$(print|check|assert|assume|cover|live|fair|specify2|specify3|specrule)")


def _check_parameters(p: _Placer) -> None:
    known = _PARAMETERS.get(p.cell.type, {})
    for name in p.cell.parameters:
        if name not in known or not re.fullmatch(known[name], p.text(name)):
            raise p.refuse(
                f"a {p.cell.type} with {name} = {p.text(name)}, which unflip does not understand",
                "remove that parameter, or give the source from before synthesis",
            )


def emit(cells: Cells, cell: Cell, init: Mapping[str, int], reading: ReadOptions) -> None:
    """Add a cell that is no module of the file."""
    placer = _Placer(cells, cell, init)
    if cell.gate is not None:
        placer.gate("Y", cell.gate, cell.pins["A"])
    elif cell.type == ".latch":
        flop = Clocked(placer.net("D"), init.get(placer.net("Q")))
        cells.flop(cell.line, placer.net("Q"), flop)
    elif _CHECKS.fullmatch(cell.type):
        reading.warn(cells.path, None, "assertions, prints and timing checks are left out")
    else:
        for pattern, emitter in _PRIMITIVES.items():
            if found := re.fullmatch(pattern, cell.type):
                # A cell that is refused outright has the better message, so it comes first.
                emitter(placer, found)
                _check_parameters(placer)
                return
        message = (
            f"{cell.name} is a {cell.type}, which is a black box; give its source, "
            "or move it outside"
        )
        raise BadInput.at(cells.path, cell.line, message)
