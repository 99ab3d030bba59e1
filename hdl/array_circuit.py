"""Putting a design's memories back into its model on one clock."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from .arrays import Access, Array, ArrayCircuit, ArrayRead, ArrayWrite, MemoryPorts, Nets
from .host.errors import BadInput
from .ideal_logic import IdealLogic
from .memory import Memory, MemoryPin, ReadPort, WritePort
from .netlist import Bus, Flop, Gate, Kind, Netlist
from .one_clock import OneClock, on_one_clock
from .surroundings import Box, Domain

Pins = Mapping[str, Sequence[int]]
"""The nodes on each pin of a memory, lowest bit first. On a clock pin it is the clock's tick."""

# The engines hold an address in a signed integer of 64 bits.
_WIDEST_ADDRESS = 62
_GIVEN = "$given"


class Unmodelled(BadInput):
    """A memory whose timing the model on one clock cannot follow."""


class _CircuitBuilder:
    """Nodes may be read before they are `defined`, so parts can be added in any order."""

    def __init__(self) -> None:
        self.logic = IdealLogic()
        self.arrays: list[Array] = []
        self._ports: dict[str, MemoryPorts] = {}
        self._flops: dict[int, Flop] = {}
        self._defined: dict[int, int] = {}

    def undefined(self, count: int) -> list[int]:
        return [self.logic.source() for _ in range(count)]

    def define(self, nodes: Sequence[int], values: Sequence[int]) -> None:
        self._defined |= zip(nodes, values, strict=True)

    def load(self, q: int, d: int, init: int) -> None:
        """Make a flip-flop of an undefined node."""
        self._flops[q] = Flop(d, init)

    def gates_of(self, netlist: Netlist, sources: Sequence[int]) -> list[int]:
        """A node for each net, given those of the inputs and the flip-flops."""
        nodes = list(sources)
        for gate in netlist.gates:
            fanin = tuple(nodes[net] for net in gate.fanin)
            nodes.append(self.logic.add(gate._replace(fanin=fanin, cone="")))
        return nodes

    def signal(self, pin: MemoryPin, pins: Pins) -> Nets:
        """A pin with its constant bits."""
        return tuple(
            self.logic.constant(int(bit)) if isinstance(bit, str) else pins[pin.name][bit]
            for bit in pin.layout
        )

    def access(self, port: ReadPort | WritePort, pins: Pins) -> Access:
        logic = self.logic
        address, enables = list(self.signal(port.address, pins)), self.signal(port.enable, pins)
        address = address or [logic.zero]
        if len(address) > _WIDEST_ADDRESS:
            address[_WIDEST_ADDRESS - 1 :] = [logic.any(address[_WIDEST_ADDRESS - 1 :])]
        if port.clock is None:
            return Access(tuple(address), (logic.one,))
        if port.falling:
            raise Unmodelled("a memory has a port on a falling edge")
        tick = pins[port.clock.name][0] if port.clock.places else logic.zero
        return Access(tuple(address), tuple(logic.both(tick, enable) for enable in enables))

    def shown_read(self, port: ReadPort, pins: Pins) -> Access:
        """Without the reads whose data a reset of the port's register replaces."""
        address, (loads,) = self.access(port, pins)
        if port.clock is not None:
            forced = self.logic.any(self.signal(port.reset, pins) + self.signal(port.clear, pins))
            loads = self.logic.both(loads, self.logic.invert(forced))
        return Access(address, (loads,))

    def add_memory(self, name: str, memory: Memory, pins: Pins) -> dict[str, list[int]]:
        """An array, with its read ports' registers. Returns the nodes on its data pins."""
        writes = []
        for port in memory.writes:
            address, mask = self.access(port, pins)
            writes.append(ArrayWrite(address, self.signal(port.data, pins), mask))
        reads, driven = [], {}
        for read in memory.reads:
            address = self.access(read, pins).address
            reads.append(ArrayRead(address, tuple(self.undefined(memory.width))))
            data = list(reads[-1].data)
            if read.clock is not None:
                data = self._registered(read, reads[-1], writes, pins)
            driven[read.data.name] = data
        contents = tuple(int(word.replace("x", "0"), 2) for word in memory.contents)
        array = Array(name, memory.width, memory.first, contents, tuple(reads), tuple(writes))
        self.arrays.append(array)
        self._ports[name] = MemoryPorts(
            tuple(self.shown_read(port, pins) for port in memory.reads),
            tuple(self.access(port, pins) for port in memory.writes),
        )
        return driven

    def _registered(
        self, port: ReadPort, read: ArrayRead, writes: Sequence[ArrayWrite], pins: Pins
    ) -> list[int]:
        logic, word = self.logic, list(read.data)
        for write in (writes[number] for number in port.transparent):
            pairs = zip(write.address, read.address, strict=True)
            same = logic.invert(logic.any(logic.differ(*pair) for pair in pairs))
            word = [
                logic.choose(logic.both(same, enable), new, old)
                for enable, new, old in zip(write.mask, write.data, word, strict=True)
            ]
        (loads,) = self.access(port, pins).enables
        always = port._replace(enable=port.enable._replace(layout=("1",)))
        (tick,) = self.access(always, pins).enables
        (reset,), (clear,) = self.signal(port.reset, pins), self.signal(port.clear, pins)
        reset = logic.both(loads if port.reset_needs_enable else tick, reset)

        shown = []
        values = (reversed(text) for text in (port.init, port.reset_value, port.clear_value))
        for new, init, on_reset, on_clear in zip(word, *values, strict=True):
            q, cleared = logic.source(), logic.constant(on_clear == "1")
            d = logic.choose(reset, logic.constant(on_reset == "1"), logic.choose(loads, new, q))
            self.load(q, logic.choose(clear, cleared, d), int(init == "1"))
            shown.append(logic.choose(clear, cleared, q))
        return shown

    def finish(
        self,
        name: str,
        drawn: Mapping[str, int],
        outputs: Sequence[int],
        given: Sequence[int],
        ticks: Mapping[str, int],
    ) -> ArrayCircuit:
        """`drawn` has each input that is drawn at random, by its name."""
        reads = [read for array in self.arrays for read in array.reads]
        inputs = [*drawn.values(), *(node for read in reads for node in read.data)]
        number = {node: net for net, node in enumerate([*inputs, *self._flops])}
        first_gate, gates = len(number), list[Gate]()

        def net_of(wanted: int) -> int:
            stack, waiting = [wanted], set()
            while stack:
                node = stack[-1]
                gate = self.logic.nodes[node]
                fanin = () if node in number else gate.fanin if gate else (self._defined[node],)
                if missing := [read for read in fanin if read not in number]:
                    if node in waiting:
                        raise Unmodelled("a memory's data steer its own port within a cycle")
                    waiting.add(node)
                    stack += missing
                    continue
                stack.pop()
                if node not in number and gate:
                    number[node] = first_gate + len(gates)
                    gates.append(gate.reading(tuple(number[read] for read in fanin)))
                elif node not in number:
                    number[node] = number[fanin[0]]
            return number[wanted]

        def nets(nodes: Sequence[int]) -> Nets:
            return tuple(map(net_of, nodes))

        def accesses(own: Sequence[Access]) -> tuple[Access, ...]:
            return tuple(Access(*map(nets, access)) for access in own)

        arrays = tuple(
            array._replace(
                reads=tuple(ArrayRead(*map(nets, read)) for read in array.reads),
                writes=tuple(ArrayWrite(*map(nets, write)) for write in array.writes),
            )
            for array in self.arrays
        )
        ports = {
            own: MemoryPorts(accesses(memory.reads), accesses(memory.writes))
            for own, memory in self._ports.items()
        }
        tick_nets = {clock: net_of(node) for clock, node in ticks.items()}
        flops = tuple(flop._replace(d=net_of(flop.d)) for flop in self._flops.values())
        compared, given_nets = nets(outputs), nets(given)
        names = [*drawn, *(f"$n{n}" for n in range(len(drawn), first_gate + len(gates)))]
        netlist = Netlist(
            name,
            tuple(names),
            tuple(Bus(names[net], (net,), scalar=True) for net in range(len(inputs))),
            (Bus("$state", tuple(range(len(inputs), first_gate))),) if flops else (),
            (Bus("$outputs", compared),),
            flops,
            tuple(gates),
        )
        return ArrayCircuit(netlist, len(drawn), arrays, ports, given_nets, tick_nets)


def with_arrays(
    netlist: Netlist,
    domains: Mapping[int, Domain],
    periods: Mapping[str, Fraction],
    resets: Mapping[str, int],
    started: Netlist,
    given: Sequence[str],
) -> ArrayCircuit:
    """The first four are as for `on_one_clock`, and `given` names nets of the netlist.

    `started` is the logic alone on one clock, after its reset. Flip-flops start as they do there,
    and any others as they power up, so memories are idle while the reset is held. The inputs that
    are drawn are its own, so that its input model fits. Nothing reads those for a memory's data.
    """
    _check_timing(netlist, domains)
    boxes = netlist.surroundings.memories
    model = on_one_clock(_without_memories(netlist, given), domains, periods, resets, ticks=True)
    closed, builder = model.netlist, _CircuitBuilder()

    reset = started.reset_port.nets if started.reset_port else ()
    drawn = {started.names[n]: builder.logic.source() for n in started.inputs if n not in reset}
    sources = builder.undefined(closed.gate_nets.start)
    pin_ports = {port.name: port for box in boxes for port in box.ports}
    data = {
        bus.name: [sources[closed.find(bit)] for bit in reversed(bus.bit_names())]
        for bus in netlist.input_ports
        if bus.name in pin_ports
    }
    from_arrays = {node for own in data.values() for node in own}
    for net in closed.inputs:
        if closed.reset_port and net in closed.reset_port.nets:
            sources[net] = builder.logic.constant(closed.interface.reset_low)
        elif sources[net] not in from_arrays:
            sources[net] = drawn[closed.names[net]]
    nodes = builder.gates_of(closed, sources)
    starts = {started.names[q]: started.flop(q).init for q in started.flop_nets}
    for q, flop in zip(closed.flop_nets, closed.flops, strict=True):
        builder.load(nodes[q], nodes[flop.d], starts.get(closed.names[q], flop.init))

    ticks = {clock: nodes[closed.find(f"{clock}$tick")] for clock in periods}
    for box in boxes:
        pins = _pins_of(box, model, nodes)
        assert box.memory is not None
        for clock in (port.clock for port in box.memory.ports):
            if clock and clock.places:
                pins[clock.name] = [ticks[_clock_input(netlist, box, clock, periods)]]
        driven = builder.add_memory(box.name, box.memory, pins)
        for port in (port for port in box.ports if port.drives):
            own = driven[port.pin]
            builder.define(data[port.name], own if port.bit is None else [own[port.bit]])

    def seen(name: str) -> list[int]:
        first, last = model.halves[name]
        return [nodes[net] for net in dict.fromkeys([*first, *last])]

    real = [name for name in model.halves if name not in pin_ports and name != _GIVEN]
    outputs = [node for name in real for node in seen(name)]
    return builder.finish(netlist.name, drawn, outputs, seen(_GIVEN), ticks)


def _without_memories(netlist: Netlist, given: Sequence[str]) -> Netlist:
    """Their pins become ordinary ports, and one more has the nets that are `given`."""
    surroundings = netlist.surroundings
    others = replace(surroundings, boxes=tuple(b for b in surroundings.boxes if not b.memory))
    return replace(
        netlist,
        output_ports=(*netlist.output_ports, Bus(_GIVEN, tuple(map(netlist.find, given)))),
        interface=replace(netlist.interface, surroundings=others),
    )


def _pins_of(box: Box, model: OneClock, nodes: Sequence[int]) -> dict[str, list[int]]:
    """What a memory is sent just before the clocks rise."""
    assert box.memory is not None
    at_once = [read.address.name for read in box.memory.reads if read.clock is None]
    pins: dict[str, list[int]] = {}
    for port in (port for port in box.ports if not port.drives):
        first, last = model.halves[port.name]
        if first != last and port.pin in at_once:
            raise Unmodelled(f"an address of {box.name} changes in the middle of a cycle")
        pins.setdefault(port.pin, []).extend(nodes[net] for net in reversed(last))
    return pins


def _clock_input(
    netlist: Netlist, box: Box, pin: MemoryPin, periods: Mapping[str, Fraction]
) -> str:
    (net,) = netlist.output_port(box.port(pin.name).name).nets
    while net in netlist.gate_nets and netlist.gate(net).kind is Kind.BUF:
        (net,) = netlist.gate(net).fanin
    if netlist.names[net] not in periods:
        raise Unmodelled(f"{box.name} is on a clock that logic makes")
    return netlist.names[net]


def _check_timing(netlist: Netlist, domains: Mapping[int, Domain]) -> None:
    """A derived clock or reset acts after the edge, by when a memory's data would have changed."""
    surroundings = netlist.surroundings
    made = surroundings.derived_outputs
    late = [net for bus in netlist.output_ports if bus.name in made for net in bus.nets]
    late += [netlist.flop(q).d for q, domain in domains.items() if domain.clock in made]
    cone = netlist.influence(late, through_flops=False)
    for box in surroundings.memories:
        driven = {port.name for port in box.ports if port.drives}
        if any(not cone.isdisjoint(bus.nets) for bus in netlist.input_ports if bus.name in driven):
            raise Unmodelled(f"the data of {box.name} meet a clock or a reset that logic makes")
