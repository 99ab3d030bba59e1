"""Seeded changes to a netlist or its claim. Some break the claim, and some only disguise it."""

from dataclasses import replace

from unflip.hdl.cubes import cover_of
from unflip.hdl.netlist import Gate, Kind, Role
from unflip.hdl.passes import with_gates
from unflip.hdl.words import bits

_PLAIN_KINDS = (Kind.AND, Kind.NAND, Kind.OR, Kind.NOR, Kind.XOR, Kind.XNOR)
_LUT_INPUTS = 7


def _with_gate(built, net, gate):
    return built._replace(netlist=with_gates(built.netlist, {net: gate}))


def _any_gate(built, rng):
    netlist = built.netlist
    net = rng.choice([net for net in netlist.gate_nets if netlist.gate(net).fanin])
    return net, netlist.gate(net)


def _with_flop(built, index, **changes):
    flops = list(built.netlist.flops)
    flops[index] = flops[index]._replace(**changes)
    return built._replace(netlist=replace(built.netlist, flops=tuple(flops)))


def _with_claim(built, **changes):
    return built._replace(claim=replace(built.claim, **changes))


def _rewired(built, net, place, read):
    gate = built.netlist.gate(net)
    fanin = (*gate.fanin[:place], read, *gate.fanin[place + 1 :])
    return _with_gate(built, net, gate._replace(fanin=fanin))


def change_kind(built, rng):
    net, gate = _any_gate(built, rng)
    return _with_gate(built, net, gate._replace(kind=rng.choice(_PLAIN_KINDS), cover=()))


def drop_input(built, rng):
    net, gate = _any_gate(built, rng)
    return _rewired(built, net, rng.randrange(len(gate.fanin)), rng.choice(gate.fanin))


def rewire(built, rng):
    net, gate = _any_gate(built, rng)
    return _rewired(built, net, rng.randrange(len(gate.fanin)), rng.randrange(net))


def _fault_free_values(built, rng):
    """Each net's value in 256 random cycles."""
    netlist, claim = built
    ones = (1 << 256) - 1
    state = [rng.getrandbits(256) for _ in claim.source.flops]
    sources = [rng.getrandbits(256) for _ in netlist.inputs]
    for held in claim.holds:
        value = ones if held.inverted else 0
        for index in held.sources:
            value ^= state[index]
        sources.append(value)
    return netlist.evaluate(sources, ones)


def read_an_equal_net(built, rng):
    """Share logic between copies, or bypass a voter. It shows only when there is a fault."""
    values = _fault_free_values(built, rng)
    net, gate = _any_gate(built, rng)
    place = rng.randrange(len(gate.fanin))
    equal = [other for other in range(net) if values[other] == values[gate.fanin[place]]]
    return _rewired(built, net, place, rng.choice(equal))


def load_an_equal_net(built, rng):
    values = _fault_free_values(built, rng)
    index = rng.randrange(len(built.netlist.flops))
    loaded = values[built.netlist.flops[index].d]
    equal = [net for net, value in enumerate(values) if value == loaded]
    return _with_flop(built, index, d=rng.choice(equal))


def merge_into_lut(built, rng):
    """Let a gate take in one that it reads, as a LUT mapper does. Its function stays."""
    netlist = built.netlist
    net, gate = _any_gate(built, rng)
    inner = rng.choice(gate.fanin)
    if inner not in netlist.gate_nets:
        return built
    fanin = tuple(sorted({*gate.fanin, *netlist.gate(inner).fanin} - {inner}))
    if len(fanin) > _LUT_INPUTS:
        return built
    table = 0
    for row in range(1 << len(fanin)):
        values = dict(zip(fanin, bits(row, len(fanin)), strict=True))
        values[inner] = netlist.gate(inner).apply([values[n] for n in netlist.gate(inner).fanin], 1)
        table |= gate.apply([values[n] for n in gate.fanin], 1) << row
    lut = Gate(Kind.SOP, fanin, gate.cone, cover_of(table, len(fanin)), gate.ideal, gate.role)
    return _with_gate(built, net, lut)


def map_to_luts(built, rng):
    for _ in built.netlist.gates[:40]:
        built = merge_into_lut(built, rng)
    return built


def change_role(built, rng):
    net, gate = _any_gate(built, rng)
    role = Role.LAST_VOTER if gate.role is Role.LOGIC else Role.LOGIC
    return _with_gate(built, net, gate._replace(role=role))


def invert_what_is_held(built, rng):
    holds = list(built.claim.holds)
    index = rng.randrange(len(holds))
    holds[index] = holds[index]._replace(inverted=not holds[index].inverted)
    built = _with_flop(built, index, init=1 - built.netlist.flops[index].init)
    return _with_claim(built, holds=tuple(holds))


def change_exclusion(built, rng):
    index = rng.randrange(len(built.netlist.flops))
    return _with_claim(built, excluded=built.claim.excluded ^ {index})


def overclaim(built, rng):
    claim = built.claim
    changes = [{"budget": claim.budget + 1}, {"covers_gates": True}, {"detects": not claim.detects}]
    return _with_claim(built, **rng.choice(changes))


def claim_fixed_bits(built, rng):
    count = len(built.claim.source.flops)
    parities = (tuple(rng.sample(range(count), rng.choice((1, 2)))) for _ in range(3))
    return _with_claim(built, maybe_fixed=tuple(parities))


def harm_the_alarm(built, rng):
    netlist = built.netlist
    feeding = netlist.influence(netlist.alarm_nets, through_flops=False)
    nets = [net for net in sorted(feeding) if net in netlist.gate_nets and netlist.gate(net).fanin]
    if not nets:
        return built
    # The last few gates gather what the registers report.
    net = rng.choice(nets[-6:])
    fanin = netlist.gate(net).fanin
    read = rng.choice([*fanin, rng.choice([other for other in sorted(feeding) if other < net])])
    return _rewired(built, net, rng.randrange(len(fanin)), read)


HARMS = (
    change_kind,
    drop_input,
    rewire,
    read_an_equal_net,
    load_an_equal_net,
    map_to_luts,
    change_role,
    invert_what_is_held,
    change_exclusion,
    overclaim,
    claim_fixed_bits,
    harm_the_alarm,
)
