"""A design that is not plain, as an ordinary netlist on one clock, for analysis and injection.

A cycle is one period of the fastest clock, from just after it rises. It is unrolled into instants:
new inputs and upsets arrive; clocks fall; clocks rise. After each, derived clocks and resets act
until the design is at rest, as they do in a simulator with no delays. A gate is copied only for
those instants at which it is needed and its inputs may have changed.

An upset strikes between cycles. A flip-flop that loads in the middle of a cycle would lose it
before anything has read it. So its value is kept in an ideal flip-flop, and the one with its name
only carries the upset, which is applied once it has loaded.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from .host.errors import TooLarge
from .ideal_logic import IdealLogic, Waveform, waveform
from .instant import Instant, fed_back
from .netlist import Bus, Flop, Gate, Interface, Kind, Netlist, bit_names
from .passes import constants
from .surroundings import Box, Domain

# More would exhaust memory in the later stages.
_MAX_NODES = 4_000_000

# A clock, and whether it is its falling edge.
_Edge = tuple[str, bool]


@dataclass(frozen=True)
class OneClock:
    """The netlist starts with the design's own flip-flops, in order. One input stands for all
    resets, and for each derived clock an extra port is 1 in the cycles in which it rises.

    Attributes:
        copies: The nets that stand for a net of the design, if not just the one of its name.
        late: The flip-flops whose upsets are applied in the middle of a cycle.
        pins: The output ports that are pins of memories and black boxes, each with its box's name.
        output_names: The design's name for each output bit of the first half of the cycle.
        halves: For each port of the design that is compared, its nets in each half of the cycle.
    """

    netlist: Netlist
    copies: Mapping[str, tuple[str, ...]]
    late: frozenset[str]
    pins: Mapping[str, str]
    output_names: Mapping[str, str]
    halves: Mapping[str, tuple[tuple[int, ...], tuple[int, ...]]]


def on_one_clock(
    netlist: Netlist,
    domains: Mapping[int, Domain],
    periods: Mapping[str, Fraction],
    resets: Mapping[str, int],
    *,
    ticks: bool = False,
) -> OneClock:
    """`periods` has each clock input's, in cycles, and `resets` each reset input's active level.

    With `ticks`, each clock input gets the extra port that a derived clock has.
    """
    cycle = _Cycle(netlist, domains, periods, resets)
    if ticks:
        cycle.rises |= {name: cycle.waves[period].rises for name, period in periods.items()}
    return _Assembler(cycle).finish()


class _Seen(NamedTuple):
    """What is compared of an output port in one half of the cycle, and whose pin it is."""

    port: Bus
    nodes: list[int]
    box: str | None


class _Cycle:
    """Runs one cycle on nodes in place of values."""

    def __init__(
        self,
        netlist: Netlist,
        domains: Mapping[int, Domain],
        periods: Mapping[str, Fraction],
        resets: Mapping[str, int],
    ) -> None:
        self.netlist, self.domains, self.resets = netlist, domains, resets
        logic = self.logic = IdealLogic()
        surroundings = netlist.surroundings
        self._input_net = {netlist.names[net]: net for net in netlist.inputs}
        self._ports = {bus.name: bus.nets for bus in netlist.output_ports}
        self.inputs = {net: logic.source() for net in netlist.inputs}
        self.stored = {q: logic.source() for q in netlist.flop_nets}
        self.state = dict(self.stored)
        self.versions: dict[int, dict[int, None]] = {}
        self.clear_values = self._clear_values()

        self._driven = dict(self.inputs)
        self.resetting = self._tie_resets()
        self.waves = {period: waveform(logic, period) for period in sorted(set(periods.values()))}
        clocks = {name: self._hurried(self.waves[period]) for name, period in periods.items()}
        self._fed_back = fed_back(netlist, {*periods, *resets})
        tied = {self._input_net[name] for name in (*periods, *list(resets)[1:])}
        self.gone = tied | {n for n in self._fed_back if not self._is_pad(netlist.names[n])}

        self.last_levels = {name: logic.source() for name in surroundings.derived_clocks}
        self.levels = dict(self.last_levels)
        self.rises = dict.fromkeys(self.levels, logic.zero)
        self.carriers: dict[int, int] = {}
        self._applied: dict[str, int] = {}
        self._values: dict[int, int] = {}
        self._certain: dict[int, int] = {}
        self.halves = self._run(clocks)

    def _run(self, clocks: Mapping[str, Waveform]) -> tuple[list[_Seen], list[_Seen]]:
        logic = self.logic
        self._set_clocks({name: wave.early for name, wave in clocks.items()})
        self._settle({})
        first_half = self._compared()

        self._set_clocks({name: wave.late for name, wave in clocks.items()})
        falls = {
            (name, True): logic.both(wave.early, logic.invert(wave.late))
            for name, wave in clocks.items()
        }
        if loaded := self._settle(falls):
            self.carriers = {q: logic.source() for q in sorted(loaded)}
            for q, carrier in self.carriers.items():
                self.state[q] = logic.differ(self.state[q], carrier)
            self._applied, self._values = {}, {}
            self._settle({})
        second_half = self._compared()

        self._set_clocks({n: logic.either(wave.rises, wave.late) for n, wave in clocks.items()})
        self._settle({(name, False): wave.rises for name, wave in clocks.items()})
        return first_half, second_half

    def _clear_values(self) -> dict[int, int]:
        """What each flip-flop with an asynchronous reset is forced to."""
        netlist, values = self.netlist, {}
        for clear, low in {(domain.clear, domain.clear_low) for domain in self.domains.values()}:
            if clear is not None:
                sources = [0] * netlist.gate_nets.start
                sources[self._input_net[clear]] = int(not low)
                forced = netlist.evaluate(sources, 1)
                for q, domain in self.domains.items():
                    if (domain.clear, domain.clear_low) == (clear, low):
                        values[q] = forced[netlist.flop(q).d]
        return values

    def _tie_resets(self) -> int:
        """All resets follow the first. Returns the node that is 1 while they act."""
        logic, resetting = self.logic, self.logic.zero
        for place, (name, level) in enumerate(self.resets.items()):
            net = self._input_net[name]
            if place == 0:
                resetting = self.inputs[net] if level else logic.invert(self.inputs[net])
            else:
                self._driven[net] = resetting if level else logic.invert(resetting)
        return resetting

    def _hurried(self, wave: Waveform) -> Waveform:
        """The reset is held for long enough, so meanwhile every clock can run at full speed."""
        logic, resetting = self.logic, self.resetting
        return wave._replace(
            early=logic.either(wave.early, resetting),
            late=logic.both(wave.late, logic.invert(resetting)),
            rises=logic.either(wave.rises, resetting),
        )

    def _is_pad(self, bit: str) -> bool:
        pads = self.netlist.surroundings.pads
        return bit in pads or bit.rpartition("[")[0] in pads

    def _set_clocks(self, levels: Mapping[str, int]) -> None:
        by_net = {self._input_net[name]: node for name, node in levels.items()}
        self._driven |= by_net
        self._values = {}
        if self.levels:
            steady = {self.logic.zero: 0, self.logic.one: 1}
            fixed = {net: steady[node] for net, node in by_net.items() if node in steady}
            self._certain = constants(self.netlist, fixed)

    def _settle(self, edges: Mapping[_Edge, int]) -> set[int]:
        """Act on these edges, and on all that follow from them. Returns what may have loaded."""
        logic, surroundings = self.logic, self.netlist.surroundings
        loaded: set[int] = set()
        # Without a loop among them, each derived clock and reset is one link of a chain at most.
        for _ in range(len(surroundings.derived_clocks) + len(surroundings.derived_resets) + 1):
            edges, clears = {**edges, **self._derived_edges()}, self._new_clears()
            following = {}
            for q, domain in self.domains.items():
                node, edge = self.state[q], edges.get((domain.clock, domain.falling), logic.zero)
                if edge != logic.zero:
                    node = logic.choose(edge, self._value(self.netlist.flop(q).d), node)
                    loaded.add(q)
                if domain.clear in clears:
                    value = logic.constant(self.clear_values[q])
                    node = logic.choose(clears[domain.clear], value, node)
                following[q] = node
            if following == self.state:
                break
            if len(logic.nodes) > _MAX_NODES:
                raise TooLarge(
                    f"{self.netlist.name} has too many derived clocks and resets to analyse; "
                    "give a part of it with --top"
                )
            self.state, self._values, edges = following, {}, {}
        return loaded

    def _derived_edges(self) -> dict[_Edge, int]:
        logic, edges = self.logic, {}
        for name, before in self.levels.items():
            (net,) = self._ports[name]
            level = logic.constant(self._certain[net]) if net in self._certain else self._value(net)
            if level != before:
                edge = edges[name, False] = logic.both(logic.invert(before), level)
                self.levels[name], self.rises[name] = level, logic.either(self.rises[name], edge)
        return edges

    def _new_clears(self) -> dict[str, int]:
        """The derived resets that may have changed since they were last applied."""
        clears = {}
        for reset in self.netlist.surroundings.derived_resets:
            active = self._value(self._ports[reset.output][0])
            if self._applied.get(reset.input) != active:
                clears[reset.input] = self._applied[reset.input] = active
        return clears

    def _value(self, wanted: int) -> int:
        """A net's node at this instant."""
        return self._instant.value(wanted, self._values)

    @cached_property
    def _instant(self) -> Instant:
        def combine(net: int, reads: list[int]) -> int:
            node = self._node(net, reads)
            self.versions.setdefault(net, {})[node] = None
            return node

        return Instant(
            self.netlist,
            feeds=lambda net: self._fed_back.get(net, ()),
            combine=combine,
            cut=lambda net: self._driven[net],
        )

    def _node(self, net: int, reads: Sequence[int]) -> int:
        netlist, logic = self.netlist, self.logic
        if net in netlist.gate_nets:
            return logic.add(netlist.gate(net)._replace(fanin=tuple(reads), cone=""), net)
        if net in netlist.flop_nets:
            node, domain = self.state[net], self.domains[net]
            may_be_late = domain.falling or domain.clock in self.levels
            if node == self.stored[net] and not may_be_late:
                return node
        elif not reads:
            return self._driven[net]
        elif len(reads) == 1:
            node = reads[0]
        else:
            enable, data = reads
            node = logic.choose(enable, data, logic.zero if net in self.gone else self.inputs[net])
        # A buffer of its own lets a stuck-at fault hold this net and no other.
        return logic.add(Gate(Kind.BUF, (node,), ideal=True), net)

    def _compared(self) -> list[_Seen]:
        netlist, logic, surroundings = self.netlist, self.logic, self.netlist.surroundings
        box_of = {port.name: box for box in surroundings.boxes for port in box.ports}
        cut, seen = surroundings.cut_ports, []
        for port in netlist.output_ports:
            box = box_of.get(port.name)
            if port.name in cut and (box is None or not self._can_be_wrong(port)):
                continue
            nodes = [self._value(net) for net in port.nets]
            if box and (enables := self._enables(box, port.name)):
                enabled = logic.any(self._value(net) for net in enables)
                nodes = [logic.both(enabled, node) for node in nodes]
            pin_of = box.name if box and box.kind != "tri-state buffer" else None
            seen.append(_Seen(port, nodes, pin_of))
        return seen

    def _can_be_wrong(self, port: Bus) -> bool:
        netlist = self.netlist
        return any(
            net in netlist.flop_nets or (net in netlist.gate_nets and netlist.gate(net).is_site)
            for net in netlist.influence(port.nets, through_flops=False)
        )

    def _enables(self, box: Box, name: str) -> tuple[int, ...]:
        """The nets of which one must be 1 for a box's pin to matter; none if it always does."""
        if box.kind == "tri-state buffer" and name == box.port("A").name:
            return self._ports[box.port("E").name]
        if box.memory is None:
            return ()
        pin = next(port.pin for port in box.ports if port.name == name)
        for port in box.memory.ports:
            if pin in (port.address.name, port.data.name) and "1" not in port.enable.layout:
                names = [own.name for own in box.ports if own.pin == port.enable.name]
                return tuple(net for own in names for net in self._ports.get(own, ()))
        return ()


class _Assembler:
    """Names and numbers the nodes of a cycle that anything depends on."""

    def __init__(self, cycle: _Cycle) -> None:
        self._cycle, self._old = cycle, cycle.netlist
        self._names: dict[int, str] = {}
        self._flops: dict[int, Flop] = {}
        self._registers: list[Bus] = []
        self._output_names: dict[str, str] = {}
        self._halves: dict[str, tuple[Bus, Bus]] = {}

    def finish(self) -> OneClock:
        cycle, old, logic = self._cycle, self._old, self._cycle.logic
        inputs = self._inputs()
        self._add_flops()
        outputs, pins = self._outputs()
        ticks = [self._port(f"{name}$tick", [node], True) for name, node in cycle.rises.items()]
        roots = [flop.d for flop in self._flops.values()]
        roots += [node for bus in (*outputs, *ticks) for node in bus.nets]
        live = logic.behind(roots)
        copies = self._name_versions(live)

        gates = {node: gate for node in sorted(live) if (gate := logic.nodes[node])}
        order = [*(node for bus in inputs for node in bus.nets), *self._flops, *gates]
        number = {node: net for net, node in enumerate(order)}

        def numbered(buses: Sequence[Bus]) -> tuple[Bus, ...]:
            return tuple(bus._replace(nets=tuple(number[n] for n in bus.nets)) for bus in buses)

        reset, level = next(iter(cycle.resets.items()), (None, 1))
        clock = old.interface.clock
        netlist = replace(
            old,
            names=tuple(self._names.get(node, f"$model{node}") for node in order),
            input_ports=numbered(inputs),
            registers=numbered(self._registers),
            output_ports=numbered(outputs),
            extra_ports=numbered(ticks),
            flops=tuple(flop._replace(d=number[flop.d]) for flop in self._flops.values()),
            gates=tuple(
                gate._replace(fanin=tuple(number[node] for node in gate.fanin))
                for gate in gates.values()
            ),
            interface=Interface(clock, reset, reset_low=not level, order=(clock,)),
        )
        late = frozenset(old.names[q] for q in cycle.carriers)
        halves = {}
        for name, buses in self._halves.items():
            first, second = numbered(buses)
            halves[name] = first.nets, second.nets
        return OneClock(netlist, copies, late, pins, self._output_names, halves)

    def _inputs(self) -> list[Bus]:
        """A port that has a clock or a reset among its bits is split into them."""
        cycle, old, ports = self._cycle, self._old, []
        for bus in old.input_ports:
            kept = {cycle.inputs[net]: old.names[net] for net in bus.nets if net not in cycle.gone}
            self._names |= kept
            if len(kept) == len(bus.nets) and cycle.resets.keys().isdisjoint(kept.values()):
                ports.append(bus._replace(nets=tuple(kept)))
            else:
                ports += [Bus(name, (node,), scalar=True) for node, name in kept.items()]
        return ports

    def _add_flops(self) -> None:
        cycle, old = self._cycle, self._old
        for bus in old.registers:
            flops, names = {}, []
            for q in bus.nets:
                is_late = q in cycle.carriers
                flop = old.flop(q)._replace(d=cycle.state[q], ideal=is_late)
                if cycle.domains[q].clear in cycle.resets:
                    flop = flop._replace(init=cycle.clear_values[q], resets=True)
                flops[cycle.stored[q]] = flop
                names.append(f"{old.names[q]}$held" if is_late else old.names[q])
            has_late = any(q in cycle.carriers for q in bus.nets)
            name = f"{bus.name}$held" if has_late else bus.name
            self._add_register(bus._replace(name=name), flops, names)
        for bus in old.registers:
            if late := [q for q in bus.nets if q in cycle.carriers]:
                flops = {cycle.carriers[q]: Flop(cycle.logic.zero) for q in late}
                self._add_register(bus, flops, [old.names[q] for q in late])

        # At power-up the clocks are high, and no derived clock has just risen.
        for name, node in cycle.last_levels.items():
            flop = Flop(cycle.levels[name], init=1, resets=False, ideal=True)
            self._add_register(Bus(f"{name}$level", (), scalar=True), {node: flop})
        for place, wave in enumerate(cycle.waves.values()):
            if wave.phase:
                flops = {node: Flop(d, ideal=True) for node, d in reversed(wave.phase.items())}
                self._add_register(Bus(f"$phase{place}", ()), flops)

    def _add_register(self, bus: Bus, flops: dict[int, Flop], names: Sequence[str] = ()) -> None:
        bus = bus._replace(nets=tuple(flops))
        self._registers.append(bus)
        self._flops |= flops
        self._names |= zip(flops, names or bus.bit_names(), strict=True)

    def _outputs(self) -> tuple[list[Bus], dict[str, str]]:
        cycle, old, ports, pins = self._cycle, self._old, [], dict[str, str]()
        for early, late in zip(*cycle.halves, strict=True):
            port = early.port
            pairs = list(zip(port.nets, early.nodes, strict=True))
            if all(self._can_be_called(node, net) for net, node in pairs):
                self._names |= {node: old.names[net] for net, node in pairs}
                own = [port._replace(nets=tuple(early.nodes))]
            else:
                own = [self._port(f"{port.name}$seen", early.nodes, port.scalar)]
            self._output_names |= zip(own[0].bit_names(), port.bit_names(), strict=True)
            if late.nodes != early.nodes:
                own.append(self._port(f"{port.name}$late", late.nodes, port.scalar))
            ports += own
            self._halves[port.name] = own[0], own[-1]
            if early.box:
                pins |= {bus.name: early.box for bus in own}
        return ports, pins

    def _can_be_called(self, node: int, net: int) -> bool:
        """Whether a node has a net's name, or can take it."""
        if net in self._old.gate_nets:
            return node in self._cycle.versions[net]
        return self._names.get(node) == self._old.names[net]

    def _port(self, name: str, nodes: Sequence[int], scalar: bool) -> Bus:
        buffers = []
        for bit, node in zip(bit_names(name, None if scalar else len(nodes)), nodes, strict=True):
            buffers.append(self._cycle.logic.add(Gate(Kind.BUF, (node,), ideal=True), bit))
            self._names[buffers[-1]] = bit
        return Bus(name, tuple(buffers), scalar)

    def _name_versions(self, live: set[int]) -> dict[str, tuple[str, ...]]:
        """A net's first node takes its name if that is free, and the others get `@2` and so on."""
        cycle, taken, copies = self._cycle, set(self._names.values()), {}
        for net, versions in cycle.versions.items():
            if net in self._old.inputs and (net in cycle.gone or cycle.inputs[net] in versions):
                continue
            name, nodes = self._old.names[net], [node for node in versions if node in live]
            unnamed = [node for node in nodes if node not in self._names]
            for count, node in enumerate(unnamed, 2 if name in taken else 1):
                self._names[node] = name if count == 1 else f"{name}@{count}"
            own = tuple(self._names[node] for node in nodes)
            if own and own != (name,):
                copies[name] = own
        return copies
