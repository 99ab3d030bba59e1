"""Schemes that copy a netlist and vote: `tmr` as a whole, `element` gate by gate."""

from collections.abc import Sequence
from dataclasses import replace

from ...hdl.builder import Builder
from ...hdl.host.errors import TooLarge
from ...hdl.netlist import Kind, Role
from ..claim import Claim, ClaimedNetlist
from ..logic.gates import fold, majority
from ..options import Hardening
from .coded_state import add_alarm_port
from .selection import copy_excluded, protected
from .voting import vote_outputs

# The most gates that `element` may make; more would exhaust memory in the later stages.
_MAX_GATES = 2_000_000


def tmr(base: ClaimedNetlist, options: Hardening) -> ClaimedNetlist:
    """2t+1 copies of the logic. Each reads the registers through voters of its own.

    A flip-flop that starts at 1 is stored inverted. An iCE40 needs that, and synthesis would do
    it with one inverter that all the copies read.
    """
    source = base.netlist
    builder, shared, replicas, claim = _registers(base, options, start_at_zero=True)
    roots = [*source.next_nets, *source.outputs]
    read = source.influence(roots, through_flops=False)
    results, stored = [], []

    def turned(q: int, net: int) -> int:
        return builder.gate(Kind.NOT, [net]) if source.flop(q).init else net

    for copy in range(2 * options.t + 1):
        with builder.cone(f"copy{copy}"):
            nets = shared | {
                q: turned(q, majority(builder, replicas[q])) for q in replicas if q in read
            }
            builder.copy(source, nets, roots)
            results.append(nets)
            stored.append({q: turned(q, nets[source.flop(q).d]) for q in replicas})

    for q, flop in zip(source.flop_nets, source.flops, strict=True):
        if q in replicas:
            builder.load(replicas[q], [loads[q] for loads in stored])
        else:
            with builder.cone(f"vote_{source.names[q]}", Role.LAST_VOTER):
                builder.load([shared[q]], [majority(builder, [nets[flop.d] for nets in results])])
    vote_outputs(builder, source, [[nets[y] for nets in results] for y in source.outputs], options)
    if options.alarm:
        _add_alarm(builder, list(replicas.values()))
    return ClaimedNetlist(builder.finish(), replace(claim, budget=options.t, covers_gates=True))


def element(base: ClaimedNetlist, options: Hardening) -> ClaimedNetlist:
    """Parhami, Fig. 2: 2t+1 copies of each gate and flip-flop, and one voter after them."""
    source = base.netlist
    # A voter of 2t+1 inputs has about 4**t gates.
    if 4**options.t * len(source.gates) > _MAX_GATES:
        raise TooLarge(f"element would make over {_MAX_GATES} gates; lower -t, or use tmr")
    builder, nets, replicas, claim = _registers(base, options)
    pos = options.voter == "pos"
    nets |= {q: majority(builder, copies, product_of_sums=pos) for q, copies in replicas.items()}
    for net, gate in zip(source.gate_nets, source.gates, strict=True):
        copied = gate._replace(fanin=tuple(nets[read] for read in gate.fanin), cone="")
        if not gate.is_site:
            nets[net] = builder.add(copied, source.names[net])
            continue
        copies = []
        for copy in range(2 * options.t + 1):
            with builder.cone(f"{source.names[net]}_copy{copy}"):
                copies.append(builder.add(copied))
        nets[net] = majority(builder, copies, product_of_sums=pos)
    for q, flop in zip(source.flop_nets, source.flops, strict=True):
        flops = replicas.get(q, [nets[q]])
        builder.load(flops, [nets[flop.d]] * len(flops))
    builder.outputs_like(source, [nets[y] for y in source.outputs])
    if options.alarm:
        _add_alarm(builder, list(replicas.values()))
    return ClaimedNetlist(builder.finish(), claim)


def _registers(
    base: ClaimedNetlist, options: Hardening, start_at_zero: bool = False
) -> tuple[Builder, dict[int, int], dict[int, Sequence[int]], Claim]:
    """Start a copy: its inputs and bare flip-flops, and the replicas of the other flip-flops."""
    source, count = base.netlist, 2 * options.t + 1
    builder, inputs = Builder.like(source)
    covered = protected(source, options)
    excluded = copy_excluded(builder, source, set(covered))
    replicas: dict[int, Sequence[int]] = {
        q: builder.register(
            source.names[q],
            [0 if start_at_zero else flop.init] * count,
            radius=options.t,
            resets=flop.resets,
        )
        for q in covered
        for flop in [source.flop(q)]
    }
    order = [*excluded, *(q for q in covered for _ in range(count))]
    holds = tuple(
        base.claim.holds[q - source.flop_nets.start]._replace(
            inverted=start_at_zero and q in replicas and source.flop(q).init == 1
        )
        for q in order
    )
    claim = replace(base.claim, holds=holds, excluded=frozenset(range(len(excluded))), legal=())
    return builder, dict(zip(source.inputs, inputs, strict=True)) | excluded, replicas, claim


def _add_alarm(builder: Builder, replicas: Sequence[Sequence[int]]) -> None:
    """Copies that differ always have a majority, so no error is known to be beyond correction."""
    with builder.cone("alarm"):
        differ = [builder.gate(Kind.XOR, [nets[0], n]) for nets in replicas for n in nets[1:]]
        add_alarm_port(builder, fold(builder, Kind.OR, differ), builder.gate(Kind.ZERO))
