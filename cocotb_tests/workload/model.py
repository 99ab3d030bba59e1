"""One cycle of a design as logic and memory accesses, with all that was cut out put back.

A cycle ends with an edge of the main clock. Other clocks may rise at earlier instants in it. At
each instant the inputs are applied, the clocks that are about to rise fall, and then they rise.
After each of those steps, derived clocks and resets act until the design is at rest.

An upset strikes between cycles. A flip-flop that can load in the middle of a cycle could lose it
before anything has read it. So it gets a carrier, which applies the upset before the last edge.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ...hdl.host.errors import TooLarge
from ...hdl.instant import Instant, fed_back
from ...hdl.memory import Memory, MemoryPin, ReadPort, WritePort
from ...hdl.netlist import Kind, Netlist
from ...hdl.surroundings import Domain
from ..source_check.box_pins import pin_nets
from .graph import ONE, ZERO, Graph, Literal
from .stimulus import Stimulus

WORD = 32
"""The bits in a word of the engine's state. A wider memory is cut into slices."""

_MAX_NODES = 4_000_000

# A clock, by its input's name or its key among the derived ones, and whether the edge is its fall.
_Edge = tuple[str | int, bool]


class Level(NamedTuple):
    """A net, and the level at which it is active."""

    net: int
    active: int = 1


class Output(NamedTuple):
    """A bit that is compared in the cycles in which all of `valid` are active."""

    name: str
    net: int
    valid: tuple[Level, ...] = ()


@dataclass(frozen=True)
class Watch:
    """What counts as a failure, and what as detection."""

    outputs: tuple[Output, ...]
    alarms: tuple[Level, ...] = ()


class Slice(NamedTuple):
    """Up to `WORD` bits of each of a memory's words, from bit `low` up."""

    name: str
    memory: Memory
    low: int
    width: int


class Access(NamedTuple):
    """A read or a write of a slice. `enables` has each literal with the bits that it enables."""

    slice: int
    writes: bool
    enables: tuple[tuple[Literal, int], ...]
    address: tuple[Literal, ...]
    data: tuple[Literal, ...]


@dataclass
class Model:
    """Bits of state go by their places in `state`.

    Attributes:
        columns: The source that stands for each column of the stimulus that is read.
        compared: A fault has failed if any of these differs from the golden run's.
        shown: For each of the watch's outputs, its value at the last edge and whether it is valid;
            and then for each alarm, whether it is active.
        flops: The bit that an upset inverts, for each flip-flop and each read register's bit.
        stuck: The bit that holds a net at a value, by the net and the value.
        late: The flip-flops that have carriers.
        has_falls: Whether anything can happen as a clock falls. Outputs are then compared before
            that too.
    """

    graph: Graph = field(default_factory=Graph)
    state: list[Literal] = field(default_factory=list)
    init: list[int] = field(default_factory=list)
    loads: list[Literal] = field(default_factory=list)
    columns: dict[int, Literal] = field(default_factory=dict)
    slices: list[Slice] = field(default_factory=list)
    accesses: list[Access] = field(default_factory=list)
    compared: list[Literal] = field(default_factory=list)
    alarms: list[Literal] = field(default_factory=list)
    shown: list[tuple[Literal, Literal]] = field(default_factory=list)
    flops: dict[str, int] = field(default_factory=dict)
    stuck: dict[tuple[int, int], int] = field(default_factory=dict)
    late: frozenset[str] = frozenset()
    has_falls: bool = False

    def add_bit(self, init: int) -> int:
        """A bit of state that keeps its value."""
        self.state.append(self.graph.source())
        self.loads.append(self.state[-1])
        self.init.append(init)
        return len(self.state) - 1


def read_register_name(memory: str, port: int, bit: int) -> str:
    return f"{memory}.read{port}[{bit}]"


def build_model(
    netlist: Netlist, stimulus: Stimulus, watch: Watch, stuck: Collection[tuple[int, int]] = ()
) -> Model:
    """A netlist that is not plain has its domains by its own flip-flops' names."""
    return _Cycle(netlist, stimulus, watch, stuck).run()


class _Memory(NamedTuple):
    """`registers` has the bits of state of each read port, which are none if it has no clock."""

    memory: Memory
    pins: Mapping[str, Sequence[int]]
    slices: range
    registers: list[list[int]]


class _Cycle:
    """Runs one cycle on literals in place of values."""

    def __init__(
        self, netlist: Netlist, stimulus: Stimulus, watch: Watch, stuck: Collection[tuple[int, int]]
    ) -> None:
        self._netlist, self._stimulus, self._watch = netlist, stimulus, watch
        model = self._model = Model()
        self._graph = model.graph
        self._ports = {bus.name: bus.nets for bus in netlist.all_output_ports}
        self._input_net = {netlist.names[net]: net for net in netlist.inputs}
        for q, flop in zip(netlist.flop_nets, netlist.flops, strict=True):
            model.flops[netlist.names[q]] = model.add_bit(flop.init)
        self._memories = self._add_memories()
        self._read_bits = {
            net: (own, number, bit)
            for own in self._memories
            for number, port in enumerate(own.memory.reads)
            for bit, net in enumerate(own.pins.get(port.data.name, ()))
        }
        self._fed_back = fed_back(netlist, self._stimulus.clocks)
        # The bit that remembers each derived clock's level, by twice its net, plus 1 if inverted.
        self._last_levels: dict[int, int] = {}
        self._edges = [self._flop_edge(q) for q in netlist.flop_nets]
        self._port_edges = [
            [self._port_edge(own, port) for port in own.memory.ports] for own in self._memories
        ]
        self._clears = self._clear_values()
        for fault in stuck:
            model.stuck[fault] = model.add_bit(0)

        self._state = list(model.state)
        self._inputs: dict[str, Literal] = {}
        self._resetting = ZERO
        self._values: dict[int, Literal] = {}
        self._reads: dict[tuple[object, ...], list[Literal]] = {}
        self._loaded: set[int] = set()
        self._applied: dict[object, Literal] = {}

    def run(self) -> Model:
        model, stimulus, netlist = self._model, self._stimulus, self._netlist
        edges = [*self._edges, *(edge for own in self._port_edges for edge in own if edge)]
        model.has_falls = bool(self._last_levels) or any(falling for _, falling in edges)
        for instant in stimulus.instants:
            rises = {clock: self._column(own) for clock, own in instant.rises.items()}
            if not any(rises.values()):
                continue
            inputs = {name: self._column(own) for name, own in instant.inputs.items()}
            happens, self._resetting = self._graph.any(rises.values()), self._column(instant.reset)
            if netlist.reset_port:
                inputs[netlist.reset_port.name] = self._resetting ^ netlist.interface.reset_low
            # A plain design's clock is no input of its logic.
            pins = () if netlist.surroundings.plain else tuple(rises)
            if model.has_falls:
                self._apply(inputs | dict.fromkeys(pins, ONE), {})
                self._compare(happens)
            falls: dict[_Edge, Literal] = {(clock, True): own for clock, own in rises.items()}
            self._apply(inputs | {clock: rises[clock] ^ 1 for clock in pins}, falls)
            if instant is stimulus.instants[-1]:
                self._carry_upsets()
            self._compare(happens)
            edge: dict[_Edge, Literal] = {(clock, False): own for clock, own in rises.items()}
            self._settle(edge, after=dict.fromkeys(pins, ONE))
        model.loads = self._state
        model.compared = list(dict.fromkeys(own & ~1 for own in model.compared if own > ONE))
        model.alarms = list(dict.fromkeys(own for own in model.alarms if own > ONE))
        return model

    def _add_memories(self) -> list[_Memory]:
        model, found = self._model, []
        for box in self._netlist.surroundings.memories:
            memory, first = box.memory, len(model.slices)
            assert memory is not None
            for low in range(0, memory.width, WORD):
                model.slices.append(Slice(box.name, memory, low, min(WORD, memory.width - low)))
            registers: list[list[int]] = []
            for number, port in enumerate(memory.reads):
                registers.append([])
                for bit, value in enumerate(_constants(port.init) if port.clock else ()):
                    registers[-1].append(model.add_bit(value))
                    model.flops[read_register_name(box.name, number, bit)] = registers[-1][-1]
            pins = pin_nets(self._netlist, box)
            found.append(_Memory(memory, pins, range(first, len(model.slices)), registers))
        return found

    def _domain(self, q: int) -> Domain:
        """The cycle of a plain design ends with the one edge that it has."""
        netlist, interface = self._netlist, self._netlist.interface
        if not netlist.surroundings.plain:
            return netlist.surroundings.domains[netlist.names[q]]
        if interface.reset_async and netlist.flop(q).resets:
            return Domain(interface.clock, False, interface.reset, interface.reset_low)
        return Domain(interface.clock)

    def _flop_edge(self, q: int) -> _Edge:
        domain = self._domain(q)
        if domain.clock in self._stimulus.clocks:
            return domain.clock, domain.falling
        return self._edge_on(self._netlist.find(domain.clock), domain.falling)

    def _port_edge(self, own: _Memory, port: ReadPort | WritePort) -> _Edge | None:
        if port.clock is None or not port.clock.places:
            return None
        return self._edge_on(own.pins[port.clock.name][0], port.falling)

    def _edge_on(self, net: int, falling: bool) -> _Edge:
        netlist, root, inverted = self._netlist, net, False
        while root in netlist.gate_nets and netlist.gate(root).kind in (Kind.BUF, Kind.NOT):
            inverted ^= netlist.gate(root).kind.inverted
            (root,) = netlist.gate(root).fanin
        if netlist.names[root] in self._stimulus.clocks:
            return netlist.names[root], falling != inverted
        key = 2 * net + falling
        if key not in self._last_levels:
            # At power-up no derived clock has just risen.
            self._last_levels[key] = self._model.add_bit(1)
        return key, False

    def _clear_values(self) -> dict[tuple[str, bool], dict[int, int]]:
        """For each asynchronous reset and whether it is active low, the bits that it forces."""
        netlist = self._netlist
        clears: dict[tuple[str, bool], dict[int, int]] = {}
        for bit, q in enumerate(netlist.flop_nets):
            domain = self._domain(q)
            if domain.clear is not None:
                forced = clears.setdefault((domain.clear, domain.clear_low), {})
                forced[bit] = netlist.flops[bit].init
        for (name, low), forced in clears.items() if not netlist.surroundings.plain else ():
            sources = [0] * netlist.gate_nets.start
            sources[self._input_net[name]] = int(not low)
            values = netlist.evaluate(sources, 1)
            forced |= {bit: values[netlist.flops[bit].d] for bit in forced}
        return clears

    def _column(self, column: int) -> Literal:
        if column in self._stimulus.constant:
            return self._stimulus.constant[column]
        if column not in self._model.columns:
            self._model.columns[column] = self._graph.source()
        return self._model.columns[column]

    def _apply(self, inputs: Mapping[str, Literal], edges: Mapping[_Edge, Literal]) -> None:
        self._inputs, self._values = dict(inputs), {}
        self._settle(edges)

    def _settle(self, edges: Mapping[_Edge, Literal], after: Mapping[str, Literal] = {}) -> None:
        """Act on these edges, and on all that follow from them. `after` has the clocks' new
        levels, which matter only to logic that makes clocks and resets."""
        resets = self._netlist.surroundings.derived_resets
        if after and (self._last_levels or resets):
            self._inputs, self._values = self._inputs | dict(after), {}
        # Without a loop among them, each derived clock and reset is one link of a chain at most.
        for _ in range(len(self._last_levels) + len(resets) + 1):
            edges = {**edges, **self._derived_edges()}
            loads, writes = self._flop_loads(edges), []
            for own, port_edges in zip(self._memories, self._port_edges, strict=True):
                fires = [edges.get(edge, ZERO) if edge else ZERO for edge in port_edges]
                loads |= self._register_loads(own, fires)
                writes += self._writes(own, fires)
            changed = {bit: value for bit, value in loads.items() if value != self._state[bit]}
            if not changed and not writes:
                return
            if len(self._graph.nodes) > _MAX_NODES:
                raise TooLarge(
                    f"{self._netlist.name} has too many derived clocks and resets to simulate; "
                    "give a part of it with --top"
                )
            for bit, value in changed.items():
                self._state[bit] = value
            self._model.accesses += writes
            self._values, edges = {}, {}
            if writes:
                self._reads = {}

    def _derived_edges(self) -> dict[_Edge, Literal]:
        edges: dict[_Edge, Literal] = {}
        for key, bit in self._last_levels.items():
            level = self._value(key >> 1) ^ (key & 1)
            edges[key, False] = self._graph.both(self._state[bit] ^ 1, level)
            self._state[bit] = level
        return edges

    def _flop_loads(self, edges: Mapping[_Edge, Literal]) -> dict[int, Literal]:
        netlist, graph, loads = self._netlist, self._graph, {}
        # Only in a plain design is the reset no part of the logic.
        resetting = self._resetting if netlist.surroundings.plain else ZERO
        for bit, (flop, edge) in enumerate(zip(netlist.flops, self._edges, strict=True)):
            if fires := edges.get(edge, ZERO):
                value = self._value(flop.d)
                if flop.resets:
                    value = graph.choose(resetting, flop.init, value)
                loads[bit] = graph.choose(fires, value, self._state[bit])
                self._loaded.add(bit)
        for (name, low), forced in self._clears.items():
            active = resetting
            if not netlist.surroundings.plain:
                active = self._value(self._input_net[name]) ^ low
            is_new = self._applied.get((name, low)) != active
            self._applied[name, low] = active
            for bit, value in forced.items():
                if is_new or bit in loads:
                    loads[bit] = graph.choose(active, value, loads.get(bit, self._state[bit]))
        return loads

    def _register_loads(self, own: _Memory, fires: Sequence[Literal]) -> dict[int, Literal]:
        """`fires` has the write ports' edges, and then the read ports'."""
        memory, loads = own.memory, dict[int, Literal]()
        ports = zip(memory.reads, own.registers, fires[len(memory.writes) :], strict=True)
        for port, bits, fire in ports:
            word = [self._state[bit] for bit in bits]
            if fire:
                word = self._chosen(fire, self._loaded_word(own, port, word, fires, fire), word)
                self._loaded.update(bits)
            if bits and port.clear.places:
                (clear,) = self._pin(own, port.clear)
                if fire or self._applied.get(bits[0]) != clear:
                    word = self._chosen(clear, _constants(port.clear_value), word)
                self._applied[bits[0]] = clear
            loads |= zip(bits, word, strict=True)
        return loads

    def _loaded_word(
        self,
        own: _Memory,
        port: ReadPort,
        held: Sequence[Literal],
        fires: Sequence[Literal],
        fire: Literal,
    ) -> list[Literal]:
        graph = self._graph
        (enable,), (reset,) = self._pin(own, port.enable), self._pin(own, port.reset)
        address = self._pin(own, port.address)
        word = self._read(own, address, graph.both(fire, enable))
        for number in port.transparent:
            write = own.memory.writes[number]
            pairs = zip(address, self._pin(own, write.address), strict=True)
            meets = graph.all([fires[number], *(graph.differ(*pair) ^ 1 for pair in pairs)])
            written = zip(self._pin(own, write.enable), self._pin(own, write.data), strict=True)
            word = [
                graph.choose(graph.both(meets, enabled), new, old)
                for (enabled, new), old in zip(written, word, strict=True)
            ]
        if port.reset_needs_enable:
            reset = graph.both(reset, enable)
        return self._chosen(reset, _constants(port.reset_value), self._chosen(enable, word, held))

    def _chosen(
        self, select: Literal, high: Sequence[Literal], low: Sequence[Literal]
    ) -> list[Literal]:
        return [self._graph.choose(select, *pair) for pair in zip(high, low, strict=True)]

    def _read(self, own: _Memory, address: Sequence[Literal], enable: Literal) -> list[Literal]:
        key = (own.slices.start, enable, *address)
        if key not in self._reads:
            word: list[Literal] = []
            enable = self._graph.both(enable, self._graph.any(address[WORD:]) ^ 1)
            for number in own.slices:
                width = self._model.slices[number].width
                data = tuple(self._graph.source() for _ in range(width))
                enables = ((enable, (1 << width) - 1),)
                access = Access(number, False, enables, tuple(address[:WORD]), data)
                self._model.accesses.append(access)
                word += data
            self._reads[key] = word
        return self._reads[key]

    def _writes(self, own: _Memory, fires: Sequence[Literal]) -> list[Access]:
        graph, writes = self._graph, []
        for port, fire in zip(own.memory.writes, fires, strict=False):
            if not fire:
                continue
            address, data = self._pin(own, port.address), self._pin(own, port.data)
            fire = graph.both(fire, graph.any(address[WORD:]) ^ 1)
            enabled = [graph.both(fire, enable) for enable in self._pin(own, port.enable)]
            for number in own.slices:
                _, _, low, width = self._model.slices[number]
                masks: dict[Literal, int] = {}
                for bit, enable in enumerate(enabled[low : low + width]):
                    masks[enable] = masks.get(enable, 0) | 1 << bit
                masks.pop(ZERO, None)
                if masks:
                    pins = tuple(address[:WORD]), tuple(data[low : low + width])
                    writes.append(Access(number, True, tuple(masks.items()), *pins))
        return writes

    def _pin(self, own: _Memory, pin: MemoryPin) -> list[Literal]:
        nets = own.pins.get(pin.name, ())
        return [int(bit) if isinstance(bit, str) else self._value(nets[bit]) for bit in pin.layout]

    def _carry_upsets(self) -> None:
        model = self._model
        late = {name: bit for name, bit in model.flops.items() if bit in self._loaded}
        for name, bit in late.items():
            model.flops[name] = model.add_bit(0)
            self._state.append(ZERO)
            self._state[bit] = self._graph.differ(self._state[bit], model.state[-1])
        model.late = frozenset(late)
        if late:
            self._values, self._applied = {}, {}
            self._settle({})

    def _compare(self, happens: Literal) -> None:
        graph, model = self._graph, self._model
        model.shown = []
        for output in self._watch.outputs:
            value = self._value(output.net)
            valid = graph.all([happens, *map(self._is_active, output.valid)])
            model.compared += [valid, graph.both(valid, value)]
            model.shown.append((value, valid))
        model.shown += [(self._is_active(alarm), ONE) for alarm in self._watch.alarms]
        model.alarms += [graph.both(happens, self._is_active(own)) for own in self._watch.alarms]

    def _is_active(self, level: Level) -> Literal:
        return self._value(level.net) ^ 1 ^ level.active

    def _value(self, wanted: int) -> Literal:
        """A net's literal at this instant."""
        return self._instant.value(wanted, self._values)

    @cached_property
    def _instant(self) -> Instant:
        netlist = self._netlist

        def combine(net: int, reads: list[Literal]) -> Literal:
            if net in netlist.gate_nets:
                return self._held(net, self._graph.gate(netlist.gate(net), reads))
            return self._held(net, self._source(net))

        def from_outside(net: int) -> Literal:
            return self._held(net, self._inputs.get(netlist.names[net], ZERO))

        return Instant(netlist, self._needs, combine, from_outside)

    def _needs(self, net: int) -> Sequence[int]:
        """The nets from which an input follows at once."""
        if net in self._read_bits:
            own, number, _ = self._read_bits[net]
            port = own.memory.reads[number]
            return () if port.clock else own.pins.get(port.address.name, ())
        return self._fed_back.get(net, ())

    def _source(self, net: int) -> Literal:
        netlist = self._netlist
        if net in netlist.flop_nets:
            return self._state[net - netlist.flop_nets.start]
        if net in self._read_bits:
            own, number, bit = self._read_bits[net]
            port = own.memory.reads[number]
            if port.clock:
                return self._state[own.registers[number][bit]]
            return self._read(own, self._pin(own, port.address), ONE)[bit]
        outside = self._inputs.get(netlist.names[net], ZERO)
        reads = [self._values[read] for read in self._fed_back.get(net, ())]
        if len(reads) == 2:
            return self._graph.choose(reads[0], reads[1], outside)
        return reads[0] if reads else outside

    def _held(self, net: int, value: Literal) -> Literal:
        model = self._model
        for level in (0, 1) if model.stuck else ():
            if (net, level) in model.stuck:
                value = self._graph.choose(model.state[model.stuck[net, level]], level, value)
        return value


def _constants(digits: str) -> list[Literal]:
    """From bit 0 up. A bit with no value is 0."""
    return [int(digit == "1") for digit in reversed(digits)]
