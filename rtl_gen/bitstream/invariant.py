"""What is true of every state that a circuit reaches with no fault, proved by induction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..formal.logic import FALSE, TRUE
from .circuit import Circuit, Kind
from .golden import Behaviour, demands, evaluate
from .lut_logic import LutLogic


class Register(NamedTuple):
    """Flip-flops of which `radius` may be wrong at a time."""

    flops: tuple[int, ...]
    radius: int


@dataclass(frozen=True)
class Bench:
    """How the board uses the circuit's pads.

    Attributes:
        inputs: By each of the design's input bits, the nodes that it is wired to.
        outputs: By each output that is compared, the nodes whose majority it is.
        resets: The inputs that are resets, with their active levels.
    """

    inputs: Mapping[str, tuple[int, ...]]
    outputs: Mapping[str, tuple[int, ...]]
    resets: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Hints:
    """What the scheme meant to build. Each is proved before it is used, or else is dropped.

    Attributes:
        sums: For a flip-flop, a set as a bit mask. Where such sets cancel, the flip-flops do too.
        states: If the design is a table, the number of its states. Each set is then of the states
            in which the flip-flop is 1.
    """

    sums: Mapping[int, int] = field(default_factory=dict)
    states: int = 0
    registers: Sequence[Register] = ()


def golden_values(circuit: Circuit, logic: LutLogic, bench: Bench, hints: Hints) -> list[int]:
    """A literal for each node. Between them they take all values that a fault-free run gives."""
    joined = {node: nodes[0] for nodes in bench.inputs.values() for node in nodes}
    # RAMs that start alike are taken to stay alike, until that is shown not to follow.
    firsts: dict[object, int] = {}
    leaders = {
        ram: firsts.setdefault((circuit.nodes[ram].setting, words), ram)
        for ram, words in circuit.contents.items()
    }
    sums, as_table = dict(hints.sums), bool(hints.states)
    # So are the flip-flops that have no hint, such as those that synthesis puts round a RAM.
    nameless = [flop for flop in circuit.of_kind(Kind.FLOP) if flop not in sums]
    joined |= dict.fromkeys(nameless, min(nameless, default=0))
    while True:
        parts = _dependences(sums)
        state = _table_state(logic, sums, hints.states) if as_table else {}
        for flop in sums.keys() - state.keys():
            state[flop] = logic.parity(map(logic.free, parts[flop]))

        def source(number: int, state: Mapping[int, int] = state) -> int:
            node = circuit.nodes[number]
            if node.kind == Kind.BOX_OUTPUT and node.reads[0] in leaders:
                return logic.free((leaders[node.reads[0]], node.setting))
            return state.get(number) or logic.free(joined.get(number, number))

        values = evaluate(circuit, logic, source)
        after = _next_values(circuit, logic, values, [*sums, *nameless])
        settled = not _split_rams(circuit, logic, values, leaders)
        sets: dict[tuple[int, int], list[int]] = {}
        for flop in nameless:
            firsts_here = sets.setdefault((joined[flop], logic.pattern(after[flop])), [])
            leader = next((n for n in firsts_here if logic.same(after[n], after[flop])), flop)
            if leader == flop:
                firsts_here.append(flop)
            settled &= joined[flop] == leader
            joined[flop] = leader
        if as_table:
            if not _is_a_state(logic, after, sums, hints.states):
                as_table = settled = False
        else:
            for flop, others in parts.items():
                if not logic.same(after[flop], logic.parity(after[other] for other in others)):
                    del sums[flop]
                    settled = False
        if settled:
            return values


def _dependences(sums: Mapping[int, int]) -> dict[int, list[int]]:
    """For each flip-flop, the independent ones of which it is the parity, by Gauss's method.

    All flip-flops of an iCE40 start at 0, so any such relation holds at power-up.
    """
    pivots: dict[int, tuple[int, frozenset[int]]] = {}
    parts = {}
    # Small sets first, so that a code's data bits are the independent ones.
    for flop in sorted(sums, key=lambda flop: (sums[flop].bit_count(), flop)):
        rest, used = sums[flop], frozenset[int]()
        while rest.bit_length() in pivots:
            mask, flops = pivots[rest.bit_length()]
            rest, used = rest ^ mask, used ^ flops
        if rest:
            pivots[rest.bit_length()] = rest, used | {flop}
        parts[flop] = [flop] if rest else sorted(used)
    return parts


def _table_state(logic: LutLogic, sums: Mapping[int, int], states: int) -> dict[int, int]:
    """The flip-flops as functions of a free state number. Spare numbers mean all zeros."""
    width = (states - 1).bit_length()
    state = {}
    for flop, ones in sums.items():
        layer = [TRUE if ones >> number & 1 else FALSE for number in range(1 << width)]
        for bit in range(width):
            pairs = zip(layer[::2], layer[1::2], strict=True)
            layer = [logic.choose(logic.free(("state", bit)), *pair) for pair in pairs]
        state[flop] = layer[0]
    return state


def _is_a_state(
    logic: LutLogic, word: Mapping[int, int], sums: Mapping[int, int], states: int
) -> bool:
    """Whether the word is always some state's. The first state must be the one at power-up."""
    matches = []
    for number in range(states):
        wrong = (-word[flop] if ones >> number & 1 else word[flop] for flop, ones in sums.items())
        matches.append(-logic.any(wrong))
    return not any(ones & 1 for ones in sums.values()) and logic.same(logic.any(matches), TRUE)


def _next_values(
    circuit: Circuit, logic: LutLogic, values: Sequence[int], flops: Sequence[int]
) -> dict[int, int]:
    """After a moment in which each clock may or may not have an edge."""
    after = {}
    for flop in flops:
        acts = Behaviour(*demands(circuit, logic, values, flop))
        clocked = logic.choose(logic.free(("edge", acts.clock)), values[flop], acts.load)
        after[flop] = logic.any([acts.preset, logic.both(clocked, -acts.cleared)])
    return after


def _split_rams(
    circuit: Circuit, logic: LutLogic, values: Sequence[int], leaders: dict[int, int]
) -> bool:
    """Give each RAM the first one of its set that is driven as it is. Returns if any changed."""
    before = dict(leaders)
    for ram in before:
        pins = demands(circuit, logic, values, ram)
        leaders[ram] = next(
            other
            for other in before
            if before[other] == before[ram]
            and leaders[other] in (other, before[other])
            and all(map(logic.same, pins, demands(circuit, logic, values, other)))
        )
    return leaders != before
