"""What a real design has around its gates and flip-flops: clocks, resets, memories and pads.

A netlist holds only logic. Everything else is cut out of it, and leaves ports behind: what the
logic sends to a box is an output, and what it gets back is an input. A clock or an asynchronous
reset that the logic makes is an output too, and flip-flops see such a reset through an input.

A proof needs no more than that. It shows that each register loads the right value from any state
and any inputs, so the order in which the clocks tick does not matter.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from .memory import Memory

BoxKind = Literal["memory", "tri-state buffer", "black box"]


class Domain(NamedTuple):
    """How a flip-flop is clocked and cleared.

    Attributes:
        clock: An input bit, or the output that carries a derived clock, which acts as it rises.
        clear: The input bit that forces the flip-flop without the clock, if there is one.
    """

    clock: str
    falling: bool = False
    clear: str | None = None
    clear_low: bool = False

    @property
    def edge(self) -> str:
        return f"the {'falling' if self.falling else 'rising'} edge of {self.clock}"


class BoxPort(NamedTuple):
    """A port of the netlist that stands for a box's pin, or for one `bit` of it.

    If the box `drives` it, the port is an input of the netlist, and otherwise an output.
    """

    name: str
    pin: str
    width: int
    drives: bool
    bit: int | None = None


class Box(NamedTuple):
    """Something that is no logic of ours. `name` is its hierarchical name in the source.

    A tri-state buffer is named after the port bit that it drives, and has the pins A, E and Y.
    """

    name: str
    kind: BoxKind
    type: str
    ports: tuple[BoxPort, ...]
    parameters: tuple[tuple[str, str], ...] = ()
    memory: Memory | None = None

    @property
    def description(self) -> str:
        if self.memory:
            return f"memory of {self.memory.depth:,} x {self.memory.width} bits"
        return self.type if self.kind == "black box" else self.kind

    def port(self, pin: str) -> BoxPort:
        return next(port for port in self.ports if port.pin == pin)


class DerivedReset(NamedTuple):
    """An asynchronous reset that the logic makes: the output, and the input that it returns by."""

    output: str
    input: str


@dataclass(frozen=True)
class Surroundings:
    """Flip-flops go by their names in the source's netlist.

    Attributes:
        domains: Each flip-flop's. It is empty for a `plain` design, whose interface says it all.
        pads: The inout ports. Each is an input of the netlist, with the level on the pad.
        derived_clocks: The outputs that carry them.
        asynchronous: The flip-flops that the source marks with ASYNC_REG.
        left: The flip-flops and memories that the source marks to be left as they are.
        mapped_memories: The writable memories that were small enough to be made of flip-flops.
        mapped_roms: The ROMs that were small enough to be made of gates.
    """

    domains: Mapping[str, Domain] = field(default_factory=dict, hash=False)
    boxes: tuple[Box, ...] = ()
    pads: tuple[str, ...] = ()
    derived_clocks: tuple[str, ...] = ()
    derived_resets: tuple[DerivedReset, ...] = ()
    asynchronous: frozenset[str] = frozenset()
    left: frozenset[str] = frozenset()
    mapped_memories: tuple[str, ...] = ()
    mapped_roms: tuple[str, ...] = ()

    @property
    def plain(self) -> bool:
        """The design has one edge of one clock port, at most one asynchronous reset, which is a
        port too, and nothing but logic. Otherwise its clocks are among its netlist's inputs."""
        return not (self.domains or self.boxes or self.pads)

    @property
    def memories(self) -> list[Box]:
        return [box for box in self.boxes if box.memory]

    @property
    def derived_outputs(self) -> frozenset[str]:
        """The outputs that carry a clock or an asynchronous reset which the logic makes."""
        return frozenset([*self.derived_clocks, *(reset.output for reset in self.derived_resets)])

    @property
    def cut_ports(self) -> frozenset[str]:
        """The ports of the netlist that are no ports of the module."""
        names = [port.name for box in self.boxes for port in box.ports]
        names += self.derived_clocks
        names += [name for reset in self.derived_resets for name in reset]
        return frozenset(names)
