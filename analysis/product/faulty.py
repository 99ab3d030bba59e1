"""Faulty designs whose logic is certain: with stuck nets, upsets, or intermittent faults."""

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
from .golden import GoldenMachine
from .pair_chain import MAX_ENTRIES, MAX_PAIRS, FaultyMachine, Moves, Step

M = TypeVar("M", bound=Hashable)

MAX_UPSET_PAIRS = MAX_PAIRS // 4
"""The most pairs of a fault-free state and a class of register words under upsets."""

# The most changes of mode in one step. Each is listed in Python, so fewer than other transitions.
_MAX_MODE_CHANGES = MAX_ENTRIES // 4
# The most paths to follow down the BDDs, summed over the flip-flops.
_MAX_PATHS = 5 * MAX_ENTRIES
# So many words are spread at a time. The state rule ends most paths early, which leaves room.
_BATCH = 32
_STRICT_BATCH = 4096


def faulty_root(golden: GoldenMachine, faults: Iterable[StuckAt | TableFlip]) -> int:
    """The top node of the design with these faults. Of two on one net, the later wins."""
    netlist = golden.netlist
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
    return golden.bdd.variant(held, gates)


def _moves(golden: GoldenMachine, leaf: int, number: Callable[[int], int]) -> Moves:
    branches = golden.bdd.branches(leaf)
    return Moves(
        ints([number(branch.loaded) for branch in branches]),
        golden.output_words.many(branch.outputs for branch in branches),
        np.stack([golden.overlap(branch.guard) for branch in branches], axis=1),
    )


class ModeChange(NamedTuple, Generic[M]):
    """The probability of each mode in the next cycle, and of one that is not modelled."""

    probabilities: Mapping[M, float]
    unknown: float = 0.0


class SwitchingMachine(FaultyMachine, Generic[M]):
    """A design whose logic is that of its mode: the faults present, or the time that one has left.

    Held and loaded are both the pair (mode, word).
    """

    def __init__(
        self,
        golden: GoldenMachine,
        first: M,
        root_of: Callable[[M], int],
        change: Callable[[M], ModeChange[M]],
    ) -> None:
        self._golden, self._first = golden, first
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
            leaf = self._golden.bdd.leaf(self._root_of(mode), word)
            self._moves[held] = _moves(self._golden, leaf, lambda w: self.states((mode, w)))
        return self._moves[held]

    def channel(self, good: Ints, loaded: Ints) -> Step:
        kinds, where = np.unique(loaded, return_inverse=True)
        states = [self.states.items[kind] for kind in kinds.tolist()]
        changes = [self._change(mode) for mode, _ in states]
        sizes = ints([len(change.probabilities) for change in changes])
        if sizes[where].sum() > _MAX_MODE_CHANGES:
            raise TooLarge("too many sets of faults can be present at once")
        held = [
            self.states((mode, word))
            for (_, word), change in zip(states, changes, strict=True)
            for mode in change.probabilities
        ]
        probabilities = [
            probability for change in changes for probability in change.probabilities.values()
        ]
        rows = np.repeat(np.arange(len(kinds)), sizes)
        matrix = sparse(probabilities, rows, held, (len(kinds), len(self.states)))
        unknown = np.array([change.unknown for change in changes])
        return Step(matrix[where], np.zeros(len(where)), unknown[where])


def stuck_machine(
    golden: GoldenMachine, faults: Iterable[StuckAt | TableFlip]
) -> SwitchingMachine[None]:
    """A design with faults that are there for good."""
    root = faulty_root(golden, faults)
    return SwitchingMachine(golden, None, lambda _: root, lambda _: ModeChange({None: 1.0}))


class UpsetMachine(FaultyMachine):
    """A design whose flip-flops load wrong values. What is held is a class of words that act alike.

    The channel is a Kronecker product, applied one flip-flop at a time down the BDDs, so words are
    merged as soon as they are known to act alike. With `strict`, the state rule, a register with
    more wrong bits than it corrects is a failure.
    """

    judges_in_channel = True

    def __init__(self, golden: GoldenMachine, faults: Faults, strict: bool) -> None:
        self._golden, self._strict = golden, strict
        self._root = faulty_root(golden, faults.stuck)
        self._rates = faults.flop_rates(golden.netlist)
        # By the flip-flop at which they start: each burst's rate, and its flips from there on.
        # Those have a bit for each real flip-flop, since any number of ideal ones may lie between.
        self._bursts: list[list[tuple[float, int]]] = [[] for _ in self._rates]
        for rate, nets in faults.burst_sites(golden.netlist):
            flips = (1 << len(nets)) - 1
            self._bursts[nets[0] - golden.netlist.flop_nets.start].append((rate, flips))
        self._words: Numbering[int] = Numbering()
        self._classes: Numbering[int] = Numbering()
        self._moves: dict[int, Moves] = {}
        self._rows: dict[tuple[int, int], tuple[Ints, Floats, float]] = {}
        self._work = 0
        self._class_count = None
        if not strict:
            most = MAX_UPSET_PAIRS // len(golden)
            self._class_count = golden.bdd.limit_classes(self._root, most)

    def hold(self, word: int) -> int:
        return self._classes(self._golden.bdd.leaf(self._root, word))

    def loaded_word(self, loaded: int) -> int:
        return self._words.items[loaded]

    def moves(self, held: int) -> Moves:
        if held not in self._moves:
            self._moves[held] = _moves(self._golden, self._classes.items[held], self._words)
        return self._moves[held]

    def channel_fan_out(self) -> int:
        golden = self._golden
        if self._class_count is None or self._root != golden.bdd.root:
            return 0
        # A flip-flop that never rises, or never falls, leaves some words out of reach of others.
        if not all(0 < rate < 1 for rates in self._rates for rate in rates):
            return 0
        key = (golden.netlist.reset_word, 0)
        self._spread([key])
        return self._class_count if len(self._rows[key][0]) == self._class_count else 0

    def channel(self, good: Ints, loaded: Ints) -> Step:
        keys = [
            (self._words.items[number], self._golden.word(state) if self._strict else 0)
            for state, number in zip(good.tolist(), loaded.tolist(), strict=True)
        ]
        fresh = list(dict.fromkeys(key for key in keys if key not in self._rows))
        batch = _STRICT_BATCH if self._strict else _BATCH
        for start in range(0, len(fresh), batch):
            self._spread(fresh[start : start + batch])
        rows = [self._rows[key] for key in keys]
        sizes = [len(held) for held, _, _ in rows]
        if sum(sizes) > MAX_ENTRIES:
            raise TooLarge(f"upsets lead to {len(self._classes):,} classes of register words")
        matrix = sparse(
            np.concatenate([probability for _, probability, _ in rows]),
            np.repeat(np.arange(len(rows)), sizes),
            np.concatenate([held for held, _, _ in rows]),
            (len(rows), len(self._classes)),
        )
        return Step(matrix, np.array([fail for _, _, fail in rows]), np.zeros(len(rows)))

    def _spread(self, keys: list[tuple[int, int]]) -> None:
        """Find where upsets take each loaded word, given the good word beside it."""
        bdd, netlist = self._golden.bdd, self._golden.netlist
        width, count = bdd.width, len(keys)
        meant = np.array([bits(loaded, width) for loaded, _ in keys], dtype=np.int64)
        good = np.array([bits(right, width) for _, right in keys], dtype=np.int64)
        registers = [
            (bus.radius, net == bus.nets[-1]) for bus in netlist.registers for net in bus.nets
        ]
        # A path has a row, a node, the flips that bursts have yet to deliver, and a count of the
        # wrong bits in the present register.
        row, node = np.arange(count), np.full(count, self._root)
        pending, wrong = np.zeros((2, count), dtype=np.int64)
        probability, fail = np.ones(count), np.zeros(count)
        for level, (rise, fall) in enumerate(self._rates):
            radius, ends_register = registers[level]
            for rate, flips in self._bursts[level]:
                row, node, wrong = (np.tile(part, 2) for part in (row, node, wrong))
                pending = np.concatenate([pending, pending ^ flips])
                probability = np.concatenate([probability * (1 - rate), probability * rate])
            flip = np.where(meant[row, level], fall, rise)
            value = meant[row, level]
            if not netlist.flops[level].ideal:
                value, pending = value ^ (pending & 1), pending >> 1
            # Each path forks: this flip-flop is spared, or upset.
            value = np.append(value, 1 - value)
            probability = np.append(probability * (1 - flip), probability * flip)
            row, node, wrong, pending = (np.tile(p, 2) for p in (row, node, wrong, pending))
            alive = probability > 0
            if self._strict:
                wrong = wrong + (value != good[row, level])
                fail += totals(row, probability * (wrong > radius), count)
                alive &= wrong <= radius
                if ends_register:
                    wrong = np.zeros_like(wrong)
            self._work += len(row)
            if self._work > _MAX_PATHS:
                raise TooLarge("upsets lead to too many classes of register words")
            nodes, where = np.unique(node[alive], return_inverse=True)
            below = np.array([bdd.children(n, level) for n in nodes.tolist()], dtype=np.int64)
            node = below.reshape(-1, 2)[where, value[alive]]
            # Merge the paths that are now alike. A key has 32 bits of node, 8 of pending flips and
            # 4 of wrong bits, below the row.
            key = ((row[alive] << 32 | node) << 8 | pending[alive]) << 4 | wrong[alive]
            key, where = np.unique(key, return_inverse=True)
            probability = totals(where, probability[alive], len(key))
            row, node, pending, wrong = key >> 44, key >> 12 & 0xFFFFFFFF, key >> 4 & 255, key & 15
        leaves, where = np.unique(node, return_inverse=True)
        held = self._classes.many(leaves.tolist())[where]
        edges = np.searchsorted(row, np.arange(count + 1))
        for index, pair in enumerate(keys):
            paths = slice(edges[index], edges[index + 1])
            self._rows[pair] = (held[paths], probability[paths], float(fail[index]))
