"""Each scheme's iCE40 LUTs against `tmr`'s."""

from collections.abc import Iterator
from statistics import geometric_mean

import unflip
from unflip.config.options import HardenOptions
from unflip.rtl_gen.targets import boards, fpga

from .common import Target, machines

DESIGNS: dict[str, HardenOptions] = {
    "tmr": {"scheme": "tmr"},
    "none": {"scheme": "none"},
    "correct": {"scheme": "correct"},
    "hamming": {"scheme": "hamming"},
    "hamming with linear codes": {"scheme": "hamming", "code": "linear"},
}


def measure() -> Iterator[Target]:
    luts: dict[str, list[int]] = {name: [] for name in DESIGNS}
    for path in machines():
        for name, counts in luts.items():
            design = unflip.harden(path, **DESIGNS[name])
            files = {"design.v": design.verilog.read_text()}
            counts.append(fpga.synthesise(files, design.top, boards.ICE40).luts)
        print(path.stem, [counts[-1] for counts in luts.values()])
    for scheme in list(DESIGNS)[1:]:
        # A plain shift register has no LUT at all, and is counted as having one.
        pairs = zip(luts[scheme], luts["tmr"], strict=True)
        ratio = geometric_mean(max(a, 1) / b for a, b in pairs)
        met = ratio <= 0.4 if scheme == "correct" else None
        yield Target(f"LUTs of {scheme} over tmr's, geometric mean", f"{ratio:.3f}", met)
