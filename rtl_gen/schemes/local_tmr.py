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
    builder, nets, replicas, claim = replicate_flops(base, options, start_at_zero=True)
    roots = [*source.next_nets, *source.outputs]
    read = source.influence(roots, through_flops=False)
    polarised = partial(invert_if_stored_so, builder, source)

    for q, copies in replicas.items():
        if q in read:
            # Kept apart, a voter of three is one LUT. Merged into the logic, it tends to cost more.
            with builder.cone(
                f"voter_{source.names[q]}", purpose="The majority of a bit's copies."
            ):
                voted = majority(builder, copies)
            nets[q] = polarised(q, voted)
    builder.copy(source, nets, roots)

    for q, flop in zip(source.flop_nets, source.flops, strict=True):
        if q in replicas:
            builder.load(replicas[q], [polarised(q, nets[flop.d])] * len(replicas[q]))
        else:
            builder.load([nets[q]], [nets[flop.d]])
    builder.outputs_like(source, [nets[y] for y in source.outputs])
    if options.alarm:
        add_mismatch_alarm(builder, replicas.values())
    return ClaimedNetlist(builder.finish(), replace(claim, budget=options.t))
