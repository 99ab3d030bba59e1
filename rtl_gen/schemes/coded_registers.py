"""Codes on a netlist: its flip-flops are coded in groups, with no list of its states."""

import math
from dataclasses import replace
from typing import NamedTuple

from ...hdl.builder import Builder
from ...hdl.netlist import Kind, Netlist
from ...hdl.surroundings import Domain
from ...hdl.words import bits, pack
from ..claim import ClaimedNetlist, LegalWords, parity_holds
from ..ecc.codes import linear_code
from ..ecc.decoder import Decoder, build_encoder
from ..logic.gates import fold
from ..options import Hardening
from .coded_state import ALARM, add_alarm_port
from .selection import copy_excluded, protected, uncodable

# The most data bits in a group, by distance: those of the (15, 11), (15, 7) and (15, 5) codes.
_GROUP_BITS = {2: 15, 3: 11, 4: 11, 5: 7, 6: 7, 7: 5}
_CODE_BIT = "One bit of a register's next code word, with correctors and logic of its own."


class _CodedFlops(NamedTuple):
    """A group of the source's flip-flops, and the register that holds their code word."""

    flops: list[int]
    decoder: Decoder
    word: tuple[int, ...]


def correct(base: ClaimedNetlist, options: Hardening) -> ClaimedNetlist:
    return _build(base, options, 2 * options.t + 1, options.t)


def hamming(base: ClaimedNetlist, options: Hardening) -> ClaimedNetlist:
    """Each code bit has a cone of its own, with a decoder and a copy of the logic that it needs."""
    return _build(base, options, 2 * options.t + 1, options.t, apart=True)


def detect(base: ClaimedNetlist, options: Hardening) -> ClaimedNetlist:
    """An illegal word raises `alarm`, and its domain then loads its reset values."""
    return _build(base, options, options.t + 1, 0)


def _build(
    base: ClaimedNetlist, options: Hardening, distance: int, radius: int, apart: bool = False
) -> ClaimedNetlist:
    """A `radius` of 0 only detects. With `apart`, no two code bits share any logic."""
    source = base.netlist
    builder, inputs = Builder.like(source)
    watched = uncodable(source)
    covered = [q for q in protected(source, options) if q not in watched]
    excluded = copy_excluded(builder, source, set(covered))
    groups = []
    for number, flops in enumerate(_split(source, covered, _GROUP_BITS.get(distance, 2))):
        code = linear_code(len(flops), distance)
        init = bits(code.encode(pack(source.flop(q).init for q in flops)), code.length)
        resets = source.flop(flops[0]).resets
        word = builder.register(_name(source, flops, number), init, radius=radius, resets=resets)
        groups.append(_CodedFlops(flops, Decoder(code, radius), word))

    def decoded(wanted: list[int]) -> dict[int, int]:
        """The source's inputs, and those of its flip-flops that these nets depend on."""
        read = source.influence(wanted, through_flops=False)
        nets = dict(zip(source.inputs, inputs, strict=True)) | excluded
        for flops, decoder, word in groups:
            places = [place for place, q in enumerate(flops) if q in read]
            value = decoder.build(builder, word, places)
            nets |= {flops[place]: value[place] for place in places}
        return nets

    shared = list(excluded) if apart else list(source.flop_nets)
    needed = [source.flop(q).d for q in shared]
    nets = decoded([*needed, *source.outputs])
    loads = dict(zip(shared, builder.copy(source, nets, needed), strict=True))
    builder.outputs_like(source, builder.copy(source, nets, source.outputs))

    if radius == 0:
        _reset_on_alarm(builder, source, groups, loads, watched)
    elif options.alarm:
        with builder.cone("alarm", purpose=ALARM):
            lost = [replace(g.decoder, strict=True).build(builder, g.word, [0])[0] for g in groups]
            add_alarm_port(builder, _any_wrong(builder, groups), fold(builder, Kind.OR, lost))

    builder.load(excluded.values(), [loads[q] for q in excluded])
    held = dict(zip(source.flop_nets, base.claim.holds, strict=True))
    holds = [held[q] for q in excluded]
    legal = []
    for number, (flops, decoder, word) in enumerate(groups):
        code = decoder.code
        indices = tuple(range(len(holds), len(holds) + code.length))
        legal.append(LegalWords(indices, code.basis, radius, linear=True))
        if apart:
            for position, q in enumerate(word):
                summed = [source.flop(flops[row]).d for row in code.rows_at(position)]
                with builder.cone(f"next{number}_{position}", purpose=_CODE_BIT):
                    terms = builder.copy(source, decoded(summed), summed)
                    builder.load([q], [fold(builder, Kind.XOR, terms)])
        else:
            builder.load(word, build_encoder(builder, code, [loads[q] for q in flops]))
        holds += [
            parity_holds([held[flops[row]] for row in code.rows_at(position)])
            for position in range(code.length)
        ]
    claim = replace(
        base.claim,
        holds=tuple(holds),
        budget=options.t,
        detects=radius == 0,
        excluded=frozenset(range(len(excluded))),
        legal=tuple(legal),
    )
    return ClaimedNetlist(builder.finish(), claim)


def _reset_on_alarm(
    builder: Builder,
    source: Netlist,
    groups: list[_CodedFlops],
    loads: dict[int, int],
    watched: set[int],
) -> None:
    """Add the alarm, and change `loads` so that an illegal word resets its own domain.

    The `watched` flip-flops, which no code word can hold, are left alone.
    """
    alarms = []
    for domain in dict.fromkeys(code_domain(source, group.flops[0]) for group in groups):
        own = [group for group in groups if code_domain(source, group.flops[0]) == domain]
        alarms.append(alarm := _any_wrong(builder, own))
        no_alarm = builder.gate(Kind.NOT, [alarm])
        for q, d in loads.items():
            if q not in watched and code_domain(source, q) == domain:
                kind, force = (Kind.OR, alarm) if source.flop(q).init else (Kind.AND, no_alarm)
                loads[q] = builder.gate(kind, [d, force])
    builder.alarm([fold(builder, Kind.OR, alarms)])


def code_domain(netlist: Netlist, flop: int) -> Domain | None:
    """No code word spans two of these. A plain design is one, and has None."""
    return netlist.surroundings.domains.get(netlist.names[flop])


def _any_wrong(builder: Builder, groups: list[_CodedFlops]) -> int:
    return fold(builder, Kind.OR, [g.decoder.build_inexact(builder, g.word) for g in groups])


def _split(netlist: Netlist, flops: list[int], most: int) -> list[list[int]]:
    """Groups of even size. Flip-flops that reset and those that do not cannot share a word."""
    groups = []
    kinds: dict[tuple[bool, Domain | None], list[int]] = {}
    for q in sorted(flops, key=lambda q: not netlist.flop(q).resets):
        kinds.setdefault((netlist.flop(q).resets, code_domain(netlist, q)), []).append(q)
    for alike in kinds.values():
        count = math.ceil(len(alike) / most)
        groups += [
            alike[len(alike) * index // count : len(alike) * (index + 1) // count]
            for index in range(count)
        ]
    return groups


def _name(netlist: Netlist, flops: list[int], number: int) -> str:
    """A coded word is named after the registers in it."""
    names = [bus.name for bus in netlist.registers if not set(bus.nets).isdisjoint(flops)]
    stem = "_".join(names) if len(names) <= 3 else f"{names[0]}_to_{names[-1]}"
    return f"{stem}_code{number}"
