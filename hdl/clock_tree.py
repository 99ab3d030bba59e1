"""What each clock is made from, and so which clocks are related."""

from dataclasses import dataclass
from functools import cached_property

from .clocking import is_gated_by, named_as_clock, named_as_control
from .memory import MemoryPin
from .netlist import Kind, Netlist
from .surroundings import Box, Domain


def domain_of(netlist: Netlist, flop: int) -> Domain:
    """For a flip-flop of a source's netlist, whether that is plain or not."""
    interface = netlist.interface
    if netlist.surroundings.domains:
        return netlist.surroundings.domains[netlist.names[flop]]
    if interface.reset_async and netlist.flop(flop).resets:
        return Domain(interface.clock, interface.falling_edge, interface.reset, interface.reset_low)
    return Domain(interface.clock, interface.falling_edge)


@dataclass
class ClockTree:
    """The clocks of a source's flip-flops and memories. In doubt, two are unrelated."""

    netlist: Netlist

    def are_related(self, one: str, other: str) -> bool:
        return self._family(one) == self._family(other)

    def clock_on(self, box: Box, pin: MemoryPin) -> str:
        """The clock on a memory's pin, by the name that it has for flip-flops if it has one."""
        port = box.port(pin.name).name
        net = self._driver(port)
        if net in self.netlist.inputs:
            return self.netlist.names[net]
        derived = self.netlist.surroundings.derived_clocks
        return next((clock for clock in derived if self._driver(clock) == net), port)

    @cached_property
    def roots(self) -> dict[str, frozenset[str]]:
        """For each clock, the inputs that it is made from."""
        roots = {clock: {clock} for clock in self._pins}
        for parents in self._parents.values():
            roots |= {parent: {parent} for parent in parents}
        roots |= {clock: set() for clock in self._parents}
        for _ in self._parents:
            for clock, parents in self._parents.items():
                roots[clock].update(*(roots[parent] for parent in parents))
        return {clock: frozenset(own or [clock]) for clock, own in roots.items()}

    def _family(self, clock: str) -> frozenset[str]:
        """A mixture of clocks is related only to what is made from it alone."""
        if len(self.roots[clock]) == 1:
            return self.roots[clock]
        while len(self._parents[clock]) == 1:
            (clock,) = self._parents[clock]
        return frozenset([clock])

    @cached_property
    def _clocks(self) -> set[str]:
        netlist = self.netlist
        clocks = {domain_of(netlist, q).clock for q in netlist.flop_nets}
        clocks.update(netlist.surroundings.derived_clocks)
        for box in netlist.surroundings.memories:
            assert box.memory is not None
            pins = (port.clock for port in box.memory.ports)
            clocks.update(self.clock_on(box, pin) for pin in pins if pin and pin.places)
        return clocks

    @cached_property
    def _pins(self) -> set[str]:
        """The clocks that are inputs."""
        made = {bus.name for bus in self.netlist.output_ports}
        return self._clocks - (made & self.netlist.surroundings.cut_ports)

    @cached_property
    def _parents(self) -> dict[str, set[str]]:
        """For each clock that the logic makes, the clocks that it is made from."""
        netlist, parents = self.netlist, {}
        for clock in self._clocks - self._pins:
            net = self._driver(clock)
            behind = netlist.influence([net], through_flops=False)
            inputs = {netlist.names[own]: own for own in behind if own in netlist.inputs}
            found = {domain_of(netlist, q).clock for q in behind.intersection(netlist.flop_nets)}
            found |= self._clocks_among(inputs, net)
            # With no known clock behind it, any of its inputs may be the clock.
            parents[clock] = found or set(inputs)
        return parents

    def _clocks_among(self, inputs: dict[str, int], made: int) -> set[str]:
        """Any input of a clock's logic may be a clock, unless it is seen to be a control."""
        clears = {domain.clear for domain in self.netlist.surroundings.domains.values()}
        clocks = {name for name in inputs if name in self._pins or named_as_clock(name)}
        others = {name for name in inputs.keys() - clears if not named_as_control(name)}
        if others <= clocks or is_gated_by(self.netlist, made, (inputs[name] for name in clocks)):
            return clocks
        return clocks | others

    def _driver(self, port: str) -> int:
        """The net behind an output's buffers and inverters."""
        netlist = self.netlist
        net = netlist.output_port(port).nets[0]
        while net in netlist.gate_nets and netlist.gate(net).kind in (Kind.BUF, Kind.NOT):
            (net,) = netlist.gate(net).fanin
        return net
