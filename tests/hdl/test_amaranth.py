"""Amaranth in and out, and the Amaranth blocks of the self-test."""

import random

import pytest
from amaranth.hdl import ClockDomain, Module, Signal, signed
from amaranth.lib import stream, wiring
from amaranth.sim import Simulator

import unflip
from unflip.examples.arbiter import Arbiter
from unflip.hdl.components.prng import RandomBits
from unflip.hdl.components.uart import Transmitter

from ..conftest import write
from ..samples import follow_rows, random_kiss2, random_rows, source_of


def trace(component, inputs, outputs, stimulus):
    seen = []

    async def bench(ctx):
        for values in stimulus:
            for signal, value in zip(inputs, values, strict=True):
                ctx.set(signal, value)
            seen.append(tuple(ctx.get(signal) for signal in outputs))
            await ctx.tick()

    simulator = Simulator(component)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    return seen


class Summer(wiring.Component):
    def __init__(self):
        super().__init__(
            {"bus": wiring.In(stream.Signature(3)), "total": wiring.Out(signed(4), init=-2)}
        )

    def elaborate(self, platform):
        m = Module()
        m.d.sync += self.bus.ready.eq(~self.bus.ready)
        with m.If(self.bus.valid & self.bus.ready):
            m.d.sync += self.total.eq(self.total + self.bus.payload)
        return m


@pytest.mark.parametrize("scheme", ["none", "hamming", "tmr"])
def test_a_tables_component_follows_the_table(scheme):
    component, rng = unflip.harden(random_kiss2(1), scheme=scheme).component(), random.Random(0)
    words = [rng.getrandbits(2) for _ in range(60)]
    assert isinstance(component, wiring.Component)
    seen = trace(component, [component.x], [component.y], [(word,) for word in words])
    assert [f"{y:02b}" for (y,) in seen] == follow_rows(
        random_rows(1), [f"{word:02b}" for word in words]
    )


@pytest.mark.parametrize("scheme", ["tmr", "correct", "hamming"])
def test_hardening_a_component_keeps_its_signature_and_behaviour(scheme):
    rng = random.Random(0)
    stimulus = [(rng.getrandbits(1), rng.getrandbits(3)) for _ in range(60)]
    plain, hardened = Summer(), unflip.harden(Summer(), scheme=scheme, search=0)
    assert hardened.signature.members == plain.signature.members
    wanted, seen = (
        trace(c, [c.bus.valid, c.bus.payload], [c.bus.ready, c.total], stimulus)
        for c in (plain, hardened)
    )
    assert seen == wanted


class Clocked(wiring.Component):
    """A counter, in one of the ways that a component can get its clock and reset."""

    def __init__(self, style):
        self.style = style
        ins = dict.fromkeys(["x", "tick", "reset"], wiring.In(1))
        super().__init__({**ins, "y": wiring.Out(3)})

    def elaborate(self, platform):
        m, style = Module(), self.style
        domain = style if style in ("pix", "own") else "sync"
        if style == "own":
            m.domains.own = own = ClockDomain(clk_edge="neg", async_reset=True, local=True)
            m.d.comb += [own.clk.eq(self.tick), own.rst.eq(~self.reset)]
        count = Signal(2, init=1, reset_less=style == "no reset")
        last = Signal(reset_less=style in ("no reset", "partial"))
        m.d[domain] += [count.eq(count + 1), last.eq(self.x)]
        if style == "soft reset":
            with m.If(self.reset):
                m.d.sync += [count.eq(0), last.eq(1)]
        m.d.comb += self.y.eq(count << 1 | last)
        return m


def under_random_clocks(component):
    m, rng, seen = Module(), random.Random(0), []
    m.domains.sync, m.domains.pix = sync, pix = ClockDomain("sync"), ClockDomain("pix")
    m.submodules.inner = component
    wires = [sync.clk, pix.clk, component.tick, component.x] * 5
    resets = [sync.rst, pix.rst, component.reset]

    async def bench(ctx):
        for _ in range(1500):
            wire = rng.choice(wires + resets)
            ctx.set(wire, 1 - ctx.get(wire))
            await ctx.delay(1e-6)
            seen.append(ctx.get(component.y))

    simulator = Simulator(m)
    simulator.add_testbench(bench)
    simulator.run()
    return seen


@pytest.mark.parametrize("scheme", ["tmr", "hamming"])
@pytest.mark.parametrize("style", ["pix", "own", "no reset", "partial", "soft reset"])
def test_a_hardened_component_keeps_its_clock_and_reset(style, scheme):
    wanted = under_random_clocks(Clocked(style))
    hardened = unflip.harden(Clocked(style), scheme=scheme, search=0)
    assert len(set(wanted)) == 8
    assert list(hardened.signature.members) == ["x", "tick", "reset", "y"]
    assert under_random_clocks(hardened) == wanted


def test_an_alarm_is_one_more_member():
    component = unflip.harden(Arbiter(), scheme="detect")
    assert list(component.signature.members) == ["request", "grant", "alarm"]
    assert set(trace(component, [component.request], [component.alarm], [(5,)] * 5)) == {(0,)}


def test_fsm_state_names_survive():
    codes = unflip.harden(
        "example:arbiter.py:Arbiter", scheme="hamming", parameter={"masters": 2}
    ).state_codes
    assert set(codes) == {"idle_0", "idle_1", "busy_0", "busy_1"}


def test_errors_in_the_users_python_are_bad_input():
    with pytest.raises(unflip.BadInput, match=r"mine.py:2: ZeroDivisionError"):
        unflip.load(write("mine.py", "print('hello')\nx = 1 / 0\n") + ":Top")
    with pytest.raises(unflip.BadInput, match="did you mean Arbiter"):
        unflip.load("example:arbiter.py:Arbitr")


def test_the_generator_is_xoroshiro128_plus():
    generator, mask = RandomBits(2 << 64 | 1), 2**64 - 1
    low, high, wanted = 1, 2, []
    for _ in range(20):
        wanted.append(((low + high) & mask,))
        high ^= low
        low, high = (
            ((low << 24 | low >> 40) ^ high ^ high << 16) & mask,
            (high << 37 | high >> 27) & mask,
        )
    assert trace(generator, [], [generator.bits], [()] * 21)[1:] == wanted
    assert wanted[:2] == [(3,), (412333834243,)]


def test_the_transmitter_sends_8n1():
    uart = Transmitter(3)
    line = [tx for (tx,) in trace(uart, [uart.valid, uart.data], [uart.tx], [(1, 0x4D)] * 62)]
    assert line[1:61] == [bit for bit in [0, 1, 0, 1, 1, 0, 0, 1, 0, 1] * 2 for _ in range(3)]


STEPPER = """\
from amaranth import Elaboratable, Module, Signal
from chip.sizes import WIDTH

from .steps import STEP


class Stepper(Elaboratable):
    def __init__(self):
        self.hold = Signal()
        self.n = Signal(WIDTH)
        self._next = Signal(WIDTH)

    def elaborate(self, platform):
        m = Module()
        m.d.comb += self._next.eq(self.n + STEP)
        with m.If(~self.hold):
            m.d.sync += self.n.eq(self._next)
        return m
"""


def test_a_plain_elaboratable_that_imports_its_own_package():
    # The second design has a package of the same name, and must not get the first one's.
    for project, step in (("first", 1), ("second", 3)):
        write(f"{project}/chip/__init__.py", "")
        write(f"{project}/chip/sizes.py", "WIDTH = 3\n")
        write(f"{project}/chip/blocks/__init__.py", "")
        write(f"{project}/chip/blocks/steps.py", f"STEP = {step}\n")
        netlist = source_of(write(f"{project}/chip/blocks/stepper.py", STEPPER))
        assert [bus.name for bus in netlist.input_ports] == ["hold"]
        assert [(bus.name, len(bus.nets)) for bus in netlist.output_ports] == [("n", 3)]
        assert netlist.step(2, 0) == (2 + step, 2)
