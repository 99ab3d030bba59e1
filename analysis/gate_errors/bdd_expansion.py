"""Single errors in logic whose input words are too many to list. Sets of them are BDDs."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...hdl.host.errors import TooLarge
from ..product.bdd import Guard, node_limit
from ..product.pair_chain import Moves
from .expansion import ErrorExpansion, EvaluatedLogic

_Effect = tuple[tuple[int, Guard], ...]
"""Bits of the result, each with the cases in which an error inverts it."""

# The cost of a BDD operation, in the expansion's units of work. One on a whole function, with no
# flip-flop fixed, costs more.
_OPERATION = 4
_WHOLE_OPERATION = 10 * _OPERATION


class BddErrorExpansion(ErrorExpansion):
    """An expansion to one error a cycle."""

    @cached_property
    def _evaluated(self) -> EvaluatedLogic[Guard]:
        bdd = self._golden.bdd
        return EvaluatedLogic(self.logic, bdd.sources, bdd.true)

    @cached_property
    def _effects(self) -> dict[_Effect, float]:
        """The probability of each thing that one error can do, over all register words."""
        probabilities: dict[_Effect, float] = defaultdict(float)
        for index, site in enumerate(self.sites):
            self._evaluated.evaluations = 0
            probabilities[tuple(self._evaluated.strike([site]))] += self._probability([index])
            self._spend(_WHOLE_OPERATION * self._evaluated.evaluations)
        return probabilities

    def _closure(self, words: list[int]) -> list[int]:
        return words

    def _expand(self, words: list[int], order: int) -> dict[int, int]:
        if self._order > 1:
            raise TooLarge("with so many inputs, only one error at a time can be followed")
        depths: dict[int, int] = {}
        for word in words:
            with node_limit():
                nominal, probabilities = self._outcomes(word, order)
            results = list(dict.fromkeys(result for _, result in probabilities))
            column = {result: index for index, result in enumerate(results)}
            events = len(self._golden.overlap(self._golden.bdd.true))
            table = np.zeros((len(results), events))
            for (guard, result), probability in probabilities.items():
                table[column[result]] += probability * self._golden.overlap(guard)
            loaded, outputs = zip(
                *(divmod(result, 1 << self.logic.outputs) for result in results), strict=True
            )
            self._moves[self.words(word)] = Moves(
                self.words.many(loaded),
                self._golden.output_words.many(outputs),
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
        """Each set of inputs with its result: with no error, and weighted, with up to one."""
        bdd = self._golden.bdd

        def on_word(effect: _Effect) -> _Effect:
            self._spend(_OPERATION * len(effect))
            cases = ((bit, bdd.on_word(hit, word)) for bit, hit in effect)
            return tuple((bit, hit) for bit, hit in cases if hit.satisfiable())

        roots = enumerate(reversed(self.logic.roots))
        ones = tuple((1 << shift, self._evaluated.values[root]) for shift, root in roots)
        nominal = self._split([(bdd.true, 0)], on_word(ones))
        effects: dict[_Effect, float] = defaultdict(float, {(): self._probability([])})
        if order:
            for effect, probability in self._effects.items():
                effects[on_word(effect)] += probability
        probabilities: dict[tuple[Guard, int], float] = defaultdict(float)
        for effect, probability in effects.items():
            for part in self._split(nominal, effect):
                probabilities[part] += probability
        return nominal, probabilities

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
