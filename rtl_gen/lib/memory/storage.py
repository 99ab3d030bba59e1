"""The RAMs that hold a protected memory's code words. Nothing here encodes or corrects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from amaranth.hdl import (
    Cat,
    ClockDomain,
    ClockSignal,
    Const,
    Elaboratable,
    MemoryData,
    Module,
    Mux,
    Signal,
    Value,
)
from amaranth.lib import memory

from ....hdl.memory_protection import banks_for
from ..kept import through_barrier
from ..register import tripled
from .ports import ReadPort


class Access(NamedTuple):
    """A port of the storage. `words` has each lane's code word; a write's `en`, a bit for each."""

    addr: Value
    en: Value
    words: Sequence[Value]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What to store, and how it is reached.

    Attributes:
        widths: The bits of each lane's code word.
        rams: Their contents. Each holds an equal share of every word.
        writes: Each write port's domain. No two of one domain write the same word at once.
        reads: The read ports, of which only the domain and the transparency matter.
        attrs: Attributes for each RAM.
    """

    widths: Sequence[int]
    rams: Sequence[MemoryData]
    writes: Sequence[str]
    reads: Sequence[ReadPort]
    attrs: Mapping[str, Any]

    @property
    def addr_width(self) -> int:
        return int(self.rams[0].depth - 1).bit_length()

    @property
    def copies(self) -> int:
        return len(self.rams)


def ram_contents(
    widths: Sequence[int], depth: int, init: Sequence[Sequence[int]], copies: int
) -> list[MemoryData]:
    """`init` has each lane's word, for the first addresses."""
    shares = [width // copies for width in widths]
    starts = [0, *accumulate(shares)]

    def row(words: Sequence[int], copy: int) -> int:
        lanes = zip(words, shares, starts, strict=False)
        return sum((word >> copy * share) % (1 << share) << at for word, share, at in lanes)

    return [
        MemoryData(shape=starts[-1], depth=depth, init=[row(words, copy) for words in init])
        for copy in range(copies)
    ]


class Storage(Elaboratable):
    """RAMs side by side. With several, each gets its inputs through barriers of its own, so that
    they share none of the flip-flops which synthesis builds them from or puts round them."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.writes = [self._access(f"w{n}", len(plan.widths)) for n in range(len(plan.writes))]
        self.reads = [self._access(f"r{n}", 1) for n in range(len(plan.reads))]

    def _access(self, name: str, enables: int) -> Access:
        widths = enumerate(self._plan.widths)
        return Access(
            Signal(self._plan.addr_width, name=f"{name}_addr"),
            Signal(enables, name=f"{name}_en"),
            [Signal(width, name=f"{name}_word{lane}") for lane, width in widths],
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        for copy in range(self._plan.copies):
            self._add_ram(m, copy)
        return m

    def _add_ram(self, m: Module, copy: int) -> None:
        plan, name = self._plan, f"ram{copy}"
        shares = [width // plan.copies for width in plan.widths]
        starts = [0, *accumulate(shares)]

        def share_of(words: Sequence[Value]) -> Value:
            pairs = zip(words, shares, strict=True)
            return Cat(word.word_select(copy, share) for word, share in pairs)

        def own(label: str, value: Value) -> Value:
            return through_barrier(m, f"{name}_{label}", value) if plan.copies > 1 else value

        m.submodules[name] = ram = memory.Memory(plan.rams[copy], attrs=plan.attrs)
        # Amaranth's enables all cover the same number of bits.
        granularity = shares[0] if len(set(shares)) == 1 else 1
        for number, (domain, write) in enumerate(zip(plan.writes, self.writes, strict=True)):
            port = ram.write_port(domain=domain, granularity=granularity)
            enables = zip(own(f"w{number}_en", write.en), shares, strict=True)
            m.d.comb += [
                port.addr.eq(own(f"w{number}_addr", write.addr)),
                port.en.eq(Cat(en.replicate(share // granularity) for en, share in enables)),
                # Some bits of a short code word are always equal, and would be merged.
                port.data.eq(through_barrier(m, f"{name}_w{number}_data", share_of(write.words))),
            ]
        for number, (kind, read) in enumerate(zip(plan.reads, self.reads, strict=True)):
            transparent_for = [ram.write_ports[index] for index in kind.transparent_for]
            addr = own(f"r{number}_addr", read.addr)
            banks = banks_for(ram.depth) if kind.clocked and plan.copies == 1 else 1
            low, rows = (banks - 1).bit_length(), []
            for bank in range(banks):
                port = ram.read_port(domain=kind.domain, transparent_for=transparent_for)
                m.d.comb += port.addr.eq(Cat(Const(bank, low), addr[low:]))
                if kind.clocked:
                    m.d.comb += port.en.eq(own(f"r{number}_en", read.en))
                rows.append(port.data)
            row = rows[0]
            if banks > 1:
                picked = tripled(m, f"r{number}_bank", low, kind.domain)
                m.d.comb += [picked.d.eq(addr[:low]), picked.en.eq(read.en)]
                row = Cat(rows).word_select(picked.q, len(row))
            for word, (start, stop) in zip(read.words, pairwise(starts), strict=True):
                m.d.comb += word.word_select(copy, stop - start).eq(row[start:stop])


class BypassedStorage(Storage):
    """Storage in one clock domain that never needs a RAM to read a word while writing it.

    Where a RAM cannot do that, synthesis makes up for it with flip-flops that nothing protects: an
    upset in one gives a valid code word from the wrong address. This is the same construction with
    those flip-flops tripled. A write waits for a cycle, and reads take what is waiting.

    `emit/words/memory_controller.py` has a bypass too, but not this circuit. It serves several
    clocks, delays writes only where it must, and shares one held row with the scrubber.
    """

    def elaborate(self, platform: Any) -> Module:
        m, plan = Module(), self._plan
        domain = write_domain = plan.writes[0]
        if platform is not None:
            # Synthesis adds nothing between ports that it takes to have different clocks. Because
            # of the bypass, it does not matter at which edge a waiting write lands, or how often.
            write_domain = f"{domain}_ram_write"
            m.domains += ClockDomain(write_domain, reset_less=True, local=True)
            clock = through_barrier(m, "clock", ClockSignal(domain))
            m.d.comb += ClockSignal(write_domain).eq(clock)
        opaque = [replace(read, transparent_for=()) for read in plan.reads]
        m.submodules.rams = rams = Storage(
            replace(plan, writes=[write_domain] * len(plan.writes), reads=opaque)
        )

        arriving = []
        for number, (write, waiting) in enumerate(zip(self.writes, rams.writes, strict=True)):
            lanes = enumerate(write.words)
            words = [through_barrier(m, f"w{number}_word{lane}", word) for lane, word in lanes]
            arriving.append(write._replace(words=words))
            target = Cat(write.addr, write.en)
            register = tripled(m, f"w{number}_waiting", len(target), domain)
            m.d.comb += [register.d.eq(target), Cat(waiting.addr, waiting.en).eq(register.q)]
            held = Signal(sum(plan.widths), name=f"w{number}_waiting_words", reset_less=True)
            m.d[domain] += held.eq(Cat(words))
            m.d.comb += Cat(waiting.words).eq(held)

        for number, kind in enumerate(plan.reads):
            newer = [*rams.writes, *(arriving[index] for index in kind.transparent_for)]
            self._bypass(m, number, rams.reads[number], newer)
        return m

    def _bypass(self, m: Module, number: int, from_ram: Access, newer: Sequence[Access]) -> None:
        """Give a read the words of any of these writes to its address. The last is the newest."""
        read, kind = self.reads[number], self._plan.reads[number]
        m.d.comb += [from_ram.addr.eq(read.addr), from_ram.en.eq(read.en)]
        hits = Signal(len(read.words), name=f"r{number}_hits")
        words = [Signal.like(word, name_suffix="_newer") for word in read.words]
        m.d.comb += Cat(words).eq(Cat(newer[0].words))
        for write in newer:
            for lane, word in enumerate(words):
                with m.If(write.en[lane] & (write.addr == read.addr)):
                    m.d.comb += [hits[lane].eq(1), word.eq(write.words[lane])]

        if kind.clocked:
            register = tripled(m, f"r{number}_bypassed", len(hits), kind.domain)
            m.d.comb += [register.d.eq(hits), register.en.eq(read.en)]
            held = [Signal.like(word, name_suffix="_held", reset_less=True) for word in words]
            with m.If(read.en):
                m.d[kind.domain] += Cat(held).eq(Cat(words))
            hits, words = register.q, held
        for lane, word in enumerate(read.words):
            m.d.comb += word.eq(Mux(hits[lane], words[lane], from_ram.words[lane]))
