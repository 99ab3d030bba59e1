# amaranth: UnusedElaboratable=no
"""The protected memories: proved on a symbolic address, and simulated beside a plain model."""

import random
from itertools import accumulate

import pytest
from amaranth.hdl import Cat, ClockDomain, Const, Module, Mux, Signal
from amaranth.lib.wiring import In, Out
from amaranth.sim import Simulator

import unflip
from unflip import lib
from unflip.lib import ReadPort, Scrubbing, WritePort
from unflip.rtl_gen.lib.export import FileCollector
from unflip.rtl_gen.lib.memory.scrubber import Scrubber

from .induction import Circuit, Harness, weight

BORROWING = Scrubbing(read_port=0, write_port=0)


def lanes_of(memory, rows):
    """Each lane's code word, from one row of each RAM."""
    shares = [lane.code.width // memory.copies for lane in memory.lanes]
    starts = accumulate(shares, initial=0)
    return [
        Cat(row[start : start + share] for row in rows)
        for start, share in zip(starts, shares, strict=False)
    ]


class WatchedWord:
    """Stands for each RAM by the one word at the address `watched`, which may be any.

    Other addresses read as anything, and so does this one while another clock writes it. Each
    lane may be upset in any cycle in which it is right. `ok` says that the word is within one bit
    of what the user wrote, and that reads of it give just that, with the timing of a plain memory.
    """

    def __init__(self, memory, transparent, delayed):
        self.memory, self.transparent, self.delayed = memory, transparent, delayed
        width = sum(lane.code.width for lane in memory.lanes) // memory.copies
        self.cells = [Signal(width, reset_less=True) for _ in range(memory.copies)]
        self.written = [Signal(width) for _ in self.cells]
        self.elaborated = 0
        addr_width = len(memory.r0.addr)
        members = dict.fromkeys(["watched", "w_addr", "r_addr"], In(addr_width))
        members |= dict.fromkeys(["upsets", "garbage"], In(width * memory.copies))
        members |= {"data": In(memory.width), "w_en": In(2), "r_en": In(1), "ok": Out(1)}
        self.top = Harness(members, self.describe)

    def ram(self, ram):
        m, top, copy = Module(), self.top, self.elaborated
        self.elaborated += 1
        cell, written = self.cells[copy], self.written[copy]
        m.d.comb += written.eq(cell)
        for port in ram.write_ports:
            size = len(cell) // len(port.en)
            for index, en in enumerate(port.en):
                with m.If(en & (port.addr == top.watched)):
                    m.d.comb += written.word_select(index, size).eq(
                        port.data.word_select(index, size)
                    )
        for port in ram.read_ports:
            assert len(port.transparent_for) in (0, len(ram.write_ports))
            others = [write for write in ram.write_ports if write.domain != port.domain]
            clash = Cat(Mux(write.addr == port.addr, write.en, 0) for write in others)
            garbage = top.garbage.word_select(copy, len(cell))
            spoilt = 0
            for index, en in enumerate(clash):
                size = len(cell) // len(others[0].en)
                spoilt |= Mux(en, (1 << size) - 1 << index % len(others[0].en) * size, 0)
            word = (written if port.transparent_for else cell) ^ (garbage & spoilt)
            output = Signal.like(cell, reset_less=True)
            with m.If(port.en):
                m.d.sync += output.eq(Mux(port.addr == top.watched, word, garbage))
            m.d.comb += port.data.eq(output)
        return m

    def describe(self, m, top):
        m.submodules.memory = memory = self.memory
        m.d.comb += [
            Cat(memory.w0.addr, memory.w0.data, memory.w0.en).eq(
                Cat(top.w_addr, top.data, top.w_en)
            ),
            Cat(memory.r0.addr, memory.r0.en).eq(Cat(top.r_addr, top.r_en)),
        ]
        golden, expected = (Signal(memory.width, reset_less=True) for _ in range(2))
        new = Cat(
            Mux(en & (top.w_addr == top.watched), top.data[a:b], golden[a:b])
            for en, (a, b) in zip(top.w_en, [(0, 4), (4, 8)], strict=True)
        )
        watching = Signal(reset_less=True)
        m.d.sync += golden.eq(new)
        with m.If(top.r_en):
            m.d.sync += watching.eq(top.r_addr == top.watched)
            m.d.sync += expected.eq(new if self.transparent else golden)
        checks = [~watching | (memory.r0.data == expected) & ~memory.r0.uncorrectable]

        rows = [top.upsets.word_select(n, len(cell)) for n, cell in enumerate(self.cells)]
        words = (lanes_of(memory, each) for each in (self.cells, self.written, rows))
        for (bits, code), cell, written, upset in zip(memory.lanes, *words, strict=True):
            decoded = code.decode_value(m, written)
            allowed = ~decoded.corrected & ~decoded.uncorrectable & (weight(upset) == 1)
            m.d.sync += cell.eq(written ^ Mux(allowed, upset, 0))
            right = code.encode_value(golden[bits.start : bits.stop])
            checks.append(weight((written if self.delayed else cell) ^ right) <= 1)
        m.d.comb += top.ok.eq(Cat(checks).all())


def watched_circuit(monkeypatch, kind, scrubbing, transparent, native=False):
    memory = kind(
        8,
        4096,
        write_ports=[WritePort(granularity=4)],
        read_ports=[ReadPort(transparent_for=[0] if transparent else [])],
        scrubbing=scrubbing,
        native_collisions=native,
    )
    watched = WatchedWord(memory, transparent, kind is lib.SecdedMemory and not native)
    # Amaranth lets a platform put its own logic in place of a RAM.
    monkeypatch.setattr(FileCollector, "get_memory", watched.ram, raising=False)
    return Circuit(watched.top, steady=["watched"])


@pytest.mark.parametrize(
    ("kind", "scrubbing", "transparent", "native"),
    [
        (lib.SecdedMemory, BORROWING, False, False),
        (lib.SecdedMemory, Scrubbing(interval=5, write_port=0), True, False),
        (lib.SecdedMemory, Scrubbing(), False, True),
        (lib.TmrMemory, BORROWING, True, False),
    ],
)
@pytest.mark.slow
def test_no_write_is_lost_at_any_address(monkeypatch, kind, scrubbing, transparent, native):
    circuit = watched_circuit(monkeypatch, kind, scrubbing, transparent, native)
    bookkeeping = circuit.register_flops()
    assert len(bookkeeping) >= 3 * 12
    assert circuit.verdict(depth=2, upsettable=bookkeeping) == "holds"


@pytest.mark.slow
def test_that_proof_catches_a_scrubber_which_ignores_the_user(monkeypatch):
    elaborate = Scrubber.elaborate

    def heedless(self, platform):
        self.lanes_written = Const(0, 2)
        return elaborate(self, platform)

    monkeypatch.setattr(Scrubber, "elaborate", heedless)
    circuit = watched_circuit(monkeypatch, lib.SecdedMemory, BORROWING, False)
    assert circuit.verdict(depth=6) == "fails"


def simulate(memory, bench, domains=None):
    m = Module()
    m.submodules.memory = memory
    periods = domains or {"sync": 1e-6}
    m.domains += [ClockDomain(name) for name in periods]
    simulator = Simulator(m)
    for name, period in periods.items():
        simulator.add_clock(period, domain=name)
    simulator.add_testbench(bench)
    simulator.run()


def upset(ctx, memory, addr, *bits):
    """Flip bits of a word in the first RAM."""
    row = memory.rams[0][addr]
    ctx.set(row, ctx.get(row) ^ sum(1 << bit for bit in bits))


def is_clean(ctx, memory, addr):
    words = lanes_of(memory, [ram[addr] for ram in memory.rams])
    decoded = (lane.code.decode(ctx.get(w)) for lane, w in zip(memory.lanes, words, strict=True))
    return not any(word.corrected or word.uncorrectable for word in decoded)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (lib.SecdedMemory, {}),
        (lib.SecdedMemory, {"scrubbing": Scrubbing(interval=3, read_port=1, write_port=1)}),
        (lib.SecdedMemory, {"scrubbing": Scrubbing(), "native_collisions": True}),
        (lib.TmrMemory, {"scrubbing": BORROWING}),
    ],
)
def test_every_kind_of_port_acts_as_a_plain_memorys(kind, options):
    rng, depth, masks = random.Random(0), 5, [[0x00F, 0x0F0, 0x700], [0x003, 0x7FC]]
    contents = [rng.getrandbits(11) for _ in range(3)] + [0, 0]
    memory = kind(
        11,
        depth,
        init=contents[:3],
        write_ports=[WritePort(granularity=[4, 4, 3]), WritePort(granularity=[2, 9])],
        read_ports=[
            ReadPort(init=77, reset_value=99),
            ReadPort(transparent_for=[0, 1], init=0),
            ReadPort(domain="comb"),
        ],
        **options,
    )
    assert [len(lane.bits) for lane in memory.lanes] == [2, 2, 4, 3]
    corrections = []

    async def bench(ctx):
        held = [77, 0]
        for _ in range(150):
            if is_clean(ctx, memory, addr := rng.randrange(depth)):
                upset(ctx, memory, addr, rng.randrange(memory.rams[0].shape))
            before = contents.copy()
            for port, lanes in zip(memory.write_ports, masks, strict=True):
                addr, data = rng.randrange(depth), rng.getrandbits(11)
                en = rng.getrandbits(len(lanes)) * rng.getrandbits(1)
                ctx.set(Cat(port.addr, port.data, port.en), en << 14 | data << 3 | addr)
                mask = sum(lane for index, lane in enumerate(lanes) if en >> index & 1)
                contents[addr] = contents[addr] & ~mask | data & mask
            ctx.set(memory.r2.addr, addr := rng.randrange(depth))
            assert [ctx.get(port.data) for port in memory.read_ports] == [*held, before[addr]]
            assert not ctx.get(memory.uncorrectable)
            corrections.append(ctx.get(memory.corrected))

            for number, words in enumerate([before, contents]):
                port = memory.read_ports[number]
                ctx.set(port.addr, addr := rng.randrange(depth))
                ctx.set(port.en, en := rng.getrandbits(1))
                held[number] = words[addr] if en else held[number]
            ctx.set(memory.r0.reset, reset := rng.random() < 0.1)
            held[0] = 99 if reset else held[0]
            await ctx.tick()

    simulate(memory, bench)
    assert sum(corrections) > 30


@pytest.mark.parametrize("kind", [lib.SecdedMemory, lib.TmrMemory])
def test_ports_of_its_own_let_the_scrubber_finish_on_time_under_any_load(kind):
    memory = kind(8, 6, scrubbing=Scrubbing(interval=4))
    assert memory.sweep_cycles == 24
    assert kind(8, 6, scrubbing=Scrubbing(write_port=0)).sweep_cycles is None

    async def bench(ctx):
        ctx.set(Cat(memory.w0.en, memory.w0.addr), 1 | 2 << 1)
        for _ in range(4):
            for addr in range(6):
                upset(ctx, memory, addr, addr)
            # A word that was read just before its upset takes a sweep, a check and a write.
            await ctx.tick().repeat(memory.sweep_cycles + 3)
            assert all(is_clean(ctx, memory, addr) for addr in range(6))

    simulate(memory, bench)


def test_a_memory_that_is_read_in_banks_gives_and_scrubs_the_right_word():
    words = [3, 1, 4, 15, 9, 2, 6, 5]
    memory = lib.SecdedMemory(4, 5000, init=words, scrubbing=BORROWING)

    async def bench(ctx):
        for addr, word in enumerate(words):
            upset(ctx, memory, addr, addr)
            ctx.set(memory.r0.addr, addr)
            await ctx.tick()
            assert (ctx.get(memory.r0.data), ctx.get(memory.r0.corrected)) == (word, 1)
        ctx.set(memory.r0.en, 0)
        await ctx.tick().repeat(40)
        assert ctx.get(memory.r0.data) == words[-1]
        assert [ctx.get(memory.rams[0][addr]) >> 4 for addr in range(8)] == words
        assert all(is_clean(ctx, memory, addr) for addr in range(8))

    simulate(memory, bench)


def test_two_wrong_bits_are_flagged_and_left_alone():
    memory = lib.SecdedMemory(8, 3, init=[1, 2, 3], write_ports=[], scrubbing=Scrubbing())

    async def bench(ctx):
        upset(ctx, memory, 1, 6, 9)
        spoilt, flags = ctx.get(memory.rams[0][1]), []
        for _ in range(2 * memory.sweep_cycles):
            await ctx.tick()
            flags.append(ctx.get(Cat(memory.corrected, memory.uncorrectable)))
        assert (flags.count(0b10), flags.count(0)) == (2, 10)
        assert ctx.get(memory.rams[0][1]) == spoilt
        ctx.set(memory.r0.addr, 1)
        await ctx.tick()
        assert ctx.get(memory.r0.uncorrectable)

    simulate(memory, bench)


@pytest.mark.parametrize("kind", [lib.SecdedMemory, lib.TmrMemory])
def test_two_clocks(kind):
    memory = kind(
        70,
        4,
        write_ports=[WritePort(domain="fill")],
        read_ports=[ReadPort(domain="drain")],
        scrubbing=Scrubbing(domain="fill", write_port=0),
    )
    words = [random.Random(addr).getrandbits(70) for addr in range(4)]

    async def bench(ctx):
        for addr, word in enumerate(words):
            ctx.set(Cat(memory.w0.en, memory.w0.addr, memory.w0.data), 1 | addr << 1 | word << 3)
            await ctx.tick("fill")
            ctx.set(memory.w0.en, 0)
            upset(ctx, memory, addr, 20)
            ctx.set(memory.r0.addr, addr)
            await ctx.tick("drain")
            assert (ctx.get(memory.r0.data), ctx.get(memory.r0.corrected)) == (word, 1)
        await ctx.tick("fill").repeat(10)
        assert all(is_clean(ctx, memory, addr) for addr in range(4))

    simulate(memory, bench, {"fill": 1e-6, "drain": 0.37e-6})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"init": [256]}, "word 0 of init is 256"),
        ({"init": [0] * 5}, "init has 5 words"),
        ({"write_ports": [WritePort(granularity=3)]}, "does not divide 8 bits"),
        ({"write_ports": [WritePort(domain="comb")]}, "cannot be asynchronous"),
        ({"read_ports": [ReadPort(domain="other", transparent_for=[0])]}, "its own domain"),
        ({"read_ports": [ReadPort(domain="comb", init=0)]}, "no register to set"),
        ({"scrubbing": Scrubbing(domain="other")}, "might undo one"),
        ({"scrubbing": Scrubbing(interval=1)}, "2 or more"),
        ({"scrubbing": Scrubbing(read_port=1)}, "cannot borrow read port 1"),
    ],
)
def test_what_cannot_be_built_is_refused_with_the_reason(options, message):
    with pytest.raises(unflip.BadInput, match=message):
        lib.SecdedMemory(8, 4, **options)
