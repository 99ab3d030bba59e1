"""The cocotb bench for a self-test build: it listens to the UART, as the host would."""

from pathlib import Path
from typing import Any

import cocotb
from cocotb.triggers import FallingEdge, Timer

# A stand-in for the board, which gives the self-test its clock.
TOP = "unflip_board"
BOARD = f"""\
module {TOP};
  reg clk = 0;
  wire tx /* verilator public_flat_rd */;
  always #1 clk = !clk;
  unflip_self_test chip (.clk(clk), .tx(tx));
endmodule
"""


@cocotb.test()
async def listen(dut: Any) -> None:
    """Receive +bytes=N bytes at +divisor=N cycles a bit, into uart.bin."""
    bit = 2 * int(cocotb.plusargs["divisor"])
    data = bytearray()
    await Timer(1, "ns")
    for _ in range(int(cocotb.plusargs["bytes"])):
        await FallingEdge(dut.tx)
        await Timer(bit // 2 + 1, "ns")
        byte = 0
        for shift in range(9):
            await Timer(bit, "ns")
            byte |= int(dut.tx.value) << shift
        assert byte >> 8, "the stop bit is missing"
        data.append(byte & 255)
    Path("uart.bin").write_bytes(data)
