"""The masking schemes against `tmr`, routed on an iCE40: size, speed and time to failure."""

from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

import unflip
from unflip.config.options import SchemeName
from unflip.rtl_gen.targets import boards, fpga

from .common import Target, machines

RIVALS: tuple[SchemeName, ...] = ("none", "local", "correct", "hamming")
UPSET_RATE = 1e-15
GATE_ERROR = 1e-9
# The iCE40 with the most pins, so that the widest machines can be placed.
BOARD = boards.BOARDS["hx8k"]
MHZ = 12


def figures(path: Path, scheme: SchemeName) -> dict[str, float]:
    design = unflip.harden(path, scheme=scheme)
    synthesis = fpga.synthesise({"design.v": design.verilog.read_text()}, design.top, BOARD.family)
    routing = fpga.route(synthesis, BOARD, None, MHZ, seed=0)
    assert routing.fmax_mhz is not None
    upsets = unflip.predict(design, upset_rate=UPSET_RATE, method="chain", at=[1])
    gate_errors = unflip.predict(design, gate_error=GATE_ERROR, method="chain", at=[1])
    print(path.stem, scheme, upsets.method, gate_errors.method, gate_errors.mttf_bounds)
    return {
        "logic cells": routing.logic_cells,
        "Fmax": routing.fmax_mhz,
        f"MTTF under upsets at {UPSET_RATE}": upsets.mttf,
        f"MTTF under gate errors at {GATE_ERROR}": gate_errors.mttf,
    }


def measure() -> Iterator[Target]:
    # Every fourth machine by name. Each of these can fail, so each has a ratio of MTTFs.
    paths = machines()[3::4]
    tmr = {path: figures(path, "tmr") for path in paths}
    for scheme in RIVALS:
        ratios: dict[str, list[float]] = {}
        for path in paths:
            ours = figures(path, scheme)
            print(path.stem, scheme, *ours.values(), "tmr", *tmr[path].values())
            for what, value in ours.items():
                ratios.setdefault(what, []).append(value / tmr[path][what])
        for what, values in ratios.items():
            yield Target(
                f"{what} of {scheme} over tmr's, geometric mean of {len(values)} machines",
                f"{geometric_mean(values):.3g}, from {min(values):.3g} to {max(values):.3g}",
            )
