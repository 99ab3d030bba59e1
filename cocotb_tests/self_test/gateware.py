"""A campaign on the chip: both copies of the design, with stimulus, faults and counters."""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from amaranth.back import verilog
from amaranth.hdl import (
    Array,
    Cat,
    ClockDomain,
    ClockSignal,
    Const,
    Instance,
    Module,
    Mux,
    Signal,
    Value,
)
from amaranth.lib import memory, wiring

from ...hdl.components.prng import RandomBits
from ...hdl.components.uart import Transmitter
from ...hdl.host import tools
from ...hdl.host.errors import BadInput
from ...hdl.input_models import Bernoulli, Inputs
from ..campaign import Campaign
from ..rtl_sim.compare_top import MODULE, compare_top
from ..saboteur import FaultSource, plan
from .frames import BINS, MAGIC, MAX_TRIALS, Layout

TOP = "unflip_self_test"
# A random event compares a number of at most so many bits with a threshold.
_DRAW_BITS = 16
RESOLUTION = 1 << _DRAW_BITS
# The random bits that may be drawn for faults in a cycle. Their generators take up the chip.
_MAX_RANDOM_BITS = 1024


@dataclass(frozen=True)
class SelfTest:
    """Runs `campaign.trials` trials, sends their histogram as one frame, and starts again."""

    campaign: Campaign
    divisor: int

    def __post_init__(self) -> None:
        campaign = self.campaign
        faults = campaign.faults
        if (
            faults.intermittent
            or campaign.fail_on != "output"
            or not isinstance(campaign.inputs, Bernoulli)
        ):
            raise BadInput(
                "the self-test has upsets, gate errors and stuck-at faults, on independent inputs"
            )
        if campaign.trials > MAX_TRIALS:
            raise BadInput(
                f"a frame holds at most {MAX_TRIALS} trials; give fewer, and read more frames"
            )
        rates = [source.rate for source in plan(campaign.netlist, faults).sources]
        for probability in (*rates, *campaign.inputs.probabilities(campaign.netlist)):
            if probability * RESOLUTION % 1:
                nearest = max(round(probability * RESOLUTION), 1) / RESOLUTION
                raise BadInput(
                    f"the self-test draws 16-bit numbers, so it cannot give {probability}; "
                    f"give {nearest}"
                )
        if _DRAW_BITS * len(rates) > _MAX_RANDOM_BITS:
            raise BadInput(
                f"the self-test has room for {_MAX_RANDOM_BITS // _DRAW_BITS} fault sites, "
                f"not {len(rates)}; use upsets alone"
            )

    @cached_property
    def _compare_top_files(self) -> dict[str, str]:
        lines, _, held = plan(self.campaign.netlist, self.campaign.faults)
        return compare_top(self.campaign.netlist, lines, held, probes=False).files

    @cached_property
    def layout(self) -> Layout:
        """The tag ties frames to this design, these faults and these inputs."""
        shift = max(self.campaign.horizon // (BINS - 1), 1).bit_length()
        sources = plan(self.campaign.netlist, self.campaign.faults).sources
        tag = tools.digest(
            [*self._compare_top_files.values(), _spelt(sources, self.campaign.inputs)]
        )
        return Layout(bytes.fromhex(tag[:8]), shift)

    def files(self) -> dict[str, str]:
        """The Verilog of module `TOP`, whose ports are `clk` and `tx`."""
        text = verilog.convert(_Top(self), name=TOP, emit_src=False)
        return self._compare_top_files | {"self_test.v": text}


def _spelt(sources: Sequence[FaultSource], inputs: Inputs) -> str:
    """This text goes into the tag of stored frames, so it must stay the same, letter for letter."""
    assert isinstance(inputs, Bernoulli)
    each = [f"Source(rate={s.rate!r}, lines={s.lines!r}, effect={s.effect!r})" for s in sources]
    listed = f"({each[0]},)" if len(each) == 1 else f"({', '.join(each)})"
    return f"({listed}, Bernoulli(default={inputs.default!r}, by_name={inputs.by_name!r}))"


class _Top(wiring.Component):  # type: ignore[misc]
    def __init__(self, test: SelfTest) -> None:
        self._test = test
        self._rng = random.Random(test.campaign.seed)
        self._spare: list[Value] = []
        super().__init__({"clk": wiring.In(1), "tx": wiring.Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.sync = ClockDomain(reset_less=True)
        m.d.comb += ClockSignal().eq(self.clk)
        restart = Signal()
        self._count(m, restart, self._compare(m, restart))
        return m

    def _draw(self, m: Module, probability: float) -> Value:
        """A bit that is 1 with this probability, made from as few random bits as it takes."""
        threshold, width = round(probability * RESOLUTION), _DRAW_BITS
        while width and threshold % 2 == 0:
            threshold, width = threshold // 2, width - 1
        if len(self._spare) < width:
            generator = RandomBits(self._rng.getrandbits(128) | 1)
            m.submodules += generator
            self._spare = list(generator.bits)
        number, self._spare = Cat(self._spare[:width]), self._spare[width:]
        bit = Signal()
        m.d.sync += bit.eq(number < threshold)
        return bit

    def _compare(self, m: Module, restart: Signal) -> Value:
        """Both copies under random stimulus and faults. Returns whether their outputs differ."""
        campaign = self._test.campaign
        netlist = campaign.netlist
        assert isinstance(campaign.inputs, Bernoulli)
        lines, sources, _ = plan(netlist, campaign.faults)
        strikes: list[Value] = [Const(0, 1)] * max(len(lines), 1)
        for source in sources:
            strike = self._draw(m, source.rate)
            for line in source.lines:
                strikes[line] ^= strike
        inputs = [
            self._draw(m, probability) for probability in campaign.inputs.probabilities(netlist)
        ]
        expected, seen = Signal(len(netlist.outputs)), Signal(len(netlist.outputs))
        m.submodules.compare_top = Instance(
            MODULE,
            i_clk=ClockSignal(),
            i_rst=restart,
            i_x=Cat(reversed(inputs or [Const(0, 1)])),
            i_strike=Cat(strikes),
            o_expected=expected,
            o_seen=seen,
        )
        return expected != seen

    def _count(self, m: Module, restart: Signal, wrong: Value) -> None:
        layout, trials = self._test.layout, self._test.campaign.trials
        m.submodules.uart = uart = Transmitter(self._test.divisor)
        m.submodules.counts = counts = memory.Memory(shape=16, depth=BINS, init=[])
        read, write = counts.read_port(), counts.write_port()
        age, index = Signal(range(BINS << layout.shift)), Signal(range(BINS))
        done, step, check = Signal(range(trials + 1)), Signal(range(256), init=0), Signal(8)
        header = Array(Const(byte, 8) for byte in MAGIC + layout.tag + bytes([layout.shift]))
        m.d.comb += [self.tx.eq(uart.tx), read.addr.eq(index), write.addr.eq(index), restart.eq(1)]
        sent = uart.valid & uart.ready
        with m.If(sent):
            m.d.sync += check.eq(check.rotate_left(1) ^ uart.data)

        with m.FSM():
            # Block RAM and the generators need some cycles after power-up.
            with m.State("wake"):
                m.d.sync += step.eq(step + 1)
                with m.If(step == 255):
                    m.next = "run"
            with m.State("run"):
                m.d.comb += restart.eq(0)
                m.d.sync += age.eq(age + 1)
                with m.If(wrong | (age == layout.horizon - 1)):
                    m.d.sync += index.eq(Mux(wrong, age >> layout.shift, BINS - 1))
                    m.next = "fetch"
            with m.State("fetch"):
                m.d.sync += [age.eq(0), done.eq(done + 1)]
                m.next = "add"
            with m.State("add"):
                m.d.comb += [write.en.eq(1), write.data.eq(read.data + 1)]
                m.next = "run"
                with m.If(done == trials):
                    m.d.sync += [done.eq(0), index.eq(0), step.eq(0), check.eq(0)]
                    m.next = "header"
            with m.State("header"):
                m.d.comb += [uart.valid.eq(1), uart.data.eq(header[step[:4]])]
                with m.If(sent):
                    m.d.sync += step.eq(step + 1)
                    with m.If(step == len(header) - 1):
                        m.next = "high"
            with m.State("high"):
                m.d.comb += [uart.valid.eq(1), uart.data.eq(read.data[8:])]
                with m.If(sent):
                    m.next = "low"
            with m.State("low"):
                m.d.comb += [uart.valid.eq(1), uart.data.eq(read.data[:8]), write.en.eq(sent)]
                with m.If(sent):
                    m.d.sync += index.eq(index + 1)
                    m.next = "high"
                    with m.If(index == BINS - 1):
                        m.next = "check"
            with m.State("check"):
                m.d.comb += [uart.valid.eq(1), uart.data.eq(check)]
                with m.If(sent):
                    m.next = "run"
