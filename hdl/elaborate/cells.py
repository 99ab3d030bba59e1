"""From the named cells of a netlist file, in any order, to a checked `Netlist`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import NamedTuple

from ..builder import Builder
from ..host.errors import BadInput, CheckFailed, suggest
from ..netlist import Gate, Interface, Kind, Netlist, Range, bit_names
from .read_options import ReadOptions
from .refusals import Feedback, Line, Unsupported, locate

CONSTANTS = (" 0", " 1")
"""The names of the constant nets. No file's name for a net starts with a space."""


_MOST_SHOWN = 8  # Nets of a loop that its message names.


class Port(NamedTuple):
    """`nets` run from the top bit down."""

    name: str
    nets: tuple[str, ...]
    scalar: bool
    line: Line = None


class Clocked(NamedTuple):
    """A flip-flop. `clear` is a net that forces it at once, without the clock."""

    d: str
    init: int | None = None
    clock: str | None = None
    falling: bool = False
    clear: str | None = None


class Undefined(NamedTuple):
    """A netlist in which each x is an input of its own, and those inputs."""

    netlist: Netlist
    inputs: frozenset[int]


class Elaborated(NamedTuple):
    """A netlist whose reset, if it has one, is still an ordinary input.

    Attributes:
        nets: The net of every name in the file.
        clears: For each flip-flop's net, the input that clears it asynchronously, if any does.
        unset: The flip-flops that the file gives no initial value.
        starts_at_zero: The format has no initial values, and by its custom all are 0.
        lines: Where each flip-flop is in the source.
        undefined: For a built netlist that has an x, the same netlist with those left open.
    """

    netlist: Netlist
    nets: Mapping[str, int]
    clears: Mapping[int, int]
    unset: frozenset[int]
    starts_at_zero: bool = False
    lines: Mapping[int, Line] = {}
    undefined: Undefined | None = None


def buses(names: Iterable[str]) -> list[Port]:
    """Group names such as `x[1]` and `x[0]` into buses, if they are all the bits from 0 up."""
    groups: dict[str, list[str]] = {}
    for name in names:
        found = re.fullmatch(r"(.+)\[\d+\]", name)
        groups.setdefault(found[1] if found else name, []).append(name)
    ports = []
    for stem, members in groups.items():
        if set(members) == set(whole := bit_names(stem, len(members))):
            ports.append(Port(stem, tuple(whole), False))
        else:
            ports += [Port(name, (name,), True) for name in members]
    return ports


@dataclass
class Cells:
    """Collects what a reader finds, with the line that each thing is on.

    While `in_lut` is set, the gates that are added are look-up tables.
    """

    path: Path
    name: str
    order: list[str] = field(default_factory=list)
    ranges: list[Range] = field(default_factory=list)
    labels: dict[str, Mapping[int, str]] = field(default_factory=dict)
    in_lut: bool = False
    _lines: dict[str, Line] = field(default_factory=dict)
    _inputs: list[Port] = field(default_factory=list)
    _undefined: list[str] = field(default_factory=list)
    _outputs: dict[str, Port] = field(default_factory=dict)
    _flops: dict[str, Clocked] = field(default_factory=dict)
    _gates: dict[str, tuple[Gate, tuple[str, ...]]] = field(default_factory=dict)
    _aliases: dict[str, str] = field(default_factory=dict)

    def input(self, port: Port) -> None:
        for net in port.nets:
            self._drive(port.line, net)
        self._inputs.append(port)

    def output(self, port: Port) -> None:
        self._outputs.setdefault(port.name, port)

    def flop(self, line: Line, name: str, flop: Clocked) -> None:
        self._drive(line, name)
        self._flops[name] = flop

    def gate(self, line: Line, name: str, gate: Gate, fanin: Sequence[str]) -> str:
        self._drive(line, name)
        if self.in_lut and not gate.ideal:
            gate = gate._replace(lut=True)
        self._gates[name] = (gate, tuple(fanin))
        return name

    def alias(self, line: Line, name: str, source: str) -> None:
        self._drive(line, name)
        self._aliases[name] = source

    def error(self, line: Line, message: str, kind: type[BadInput] = BadInput) -> BadInput:
        return kind.at(*locate(self.path, line), message)

    def undefined(self, name: str) -> None:
        """Declare a net that may have either value."""
        self._undefined.append(name)
        self.input(Port(name, (name,), True))

    def elaborate_undefined(self, reading: ReadOptions) -> Undefined:
        elaborated = self.elaborate(reading)
        inputs = frozenset(elaborated.nets[name] for name in self._undefined)
        return Undefined(elaborated.netlist, inputs)

    def elaborate(self, reading: ReadOptions) -> Elaborated:
        if not self._outputs:
            raise BadInput.at(self.path, None, "the design has no outputs; declare at least one")
        order = self._sorted()
        if reading.as_built:
            self._check_one_clock()
        interface = self._clocking(reading)
        builder = Builder(self.name, interface=interface)
        nets: dict[str, int] = {}
        for port in self._inputs:
            if port.name != interface.clock or not interface.has_own_clock:
                width = None if port.scalar else len(port.nets)
                nets |= zip(port.nets, builder.input(port.name, width), strict=True)
        for bus in buses(self._flops):
            init = [self._flops[q].init or 0 for q in bus.nets]
            flops = builder.register(
                bus.name, init, scalar=bus.scalar, resets=not interface.has_own_clock
            )
            nets |= zip(bus.nets, flops, strict=True)

        floating = self._add_gates(builder, nets, order)
        needed = {net: port.line for port in self._outputs.values() for net in port.nets}
        for name, read_at in (
            needed | {f.d: self._lines[q] for q, f in self._flops.items()}
        ).items():
            if name not in nets:
                net, line = floating.get(name, (name, read_at))
                if net == interface.clock and interface.has_own_clock:
                    what = f"the clock {net} is also used as data"
                    raise Unsupported.of(self.path, line, what, "use a clock enable instead")
                message = f"nothing drives {net}, which reaches an output or a register; drive it"
                raise self.error(line, message)
        # A name that no gate reads is what is left of a register that was removed as unused.
        for net, line in dict.fromkeys(floating[name] for name in floating if name in self._gates):
            if net not in self._lines and not net.startswith("$"):
                message = (
                    f"nothing drives {net}; the gates that depend on it reach no output or "
                    "register, and are left out"
                )
                reading.warn(*locate(self.path, line), message)

        builder.load([nets[q] for q in self._flops], [nets[f.d] for f in self._flops.values()])
        for port in self._outputs.values():
            builder.output(
                port.name, [nets[net] for net in port.nets], scalar=port.scalar, wired=True
            )
        netlist = builder.finish()
        registers = (
            bus._replace(labels=tuple(self.labels.get(bus.name, {}).items()))
            for bus in netlist.registers
        )
        clears = {
            nets[q]: nets[self._port_behind(f.clear, q, "reset")[0]]
            for q, f in self._flops.items()
            if f.clear
        }
        unset = frozenset(nets[q] for q, flop in self._flops.items() if flop.init is None)
        marked = tuple(netlist.flop(q)._replace(unset=q in unset) for q in netlist.flop_nets)
        netlist = replace(netlist, registers=tuple(registers), flops=marked)
        lines = {nets[q]: self._lines[q] for q in self._flops}
        return Elaborated(netlist, nets, clears, unset, lines=lines)

    def _add_gates(
        self, builder: Builder, nets: dict[str, int], order: list[str]
    ) -> dict[str, tuple[str, Line]]:
        """Returns, for each net that cannot be built, an undriven one behind it, and its reader."""
        floating: dict[str, tuple[str, Line]] = {}
        for name in order:
            if name in CONSTANTS:
                nets[name] = builder.gate(Kind.ONE if name == CONSTANTS[1] else Kind.ZERO)
            elif name in self._gates or name in self._aliases:
                gate, fanin = self._gates.get(name) or (None, (self._aliases[name],))
                if missing := [source for source in fanin if source not in nets]:
                    floating[name] = floating.get(missing[0], (missing[0], self._lines[name]))
                elif gate is None:
                    nets[name] = nets[fanin[0]]
                else:
                    nets[name] = builder.add(
                        gate._replace(fanin=tuple(nets[n] for n in fanin)), name
                    )
        return floating

    def _drive(self, line: Line, name: str) -> None:
        if name in self._lines or name in CONSTANTS:
            _, first = locate(self.path, self._lines.get(name))
            other = "elsewhere" if first is None else f"at line {first}"
            message = f"{name.strip()} is driven here and {other}; give each net one driver"
            raise self.error(line, message)
        self._lines[name] = line

    def _sorted(self) -> list[str]:
        reads = {name: fanin for name, (_, fanin) in self._gates.items()}
        reads |= {name: (source,) for name, source in self._aliases.items()}
        roots = [
            *(f.d for f in self._flops.values()),
            *(n for p in self._outputs.values() for n in p.nets),
        ]
        reads |= {name: () for name in roots if name in CONSTANTS}
        try:
            return list(TopologicalSorter(reads).static_order())
        except CycleError as error:
            raise self._loop(error.args[1]) from None

    def _loop(self, nets: list[str]) -> BadInput:
        """The error for a loop. Its first net is also its last."""
        named = [name for name in nets if "$" not in name] or nets
        line = next(filter(None, (self._lines[name] for name in (*named, *nets))), None)
        shown = " -> ".join(named[:_MOST_SHOWN])
        if len(named) > _MOST_SHOWN:
            shown += " -> ..."
        remedy = "break it with a flip-flop"
        if len(set(named)) == 1:
            remedy = f"if it is a latch, assign it on every path, or else {remedy}"
        return self.error(line, f"combinational loop through {shown}; {remedy}", Feedback)

    def _behind_buffers(self, net: str) -> tuple[str, bool]:
        """The net that drives another through buffers, and whether they invert it."""
        name, inverted = net, False
        while name in self._aliases or (name in self._gates and len(self._gates[name][1]) == 1):
            if name in self._gates:
                gate, (source,) = self._gates[name]
                if gate.apply([0], 1) == gate.apply([1], 1):
                    break
                name = source
                inverted ^= bool(gate.apply([0], 1))
            else:
                name = self._aliases[name]
        return name, inverted

    def _check_one_clock(self) -> None:
        """Hardware in which flip-flops are not all clocked alike, from a port, is no design's."""
        ports = {net for port in self._inputs for net in port.nets}
        clocks: dict[str, str] = {}
        for name, flop in self._flops.items():
            clock = "no clock"
            if flop.clock is not None:
                net, inverted = self._behind_buffers(flop.clock)
                if net not in ports:
                    raise CheckFailed(
                        f"{self.path}: {name} is clocked by {net.strip()}, which is no input; "
                        "synthesise the design with no clock gating"
                    )
                clock = f"{'falling' if inverted != flop.falling else 'rising'} {net}"
            clocks.setdefault(clock, name)
        if len(clocks) > 1:
            shown = ", ".join(f"{name} on {clock}" for clock, name in clocks.items())
            raise CheckFailed(f"{self.path}: the flip-flops are not all clocked alike ({shown})")

    def _port_behind(self, net: str, flop: str, role: str) -> tuple[str, bool]:
        """The one-bit input that drives a net through buffers, and whether they invert it."""
        name, inverted = self._behind_buffers(net)
        if not any(port.nets == (name,) for port in self._inputs):
            remedy = (
                "a clock enable"
                if role == "clock"
                else "a synchronous reset, or make the reset outside and give the rest with --top"
            )
            what = f"the {role} of {flop} is {name.strip()}, which is no one-bit input"
            raise Unsupported.of(self.path, self._lines[flop], what, f"use {remedy}")
        return name, inverted

    def _clocking(self, reading: ReadOptions) -> Interface:
        """A file that names no clock gets `clk` and `rst`. Any other keeps its own ports."""
        edges: dict[tuple[str, bool], str] = {}
        first_flops: dict[tuple[str, bool], str] = {}
        for name, clocked in self._flops.items():
            if clocked.clock is not None:
                first_flops.setdefault((clocked.clock, clocked.falling), name)
        for (wire, on_falling), flop in first_flops.items():
            port, inverted = self._port_behind(wire, flop, "clock")
            edges.setdefault((port, inverted != on_falling), flop)
        if len(edges) > 1:
            shown = ", ".join(
                f"{flop} on {'falling' if low else 'rising'} {port}"
                for (port, low), flop in edges.items()
            )
            second = list(edges.values())[1]
            what = f"the design has several clocks ({shown})"
            remedy = "give each domain's module with --top"
            raise Unsupported.of(self.path, self._lines[second], what, remedy)
        ports = {port.nets[0]: port.name for port in self._inputs if len(port.nets) == 1}
        net, falling = next(iter(edges), (None, False))
        if reading.clock is not None and reading.clock not in ports.values():
            remedy = suggest(reading.clock, ports.values())
            raise BadInput.at(
                self.path, None, f"there is no one-bit input {reading.clock}; {remedy}"
            )
        if net is not None and reading.clock not in (None, ports[net]):
            message = (
                f"the flip-flops are clocked by {ports[net]}, not {reading.clock}; "
                "drop --clock-port"
            )
            raise BadInput.at(self.path, None, message)
        clock = reading.clock or (net and ports[net])
        if not clock:
            return Interface(ranges=tuple(self.ranges))
        return Interface(
            clock, None, falling, order=tuple(self.order) or (clock,), ranges=tuple(self.ranges)
        )
