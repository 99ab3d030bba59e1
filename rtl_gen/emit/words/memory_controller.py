"""The module round a protected memory's arrays: its codec, bypass, scrubber and alarm.

It has the pins and the cycle timing of the source's memory. Each of its flip-flops is either voted,
or holds part of a row that is corrected before anything acts on it. `memory_layout` names them.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ....hdl.memory import MemoryPin, ReadPort
from ....hdl.memory_protection import Scrub, edge_of
from ...logic import scrubber
from ...memory_layout import ALARM_PIN, SCRUBBER, Layout, number_of
from .codec import corrector_module, encoder_module
from .expression import FALSE, TRUE, Expression, any_of, cat, mux
from .memory_array import MemoryText
from .parts import Parts
from .registers import Edge, process
from .text import Ref, Wire, folded, literal


class _Write(NamedTuple):
    """`lanes` has an enable for each, and `row` what is to be stored."""

    address: Expression
    lanes: Sequence[Expression]
    row: Sequence[Ref]


class _Decoded(NamedTuple):
    """The flags have a bit for each lane."""

    data: Sequence[Ref]
    corrected: Expression
    lost: Expression


class ControllerText(MemoryText):
    def __init__(self, parts: Parts, layout: Layout, array_module: str) -> None:
        super().__init__(layout.protection.memory)
        self._parts, self._layout, self._array_module = parts, layout, array_module
        self._protection = layout.protection
        self._lanes = range(len(layout.protection.lanes))
        self._regs: dict[str, Wire] = {}
        self._values: dict[str, Wire] = {}
        self._corrected: list[Expression] = []
        self._lost: list[Expression] = []
        # What all arrays get on each pin of their read ports.
        self._array_inputs: dict[str, Expression] = {}
        # The row that each of those ports gives, by the name of its pin.
        self._array_outputs = {
            pin.name: self.wire(f"array_{pin.name.replace('_data', '')}", layout.row_width).bits
            for pin in layout.banked_array.outputs
        }

    def write(self) -> str:
        protection, memory = self._protection, self.memory
        self._declare_registers()
        rows_read = [self._row_read(number) for number in range(len(self._layout.array.reads))]
        arriving = [self._arriving(number) for number in range(len(memory.writes))]
        waiting = []
        if protection.delays_writes:
            self._comment("Each write waits for a cycle, so that no read needs the old word.")
            waiting = [self._delayed(number, write) for number, write in enumerate(arriving)]
        for port, own in zip(memory.reads, self._layout.array.reads, strict=False):
            self._array_inputs[own.address.name] = self._address(port.address)
            self._array_inputs[own.enable.name] = Expression.of(self.refs(port.enable))
        landing, scrubber_reads = waiting or arriving, FALSE
        if protection.scrub:
            found = rows_read[self._layout.scrubbers_read_port]
            landing, scrubber_reads = self._scrub(protection.scrub, landing, found)

        for number, port in enumerate(memory.reads):
            self._comment(f"Read port {number}.")
            row = rows_read[number]
            if port.clock is None:
                row = self._bypassed(number, row, waiting)
            elif protection.holds_word(number):
                newer = [*landing, *(arriving[index] for index in port.transparent if waiting)]
                row = self._held(number, row, newer if protection.bypassed else [], scrubber_reads)
            self._answer(number, self._decode(f"read{number}", row))
        self._add_arrays(landing)
        if protection.alarm:
            self.ports.append(f"output wire [1:0] {ALARM_PIN}")
            self.add(f"assign {ALARM_PIN}[0] = {cat(self._corrected).any().text};")
            self.add(f"assign {ALARM_PIN}[1] = {any_of(self._lost).text};")
        return self.body()

    def _comment(self, text: str) -> None:
        self.statements.append(f"  // {text}")

    def _named(self, hint: str, value: Expression) -> Wire:
        wire = self.wire(hint, value.width)
        self.add(f"assign {wire.name} = {value.text};")
        return wire

    def _bits(self, hint: str, value: Expression) -> list[Expression]:
        return [Expression.of([bit]) for bit in self._named(hint, value).bits]

    def _address(self, pin: MemoryPin) -> Expression:
        width = self._layout.address_width
        return Expression.of([*self.refs(pin), *"0" * width][:width])

    def _declare_registers(self) -> None:
        parts, layout = self._parts, self._layout
        for name, register in layout.registers.items():
            attributes = {**parts.keep_register, **parts.keep_name}
            reg = self.reg(f"{name}_reg", "0" * layout.flops_in(name), attributes)
            self._regs[name] = self._values[name] = reg
            if register.is_copied:
                self._values[name] = self.wire(name, register.width)
                parts.vote(self, name, reg.name, self._values[name].name, register.width)
                self._corrected.append(_differ(reg.bits, register.width))

    def _value(self, name: str) -> Expression:
        return Expression.of(self._values[name].bits)

    def _load(
        self,
        name: str,
        value: Expression,
        enable: Expression = TRUE,
        cleared_to: int = 0,
        *,
        recovers: bool = False,
    ) -> None:
        """Only a row may have an `enable`: the others are repaired by loading in every cycle.

        One that `recovers` loads 0 in place of an unknown value in simulation. With no reset, it
        would else keep for ever the x of an enable that a bench had not yet driven.
        """
        register, reg = self._layout.registers[name], self._regs[name]
        count = reg.width // register.width
        data = self._parts.separate(self, f"{name}_next", value.repeated(count).text, reg.width)
        clock = Edge(self.value(register.edge.pin), register.edge.falling)
        if enable != TRUE:
            step = f"always @({clock.event}) if ({enable.text}) {reg.name} <= {data};"
            self.statements.append(folded(step))
            return
        if recovers:
            zero = literal("0" * reg.width)
            self.statements += [
                f"  always @({clock.event})",
                "`ifndef SYNTHESIS",
                folded(f"if (^{data} === 1'bx) {reg.name} <= {zero}; else", 4),
                "`endif",
                folded(f"{reg.name} <= {data};", 4),
            ]
            return
        clear = register.clear and Edge(self.value(register.clear), False)
        digits = f"{cleared_to:0{register.width}b}" * count
        self.statements.append(process(reg.name, data, clock, clear, digits))

    def _row_of(self, hint: str, lanes: Iterable[Expression]) -> list[Ref]:
        """A row, given the bits of each lane."""
        bits = self._named(hint, cat(lanes)).bits
        places = [place for lane in self._lanes for place in self._layout.places(lane)]
        row = dict(zip(places, bits, strict=True))
        return [row[place] for place in range(len(row))]

    def _lane(self, row: Sequence[Ref], lane: int) -> Expression:
        return Expression.of([row[place] for place in self._layout.places(lane)])

    def _encode(self, owner: str, data: Sequence[Ref]) -> list[Ref]:
        if self._protection.scheme == "tmr":
            return list(data) * self._protection.arrays
        row: list[Ref] = []
        for number, lane in enumerate(self._protection.lanes):
            bits = data[lane.bits.start : lane.bits.stop]
            checks = self.wire(f"{owner}_checks{number}", lane.checks)
            pins = [("data", Expression.of(bits).text), ("checks", checks.name)]
            module = encoder_module(self._parts, len(bits))
            self.instantiate(module, f"{owner}_encoder{number}", pins, self._parts.keep_instance)
            row += [*checks.bits, *bits]
        return row

    def _decode(self, owner: str, row: Sequence[Ref]) -> _Decoded:
        parts, lanes = self._parts, self._protection.lanes
        data = self.wire(f"{owner}_decoded", self.memory.width)
        if self._protection.scheme == "tmr":
            parts.vote(self, owner, Expression.of(row).text, data.name, data.width)
            differ = [
                _differ([row[place] for place in self._layout.places(number)], len(lane.bits))
                for number, lane in enumerate(lanes)
            ]
            return _Decoded(data.bits, cat(differ), Expression.constant(0, len(lanes)))

        flags = {}
        if self._layout.has_flags:
            names = ("corrected", "uncorrectable")
            flags = {name: self.wire(f"{owner}_{name}", len(lanes)) for name in names}
        for number, (bits, _) in enumerate(lanes):
            pins = [
                ("word", self._lane(row, number).text),
                ("data", data.slice(bits.start, len(bits))),
                *((name, wire.slice(number, 1)) for name, wire in flags.items()),
            ]
            module = corrector_module(parts, len(bits), flags=bool(flags))
            self.instantiate(module, f"{owner}_corrector{number}", pins, parts.keep_instance)
        corrected, lost = [Expression.of(wire.bits) for wire in flags.values()] or [FALSE, FALSE]
        return _Decoded(data.bits, corrected, lost)

    def _row_read(self, number: int) -> list[Ref]:
        """What one of the array's read ports gives."""
        ports = self._layout.bank_ports(self._layout.array.reads[number])
        rows = [self._array_outputs[port.data.name] for port in ports]
        if len(rows) == 1:
            return list(rows[0])
        choices = [Expression.of(row) for row in rows]
        for bit in self._values[f"read{number}_bank"].bits:
            pairs = zip(choices[::2], choices[1::2], strict=True)
            choices = [mux(Expression.of([bit]), odd, even) for even, odd in pairs]
        return list(self._named(f"array_read{number}_picked", choices[0]).bits)

    def _arriving(self, number: int) -> _Write:
        port = self.memory.writes[number]
        enables = self.refs(port.enable)
        return _Write(
            self._address(port.address),
            [Expression.of([enables[lane.bits.start]]) for lane in self._protection.lanes],
            self._encode(f"write{number}", self.refs(port.data)),
        )

    def _delayed(self, number: int, write: _Write) -> _Write:
        name = f"write{number}_waiting"
        self._load(f"{name}_address", write.address)
        self._load(f"{name}_lanes", cat(write.lanes))
        self._load(f"{name}_row", Expression.of(write.row))
        lanes = [Expression.of([bit]) for bit in self._values[f"{name}_lanes"].bits]
        return _Write(self._value(f"{name}_address"), lanes, self._values[f"{name}_row"].bits)

    def _hits(self, hint: str, write: _Write, address: Expression) -> list[Expression]:
        """The lanes at an address that a write changes."""
        return self._bits(hint, mux(write.address.equals(address), cat(write.lanes), 0))

    def _scrub(
        self, scrub: Scrub, writes: Sequence[_Write], row: Sequence[Ref]
    ) -> tuple[list[_Write], Expression]:
        """Returns the array's writes, with the scrubber's among them, and whether that reads."""
        memory, layout = self.memory, self._layout
        self._comment(f"The scrubber visits a word every {scrub.interval:,} cycles, if it can.")
        names = [f"{SCRUBBER}_{name}" for name in scrubber.State._fields]
        state = scrubber.State(*(self._value(n) if n in self._values else None for n in names))
        position = self._values[names[-1]].bits if state.position else []
        padded = Expression.of([*position, *"0" * (layout.address_width - len(position))])
        address = Expression.of(self._named("scrub_address", padded + memory.first).bits)

        port = layout.array.reads[layout.scrubbers_read_port]
        found = self._decode(SCRUBBER, row)
        can_read = can_write = TRUE
        if scrub.read_port is not None:
            can_read = ~self._array_inputs[port.enable.name]
        if scrub.write_port is not None:
            (can_write,) = self._bits("scrub_can_write", ~cat(writes[scrub.write_port].lanes).any())
        hits = [cat(self._hits("scrub_overwritten", write, address)) for write in writes]
        written = any_of(hits) if hits else Expression.constant(0, len(self._lanes))
        ports = scrubber.Ports(can_read, can_write, written, found.corrected, found.lost)
        step = scrubber.step(state, ports, memory.depth, scrub.interval, mux)
        for name, value in zip(names, step.next, strict=True):
            if value:
                self._load(name, value, recovers=True)
        self._report(step.corrected, step.uncorrectable)

        (reads,) = self._bits("scrub_reads", step.read)
        if scrub.read_port is None:
            self._array_inputs |= {port.address.name: address, port.enable.name: reads}
        else:
            asked = self._array_inputs[port.address.name]
            self._array_inputs[port.address.name] = mux(can_read, address, asked)
            self._array_inputs[port.enable.name] |= reads
        lanes = self._bits("scrub_writes", step.write)
        repair = _Write(address, lanes, self._encode(SCRUBBER, found.data))
        if scrub.write_port is None:
            return [*writes, repair], reads
        shared = list(writes)
        shared[scrub.write_port] = self._sharing(can_write, repair, writes[scrub.write_port])
        return shared, reads

    def _sharing(self, is_idle: Expression, repair: _Write, own: _Write) -> _Write:
        address = self._named("shared_address", mux(is_idle, repair.address, own.address))
        # Copies are all given the same.
        width, count = self._protection.stored_width, self._protection.arrays
        words = (Expression.of(write.row[:width]) for write in (repair, own))
        return _Write(
            Expression.of(address.bits),
            self._bits("shared_lanes", cat(repair.lanes) | cat(own.lanes)),
            self._named("shared_word", mux(is_idle, *words)).bits * count,
        )

    def _overlaid(
        self, hint: str, row: Sequence[Ref], newer: Sequence[Ref], lanes: Sequence[Expression]
    ) -> list[Ref]:
        """A row, with some of the lanes of a newer one."""
        choices = (mux(lanes[n], self._lane(newer, n), self._lane(row, n)) for n in self._lanes)
        return self._row_of(hint, choices)

    def _bypassed(self, number: int, row: list[Ref], waiting: Sequence[_Write]) -> list[Ref]:
        """What a port with no clock shows: the writes that are waiting are already done."""
        address = self._address(self.memory.reads[number].address)
        for write in waiting:
            hits = self._hits(f"read{number}_hits", write, address)
            row = self._overlaid(f"read{number}_row", row, write.row, hits)
        return row

    def _held(
        self, number: int, read: Sequence[Ref], newer: Sequence[_Write], scrubber_reads: Expression
    ) -> list[Ref]:
        """What a port shows that has a register beside the array's. That takes the lanes of any
        `newer` writes, of which the last wins; and what was shown, when the scrubber reads."""
        port, name = self.memory.reads[number], f"read{number}_held"
        enable, address = Expression.of(self.refs(port.enable)), self._address(port.address)
        lanes = [Expression.of([bit]) for bit in self._values[f"{name}_lanes"].bits]
        held = self._values[f"{name}_row"].bits
        shown = self._overlaid(f"read{number}_row", read, held, lanes)

        edges = [edge_of(write) for write in self._layout.array.writes]
        if not self._protection.delays_writes:
            newer = [write for n, write in enumerate(newer) if edges[n] == edge_of(port)]
        row, all_hits = newer[0].row if newer else shown, []
        for index, write in enumerate(newer):
            all_hits.append(hits := self._hits(f"read{number}_hits", write, address))
            if index:
                row = self._overlaid(f"read{number}_newer", row, write.row, hits)

        kept, loaded, loads = cat(lanes), Expression.of(row), enable
        if self._protection.scrub and self._protection.scrub.read_port == number:
            kept |= scrubber_reads.repeated(len(lanes))
            loaded, loads = mux(enable, loaded, Expression.of(shown)) if newer else loaded, TRUE
        taken = any_of(map(cat, all_hits)) if newer else 0
        self._load(f"{name}_lanes", mux(enable, taken, kept))
        self._load(f"{name}_row", loaded, loads)
        return shown

    def _answer(self, number: int, decoded: _Decoded) -> None:
        port, name = self.memory.reads[number], f"read{number}_forced"
        data, valid = Expression.of(decoded.data), TRUE
        if name in self._values:
            values, forced = self._layout.forced_values(number), self._value(name)
            for index, value in enumerate(values):
                if value is not None:
                    data = mux(forced.equals(index), value, data)
            valid = forced.equals(values.index(None))
            self._force(name, port, values)
        elif port.clock is None:
            valid = self._is_inside(port)
        self.add(f"assign {port.data.name} = {data.text};")
        self._report(valid & decoded.corrected.any(), valid & decoded.lost.any())

    def _force(self, name: str, port: ReadPort, values: Sequence[int | None]) -> None:
        forced, enable = self._value(name), Expression.of(self.refs(port.enable))
        loaded = Expression.constant(values.index(None), forced.width)
        if self._protection.alarm and self._layout.can_miss(port):
            loaded = mux(self._is_inside(port), loaded, values.index(0))
        loaded = mux(enable, loaded, forced)
        if port.reset.layout != ("0",):
            reset = Expression.of(self.refs(port.reset))
            reset = reset & enable if port.reset_needs_enable else reset
            loaded = mux(reset, values.index(number_of(port.reset_value)), loaded)
        cleared_to = values.index(number_of(port.clear_value)) if port.clear.places else 0
        self._load(name, loaded, cleared_to=cleared_to)

    def _is_inside(self, port: ReadPort) -> Expression:
        memory, address, inside = self.memory, self._address(port.address), TRUE
        if not self._layout.can_miss(port):
            return inside
        if memory.first:
            inside &= address >= memory.first
        if memory.first + memory.depth < 1 << address.width:
            inside &= ~(address >= memory.first + memory.depth)
        return inside

    def _report(self, corrected: Expression, lost: Expression) -> None:
        self._corrected.append(corrected)
        if self._protection.scheme == "secded":
            self._lost.append(lost)

    def _add_arrays(self, writes: Sequence[_Write]) -> None:
        array, width = self._layout.banked_array, self._protection.stored_width
        inputs, low = dict(self._array_inputs), self._layout.bank_bits
        for number, read in enumerate(self._layout.array.reads):
            if (name := f"read{number}_bank") in self._values:
                address = self._bits(f"array_read{number}_address", inputs[read.address.name])
                self._load(
                    name, mux(inputs[read.enable.name], cat(address[:low]), self._value(name))
                )
                inputs[read.address.name] = cat(address[low:])
        for port, write in zip(array.writes, writes, strict=True):
            inputs[port.address.name] = write.address
            inputs[port.enable.name] = cat(write.lanes)
            inputs[port.data.name] = Expression.of(write.row[:width])
        self._comment("What is stored.")
        for copy, name in enumerate(self._layout.array_instances):
            # Clocks have the names of the memory's own pins.
            pins = [
                (pin.name, inputs[pin.name].text if pin.name in inputs else pin.name)
                for pin in array.inputs
            ]
            for pin_name, row in self._array_outputs.items():
                pins.append((pin_name, Expression.of(row[copy * width :][:width]).text))
            self.instantiate(self._array_module, name, pins, self._parts.keep_instance)


def _differ(copies: Sequence[Ref], width: int) -> Expression:
    """Whether some copies, side by side, are not all equal."""
    first = Expression.of(copies[:width]).repeated(len(copies) // width)
    return ~Expression.of(copies).equals(first)
