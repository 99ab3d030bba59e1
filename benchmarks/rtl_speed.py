"""The time and memory that real RTL takes to harden and prove, from an empty cache."""

import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import unflip
from unflip.hdl.host import tools

from .common import Target, cold
from .real_designs import DESIGNS, RealDesign, install, load

_MULTIPLIER = """\
module wide(input clk, input [4095:0] a, input [4095:0] b, output reg [8191:0] p);
  always @(posedge clk) p <= a * b;
endmodule
"""
_SIDE_BY_SIDE = """\
module several(input clk, input resetn, input [{top}:0] ready, input [31:0] data,
               output [32*{count}-1:0] address, output [32*{count}-1:0] written);
  genvar n;
  for (n = 0; n < {count}; n = n + 1) begin : cpu
    picorv32 core (.clk(clk), .resetn(resetn), .mem_ready(ready[n]), .mem_rdata(data),
                   .pcpi_wr(1'b0), .pcpi_rd(0), .pcpi_wait(1'b0), .pcpi_ready(1'b0), .irq(0),
                   .mem_addr(address[32*n +: 32]), .mem_wdata(written[32*n +: 32]));
  end
endmodule
"""


class _Run(NamedTuple):
    """`outcome` is "proved", or else what went wrong."""

    outcome: str
    seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB, {self.outcome}"


def _harden_and_prove(design: RealDesign) -> _Run:
    with cold() as folder:
        tools.run("yosys", ["-V"], Path(folder).parent, "yosys.log")
        began = perf_counter()
        try:
            proof = unflip.prove(unflip.harden(load(design), output=folder), output=folder)
            outcome = "proved" if proof.proved else proof.detail
        except unflip.UnflipError as error:
            outcome = type(error).__name__
        seconds = perf_counter() - began
    # Linux counts kilobytes. Yosys runs while this process is alive, so the two peaks are added.
    peaks = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return _Run(outcome, seconds, sum(peak.ru_maxrss for peak in peaks) / 2**20)


def _run(design: RealDesign) -> _Run:
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_harden_and_prove, design).result()


def _own(name: str, text: str, more: str = "") -> RealDesign:
    path = Path(f"{name}.v").resolve()
    path.write_text(text)
    return RealDesign(name, f"{path} {more}")


def measure() -> Iterator[Target]:
    install()
    real = {design.name: design for design in DESIGNS}
    for name, limit in (("picorv32", 10), ("ibex_core", 30)):
        run = _run(real[name])
        met = run.outcome == "proved" and run.seconds <= limit and run.gigabytes <= 2
        yield Target(f"{name} hardens and proves in {limit} s and 2 GB", str(run), met)

    core = f"{real['picorv32'].arguments.split()[0]} --top several"
    one, ten = (
        _run(_own(f"several{count}", _SIDE_BY_SIDE.format(count=count, top=count - 1), core))
        for count in (1, 10)
    )
    ratio = ten.seconds / one.seconds
    yield Target("ten picorv32 against one", f"{ratio:.1f} times as long ({one}; {ten})")

    run = _run(_own("wide", _MULTIPLIER))
    met = run.outcome == "TooLarge" and run.seconds <= 10 and run.gigabytes <= 1
    yield Target("a 4,096-bit multiplier is refused in 10 s and 1 GB", str(run), met)
