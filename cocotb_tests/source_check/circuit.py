"""Our whole reading of a design in Python: its netlist, with all that was cut out put back.

As in Verilog, a clock or an asynchronous reset acts at its edge. All logic settles before any edge
acts, so a gated clock finds the old data, and a divided one the new.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from ...hdl.netlist import Netlist
from ...hdl.passes import constants
from .box_pins import behind_buffers, black_boxes, pads, pin_nets, sampled_ports
from .machine import machine_of
from .memory_model import MemoryModel, Trigger
from .schedule import Schedule
from .stand_ins import StandIn

Given = Callable[[], Iterable[Mapping[int, int]]]
"""Gives, for each word of a run, the values of the inputs that vendors' cells drive."""

_MOST_ROUNDS = 64  # Only a loop through a pad, a memory or a clock goes on for longer.


class Start(NamedTuple):
    """How a run begins, and how it orders events.

    Attributes:
        state: Each flip-flop's value at power-up.
        cleared: An asynchronous reset that is active at power-up acts at once, as in VHDL.
        late_clocks: A gated clock finds the new data too, as it may after VHDL's delta cycles.
        fill: The word that a memory has where it has no value.
    """

    state: Sequence[int]
    cleared: bool = False
    late_clocks: bool = False
    fill: int = 0


class Circuit:
    def __init__(
        self, netlist: Netlist, schedule: Schedule, stand_ins: Mapping[str, StandIn], start: Start
    ) -> None:
        self.netlist, self._schedule, self._start = netlist, schedule, start
        surroundings = netlist.surroundings
        self._machine = machine_of(netlist, 1)
        self._values = self._machine.settled([0] * len(netlist.inputs) + list(start.state))
        self._read = _nets_that_logic_reads(netlist)
        self._stale = False
        self.memories = {
            box.name: MemoryModel(box.memory, pin_nets(netlist, box), start.fill)
            for box in surroundings.boxes
            if box.memory
        }
        self._stand_ins = [
            (stand_ins[box.type], pin_nets(netlist, box))
            for box in black_boxes(netlist)
            if box.type in stand_ins
        ]
        self._ticks = 0
        self._outside = {net: 0 for bus in pads(netlist) for net in bus.nets}
        buffers = [box for box in surroundings.boxes if box.kind == "tri-state buffer"]
        self._buffers = {
            pins["Y"][0]: (pins["A"][0], pins["E"][0])
            for pins in (pin_nets(netlist, box) for box in buffers)
        }
        floating = {box.name for box in buffers}
        self._sampled = [
            (behind_buffers(netlist, net), name in floating or bus.name in surroundings.pads)
            for bus in sampled_ports(netlist)
            for net, name in zip(bus.nets, bus.bit_names(), strict=True)
        ]
        self._returns = [
            (netlist.find(reset.input), netlist.find(reset.output))
            for reset in surroundings.derived_resets
        ]

        # What a flip-flop loads takes account of its asynchronous reset.
        self._loads: dict[Trigger, list[tuple[int, int]]] = {}
        self._clears: set[Trigger] = set()
        for q, d in zip(netlist.flop_nets, netlist.next_nets, strict=True):
            domain = surroundings.domains[netlist.names[q]]
            clock = netlist.find(domain.clock), int(not domain.falling)
            self._loads.setdefault(clock, []).append((q, d))
            if domain.clear:
                clear = netlist.find(domain.clear), int(not domain.clear_low)
                self._loads.setdefault(clear, []).append((q, d))
                self._clears.add(clear)
        for memory in self.memories.values():
            for trigger in memory.triggers:
                self._loads.setdefault(trigger, [])
        self._active: set[Trigger] = set()
        self._first, self._toggled = 0, 0

    def samples(self, given: Given = tuple) -> Iterator[str]:
        """A sample for each word."""
        cell_values, last = iter(given()), ""
        clocks = {net for net, _ in self._loads}
        for word in self._schedule.words:
            if last.endswith("0") and word.endswith("1"):
                self._tick()
            for column, nets in enumerate(self._schedule.nets):
                if not last or word[column] != last[column]:
                    self._drive(nets, int(word[column]))
            from_cells = next(cell_values, {})
            self._set((net, value) for net, value in from_cells.items() if net in clocks)
            self._outside |= {net: from_cells[net] for net in self._outside if net in from_cells}
            if not last:
                self._power_up()
            self._run()
            if from_cells:
                self._set(from_cells.items())
                self._run()
            now = int.from_bytes(bytes(self._values))
            if not last:
                self._first = now
            self._toggled |= now ^ self._first
            last = word
            yield "".join(self._level(*sampled) for sampled in self._sampled)

    @property
    def state(self) -> object:
        """Two circuits with equal states behave alike from then on."""
        memories = [(memory.held, memory.words) for memory in self.memories.values()]
        return self._values, memories

    def coverage(self) -> tuple[int, int]:
        """How many nets have been both 0 and 1, and how many are not constants."""
        return self._toggled.bit_count(), len(self._values) - len(constants(self.netlist, {}))

    def _drive(self, nets: Sequence[int], value: int) -> None:
        if nets[0] in self._outside:
            self._outside[nets[0]] = value
        else:
            self._set((net, value) for net in nets)

    def _level(self, net: int, may_float: bool) -> str:
        if may_float and not (net in self._buffers and self._values[self._buffers[net][1]]):
            return "z"
        return "01"[self._values[net]]

    def _set(self, changes: Iterable[tuple[int, int]]) -> bool:
        changed = False
        for net, value in changes:
            if self._values[net] != value:
                self._values[net], changed = value, True
                self._stale |= net in self._read
        return changed

    def _settle(self) -> None:
        for _ in range(_MOST_ROUNDS):
            if self._stale:
                self._values = self._machine.settled(self._values[: self.netlist.flop_nets.stop])
                self._stale = False
            values, returned = self._values, dict(self._outside)
            returned |= {net: values[output] for net, output in self._returns}
            for net, (data, enable) in self._buffers.items():
                returned[net] = values[data] if values[enable] else self._outside.get(net, 0)
            for memory in self.memories.values():
                returned.update(memory.outputs(values))
            if not self._set(returned.items()):
                return

    def _now_active(self) -> set[Trigger]:
        return {(net, level) for net, level in self._loads if self._values[net] == level}

    def _power_up(self) -> None:
        self._settle()
        self._active = self._now_active()
        if self._start.cleared:
            self._active -= self._clears

    def _run(self) -> None:
        for _ in range(_MOST_ROUNDS):
            self._settle()
            active = self._now_active()
            fired = active - self._active
            from_ports = {(net, level) for net, level in fired if net in self.netlist.inputs}
            if self._start.late_clocks and from_ports:
                active, fired = active - (fired - from_ports), from_ports
            self._active = active
            if not fired:
                return
            values = self._values
            for memory in self.memories.values():
                memory.act(fired, values)
            self._set([(q, values[d]) for trigger in fired for q, d in self._loads[trigger]])

    def _tick(self) -> None:
        self._ticks += 1
        changes = []
        for stand_in, pins in self._stand_ins:
            inputs = {
                pin: sum(self._values[net] << bit for bit, net in enumerate(nets))
                for pin, nets in pins.items()
            }
            for pin, bits in stand_in.respond(self._ticks, inputs).items():
                for bit, net in enumerate(pins.get(pin, ())):
                    if (pin, bit) not in stand_in.controls:
                        changes.append((net, bits[bit]))
        self._set(changes)


def _nets_that_logic_reads(netlist: Netlist) -> set[int]:
    """A clock that is only wired to boxes changes nothing that has to be worked out."""
    boxes = netlist.surroundings.boxes
    pins = [pin_nets(netlist, box) for box in boxes]
    wires = {port.name for box in boxes for port in box.ports}
    skipped = {net for bus in netlist.output_ports if bus.name in wires for net in bus.nets}
    skipped -= {net for own in pins for nets in own.values() for net in nets}
    skipped -= {*netlist.next_nets, *(net for gate in netlist.gates for net in gate.fanin)}
    gates = zip(netlist.gate_nets, netlist.gates, strict=True)
    return {net for own, gate in gates if own not in skipped for net in gate.fanin}


def power_up_effects(one: Circuit, other: Circuit, rows: int, given: Given) -> Iterator[list[bool]]:
    """The bits of the first `rows` samples in which two circuits differ, until they have merged."""
    for _, first, second in zip(
        range(rows), one.samples(given), other.samples(given), strict=False
    ):
        if one.state == other.state:
            return
        yield [a != b for a, b in zip(first, second, strict=True)]
