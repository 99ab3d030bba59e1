"""One cycle of a protected memory's module as literals, beside one of the source's memory.

Both keep only the word at one address, which is symbolic; any other address reads as anything. So
what is shown holds for every word, and costs the same at any depth. In a cycle, any of the clock
edges may tick.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ...hdl.elaborate.cells import Elaborated
from ...hdl.host.errors import CheckFailed
from ...hdl.memory import MemoryPin, ReadPort, WritePort
from ...hdl.memory_protection import Edge, edge_of
from ...hdl.netlist import wire_bit_names
from ...hdl.surroundings import Domain
from ..memory_layout import Layout, Register, number_of
from .logic import FALSE, TRUE
from .parts import port_nets
from .register_match import MatchedFlop, flop_behind
from .vectors import Vector, VectorCnf, constant


class State(NamedTuple):
    """Before or after the cycle.

    Attributes:
        registers: The module's. One that is copied has the value of the majority.
        stored: The row of the arrays at the address.
        read: The row that each of their read ports gives, from the bank that is picked.
        golden: The row that should be there.
        is_tracked: For each of the source's read ports, whether it last read the address, or was
            set to a constant.
        expected: If so, the row that it should show.
    """

    registers: dict[str, Vector]
    stored: Vector
    read: list[Vector]
    golden: Vector
    is_tracked: list[int]
    expected: list[Vector]


class Cycle:
    """`now` is any state, with up to t wrong copies of each bit of a copied register.

    Attributes:
        rows_written: What each of the source's write ports should store. Its check bits are free,
            and stand for those of its data.
        loads: What the flip-flops of each register load, copy by copy.
        errors: Which of them are wrong now, for each copied register.
    """

    def __init__(self, layout: Layout, module: Elaborated) -> None:
        self.layout, self.cnf, self._module = layout, VectorCnf(), module
        cnf, memory = self.cnf, layout.protection.memory
        self._ticks: dict[Edge | None, int] = defaultdict(cnf.fresh)
        self.address = cnf.vector(layout.address_width)
        cnf.require(self.is_inside(self.address))

        registers = {name: cnf.vector(own.width) for name, own in layout.registers.items()}
        flops = {name: self._flops(name, own) for name, own in layout.registers.items()}
        self.errors = {name: self._errors(own) for name, own in layout.registers.items()}
        known: dict[int, int] = {}
        for name, own in flops.items():
            copies = registers[name] * (len(own) // len(registers[name]))
            values = cnf.differences(copies, self.errors[name])
            for (q, inverted), value in zip(own, values, strict=True):
                known[q] = -value if inverted else value
        if len(known) < sum(map(len, flops.values())):
            raise CheckFailed("some of its flip-flops have been merged")
        if stray := set(module.netlist.flop_nets) - known.keys():
            raise CheckFailed(f"it has a flip-flop {module.netlist.names[min(stray)]} too many")
        self._values = cnf.evaluate(module.netlist, known)
        self.loads = {name: list(map(self._load, own)) for name, own in flops.items()}

        read = []
        for number, port in enumerate(layout.array.reads):
            banks = [
                [bit for name in layout.array_instances for bit in self.pin(own.data, name)]
                for own in layout.bank_ports(port)
            ]
            read.append(self._picked(registers, number, banks))
        self.rows_written = [self.row_of(self.pin(port.data)) for port in memory.writes]
        self.now = State(
            registers=registers,
            stored=cnf.vector(layout.row_width),
            read=read,
            golden=self.row_of(cnf.vector(memory.width)),
            is_tracked=cnf.vector(len(memory.reads)),
            expected=[self.row_of(cnf.vector(memory.width)) for _ in memory.reads],
        )
        self.then = self._next_state()

    def tick(self, edge: Edge | None) -> int:
        return self._ticks[edge]

    def port(self, name: str, width: int, *, is_input: bool) -> Vector:
        nets = port_nets(self._module.netlist, name, width, is_input=is_input)
        return [self._values[net] for net in nets]

    def pin(self, pin: MemoryPin, array: str | None = None) -> Vector:
        """The whole signal on a pin of the module, or of one of its arrays."""
        name = f"{array}.{pin.name}" if array else pin.name
        is_input = (pin.signal == "RD_DATA") == bool(array)
        bits = self.port(name, len(pin.places), is_input=is_input) if pin.places else []
        return [
            (TRUE if b == "1" else FALSE) if isinstance(b, str) else bits[b] for b in pin.layout
        ]

    def is_inside(self, address: Vector) -> int:
        cnf, memory = self.cnf, self.layout.protection.memory
        below_end = cnf.less(address, memory.first + memory.depth)
        return cnf.all([below_end, -cnf.less(address, memory.first)])

    def is_here(self, port: ReadPort | WritePort, array: str | None = None) -> int:
        return self.cnf.equal(self.pin(port.address, array), self.address)

    def row_of(self, data: Sequence[int]) -> Vector:
        protection, word = self.layout.protection, []
        for lane in protection.lanes:
            word += [*self.cnf.vector(lane.checks), *data[lane.bits.start : lane.bits.stop]]
        return word * protection.arrays

    def data_of(self, row: Sequence[int]) -> Vector:
        lanes = self.layout.protection.lanes
        return [row[place] for lane in lanes for place in lane.stored[lane.checks :]]

    def overlaid(self, row: Vector, newer: Vector, lanes: Sequence[int]) -> Vector:
        """A row, with those lanes of a newer one whose literals hold."""
        row = list(row)
        for lane, is_taken in enumerate(lanes):
            for place in self.layout.places(lane):
                row[place] = self.cnf.choose(is_taken, newer[place], row[place])
        return row

    def lanes_asked(self, number: int) -> Vector:
        """Those that one of the source's write ports has enabled."""
        protection = self.layout.protection
        enables = self.pin(protection.memory.writes[number].enable)
        for lane in protection.lanes:
            if len({enables[place] for place in lane.bits}) > 1:
                raise CheckFailed("a lane has several write enables")
        return [enables[lane.bits.start] for lane in protection.lanes]

    def lanes_written(self, number: int) -> Vector:
        """Those that it writes at the address in this cycle."""
        port = self.layout.protection.memory.writes[number]
        acts = [self.tick(edge_of(port)), self.is_here(port)]
        return [self.cnf.all([enable, *acts]) for enable in self.lanes_asked(number)]

    def _load(self, matched: MatchedFlop) -> int:
        load = self._values[self._module.netlist.flop(matched.flop).d]
        return -load if matched.inverted else load

    def _flops(self, name: str, register: Register) -> list[MatchedFlop]:
        module, count = self._module, self.layout.flops_in(name)
        labels = wire_bit_names(f"{name}_reg", count)
        # A cell that has only a QN output is followed by an inverter. One that has a preset where
        # a clear is needed stores the inverse.
        found = [flop_behind(module.netlist, module.nets.get(label)) for label in reversed(labels)]
        flops = [MatchedFlop(q, inverted) for q, inverted in found if q is not None]
        if len(flops) < count:
            raise CheckFailed(f"it lacks some of the flip-flops {name}_reg")
        clear = register.clear and register.clear.name
        domain = Domain(register.edge.pin.name, register.edge.falling, clear)
        for q, inverted in flops:
            if module.netlist.surroundings.domains[module.netlist.names[q]] != domain:
                raise CheckFailed(f"{name}_reg has the wrong clock or asynchronous reset")
            if module.netlist.flop(q).init != inverted and q not in module.unset:
                raise CheckFailed(f"{name}_reg does not start at 0")
        return flops

    def _errors(self, register: Register) -> Vector:
        if not register.is_copied:
            return []
        copies = self.layout.copies
        errors = self.cnf.vector(copies * register.width)
        for place in range(register.width):
            self.cnf.require(-self.cnf.more_than(copies // 2, errors[place :: register.width]))
        return errors

    def _next_state(self) -> State:
        cnf, layout, now = self.cnf, self.layout, self.now
        registers = {}
        for name, own in layout.registers.items():
            acts = cnf.any([self.tick(own.edge), *(self.pin(own.clear) if own.clear else ())])
            registers[name] = cnf.select(acts, self.loads[name][: own.width], now.registers[name])

        stored: Vector = []
        read: list[Vector] = [[] for _ in now.read]
        width = layout.protection.stored_width
        for copy, array in enumerate(layout.array_instances):
            word = now.stored[copy * width :][:width]
            for number, port in enumerate(layout.array.reads):
                banks = [self._array_read(array, own, word) for own in layout.bank_ports(port)]
                read[number] += self._picked(registers, number, banks)
            for write in layout.array.writes:
                word = self._array_write(array, write, word, self.pin(write.data, array))
            stored += word

        golden = now.golden
        for number, row in enumerate(self.rows_written):
            golden = self.overlaid(golden, row, self.lanes_written(number))
        reads = [self._golden_read(number) for number in range(len(now.expected))]
        is_tracked, expected = [own[0] for own in reads], [own[1] for own in reads]
        return State(registers, stored, read, golden, is_tracked, expected)

    def _picked(self, registers: dict[str, Vector], number: int, banks: list[Vector]) -> Vector:
        row, *others = banks
        for bank, other in enumerate(others, 1):
            is_picked = self.cnf.equal(registers[f"read{number}_bank"], bank)
            row = self.cnf.select(is_picked, other, row)
        return row

    def _array_write(self, array: str, port: WritePort, word: Vector, data: Vector) -> Vector:
        cnf = self.cnf
        acts = [self.tick(edge_of(port)), self.is_here(port, array)]
        bits = zip(self.pin(port.enable, array), data, word, strict=True)
        return [cnf.choose(cnf.all([enable, *acts]), new, old) for enable, new, old in bits]

    def _array_read(self, array: str, port: ReadPort, word: Vector) -> Vector:
        """What its register holds next. Behind a bypass, a bit that is being written is unknown."""
        cnf, shown = self.cnf, self.pin(port.data, array)
        if port.clock is None:
            cnf.require(-self.is_here(port, array), cnf.equal(shown, word))
            return shown
        for number, write in enumerate(self.layout.array.writes):
            if number in port.transparent:
                word = self._array_write(array, write, word, self.pin(write.data, array))
            elif self.layout.protection.bypassed and edge_of(write) == edge_of(port):
                word = self._array_write(array, write, word, cnf.vector(len(word)))
        word = cnf.select(self.is_here(port, array), word, cnf.vector(len(word)))
        loads = cnf.all([self.tick(edge_of(port)), *self.pin(port.enable, array)])
        return cnf.select(loads, word, shown)

    def _golden_read(self, number: int) -> tuple[int, Vector]:
        cnf, now, port = self.cnf, self.now, self.layout.protection.memory.reads[number]
        row = now.golden
        for index in port.transparent:
            row = self.overlaid(row, self.rows_written[index], self.lanes_written(index))
        tick = self.tick(edge_of(port))
        loads = cnf.all([tick, *self.pin(port.enable)])
        is_tracked = cnf.choose(loads, self.is_here(port), now.is_tracked[number])
        row = cnf.select(loads, row, now.expected[number])
        resets = cnf.all([loads if port.reset_needs_enable else tick, *self.pin(port.reset)])
        (clears,) = self.pin(port.clear)
        for acts, digits in ((resets, port.reset_value), (clears, port.clear_value)):
            row = cnf.select(acts, self.row_of(constant(number_of(digits), len(digits))), row)
            is_tracked = cnf.any([is_tracked, acts])
        return is_tracked, row
