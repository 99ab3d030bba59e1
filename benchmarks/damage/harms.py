"""Ways to change a hardened circuit. Some always break it, some never do, and most may."""

from collections.abc import Callable, Mapping
from random import Random

from .circuit import CLOCK, ONE, TWO_INPUTS, ZERO, Circuit, Flop, Gate

_RESETS = {"rst": 1, "rst_n": 0}
_VOTER_NAMES = ("vote_y_cone.", "vote_z_cone.", "vote_y.", "vote_", "alarm_cone.")


def _some_flops(circuit: Circuit, rng: Random) -> list[Flop]:
    """One flip-flop, or all."""
    flops = list(circuit.flops.values())
    return flops if rng.random() < 0.4 else [rng.choice(flops)]


def _redirect(circuit: Circuit, old: str, new: str) -> None:
    """Make all that reads one net read another, but for the gates that drive that."""
    drivers = circuit.behind(new)
    for net, gate in circuit.gates.items():
        if net not in drivers:
            gate.reads = [new if read == old else read for read in gate.reads]
    for flop in circuit.flops.values():
        if flop.d == old:
            flop.d = new
    for port, nets in circuit.outputs.items():
        circuit.outputs[port] = [new if net == old else net for net in nets]


def _delayed(circuit: Circuit, rng: Random, net: str) -> list[str]:
    """A buffer or two inverters after a net."""
    if rng.random() < 0.5:
        return [circuit.add("BUF", net)]
    first = circuit.add("NOT", net)
    return [first, circuit.add("NOT", first)]


def change_gate(circuit: Circuit, rng: Random) -> None:
    gate = rng.choice(list(circuit.gates.values()))
    kinds = TWO_INPUTS if len(gate.reads) == 2 else ("BUF", "NOT")
    gate.kind = rng.choice([kind for kind in kinds if kind != gate.kind])


def bypass_gate(circuit: Circuit, rng: Random) -> None:
    net = rng.choice(list(circuit.gates))
    _redirect(circuit, net, rng.choice(circuit.gates[net].reads))


def move_wire(circuit: Circuit, rng: Random) -> None:
    order = circuit.in_order()
    place = rng.randrange(len(order))
    reads = circuit.gates[order[place]].reads
    earlier = [ZERO, ONE, *circuit.inputs, *circuit.flops, *order[:place]]
    reads[rng.randrange(len(reads))] = rng.choice(earlier)


def merge_gates(circuit: Circuit, rng: Random) -> None:
    """What synthesis does to copies: gates that compute the same become one."""
    for _ in range(rng.choice((1, 2, 8))):
        alike: dict[tuple[str, ...], list[str]] = {}
        for net, gate in circuit.gates.items():
            alike.setdefault((gate.kind, *gate.reads), []).append(net)
        if groups := [nets for nets in alike.values() if len(nets) > 1]:
            first, *others = rng.choice(groups)
            for net in others:
                _redirect(circuit, net, first)


def buffer_net(circuit: Circuit, rng: Random) -> None:
    net = rng.choice([*circuit.gates, *circuit.flops])
    _redirect(circuit, net, _delayed(circuit, rng, net)[-1])


def buffer_input(circuit: Circuit, rng: Random) -> None:
    """All the copies read it through the same cells, which may be named like a voter's."""
    net = rng.choice(circuit.inputs)
    cells = _delayed(circuit, rng, net)
    _redirect(circuit, net, cells[-1])
    if rng.random() < 0.6:
        prefix = rng.choice(_VOTER_NAMES)
        circuit.names |= {cell: prefix + cell for cell in cells}


def turn_flop(circuit: Circuit, rng: Random) -> None:
    """Store a flip-flop inverted, as synthesis does where all must power up as 0."""
    q, flop = rng.choice(list(circuit.flops.items()))
    restored = circuit.add("NOT", q)
    _redirect(circuit, q, restored)
    flop.d = circuit.add("NOT", flop.d)
    flop.turned = not flop.turned
    circuit.names[restored], circuit.names[q] = circuit.name(q), f"stored_{restored}"
    if flop.init is not None:
        flop.init = 1 - flop.init
    if flop.clear:
        flop.clear = (flop.clear[0], flop.clear[1], 1 - flop.clear[2])


def change_clock(circuit: Circuit, rng: Random) -> None:
    how = rng.choice(("edge", "inverted", "inverted twice", "gated", "tied", "another port"))
    clock = CLOCK
    if how in ("inverted", "inverted twice"):
        clock = circuit.add("NOT", CLOCK)
    elif how == "gated":
        clock = circuit.add("AND", CLOCK, rng.choice(circuit.inputs))
    elif how == "tied":
        clock = circuit.add("XOR", CLOCK, CLOCK)
    elif how == "another port":
        clock = f"clk{len(circuit.inputs)}"
        circuit.inputs.append(clock)
    for flop in _some_flops(circuit, rng):
        flop.clock, flop.falling = clock, how in ("edge", "inverted twice")


def change_reset(circuit: Circuit, rng: Random) -> None:
    resets = [net for net in circuit.inputs if net in _RESETS]
    if not resets:
        move_wire(circuit, rng)
        return
    reset, level = resets[0], _RESETS[resets[0]]
    how = rng.choice(("timing", "value", "lost", "added"))
    if how == "lost" and (readers := [g for g in circuit.gates.values() if reset in g.reads]):
        gate = rng.choice(readers)
        gate.reads[gate.reads.index(reset)] = rng.choice((str(1 - level), "a"))
        return
    for flop in _some_flops(circuit, rng):
        if how == "lost":
            flop.clear = None
        elif how == "timing" and flop.clear:
            flop.d, flop.clear = circuit.add_reset(flop.d, *flop.clear), None
        elif how == "timing":
            flop.clear = (reset, level, flop.init or 0)
        elif how == "value" and flop.clear:
            flop.clear = (reset, level, 1 - flop.clear[2])
        else:
            flop.d = circuit.add_reset(flop.d, reset, level, (flop.init or 0) ^ (how == "value"))


def change_power_up(circuit: Circuit, rng: Random) -> None:
    flips = rng.random() < 0.3
    for flop in _some_flops(circuit, rng):
        flop.init = 1 - (flop.init or 0) if flips else None


def rename(circuit: Circuit, rng: Random) -> None:
    how = rng.choice(("nameless", "swapped", "voters"))
    if how == "nameless":
        circuit.names = {}
    elif how == "swapped":
        first, second = rng.sample(list(circuit.flops), 2)
        circuit.names[first], circuit.names[second] = circuit.name(second), circuit.name(first)
    else:
        prefix, share = rng.choice(_VOTER_NAMES), rng.choice((0.1, 0.5, 1))
        circuit.names |= {net: prefix + net for net in circuit.gates if rng.random() < share}


def change_alarm(circuit: Circuit, rng: Random) -> None:
    alarm = circuit.outputs.get("alarm")
    if alarm is None:
        change_gate(circuit, rng)
    elif cells := sorted(circuit.behind(rng.choice(alarm)) & set(circuit.gates)):
        net = rng.choice([*cells, *(net for net in alarm if net in cells)])
        circuit.gates[net] = Gate("BUF", [rng.choice((ZERO, ZERO, ONE))])
    else:
        alarm.reverse()


HARMS: Mapping[str, Callable[[Circuit, Random], None]] = {
    harm.__name__: harm
    for harm in (
        *(change_gate, bypass_gate, move_wire, merge_gates, buffer_net, buffer_input, turn_flop),
        *(change_clock, change_reset, change_power_up, rename, change_alarm),
    )
}
