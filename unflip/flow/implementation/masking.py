"""What a passed proof says about faults, in the forms that the floor and the sampler take."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from ...analysis.markov.arrays import more_than
from ...hdl.fault_sets import Masking
from ...hdl.faults import Faults
from ...hdl.netlist import Netlist
from ...rtl_gen.claim import ClaimedNetlist
from ...rtl_gen.formal.proof import Proof, prove
from ...rtl_gen.formal.synchronisers import with_sound_stages

# Above this, a sum of rates is no fair stand-in for the probability of a wrong copy.
_MOST_GATHERED = 0.01


def masking_of(built: ClaimedNetlist, proof: Proof) -> Masking:
    """Only what is proved counts as masked. A flagged wrong output is still a failure."""
    netlist, claim = built
    radius = min((bus.radius for bus in netlist.registers if bus.radius), default=0)
    if not claim.budget and radius and proof.equivalent:
        # The scheme promises nothing, but its voted flip-flops may still be shown to mask upsets.
        claim = replace(claim, budget=radius, covers_gates=False)
        proof = prove(ClaimedNetlist(netlist, claim))
    if not claim.budget or claim.detects or not proof.proved:
        return Masking()

    first = netlist.flop_nets.start
    register_of: dict[str, int] = {}
    for number, bus in enumerate(netlist.registers):
        # The proof takes a register that is no wider than the budget never to be repaired.
        if len(bus.nets) > claim.budget and claim.excluded.isdisjoint(q - first for q in bus.nets):
            register_of |= {netlist.names[q]: number for q in bus.nets}
    gates: set[str] = set()
    if claim.covers_gates:
        reach = netlist.influence(netlist.outputs).intersection(netlist.gate_nets)
        gates = {netlist.names[net] for net in reach} - set(proof.unprotected)
    ends_in, spans = _synchronisers(ClaimedNetlist(netlist, claim), gates)
    return Masking(claim.budget, register_of, frozenset(gates), ends_in, spans)


def _synchronisers(built: ClaimedNetlist, gates: set[str]) -> tuple[dict[str, str], dict[str, int]]:
    """Where each flip-flop of an unvoted stage leads, and the most stages that each of these gates
    feeds in one chain, if that is more than one."""
    netlist, claim = with_sound_stages(built)
    following = {}
    for index in sorted(claim.unvoted):
        q = netlist.flop_nets[index]
        (following[q],) = netlist.loaders(q) or set()
    ends_in, spans = dict[str, str](), dict[str, int]()
    for first in sorted(following.keys() - following.values()):
        chain = [first]
        while chain[-1] in following:
            chain.append(following[chain[-1]])
        ends_in |= {netlist.names[q]: netlist.names[chain[-1]] for q in chain[:-1]}
        cones = (netlist.influence([netlist.flop(q).d], through_flops=False) for q in chain)
        for name, count in Counter(netlist.names[net] for cone in cones for net in cone).items():
            if name in gates and count > spans.get(name, 1):
                spans[name] = count
    return ends_in, spans


class SourceUpsets(NamedTuple):
    """A design's source, under upsets that act just as the design's own do.

    Attributes:
        rates: The rate of each of the source's flip-flops, by name.
        copies: The design's flip-flops that hold it.
    """

    source: Netlist
    rates: dict[str, float]
    copies: dict[str, list[str]]


def as_source_upsets(
    built: ClaimedNetlist, masking: Masking, faults: Faults
) -> SourceUpsets | None:
    """Where each bit has 2t+1 copies, t+1 wrong ones are t wrong copies of the other value.

    The proof covers every state of the source, so the design then acts exactly as the source does
    with that bit flipped. The source is far smaller. None if the design or faults are not so.

    Upsets that pile up are taken to strike at once, and in a synchroniser at its last stage.
    """
    netlist, claim = built
    source = claim.source
    only_upsets = not (faults.bursts or faults.gate_rates(netlist) or faults.diodes)
    if not isinstance(source, Netlist) or not masking.budget or not only_upsets:
        return None
    flop_rates = faults.flop_rates(netlist)
    if claim.maybe_fixed or any(rise != fall for rise, fall in flop_rates):
        return None

    holders: list[list[int]] = [[] for _ in source.flops]
    for index, holds in enumerate(claim.holds):
        if len(holds.sources) != 1 or holds.when is not None:
            return None
        holders[holds.sources[0]].append(index)

    # What each copy gathers in a period of its clock, from its own upsets and earlier stages'.
    own_rate = {
        netlist.names[q]: r for q, (r, _) in zip(netlist.flop_nets, flop_rates, strict=True)
    }
    gathered = dict.fromkeys(own_rate, 0.0)
    for name, rate in own_rate.items():
        gathered[masking.ends_in.get(name, name)] += rate * masking.spans.get(name, 1)
    if max(gathered.values(), default=0) > _MOST_GATHERED and (masking.spans or masking.ends_in):
        return None

    rates, copies = {}, {}
    known: dict[tuple[float, ...], float] = {}
    for net, indices in zip(source.flop_nets, holders, strict=True):
        names = [netlist.names[netlist.flop_nets[index]] for index in indices]
        registers = {masking.register_of.get(name) for name in names}
        protected = None not in registers
        if len(registers) != 1 or len(names) != (2 * masking.budget + 1 if protected else 1):
            return None
        own = tuple(gathered[name] for name in names)
        if own not in known:
            known[own] = more_than(len(own) // 2, own)
        rates[source.names[net]] = known[own] / masking.spans.get(names[0], 1)
        copies[source.names[net]] = names
    return SourceUpsets(source, rates, copies)
