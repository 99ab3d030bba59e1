"""The two schemes that mask only upsets, against `tmr`: area on an iCE40, and time to failure."""

import math
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import unflip
from unflip.config.options import SchemeName
from unflip.rtl_gen.targets import boards, fpga

from .common import Target, machines

RIVALS: tuple[SchemeName, ...] = ("local", "correct")
UPSET_RATE = 1e-15
# The iCE40 with the most pins, so that the widest machines can be placed.
BOARD = boards.BOARDS["hx8k"]
# Packing does not depend on the clock that is asked for.
MHZ = 12

SCHEMES: tuple[SchemeName, ...] = ("tmr", *RIVALS)


class Figures(NamedTuple):
    luts: int
    logic_cells: int
    mttf: float


def figures(path: Path, scheme: SchemeName) -> Figures:
    design = unflip.harden(path, scheme=scheme)
    synthesis = fpga.synthesise({"design.v": design.verilog.read_text()}, design.top, BOARD.family)
    routing = fpga.route(synthesis, BOARD, None, MHZ, seed=0)
    mttf = unflip.predict(design, upset_rate=UPSET_RATE, method="chain", at=[1]).mttf
    return Figures(synthesis.luts, routing.logic_cells, mttf)


def measure() -> Iterator[Target]:
    rows = []
    for path in machines():
        rows.append({scheme: figures(path, scheme) for scheme in SCHEMES})
        print(path.stem, {scheme: tuple(found) for scheme, found in rows[-1].items()})
    for scheme in RIVALS:
        pairs = [(row[scheme], row["tmr"]) for row in rows]
        ratios = {
            "LUTs": [ours.luts / tmr.luts for ours, tmr in pairs],
            "logic cells": [ours.logic_cells / tmr.logic_cells for ours, tmr in pairs],
            # A machine whose outputs never depend on its state cannot fail, and has no ratio.
            f"MTTF at an upset rate of {UPSET_RATE}": [
                ours.mttf / tmr.mttf for ours, tmr in pairs if math.isfinite(ours.mttf + tmr.mttf)
            ],
        }
        for what, values in ratios.items():
            yield Target(
                f"{what} of {scheme} over tmr's, geometric mean of {len(values)} machines",
                f"{geometric_mean(values):.3f}",
            )
