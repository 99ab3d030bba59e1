"""Faulty designs whose logic is certain: with stuck nets, upsets, or faults that come and go."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import lru_cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ...hdl.cubes import Cube
from ...hdl.faults import Faults, StuckAt, TableFlip, net_to_hold
from ...hdl.host.errors import BadInput, TooLarge
from ...hdl.netlist import Gate, Kind
from ...hdl.words import bits
from ..markov.arrays import Floats, Ints, Numbering, ints, sparse, totals
from ..markov.solver import MAX_DENSE
from .golden import GoldenMachine
from .pair_chain import MAX_ENTRIES, MAX_PAIRS, FaultyMachine, Moves, Step

M = TypeVar("M", bound=Hashable)

MAX_UPSET_PAIRS = MAX_PAIRS // 4
"""The most pairs of a fault-free state and a class of register words under upsets."""


def faulty_root(reference: GoldenMachine, faults: Iterable[StuckAt | TableFlip]) -> int:
    """The top node of the design with these faults. Of two on one net, the later wins."""
    netlist = reference.netlist
    held: dict[int, int] = {}
    gates: dict[int, Gate] = {}
    for fault in faults:
        if not netlist.has_net(fault.net):
            continue
        if isinstance(fault, StuckAt):
            held[net_to_hold(netlist, fault.net)] = fault.value
            continue
        net = netlist.find(fault.net)
        if net not in netlist.gate_nets or fault.entry >> len(netlist.gate(net).fanin):
            raise BadInput(f"{fault} is no entry of a gate's truth table")
        gate = gates.get(net) or netlist.gate(net)
        width = len(gate.fanin)
        ones = [w for w in range(1 << width) if gate.apply(bits(w, width), 1) != (w == fault.entry)]
        gates[net] = Gate(Kind.SOP, gate.fanin, cover=tuple(Cube.point(w, width) for w in ones))
    return reference.diagrams.variant(held, gates)


def _moves(reference: GoldenMachine, leaf: int, number: Callable[[int], int]) -> Moves:
    branches = reference.diagrams.branches(leaf)
    return Moves(
        ints([number(branch.loaded) for branch in branches]),
        reference.output_words.many(branch.outputs for branch in branches),
        np.stack([reference.overlap(branch.guard) for branch in branches], axis=1),
    )


class ModeChange(NamedTuple, Generic[M]):
    """The chance of each mode in the next cycle, and of one that is not modelled."""

    chances: Mapping[M, float]
    unknown: float = 0.0


class Switching(FaultyMachine, Generic[M]):
    """A design whose logic is that of its mode: the faults present, or the time that one has left.

    Held and loaded are both the pair (mode, word).
    """

    def __init__(
        self,
        reference: GoldenMachine,
        first: M,
        root_of: Callable[[M], int],
        change: Callable[[M], ModeChange[M]],
    ) -> None:
        self._reference, self._first = reference, first
        self._root_of, self._change = lru_cache(None)(root_of), lru_cache(None)(change)
        self.states: Numbering[tuple[M, int]] = Numbering()
        self._moves: dict[int, Moves] = {}

    def hold(self, word: int) -> int:
        return self.states((self._first, word))

    def loaded_word(self, loaded: int) -> int:
        return self.states.items[loaded][1]

    def moves(self, held: int) -> Moves:
        if held not in self._moves:
            mode, word = self.states.items[held]
            leaf = self._reference.diagrams.leaf(self._root_of(mode), word)
            self._moves[held] = _moves(self._reference, leaf, lambda w: self.states((mode, w)))
        return self._moves[held]

    def channel(self, good: Ints, loaded: Ints) -> Step:
        kinds, where = np.unique(loaded, return_inverse=True)
        states = [self.states.items[kind] for kind in kinds.tolist()]
        changes = [self._change(mode) for mode, _ in states]
        sizes = ints([len(change.chances) for change in changes])
        if sizes[where].sum() > MAX_ENTRIES // 4:
            raise TooLarge("too many sets of faults can be present at once")
        held = [
            self.states((mode, word))
            for (_, word), change in zip(states, changes, strict=True)
            for mode in change.chances
        ]
        chances = [chance for change in changes for chance in change.chances.values()]
        rows = np.repeat(np.arange(len(kinds)), sizes)
        matrix = sparse(chances, rows, held, (len(kinds), len(self.states)))
        unknown = np.array([change.unknown for change in changes])
        return Step(matrix[where], np.zeros(len(where)), unknown[where])


def stuck_machine(
    reference: GoldenMachine, faults: Iterable[StuckAt | TableFlip]
) -> Switching[None]:
    """A design with faults that are there for good."""
    root = faulty_root(reference, faults)
    return Switching(reference, None, lambda _: root, lambda _: ModeChange({None: 1.0}))


class Upsets(FaultyMachine):
    """A design whose flip-flops load wrong values. What is held is a class of words that act alike.

    The channel is a Kronecker product, applied one flip-flop at a time down the BDDs, so words are
    merged as soon as they are known to act alike. With `strict`, the state rule, a register with
    more wrong bits than it corrects is a failure.
    """

    judges_in_channel = True

    def __init__(self, reference: GoldenMachine, faults: Faults, strict: bool) -> None:
        self._reference, self._strict = reference, strict
        self._root = faulty_root(reference, faults.stuck)
        self._rates = faults.flop_rates(reference.netlist)
        # By the flip-flop at which they start: each burst's rate, and its flips from there on.
        self._bursts: list[list[tuple[float, int]]] = [[] for _ in self._rates]
        for rate, nets in faults.burst_sites(reference.netlist):
            flips = sum(1 << (net - nets[0]) for net in nets)
            self._bursts[nets[0] - reference.netlist.flop_nets.start].append((rate, flips))
        self._words: Numbering[int] = Numbering()
        self._classes: Numbering[int] = Numbering()
        self._moves: dict[int, Moves] = {}
        self._rows: dict[tuple[int, int], tuple[Ints, Floats, float]] = {}
        self._work = 0
        self._class_count = None
        if not strict:
            most = MAX_UPSET_PAIRS // len(reference)
            self._class_count = reference.diagrams.limit_classes(self._root, most)

    def hold(self, word: int) -> int:
        return self._classes(self._reference.diagrams.leaf(self._root, word))

    def loaded_word(self, loaded: int) -> int:
        return self._words.items[loaded]

    def moves(self, held: int) -> Moves:
        if held not in self._moves:
            self._moves[held] = _moves(self._reference, self._classes.items[held], self._words)
        return self._moves[held]

    def scatter(self) -> int:
        reference = self._reference
        if self._class_count is None or self._root != reference.diagrams.root:
            return 0
        if len(reference) * self._class_count <= MAX_DENSE:
            return 0
        key = (reference.netlist.reset_word, 0)
        self._spread([key])
        return self._class_count if len(self._rows[key][0]) == self._class_count else 0

    def channel(self, good: Ints, loaded: Ints) -> Step:
        keys = [
            (self._words.items[number], self._reference.word(state) if self._strict else 0)
            for state, number in zip(good.tolist(), loaded.tolist(), strict=True)
        ]
        fresh = list(dict.fromkeys(key for key in keys if key not in self._rows))
        batch = 4096 if self._strict else 32
        for start in range(0, len(fresh), batch):
            self._spread(fresh[start : start + batch])
        rows = [self._rows[key] for key in keys]
        sizes = [len(held) for held, _, _ in rows]
        if sum(sizes) > MAX_ENTRIES:
            raise TooLarge(f"upsets lead to {len(self._classes):,} classes of register words")
        matrix = sparse(
            np.concatenate([chance for _, chance, _ in rows]),
            np.repeat(np.arange(len(rows)), sizes),
            np.concatenate([held for held, _, _ in rows]),
            (len(rows), len(self._classes)),
        )
        return Step(matrix, np.array([fail for _, _, fail in rows]), np.zeros(len(rows)))

    def _spread(self, keys: list[tuple[int, int]]) -> None:
        """Find where upsets take each loaded word, given the good word beside it."""
        diagrams, netlist = self._reference.diagrams, self._reference.netlist
        width, count = diagrams.width, len(keys)
        meant, good = (ints([bits(key[side], width) for key in keys]) for side in (0, 1))  # type: ignore[misc]
        registers = [
            (bus.radius, net == bus.nets[-1]) for bus in netlist.registers for net in bus.nets
        ]
        # A path has a row, a node, the flips that bursts have yet to deliver, and a count of the
        # wrong bits in the present register.
        row, node = np.arange(count), np.full(count, self._root)
        pending, wrong = np.zeros((2, count), dtype=np.int64)
        chance, fail = np.ones(count), np.zeros(count)
        for level, ((rise, fall), (radius, last)) in enumerate(
            zip(self._rates, registers, strict=True)
        ):
            for rate, flips in self._bursts[level]:
                row, node, wrong = (np.tile(part, 2) for part in (row, node, wrong))
                pending = np.concatenate([pending, pending ^ flips])
                chance = np.concatenate([chance * (1 - rate), chance * rate])
            flip = np.where(meant[row, level], fall, rise)
            value = meant[row, level] ^ pending & 1
            value, chance = (
                np.append(value, 1 - value),
                np.append(chance * (1 - flip), chance * flip),
            )
            row, node, wrong, pending = (np.tile(p, 2) for p in (row, node, wrong, pending >> 1))
            alive = chance > 0
            if self._strict:
                wrong = wrong + (value != good[row, level])
                fail += totals(row, chance * (wrong > radius), count)
                alive &= wrong <= radius
                wrong *= not last
            self._work += len(row)
            if self._work > 5 * MAX_ENTRIES:
                raise TooLarge("upsets lead to too many classes of register words")
            nodes, where = np.unique(node[alive], return_inverse=True)
            below = np.array([diagrams.children(n, level) for n in nodes.tolist()], dtype=np.int64)
            node = below.reshape(-1, 2)[where, value[alive]]
            key = ((row[alive] << 32 | node) << 8 | pending[alive]) << 4 | wrong[alive]
            key, where = np.unique(key, return_inverse=True)
            chance = totals(where, chance[alive], len(key))
            row, node, pending, wrong = key >> 44, key >> 12 & 0xFFFFFFFF, key >> 4 & 255, key & 15
        leaves, where = np.unique(node, return_inverse=True)
        held = self._classes.many(leaves.tolist())[where]
        edges = np.searchsorted(row, np.arange(count + 1))
        for index, pair in enumerate(keys):
            own = slice(edges[index], edges[index + 1])
            self._rows[pair] = (held[own], chance[own], float(fail[index]))
