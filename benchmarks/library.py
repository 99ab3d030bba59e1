"""The Amaranth library: each machine's source, and what protecting a memory costs on an iCE40."""

import os
import runpy
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import unflip
from unflip import lib
from unflip.rtl_gen.lib.export import to_sources
from unflip.rtl_gen.targets import boards, fpga
from unflip.rtl_gen.targets.yosys import run_yosys

from .common import Target, cold, machines

BYTES = {"write_ports": [lib.WritePort(granularity=8)]}
SCRUBBED = {"scrubbing": lib.Scrubbing(read_port=0, write_port=0)}
TWO_CLOCKS = {"read_ports": [lib.ReadPort(domain="other")]}
MEMORIES: dict[str, tuple[type[lib.ProtectedMemory], dict[str, Any]]] = {
    "SECDED": (lib.SecdedMemory, {}),
    "SECDED, scrubbed on borrowed ports": (lib.SecdedMemory, SCRUBBED),
    "SECDED, byte enables": (lib.SecdedMemory, BYTES),
    "SECDED, two clocks": (lib.SecdedMemory, TWO_CLOCKS),
    "TMR": (lib.TmrMemory, {}),
    "TMR, scrubbed on borrowed ports": (lib.TmrMemory, SCRUBBED),
}


def cells_of(component: Any) -> Counter[str]:
    family = boards.ICE40
    script = f"read_rtlil top.il\n{family.synthesis} {family.plain_luts} -top top\n"
    files = {"top.il": to_sources(component, "top")[0]}
    folder = run_yosys("synthesis", files, f"{script}write_json top.json\n")
    return fpga.count_cells(folder / "top.json", "top")


def cpu_seconds() -> float:
    """Those of this process and of the tools that it has run."""
    return sum(os.times()[:4])


def lut_ratio(hardened: unflip.Hardened) -> float:
    """The LUTs of the Amaranth source over those of the Verilog."""
    *_, component = runpy.run_path(str(hardened.amaranth)).values()
    files = {"design.v": hardened.verilog.read_text()}
    verilog = fpga.synthesise(files, hardened.top, boards.ICE40)
    return cells_of(component())["SB_LUT4"] / verilog.luts


def measure() -> Iterator[Target]:
    for name, (kind, options) in MEMORIES.items():
        cells = cells_of(kind(32, 1024, **options))
        flops = sum(count for cell, count in cells.items() if cell.startswith(boards.ICE40.flop))
        cost = f"{cells['SB_RAM40_4K']} RAMs, {cells['SB_LUT4']} LUTs, {flops} flip-flops"
        yield Target(f"1,024 words of 32 bits, {name}", cost)

    seconds: dict[Path, float] = {}
    ratios: dict[Path, float] = {}
    for path in machines():
        with cold() as folder:
            began = cpu_seconds()
            hardened = unflip.harden(path, prove_amaranth=True, output=folder)
            if hardened.amaranth_proof == "proved":
                seconds[path] = cpu_seconds() - began
            ratios[path] = lut_ratio(hardened)
        print(f"{path.stem}: {hardened.amaranth_proof}, {ratios[path]:.2f} of the Verilog's LUTs")
    slowest, largest = max(seconds, key=seconds.__getitem__), max(ratios, key=ratios.__getitem__)
    yield Target(
        "each machine's Amaranth source is proved under hamming",
        f"{len(seconds)} of {len(ratios)}; median {median(seconds.values()):.1f} s of CPU, "
        f"slowest {slowest.stem}, {seconds[slowest]:.0f} s",
        len(seconds) == len(ratios),
    )
    yield Target(
        "LUTs of that source over the Verilog's",
        f"{geometric_mean(ratios.values()):.2f} as a geometric mean; "
        f"at worst {ratios[largest]:.2f}, on {largest.stem}",
    )
