"""Both memory schemes, with and without a scrubber, on a FIFO and on picorv32's register file.

Each design is hardened and proved under tmr, and then built for an iCE40 HX8K and proved again.
picorv32 has more ports than the chip has pins, so it is built inside a top that brings out only its
memory bus, with 20 address bits, and under `local`.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import unflip

from .common import ROOT, Target, cold
from .real_designs import RTL, install

_PICORV32 = RTL / "pythondata_cpu_picorv32/verilog/picorv32.v"
_BUS_ONLY = """\
module bus_only (
  input wire clk, resetn, mem_ready,
  input wire [31:0] mem_rdata,
  output wire trap, mem_valid, mem_instr,
  output wire [19:0] mem_addr,
  output wire [31:0] mem_wdata,
  output wire [3:0] mem_wstrb
);
  wire [31:0] address;
  assign mem_addr = address[19:0];
  picorv32 cpu (
    .clk(clk), .resetn(resetn), .trap(trap), .mem_valid(mem_valid), .mem_instr(mem_instr),
    .mem_ready(mem_ready), .mem_addr(address), .mem_wdata(mem_wdata), .mem_wstrb(mem_wstrb),
    .mem_rdata(mem_rdata), .pcpi_wr(1'b0), .pcpi_rd(32'd0), .pcpi_wait(1'b0), .pcpi_ready(1'b0),
    .irq(32'd0)
  );
endmodule
"""
_SCRUBBED = {"memory_scrub": "65536"}
_RAM = "SB_RAM40_4K"


class Subject(NamedTuple):
    """A design and its options, as it is proved and as it is built."""

    proved: tuple[Path, dict[str, Any]]
    built: tuple[Path, dict[str, Any]]


def _subjects() -> dict[str, Subject]:
    fifo, top = ROOT / "examples" / "fifo.v", Path("bus_only.v")
    top.write_text(_BUS_ONLY, "utf-8")
    inside = {"source": [_PICORV32], "top": "bus_only", "scheme": "local"}
    return {
        "fifo": Subject((fifo, {}), (fifo, {})),
        "picorv32": Subject((_PICORV32, {"top": "picorv32"}), (top, inside)),
    }


def _cpu_seconds() -> float:
    return sum(os.times()[:4])


def _measure(subject: Subject, options: dict[str, Any]) -> tuple[bool, int, str]:
    """Whether every proof holds, the block RAMs, and all the figures."""
    with cold() as folder:
        began = _cpu_seconds()
        design, own = subject.proved
        proof = unflip.prove(unflip.harden(design, output=folder, **own, **options), output=folder)
        seconds = _cpu_seconds() - began
        design, own = subject.built
        built = unflip.build(design, board="hx8k", output=folder, **own, **options)
    rams = (built.blocks or {}).get(_RAM, 0)
    figures = (
        f"{rams} RAMs, {built.luts} LUTs, {built.flip_flops} flip-flops, {built.fmax_mhz:.0f} MHz; "
        f"hardened and proved in {seconds:.0f} s of CPU"
    )
    for scrubber in (proof.scrubbers or {}).values():
        figures += f"; guaranteed period {scrubber['guaranteed_period']}"
    return bool(proof.proved and built.proved and not built.lost), rams, figures


def measure() -> Iterator[Target]:
    install()
    for name, subject in _subjects().items():
        for scrubbing, more in (("no scrubber", {}), ("scrubbed", _SCRUBBED)):
            rams = {}
            for scheme in ("tmr", "secded"):
                passed, rams[scheme], figures = _measure(subject, {"memory_scheme": scheme, **more})
                yield Target(f"{name}, {scheme}, {scrubbing}: proved and built", figures, passed)
            yield Target(
                f"{name}, {scrubbing}: secded takes fewer block RAMs than tmr",
                f"{rams['secded']} and {rams['tmr']}",
                0 < rams["secded"] < rams["tmr"],
            )
