"""What a hardened design has that its scheme does not simply cover, in words."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ...hdl.clock_tree import domain_of
from ...hdl.crossings import Crossing, find_crossings, find_memory_crossings
from ...hdl.formats.word_level import MOST_WORDS
from ...hdl.memory_protection import MemoryProtection, Scrub, edge_of
from ...hdl.netlist import Netlist
from ...hdl.surroundings import Box
from ...results.formatting import listing
from ...results.proof import Scrubber
from ...rtl_gen.schemes.memories import why_no_controller
from .harden import HardenedDesign

_UNSYNCHRONISED = "no synchroniser. The proof assumes that it is steady whenever it is loaded"


class Exposure(NamedTuple):
    """`parts` has what there is only one of, by name. Each of `crossings` is a sentence."""

    parts: dict[str, str]
    crossings: list[str]
    warnings: list[str]


def scrubbers_of(hardened: HardenedDesign) -> dict[str, Scrubber] | None:
    """By the name of each memory that has one."""
    found = {
        name: Scrubber(period=own.scrub.period, guaranteed_period=own.scrub.guaranteed_period)
        for name, own in hardened.memories.items()
        if own.scrub
    }
    return found or None


def exposure_of(hardened: HardenedDesign) -> Exposure:
    source = hardened.design.source
    if not isinstance(source, Netlist):
        return Exposure({}, [], [])
    surroundings, schemes = source.surroundings, hardened.memory_schemes
    parts = dict.fromkeys(surroundings.pads, "pad")
    for box in surroundings.boxes:
        if schemes.get(box.name, "none") == "none":
            parts.setdefault(box.name, box.description)
    for name, memory in hardened.memories.items():
        if memory.scheme == "secded" or memory.scrub:
            parts[f"{name}.controller"] = "the gates that encode, correct and scrub a memory"
    parts |= dict.fromkeys(surroundings.derived_clocks, "derived clock")
    parts |= {reset.output: "derived reset" for reset in surroundings.derived_resets}
    for q in _out_of_code_words(hardened, source):
        parts.setdefault(source.names[q], "flip-flop that must not glitch")

    warnings = []
    if hardened.scheme.protects:
        warnings += _memory_warnings(hardened, source)
    if hardened.options.memory_scheme and surroundings.mapped_roms:
        warnings.append(
            f"--memory-scheme does nothing for the ROM {listing(list(surroundings.mapped_roms))}, "
            f"since one of up to {MOST_WORDS} words becomes logic, and is hardened as that is"
        )
    for memory in hardened.memories.values():
        warnings += _controller_warnings(hardened, memory)
    crossings = find_crossings(source)
    if hardened.scheme.protects and hardened.claimed.claim.source is source:
        warnings += _synchroniser_warnings(hardened, source, crossings)
    return Exposure(parts, _crossing_lines(hardened, source, crossings), warnings)


def _memory_warnings(hardened: HardenedDesign, source: Netlist) -> list[str]:
    warnings, schemes = [], hardened.memory_schemes
    if small := source.surroundings.mapped_memories:
        warnings.append(
            f"the small memory {listing(list(small))} is made of flip-flops, and hardened as they "
            "are; give --memory-scheme tmr, secded or none to keep it a memory"
        )
    if bare := [name for name, scheme in schemes.items() if scheme == "none"]:
        warnings.append(f"the memory {listing(bare)} is left exposed: one upset in it can fail")
    kept = [own for own in hardened.memories.values() if not own.scrub]
    if copied := [own.name for own in kept if own.scheme == "tmr"]:
        warnings.append(
            f"the memory {listing(copied)} is copied and its reads are voted, but only a write "
            "repairs a word, so upsets pile up in those that are not rewritten"
        )
    return warnings


def _controller_warnings(hardened: HardenedDesign, memory: MemoryProtection) -> Iterator[str]:
    """Of a memory that has, or should have, more round it than a vote."""
    name, scrub, source = memory.name, memory.scrub, memory.memory
    if memory.scheme == "secded":
        if not scrub:
            yield (
                f"the memory {name} is corrected as it is read, but only a write repairs a word, "
                "so upsets pile up in those that are not rewritten; see --memory-scrub"
            )
        if hardened.t > 1:
            yield f"secded corrects one wrong bit in each lane of {name}, whatever -t is"
        if memory.stored_width >= 3 * source.width:
            yield (
                f"secded stores {memory.stored_width} bits for each {source.width} of {name}, "
                "since it codes what each write enable covers by itself; tmr takes no more"
            )
        if memory.may_be_stacked:
            yield (
                f"{name} may be deeper than one block RAM; synthesis then picks among several with "
                "flip-flops that nothing protects and no figure counts; `unflip build` finds any, "
                f"and --memory-scheme {name}=tmr outvotes them"
            )
        if not memory.bypassed:
            yield (
                f"{name} has several clocks, and a port that must give the old word as its own "
                "clock writes it; if the RAM cannot, synthesis adds flip-flops that nothing "
                f"protects and no figure counts; give --memory-scheme {name}=tmr to outvote those"
            )
    reason = why_no_controller(source, hardened.options)
    if reason and memory.scheme == "tmr" and hardened.options.alarm:
        yield f"the errors that are outvoted in {name} do not reach the alarm, because {reason}"
    if scrub and scrub.guaranteed_period is None:
        yield no_credit(name, scrub)
    if scrub and any(edge_of(port) not in (None, scrub.edge) for port in source.reads):
        yield (
            f"a repair in {name} may meet a read on another clock; the proof assumes that the RAM "
            "then gives each bit's old or new value, so check that yours does"
        )


def no_credit(name: str, scrub: Scrub) -> str:
    """The warning for a memory's scrubber that has no guarantee."""
    cause = "logic makes its clock, which may stop"
    if scrub.clock:
        cause = (
            "no proof shows that the design ever leaves it the ports; --memory-scrub-port "
            "spare gives it its own, if your RAM has two write ports"
        )
    return f"the scrubber of {name} has no guaranteed period, and gets no credit: {cause}"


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
        f"each synchroniser in {_registers(source, stages)} is copied, with {between}; its copies "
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
