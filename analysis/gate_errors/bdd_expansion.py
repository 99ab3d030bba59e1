"""Single errors in logic whose input words are too many to list. Sets of them are BDDs."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...hdl.host.errors import TooLarge
from ..product.bdd import Guard, node_limit
from ..product.pair_chain import Moves
from .expansion import ErrorExpansion, Evaluated

_Effect = tuple[tuple[int, Guard], ...]
"""Bits of the result, each with the cases in which an error inverts it."""

_OPERATION = 4


class BddErrorExpansion(ErrorExpansion):
    """An expansion to one error a cycle."""

    @cached_property
    def _evaluated(self) -> Evaluated[Guard]:
        diagrams = self._reference.diagrams
        return Evaluated(self.logic, diagrams.sources, diagrams.true)

    @cached_property
    def _effects(self) -> dict[_Effect, float]:
        """The chance of each thing that one error can do, over all register words."""
        chances: dict[_Effect, float] = defaultdict(float)
        for index, site in enumerate(self.sites):
            self._evaluated.evaluations = 0
            chances[tuple(self._evaluated.strike([site]))] += self._chance([index])
            self._spend(10 * _OPERATION * self._evaluated.evaluations)
        return chances

    def _closure(self, words: list[int]) -> list[int]:
        return words

    def _expand(self, words: list[int], order: int) -> dict[int, int]:
        if self._order > 1:
            raise TooLarge("with so many inputs, only one error at a time can be followed")
        depths: dict[int, int] = {}
        for word in words:
            with node_limit():
                nominal, chances = self._outcomes(word, order)
            results = list(dict.fromkeys(result for _, result in chances))
            column = {result: index for index, result in enumerate(results)}
            events = len(self._reference.overlap(self._reference.diagrams.true))
            table = np.zeros((len(results), events))
            for (guard, result), chance in chances.items():
                table[column[result]] += chance * self._reference.overlap(guard)
            loaded, outputs = zip(
                *(divmod(result, 1 << self.logic.outputs) for result in results), strict=True
            )
            self._moves[self.words(word)] = Moves(
                self.words.many(loaded),
                self._reference.output_words.many(outputs),
                table.T,
                self._unknown(order),
            )
            self._depth[word] = order
            depths = dict.fromkeys(loaded, 1) | depths
            depths |= {result >> self.logic.outputs: 0 for _, result in nominal}
        return depths

    def _outcomes(
        self, word: int, order: int
    ) -> tuple[list[tuple[Guard, int]], dict[tuple[Guard, int], float]]:
        """Each set of inputs with its result: with no error, and then by chance with up to one."""
        diagrams = self._reference.diagrams

        def here(effect: _Effect) -> _Effect:
            self._spend(_OPERATION * len(effect))
            cases = ((bit, diagrams.on_word(hit, word)) for bit, hit in effect)
            return tuple((bit, hit) for bit, hit in cases if hit.satisfiable())

        roots = enumerate(reversed(self.logic.roots))
        ones = tuple((1 << shift, self._evaluated.values[root]) for shift, root in roots)
        nominal = self._split([(diagrams.true, 0)], here(ones))
        effects: dict[_Effect, float] = defaultdict(float, {(): self._chance([])})
        for effect, chance in self._effects.items() if order else ():
            effects[here(effect)] += chance
        chances: dict[tuple[Guard, int], float] = defaultdict(float)
        for effect, chance in effects.items():
            for part in self._split(nominal, effect):
                chances[part] += chance
        return nominal, chances

    def _split(
        self, parts: Sequence[tuple[Guard, int]], effect: _Effect
    ) -> list[tuple[Guard, int]]:
        for bit, hit in effect:
            self._spend(_OPERATION * len(parts))
            sides = ((hit, bit), (~hit, 0))
            parts = [
                (inputs, result ^ flips)
                for guard, result in parts
                for side, flips in sides
                if (inputs := guard & side).satisfiable()
            ]
        return list(parts)
