"""Where signals pass between unrelated clocks, and the synchronisers that take them.

A synchroniser is a chain of flip-flops on one clock, each of which only the next one reads. Its
first stage is marked ASYNC_REG, or loads from an unrelated clock, or loads a constant as an
asynchronous reset lets go. Input ports are otherwise taken to be synchronous.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from .netlist import Netlist
from .surroundings import Domain

# A stage loads the one before it, under a reset or two.
_MOST_SOURCES = 3
# With no marks to say where a synchroniser ends, any further flip-flops are taken for a pipeline.
_MOST_UNMARKED_STAGES = 3


class Crossing(NamedTuple):
    """Flip-flops, by their nets, that sample something asynchronous.

    Attributes:
        stages: A synchroniser's, from the first. With only one, there is no synchroniser.
        launchers: The flip-flops on other clocks that the first stage reads, if it is a
            synchroniser's.
        origins: The other clocks. There are none for a port or a reset.
    """

    stages: tuple[int, ...]
    launchers: tuple[int, ...]
    origins: tuple[str, ...]

    @property
    def is_synchronised(self) -> bool:
        return len(self.stages) > 1


def domain_of(netlist: Netlist, flop: int) -> Domain:
    """For a flip-flop of a source's netlist, whether that is plain or not."""
    interface = netlist.interface
    if netlist.surroundings.domains:
        return netlist.surroundings.domains[netlist.names[flop]]
    if interface.reset_async and netlist.flop(flop).resets:
        return Domain(interface.clock, interface.falling_edge, interface.reset, interface.reset_low)
    return Domain(interface.clock, interface.falling_edge)


def find_crossings(netlist: Netlist) -> list[Crossing]:
    surroundings = netlist.surroundings
    if surroundings.plain and not (surroundings.asynchronous or netlist.interface.reset_async):
        return []
    return list(_Finder(netlist).crossings())


def must_not_glitch(netlist: Netlist) -> set[int]:
    """The flip-flops that something watches between their clock's edges: the stages of
    synchronisers, those that feed one, and those that make a clock or a reset."""
    flops: set[int] = set()
    for crossing in find_crossings(netlist):
        if crossing.is_synchronised:
            flops.update(crossing.stages, crossing.launchers)
    surroundings = netlist.surroundings
    made = {*surroundings.derived_clocks, *(reset.output for reset in surroundings.derived_resets)}
    for box in surroundings.memories:
        assert box.memory is not None
        watched = (p for p in box.memory.inputs if p.signal in ("RD_CLK", "WR_CLK", "RD_ARST"))
        made.update(box.port(pin.name).name for pin in watched)
    nets = [net for bus in netlist.output_ports if bus.name in made for net in bus.nets]
    behind = netlist.influence(nets, through_flops=False)
    return flops | behind.intersection(netlist.flop_nets)


def root_clocks(netlist: Netlist) -> dict[str, frozenset[str]]:
    """For each clock, the inputs that it is made from. Clocks with the same ones are related."""
    surroundings = netlist.surroundings
    clocks = {domain_of(netlist, q).clock for q in netlist.flop_nets}
    roots = {clock: {clock} for clock in clocks if clock not in surroundings.derived_clocks}
    parents: dict[str, set[str]] = {}
    for bus in netlist.output_ports:
        if bus.name in surroundings.derived_clocks:
            behind = netlist.influence(bus.nets, through_flops=False)
            inputs = {netlist.names[net] for net in behind if net in netlist.inputs}
            flops = behind.intersection(netlist.flop_nets)
            parents[bus.name] = {domain_of(netlist, q).clock for q in flops} | (inputs & clocks)
            # With no known clock behind it, any of its inputs may be the clock.
            roots[bus.name] = set() if parents[bus.name] else inputs
    for _ in parents:
        for clock, sources in parents.items():
            roots[clock].update(*(roots[source] for source in sources))
    return {clock: frozenset(own or [clock]) for clock, own in roots.items()}


@dataclass
class _Finder:
    netlist: Netlist

    def crossings(self) -> Iterator[Crossing]:
        netlist = self.netlist
        starts = [q for q in netlist.flop_nets if self._samples(q)]
        chains = {q: self._chain(q) for q in starts}
        later = {stage for chain in chains.values() for stage in chain[1:]}
        for q, chain in chains.items():
            origins = self._foreign_clocks(q)
            if q in later or (len(chain) == 1 and not origins and not self._is_marked(q)):
                continue
            launchers = []
            if len(chain) > 1:
                launchers = [
                    net
                    for net in sorted(self._sources(q))
                    if net in netlist.flop_nets and domain_of(netlist, net).clock in origins
                ]
            yield Crossing(tuple(chain), tuple(launchers), tuple(origins))

    def _is_marked(self, flop: int) -> bool:
        return self.netlist.names[flop] in self.netlist.surroundings.asynchronous

    def _samples(self, flop: int) -> bool:
        if self._is_marked(flop) or self._foreign_clocks(flop):
            return True
        clear = domain_of(self.netlist, flop).clear
        if clear is None or self._reads_state[self.netlist.flop(flop).d]:
            return False
        return {self.netlist.names[net] for net in self._sources(flop)} <= {clear}

    def _chain(self, first: int) -> list[int]:
        stages = [first]
        if first in self._sources(first):
            return stages
        while (following := self._next_stage(stages[-1])) is not None and following not in stages:
            if self._is_marked(first):
                if len(stages) > 1 and not self._is_marked(following):
                    break
            elif len(stages) == _MOST_UNMARKED_STAGES:
                break
            stages.append(following)
        return stages

    def _next_stage(self, stage: int) -> int | None:
        """The one flip-flop that reads this one, if that does no more than load it or reset."""
        netlist = self.netlist
        loaders = netlist.loaders(stage)
        if loaders is None or len(loaders) != 1:
            return None
        (reader,) = loaders
        sources = self._sources(reader)
        same_edge = domain_of(netlist, reader).edge == domain_of(netlist, stage).edge
        if not same_edge or reader in sources or len(sources) > _MOST_SOURCES:
            return None
        return reader if self._passes_on(stage, reader, sorted(sources - {stage})) else None

    def _passes_on(self, stage: int, reader: int, controls: list[int]) -> bool:
        """Whether the reader loads the stage for one value of the controls, and else a constant."""
        netlist, d = self.netlist, self.netlist.flop(reader).d
        gates = sorted(
            n for n in netlist.influence([d], through_flops=False) if n in netlist.gate_nets
        )
        loaded = []
        for word in range(1 << len(controls)):
            # Two patterns at once: the stage is 0 in the low one, and 1 in the high one.
            values = {net: 0b11 * (word >> place & 1) for place, net in enumerate(controls)}
            values[stage] = 0b10
            for net in gates:
                gate = netlist.gate(net)
                values[net] = gate.apply([values[read] for read in gate.fanin], 0b11)
            loaded.append(values[d])
        return loaded.count(0b10) == 1 and 0b01 not in loaded

    def _sources(self, flop: int) -> set[int]:
        behind = self.netlist.influence([self.netlist.flop(flop).d], through_flops=False)
        return {net for net in behind if net not in self.netlist.gate_nets}

    def _foreign_clocks(self, flop: int) -> list[str]:
        own = self._roots[domain_of(self.netlist, flop).clock]
        clocks = self._clocks_behind[self.netlist.flop(flop).d]
        return sorted(clock for clock in clocks if self._roots[clock] != own)

    @cached_property
    def _roots(self) -> dict[str, frozenset[str]]:
        return root_clocks(self.netlist)

    @cached_property
    def _clocks_behind(self) -> list[frozenset[str]]:
        """For each net, the clocks of the flip-flops that it depends on."""
        netlist = self.netlist
        clocks: list[frozenset[str]] = [frozenset()] * len(netlist.inputs)
        clocks += [frozenset([domain_of(netlist, q).clock]) for q in netlist.flop_nets]
        for gate in netlist.gates:
            clocks.append(frozenset().union(*(clocks[net] for net in gate.fanin)))
        return clocks

    @cached_property
    def _reads_state(self) -> list[bool]:
        return [bool(clocks) for clocks in self._clocks_behind]
