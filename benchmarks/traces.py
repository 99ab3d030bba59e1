"""Reading a workload of ten million cycles, in each format, as Icarus writes it."""

import resource
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from tests.samples import source_of
from unflip.hdl.formats.traces import open_trace
from unflip.hdl.netlist import Netlist

from .common import Target

CYCLES = 10_000_000

DESIGN = """module adder(input clk, rst, go, input [31:0] d, output reg [31:0] sum);
  always @(posedge clk) if (rst) sum <= 0; else if (go) sum <= sum + d;
endmodule
"""
# `d` is new in every cycle, and `go` and `sum` in half of them.
BENCH = """module tb;
  reg clk = 0, rst = 1, go = 0; reg [31:0] d = 0; wire [31:0] sum; integer file;
  adder dut(clk, rst, go, d, sum);
  initial begin
    file = $fopen("run.csv"); $fdisplay(file, "rst,go,d,sum");
    $dumpfile(`DUMP); $dumpvars(1, dut);
    repeat (`CYCLES + 1) begin
      #5 $fdisplay(file, "%b,%b,%h,%h", rst, go, d, sum); clk = 1;
      #5 clk = 0; rst = 0; go = $random; d = $random;
    end
  end
endmodule
"""


def _read(path: Path, netlist: Netlist) -> tuple[tuple[int, int], float, float]:
    """The cycles and the number of ones in them, the CPU seconds, and the peak megabytes."""
    began, cycles, ones = time.process_time(), 0, 0
    for block in open_trace(path, netlist).blocks():
        cycles += len(block)
        ones += int(np.bitwise_count(block.inputs).sum() + np.bitwise_count(block.outputs).sum())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (cycles, ones), time.process_time() - began, peak


def measure() -> Iterator[Target]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "adder.v").write_text(DESIGN)
        (folder / "tb.v").write_text(BENCH)
        netlist = source_of(folder / "adder.v")
        assert isinstance(netlist, Netlist)
        for form in ("vcd", "fst"):
            defines = [f'-DDUMP="run.{form}"', f"-DCYCLES={CYCLES}"]
            subprocess.run(["iverilog", *defines, "tb.v", "adder.v"], cwd=folder, check=True)
            subprocess.run(
                ["vvp", "a.out", f"-{form}"], cwd=folder, check=True, capture_output=True
            )
        contents = set()
        for form in ("vcd", "fst", "csv"):
            path = folder / f"run.{form}"
            with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
                content, seconds, megabytes = pool.submit(_read, path, netlist).result()
            contents.add(content)
            yield Target(
                f"{CYCLES:,} cycles of {form.upper()} in 1 GB",
                f"{path.stat().st_size / 1e6:.0f} MB read in {seconds:.1f} s, {megabytes:.0f} MB",
                content[0] == CYCLES and megabytes < 1000,
            )
        yield Target("all three have the same ones", str(sorted(contents)), len(contents) == 1)
