"""The cocotb bench. It runs inside the simulator, and feeds the player its tape."""

import pickle
from pathlib import Path
from typing import Any

import cocotb
from cocotb.triggers import First, RisingEdge, Timer


@cocotb.test()
async def play(dut: Any) -> None:
    """Write the next piece of tape whenever the player asks for it, until it is done."""
    folder = Path.cwd()
    for index, piece in enumerate(pickle.loads((folder / "tape.pickle").read_bytes())):
        piece.write(folder)
        if index == 0:
            # Let the player's registers take their initial values, which are no edges.
            await Timer(1, "step")
        await First(RisingEdge(dut.refill), RisingEdge(dut.done))
        if dut.done.value == 1:
            return
    raise AssertionError("the tape ran out before the player was done")
