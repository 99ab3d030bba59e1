"""Where signals pass between unrelated clocks, and the synchronisers that take them.

A synchroniser is a chain of flip-flops on one clock, each of which only the next one reads. Its
first stage is marked ASYNC_REG, or loads from an unrelated clock, or loads a constant as an
asynchronous reset lets go. Input ports are otherwise taken to be synchronous. Only marked
stages may have an enable, or a clear of any width.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

from .clock_tree import ClockTree, domain_of
from .memory import MemoryPin
from .netlist import Netlist
from .surroundings import Box

# An unmarked stage loads the one before it, under a reset or two.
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
        unvoted: The stages whose copies can pass to the next with no vote. One that can hold
            its value would keep an error without end, so no stage beside it is among them.
    """

    stages: tuple[int, ...]
    launchers: tuple[int, ...]
    origins: tuple[str, ...]
    unvoted: tuple[int, ...] = ()

    @property
    def is_synchronised(self) -> bool:
        return len(self.stages) > 1


class MemoryCrossing(NamedTuple):
    """The ports of a memory on one `clock` take something from the clocks `origins`."""

    memory: str
    clock: str
    origins: tuple[str, ...]


def find_crossings(netlist: Netlist) -> list[Crossing]:
    surroundings = netlist.surroundings
    if surroundings.plain and not (surroundings.asynchronous or netlist.interface.reset_async):
        return []
    return list(_Finder(netlist).crossings())


def find_memory_crossings(netlist: Netlist) -> list[MemoryCrossing]:
    return list(_Finder(netlist).memory_crossings())


def must_not_glitch(netlist: Netlist) -> set[int]:
    """The flip-flops that something watches between their clock's edges: the stages of
    synchronisers, those that feed one, and those that make a clock or a reset."""
    flops: set[int] = set()
    for crossing in find_crossings(netlist):
        if crossing.is_synchronised:
            flops.update(crossing.stages, crossing.launchers)
    surroundings = netlist.surroundings
    made = set(surroundings.derived_outputs)
    for box in surroundings.memories:
        assert box.memory is not None
        watched = (p for p in box.memory.inputs if p.signal in ("RD_CLK", "WR_CLK", "RD_ARST"))
        made.update(box.port(pin.name).name for pin in watched)
    nets = [net for bus in netlist.output_ports if bus.name in made for net in bus.nets]
    behind = netlist.influence(nets, through_flops=False)
    return flops | behind.intersection(netlist.flop_nets)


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
            if q in later:
                if origins:  # Its enable or its clear crosses too.
                    yield Crossing((q,), (), tuple(origins))
                continue
            if len(chain) == 1 and not origins and not self._is_marked(q):
                continue
            launchers = []
            if len(chain) > 1:
                launchers = [
                    net
                    for net in sorted(self._sources(q))
                    if net in netlist.flop_nets and domain_of(netlist, net).clock in origins
                ]
            unvoted = [pair[0] for pair in pairwise(chain) if not any(map(self._holds, pair))]
            yield Crossing(tuple(chain), tuple(launchers), tuple(origins), tuple(unvoted))

    def memory_crossings(self) -> Iterator[MemoryCrossing]:
        for box in self.netlist.surroundings.memories:
            assert box.memory is not None
            sampled = [(w.clock, [w.enable, w.address, w.data]) for w in box.memory.writes]
            sampled += [
                (r.clock, [r.enable, r.reset, r.address]) for r in box.memory.reads if r.clock
            ]
            origins: dict[str, set[str]] = {}
            for clock_pin, pins in sampled:
                if clock_pin.places:
                    clock = self._tree.clock_on(box, clock_pin)
                    behind = (self._clocks_behind[net] for net in self._nets_on(box, pins))
                    origins.setdefault(clock, set()).update(*behind)
            for clock, clocks in origins.items():
                if foreign := self._unrelated(clock, clocks):
                    yield MemoryCrossing(box.name, clock, tuple(foreign))

    def _holds(self, flop: int) -> bool:
        return flop in self._sources(flop)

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
        if self._holds(first) and not self._is_marked(first):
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
        """The one flip-flop that reads this one, if that only loads it, resets or holds."""
        netlist = self.netlist
        loaders = netlist.loaders(stage)
        if loaders is None or len(loaders - {stage}) != 1:
            return None
        (reader,) = loaders - {stage}
        if domain_of(netlist, reader).edge != domain_of(netlist, stage).edge:
            return None
        if self._is_marked(stage) and self._is_marked(reader):
            return reader if self._can_pass_on(stage, reader) else None
        sources = self._sources(reader)
        if reader in sources or len(sources) > _MOST_SOURCES:
            return None
        return reader if self._passes_on(stage, reader, sorted(sources - {stage})) else None

    def _can_pass_on(self, stage: int, reader: int) -> bool:
        """Whether the reader can load the stage, and never its inverse, whatever else it reads."""
        netlist, d = self.netlist, self.netlist.flop(reader).d
        # The patterns that each net can have: the stage is 0 in the low bit, and 1 in the high one.
        patterns, either = {stage: {0b10}}, {0b00, 0b11}
        for net in sorted(netlist.influence([d], through_flops=False)):
            if net in netlist.gate_nets and any(n in patterns for n in netlist.gate(net).fanin):
                gate = netlist.gate(net)
                choices = product(*(patterns.get(read, either) for read in gate.fanin))
                patterns[net] = {gate.apply(list(values), 0b11) for values in choices}
        return 0b10 in patterns[d] and 0b01 not in patterns[d]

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
        clocks = self._clocks_behind[self.netlist.flop(flop).d]
        return self._unrelated(domain_of(self.netlist, flop).clock, clocks)

    def _unrelated(self, own: str, clocks: Iterable[str]) -> list[str]:
        return sorted(clock for clock in clocks if not self._tree.are_related(clock, own))

    def _nets_on(self, box: Box, pins: Iterable[MemoryPin]) -> list[int]:
        names = {pin.name for pin in pins}
        return [net for port in box.ports if port.pin in names for net in self._ports[port.name]]

    @cached_property
    def _ports(self) -> dict[str, tuple[int, ...]]:
        buses = (*self.netlist.input_ports, *self.netlist.output_ports)
        return {bus.name: tuple(bus.nets) for bus in buses}

    @cached_property
    def _tree(self) -> ClockTree:
        return ClockTree(self.netlist)

    @cached_property
    def _clocks_behind(self) -> list[frozenset[str]]:
        """For each net, the clocks of the flip-flops and memories that it depends on."""
        netlist = self.netlist
        read: dict[int, frozenset[str]] = {}
        # One memory's data may be another's address.
        while True:
            clocks = [read.get(net, frozenset()) for net in netlist.inputs]
            clocks += [frozenset([domain_of(netlist, q).clock]) for q in netlist.flop_nets]
            for gate in netlist.gates:
                clocks.append(frozenset().union(*(clocks[net] for net in gate.fanin)))
            before, read = read, self._clocks_of_reads(clocks)
            if read == before:
                return clocks

    def _clocks_of_reads(self, behind: list[frozenset[str]]) -> dict[int, frozenset[str]]:
        """Data that are read with no clock change with the address, and as a word is written."""
        found: dict[int, frozenset[str]] = {}
        for box in self.netlist.surroundings.memories:
            assert box.memory is not None
            for read in box.memory.reads:
                pins = [read.clock] if read.clock else [write.clock for write in box.memory.writes]
                clocks = {self._tree.clock_on(box, pin) for pin in pins if pin.places}
                if not read.clock:
                    clocks.update(*(behind[net] for net in self._nets_on(box, [read.address])))
                found |= dict.fromkeys(self._nets_on(box, [read.data]), frozenset(clocks))
        return found

    @cached_property
    def _reads_state(self) -> list[bool]:
        return [bool(clocks) for clocks in self._clocks_behind]
