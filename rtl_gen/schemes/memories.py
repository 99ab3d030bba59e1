"""How each memory that stays a memory is protected."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast, get_args

from ...hdl.host.errors import BadInput, suggest
from ...hdl.memory import Memory
from ...hdl.memory_protection import Lane, MemoryProtection, MemoryScheme, Scrub, edge_of
from ...hdl.netlist import Bus, Gate, Kind, Netlist, bit_names
from ...hdl.surroundings import Box
from ..claim import ClaimedNetlist
from ..ecc.codes import hsiao_code
from ..ecc.lanes import cut_lanes
from ..options import Hardening
from .selection import fits

MEMORY_SCHEMES: tuple[str, ...] = get_args(MemoryScheme)

# The scrubber reads a word in one cycle, and writes it in the next.
_LEAST_INTERVAL = 2
# Over 500 years at 1 GHz.
_LONGEST_PERIOD = 1 << 64


def memory_schemes(source: Netlist, options: Hardening, masks: bool) -> dict[str, str]:
    """By the memory's name. The default is `tmr` beside a scheme that `masks` faults."""
    surroundings = source.surroundings
    names = [box.name for box in surroundings.memories]
    choices = [choice.rpartition("=") for choice in options.memory_scheme]
    for pattern, _, scheme in choices:
        if scheme not in MEMORY_SCHEMES:
            raise BadInput(f"there is no memory scheme {scheme}; {suggest(scheme, MEMORY_SCHEMES)}")
        if pattern and not any(fits(pattern, name) for name in names):
            remedy = suggest(pattern, names) if names else "drop --memory-scheme"
            raise BadInput(f"{source.name} has no memory called {pattern}; {remedy}")

    for_all = [scheme for pattern, _, scheme in choices if not pattern]
    schemes = {}
    for name in names:
        chosen = not options.only or any(fits(pattern, name) for pattern in options.only)
        by_name = [scheme for pattern, _, scheme in choices if pattern and fits(pattern, name)]
        if by_name:
            schemes[name] = by_name[-1]
        elif name in surroundings.left or any(fits(pattern, name) for pattern in options.exclude):
            schemes[name] = "none"
        elif for_all:
            schemes[name] = for_all[-1]
        else:
            schemes[name] = "tmr" if masks and chosen else "none"
    return schemes


def protect_memories(
    source: Netlist, options: Hardening, schemes: Mapping[str, str], alarm_bits: int
) -> dict[str, MemoryProtection]:
    """By the memory's name. No scrubber has its guarantee yet, since that takes a proof.

    An alarm of one bit is only for errors beyond correction, which a vote never finds.
    """
    periods = _scrub_periods(source, options, schemes)
    protections = {}
    for box in source.surroundings.memories:
        assert box.memory is not None
        scheme = cast(MemoryScheme, schemes[box.name])
        reports = {"none": False, "tmr": alarm_bits == 2, "secded": alarm_bits > 0}[scheme]
        if obstacle := why_no_controller(box.memory, options):
            if scheme == "secded" or box.name in periods:
                raise BadInput(
                    f"{box.name} can have neither secded nor a scrubber, because {obstacle}; give "
                    f"--memory-scheme {box.name}=tmr, and do not scrub it"
                )
            reports = False
        protection = MemoryProtection(
            name=box.name,
            memory=box.memory,
            scheme=scheme,
            t={"none": 0, "tmr": options.t, "secded": 1}[scheme],
            arrays=2 * options.t + 1 if scheme == "tmr" else 1,
            lanes=_lanes(box.memory, scheme),
            alarm=reports,
        )
        if box.name in periods:
            scrub = _scrub(source, box, periods[box.name], options.memory_scrub_port == "spare")
            protection = replace(protection, scrub=scrub)
        protections[box.name] = protection
    return protections


def with_silent_alarm(plain: ClaimedNetlist) -> ClaimedNetlist:
    """Logic with no scheme, and an alarm for its memories alone."""
    netlist, name = plain.netlist, "alarm"
    while netlist.has_net(name) or any(netlist.has_net(f"{name}[{bit}]") for bit in range(2)):
        name += "_"
    first = len(netlist.names)
    netlist = replace(
        netlist,
        names=(*netlist.names, *bit_names(name, 2)),
        gates=(*netlist.gates, Gate(Kind.ZERO, ()), Gate(Kind.ZERO, ())),
        extra_ports=(Bus(name, (first, first + 1), alarm=True),),
    )
    return plain._replace(netlist=netlist)


def why_no_controller(memory: Memory, options: Hardening) -> str | None:
    """Why a memory can have nothing round its arrays but a vote, if that is so."""
    if options.copy_pins:
        return "under --copy-pins each copy drives an array of its own"
    if any(port.clock and not port.clock.places for port in memory.ports):
        return "the clock of one of its ports is tied off"
    return None


def _lanes(memory: Memory, scheme: MemoryScheme) -> tuple[Lane, ...]:
    starts = [
        place
        for port in memory.writes
        for place in range(1, memory.width)
        if port.enable.layout[place] != port.enable.layout[place - 1]
    ]
    lanes, start = [], 0
    for bits in cut_lanes(memory.width, starts):
        length = hsiao_code(len(bits)).length if scheme == "secded" else len(bits)
        lanes.append(Lane(bits, range(start, start + length)))
        start += length
    return tuple(lanes)


def _scrub_periods(
    source: Netlist, options: Hardening, schemes: Mapping[str, str]
) -> dict[str, int]:
    """By the name of each memory that is scrubbed. A choice by name overrides one for all."""
    if options.memory_scrub_port != "idle" and not options.memory_scrub:
        raise BadInput("--memory-scrub-port is for a scrubber; add --memory-scrub CYCLES")
    periods: dict[str, int] = {}
    choices = [choice.rpartition("=") for choice in options.memory_scrub]
    for pattern, _, text in sorted(choices, key=lambda choice: bool(choice[0])):
        names = [name for name in schemes if not pattern or fits(pattern, name)]
        if pattern and not names:
            remedy = suggest(pattern, list(schemes)) if schemes else "add --memory-scheme"
            raise BadInput(f"{source.name} has no memory called {pattern}; {remedy}")
        protected = [name for name in names if schemes[name] != "none"]
        if not protected:
            raise BadInput(
                f"--memory-scrub finds no memory under tmr or secded in {pattern or source.name}; "
                "choose one with --memory-scheme, or drop it"
            )
        periods |= dict.fromkeys(protected, _cycles(text))
    return periods


def _cycles(text: str) -> int:
    try:
        value = int(text) if text.isdecimal() else float(text)
    except ValueError:
        value = math.nan
    if not (0 < value <= _LONGEST_PERIOD and value == int(value)):
        raise BadInput(
            f"--memory-scrub is {text}; give the cycles for a sweep of all words, as in 1e6"
        )
    return int(value)


def _scrub(source: Netlist, box: Box, period: int, spare: bool) -> Scrub:
    """It borrows the first port that has an enable, and else has one of its own."""
    memory = box.memory
    assert memory is not None
    if period < _LEAST_INTERVAL * memory.depth:
        raise BadInput(
            f"the {memory.depth:,} words of {box.name} cannot be scrubbed in {period:,} cycles; "
            f"give --memory-scrub {_LEAST_INTERVAL * memory.depth} or more"
        )
    remedy = "name the memories to scrub, with --memory-scrub NAME=CYCLES"
    if len({edge_of(port) for port in memory.writes}) > 1:
        raise BadInput(
            f"{box.name} is written on several clock edges, so a scrubber on one of them might "
            f"undo a write on another; {remedy}"
        )
    edge = next(filter(None, map(edge_of, memory.ports)), None)
    if edge is None:
        raise BadInput(f"{box.name} has no clock for a scrubber to run on; {remedy}")

    def borrowed(can_idle: Sequence[bool]) -> int | None:
        return can_idle.index(True) if any(can_idle) and not spare else None

    interval = period // memory.depth
    return Scrub(
        edge=edge,
        clock=_input_behind(source, box.port(edge.pin.name).name),
        interval=interval,
        period=interval * memory.depth,
        read_port=borrowed(
            [edge_of(port) == edge and "1" not in port.enable.layout for port in memory.reads]
        ),
        write_port=borrowed(["1" not in port.enable.layout for port in memory.writes]),
    )


def _input_behind(source: Netlist, output: str) -> str | None:
    net = source.find(output)
    while net in source.gate_nets and source.gate(net).kind is Kind.BUF:
        (net,) = source.gate(net).fanin
    return source.names[net] if net in source.inputs else None
