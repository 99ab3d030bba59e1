"""Every state that a circuit and its design can reach together, with one fault in every cycle.

A net's value is an integer with a bit for each lane, and a lane is one input word with one fault.
Both edges of the clock are simulated, so a wrong clock shows as a wrong output.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product

from .circuit import CLOCK, ONE, ZERO, Circuit
from .designs import Design

Word = tuple[int, ...]
Values = dict[str, int]

# What a last voter reads, at t = 1.
_COPIES = 3


@dataclass(frozen=True)
class Promise:
    """What a scheme claims at t = 1: which faults it survives, or else flags."""

    upsets: bool = False
    gate_errors: bool = False
    detects: bool = False


class _Lanes:
    """Simulates a circuit on every word of some inputs, once for each of some faults."""

    def __init__(self, circuit: Circuit, inputs: Sequence[str], faults: Sequence[str]) -> None:
        self.circuit = circuit
        self._order = circuit.in_order()
        words = 1 << len(inputs)
        # The first lanes have no fault.
        lanes = range(words * (1 + len(faults)))
        self.all = (1 << len(lanes)) - 1
        self.sound = (1 << words) - 1
        self.inputs = {
            net: sum(1 << lane for lane in lanes if lane >> place & 1)
            for place, net in enumerate(inputs)
        }
        self._struck = {net: self.sound << words * (1 + n) for n, net in enumerate(faults)}

    def _settle(self, state: Values, clock: int, struck: Mapping[str, int]) -> Values:
        values = {ZERO: 0, ONE: self.all, CLOCK: clock * self.all, **self.inputs, **state}
        for q, flop in self.circuit.flops.items():
            if flop.clear:
                net, level, value = flop.clear
                active = values[net] if level else self.all ^ values[net]
                values[q] = values[q] | active if value else values[q] & ~active
        for net in self._order:
            gate = self.circuit.gates[net]
            a, b = values[gate.reads[0]], values[gate.reads[-1]]
            if gate.kind in ("XOR", "XNOR"):
                result = a ^ b
            elif gate.kind in ("OR", "NOR"):
                result = a | b
            else:
                result = a & b
            if gate.kind in ("NOT", "NAND", "NOR", "XNOR"):
                result ^= self.all
            values[net] = result ^ struck.get(net, 0)
        return values

    def _edge(self, before: Values, clock: int, struck: Mapping[str, int]) -> Values:
        """The nets after the clock has gone to this level."""
        state = {q: before[q] for q in self.circuit.flops}
        old, new = self._settle(state, 1 - clock, {}), self._settle(state, clock, {})
        for q, flop in self.circuit.flops.items():
            ends_active = old[flop.clock] if flop.falling else new[flop.clock]
            fires = (old[flop.clock] ^ new[flop.clock]) & ends_active
            loaded = before[flop.d] ^ struck.get(q, 0)
            state[q] = loaded & fires | state[q] & ~fires
        return self._settle(state, clock, {})

    def cycle(self, word: Word) -> tuple[Values, Values, Values]:
        """The nets before the rising edge, after it, and after the falling edge."""
        state = {q: bit * self.all for q, bit in zip(self.circuit.flops, word, strict=True)}
        low = self._settle(state, 0, self._struck)
        high = self._edge(low, 1, self._struck)
        return low, high, self._edge(high, 0, {})


def _words(columns: Sequence[int], lanes: int) -> list[Word]:
    """The different words that these lanes hold."""
    groups: list[tuple[Word, int]] = [((), lanes)]
    for column in columns:
        split = []
        for word, own in groups:
            split += [((*word, 0), own & ~column), ((*word, 1), own & column)]
        groups = [(word, own) for word, own in split if own]
    return [word for word, _ in groups]


def flaw(
    design: Design, intact: Circuit, circuit: Circuit, promise: Promise, exposed: Collection[str]
) -> str | None:
    """How a circuit breaks the promise, if it does, when faults spare the `exposed` gates.

    `intact` is the circuit before it was damaged.
    """
    reached, wrong = _explore(design, circuit, [], False)
    if wrong:
        return "a wrong output with no fault"
    if "alarm" in circuit.outputs and (wrong_alarm := _alarm(design, intact, circuit, reached)):
        return wrong_alarm
    faults = []
    if promise.upsets:
        faults += [q for q, flop in circuit.flops.items() if not flop.excluded]
    if promise.gate_errors:
        if not _may_be_spared(design, circuit, exposed):
            return "a gate that is spared, but is neither a last voter nor part of the reset"
        faults += [net for net in circuit.gates if net not in exposed]
    if faults and _explore(design, circuit, faults, promise.detects)[1]:
        return "a wrong output after a fault"
    return None


def _explore(
    design: Design, circuit: Circuit, faults: Sequence[str], detects: bool
) -> tuple[set[Word], bool]:
    """The circuit's words that were reached, and whether an output was wrong."""
    golden = _Lanes(design.circuit, circuit.inputs, ["none"] * len(faults))
    lanes = _Lanes(circuit, circuit.inputs, faults)
    split = len(design.circuit.flops)

    def following(right: Values, got: Values, among: int) -> list[Word]:
        columns = [right[q] for q in design.circuit.flops] + [got[q] for q in circuit.flops]
        return _words(columns, among)

    flops = [*design.circuit.flops.values(), *circuit.flops.values()]
    starts = list(product(*((0, 1) if flop.init is None else (flop.init,) for flop in flops)))
    if len(starts) > 1 and design.reset:
        # Hardware with no power-up value is given a cycle of reset before it is judged.
        net, level = design.reset
        resetting = lanes.sound & (lanes.inputs[net] if level else ~lanes.inputs[net])
        starts = [
            after
            for pair in starts
            for after in following(
                golden.cycle(pair[:split])[2], lanes.cycle(pair[split:])[2], resetting
            )
        ]
    seen = set(starts)
    stack = list(seen)
    while stack:
        pair = stack.pop()
        right, got = golden.cycle(pair[:split]), lanes.cycle(pair[split:])
        judged = lanes.all
        for phase in (0, 1):
            if detects:
                judged &= ~got[phase][circuit.outputs["alarm"][0]]
            for port, (net,) in design.circuit.outputs.items():
                if (right[phase][net] ^ got[phase][circuit.outputs[port][0]]) & judged:
                    return set(), True
        fresh = set(following(right[2], got[2], judged)) - seen
        seen |= fresh
        stack += fresh
    return {pair[split:] for pair in seen}, False


def _alarm(design: Design, intact: Circuit, circuit: Circuit, reached: set[Word]) -> str | None:
    """Silent on a right word, and raised by one wrong bit. For two, the top bit is as it was."""
    flops = list(circuit.flops.values())
    protected = [place for place, flop in enumerate(flops) if not flop.excluded]
    turned = [place for place, flop in enumerate(flops) if flop.turned]
    lanes, before = _Lanes(circuit, circuit.inputs, []), _Lanes(intact, circuit.inputs, [])
    idle = lanes.all
    if design.reset:
        net, level = design.reset
        idle &= ~lanes.inputs[net] if level else lanes.inputs[net]

    def alarm(own: _Lanes, word: Word) -> list[int]:
        values = own.cycle(word)[0]
        return [values[net] & idle for net in own.circuit.outputs["alarm"]]

    def flipped(word: Word, places: Collection[int]) -> Word:
        return tuple(bit ^ (place in places) for place, bit in enumerate(word))

    for word in reached:
        if any(alarm(lanes, word)):
            return "a false alarm"
        for place in protected:
            lowest, *top = alarm(lanes, flipped(word, [place]))
            if lowest != idle or any(top):
                return "a wrong alarm for one wrong bit"
        if len(circuit.outputs["alarm"]) == 2:
            for places in combinations(protected, 2):
                bad = flipped(word, places)
                if alarm(before, flipped(bad, turned))[1] & ~alarm(lanes, bad)[1]:
                    return "no alarm for a word beyond correction"
    return None


def _may_be_spared(design: Design, circuit: Circuit, exposed: Collection[str]) -> bool:
    """Whether each of these gates reads only the reset or one bare flip-flop, or else feeds no
    protected flip-flop and is one of a group that reads no more than a voter does."""
    steady = {ZERO, ONE, *(design.reset or ())[:1]}
    excluded = {q for q, flop in circuit.flops.items() if flop.excluded}
    feeding = circuit.behind(*(flop.d for flop in circuit.flops.values() if not flop.excluded))
    voters = set()
    for net in set(exposed) & set(circuit.gates):
        sources = circuit.behind(net) - set(circuit.gates) - steady
        if len(sources) <= 1 and sources <= excluded:
            continue
        if net in feeding:
            return False
        voters.add(net)

    def read_by(net: str) -> Iterator[str]:
        if net in voters:
            for read in circuit.gates[net].reads:
                yield from read_by(read)
        elif circuit.behind(net) - set(circuit.gates) - steady:
            yield net

    return all(len(set(read_by(net))) <= _COPIES for net in voters)
