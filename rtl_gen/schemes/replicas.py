"""Copies of a netlist's flip-flops, which `tmr`, `local` and `element` all start from."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...hdl.builder import Builder
from ...hdl.crossings import find_crossings
from ...hdl.netlist import Kind, Netlist
from ..claim import Claim, ClaimedNetlist
from ..logic.gates import fold
from ..options import Hardening
from .coded_state import ALARM, add_alarm_port
from .selection import copy_excluded, protected


class Replicated(NamedTuple):
    """A hardened design that has its inputs and flip-flops, and no gates yet.

    Attributes:
        builder: Takes the rest of it.
        single: The new net of each input and unprotected flip-flop, by the source's net.
        replicas: The 2t+1 new nets of each protected flip-flop, likewise.
        claim: What each new flip-flop holds. The scheme adds what it promises.
        unvoted: The source's flip-flops that are a synchroniser's stages with no voter.
    """

    builder: Builder
    single: dict[int, int]
    replicas: dict[int, Sequence[int]]
    claim: Claim
    unvoted: frozenset[int]


def replicate_flops(
    base: ClaimedNetlist, options: Hardening, *, whole_copies: bool = False
) -> Replicated:
    """With `whole_copies`, a protected flip-flop that starts at 1 is stored inverted, and the
    copies of a synchroniser are chains of their own."""
    source, count = base.netlist, 2 * options.t + 1
    builder, inputs = Builder.like(source)
    covered = protected(source, options)
    excluded = copy_excluded(builder, source, set(covered))
    source_holds = dict(zip(source.flop_nets, base.claim.holds, strict=True))
    holds = [source_holds[q]._replace(inverted=False) for q in excluded]
    replicas: dict[int, Sequence[int]] = {}
    crossings = find_crossings(source) if whole_copies else []
    unvoted = frozenset(q for crossing in crossings for q in crossing.unvoted) & set(covered)
    unvoted_copies: list[int] = []
    for q in covered:
        flop = source.flop(q)
        inverted = whole_copies and flop.init == 1
        init = 0 if inverted else flop.init
        radius = options.t
        if q in unvoted:
            radius = 0
            unvoted_copies += range(len(holds), len(holds) + count)
        replicas[q] = builder.register(
            source.names[q], [init] * count, radius=radius, resets=flop.resets
        )
        holds += [source_holds[q]._replace(inverted=inverted)] * count
    claim = replace(
        base.claim,
        holds=tuple(holds),
        excluded=frozenset(range(len(excluded))),
        unvoted=frozenset(unvoted_copies),
        legal=(),
    )
    single = dict(zip(source.inputs, inputs, strict=True)) | excluded
    return Replicated(builder, single, replicas, claim, unvoted)


def invert_if_stored_so(builder: Builder, source: Netlist, q: int, net: int) -> int:
    """Converts, either way, between flip-flop `q`'s value and what `whole_copies` stores."""
    return builder.gate(Kind.NOT, [net]) if source.flop(q).init else net


def add_mismatch_alarm(builder: Builder, replicas: Iterable[Sequence[int]]) -> None:
    """Copies that differ always have a majority, so no error is known to be beyond correction."""
    with builder.cone("alarm", purpose=ALARM):
        differ = [builder.gate(Kind.XOR, [nets[0], n]) for nets in replicas for n in nets[1:]]
        add_alarm_port(builder, fold(builder, Kind.OR, differ), builder.gate(Kind.ZERO))
