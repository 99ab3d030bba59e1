"""Other people's RTL under tmr on an ECP5: its LUTs and its clock, beside its source's.

Both sides go through `synth_ecp5 -nowidelut`, as in a user's own flow. That flag gives the sources
fewer LUTs than the default does. Memories are kept, and copied. nextpnr runs out of context, since
many designs have more ports than a chip has pins.

UNFLIP_REAL_DESIGNS names some of the designs, with commas between, and UNFLIP_REAL_SECONDS changes
the time that each run of nextpnr is given.
"""

import os
from collections.abc import Iterator
from statistics import geometric_mean
from typing import NamedTuple

import unflip
from unflip.flow.hardening.harden import harden_design
from unflip.rtl_gen.options import Hardening
from unflip.rtl_gen.targets import boards, fpga

from .common import Target
from .real_designs import DESIGNS, RealDesign, chosen, install, load

BOARD = boards.board("ulx3s")
# More than most can reach, so that nextpnr works on the slowest path of both sides.
MHZ = 200
MOST_LUTS, LEAST_FMAX = 1.1, 0.75
_SECONDS = 300
# It has an iCE40's pads. All the rest of it is picosoc.
_NOT_FOR_ECP5 = ("hx8kdemo",)
_BLOCKS = ("DP16KD", "TRELLIS_DPR16X4", "MULT18X18D")


class Sizes(NamedTuple):
    source: fpga.Synthesis
    hardened: fpga.Synthesis

    @property
    def lut_ratio(self) -> float:
        """Over three times the source's LUTs, and one for each flip-flop of the result."""
        return max(self.hardened.luts, 1) / max(3 * self.source.luts + self.hardened.flops, 1)

    @property
    def lut_ratio_with_enables(self) -> float:
        """The same, but each copy is allowed a LUT for each enable pin that the source uses."""
        cells = self.source.top()["cells"].values()
        enables = sum(
            cell["parameters"].get("CEMUX", "").strip() in ("CE", "INV") for cell in cells
        )
        allowed = 3 * (self.source.luts + enables) + self.hardened.flops
        return max(self.hardened.luts, 1) / max(allowed, 1)

    @property
    def keeps_blocks(self) -> bool:
        """Three RAMs and multipliers for each of the source's, and carry chains if it has any."""
        source, hardened = self.source.blocks, self.hardened.blocks
        tripled = all(hardened.get(kind, 0) == 3 * source.get(kind, 0) for kind in _BLOCKS)
        return tripled and ("CCU2C" in hardened or "CCU2C" not in source)


def synthesise(design: RealDesign) -> Sizes:
    loaded, family = load(design, keep_memories=True), BOARD.family
    verilog = harden_design(loaded, Hardening(scheme="tmr", memory_scheme=("tmr",))).verilog
    assert loaded.original is not None and loaded.original.elaboration is not None
    return Sizes(
        fpga.synthesise_source(loaded.original.elaboration, family),
        fpga.synthesise({"design.v": verilog.text}, verilog.top, family, family.word_flags),
    )


def _fmax(synthesis: fpga.Synthesis) -> float | None:
    seconds = float(os.environ.get("UNFLIP_REAL_SECONDS", _SECONDS))
    return fpga.route(synthesis, BOARD, None, MHZ, 0, with_pads=False, seconds=seconds).fmax_mhz


def measure() -> Iterator[Target]:
    install()
    designs = [d for d in DESIGNS if not d.has_latch and d.name not in _NOT_FOR_ECP5]
    sizes, speeds, unrouted = {}, [], []
    print(
        f"{'design':25} {'LUTs':>6} {'tmr':>6} {'FF':>6} ratio blocks {'MHz':>5} {'tmr':>5} ratio"
    )
    for design in chosen(designs):
        print(f"{design.name:25}", end=" ")
        try:
            own = sizes[design.name] = synthesise(design)
            print(f"{own.source.luts:6} {own.hardened.luts:6} {own.hardened.flops:6}", end=" ")
            print(f"{own.lut_ratio:5.2f} {'3:1' if own.keeps_blocks else 'other':6}", end=" ")
            if not own.hardened.flops:
                print("no flip-flops")
                continue
            after, before = _fmax(own.hardened), _fmax(own.source)
        except (unflip.UnflipError, TimeoutError) as error:
            unrouted.append(design.name)
            print(str(error) or "out of time")
            continue
        if before and after:
            speeds.append(after / before)
            print(f"{before:5.0f} {after:5.0f} {speeds[-1]:5.2f}")
        else:
            print("no path between flip-flops")

    whole = len(sizes) == len(designs)
    yield Target("every design is synthesised", f"{len(sizes)} of {len(designs)}", whole)
    if sizes:
        luts = geometric_mean(own.lut_ratio for own in sizes.values())
        what = f"LUTs at most {MOST_LUTS} times (3 x the source's + the flip-flops)"
        yield Target(what, f"{luts:.2f}, over {len(sizes)} designs", whole and luts <= MOST_LUTS)
        luts = geometric_mean(own.lut_ratio_with_enables for own in sizes.values())
        yield Target("the same, with a LUT allowed for each enable in each copy", f"{luts:.2f}")
        kept = sum(own.keeps_blocks for own in sizes.values())
        what = "carry chains are kept, and RAMs and multipliers three for one"
        yield Target(what, f"{kept} of {len(sizes)}", kept == len(designs))
    if speeds:
        fmax = geometric_mean(speeds)
        yield Target(
            f"Fmax at least {LEAST_FMAX} of the source's",
            f"{fmax:.2f}, over {len(speeds)} designs; not routed: {', '.join(unrouted) or 'none'}",
            whole and not unrouted and fmax >= LEAST_FMAX,
        )
