"""The gate netlist: the one description that is emitted, analysed and injected."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property, reduce
from typing import Any, NamedTuple, TypeVar

from .cubes import Cube
from .host.errors import BadInput, suggest
from .surroundings import Surroundings
from .words import bits, pack

V = TypeVar("V")

# By `Kind.symbol`, which is the operator's spelling in Python, C and Verilog alike.
OPERATORS: Mapping[str, Callable[[Any, Any], Any]] = {
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
}


class Kind(Enum):
    """A gate's function: an operator folded over its inputs, and whether that is inverted."""

    AND = ("&", False, "and")
    NAND = ("&", True, "nand")
    OR = ("|", False, "or")
    NOR = ("|", True, "nor")
    XOR = ("^", False, "xor")
    XNOR = ("^", True, "xnor")
    BUF = ("|", False, "buf")
    NOT = ("|", True, "not")
    ZERO = ("|", False, "zero")
    ONE = ("|", True, "one")
    SOP = ("|", False, "sop")
    NSOP = ("|", True, "nsop")

    def __init__(self, symbol: str, inverted: bool, _name: str) -> None:
        self.symbol = symbol
        self.inverted = inverted

    # Each member is the only one of its value, and Enum's own hash is many times slower.
    __hash__ = object.__hash__

    @property
    def plain(self) -> "Kind":
        """The same operator with no inversion."""
        return PLAIN_KINDS[self.symbol]


PLAIN_KINDS: Mapping[str, Kind] = {"&": Kind.AND, "|": Kind.OR, "^": Kind.XOR}
"""The gate for each of the `OPERATORS`."""


class Role(Enum):
    """What a gate is for. No scheme masks a fault in a gate of any role but `LOGIC`.

    A scheme gives its gates their roles, and a built netlist's cells get theirs from what they
    compute. No file can set one.
    """

    LOGIC = "logic"
    LAST_VOTER = "part of a voter that nothing outvotes in turn"
    RESET_TREE = "carries the reset, and is as exposed as its pin"
    POLARITY = "inverts or buffers an unprotected flip-flop, and is as exposed as that is"


class Gate(NamedTuple):
    """A gate, or a constant if it has no fan-in.

    Attributes:
        cone: Gates of one named cone are kept apart from all others through synthesis.
        cover: For `SOP` and `NSOP`, such as a LUT: the cubes, over the fan-in, that are summed.
        ideal: The gate only models something else, such as a flip-flop's enable or a voter off
            the chip, and has no errors of its own.
        role: Whether a proof spares the gate, and why.
        lut: In a built netlist, the gate is a look-up table, held in configuration memory.
    """

    kind: Kind
    fanin: tuple[int, ...]
    cone: str = ""
    cover: tuple[Cube, ...] = ()
    ideal: bool = False
    role: Role = Role.LOGIC
    lut: bool = False

    def reading(self, fanin: tuple[int, ...]) -> "Gate":
        """The same gate on other nets."""
        return Gate(self.kind, fanin, *self[2:])

    @property
    def is_site(self) -> bool:
        """Whether the gate can err. A constant is a tie, so it cannot."""
        return bool(self.fanin) and not self.ideal

    @property
    def has_cover(self) -> bool:
        return self.kind in (Kind.SOP, Kind.NSOP)

    def apply(self, operands: Sequence[V], one: V) -> V:
        """Evaluate on anything with `&`, `|` and `^`, in which `one` is all ones."""
        kind, xor = self.kind, OPERATORS["^"]
        if self.cover:
            literals = [(xor(value, one), value) for value in operands]
            products = [
                [literals[index][value] for index, value in cube.literals(len(operands))]
                for cube in self.cover
            ]
            operands = [reduce(OPERATORS["&"], term) if term else one for term in products]
        elif self.has_cover:
            operands = []
        value: V = reduce(OPERATORS[kind.symbol], operands) if operands else xor(one, one)
        if kind.inverted:
            value = xor(value, one)
        return value


class Flop(NamedTuple):
    """A flip-flop that loads net `d` on each clock, and `init` at power-up and if it `resets`.

    An `ideal` one only models something else, and is never upset. The file gave one that is
    `unset` no power-up value, so its `init` is the reset's, or else assumed.
    """

    d: int
    init: int = 0
    resets: bool = True
    ideal: bool = False
    unset: bool = False


class Range(NamedTuple):
    """How the source declares a port that is not plain `[width - 1:0]`."""

    port: str
    left: int
    right: int
    signed: bool

    @property
    def indices(self) -> range:
        """From the top bit down."""
        step = 1 if self.left < self.right else -1
        return range(self.left, self.right + step, step)


@dataclass(frozen=True)
class Interface:
    """A module's clock, reset and ports.

    Attributes:
        order: The ports' names, in the order in which the source declares them.
        ranges: The ports that are not declared as plain `[width - 1:0]`.
        surroundings: Any further clocks and resets, and all that is no logic.
    """

    clock: str = "clk"
    reset: str | None = "rst"
    falling_edge: bool = False
    reset_low: bool = False
    reset_async: bool = False
    order: tuple[str, ...] = ()
    ranges: tuple[Range, ...] = ()
    surroundings: Surroundings = field(default=Surroundings(), repr=False)

    @property
    def has_own_clock(self) -> bool:
        """Whether the clock and reset are the source's ports, and not ones that unflip added.

        If the logic of such a module reads the reset too, the netlist has an input of that name.
        A reader records the order of the ports only when one of them is the clock.
        """
        return bool(self.order)

    def range_of(self, port: "Bus") -> Range:
        width = len(port.nets)
        for declared in self.ranges:
            if declared.port == port.name and len(declared.indices) == width:
                return declared
        return Range(port.name, width - 1, 0, False)


class Bus(NamedTuple):
    """A port or a register. Its nets run from the top bit down; a scalar has no indices.

    A register's `radius` is the number of wrong bits that it is built to correct, and its
    `labels` are the source's names for its values. Synthesis must keep every
    bit of one that is `redundant`. An `alarm` is the port on which a scheme reports errors.
    """

    name: str
    nets: tuple[int, ...]
    scalar: bool = False
    radius: int = 0
    redundant: bool = False
    labels: tuple[tuple[int, str], ...] = ()
    alarm: bool = False

    @property
    def width(self) -> int | None:
        return None if self.scalar else len(self.nets)

    def bit_names(self) -> list[str]:
        return bit_names(self.name, self.width)


def bit_names(name: str, width: int | None) -> list[str]:
    """The names of a bus's bits from the top down, or of a scalar if it has no width."""
    return [name] if width is None else [f"{name}[{i}]" for i in reversed(range(width))]


def wire_bit_names(name: str, width: int) -> list[str]:
    """The same for a wire, which has no index if it has only one bit."""
    return bit_names(name, width if width > 1 else None)


@dataclass(frozen=True)
class Netlist:
    """A synchronous circuit. It has one clock, unless its `surroundings` say otherwise.

    Nets are numbered densely: the inputs, then the flip-flops, then the gates, each gate after
    those that it reads. `names` has one unique name for each net. The buses of `input_ports`
    and `registers` list those nets in order. `output_ports` are compared to find a failure;
    `extra_ports`, such as an alarm, are outputs that are not. `purposes` says what some of the
    cones are for, as a comment would.
    """

    name: str
    names: tuple[str, ...]
    input_ports: tuple[Bus, ...]
    registers: tuple[Bus, ...]
    output_ports: tuple[Bus, ...]
    flops: tuple[Flop, ...]
    gates: tuple[Gate, ...]
    extra_ports: tuple[Bus, ...] = ()
    interface: Interface = Interface()
    purposes: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)

    @property
    def surroundings(self) -> Surroundings:
        return self.interface.surroundings

    @cached_property
    def inputs(self) -> range:
        return range(len(self.names) - len(self.gates) - len(self.flops))

    @cached_property
    def flop_nets(self) -> range:
        return range(len(self.inputs), len(self.inputs) + len(self.flops))

    @cached_property
    def gate_nets(self) -> range:
        return range(self.flop_nets.stop, len(self.names))

    @cached_property
    def outputs(self) -> tuple[int, ...]:
        return tuple(net for port in self.output_ports for net in port.nets)

    @cached_property
    def output_names(self) -> tuple[str, ...]:
        return tuple(name for port in self.output_ports for name in port.bit_names())

    @cached_property
    def next_nets(self) -> tuple[int, ...]:
        """The net that each flip-flop loads."""
        return tuple(flop.d for flop in self.flops)

    @cached_property
    def reset_word(self) -> int:
        return pack(flop.init for flop in self.flops)

    @cached_property
    def gate_count(self) -> int:
        """The number of gates that can err."""
        return sum(gate.is_site for gate in self.gates)

    @cached_property
    def reset_port(self) -> Bus | None:
        """The input through which logic reads the reset, if it does."""
        if not self.interface.has_own_clock:
            return None
        return next((port for port in self.input_ports if port.name == self.interface.reset), None)

    @cached_property
    def alarm_nets(self) -> tuple[int, ...]:
        """The alarm's bits from the top down; none if there is no alarm."""
        return next((port.nets for port in self.extra_ports if port.alarm), ())

    @cached_property
    def all_output_ports(self) -> tuple[Bus, ...]:
        return self.output_ports + self.extra_ports

    @cached_property
    def _by_name(self) -> dict[str, int]:
        buses = (*self.input_ports, *self.registers, *self.all_output_ports)
        known = {bus.name: bus.nets[0] for bus in buses if len(bus.nets) == 1}
        known |= {f"{name}[0]": net for name, net in known.items()}
        known |= zip(self.output_names, self.outputs, strict=True)
        return known | {name: net for net, name in enumerate(self.names)}

    def has_net(self, name: str) -> bool:
        return name in self._by_name

    def find(self, name: str) -> int:
        """The net of this name. A one-bit bus `x` answers to both `x` and `x[0]`."""
        if name not in self._by_name:
            raise BadInput(f"{self.name} has no net called {name}; {suggest(name, self._by_name)}")
        return self._by_name[name]

    def output_port(self, name: str) -> Bus:
        """The one of this name, whether it is compared or not."""
        return next(port for port in self.all_output_ports if port.name == name)

    def flop(self, net: int) -> Flop:
        return self.flops[net - self.flop_nets.start]

    def gate(self, net: int) -> Gate:
        return self.gates[net - self.gate_nets.start]

    def evaluate(
        self, sources: Iterable[V], one: V, tamper: Callable[[int, V], V] | None = None
    ) -> list[V]:
        """The value of every net, given those of the inputs and then the flip-flops.

        `tamper(net, value)` gives the value that a net's readers see.
        """
        values = [tamper(*source) for source in enumerate(sources)] if tamper else list(sources)
        for gate in self.gates:
            value = gate.apply([values[net] for net in gate.fanin], one)
            values.append(tamper(len(values), value) if tamper else value)
        return values

    def step(self, word: int, inputs: int) -> tuple[int, int]:
        """The next register word and the output word."""
        values = self.evaluate(bits(inputs, len(self.inputs)) + bits(word, len(self.flops)), 1)
        return pack(values[n] for n in self.next_nets), pack(values[n] for n in self.outputs)

    @cached_property
    def readers(self) -> list[list[int]]:
        """For each net, the gates that read it and the flip-flops that load it."""
        readers: list[list[int]] = [[] for _ in self.names]
        for q, d in zip(self.flop_nets, self.next_nets, strict=True):
            readers[d].append(q)
        for net, gate in zip(self.gate_nets, self.gates, strict=True):
            for read in gate.fanin:
                readers[read].append(net)
        return readers

    def loaders(self, net: int) -> set[int] | None:
        """The flip-flops whose next value depends on a net. None if a compared output does."""
        flops, seen, stack = set(), {net}, [net]
        while stack:
            for reader in self.readers[stack.pop()]:
                if reader in self.flop_nets:
                    flops.add(reader)
                elif reader not in seen:
                    seen.add(reader)
                    stack.append(reader)
        return flops if seen.isdisjoint(self.outputs) else None

    def influence(self, nets: Iterable[int], *, through_flops: bool = True) -> set[int]:
        """These nets and all that can affect them, in the same cycle or through flip-flops."""
        seen = set(nets)
        stack = list(seen)
        while stack:
            net = stack.pop()
            if net in self.gate_nets:
                fresh = set(self.gate(net).fanin) - seen
            elif through_flops and net in self.flop_nets:
                fresh = {self.flop(net).d} - seen
            else:
                continue
            seen |= fresh
            stack += fresh
        return seen
