"""Brute force in rational arithmetic, from BLIF text. It shares no code with unflip."""

from collections import defaultdict
from fractions import Fraction
from itertools import product
from math import prod

import flint


def exact(value):
    return Fraction(str(value))


class Circuit:
    """A flat BLIF model whose gates are in order."""

    def __init__(self, text):
        self.latches, self.gates = [], []
        for words in filter(None, map(str.split, text.splitlines())):
            if words[0] == ".inputs":
                self.inputs = words[1:]
            elif words[0] == ".outputs":
                self.outputs = words[1:]
            elif words[0] == ".latch":
                self.latches.append((words[1], words[2], int(words[3])))
            elif words[0] == ".names":
                self.gates.append((words[-1], words[1:-1], []))
            elif not words[0].startswith("."):
                self.gates[-1][2].append((words[0] if len(words) > 1 else "", words[-1]))
        self.reset = tuple(init for _, _, init in self.latches)
        self.sites = [name for name, reads, _ in self.gates if reads]
        self.compared = sum(not name.startswith("alarm") for name in self.outputs)
        self._steps = {}

    def nets(self, state, word, flips=(), stuck=()):
        held = dict(stuck)
        names = [*self.inputs, *(q for _, q, _ in self.latches)]
        values = {n: held.get(n, v) for n, v in zip(names, (*word, *state), strict=True)}
        for name, reads, rows in self.gates:
            hit = any(
                all(c == "-" or int(c) == values[n] for c, n in zip(cube, reads, strict=True))
                for cube, _ in rows
            )
            value = int(hit == (not rows or rows[0][1] == "1"))
            values[name] = held.get(name, value ^ (name in flips))
        return values

    def step(self, state, word, flips=(), stuck=()):
        """The next state and the outputs."""
        key = (state, word, flips, stuck)
        if key not in self._steps:
            values = self.nets(*key)
            loaded = tuple(values[d] for d, _, _ in self.latches)
            self._steps[key] = loaded, tuple(values[name] for name in self.outputs)
        return self._steps[key]

    def words(self, ones=0.5):
        """Each input word and its chance."""
        ones = [exact(p) for p in (ones if isinstance(ones, list) else [ones] * len(self.inputs))]
        pairs = [
            (word, prod(p if bit else 1 - p for p, bit in zip(ones, word, strict=True)))
            for word in product((0, 1), repeat=len(ones))
        ]
        return [(word, chance) for word, chance in pairs if chance]


def subsets(rates):
    """Each set of independent events that can happen, and its chance."""
    live = {name: exact(rate) for name, rate in rates.items() if rate}
    for chosen in product((False, True), repeat=len(live)):
        pairs = list(zip(live.items(), chosen, strict=True))
        chance = prod((rate if on else 1 - rate for (_, rate), on in pairs), start=Fraction(1))
        if chance:
            yield tuple(name for (name, _), on in pairs if on), chance


class Chain:
    """The states that `successors` leads to from `start`. What a row lacks of 1 is failure."""

    def __init__(self, start, successors):
        self.states, self.rows = [start], []
        number = {start: 0}
        for state in self.states:
            row = defaultdict(Fraction)
            for target, chance in successors(state):
                if target not in number:
                    number[target] = len(self.states)
                    self.states.append(target)
                row[number[target]] += chance
            self.rows.append(row)
        self.fail = [1 - sum(row.values()) for row in self.rows]

    def _matrix(self, keep):
        entries = [self.rows[i].get(j, Fraction(0)) for i in keep for j in keep]
        return flint.fmpq_mat(len(keep), len(keep), [_fmpq(entry) for entry in entries])

    def _solve(self, keep, values):
        size = len(keep)
        identity = flint.fmpq_mat(size, size, [i == j for i in range(size) for j in range(size)])
        column = flint.fmpq_mat(size, 1, [_fmpq(value) for value in values])
        solution = (identity - self._matrix(keep)).solve(column).entries()
        return [Fraction(int(entry.p), int(entry.q)) for entry in solution]

    def p_never(self):
        mortal = {i for i, chance in enumerate(self.fail) if chance}
        while more := {i for i, row in enumerate(self.rows) if mortal & set(row)} - mortal:
            mortal |= more
        keep = sorted(mortal)
        return 1 - self._solve(keep, [self.fail[i] for i in keep])[0] if 0 in mortal else 1

    def moments(self):
        """The mean and the variance, or None if it may never fail."""
        if self.p_never():
            return None
        everything = range(len(self.rows))
        means = self._solve(everything, [1] * len(self.rows))
        square = self._solve(everything, [2 * mean - 1 for mean in means])[0]
        return float(means[0]), float(square - means[0] ** 2)

    def curve(self, cycles):
        """R(k) and 1 - R(k), in 900-bit interval arithmetic."""
        with flint.ctx.workprec(900):
            step = flint.arb_mat(self._matrix(range(len(self.rows))))
            power = (step ** (cycles >> 32)) ** (1 << 32) * step ** (cycles % (1 << 32))
            alive = sum(power[0, j] for j in range(len(self.rows)))
            assert float(alive.rad()) < 1e-200
            return float(alive), float(1 - alive)

    def pmf(self, count):
        vector, found = {0: Fraction(1)}, []
        for _ in range(count):
            found.append(float(sum(share * self.fail[i] for i, share in vector.items())))
            following = defaultdict(Fraction)
            for i, share in vector.items():
                for j, chance in self.rows[i].items():
                    following[j] += share * chance
            vector = following
        return found


def _fmpq(value):
    return flint.fmpq(*Fraction(value).as_integer_ratio())


def pair_chain(circuit, upset=0, gate=0, ones=0.5, radius=None, stuck=(), fall=None, burst=0):
    """The good and faulty machines.

    With a `radius`, more wrong bits than that are a failure too.
    """
    words, width = circuit.words(ones), len(circuit.latches)
    errors = list(subsets(dict.fromkeys(circuit.sites, gate)))
    channels = {}

    def channel(loaded):
        if loaded not in channels:
            rates = {
                (i,): upset if fall is None or not bit else fall for i, bit in enumerate(loaded)
            }
            rates |= {(i, i + 1): burst for i in range(width - 1)}
            channels[loaded] = defaultdict(Fraction)
            for hits, chance in subsets(rates):
                flips = [sum(i in hit for hit in hits) % 2 for i in range(width)]
                channels[loaded][tuple(a ^ b for a, b in zip(loaded, flips, strict=True))] += chance
        return channels[loaded].items()

    def successors(pair):
        before = defaultdict(Fraction)
        for word, chance in words:
            good, right = circuit.step(pair[0], word)
            for flips, weight in errors:
                loaded, seen = circuit.step(pair[1], word, flips, stuck)
                if seen[: circuit.compared] == right[: circuit.compared]:
                    before[good, loaded] += chance * weight
        for (good, loaded), chance in before.items():
            for held, weight in channel(loaded):
                if radius is None or sum(a != b for a, b in zip(good, held, strict=True)) <= radius:
                    yield (good, held), chance * weight

    return Chain((circuit.reset, circuit.reset), successors)
