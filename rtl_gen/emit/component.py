"""A netlist as an Amaranth component."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from amaranth.hdl import (
    Cat,
    ClockDomain,
    ClockSignal,
    Const,
    Instance,
    Module,
    ResetSignal,
    Signal,
    Value,
)
from amaranth.lib import wiring

from ...hdl.host.errors import BadInput
from ...hdl.netlist import Bus, Netlist
from .identifiers import Scope, unescaped
from .verilog import write_verilog


class HardenedComponent(wiring.Component):  # type: ignore[misc]
    """A netlist with a member for each port but those that its clock domain drives.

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
        """With a `signature`, `paths` says where in it each of the netlist's ports is, and the
        clock and reset are those of the component that it came from. Otherwise they are `sync`'s.
        """
        interface, self._domain = netlist.interface, "sync"
        if paths is None:
            interface = replace(interface, falling_edge=False, reset_async=False)
        elif named := re.fullmatch(r"(.+)_clk(\$\d+)?", interface.clock):
            self._domain = named[1]
        self._netlist = replace(netlist, interface=interface)
        timing = (interface.clock, interface.reset) if interface.has_own_clock else ()
        self._timing_paths = {name: path for name, path in (paths or {}).items() if name in timing}
        inputs = [bus for bus in netlist.input_ports if bus is not netlist.reset_port]
        if paths is not None and (strays := [b.name for b in inputs if b.name not in paths]):
            raise BadInput(
                f"{netlist.name} reads {strays[0]}, which is not in its signature; make it a member"
            )
        members = dict(signature.members) if signature else {}
        self._paths: dict[Bus, tuple[str | int, ...]] = {}
        scope = Scope()
        for taken in (*dir(wiring.Component), "elaborate", *members):
            scope.name(taken)
        for flow, buses in ((wiring.In, inputs), (wiring.Out, netlist.all_output_ports)):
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

    def _member(self, path: tuple[str | int, ...]) -> Value:
        member: Any = self
        for step in path:
            member = member[step] if isinstance(step, int) else getattr(member, step)
        return Value.cast(member)

    def _port(self, bus: Bus) -> Value:
        return self._reset() if bus is self._netlist.reset_port else self._member(self._paths[bus])

    def _clock(self) -> Value:
        path = self._timing_paths.get(self._netlist.interface.clock)
        return self._member(path) if path else ClockSignal(self._domain)

    def _reset(self) -> Value:
        """The reset, at the level that the netlist's port has."""
        interface = self._netlist.interface
        if path := self._timing_paths.get(interface.reset or ""):
            return self._member(path)
        reset = ResetSignal(self._domain, allow_reset_less=True)
        return ~reset if interface.reset_low else reset

    def _clocked(self, m: Module) -> str:
        """The flip-flops' domain. A component that made its own gets one again."""
        interface = self._netlist.interface
        if not (self._timing_paths or interface.falling_edge or interface.reset_async):
            return self._domain
        m.domains.hardened = domain = ClockDomain(
            clk_edge="neg" if interface.falling_edge else "pos",
            reset_less=interface.reset is None,
            async_reset=interface.reset_async,
            local=True,
        )
        m.d.comb += domain.clk.eq(self._clock())
        if interface.reset is not None:
            m.d.comb += domain.rst.eq(self._reset() ^ interface.reset_low)
        return "hardened"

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
        loads = zip(registers, netlist.next_nets, strict=True)
        m.d[self._clocked(m)] += [q.eq(values[d]) for q, d in loads]
        for bus in netlist.all_output_ports:
            m.d.comb += self._port(bus).eq(Cat(values[net] for net in reversed(bus.nets)))

    def _instantiate(self, platform: Any) -> Instance:
        # The hash keeps two differently hardened copies of one design apart.
        digest = hashlib.sha256(write_verilog(self._netlist).text.encode()).hexdigest()[:8]
        verilog = write_verilog(replace(self._netlist, name=f"{self._netlist.name}_{digest}"))
        platform.add_file(f"{verilog.top}.v", verilog.text)
        links = [("i", verilog.clock, self._clock())]
        if verilog.reset and not self._netlist.reset_port:
            links.append(("i", verilog.reset, self._reset()))
        links += [
            ("i", verilog.inputs[bus.name], self._port(bus)) for bus in self._netlist.input_ports
        ]
        links += [
            ("o", verilog.outputs[bus.name], self._port(bus))
            for bus in self._netlist.all_output_ports
        ]
        return Instance(verilog.top, *((way, unescaped(name), value) for way, name, value in links))
