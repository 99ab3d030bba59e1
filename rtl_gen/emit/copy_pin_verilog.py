"""Flat gates under `tmr`, in which each copy has its own clock, reset, inputs and outputs."""

from collections.abc import Sequence
from dataclasses import replace

from ...hdl.builder import Builder
from ...hdl.netlist import Bus, Netlist
from ..copy_pins import copy_names
from .identifiers import unescaped
from .verilog import KEEP_REGISTER, KEEP_WIRE, Verilog, Writer, join, port_type, sink, wrap


def write_copy_pin_verilog(
    netlist: Netlist, copies: int, notes: Sequence[str], *, protect: bool = True
) -> Verilog:
    """`netlist` has the copies of its outputs as ports, and ideal voters on them."""
    return _CopyPinWriter(netlist, copies, protect).write(notes)


def _with_own_inputs(netlist: Netlist, copies: int) -> Netlist:
    """Bit k of each register, and copy k of each output, read copy k of the inputs."""
    interface = netlist.interface
    ranges = [
        declared._replace(port=name)
        for declared in interface.ranges
        for name in copy_names(declared.port, copies)
    ]
    outputs = [bus for bus in netlist.extra_ports if not bus.alarm]
    reserved = {name for bus in outputs for name in bus.bit_names()}
    builder = Builder(netlist.name, reserved, replace(interface, ranges=tuple(ranges)))
    nets: list[dict[int, int]] = [{} for _ in range(copies)]
    for bus in netlist.input_ports:
        for own, name in zip(nets, copy_names(bus.name, copies), strict=True):
            own |= zip(bus.nets, builder.input(name, bus.width), strict=True)
    flops: dict[int, int] = {}
    for bus in netlist.registers:
        init, resets = [netlist.flop(q).init for q in bus.nets], netlist.flop(bus.nets[0]).resets
        new = builder.register(bus.name, init, radius=bus.radius, resets=resets)
        flops |= zip(bus.nets, new, strict=True)

    each = len(outputs) // copies
    for copy, own in enumerate(nets):
        own |= flops
        loaded = [bus.nets[copy] for bus in netlist.registers]
        sources = builder.copy(netlist, own, [netlist.flop(q).d for q in loaded])
        builder.load([flops[q] for q in loaded], sources)
        for bus in outputs[copy * each : (copy + 1) * each]:
            drivers = builder.copy(netlist, own, bus.nets)
            builder.output(bus.name, drivers, scalar=bus.scalar, wired=True)
    for bus in netlist.extra_ports:
        if bus.alarm:
            builder.alarm(builder.copy(netlist, dict(flops), bus.nets), bus.name, wired=True)
    return builder.finish()


class _CopyPinWriter(Writer):
    """Each flip-flop is a `reg` of its own, since the copies of a register have different clocks.

    Attributes:
        joined: The design, with one of each input.
        clocks: Each copy's. So are `resets`, if there is one.
        stores: The `reg` of each flip-flop.
    """

    def __init__(self, joined: Netlist, copies: int, protect: bool) -> None:
        super().__init__(_with_own_inputs(joined, copies), protect)
        self.joined, self.copies = joined, copies
        interface = joined.interface
        self.clocks = [self.scope.port(name) for name in copy_names(interface.clock, copies)]
        self.resets = [
            self.ports.get(name) or self.scope.port(name)
            for name in (copy_names(interface.reset, copies) if interface.reset else ())
        ]
        self.stores: dict[int, str] = {}
        for bus in self.netlist.registers:
            names = copy_names(bus.name.replace("]", ""), copies)
            self.stores |= zip(bus.nets, map(self.scope.name, names), strict=True)

    def write(self, notes: Sequence[str]) -> Verilog:
        written, interface = super().write(notes), self.joined.interface
        inputs = {bus.name: bus.name for bus in self.joined.input_ports}
        ports = {interface.clock: self.clocks}
        if interface.reset:
            ports[interface.reset] = self.resets
        for name in inputs:
            ports[name] = [self.ports[own] for own in copy_names(name, self.copies)]
        for bus in self.joined.output_ports:
            ports[bus.name] = [self.out_ports[own] for own in copy_names(bus.name, self.copies)]
        copies = {name: tuple(map(unescaped, own)) for name, own in ports.items()}
        return replace(
            written, clock=interface.clock, reset=interface.reset, inputs=inputs, copies=copies
        )

    def _port_list(self) -> list[str]:
        interface = self.netlist.interface
        ports = dict.fromkeys([*self.clocks, *self.resets], "input  wire ")
        for bus in self.netlist.input_ports:
            ports[self.ports[bus.name]] = "input  " + port_type(bus, interface)
        for bus in self.netlist.all_output_ports:
            ports[self.out_ports[bus.name]] = "output " + port_type(bus, interface)
        return [f"  {kind}{name}" for name, kind in ports.items()]

    def _declare(self, bus: Bus) -> str:
        names = [self.stores[q] for q in bus.nets]
        lines = [f"  {self._keep(KEEP_REGISTER)}reg {name};" for name in names]
        wire = f"{self._keep(KEEP_WIRE)}wire [{len(names) - 1}:0] {self.registers[bus.name]}"
        return "\n".join([*lines, wrap(f"{wire} = {join(names)};")])

    def _process(self, bus: Bus) -> str:
        lines = []
        for copy, q in enumerate(bus.nets):
            flop, name = self.netlist.flop(q), self.stores[q]
            reset = self.resets[copy] if self.resets and flop.resets else None
            loads = f"1'b{flop.init}", self.text[flop.d]
            lines.append(self._always(name, *loads, self.clocks[copy], reset))
        return "\n".join(lines)

    def _unused(self) -> list[str]:
        idle = [text for net, text in self.text.items() if net not in self.read]
        if not self.netlist.flops:
            idle += self.clocks
        if not any(flop.resets for flop in self.netlist.flops):
            idle += self.resets
        return sink(self.scope, idle)
