"""What a hardened design has that its scheme does not simply cover, in words."""

import re
from typing import NamedTuple

from ...hdl.crossings import Crossing, domain_of, find_crossings
from ...hdl.netlist import Netlist
from ...hdl.surroundings import Box
from ...results.formatting import listing
from .harden import HardenedDesign


class Exposure(NamedTuple):
    """`parts` has what there is only one of, by name. Each of `crossings` is a sentence."""

    parts: dict[str, str]
    crossings: list[str]
    warnings: list[str]


def exposure_of(hardened: HardenedDesign) -> Exposure:
    source = hardened.design.source
    if not isinstance(source, Netlist):
        return Exposure({}, [], [])
    surroundings, schemes = source.surroundings, hardened.memory_schemes
    parts = dict.fromkeys(surroundings.pads, "pad")
    for box in surroundings.boxes:
        if schemes.get(box.name, "none") == "none":
            parts.setdefault(box.name, box.description)
    parts |= dict.fromkeys(surroundings.derived_clocks, "derived clock")
    parts |= {reset.output: "derived reset" for reset in surroundings.derived_resets}

    warnings = []
    if hardened.scheme.protects:
        warnings += _memory_warnings(hardened, source)
    if boxes := [f"{b.name} ({b.type})" for b in surroundings.boxes if b.kind == "black box"]:
        warnings.append(
            f"no file has the logic of {listing(boxes)}, so each passes through once, with no "
            "protection; if one is yours, give its source, or its folder with -y"
        )
    crossings = find_crossings(source)
    if hardened.scheme.protects and hardened.claimed.claim.source is source:
        warnings += _synchroniser_warnings(hardened, source, crossings)
    return Exposure(parts, _crossing_lines(hardened, source, crossings), warnings)


def _memory_warnings(hardened: HardenedDesign, source: Netlist) -> list[str]:
    warnings, schemes = [], hardened.memory_schemes
    if small := source.surroundings.mapped_memories:
        warnings.append(
            f"the small memory {listing(list(small))} is made of flip-flops, and hardened as they "
            "are; give --memory-scheme tmr or none to keep it a memory"
        )
    if bare := [name for name, scheme in schemes.items() if scheme == "none"]:
        warnings.append(f"the memory {listing(bare)} is left exposed: one upset in it can fail")
    if copied := [name for name, scheme in schemes.items() if scheme == "tmr"]:
        warnings.append(
            f"the memory {listing(copied)} is copied and its reads are voted, but only a write "
            "repairs a word, so upsets pile up in those that are not rewritten"
        )
    return warnings


def _left_single(hardened: HardenedDesign, source: Netlist) -> set[int]:
    claim = hardened.claimed.claim
    return {source.flop_nets[n] for index in claim.excluded for n in claim.holds[index].sources}


def _synchroniser_warnings(
    hardened: HardenedDesign, source: Netlist, crossings: list[Crossing]
) -> list[str]:
    single, unvoted = _left_single(hardened, source), hardened.claimed.claim.unvoted
    stages = [q for crossing in crossings if crossing.is_synchronised for q in crossing.stages]
    warnings = []
    if copied := [q for q in stages if q not in single]:
        between = "no voter between its stages"
        if not unvoted:
            between = "voters between its stages, which leave it less time to settle"
        warnings.append(
            f"the synchroniser {_registers(source, copied)} is copied, with {between}; its copies "
            "can settle a cycle apart, so hold each level at its input for a cycle more"
        )
    if hardened.claimed.claim.legal and (bare := [q for q in hardened.watched if q in single]):
        warnings.append(
            f"{_registers(source, sorted(bare))} must not glitch, as a corrector's outputs may, so "
            "they are left out of the code words and exposed; tmr and local protect them"
        )
    return warnings


def _registers(source: Netlist, flops: list[int]) -> str:
    names = (re.sub(r"\[\d+\]$", "", source.names[q]) for q in flops)
    return listing(list(dict.fromkeys(names)))


def _crossing_lines(
    hardened: HardenedDesign, source: Netlist, crossings: list[Crossing]
) -> list[str]:
    """Alike bits of a bus are one line."""
    single = _left_single(hardened, source) if hardened.claimed.claim.source is source else set()
    lines: dict[tuple[str, str], list[int]] = {}
    for crossing in crossings:
        first, count = crossing.stages[0], len(crossing.stages)
        origin = " and ".join(crossing.origins) or "outside"
        route = f"From {origin} to {domain_of(source, first).clock}"
        if not crossing.is_synchronised:
            assumed = "no synchroniser. The proof assumes that it is steady whenever it is loaded"
        elif first in single or not hardened.scheme.protects:
            assumed = f"{count} stages, not protected. The proof assumes that they settle"
        else:
            faults = "1 fault" if hardened.t == 1 else f"{hardened.t} faults"
            assumed = (
                f"{count} stages. The proof assumes that its copies settle alike, and at most "
                f"{faults} in it in any {count} cycles. If they settle apart, an upset then can "
                "move the edge by a cycle"
            )
        lines.setdefault((route, assumed), []).extend(crossing.stages)
    found = [
        f"{route}, in {_registers(source, own)}: {how}." for (route, how), own in lines.items()
    ]
    for box in source.surroundings.memories:
        if len(clocks := _clocks_of(source, box)) > 1:
            found.append(
                f"Between {' and '.join(clocks)}, through the memory {box.name}. The proof assumes "
                "that no word is read while it is written."
            )
    return found


def _clocks_of(source: Netlist, box: Box) -> list[str]:
    assert box.memory is not None
    ports = {bus.name: bus.nets for bus in source.output_ports}
    pins = [pin for pin in box.memory.inputs if pin.signal in ("RD_CLK", "WR_CLK")]
    nets = [net for pin in pins for net in ports[box.port(pin.name).name]]
    behind = source.influence(nets, through_flops=False)
    return sorted(source.names[net] for net in behind if net not in source.gate_nets)
