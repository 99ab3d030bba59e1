"""What the models of primitive cells are built from. A cell's own enable and reset are ideal."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from ..cubes import cover_of
from ..host.errors import BadInput
from ..memory import Memory
from ..netlist import Gate, Kind
from ..words import bits, pack
from .cell_table import CONSTANTS, Clear, Clocked
from .cells import Cells
from .refusals import Line, Unsupported

# Patterns for the values of a parameter that a model understands.
BITS = "[01x]+"
DEFINED_BITS = "[01]+"
FLAG = "0*[01]"
ANY = ".*"  # For a parameter that has no bearing on the logic that we accept.


class Cell(NamedTuple):
    """`pins` have their nets from the top bit down. A BLIF cover comes as its `gate`.

    `reads` has the pins that the file says are inputs.
    """

    type: str
    name: str
    pins: Mapping[str, Sequence[str]]
    parameters: Mapping[str, str] = {}
    line: Line = None
    gate: Gate | None = None
    ideal: bool = False
    reads: frozenset[str] = frozenset()
    memory: Memory | None = None

    @property
    def cone(self) -> str:
        """The path of the instance that the cell is in."""
        return self.name.rpartition(".")[0]


@dataclass
class Placer:
    """Reads one cell's pins and parameters, and adds the gates that model it.

    Attributes:
        init: The first values that the file gives to nets, where those count.
        known: The pins that the model has asked about.
        defaulted: Those that it has read, and that are open.
    """

    cells: Cells
    cell: Cell
    init: Mapping[str, int]
    count: int = 0
    known: set[str] = field(default_factory=set)
    defaulted: list[str] = field(default_factory=list)

    def net(self, pin: str, default: int = 0) -> str:
        """As in Verilog, a pin takes the lowest bit of a wider value, such as that in `.R(1)`."""
        if not self.has(pin):
            self.defaulted.append(pin)
            return CONSTANTS[default]
        return self.cell.pins[pin][-1]

    def has(self, pin: str) -> bool:
        self.known.add(pin)
        return bool(self.cell.pins.get(pin))

    def bus(self, pin: str) -> Sequence[str]:
        """A pin's nets, from the lowest bit."""
        return self.cell.pins[pin][::-1] if self.has(pin) else ()

    def ignore(self, *pins: str) -> None:
        """The cell has these pins, but they may have no bearing on its logic."""
        self.known.update(pins)

    def text(self, parameter: str, default: str = "") -> str:
        return self.cell.parameters.get(parameter, default).strip()

    def number(self, parameter: str) -> int:
        return int(re.sub("[^1]", "0", self.text(parameter)) or "0", 2)

    def gate(self, pin: str | None, gate: Gate, fanin: Sequence[str], ideal: bool = False) -> str:
        self.count += 1
        name = self.net(pin) if pin and self.has(pin) else f"{self.cell.name}${self.count}"
        placed = _placed(gate, self.cell.cone, ideal or self.cell.ideal)
        return self.cells.gate(self.cell.line, name, placed, fanin)

    def lut(self, pin: str | None, table: int, fanin: Sequence[str], ideal: bool = False) -> str:
        """A gate from a truth table, over those of its inputs that are not constants."""
        live = [net for net in dict.fromkeys(fanin) if net not in CONSTANTS]
        nets = [*CONSTANTS, *live]
        gate = _lut_gate(table, tuple([nets.index(net) for net in fanin]), len(live))
        return self.gate(pin, gate, live, ideal)

    def logic(
        self,
        pin: str | None,
        function: Callable[..., int],
        fanin: Sequence[str],
        ideal: bool = False,
    ) -> str:
        return self.lut(pin, _table_of(function, len(fanin)), fanin, ideal)

    def fixed_logic(
        self, pin: str | None, function: Callable[..., int], fanin: Sequence[str]
    ) -> str:
        """A gate beside a LUT, such as a carry's, that has no bits in configuration memory."""
        in_lut, self.cells.in_lut = self.cells.in_lut, False
        net = self.logic(pin, function, fanin)
        self.cells.in_lut = in_lut
        return net

    def wire(self, pin: str, source: str) -> None:
        if self.has(pin):
            self.cells.alias(self.cell.line, self.net(pin), source)

    @property
    def subject(self) -> str:
        """What a message calls the cell: its memory, or else the net that it drives."""
        driven = [self.cell.pins[pin][-1] for pin in ("Q", "Y") if self.cell.pins.get(pin)]
        return self.text("MEMID").lstrip("\\") or next(iter(driven), self.cell.name)

    def refuse(self, what: str, remedy: str) -> BadInput:
        return Unsupported.of(self.cells.path, self.cell.line, f"{self.subject} is {what}", remedy)


@lru_cache(maxsize=4096)
def _placed(gate: Gate, cone: str, ideal: bool) -> Gate:
    return gate._replace(cone=cone, ideal=ideal)


@lru_cache(maxsize=256)
def _table_of(function: Callable[..., int], width: int) -> int:
    return sum((function(*bits(word, width)) & 1) << word for word in range(1 << width))


@lru_cache(maxsize=1 << 16)
def _lut_gate(table: int, places: tuple[int, ...], width: int) -> Gate:
    """`places` has what each of the table's inputs is: 0, 1, or 2 and up for the gate's inputs."""
    small = 0
    for word in range(1 << width):
        values = [0, 1, *bits(word, width)]
        small |= (table >> pack(values[place] for place in places) & 1) << word
    if not width:
        return Gate(Kind.ONE if small else Kind.ZERO, ())
    return Gate(Kind.SOP, (), cover=cover_of(small, width))


Model = Callable[[Placer, re.Match[str]], object]
"""Adds a cell's gates. It is given the match of its pattern with the cell's type."""


class Control(NamedTuple):
    """An enable or a reset, and the level at which it acts."""

    net: str
    level: int = 1


class FlopOptions(NamedTuple):
    """A flip-flop's options. A `gated` reset acts only while the enable does."""

    clock: Control
    enable: Control | None = None
    reset: Control | None = None
    value: int = 0
    has_async_reset: bool = False
    gated: bool = False
    init: int | None = None


def place_flop(placer: Placer, pin: str, d: str, flop: FlopOptions) -> None:
    q = placer.net(pin) if placer.has(pin) else f"{placer.cell.name}$q"

    clear = None
    if flop.reset and flop.has_async_reset and flop.reset.net not in CONSTANTS:
        clear = Clear(f"{q}$clear", flop.reset.level, flop.value)
        placer.cells.alias(placer.cell.line, clear.net, flop.reset.net)
        flop = flop._replace(reset=Control(clear.net, clear.level))

    def choose(control: Control | None, active: str, other: str) -> str:
        if control is None:
            return other
        if control.net in CONSTANTS:
            return active if control.net == CONSTANTS[control.level] else other
        select = _when_high if control.level else _when_low
        return placer.logic(None, select, [control.net, active, other], ideal=True)

    def reset(net: str) -> str:
        return choose(flop.reset, CONSTANTS[flop.value], net)

    def enable(net: str) -> str:
        return choose(flop.enable, net, q) if flop.enable else net

    d = enable(reset(d)) if flop.gated and not flop.has_async_reset else reset(enable(d))
    init = placer.init.get(q, flop.init)
    falling = not flop.clock.level
    placer.cells.flop(placer.cell.line, q, Clocked(d, init, flop.clock.net, falling, clear))


def _when_high(signal: int, active: int, other: int) -> int:
    return active if signal else other


def _when_low(signal: int, active: int, other: int) -> int:
    return other if signal else active


def majority(a: int, b: int, c: int) -> int:
    return (a + b + c) >> 1


def mux(low: int, high: int, select: int) -> int:
    return high if select else low


def logic_model(output: str, inputs: str, function: Callable[..., int]) -> Model:
    return lambda placer, _: placer.logic(
        output, function, [placer.net(pin) for pin in inputs.split()]
    )


def refusal(what: str, remedy: str) -> Model:
    def refuse(placer: Placer, _: re.Match[str]) -> None:
        raise placer.refuse(what, remedy)

    return refuse
