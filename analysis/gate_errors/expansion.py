"""Gate errors expanded by their number in a cycle, with the rest left as a remainder.

All register words and input words are simulated at once, each as one bit of a long integer.
"""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ...hdl.cubes import Cube
from ...hdl.host.errors import BadInput, TooLarge
from ...hdl.netlist import Gate, Kind
from ...hdl.words import bits
from ..markov.arrays import (
    Floats,
    Ints,
    Mask,
    Numbering,
    Sparse,
    ints,
    more_than,
    pair_keys,
    sparse,
    split_keys,
    times,
    widened,
)
from ..product.bdd import Guard
from ..product.golden import GoldenMachine
from ..product.pair_chain import MAX_PAIRS, FaultyMachine, Moves
from .sites import ErrorSites

# The most pairs of a register word and an input word that are simulated at once: 1 MB a net.
_MAX_ROWS = 1 << 23
# The most register words. Each keeps a dense table of its moves.
_MAX_WORDS = 40_000
# The most work, in evaluations of a small gate on a short integer. The divisors and fixed costs
# where work is counted turn other operations into that unit, roughly.
_MAX_WORK = 40_000_000
# So many entries are gathered before they are summed into a matrix.
_MAX_UNSUMMED = 4_000_000

MAX_EXPANDED_PAIRS = 4 * MAX_PAIRS
"""The most pairs of a fault-free state and a register word that errors lead to."""

Signal = TypeVar("Signal", int, Guard)
"""The cases in which a net is 1: bits of an integer, or a BDD."""


class Site(NamedTuple):
    """An error source at one rate. It inverts a gate, on the input patterns that `when` holds."""

    net: int
    rate: float
    when: Gate | None
    name: str


def sites_of(logic: ErrorSites) -> list[Site]:
    sites = []
    for net, (gate, rate, name) in enumerate(logic.gates, logic.sources):
        if not isinstance(rate, tuple):
            if rate > 0:
                sites.append(Site(net, rate, None, name))
            continue
        for value in sorted(set(rate) - {0}):
            cubes = (Cube.point(p, len(gate.fanin)) for p, r in enumerate(rate) if r == value)
            sites.append(Site(net, value, Gate(Kind.SOP, gate.fanin, cover=tuple(cubes)), name))
    return sites


class Effect(NamedTuple):
    """On these rows, a set of errors inverts the roots in `flips`."""

    sites: tuple[int, ...]
    rows: Ints
    flips: int


class EvaluatedLogic(Generic[Signal]):
    """The logic on many cases at once. `one` is true in all of them."""

    def __init__(self, logic: ErrorSites, sources: Sequence[Signal], one: Signal) -> None:
        self._logic = logic
        self._one: Signal = one
        self.values: list[Signal] = list(sources)
        self.evaluations = 0
        self._readers: list[list[int]] = [[] for _ in range(logic.sources + len(logic.gates))]
        for net, (gate, _, _) in enumerate(logic.gates, logic.sources):
            self.values.append(gate.apply([self.values[n] for n in gate.fanin], one))
            for read in set(gate.fanin):
                self._readers[read].append(net)
        self._shifts: dict[int, int] = {}
        for shift, root in enumerate(reversed(logic.roots)):
            self._shifts[root] = self._shifts.get(root, 0) | 1 << shift

    def strike(self, struck: Sequence[Site]) -> list[tuple[int, Signal]]:
        """For each root that these errors change: its bits in the result, and the cases."""
        changed: dict[int, Signal] = {}
        queue, seen = sorted({site.net for site in struck}), {site.net for site in struck}
        while queue:
            net = heapq.heappop(queue)
            gate = self._logic.gates[net - self._logic.sources].gate
            operands = [changed.get(read, self.values[read]) for read in gate.fanin]
            value = gate.apply(operands, self._one)
            self.evaluations += 1 + len(operands) // 8
            for site in struck:
                if site.net == net:
                    value ^= site.when.apply(operands, self._one) if site.when else self._one
            if value != self.values[net]:
                changed[net] = value
                for reader in self._readers[net]:
                    if reader not in seen:
                        seen.add(reader)
                        heapq.heappush(queue, reader)
        roots = sorted(changed.keys() & self._shifts.keys())
        return [(self._shifts[net], changed[net] ^ self.values[net]) for net in roots]


class Batch(EvaluatedLogic[int]):
    """The logic on some words. Row `w * n + i` is register word w with input word i of n."""

    def __init__(self, logic: ErrorSites, input_words: Mask, words: Sequence[int]) -> None:
        self.size = len(words) * input_words.shape[1]
        if self.size > _MAX_ROWS:
            raise TooLarge(f"errors in it must be tried on {self.size:,} pairs of state and input")
        self.work = 0
        columns = np.array([bits(word, logic.flops) for word in words], dtype=bool).T
        sources = [_pack(np.tile(row, len(words))) for row in input_words]
        sources += [_pack(np.repeat(row, input_words.shape[1])) for row in columns]
        super().__init__(logic, sources, (1 << self.size) - 1)

    def nominal(self) -> tuple[list[int], Ints]:
        """The distinct words that the roots have with no error, and which of them each row has."""
        columns = [self._unpack(self.values[root]) for root in self._logic.roots]
        spare = np.zeros((8 - len(columns) % 8, self.size), dtype=bool)
        packed = np.packbits(np.vstack([spare, *columns]), axis=0).T.copy()
        kinds, where = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)
        return [int.from_bytes(kind.tobytes()) for kind in kinds], where

    def effects(
        self, sites: Sequence[Site], order: int, chosen: tuple[int, ...] = ()
    ) -> Iterator[Effect]:
        """What each set of up to `order` more errors does. Sets that do nothing are included."""
        if order == 0:
            return
        first = chosen[-1] + 1 if chosen else 0
        for index in range(first, len(sites)):
            yield from self._effects((*chosen, index), sites)
            yield from self.effects(sites, order - 1, (*chosen, index))

    def _effects(self, chosen: tuple[int, ...], sites: Sequence[Site]) -> Iterator[Effect]:
        parts, self.evaluations = [(self._one, 0)], 0
        for bit, hit in self.strike([sites[index] for index in chosen]):
            finer = []
            for rows, flips in parts:
                if inverted := rows & hit:
                    finer.append((inverted, flips | bit))
                if spared := rows & ~hit:
                    finer.append((spared, flips))
            parts = finer
        self.work += self.evaluations * (1 + self.size // 20_000)
        self.work += len(parts) * (10 + self.size // 1000)
        for rows, flips in parts:
            yield Effect(chosen, np.flatnonzero(self._unpack(rows)), flips)

    def _unpack(self, value: int) -> Mask:
        data = np.frombuffer(value.to_bytes(-(-self.size // 8), "little"), dtype=np.uint8)
        return np.unpackbits(data, count=self.size, bitorder="little").view(bool)


def _pack(values: Mask) -> int:
    return int.from_bytes(np.packbits(values, bitorder="little").tobytes(), "little")


class ErrorExpansion(FaultyMachine):
    """A design with up to `order` errors in a cycle. Held and loaded are a numbered word.

    A word that only d errors can produce lasts one cycle, and is expanded to `order - d`. With
    `first_order`, Chung 4.6, every word has exactly one error or none, and nothing is left over.
    """

    def __init__(
        self,
        golden: GoldenMachine,
        logic: ErrorSites,
        starts: Iterable[int],
        order: int,
        first_order: bool = False,
    ) -> None:
        self._golden, self.logic, self._order = golden, logic, order
        self.sites = sites_of(logic)
        self._rates = [site.rate for site in self.sites]
        self._first_order = first_order
        if first_order and math.fsum(self._rates) > 1:
            raise BadInput("the error rates sum to over 1, so there is no first-order form")
        if max(self._rates, default=0) > 0.5 and not first_order:
            raise TooLarge("errors at a rate above 0.5 cannot be expanded by number")
        if first_order:
            self._no_error, self._odds = 1 - math.fsum(self._rates), self._rates
        else:
            self._no_error = math.exp(sum(math.log1p(-rate) for rate in self._rates))
            self._odds = [rate / (1 - rate) for rate in self._rates]
        self.words: Numbering[int] = Numbering()
        self._diverged_moves: dict[int, Moves] = {}
        self._moves: dict[int, Moves] = {}
        self.work = 0

        wanted = dict.fromkeys(starts, order)
        self._depth: dict[int, int] = {}
        while todo := {w: k for w, k in wanted.items() if k > self._depth.get(w, -1)}:
            self._check_size(len(wanted))
            level = max(todo.values())
            words = [word for word in todo if todo[word] == level]
            if level == order:
                words = [w for w in self._closure(words) if self._depth.get(w, -1) < order]
            for word, depth in self._expand(words, level).items():
                # Earlier errors count too, but fault-free logic loads a word that lasts.
                left = level - depth if depth and not first_order else order
                wanted[word] = max(wanted.get(word, 0), left)

    def follow_errors_when_diverged(self, follow: bool) -> None:
        """If not, an error while the state is already wrong goes to the remainder.

        That leaves the many pairs of two different states with few links.
        """
        self._diverged_moves, self.has_diverged_moves = {}, not follow
        if not follow:
            whole, self._moves = self._moves, self._diverged_moves
            self._expand(list(self._depth), 0)
            self._moves = whole

    def hold(self, word: int) -> int:
        return self.words(word)

    def loaded_word(self, loaded: int) -> int:
        return self.words.items[loaded]

    def moves(self, held: int) -> Moves:
        return self._moves[held]

    def diverged_moves(self, held: int) -> Moves:
        return self._diverged_moves[held]

    def _closure(self, words: list[int]) -> list[int]:
        """These words, and all that the logic leads to from them with no error."""
        seen, fresh = dict.fromkeys(words), words
        while fresh:
            results, _ = Batch(self.logic, self._golden.input_words, fresh).nominal()
            self._spend(len(self.logic.gates) + len(fresh) * self._golden.input_words.shape[1] // 4)
            loaded = dict.fromkeys(result >> self.logic.outputs for result in results)
            fresh = [
                word for word in loaded if word not in seen and self._depth.get(word) != self._order
            ]
            seen |= dict.fromkeys(fresh)
            self._check_size(len(seen))
        return list(seen)

    def _expand(self, words: list[int], order: int) -> dict[int, int]:
        """Record these words' moves. Returns the fewest errors that load each word."""
        batch = Batch(self.logic, self._golden.input_words, words)
        results, nominal = batch.nominal()
        patterns: Numbering[int] = Numbering()
        fewest = {patterns(0): 0}
        tally = _Tally(batch.size, self._no_error)
        for chosen, rows, flips in batch.effects(self.sites, order):
            pattern = patterns(flips)
            fewest[pattern] = min(fewest.get(pattern, order), len(chosen))
            tally.add(rows, pattern, self._probability(chosen))
            self._spend(batch.work)
            batch.work = 0

        entries = tally.matrix(len(patterns)).tocoo()
        keys = pair_keys(nominal[entries.row], entries.col.astype(np.int64))
        kinds, kind = np.unique(keys, return_inverse=True)
        outcomes: Numbering[int] = Numbering()
        depths: dict[int, int] = {}
        numbers = []
        result_numbers, pattern_numbers = split_keys(kinds)
        for number, pattern in zip(result_numbers.tolist(), pattern_numbers.tolist(), strict=True):
            result = results[number] ^ patterns.items[pattern]
            numbers.append(outcomes(result))
            word = result >> self.logic.outputs
            depths[word] = min(depths.get(word, order), fewest[pattern])
        table = sparse(entries.data, entries.row, ints(numbers)[kind], (batch.size, len(outcomes)))
        self._record(words, order, table, outcomes.items)
        return depths

    def _probability(self, chosen: Sequence[int]) -> float:
        """Of errors at these sites, and at no other."""
        odds = math.prod(self._odds[index] for index in chosen)
        return odds if self._first_order and chosen else odds * self._no_error

    def _unknown(self, order: int) -> float:
        return 0.0 if self._first_order else more_than(order, self._rates)

    def _record(self, words: list[int], order: int, table: Sparse, outcomes: list[int]) -> None:
        parts = [divmod(result, 1 << self.logic.outputs) for result in outcomes]
        loaded = self.words.many(word for word, _ in parts)
        outputs = self._golden.output_words.many(output for _, output in parts)
        unknown = self._unknown(order)
        events = self._golden.event_inputs
        count = events.shape[1]
        for index, word in enumerate(words):
            edges = table.indptr[index * count : (index + 1) * count + 1]
            entries = slice(edges[0], edges[-1])
            used, columns = np.unique(table.indices[entries], return_inverse=True)
            self._spend(100 + (count + events.shape[0]) * len(used) // 20)
            by_input = np.zeros((count, len(used)))
            by_input[np.repeat(np.arange(count), np.diff(edges)), columns] = table.data[entries]
            moves = Moves(loaded[used], outputs[used], times(events, by_input), unknown)
            self._moves[self.words(word)] = moves
            self._depth[word] = order

    def _check_size(self, words: int) -> None:
        if words > _MAX_WORDS or words * len(self._golden) > MAX_EXPANDED_PAIRS:
            raise TooLarge(f"errors lead to {words:,} or more register words")

    def _spend(self, work: int) -> None:
        self.work += work
        if self.work > _MAX_WORK:
            raise TooLarge(f"errors at its {len(self.sites):,} sites take too long to expand")


class _Tally:
    """Sums probabilities by row and pattern of flips, in bounded memory. Pattern 0 is no flip."""

    def __init__(self, size: int, no_error: float) -> None:
        self._size = size
        self._unchanged: Floats = np.full(size, no_error)
        self._parts: list[tuple[Ints, int, float]] = []
        self._count = 0
        self._sum = sparse([], [], [], (size, 1))

    def add(self, rows: Ints, pattern: int, probability: float) -> None:
        if pattern == 0:
            self._unchanged[rows] += probability
            return
        self._parts.append((rows, pattern, probability))
        self._count += len(rows)
        if self._count > _MAX_UNSUMMED:
            self._flush(max(self._sum.shape[1], 1 + max(part[1] for part in self._parts)))

    def matrix(self, patterns: int) -> Sparse:
        self._flush(patterns)
        rows = np.arange(self._size)
        return (self._sum + sparse(self._unchanged, rows, rows * 0, self._sum.shape)).tocsr()

    def _flush(self, patterns: int) -> None:
        self._sum = widened(self._sum, patterns)
        if self._parts:
            rows, columns, probabilities = zip(*self._parts, strict=True)
            sizes = [len(part) for part in rows]
            entries = (
                np.repeat(probabilities, sizes),
                np.concatenate(rows),
                np.repeat(columns, sizes),
            )
            self._sum = (self._sum + sparse(*entries, self._sum.shape)).tocsr()
        self._parts, self._count = [], 0
