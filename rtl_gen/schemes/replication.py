"""Schemes that copy a netlist and vote: `tmr` as a whole, `element` gate by gate."""

from dataclasses import replace
from functools import partial

from ...hdl.host.errors import TooLarge
from ...hdl.netlist import Kind, Netlist, Role
from ..claim import ClaimedNetlist
from ..logic.gates import majority
from ..options import Hardening
from .replicas import add_mismatch_alarm, invert_if_stored_so, replicate_flops
from .voting import LAST_VOTER, vote_outputs

# The most gates that `element` may make; more would exhaust memory in the later stages.
_MAX_GATES = 2_000_000
_COPY = "One copy of the logic, which reads each register through a voter of its own."


def tmr(base: ClaimedNetlist, options: Hardening) -> ClaimedNetlist:
    """2t+1 copies of the logic. Each reads the registers through voters of its own.

    A flip-flop that starts at 1 is stored inverted. An iCE40 needs that, and synthesis would do
    it with one inverter that all the copies read.
    """
    source = base.netlist
    builder, shared, replicas, claim, unvoted = replicate_flops(base, options, whole_copies=True)
    roots = [*source.next_nets, *source.outputs]
    read = source.influence(roots, through_flops=False)
    results, stored = [], []
    polarised = partial(invert_if_stored_so, builder, source)

    for copy in range(2 * options.t + 1):
        with builder.cone(f"copy{copy}", purpose=_COPY):
            nets = dict(shared)
            for q in (q for q in replicas if q in read):
                seen = replicas[q][copy] if q in unvoted else majority(builder, replicas[q])
                nets[q] = polarised(q, seen)
            builder.copy(source, nets, roots)
            results.append(nets)
            stored.append({q: polarised(q, nets[source.flop(q).d]) for q in replicas})

    for q, flop in zip(source.flop_nets, source.flops, strict=True):
        if q in replicas:
            builder.load(replicas[q], [loads[q] for loads in stored])
        else:
            with builder.cone(f"vote_{source.names[q]}", Role.LAST_VOTER, purpose=LAST_VOTER):
                builder.load([shared[q]], [majority(builder, [nets[flop.d] for nets in results])])
    outputs = [_wired_to(source, y) for y in source.outputs]
    vote_outputs(builder, source, [[nets[y] for nets in results] for y in outputs], options)
    if options.alarm:
        add_mismatch_alarm(builder, (nets for q, nets in replicas.items() if q not in unvoted))
    return ClaimedNetlist(builder.finish(), replace(claim, budget=options.t, covers_gates=True))


def _wired_to(source: Netlist, output: int) -> int:
    """An input that is only passed on, as a clock is to a memory, must meet no voter."""
    if source.surroundings.plain or output not in source.gate_nets:
        return output
    gate = source.gate(output)
    is_wire = gate.kind is Kind.BUF and gate.ideal and gate.fanin[0] in source.inputs
    return gate.fanin[0] if is_wire else output


def element(base: ClaimedNetlist, options: Hardening) -> ClaimedNetlist:
    """Parhami, Fig. 2: 2t+1 copies of each gate and flip-flop, and one voter after them."""
    source = base.netlist
    # A voter of 2t+1 inputs has up to 4**t gates.
    if 4**options.t * len(source.gates) > _MAX_GATES:
        raise TooLarge(f"element would make over {_MAX_GATES} gates; lower -t, or use tmr")
    builder, nets, replicas, claim, _ = replicate_flops(base, options)
    pos = options.voter == "pos"
    nets |= {q: majority(builder, copies, product_of_sums=pos) for q, copies in replicas.items()}
    for net, gate in zip(source.gate_nets, source.gates, strict=True):
        copied = gate._replace(fanin=tuple(nets[read] for read in gate.fanin), cone="")
        if not gate.is_site:
            nets[net] = builder.add(copied, source.names[net])
            continue
        copies = []
        for copy in range(2 * options.t + 1):
            with builder.cone(f"{source.names[net]}_copy{copy}", purpose="One copy of a gate."):
                copies.append(builder.add(copied))
        nets[net] = majority(builder, copies, product_of_sums=pos)
    for q, flop in zip(source.flop_nets, source.flops, strict=True):
        flops = replicas.get(q, [nets[q]])
        builder.load(flops, [nets[flop.d]] * len(flops))
    builder.outputs_like(source, [nets[y] for y in source.outputs])
    if options.alarm:
        add_mismatch_alarm(builder, replicas.values())
    return ClaimedNetlist(builder.finish(), claim)
