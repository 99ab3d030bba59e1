"""Your own cocotb bench, with unflip's injector: `python own_bench.py [SIMULATOR] [SCHEME]`.

It sends bytes to the UART receiver while flipping one bit of its registers in every cycle.
"""

import os
import random
import sys
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge

import unflip


@cocotb.test()
async def bytes_arrive_under_upsets(dut: Any) -> None:
    Clock(dut.clk, 10, "ns").start()
    dut.rx.value, dut.rst_n.value = 1, 0
    await ClockCycles(dut.clk, 2)
    dut.rst_n.value = 1

    registers = [getattr(dut, name) for name in os.environ["REGISTERS"].split()]
    injector = unflip.Injector(dut.clk, registers, seed=1)
    received = []

    async def each_cycle() -> None:
        while True:
            await RisingEdge(dut.clk)
            if dut.valid.value:
                received.append(int(dut.data.value))
            await injector.flip()

    cocotb.start_soon(each_cycle())
    sent = list(random.Random(0).randbytes(8))
    for byte in sent:
        for bit in (0, *(byte >> shift & 1 for shift in range(8)), 1, 1):
            dut.rx.value = bit
            await ClockCycles(dut.clk, 4)
    assert len(injector.log) > 300
    assert received == sent


def main(simulator: str = "icarus", scheme: Any = "correct") -> int:
    from cocotb_tools.check_results import get_results
    from cocotb_tools.runner import get_runner

    hardened = unflip.harden("example:uart_rx.v", scheme=scheme)
    # unflip's Verilator comes as a wheel, so it is not on PATH.
    verilator = Path(str(unflip.doctor().tools["verilator"]["path"]))
    os.environ["PATH"] = os.pathsep.join([str(verilator.parent), os.environ["PATH"]])
    runner = get_runner(simulator)
    runner.build(
        sources=[hardened.verilog],
        hdl_toplevel=hardened.top,
        build_dir=hardened.verilog.parent / simulator,
        timescale=("1ns", "1ps"),
    )
    results = runner.test(
        test_module=Path(__file__).stem,
        hdl_toplevel=hardened.top,
        extra_env={"REGISTERS": " ".join(hardened.registers)},
    )
    return get_results(results)[1]


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
