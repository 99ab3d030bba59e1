"""The cocotb bench. It runs inside the simulator, and feeds testbench.v its stimulus."""

import pickle
from pathlib import Path
from typing import Any

import cocotb
from cocotb.triggers import First, RisingEdge, Timer


@cocotb.test()
async def feed_stimulus(dut: Any) -> None:
    """Write the next block whenever the testbench asks for it, until it is done."""
    folder = Path.cwd()
    for index, block in enumerate(pickle.loads((folder / "stimulus.pickle").read_bytes())):
        block.write(folder)
        if index == 0:
            # Let the testbench's registers take their initial values, which are no edges.
            await Timer(1, "step")
        await First(RisingEdge(dut.refill), RisingEdge(dut.done))
        if dut.done.value == 1:
            return
    raise AssertionError("the stimulus ran out before the testbench was done")
