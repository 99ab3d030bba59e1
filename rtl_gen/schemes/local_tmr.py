"""Local TMR: copies of the flip-flops alone, around logic that is not copied."""

from dataclasses import replace

from ...hdl.netlist import Kind
from ..claim import ClaimedNetlist
from ..logic.gates import majority
from ..options import Hardening
from .replication import _add_alarm, _registers


def local(base: ClaimedNetlist, options: Hardening) -> ClaimedNetlist:
    """2t+1 copies of each flip-flop, and one voter. All load one value, which scrubs them.

    A flip-flop that starts at 1 is stored inverted. An iCE40 needs that, and synthesis would spend
    LUTs on inverters for each copy; here they merge into the logic.
    """
    source = base.netlist
    builder, nets, replicas, claim = _registers(base, options, start_at_zero=True)
    roots = [*source.next_nets, *source.outputs]
    read = source.influence(roots, through_flops=False)

    def turned(q: int, net: int) -> int:
        return builder.gate(Kind.NOT, [net]) if source.flop(q).init else net

    for q, copies in replicas.items():
        if q in read:
            # Kept apart, a voter of three is one LUT. Merged into the logic, it tends to cost more.
            with builder.cone(f"voter_{source.names[q]}"):
                voted = majority(builder, copies)
            nets[q] = turned(q, voted)
    builder.copy(source, nets, roots)

    for q, flop in zip(source.flop_nets, source.flops, strict=True):
        if q in replicas:
            builder.load(replicas[q], [turned(q, nets[flop.d])] * len(replicas[q]))
        else:
            builder.load([nets[q]], [nets[flop.d]])
    builder.outputs_like(source, [nets[y] for y in source.outputs])
    if options.alarm:
        _add_alarm(builder, list(replicas.values()))
    return ClaimedNetlist(builder.finish(), replace(claim, budget=options.t))
