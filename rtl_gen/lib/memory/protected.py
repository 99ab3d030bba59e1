"""The protected memories: a code round the storage, and a scrubber beside the user's ports."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring

from ....hdl.host.errors import BadInput
from ....hdl.memory_protection import padded_depth
from ...ecc.lanes import cut_lanes
from ..code import FLAGS, Code, Decoded
from ..register import tripled
from .ports import ReadPort, Scrubbing, WritePort, check_ports
from .scrubber import Scrubber
from .storage import Access, BypassedStorage, Plan, Storage, ram_contents


class Lane(NamedTuple):
    """Data bits that are always written together, and so are stored as one word of a code."""

    bits: range
    code: Code


class ProtectedMemory(wiring.Component):
    """A memory with the cycle timing of `amaranth.lib.memory.Memory`, that corrects what it reads.

    A word is cut into lanes wherever a write enable ends, and each lane is coded by itself. So a
    partial write needs no read. Upsets are corrected in the RAM and in every flip-flop; the logic
    is not protected. A read that meets a write from another clock domain is undefined, flags too.

    Args:
        width: The bits of a word. Bit 0 is the least significant.
        depth: The number of words.
        init: The first words' contents. The rest are 0.
        write_ports: None, for a ROM.
        read_ports: Synchronous ones have a latency of one cycle, and asynchronous ones of none.
        scrubbing: Without it, a wrong bit stays until its lane is written.
        native_collisions: The RAM itself can read a word that is being written, as the ports ask.
            Otherwise a `SecdedMemory` of one clock domain has a protected bypass for that.
        attrs: Attributes for each RAM, such as `ram_style`.

    Members:
        w0, w1, ...: The write ports, which are also the tuple `write_ports`.
        r0, r1, ...: The read ports, which are also the tuple `read_ports`.
        corrected, uncorrectable: The flags of all the read ports and the scrubber, ORed. With
            several clock domains, use each port's own, or a `Synchroniser`.

    Attributes:
        lanes: The data bits and the code of each lane, from bit 0 up.
        rams: Each RAM's `MemoryData`, for a bench to upset. A row has that RAM's share of each
            lane's code word, from bit 0 up. A deep `SecdedMemory` has a power of two of rows.
    """

    copies: ClassVar[int]
    """The number of RAMs, between which each code word is split."""

    def __init__(
        self,
        width: int,
        depth: int,
        *,
        init: Iterable[int] = (),
        write_ports: Sequence[WritePort] = (WritePort(),),
        read_ports: Sequence[ReadPort] = (ReadPort(),),
        scrubbing: Scrubbing | None = None,
        native_collisions: bool = False,
        attrs: Mapping[str, Any] = {},
    ) -> None:
        self.width, self.depth, self.init, self.scrubbing = width, depth, tuple(init), scrubbing
        self._writes, self._reads = tuple(write_ports), tuple(read_ports)
        self._native_collisions, self._attrs = native_collisions, dict(attrs)
        self._check_contents()
        check_ports(width, self._writes, self._reads, scrubbing)

        starts = (span.start for port in self._writes for span in port.spans(width))
        self.lanes = [Lane(bits, self._code(len(bits))) for bits in cut_lanes(width, starts)]
        widths = [lane.code.width for lane in self.lanes]
        is_clocked = scrubbing is not None or any(port.clocked for port in self._reads)
        rows = padded_depth(depth) if self.copies == 1 and is_clocked else depth
        self.rams = ram_contents(widths, rows, list(map(self._encode, self.init)), self.copies)

        addr_width = (depth - 1).bit_length()
        writes = {f"w{n}": port.signature(width, addr_width) for n, port in enumerate(self._writes)}
        reads = {f"r{n}": port.signature(width, addr_width) for n, port in enumerate(self._reads)}
        ports = {name: wiring.Out(signature) for name, signature in (writes | reads).items()}
        super().__init__(ports | FLAGS)
        self.write_ports = tuple(getattr(self, name) for name in writes)
        self.read_ports = tuple(getattr(self, name) for name in reads)

    @staticmethod
    def _code(data_width: int) -> Code:
        raise NotImplementedError

    @property
    def sweep_cycles(self) -> int | None:
        """The cycles in which every word is scrubbed; None if the design can starve that."""
        scrubbing = self.scrubbing
        if scrubbing is None or (scrubbing.read_port, scrubbing.write_port) != (None, None):
            return None
        return self.depth * scrubbing.interval

    def _check_contents(self) -> None:
        if self.width < 1 or self.depth < 1:
            raise BadInput(f"a memory cannot be {self.depth} by {self.width} bits; give 1 or more")
        if len(self.init) > self.depth:
            raise BadInput(f"init has {len(self.init)} words, but the depth is {self.depth}")
        for addr, value in enumerate(self.init):
            if not 0 <= value < 1 << self.width:
                raise BadInput(f"word {addr} of init is {value}, which is not {self.width} bits")

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.storage = storage = self._storage()
        enables = self._lane_enables(m)
        writes = [
            Access(port.addr, en, [port.data[a.start : a.stop] for a, _ in self.lanes])
            for port, en in zip(self.write_ports, enables, strict=True)
        ]
        for port, kind, read in zip(self.read_ports, self._reads, storage.reads, strict=False):
            m.d.comb += read.addr.eq(port.addr)
            if kind.clocked:
                m.d.comb += read.en.eq(port.en)
        words_read = [read.words for read in storage.reads]

        reporters = list(self.read_ports)
        if self.scrubbing:
            scrubber, writes, words_read = self._scrub(m, self.scrubbing, storage, writes)
            reporters.append(scrubber)

        for write, stored in zip(writes, storage.writes, strict=True):
            m.d.comb += [stored.addr.eq(write.addr), stored.en.eq(write.en)]
            for lane, data, word in zip(self.lanes, write.words, stored.words, strict=True):
                m.d.comb += word.eq(lane.code.encode_value(data))
        for number in range(len(self._reads)):
            self._answer(m, number, self._decode(m, words_read[number]))
        m.d.comb += [
            self.corrected.eq(Cat(port.corrected for port in reporters).any()),
            self.uncorrectable.eq(Cat(port.uncorrectable for port in reporters).any()),
        ]
        return m

    def _storage(self) -> Storage:
        """It has the user's ports, and then any of the scrubber's own."""
        writes, reads = [port.domain for port in self._writes], list(self._reads)
        if self.scrubbing and self.scrubbing.write_port is None:
            writes.append(self.scrubbing.domain)
        if self.scrubbing and self.scrubbing.read_port is None:
            # It can use old data or new, and every RAM can be made to give new.
            every_write = range(len(writes))
            reads.append(ReadPort(domain=self.scrubbing.domain, transparent_for=every_write))

        attrs = self._attrs
        if self.copies == 1 and not writes and all(port.clocked for port in reads):
            # Built from logic, equal columns of a ROM would share one flip-flop of its output.
            attrs = {"rom_style": "block"} | attrs
        plan = Plan(
            widths=[lane.code.width for lane in self.lanes],
            rams=self.rams,
            writes=writes,
            reads=reads,
            attrs=attrs,
        )
        # Copies need no bypass: whatever synthesis adds to one of them is outvoted.
        can_collide = bool(writes) and any(port.clocked for port in self._reads)
        domains = {*writes, *(port.domain for port in reads if port.clocked)}
        if self.copies == 1 and can_collide and len(domains) == 1 and not self._native_collisions:
            return BypassedStorage(plan)
        return Storage(plan)

    def _encode(self, value: int) -> list[int]:
        return [code.encode((value >> bits.start) % code.size) for bits, code in self.lanes]

    def _decode(self, m: Module, words: Sequence[Value]) -> list[Decoded]:
        pairs = zip(self.lanes, words, strict=True)
        return [lane.code.decode_value(m, word) for lane, word in pairs]

    def _lane_enables(self, m: Module) -> list[Value]:
        """The lanes that each port writes. Two ports at once might leave a mix of two words."""
        asked = []
        for port, kind in zip(self.write_ports, self._writes, strict=True):
            covering = list(zip(port.en, kind.spans(self.width), strict=True))
            asked.append(
                Cat(en for bits, _ in self.lanes for en, span in covering if bits.start in span)
            )
        granted = []
        for number, (port, kind) in enumerate(zip(self.write_ports, self._writes, strict=True)):
            lanes = asked[number]
            for later in range(number + 1, len(asked)):
                if self._writes[later].domain == kind.domain:
                    lanes &= ~Mux(self.write_ports[later].addr == port.addr, asked[later], 0)
            granted.append(Signal(len(self.lanes), name=f"w{number}_lanes"))
            m.d.comb += granted[-1].eq(lanes)
        return granted

    def _scrub(
        self, m: Module, scrubbing: Scrubbing, storage: Storage, writes: list[Access]
    ) -> tuple[Scrubber, list[Access], list[Sequence[Value]]]:
        """Add the scrubber. Returns it, all writes with its own, and the words each port gives."""
        m.submodules.scrubber = scrubber = Scrubber(self.depth, len(self.lanes), scrubbing)
        written: Value = 0
        for write in writes:
            written |= Mux(write.addr == scrubber.addr, write.en, 0)
        m.d.comb += scrubber.lanes_written.eq(written)

        words_read = [read.words for read in storage.reads]
        index = len(self._reads) if scrubbing.read_port is None else scrubbing.read_port
        with m.If(scrubber.read):
            read = storage.reads[index]
            m.d.comb += [read.addr.eq(scrubber.addr), read.en.eq(1)]
        found = self._decode(m, words_read[index])
        m.d.comb += [
            scrubber.lanes_corrected.eq(Cat(lane.corrected for lane in found)),
            scrubber.lanes_lost.eq(Cat(lane.uncorrectable for lane in found)),
        ]
        if scrubbing.read_port is not None:
            m.d.comb += scrubber.can_read.eq(~self.read_ports[index].en)
            words_read[index] = self._hold(m, index, scrubber, words_read[index])

        repair = Access(scrubber.addr, scrubber.write, [lane.data for lane in found])
        if scrubbing.write_port is None:
            return scrubber, [*writes, repair], words_read
        user, writes = writes[scrubbing.write_port], list(writes)
        idle = scrubber.can_write
        m.d.comb += idle.eq(~user.en.any())
        writes[scrubbing.write_port] = Access(
            Mux(idle, repair.addr, user.addr),
            repair.en | user.en,
            [Mux(idle, *pair) for pair in zip(repair.words, user.words, strict=True)],
        )
        return scrubber, writes, words_read

    def _hold(
        self, m: Module, number: int, scrubber: Scrubber, words: Sequence[Value]
    ) -> list[Value]:
        """The words of the user's last read, which stay while the scrubber has the port."""
        port, domain = self.read_ports[number], self._reads[number].domain
        borrowed = tripled(m, f"r{number}_borrowed", 1, domain)
        m.d.comb += [borrowed.en.eq(port.en | scrubber.read), borrowed.d.eq(scrubber.read)]
        shown = []
        for word in words:
            held = Signal.like(word, name_suffix="_held", reset_less=True)
            shown.append(Mux(borrowed.q, held, word))
            m.d[domain] += held.eq(shown[-1])
        return shown

    def _answer(self, m: Module, number: int, lanes: Sequence[Decoded]) -> None:
        """Drive a read port. Before its first read, a RAM's output may be no code word."""
        port, kind = self.read_ports[number], self._reads[number]
        data = Cat(lane.data for lane in lanes)
        valid = port.addr < self.depth
        if kind.clocked:
            loaded = tripled(m, f"r{number}_loaded", 1, kind.domain)
            m.d.comb += [loaded.en.eq(port.en), loaded.d.eq(valid)]
            valid, otherwise = loaded.q, kind.init
            if kind.reset_value is not None:
                was_reset = tripled(m, f"r{number}_was_reset", 1, kind.domain)
                m.d.comb += was_reset.d.eq(was_reset.q | port.reset)
                with m.If(port.reset):
                    m.d.comb += [loaded.en.eq(1), loaded.d.eq(0)]
                otherwise = Mux(was_reset.q, kind.reset_value, kind.init or 0)
            if otherwise is not None:
                data = Mux(valid, data, otherwise)
        m.d.comb += [
            port.data.eq(data),
            port.corrected.eq(valid & Cat(lane.corrected for lane in lanes).any()),
            port.uncorrectable.eq(valid & Cat(lane.uncorrectable for lane in lanes).any()),
        ]


class TmrMemory(ProtectedMemory):
    """Three RAMs and a vote on each bit, so `uncorrectable` is always 0.

    `ProtectedMemory` gives its arguments, members, latency and bit order.
    """

    copies = 3

    @staticmethod
    def _code(data_width: int) -> Code:
        return Code.repetition(data_width)


class SecdedMemory(ProtectedMemory):
    """One RAM of Hsiao's code, which in each lane corrects one wrong bit and flags two.

    `ProtectedMemory` gives its arguments, members, latency and bit order.
    """

    copies = 1

    @staticmethod
    def _code(data_width: int) -> Code:
        return Code.secded(data_width)
