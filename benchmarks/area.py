"""Each scheme's iCE40 LUTs and flip-flops against `tmr`'s."""

from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

import unflip
from unflip.config.options import HardenOptions
from unflip.rtl_gen.targets import boards, fpga

from .common import Target, machines

DESIGNS: dict[str, HardenOptions] = {
    "none": {"scheme": "none"},
    "local": {"scheme": "local"},
    "correct": {"scheme": "correct"},
    "hamming": {"scheme": "hamming"},
    "hamming --code shortest": {"scheme": "hamming", "code": "shortest"},
    "hamming --chung": {"scheme": "hamming", "chung": True},
}
# The targets: the most LUTs over tmr's, as a geometric mean and on any one machine.
MOST_ON_AVERAGE = {"correct": 0.4, "hamming": 1.5}
MOST_AT_WORST = {"hamming": 3.0}


def synthesised(path: Path, options: HardenOptions) -> fpga.Synthesis:
    design = unflip.harden(path, **options)
    return fpga.synthesise({"design.v": design.verilog.read_text()}, design.top, boards.ICE40)


def measure() -> Iterator[Target]:
    tmr = {path: synthesised(path, {"scheme": "tmr"}) for path in machines()}
    for name, options in DESIGNS.items():
        luts, flops = {}, []
        for path, rival in tmr.items():
            ours = synthesised(path, options)
            print(f"{path.stem}, {name}: {ours.luts} LUTs and {ours.flops} flip-flops;", end=" ")
            print(f"tmr: {rival.luts} and {rival.flops}")
            # A plain design can be left with no LUT, or no flip-flop. It is counted as having one.
            luts[path.stem] = max(ours.luts, 1) / rival.luts
            flops.append(max(ours.flops, 1) / rival.flops)

        mean, worst = geometric_mean(luts.values()), max(luts, key=luts.__getitem__)
        smaller = sum(ratio < 1 for ratio in luts.values())
        yield Target(
            f"LUTs of {name} over tmr's, geometric mean",
            f"{mean:.3f}; fewer on {smaller} of {len(luts)} machines",
            mean <= MOST_ON_AVERAGE[name] if name in MOST_ON_AVERAGE else None,
        )
        yield Target(
            f"LUTs of {name} over tmr's, at worst",
            f"{luts[worst]:.2f}, on {worst}",
            luts[worst] <= MOST_AT_WORST[name] if name in MOST_AT_WORST else None,
        )
        yield Target(
            f"flip-flops of {name} over tmr's",
            f"{geometric_mean(flops):.3f} as a geometric mean; at worst {max(flops):.2f}",
            max(flops) < 1 if name == "hamming" else None,
        )
