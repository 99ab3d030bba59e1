"""picosoc's board-level top, pads and all, on the iCE40 HX8K that it was written for."""

from collections import Counter
from collections.abc import Iterator

import unflip
from unflip.config import settings
from unflip.flow.hardening.harden import harden_design
from unflip.flow.implementation.routing import route_for_size, synthesise_design
from unflip.flow.reading.design import LoadedDesign
from unflip.hdl.netlist import Netlist
from unflip.rtl_gen.options import Hardening

from .common import Target
from .real_designs import DESIGNS, RTL, install, load

# A register of this many bits or more is taken to be data, and any other to be control.
_DATA_BITS = 16
_PINS = RTL / "pythondata_cpu_picorv32/verilog/picosoc/hx8kdemo.pcf"


def control_state(design: LoadedDesign) -> Target:
    source = design.source
    assert isinstance(source, Netlist)
    widths = Counter(source.names[q].partition("[")[0] for q in source.flop_nets)
    data = [f"{name}[*]" for name, width in widths.items() if width >= _DATA_BITS]
    built = unflip.build(
        design, board="hx8k", pins=_PINS, scheme="local", exclude=data, memory_scheme="tmr"
    )
    bits = sum(width for width in widths.values() if width < _DATA_BITS)
    return Target(
        f"hx8kdemo builds and proves, with local on {bits} of {len(source.flops)} flip-flops and "
        "tmr on its memories",
        f"{built.luts} LUTs, {built.flip_flops} flip-flops and {built.logic_cells} logic cells, "
        f"at {built.fmax_mhz:.1f} MHz; the source: {built.plain}",
        built.passed,
    )


def whole(design: LoadedDesign, scheme: str) -> Target:
    hardened = harden_design(design, Hardening(scheme=scheme, memory_scheme=("none",)))
    target = settings.Target(board="hx8k")
    size, outcome = synthesise_design(hardened, target), "fits"
    try:
        route_for_size(hardened, target)
    except unflip.BadInput:
        outcome = "does not fit"
    return Target(
        f"{scheme} on every flip-flop, with its memories exposed",
        f"{size.luts} LUTs and {size.flops} flip-flops; it {outcome}",
    )


def measure() -> Iterator[Target]:
    install()
    design = load(next(own for own in DESIGNS if own.name == "hx8kdemo"), keep_memories=True)
    yield control_state(design)
    for scheme in ("local", "correct", "tmr"):
        yield whole(design, scheme)
