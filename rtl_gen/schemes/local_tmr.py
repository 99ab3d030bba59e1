"""Local TMR: copies of the flip-flops alone, around logic that is not copied."""

from dataclasses import replace
from functools import partial

from ..claim import ClaimedNetlist
from ..logic.gates import majority
from ..options import Hardening
from .replicas import add_mismatch_alarm, invert_if_stored_so, replicate_flops


def local(base: ClaimedNetlist, options: Hardening) -> ClaimedNetlist:
    """2t+1 copies of each flip-flop, and one voter. All load one value, which scrubs them.

    A flip-flop that starts at 1 is stored inverted. An iCE40 needs that, and synthesis would spend
    LUTs on inverters for each copy; here they merge into the logic.
    """
    source = base.netlist
    builder, nets, replicas, claim, unvoted = replicate_flops(base, options, whole_copies=True)
    earlier = {later: q for q in unvoted for later in source.loaders(q) or ()}
    read = source.influence([*source.next_nets, *source.outputs], through_flops=False)
    roots = [*(source.flop(q).d for q in source.flop_nets if q not in earlier), *source.outputs]
    polarised = partial(invert_if_stored_so, builder, source)

    for q, copies in replicas.items():
        if q in read and q not in unvoted:
            # Kept apart, a voter of three is one LUT. Merged into the logic, it tends to cost more.
            with builder.cone(
                f"voter_{source.names[q]}", purpose="The majority of a bit's copies."
            ):
                voted = majority(builder, copies)
            nets[q] = polarised(q, voted)
    builder.copy(source, nets, roots)

    for q, flop in zip(source.flop_nets, source.flops, strict=True):
        if q in earlier:
            for copy, stage in zip(replicas[q], replicas[earlier[q]], strict=True):
                own = nets | {earlier[q]: polarised(earlier[q], stage)}
                (d,) = builder.copy(source, own, [flop.d])
                builder.load([copy], [polarised(q, d)])
        elif q in replicas:
            builder.load(replicas[q], [polarised(q, nets[flop.d])] * len(replicas[q]))
        else:
            builder.load([nets[q]], [nets[flop.d]])
    builder.outputs_like(source, [nets[y] for y in source.outputs])
    if options.alarm:
        add_mismatch_alarm(builder, (nets for q, nets in replicas.items() if q not in unvoted))
    return ClaimedNetlist(builder.finish(), replace(claim, budget=options.t))
