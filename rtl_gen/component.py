"""A netlist as an Amaranth component."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from amaranth.hdl import Cat, ClockSignal, Const, Instance, Module, ResetSignal, Signal, Value
from amaranth.lib import wiring

from ..hdl.netlist import Bus, Interface, Netlist
from ..hdl.passes import running
from .identifiers import Scope, unescaped
from .verilog import write_verilog


class HardenedComponent(wiring.Component):  # type: ignore[misc]
    """A netlist in the `sync` domain, with a member for each of its ports.

    Amaranth cannot mark its own logic as not to be merged. So under a platform this instantiates
    the netlist's Verilog, which can. With no platform, as in Amaranth's simulator, it is the same
    gates in plain Amaranth.
    """

    def __init__(
        self,
        netlist: Netlist,
        signature: wiring.Signature | None = None,
        paths: Mapping[str, tuple[str | int, ...]] | None = None,
    ) -> None:
        """With a `signature`, `paths` says where in it each of the netlist's ports is."""
        netlist = running(netlist)
        flops = tuple(
            f._replace(resets=f.resets or netlist.interface.reset is None) for f in netlist.flops
        )
        self._netlist = replace(netlist, interface=Interface(), flops=flops)
        members = dict(signature.members) if signature else {}
        self._paths: dict[Bus, tuple[str | int, ...]] = {}
        scope = Scope()
        for taken in (*dir(wiring.Component), "elaborate", *members):
            scope.name(taken)
        for flow, buses in (
            (wiring.In, netlist.input_ports),
            (wiring.Out, netlist.all_output_ports),
        ):
            for bus in buses:
                if paths and bus.name in paths:
                    self._paths[bus] = paths[bus.name]
                    continue
                name = scope.name(bus.name.lstrip("_") or "port")
                members[name] = flow(len(bus.nets))
                self._paths[bus] = (name,)
        super().__init__(
            signature if signature and len(members) == len(signature.members) else members
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        if platform is None:
            self._build_gates(m)
        else:
            m.submodules.kept = self._instantiate(platform)
        return m

    def _port(self, bus: Bus) -> Value:
        found: Any = self
        for step in self._paths[bus]:
            found = found[step] if isinstance(step, int) else getattr(found, step)
        return Value.cast(found)

    def _build_gates(self, m: Module) -> None:
        netlist, scope = self._netlist, Scope()
        registers = [
            Signal(name=scope.name(netlist.names[net]), init=flop.init, reset_less=not flop.resets)
            for net, flop in zip(netlist.flop_nets, netlist.flops, strict=True)
        ]
        values = [bit for bus in netlist.input_ports for bit in reversed(list(self._port(bus)))]
        values += registers
        for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
            operands = [values[read] for read in gate.fanin]
            if len(operands) > 2 and not gate.has_cover:
                reduction = {"&": Value.all, "|": Value.any, "^": Value.xor}[gate.kind.symbol]
                operands = [reduction(Cat(operands))]
            values.append(Signal(name=scope.name(netlist.names[net])))
            m.d.comb += values[-1].eq(gate.apply(operands, Const(1, 1)))
        m.d.sync += [q.eq(values[d]) for q, d in zip(registers, netlist.next_nets, strict=True)]
        for bus in netlist.all_output_ports:
            m.d.comb += self._port(bus).eq(Cat(values[net] for net in reversed(bus.nets)))

    def _instantiate(self, platform: Any) -> Instance:
        # The hash keeps two differently hardened copies of one design apart.
        digest = hashlib.sha256(write_verilog(self._netlist).text.encode()).hexdigest()[:8]
        verilog = write_verilog(replace(self._netlist, name=f"{self._netlist.name}_{digest}"))
        platform.add_file(f"{verilog.top}.v", verilog.text)
        links = [
            ("i", verilog.clock, ClockSignal()),
            ("i", verilog.reset, ResetSignal(allow_reset_less=True)),
        ]
        links += [
            ("i", verilog.inputs[bus.name], self._port(bus)) for bus in self._netlist.input_ports
        ]
        links += [
            ("o", verilog.outputs[bus.name], self._port(bus))
            for bus in self._netlist.all_output_ports
        ]
        return Instance(
            verilog.top, *((way, unescaped(str(name)), value) for way, name, value in links)
        )
