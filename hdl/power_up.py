"""The state in which the reset leaves a design: what a run starts from.

The design powers up, and the reset is held, with the inputs at their values of cycle 1.

- A flip-flop that has a reset keeps its reset value.
- One that the reset reaches, through logic or through other flip-flops, is clocked until all such
  flip-flops have come to rest. If they never do, the reset ends after `_RESTLESS_HOLD` cycles, or
  later while each cycle still changes a flip-flop for the first time.
- One that the reset does not reach keeps its power-up value. The exception is one that comes to
  rest and changes what the reset loads, such as the synchroniser of a strap pin.

A redundant register is clocked whole or not at all, so that it holds a legal word.
"""

import random
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .cubes import Cube
from .input_models import Bernoulli, Inputs
from .netlist import OPERATORS, PLAIN_KINDS, Bus, Flop, Gate, Kind, Netlist
from .passes import tie_off_reset
from .words import bits

# Longer than a usual pipeline. Logic that never rests is copied once for each of these cycles.
_RESTLESS_HOLD = 64
# With at most this many random inputs, a signal's truth table fits one integer of 4,096 bits.
_MAX_LISTED_INPUTS = 12
# Over (flip-flop, first cycle, differs): the flip-flop, inverted if both of the others are 1.
_SELECT = tuple(Cube.parse(text) for text in ("10-", "1-0", "011"))


def after_reset(netlist: Netlist, inputs: Inputs) -> Netlist:
    """The design as it is when the reset ends; the same object if that is how it powers up.

    A value that is certain becomes the flip-flop's `init`. If any depends on random inputs, one
    ideal flip-flop is appended that is 1 in cycle 1 only, and ideal gates give the readers the
    loaded value in that cycle. All other nets keep their names, and flip-flops their order.
    """
    if any(flop.ideal for flop in netlist.flops):
        return netlist
    return hold_reset(netlist, inputs)


def hold_reset(netlist: Netlist, inputs: Inputs) -> Netlist:
    """The same, for a netlist whose ideal flip-flops model something other than the reset."""
    if all(flop.resets for flop in netlist.flops):
        return netlist
    origins = [q for q in netlist.flop_nets if netlist.flop(q).resets]
    if netlist.reset_port:
        origins += netlist.reset_port.nets
    reached = _behind(netlist, origins)
    if not reached:
        return netlist

    cone = netlist.influence(netlist.flop(q).d for q in reached)
    upstream = {q for q in netlist.flop_nets if q in cone and not netlist.flop(q).resets} - reached
    algebra, start = _power_up(netlist, inputs, _reads(netlist, reached | upstream))
    loaded = _hold(netlist, algebra, start, reached).state
    free_running = _behind(netlist, _hold(netlist, algebra, start, upstream).restless)
    if feeders := upstream - free_running:
        fed = _hold(netlist, algebra, start, reached | feeders).state
        if any(fed[q] is not loaded[q] for q in reached):
            loaded = fed

    flops = list(netlist.flops)
    differs = {}
    for q, signal in loaded.items():
        if signal in (algebra.zero, algebra.one):
            init = int(signal is algebra.one)
            flops[q - netlist.flop_nets.start] = netlist.flop(q)._replace(init=init)
        else:
            differs[q] = signal ^ start[q]
    if tuple(flops) != netlist.flops:
        netlist = replace(netlist, flops=tuple(flops))
    return _with_first_cycle(netlist, algebra, differs) if differs else netlist


@dataclass(frozen=True, eq=False)
class _Signal:
    """A function of the inputs of cycle 1. `table` has its value on each of some input words."""

    algebra: "_Algebra" = field(repr=False)
    number: int
    table: int
    symbol: str = ""
    operands: tuple["_Signal", ...] = field(default=(), repr=False)

    def __and__(self, other: "_Signal") -> "_Signal":
        return self.algebra.combine("&", self, other)

    def __or__(self, other: "_Signal") -> "_Signal":
        return self.algebra.combine("|", self, other)

    def __xor__(self, other: "_Signal") -> "_Signal":
        return self.algebra.combine("^", self, other)


class _Algebra:
    """Makes each signal once. Unlike a BDD, a signal is never larger than the logic it came from.

    If the tables are `complete`, with every input word that can occur, signals with one table are
    one signal. Otherwise only those that are built alike are.
    """

    def __init__(self, words: int, complete: bool) -> None:
        self._complete = complete
        self._known: dict[object, _Signal] = {}
        self.input_nets: dict[_Signal, int] = {}
        self.zero = self._signal("zero", 0)
        self.one = self._signal("one", (1 << words) - 1)

    def constant(self, value: int) -> _Signal:
        return self.one if value else self.zero

    def input(self, net: int, table: int) -> _Signal:
        signal = self._signal(net, table)
        if signal not in (self.zero, self.one):
            self.input_nets.setdefault(signal, net)
        return signal

    def combine(self, symbol: str, left: _Signal, right: _Signal) -> _Signal:
        # The constants have the lowest numbers, so a constant operand ends up on the left.
        if left.number > right.number:
            left, right = right, left
        if left is right:
            return self.zero if symbol == "^" else left
        if left is self.zero:
            return left if symbol == "&" else right
        if left is self.one:
            if symbol != "^":
                return right if symbol == "&" else left
            if right.symbol == "^" and right.operands[0] is self.one:
                return right.operands[1]
        table = OPERATORS[symbol](left.table, right.table)
        return self._signal((symbol, left.number, right.number), table, symbol, (left, right))

    def _signal(
        self, structure: object, table: int, symbol: str = "", operands: tuple[_Signal, ...] = ()
    ) -> _Signal:
        key = table if self._complete else structure
        if key not in self._known:
            self._known[key] = _Signal(self, len(self._known), table, symbol, operands)
        return self._known[key]


def _reads(netlist: Netlist, flops: Iterable[int]) -> set[int]:
    """The nets from which these flip-flops' next values are computed within a cycle."""
    return netlist.influence((netlist.flop(q).d for q in flops), through_flops=False)


def _behind(netlist: Netlist, origins: Iterable[int]) -> set[int]:
    """The flip-flops with no reset that these nets lead to, or that are among them."""
    onward: list[list[int]] = [[] for _ in netlist.names]
    for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
        for read in gate.fanin:
            onward[read].append(net)
    for q, flop in zip(netlist.flop_nets, netlist.flops, strict=True):
        if not flop.resets:
            onward[flop.d].append(q)
    for register in netlist.registers:
        if register.redundant:
            for q in register.nets:
                onward[q] += register.nets
    seen = set(origins)
    stack = list(seen)
    while stack:
        fresh = set(onward[stack.pop()]) - seen
        seen |= fresh
        stack += fresh
    return {q for q in netlist.flop_nets if q in seen and not netlist.flop(q).resets}


def _power_up(
    netlist: Netlist, inputs: Inputs, read: Collection[int]
) -> tuple[_Algebra, dict[int, _Signal]]:
    """The flip-flops at power-up, and the inputs that are `read`, with the reset active."""
    driven = tie_off_reset(netlist)
    reset = netlist.reset_port.nets if netlist.reset_port else ()
    data = [net for net in netlist.inputs if net not in reset]
    fixed = dict.fromkeys(reset, int(not netlist.interface.reset_low))
    complete = True
    if isinstance(inputs, Bernoulli):
        ones = dict(zip(data, inputs.probabilities(driven), strict=True))
        fixed |= {net: int(one) for net, one in ones.items() if one in (0, 1)}
        varying = [net for net in data if net in read and net not in fixed]
        complete = len(varying) <= _MAX_LISTED_INPUTS
        if complete:
            words = list(range(1 << len(varying)))
        else:
            # These words only help to tell when the design is at rest.
            rng = random.Random(0)
            words = [rng.getrandbits(len(varying)) for _ in range(1 << _MAX_LISTED_INPUTS)]
    else:
        varying = data
        words = [draw.word for draw in inputs.source(driven)[0]]

    algebra = _Algebra(len(words), complete)
    start = {net: algebra.constant(value) for net, value in fixed.items()}
    columns = zip(*(bits(word, len(varying)) for word in words), strict=True)
    for net, column in zip(varying, columns, strict=True):
        start[net] = algebra.input(net, int("".join(map(str, column)), 2))
    for q in netlist.flop_nets:
        start[q] = algebra.constant(netlist.flop(q).init)
    return algebra, start


class _Held(NamedTuple):
    """The clocked flip-flops' values when the reset ends, and those that were still changing."""

    state: dict[int, _Signal]
    restless: set[int]


def _hold(
    netlist: Netlist, algebra: _Algebra, start: Mapping[int, _Signal], clocked: Collection[int]
) -> _Held:
    """Clock these flip-flops, and no others, for as long as the reset is held."""
    gates = [
        (net, netlist.gate(net))
        for net in sorted(_reads(netlist, clocked))
        if net in netlist.gate_nets
    ]
    values = dict(start)
    changed: set[int] = set()
    ever_changed: set[int] = set()
    cycles = 0
    while True:
        stale = set(changed)
        for net, gate in gates:
            if net not in values or not stale.isdisjoint(gate.fanin):
                value = gate.apply([values[read] for read in gate.fanin], algebra.one)
                if value is not values.get(net):
                    values[net] = value
                    stale.add(net)
        state = {q: values[q] for q in sorted(clocked)}
        following = {q: values[netlist.flop(q).d] for q in state}
        changing = {q for q in state if following[q] is not state[q]}
        restless = {q for q in changing if following[q].table != state[q].table}
        # A flip-flop that holds its value can be built anew in each cycle. A change that the
        # tables miss is on its way for as long as it moves on to other flip-flops.
        at_rest = not changing or (not restless and changing == changed)
        if at_rest or (cycles >= _RESTLESS_HOLD and changing <= ever_changed):
            return _Held(state, restless)
        values |= following
        changed = changing
        ever_changed |= changing
        cycles += 1


def _with_first_cycle(
    netlist: Netlist, algebra: _Algebra, differs: Mapping[int, _Signal]
) -> Netlist:
    """In cycle 1, each of these flip-flops is read inverted if its signal is 1."""
    first = netlist.gate_nets.start
    names = list(netlist.names[:first])
    gates: list[Gate] = []

    def named(name: str) -> int:
        while netlist.has_net(name):
            name += "_"
        names.append(name)
        return len(names) - 1

    def add(kind: Kind, fanin: Sequence[int] = (), cover: tuple[Cube, ...] = ()) -> int:
        gates.append(Gate(kind, tuple(fanin), cover=cover, ideal=True))
        return named(f"after_reset{len(gates)}")

    named("first_cycle")
    first_flop = Flop(add(Kind.ZERO), init=1, ideal=True)
    nets = algebra.input_nets | {algebra.one: add(Kind.ONE)}
    needed: set[_Signal] = set()
    stack = list(differs.values())
    while stack:
        signal = stack.pop()
        if signal not in needed and signal not in nets:
            needed.add(signal)
            stack += signal.operands
    for signal in sorted(needed, key=lambda signal: signal.number):
        fanin = [nets[operand] for operand in signal.operands]
        nets[signal] = add(PLAIN_KINDS[signal.symbol], fanin)

    # What a reader of each old net now reads.
    moved = list(range(first))
    for q, signal in differs.items():
        moved[q] = add(Kind.SOP, (q, first, nets[signal]), _SELECT)
    moved += range(len(names), len(names) + len(netlist.gates))
    names += netlist.names[first:]
    gates += [gate._replace(fanin=tuple(moved[n] for n in gate.fanin)) for gate in netlist.gates]

    def ports(old: tuple[Bus, ...]) -> tuple[Bus, ...]:
        return tuple(bus._replace(nets=tuple(moved[net] for net in bus.nets)) for bus in old)

    return replace(
        netlist,
        names=tuple(names),
        registers=(*netlist.registers, Bus(names[first], (first,), scalar=True)),
        flops=(*(flop._replace(d=moved[flop.d]) for flop in netlist.flops), first_flop),
        gates=tuple(gates),
        output_ports=ports(netlist.output_ports),
        extra_ports=ports(netlist.extra_ports),
    )
