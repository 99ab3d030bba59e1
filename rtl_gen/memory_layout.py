"""The parts of a protected memory's module, by name: its arrays, registers and codecs.

The Verilog is written from this, and the proof finds the parts by it. It says nothing of how they
are connected. A *row* is the words of all the arrays at one address, the first in the low bits.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from ..hdl.memory import Memory, MemoryPin, ReadPort, WritePort
from ..hdl.memory_protection import Edge, MemoryProtection, edge_of
from .ecc.codes import hsiao_code
from .logic import scrubber

ALARM_PIN = "alarm"
"""A memory's own output: bit 0 for a corrected error, and bit 1 for one beyond correction."""

SCRUBBER = "scrub"
"""What the names of the scrubber's parts start with, as a port's do with `read0` or `write0`."""


class Register(NamedTuple):
    """It starts at 0. One that `is_copied` has its copies side by side, and is voted and reloaded
    in every cycle. Any other holds a row. `clear` forces it without the clock."""

    width: int
    edge: Edge
    is_copied: bool = True
    clear: MemoryPin | None = None


@dataclass(frozen=True)
class Layout:
    """`copies` is the number of each register that `is_copied`."""

    protection: MemoryProtection
    copies: int

    @property
    def array_instances(self) -> list[str]:
        count = self.protection.arrays
        return [f"copy{copy}" for copy in range(count)] if count > 1 else ["ram"]

    @property
    def row_width(self) -> int:
        return self.protection.arrays * self.protection.stored_width

    def places(self, lane: int) -> list[int]:
        """A lane's bits in a row."""
        starts = range(0, self.row_width, self.protection.stored_width)
        return [start + place for start in starts for place in self.protection.lanes[lane].stored]

    @cached_property
    def address_width(self) -> int:
        memory = self.protection.memory
        places = [
            place
            for port in memory.ports
            for place, bit in enumerate(port.address.layout)
            if bit != "0"
        ]
        return max((memory.first + memory.depth - 1).bit_length(), max(places, default=0) + 1)

    def can_miss(self, port: ReadPort) -> bool:
        """Whether the port can ask for an address that the memory has not."""
        memory, bits = self.protection.memory, list(enumerate(port.address.layout))
        lowest = sum(1 << place for place, bit in bits if bit == "1")
        highest = sum(1 << place for place, bit in bits if bit != "0")
        return lowest < memory.first or highest >= memory.first + memory.depth

    def forced_values(self, number: int) -> list[int | None]:
        """What a read port shows for each value of its register `forced`. None is the word read.

        An array's own register is never set to a constant, since synthesis would do that with a
        flip-flop that nothing protects. For the alarm's sake it is not shown while undefined.
        """
        port, alarm = self.protection.memory.reads[number], self.protection.alarm
        if port.clock is None:
            return [None]
        first = number_of(port.init) if alarm or port.init.strip("x") else None
        if port.clear.places and not port.init.strip("x"):
            # An ECP5's flip-flops can only be cleared to what they power up with.
            first = number_of(port.clear_value)
        values = [first, None]
        if port.reset.layout != ("0",):
            values.append(number_of(port.reset_value))
        if port.clear.places:
            values.append(number_of(port.clear_value))
        if alarm and self.can_miss(port):
            values.append(0)
        return list(dict.fromkeys(values))

    @cached_property
    def registers(self) -> dict[str, Register]:
        """In the Verilog, each name has `_reg` after it."""
        protection, found = self.protection, {}
        if not protection.has_controller:
            return {}
        memory, lanes = protection.memory, len(protection.lanes)
        for number, write in enumerate(memory.writes if protection.delays_writes else ()):
            edge = Edge(write.clock, write.falling)
            found[f"write{number}_waiting_address"] = Register(self.address_width, edge)
            found[f"write{number}_waiting_lanes"] = Register(lanes, edge)
            found[f"write{number}_waiting_row"] = Register(self.row_width, edge, is_copied=False)
        for number, read in enumerate(memory.reads):
            if read.clock is None:
                continue
            edge = Edge(read.clock, read.falling)
            if protection.holds_word(number):
                found[f"read{number}_held_lanes"] = Register(lanes, edge)
                found[f"read{number}_held_row"] = Register(self.row_width, edge, is_copied=False)
            if width := (len(self.forced_values(number)) - 1).bit_length():
                clear = read.clear if read.clear.places else None
                found[f"read{number}_forced"] = Register(width, edge, clear=clear)
        for number, read in enumerate(self.array.reads):
            if read.clock and self.bank_bits:
                edge = Edge(read.clock, read.falling)
                found[f"read{number}_bank"] = Register(self.bank_bits, edge)
        if scrub := protection.scrub:
            widths = scrubber.state_widths(memory.depth, lanes, scrub.interval)
            for name, width in widths._asdict().items():
                if width:
                    found[f"{SCRUBBER}_{name}"] = Register(width, scrub.edge)
        return found

    def flops_in(self, name: str) -> int:
        register = self.registers[name]
        return register.width * (self.copies if register.is_copied else 1)

    @property
    def voted_bits(self) -> int:
        """The bits of bookkeeping, each of which is `copies` flip-flops."""
        return sum(own.width for own in self.registers.values() if own.is_copied)

    @property
    def has_flags(self) -> bool:
        """Whether anything reads the correctors' flags."""
        return self.protection.alarm or self.protection.scrub is not None

    @property
    def encoders(self) -> dict[str, int]:
        """The lane of each instance."""
        return self._for_each_lane("write", len(self.protection.memory.writes), "encoder")

    @property
    def correctors(self) -> dict[str, int]:
        """The lane of each instance."""
        return self._for_each_lane("read", len(self.protection.memory.reads), "corrector")

    def _for_each_lane(self, kind: str, ports: int, part: str) -> dict[str, int]:
        if self.protection.scheme != "secded":
            return {}
        owners = [f"{kind}{number}" for number in range(ports)]
        if self.protection.scrub:
            owners.append(SCRUBBER)
        lanes = range(len(self.protection.lanes))
        return {f"{owner}_{part}{lane}": lane for owner in owners for lane in lanes}

    @property
    def scrubbers_read_port(self) -> int:
        """Among the array's ports, where the scrubber's own come last."""
        assert self.protection.scrub is not None
        borrowed = self.protection.scrub.read_port
        return len(self.protection.memory.reads) if borrowed is None else borrowed

    @cached_property
    def array(self) -> Memory:
        """Each of the arrays, as a plain memory with one port for each reader."""
        protection, memory, scrub = self.protection, self.protection.memory, self.protection.scrub
        if not protection.has_controller:
            return memory
        write_edges = [Edge(port.clock, port.falling) for port in memory.writes]
        if scrub and scrub.write_port is None:
            write_edges.append(scrub.edge)
        reads = []
        for number, port in enumerate(memory.reads):
            # A repair changes no data, and every RAM can be made to give the new word.
            repairs = range(len(memory.writes), len(write_edges))
            seen = [*port.transparent, *(n for n in repairs if write_edges[n] == edge_of(port))]
            reads.append(self._read_port(number, edge_of(port), seen, port.enable.layout != ("1",)))
        if scrub and scrub.read_port is None:
            reads.append(self._read_port(len(reads), scrub.edge, [*range(len(write_edges))], True))
        return replace(
            memory,
            width=protection.stored_width,
            contents=tuple(map(self._stored, memory.contents)),
            reads=tuple(reads),
            writes=tuple(self._write_port(n, edge) for n, edge in enumerate(write_edges)),
        )

    @property
    def bank_bits(self) -> int:
        """The low bits of an address that pick a bank."""
        return (self.protection.banks - 1).bit_length()

    def bank_ports(self, port: ReadPort) -> list[ReadPort]:
        """The ports that do the work of one of `array`'s: one for each bank, if it has a clock.
        They share an address pin, which lacks the bits that pick the bank."""
        if port.clock is None or not self.bank_bits:
            return [port]
        line = _whole(port.address.name, "RD_ADDR", self.address_width - self.bank_bits)
        ports = []
        for bank in range(self.protection.banks):
            digits = reversed(f"{bank:0{self.bank_bits}b}")
            address = line._replace(layout=(*digits, *line.layout))
            data = port.data._replace(name=f"{port.data.name}{bank}")
            ports.append(port._replace(address=address, data=data))
        return ports

    @cached_property
    def banked_array(self) -> Memory:
        """Each of the arrays as it is written, with a port for each bank."""
        reads = tuple(own for port in self.array.reads for own in self.bank_ports(port))
        return replace(self.array, reads=reads)

    def _stored(self, word: str) -> str:
        """A word with no value keeps none. All zeros, which an FPGA gives it, is a code word."""
        protection = self.protection
        if protection.scheme != "secded":
            return word
        if not word.strip("x"):
            return "x" * protection.stored_width
        value, stored = number_of(word), 0
        for bits, places in protection.lanes:
            data = (value >> bits.start) % (1 << len(bits))
            stored |= (data and hsiao_code(len(bits)).encode(data)) << places.start
        return f"{stored:0{protection.stored_width}b}"

    def _write_port(self, number: int, edge: Edge) -> WritePort:
        lanes, name = self.protection.lanes, f"write{number}"
        starts = tuple(lane.stored.start for lane in lanes)
        enables = tuple(index for index, lane in enumerate(lanes) for _ in lane.stored)
        return WritePort(
            clock=edge.pin,
            falling=edge.falling,
            enable=MemoryPin(f"{name}_enable", "WR_EN", starts, enables),
            address=_whole(f"{name}_address", "WR_ADDR", self.address_width),
            data=_whole(f"{name}_data", "WR_DATA", self.protection.stored_width),
        )

    def _read_port(
        self, number: int, edge: Edge | None, transparent: list[int], has_enable: bool
    ) -> ReadPort:
        name, width = f"read{number}", self.protection.stored_width
        enable = MemoryPin(f"{name}_enable", "RD_EN", (), ("1",))
        return ReadPort(
            clock=edge.pin if edge else None,
            falling=bool(edge and edge.falling),
            enable=_whole(enable.name, "RD_EN", 1) if has_enable else enable,
            address=_whole(f"{name}_address", "RD_ADDR", self.address_width),
            data=_whole(f"{name}_data", "RD_DATA", width),
            reset=MemoryPin(f"{name}_reset", "RD_SRST", (), ("0",)),
            reset_value="x" * width,
            reset_needs_enable=False,
            clear=MemoryPin(f"{name}_clear", "RD_ARST", (), ("0",)),
            clear_value="x" * width,
            init="x" * width,
            transparent=() if self.protection.bypassed else tuple(transparent),
        )


def number_of(digits: str) -> int:
    """An x is 0."""
    return int(digits.replace("x", "0"), 2)


def _whole(name: str, signal: str, width: int) -> MemoryPin:
    return MemoryPin(name, signal, tuple(range(width)), tuple(range(width)))
