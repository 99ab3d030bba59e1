"""The induction step, from small lemmas that are each proved once for all alike parts.

1. While no gate errs, every output and every flip-flop's input is exactly right, whatever errors
   within the budget the registers start with. `restoring` replaces voters and decoders by the
   source's bits, and hashing and `sweeping` merge the logic after them with the source's.
2. A gate's error stays in its domain (`fault_domains`). A domain reaches at most one bit of each
   register, and the outputs only through gates that mask any t domains.

So each fault, in a gate or a flip-flop, spoils at most one bit of a register, and t of them leave
every register within t and the outputs right. A claim only to detect needs (1) with no errors,
and an alarm that rises just when there is one (`alarm_parts`).

This is sufficient but not necessary: what it does not show may still be true.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from ...hdl.netlist import Kind, Netlist
from ..claim import ClaimedNetlist, Holds
from .alarm_parts import alarm_parts, detects_as_a_whole
from .cnf import Cnf
from .fault_domains import Tail, Voter, find_tails
from .graph import Graph
from .logic import FALSE
from .miter import Miter, Register
from .restoring import restored_nets
from .sweeping import Sweeper


class Shown(NamedTuple):
    """The properties of `Proof` that one cycle is shown to keep. False means only "not shown"."""

    equivalent: bool = False
    tolerant: bool = False
    alarm: bool = False


def prove_by_parts(built: ClaimedNetlist) -> Shown:
    netlist, claim = built
    # A table is small, and its states are not all the values of its state bits.
    if not isinstance(claim.source, Netlist) or any(held.when is not None for held in claim.holds):
        return Shown()
    miter = Miter(built, Cnf())
    registers = miter.registers
    if [index for flops, _ in registers for index in flops] != list(range(len(netlist.flops))):
        return Shown()

    parts = alarm_parts(built, registers)
    alarm = parts is not None and all(part.reports_rightly() for part in parts)
    if claim.detects:
        if parts is None:
            detects = detects_as_a_whole(built, registers)
        else:
            detects = all(part.detects() for part in parts)
        if claim.covers_gates or not detects:
            return Shown(alarm=alarm)
        # An error raises the alarm, which excuses all else.
        cycle = _Cycle(miter, [Register(flops, 0) for flops, _ in registers])
    else:
        cycle = _Cycle(miter, miter.starting_registers)

    ends = [*cycle.outputs, *netlist.next_nets]
    tails = find_tails(netlist, miter.sites, ends)
    leaves = [net for tail in tails.values() for net in tail.leaves]
    literals = cycle.evaluate([*ends, *leaves])
    pairs = [(literals[net], right) for net, right in zip(ends, cycle.expected, strict=True)]
    if not cycle.sweeper.all_equal(pairs):
        return Shown(alarm=alarm)
    tolerant = _contains_faults(built, registers, cycle.outputs, tails, literals)
    return Shown(True, tolerant, alarm)


class _Cycle:
    """A cycle in which no gate errs, from any state of the source and any errors within the slack.

    Attributes:
        outputs: The netlist's net for each of the source's outputs.
        expected: The right literal for each of those, and then for each flip-flop's input.
    """

    def __init__(self, miter: Miter, registers: Sequence[Register]) -> None:
        netlist, claim = self._built = miter.built
        source = miter.source
        graph = self._graph = Graph()
        self._registers = registers
        self._inputs = [graph.fresh() for _ in netlist.inputs]
        self._state = _any_state(graph, source, miter.fixed_parities())

        resetting = FALSE
        if netlist.reset_port:
            reset = self._inputs[netlist.reset_port.nets[0]]
            resetting = -reset if netlist.interface.reset_low else reset
        driven = [self._inputs[miter.port_net(source.names[net], "input")] for net in source.inputs]
        golden, next_state = graph.cycle(source, dict(enumerate(driven + self._state)), resetting)
        self.outputs = [miter.port_net(name, "output") for name in source.output_names]
        self.expected = [golden[net] for net in source.outputs]
        self.expected += [self._parity(held, next_state) for held in claim.holds]
        self.sweeper = Sweeper(graph)

    def evaluate(self, wanted: Iterable[int]) -> dict[int, int]:
        """The literals of these nets of the netlist, and of some others."""
        netlist = self._built.netlist
        restored = restored_nets(self._built, self._registers)
        literals = dict(enumerate(self._inputs))
        needed, stack = set(), list(wanted)
        while stack:
            net = stack.pop()
            if net in literals or net in needed:
                continue
            if net in restored:
                literals[net] = self._parity(restored[net], self._state)
            else:
                needed.add(net)
                if net in netlist.gate_nets:
                    stack += netlist.gate(net).fanin

        for register in self._registers:
            nets = [netlist.flop_nets[index] for index in register.flops]
            if not needed.isdisjoint(nets):
                literals.update(zip(nets, self._word(register), strict=True))
        for net in sorted(needed):
            if net in netlist.gate_nets:
                gate = netlist.gate(net)
                value = self._graph.gate(gate, [literals[read] for read in gate.fanin])
                is_inner = _is_inside_tree(netlist, net)
                literals[net] = value if is_inner else self.sweeper.merged(value)
        return literals

    def _word(self, register: Register) -> list[int]:
        """A register's contents, with any error that is within its slack."""
        graph, holds = self._graph, self._built.claim.holds
        word = [self._parity(holds[index], self._state) for index in register.flops]
        if not register.slack:
            return word
        # Too many flips count as none, so the graph needs no constraint beside it.
        flips = [self.sweeper.rare_variable(len(word) + 1) for _ in word]
        within = -graph.more_than(register.slack, flips)
        errors = [graph.all([flip, within]) for flip in flips]
        return [graph.parity(pair) for pair in zip(word, errors, strict=True)]

    def _parity(self, held: Holds, state: Sequence[int]) -> int:
        parity = self._graph.parity(state[index] for index in held.sources)
        return -parity if held.inverted else parity


def _is_inside_tree(netlist: Netlist, net: int) -> bool:
    """Whether a gate is only a part of one wide AND or OR, which the source may group otherwise.
    Looking for its equal there would mostly be in vain, and is slow if it is rarely on."""
    kind, readers = netlist.gate(net).kind, netlist.readers[net]
    if kind not in (Kind.AND, Kind.OR) or len(readers) != 1:
        return False
    return readers[0] in netlist.gate_nets and netlist.gate(readers[0]).kind is kind


def _any_state(graph: Graph, source: Netlist, fixed: Iterable[tuple[int, ...]]) -> list[int]:
    """The source's state bits. The last bit of each fixed parity follows from the others."""
    state = [graph.fresh() for _ in source.flops]
    for *others, last in sorted((sorted(bits) for bits in fixed if bits), key=max):
        if last not in others:
            changed = graph.parity(-state[i] if source.flops[i].init else state[i] for i in others)
            state[last] = -changed if source.flops[last].init else changed
    return state


def _contains_faults(
    built: ClaimedNetlist,
    registers: Sequence[Register],
    outputs: Sequence[int],
    tails: Mapping[int, Tail],
    literals: Mapping[int, int],
) -> bool:
    """Whether no fault spoils two bits of a register, and none spoils what may never be wrong."""
    netlist, claim = built
    masks = cache(Voter.masks)

    def spoilers(net: int) -> set[int]:
        """The domains whose errors may make this net wrong."""
        tail = tails[net]
        if len(tail.domains) > 1 and masks(Voter.of(netlist, tail, literals), claim.budget):
            return set()
        return tail.domains

    if any(spoilers(net) for net in outputs):
        return False
    for flops, slack in registers:
        domains = [domain for index in flops for domain in spoilers(netlist.next_nets[index])]
        if len(set(domains)) < len(domains):
            return False
        if slack < claim.budget and (domains or not claim.excluded.issuperset(flops)):
            return False
    return True
