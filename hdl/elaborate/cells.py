"""From the named cells of a netlist file, in any order, to a checked `Netlist`."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from graphlib import CycleError
from typing import NamedTuple

from ..builder import Builder
from ..host.errors import BadInput, CheckFailed, suggest
from ..netlist import Interface, Kind, Netlist, bit_names
from ..surroundings import Surroundings
from .box_cuts import cut_boxes, cut_boxes_as
from .cell_table import CONSTANTS, CellTable, Clocked, Port
from .clock_cuts import cut_clocks, drop_idle_clears, is_plainly_clocked
from .copy_pins import join_copies
from .ordering import in_order
from .read_options import ReadOptions
from .refusals import Feedback, Line, locate

_MOST_SHOWN = 8  # Nets of a loop that its message names.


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
        copy_of: Where each copy has its own pins, the copy whose pins reach each flip-flop.
    """

    netlist: Netlist
    nets: Mapping[str, int]
    clears: Mapping[int, int]
    unset: frozenset[int]
    starts_at_zero: bool = False
    lines: Mapping[int, Line] = {}
    undefined: Undefined | None = None
    copy_of: Mapping[int, int] = {}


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
class Cells(CellTable):
    """A table of cells that can be made a netlist."""

    _undefined: list[str] = field(default_factory=list)
    _copy_of: dict[str, int] = field(default_factory=dict)

    def undefined(self, name: str) -> None:
        """Declare a net that may have either value."""
        self._undefined.append(name)
        self.input(Port(name, (name,), True))

    def elaborate_undefined(self, reading: ReadOptions) -> Undefined:
        elaborated = self.elaborate(reading)
        inputs = frozenset(elaborated.nets[name] for name in self._undefined)
        return Undefined(elaborated.netlist, inputs)

    def elaborate(self, reading: ReadOptions) -> Elaborated:
        if not self.outputs and not self.boxes and not self.pads:
            raise BadInput.at(self.path, None, "the design has no outputs; declare at least one")
        order = self._sorted()
        surroundings = self._cut(reading)
        plain = surroundings.plain
        if not plain or reading.copies:
            order = self._sorted()
        interface = self._interface(reading, surroundings)
        builder = Builder(self.name, interface=interface)
        nets: dict[str, int] = {}
        for port in self.inputs:
            if port.name != interface.clock or not interface.has_own_clock or not plain:
                nets |= zip(port.nets, builder.input(port.name, port.width), strict=True)
        for bus in buses(self.flops):
            init = [self._first_value(self.flops[q], plain) for q in bus.nets]
            flops = builder.register(
                bus.name, init, scalar=bus.scalar, resets=not interface.has_own_clock
            )
            nets |= zip(bus.nets, flops, strict=True)

        floating = self._add_gates(builder, nets, order)
        needed = {net: port.line for port in self.outputs.values() for net in port.nets}
        for name, read_at in (needed | {f.d: self.lines[q] for q, f in self.flops.items()}).items():
            if name not in nets:
                net, line = floating.get(name, (name, read_at))
                if net == interface.clock and interface.has_own_clock:
                    raise CheckFailed(f"{self.path}: the netlist uses the clock {net} as data")
                message = f"nothing drives {net}, which reaches an output or a register; drive it"
                raise self.error(line, message)
        # A name that no gate reads is what is left of a register that was removed as unused.
        for net, line in dict.fromkeys(floating[name] for name in floating if name in self.gates):
            if net not in self.lines and not net.startswith("$"):
                message = (
                    f"nothing drives {net}; the gates that depend on it reach no output or "
                    "register, and are left out"
                )
                reading.warn(*locate(self.path, line), message)

        builder.load([nets[q] for q in self.flops], [nets[f.d] for f in self.flops.values()])
        for port in self.outputs.values():
            builder.output(
                port.name, [nets[net] for net in port.nets], scalar=port.scalar, wired=True
            )
        netlist = builder.finish()
        registers = (
            bus._replace(labels=tuple(self.labels.get(bus.name, {}).items()))
            for bus in netlist.registers
        )
        unset = frozenset(nets[q] for q, flop in self.flops.items() if flop.init is None)
        marked = tuple(netlist.flop(q)._replace(unset=q in unset) for q in netlist.flop_nets)
        domains = {netlist.names[nets[q]]: domain for q, domain in surroundings.domains.items()}
        interface = replace(interface, surroundings=replace(surroundings, domains=domains))
        netlist = replace(netlist, registers=tuple(registers), flops=marked, interface=interface)
        lines = {nets[q]: self.lines[q] for q in self.flops}
        copy_of = {nets[q]: copy for q, copy in self._copy_of.items()}
        return Elaborated(netlist, nets, self._clears(nets), unset, lines=lines, copy_of=copy_of)

    def _add_gates(
        self, builder: Builder, nets: dict[str, int], order: list[str]
    ) -> dict[str, tuple[str, Line]]:
        """Returns, for each net that cannot be built, an undriven one behind it, and its reader."""
        floating: dict[str, tuple[str, Line]] = {}
        for name in order:
            if name in CONSTANTS:
                nets[name] = builder.gate(Kind.ONE if name == CONSTANTS[1] else Kind.ZERO)
            elif name in self.gates or name in self.aliases:
                gate, fanin = self.gates.get(name) or (None, (self.aliases[name],))
                if missing := [source for source in fanin if source not in nets]:
                    floating[name] = floating.get(missing[0], (missing[0], self.lines[name]))
                elif gate is None:
                    nets[name] = nets[fanin[0]]
                else:
                    nets[name] = builder.add(gate.reading(tuple([nets[n] for n in fanin])), name)
        return floating

    def _sorted(self) -> list[str]:
        reads = {name: fanin for name, (_, fanin) in self.gates.items()}
        reads |= {name: (source,) for name, source in self.aliases.items()}
        roots = [
            *(f.d for f in self.flops.values()),
            *(n for p in self.outputs.values() for n in p.nets),
        ]
        reads |= {name: () for name in roots if name in CONSTANTS}
        try:
            return in_order(reads)
        except CycleError as error:
            raise self._loop(error.args[1]) from None

    def _loop(self, nets: list[str]) -> BadInput:
        """The error for a loop. Its first net is also its last."""
        named = [name for name in nets if "$" not in name] or nets
        line = next(filter(None, (self.lines[name] for name in (*named, *nets))), None)
        shown = " -> ".join(named[:_MOST_SHOWN])
        if len(named) > _MOST_SHOWN:
            shown += " -> ..."
        remedy = "break it with a flip-flop"
        if len(set(named)) == 1:
            remedy = f"if it is a latch, assign it on every path, or else {remedy}"
        return self.error(line, f"combinational loop through {shown}; {remedy}", Feedback)

    def _check_one_clock(self) -> None:
        """Hardware in which flip-flops are not all clocked alike, from a port, is no design's."""
        ports = {port.nets[0] for port in self.inputs if len(port.nets) == 1}
        clocks: dict[str, str] = {}
        for name, flop in self.flops.items():
            clock = "no clock"
            if flop.clock is not None:
                net, inverted = self.behind_buffers(flop.clock)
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

    def _cut(self, reading: ReadOptions) -> Surroundings:
        """Leave only logic. Hardware is cut as its design was."""
        drop_idle_clears(self)
        if not reading.as_built:
            if not self.boxes and not self.pads and is_plainly_clocked(self):
                return Surroundings()
            boxes = cut_boxes(self)
        elif reading.boxes is None:
            self._join(reading)
            self._check_one_clock()
            return Surroundings()
        else:
            boxes = cut_boxes_as(self, reading.boxes)
            self._join(reading)
        return replace(cut_clocks(self), boxes=boxes, pads=tuple(self.pads))

    def _join(self, reading: ReadOptions) -> None:
        if reading.copies:
            self._copy_of = join_copies(self, reading.copies, self._sorted())

    def _interface(self, reading: ReadOptions, surroundings: Surroundings) -> Interface:
        """A file that names no clock gets `clk` and `rst`. Any other keeps its own ports.

        Of several clocks, the interface has the user's choice, or that of the most flip-flops.
        """
        ports = {port.nets[0]: port.name for port in self.inputs if len(port.nets) == 1}
        if reading.clock is not None and reading.clock not in ports.values():
            remedy = suggest(reading.clock, ports.values())
            raise self.error(None, f"there is no one-bit input {reading.clock}; {remedy}")
        edges = Counter((domain.clock, domain.falling) for domain in surroundings.domains.values())
        if surroundings.plain:
            for flop in self.flops.values():
                if flop.clock is not None:
                    net, inverted = self.behind_buffers(flop.clock)
                    edges[ports[net], inverted != flop.falling] = 1
                    break
        ranked = [edge for edge, _ in edges.most_common()]
        ranked.sort(key=lambda edge: edge[0] in surroundings.derived_clocks)
        chosen = [edge for edge in ranked if reading.clock in (None, edge[0])]
        if ranked and not chosen:
            message = f"the flip-flops are clocked by {ranked[0][0]}, not {reading.clock}"
            raise self.error(None, f"{message}; drop --clock-port")
        clock, falling = chosen[0] if chosen else (reading.clock, False)
        interface = Interface(ranges=tuple(self.ranges), surroundings=surroundings)
        if not clock:
            return interface
        order = tuple(self.order) or (clock,)
        return replace(interface, clock=clock, reset=None, falling_edge=falling, order=order)

    def _first_value(self, flop: Clocked, plain: bool) -> int:
        """The one reset of a plain design sets first values later, once it has been found."""
        if flop.init is None and flop.clear and not plain:
            return flop.clear.value
        return flop.init or 0

    def _clears(self, nets: Mapping[str, int]) -> dict[int, int]:
        clears = {}
        inputs = {net for port in self.inputs for net in port.nets}
        for name, flop in self.flops.items():
            if flop.clear:
                net, _ = self.behind_buffers(flop.clear.net)
                if net not in inputs:
                    raise CheckFailed(
                        f"{self.path}: {name} is cleared by {net.strip()}, which is no input"
                    )
                clears[nets[name]] = nets[net]
        return clears
