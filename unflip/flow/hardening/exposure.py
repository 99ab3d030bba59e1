"""What a hardened design has that its scheme does not simply cover, in words."""

import re
from typing import NamedTuple

from ...hdl.clock_tree import domain_of
from ...hdl.crossings import Crossing, find_crossings, find_memory_crossings
from ...hdl.netlist import Netlist
from ...hdl.surroundings import Box
from ...results.formatting import listing
from .harden import HardenedDesign

_UNSYNCHRONISED = "no synchroniser. The proof assumes that it is steady whenever it is loaded"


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
    for q in _out_of_code_words(hardened, source):
        parts.setdefault(source.names[q], "flip-flop that must not glitch")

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
        if hardened.options.copy_pins:
            warnings.append(
                f"each copy writes its own array of {listing(copied)}, so a fault in a copy's "
                "gates or pins can leave wrong words there, which pile up in the same way"
            )
    return warnings


def _left_single(hardened: HardenedDesign, source: Netlist) -> set[int]:
    claim = hardened.claimed.claim
    return {source.flop_nets[n] for index in claim.excluded for n in claim.holds[index].sources}


def _out_of_code_words(hardened: HardenedDesign, source: Netlist) -> list[int]:
    """The flip-flops that are left single because they must not glitch."""
    claim = hardened.claimed.claim
    if not (hardened.scheme.protects and claim.source is source and claim.legal):
        return []
    return sorted(hardened.watched & _left_single(hardened, source))


def _has_holding_stage(crossing: Crossing) -> bool:
    return len(crossing.unvoted) < len(crossing.stages) - 1


def _synchroniser_warnings(
    hardened: HardenedDesign, source: Netlist, crossings: list[Crossing]
) -> list[str]:
    single = _left_single(hardened, source)
    copied: dict[str, list[int]] = {}
    for crossing in crossings:
        if not crossing.is_synchronised or crossing.stages[0] in single:
            continue
        between = "voters between its stages, which leave it less time to settle"
        if _has_holding_stage(crossing):
            between += " (a stage that can hold its value needs one: drop the enable to lose it)"
        elif hardened.claimed.claim.unvoted:
            between = "no voter between its stages"
        copied.setdefault(between, []).extend(crossing.stages)
    warnings = [
        f"the synchroniser {_registers(source, stages)} is copied, with {between}; its copies "
        "can settle a cycle apart, so hold each level at its input for a cycle more"
        for between, stages in copied.items()
    ]
    if bare := _out_of_code_words(hardened, source):
        warnings.append(
            f"{_registers(source, bare)} must not glitch, as a corrector's outputs may, so "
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
            assumed = _UNSYNCHRONISED
        elif first in single or not hardened.scheme.protects:
            assumed = f"{count} stages, not protected. The proof assumes that they settle"
        else:
            faults = "1 fault" if hardened.t == 1 else f"{hardened.t} faults"
            voters = ", with a voter between them" if _has_holding_stage(crossing) else ""
            assumed = (
                f"{count} stages{voters}. The proof assumes that its copies settle alike, and at "
                f"most {faults} in it in any {count} cycles. If they settle apart, an upset then "
                "can move the edge by a cycle"
            )
        lines.setdefault((route, assumed), []).extend(crossing.stages)
    found = [
        f"{route}, in {_registers(source, own)}: {how}." for (route, how), own in lines.items()
    ]
    for memory, clock, origins in find_memory_crossings(source):
        route = f"From {' and '.join(origins)} to {clock}"
        found.append(f"{route}, in the memory {memory}: {_UNSYNCHRONISED}.")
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
