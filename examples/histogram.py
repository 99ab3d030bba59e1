"""A design built by hand from `unflip.lib`, and a cocotb bench: `python histogram.py [plain]`.

The design counts how often each value comes. The bench flips its bits all the while, and checks the
counts. With `plain`, the design's registers have no code, and the bench fails.
"""

import random
import sys
from pathlib import Path
from typing import Any

import cocotb
from amaranth.hdl import Cat, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from cocotb.clock import Clock
from cocotb.triggers import FallingEdge

import unflip
from unflip import lib

BINS = 16
COUNT_BITS = 8


class Histogram(wiring.Component):
    """Counts `value` whenever `strobe` rises. Otherwise `count` is that of `value`, a cycle late.

    `strobe` may come from another clock domain, so long as `value` is steady while it is 1.
    """

    def __init__(self, copies: int = 3) -> None:
        self._copies = copies
        super().__init__(
            {
                "strobe": In(1),
                "value": In(range(BINS)),
                "count": Out(COUNT_BITS),
                "alarm": Out(2),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.crossing = crossing = lib.Synchroniser(copies=self._copies)
        m.submodules.seen = seen = lib.Register(lib.Code.repetition(1, self._copies))
        # The scrubber repairs bins that are seldom counted, in cycles that have no write.
        m.submodules.counts = counts = lib.SecdedMemory(
            COUNT_BITS, BINS, scrubbing=lib.Scrubbing(write_port=0)
        )
        m.d.comb += [
            crossing.i.eq(self.strobe),
            seen.d.eq(crossing.o),
            counts.r0.addr.eq(self.value),
            counts.w0.addr.eq(self.value),
            counts.w0.data.eq(counts.r0.data + 1),
            counts.w0.en.eq(crossing.o & ~seen.q),
            self.count.eq(counts.r0.data),
            self.alarm.eq(Cat(seen.corrected | counts.corrected, counts.uncorrectable)),
        ]
        return m


@cocotb.test()
async def counts_are_right_under_upsets(dut: Any) -> None:
    Clock(dut.clk, 10, "ns").start()
    dut.rst.value, dut.strobe.value, dut.value.value = 0, 0, 0
    rng, wanted, alarms = random.Random(0), [0] * BINS, []
    chain = dut.crossing.chain0
    flops = [dut.seen.word, chain.stage0, chain.stage1, dut.counts.scrubber.position.word]
    injector = unflip.Injector(dut.clk, flops, seed=1)
    ram = dut.counts.storage.rams.ram0
    words = unflip.Injector(dut.clk, [ram[addr] for addr in range(BINS)], seed=2)

    async def wait(cycles: int) -> None:
        for _ in range(cycles):
            await FallingEdge(dut.clk)
            alarms.append(int(dut.alarm.value))
            # One flip-flop in every cycle, and one bit of the RAM in each sweep of the scrubber.
            await injector.flip()
            if len(alarms) % (3 * BINS) == 0:
                await words.flip()

    for _ in range(250):
        # Most bins are left alone for long enough that, unscrubbed, their upsets would pile up.
        dut.value.value = value = min(int(rng.expovariate(0.5)), BINS - 1)
        wanted[value] += 1
        for level in (1, 0):
            dut.strobe.value = level
            await wait(4)

    counts = []
    for value in range(BINS):
        dut.value.value = value
        await wait(2)
        counts.append(int(dut.count.value))
    assert counts == wanted
    assert len(words.log) > 2 * BINS
    assert set(alarms) == {0b00, 0b01}


def main(variant: str = "protected") -> int:
    from cocotb_tools.check_results import get_results
    from cocotb_tools.runner import get_runner

    folder = Path("build", "histogram", variant)
    folder.mkdir(parents=True, exist_ok=True)
    design = Histogram(copies=1 if variant == "plain" else 3)
    (folder / "histogram.v").write_text(lib.to_verilog(design, "histogram"))
    runner = get_runner("icarus")
    runner.build(
        sources=[folder / "histogram.v"],
        hdl_toplevel="histogram",
        build_dir=folder,
        # As SystemVerilog, Amaranth's `always @*` blocks can stay unknown in Icarus.
        build_args=["-g2005"],
        timescale=("1ns", "1ps"),
    )
    results = runner.test(test_module=Path(__file__).stem, hdl_toplevel="histogram")
    return get_results(results)[1]


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
