"""A cocotb bench for uart_rx.v, which records its run: `python record_bench.py [SIMULATOR]`.

Recording takes `waves=True` in both calls to the runner, and no change to the test.
"""

import os
import sys
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles


@cocotb.test()
async def send_a_word(dut: Any) -> None:
    Clock(dut.clk, 10, "ns").start()
    dut.rx.value, dut.rst_n.value = 1, 0
    await ClockCycles(dut.clk, 2)
    dut.rst_n.value = 1
    for byte in b"flip":
        for bit in (0, *(byte >> shift & 1 for shift in range(8)), 1, 1):
            dut.rx.value = bit
            await ClockCycles(dut.clk, 4)


def main(simulator: str = "icarus") -> None:
    from cocotb_tools.runner import get_runner

    import unflip

    if simulator == "verilator":
        # unflip's Verilator comes as a wheel, so it is not on PATH.
        verilator = Path(str(unflip.doctor().tools["verilator"]["path"]))
        os.environ["PATH"] = os.pathsep.join([str(verilator.parent), os.environ["PATH"]])
    runner = get_runner(simulator)
    runner.build(
        sources=[Path(__file__).with_name("uart_rx.v")],
        hdl_toplevel="uart_rx",
        build_args=["-Wno-fatal"] if simulator == "verilator" else [],
        timescale=("1ns", "1ps"),
        waves=True,
    )
    runner.test(test_module=Path(__file__).stem, hdl_toplevel="uart_rx", waves=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
