"""The fault-free design together with its input source, as one stochastic machine."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ...hdl.host.errors import TooLarge
from ...hdl.input_models import Bernoulli, Inputs
from ...hdl.netlist import Netlist
from ...hdl.words import bits
from ..markov.arrays import Floats, Ints, Mask, Numbering, Sparse, ints, sparse, times
from ..markov.solver import long_run
from .bdd import Guard, NetlistBdd, node_limit

MAX_LISTED_INPUTS = 14
"""With more inputs than this, sets of input words are only ever held as BDDs."""

MAX_STATES = 20_000
"""The most fault-free states. Each is explored in Python, and paired with many faulty ones."""

# Limits on time: transitions, and intersections of two sets of input words.
_MAX_MOVES = 2_000_000
_MAX_CONJUNCTIONS = 1_500_000
# An intersection of listed words is about so many times cheaper than one of BDDs.
_LISTED_SPEEDUP = 50
# Limits on memory, in bytes: the table of events by input word, and the masks kept for reuse.
_MAX_EVENT_TABLE = 200_000_000
_MAX_CACHED_MASKS = 500_000_000


class GoldenMachine:
    """Its states are pairs (state of the input source, register word); state 0 is the start.

    State s has moves `first[s]` to `first[s + 1]`. Move m has `weight[m]` times the probability
    of the input event `event[m]`, gives the output word numbered `outputs[m]`, and leads to
    `target[m]`. An event is a set of input words; a Markov source's events are single words.
    """

    def __init__(
        self, netlist: Netlist, inputs: Inputs, words: Iterable[int] = (), most: int = MAX_STATES
    ) -> None:
        """Explore from reset, and from these other register words. Refuse past `most` states."""
        self.netlist = netlist
        self.bdd = NetlistBdd(netlist)
        self.states: Numbering[tuple[int, int]] = Numbering()
        self.output_words: Numbering[int] = Numbering()
        self._guards: Numbering[Guard] = Numbering()
        self._source_words: Numbering[int] = Numbering()
        self._probabilities = {self.bdd.true: 1.0, self.bdd.false: 0.0}
        self._masks: dict[Guard, Mask] = {}
        self._overlaps: dict[Guard, Floats] = {}
        self._ones = inputs.probabilities(netlist) if isinstance(inputs, Bernoulli) else []
        self._source = None if isinstance(inputs, Bernoulli) else inputs.source(netlist)
        for draws in self._source or ():
            self._source_words.many(draw.word for draw in draws)

        self.states.many((0, word) for word in (netlist.reset_word, *words))
        moves: list[tuple[int, int, int, float]] = []
        first = [0]
        for source, word in self.states.items:
            moves += self._moves(source, word)
            first.append(len(moves))
            if most < len(self.states) <= MAX_STATES:
                raise TooLarge(
                    f"it has over {most:,} states with no fault, too many to pair with all the "
                    "register words that faults lead to"
                )
            if len(self.states) > MAX_STATES or len(moves) > _MAX_MOVES:
                raise TooLarge(
                    f"with no fault it already has over {len(self.states):,} states "
                    f"and {len(moves):,} transitions"
                )
        self.first = ints(first)
        numbers = np.array([move[:3] for move in moves], dtype=np.int64).reshape(-1, 3)
        self.target, self.outputs, self.event = numbers.T
        self.weight = np.array([move[3] for move in moves])

    def __len__(self) -> int:
        return len(self.states)

    def word(self, state: int) -> int:
        return self.states.items[state][1]

    def _moves(self, source: int, word: int) -> list[tuple[int, int, int, float]]:
        branches = self.bdd.branches(self.bdd.leaf(self.bdd.root, word))
        if self._source is None:
            return [
                (self.states((0, loaded)), self.output_words(outputs), self._guards(guard), 1.0)
                for guard, loaded, outputs in branches
                if self._probability(guard) > 0
            ]
        taken = np.argmax([self._mask(branch.guard) for branch in branches], axis=0)
        moves = []
        for inputs, probability, after in self._source[source]:
            event = self._source_words.numbers[inputs]
            branch = branches[taken[event]]
            target = self.states((after, branch.loaded))
            moves.append((target, self.output_words(branch.outputs), event, probability))
        return moves

    @property
    def listable(self) -> bool:
        """Whether the possible input words are few enough to list."""
        return self._source is not None or len(self._ones) <= MAX_LISTED_INPUTS

    @cached_property
    def input_words(self) -> Mask:
        """The possible input words, as a matrix [input, word] of their bits."""
        if not self.listable:
            raise TooLarge(
                f"errors in its gates need a list of all 2^{len(self._ones)} input words"
            )
        width = len(self.netlist.inputs)
        if self._source is None:
            return (np.arange(1 << width) >> np.arange(width)[::-1, None] & 1).astype(bool)
        rows = [bits(word, width) for word in self._source_words.items]
        return np.array(rows, dtype=bool).reshape(len(rows), width).T

    @cached_property
    def event_inputs(self) -> Sparse:
        """[event, input word]: what each word adds to the probability of each event."""
        count = self.input_words.shape[1]
        if self._source is not None:
            return sparse(np.ones(count), np.arange(count), np.arange(count), (count, count))
        ones = np.array(self._ones)[:, None]
        probability = np.where(self.input_words, ones, 1 - ones).prod(axis=0)
        if len(self._guards) * count > _MAX_EVENT_TABLE:
            raise TooLarge(f"it tells {len(self._guards):,} sets of input words apart")
        event, word = np.nonzero([self._mask(guard) for guard in self._guards.items])
        return sparse(probability[word], event, word, (len(self._guards), count))

    def overlap(self, guard: Guard) -> Floats:
        """For each event, the probability of that event with the inputs in `guard`."""
        if guard not in self._overlaps:
            if self.listable:
                column = times(self.event_inputs, self._mask(guard).astype(np.float64))
                work = len(column) // _LISTED_SPEEDUP
            else:
                with node_limit():
                    column = np.array(
                        [self._probability(guard & event) for event in self._guards.items]
                    )
                work = len(column)
            if work * len(self._overlaps) > _MAX_CONJUNCTIONS:
                raise TooLarge(f"it tells {len(self._overlaps):,} sets of input words apart")
            self._overlaps[guard] = column
        return self._overlaps[guard]

    def renew(self) -> None:
        """Allow as much work again, for the next of a series of separate problems."""
        self.bdd.renew()
        # The fault-free design's overlaps serve again. Drop all only when most are others'.
        if len(self._overlaps) > 4 * len(self._guards) + 1000:
            self._overlaps.clear()

    @cached_property
    def owner(self) -> Ints:
        """The state that each move is from."""
        return np.repeat(np.arange(len(self)), np.diff(self.first))

    @cached_property
    def move_probability(self) -> Floats:
        return np.asarray(self.weight * self.overlap(self.bdd.true)[self.event])

    def matrix(self) -> Sparse:
        """The probability of going from each state to each other in a cycle."""
        return sparse(self.move_probability, self.owner, self.target, (len(self), len(self)))

    @cached_property
    def steady(self) -> Floats:
        """The long-run share of time in each state, from reset."""
        return long_run(self.matrix(), np.eye(1, len(self))[0])

    def _split(self, guard: Guard) -> tuple[int, Guard, Guard]:
        """The first input that a guard depends on, and the guard with that at 1 and at 0."""
        level, cofactors = guard.node_level(), guard.cofactors()
        assert level is not None and cofactors is not None
        return level - self.bdd.width, *cofactors

    def _probability(self, guard: Guard) -> float:
        if guard not in self._probabilities:
            index, high, low = self._split(guard)
            one = self._ones[index]
            self.bdd.spend(5)
            if_one, if_zero = self._probability(high), self._probability(low)
            self._probabilities[guard] = one * if_one + (1 - one) * if_zero
        return self._probabilities[guard]

    def _mask(self, guard: Guard) -> Mask:
        """The input words in a guard."""
        if guard not in self._masks:
            if guard.node_level() is None:
                mask = np.full(self.input_words.shape[1], guard.valid())
            else:
                index, high, low = self._split(guard)
                mask = np.where(self.input_words[index], self._mask(high), self._mask(low))
            if len(self._masks) * len(mask) > _MAX_CACHED_MASKS:
                self._masks.clear()
            self._masks[guard] = mask
        return self._masks[guard]
