"""The one chain builder: the fault-free design beside a faulty one, on the same inputs.

A cycle of the faulty design has two halves. Its logic turns what is *held* into what is *loaded*;
then a channel, such as upsets, turns that into what is held next. Both are numbered by the
`FaultyMachine` that models the faulty design. Only the pairs that can be reached are built.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import vstack

from ...hdl.faults import FailOn
from ...hdl.host.errors import TooLarge
from ...hdl.netlist import Netlist
from ..markov.arrays import (
    Floats,
    Ints,
    Mask,
    Numbering,
    Sparse,
    distinct_pairs,
    ints,
    spans,
    sparse,
    split_keys,
    times,
    totals,
    widened,
)
from ..markov.chain import Chain
from ..markov.solver import LEAST_THINNING, MAX_DENSE
from .golden import GoldenMachine

MAX_PAIRS = 1_000_000
"""The most pairs of a good and a faulty state. Each is numbered in a dictionary."""

MAX_ENTRIES = 40_000_000
"""The most transitions: about 1 GB while they are gathered."""

# The most work, in pairs of a good and a faulty move, and the fixed cost of each faulty state.
_MAX_WORK = 600_000_000
_GROUP_WORK = 8_000
# A term of a sparse product is about so many times cheaper than that unit.
_PRODUCT_SPEEDUP = 8
# The solver thins a chain only while it can take out one state in so many at a time, which it
# cannot when each has as many links. It is allowed the luck to shrink such a chain fourfold.
_TANGLED_LINKS = LEAST_THINNING
_MAX_TANGLED = 4 * MAX_DENSE


class Moves(NamedTuple):
    """What the faulty logic can do: `probability[event, move]` is that of the event and the move.

    With probability `unknown`, whatever the inputs, it does something that is not modelled.
    """

    loaded: Ints
    outputs: Ints
    probability: Floats
    unknown: float = 0.0


class Step(NamedTuple):
    """Half a cycle from some pairs: `probability[row, faulty]`, and each row's other outcomes."""

    probability: Sparse
    fail: Floats
    unknown: Floats


class FaultyMachine(ABC):
    """A faulty design. By default its channel changes nothing, and held and loaded are one."""

    judges_in_channel = False
    """Whether the channel, and not the logic, finds out that a wrong state is loaded."""

    has_diverged_moves = False
    """Whether it has other moves for when it holds another word than the fault-free design."""

    @abstractmethod
    def hold(self, word: int) -> int:
        """The number of this register word, held at the start of a run."""

    @abstractmethod
    def moves(self, held: int) -> Moves: ...

    @abstractmethod
    def loaded_word(self, loaded: int) -> int: ...

    def diverged_moves(self, held: int) -> Moves:
        return self.moves(held)

    def channel_fan_out(self) -> int:
        """If the channel is known to lead to all that can be held, how many that is; else 0."""
        return 0

    def channel(self, good: Ints, loaded: Ints) -> Step:
        rows = np.arange(len(loaded))
        probability = sparse(np.ones(len(rows)), rows, loaded, (len(rows), int(loaded.max()) + 1))
        return Step(probability, np.zeros(len(rows)), np.zeros(len(rows)))


class Start(NamedTuple):
    """Where a run may start: a state of the golden machine, and a faulty register word."""

    state: int
    word: int
    probability: float = 1.0


@dataclass(frozen=True)
class PairChain:
    """A chain over pairs, with one start distribution in each row of `starts`.

    `good` and `faulty` number the two sides of each state. `wrong` is the probability of a wrong
    output.
    """

    chain: Chain
    unknown: Floats
    wrong: Floats
    starts: Sparse
    good: Ints
    faulty: Ints

    def start(self, row: int = 0) -> Floats:
        return np.asarray(self.starts[[row]].toarray()[0])


class _Half:
    """The pairs on one side of a half cycle, and where that half takes them."""

    def __init__(self) -> None:
        self.pairs: Numbering[int] = Numbering()
        self.done = 0
        self.entries: list[tuple[Floats, Ints, Ints]] = []
        self.fail: list[Floats] = []
        self.unknown: list[Floats] = []

    def number(self, good: Ints, faulty: Ints) -> Ints:
        keys, where = distinct_pairs(good, faulty)
        if len(self.pairs) + len(keys) > 2 * MAX_PAIRS or len(self.pairs) > MAX_PAIRS:
            raise TooLarge(f"it has over {MAX_PAIRS:,} pairs of a good and a faulty state")
        return self.pairs.many(keys.tolist())[where]

    def sides(self, since: int = 0) -> tuple[Ints, Ints]:
        return split_keys(ints(self.pairs.items[since:]))

    def matrix(self, columns: int) -> Sparse:
        probabilities = _joined(probabilities for probabilities, _, _ in self.entries)
        rows = _joined(rows for _, rows, _ in self.entries)
        targets = _joined(targets for _, _, targets in self.entries)
        return sparse(probabilities, rows, targets, (len(self.pairs), columns))


class PairBuilder:
    """Explores the pairs. `fail_on` of None makes a chain that runs on through wrong outputs."""

    def __init__(
        self, golden: GoldenMachine, machine: FaultyMachine, fail_on: FailOn | None
    ) -> None:
        self._golden, self._machine, self._fail_on = golden, machine, fail_on
        self._held, self._loaded = _Half(), _Half()
        self._wrong: list[Floats] = []
        self._entries = self._work = 0

    def build(
        self, starts: Iterable[Iterable[Start]], *, by_loaded: bool = False, early: bool = False
    ) -> PairChain:
        """The chain over held pairs, or `by_loaded` pairs, which can be far fewer.

        The channel acts after each cycle; if `early`, before the first one too. That needs
        `by_loaded`, and a faulty machine that numbers held and loaded alike.
        """
        self._add_every_pair()
        held, loaded = self._held, self._loaded
        start_half = loaded if early else held
        rows, listed = [], []
        for row, group in enumerate(starts):
            for start in group:
                rows.append(row)
                listed.append(start)
        good = ints([start.state for start in listed])
        faulty = ints([self._machine.hold(start.word) for start in listed])
        first = start_half.number(good, faulty)
        while held.done < len(held.pairs) or loaded.done < len(loaded.pairs):
            self._run_logic()
            self._run_channel()

        logic, channel = held.matrix(len(loaded.pairs)), loaded.matrix(len(held.pairs))
        shape = (rows[-1] + 1, len(start_half.pairs))
        begin = sparse([start.probability for start in listed], rows, first, shape)
        outer, inner = (loaded, held) if by_loaded else (held, loaded)
        before, after = (channel, logic) if by_loaded else (logic, channel)
        fail, unknown = _joined(outer.fail), _joined(outer.unknown)
        good, faulty = outer.sides()
        if by_loaded and not early:
            # Each start is one more state, whose channel leads to the pairs that it starts in.
            count = shape[0]
            before = _stack(before, begin)
            begin = _tail_rows(begin, len(fail))
            fail, unknown = np.append(fail, np.zeros(count)), np.append(unknown, np.zeros(count))
            good, faulty = np.append(good, [-1] * count), np.append(faulty, [-1] * count)
            after = widened(after, len(fail))
        widths = np.diff(after.indptr).astype(np.float64)
        self._spend(work=int(widths[before.indices].sum()) // _PRODUCT_SPEEDUP)
        wrong = np.concatenate(self._wrong)
        moves = (before @ after).tocsr()
        moves.eliminate_zeros()
        return PairChain(
            Chain(moves, fail + before @ _joined(inner.fail), groups=good),
            unknown + before @ _joined(inner.unknown),
            times(before, wrong) if by_loaded else wrong,
            begin,
            good,
            faulty,
        )

    def _add_every_pair(self) -> None:
        """If every pair occurs, take all at once, and not wave by wave from the start.

        Their logic alone then sizes the chain, so one that is too large is refused before any
        link is made.
        """
        links = self._machine.channel_fan_out()
        if not links:
            return
        good = np.unique(self._golden.target)
        self._held.number(np.repeat(good, links), np.tile(np.arange(links), len(good)))
        self._run_logic()
        size = len(self._loaded.pairs)
        tangled = links >= _TANGLED_LINKS and size > _MAX_TANGLED
        if tangled or size * links > MAX_ENTRIES:
            raise TooLarge(f"its chain has {size:,} states, each with {links:,} transitions")

    def _run_logic(self) -> None:
        golden, machine, half = self._golden, self._machine, self._held
        good, faulty = half.sides(half.done)
        fail, wrong, unknown = np.zeros((3, len(good)))
        diverged = np.zeros(len(good), dtype=bool)
        if machine.has_diverged_moves:
            pairs = zip(good.tolist(), faulty.tolist(), strict=True)
            diverged[:] = [machine.hold(golden.word(state)) != held for state, held in pairs]
        transitions = []
        # Pairs with one faulty state have the same faulty moves, and are worked out together.
        for rows in _equal_groups(2 * faulty + diverged):
            moves_of = machine.diverged_moves if diverged[rows[0]] else machine.moves
            moves = moves_of(int(faulty[rows[0]]))
            golden_moves, owner = spans(golden.first[good[rows]], golden.first[good[rows] + 1])
            self._spend(work=len(golden_moves) * len(moves.loaded) + _GROUP_WORK)
            probability = (
                moves.probability[golden.event[golden_moves]] * golden.weight[golden_moves, None]
            )
            differs = golden.outputs[golden_moves, None] != moves.outputs
            wrong[rows] = totals(owner, (probability * differs).sum(axis=1), len(rows))
            unknown[rows] = moves.unknown
            good_move, faulty_move = np.nonzero(
                probability if self._fail_on is None else probability * ~differs
            )
            self._spend(entries=len(good_move))
            targets = golden.target[golden_moves[good_move]], moves.loaded[faulty_move]
            transitions.append(
                (probability[good_move, faulty_move], rows[owner[good_move]], *targets)
            )
        if transitions:
            probability, rows, good, loaded = (
                np.concatenate(part) for part in zip(*transitions, strict=True)
            )
            if self._fail_on == "state" and not self._machine.judges_in_channel:
                lost = self._lost(good, loaded)
                fail = totals(rows[lost], probability[lost], len(fail))
                probability, rows, good, loaded = (
                    a[~lost] for a in (probability, rows, good, loaded)
                )
            half.entries.append((probability, rows + half.done, self._loaded.number(good, loaded)))
        half.fail.append(fail if self._fail_on is None else fail + wrong)
        half.unknown.append(unknown)
        self._wrong.append(wrong)
        half.done += len(wrong)

    def _run_channel(self) -> None:
        half = self._loaded
        good, loaded = half.sides(half.done)
        if len(good):
            step = self._machine.channel(good, loaded)
            self._spend(entries=step.probability.nnz)
            links = step.probability.tocoo()
            rows, held = links.row.astype(np.int64), links.col.astype(np.int64)
            half.entries.append((links.data, rows + half.done, self._held.number(good[rows], held)))
            half.fail.append(step.fail)
            half.unknown.append(step.unknown)
            half.done += len(good)

    def _lost(self, good: Ints, loaded: Ints) -> Mask:
        keys, where = distinct_pairs(good, loaded)
        masks = register_masks(self._golden.netlist)
        states, numbers = split_keys(keys)
        errors = [
            self._golden.word(state) ^ self._machine.loaded_word(number)
            for state, number in zip(states.tolist(), numbers.tolist(), strict=True)
        ]
        return np.array([beyond_repair(error, masks) for error in errors], dtype=bool)[where]

    def _spend(self, *, entries: int = 0, work: int = 0) -> None:
        self._entries += entries
        self._work += work
        if self._entries > MAX_ENTRIES or self._work > _MAX_WORK:
            raise TooLarge(
                f"its chain has over {len(self._held.pairs):,} states, and too many transitions"
            )


def register_masks(netlist: Netlist) -> list[tuple[int, int]]:
    """Each register's bits within the whole word, and how many of them may be wrong."""
    last = netlist.flop_nets.stop - 1
    return [(sum(1 << (last - net) for net in bus.nets), bus.radius) for bus in netlist.registers]


def beyond_repair(error: int, masks: list[tuple[int, int]]) -> bool:
    """The `state` rule: some register has more wrong bits than it corrects."""
    return error != 0 and any((error & mask).bit_count() > radius for mask, radius in masks)


def _equal_groups(keys: Ints) -> list[Ints]:
    """The positions of each distinct key."""
    if not len(keys):
        return []
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def _joined(parts: Iterable[Floats | Ints]) -> Floats:
    """The arrays end to end. There may be none."""
    return np.concatenate([np.zeros(0), *parts])


def _stack(top: Sparse, bottom: Sparse) -> Sparse:
    return vstack([top, bottom]).tocsr()


def _tail_rows(like: Sparse, offset: int) -> Sparse:
    """As many rows as `like` has, each certain of its own one of the states after `offset`."""
    rows = np.arange(like.shape[0])
    return sparse(np.ones(len(rows)), rows, rows + offset, (len(rows), offset + len(rows)))
