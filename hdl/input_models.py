"""Input models: how a design's inputs are drawn in each cycle."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .faults import check_probability
from .host.errors import BadInput
from .netlist import Netlist

# How far from 1 a sum of probabilities may be, to allow for rounding in their decimals.
_SUM_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Bernoulli:
    """Each input bit is 1, independently, with its probability in `by_name`, else `default`."""

    default: float = 0.5
    by_name: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, value in {"the inputs": self.default, **self.by_name}.items():
            check_probability(f"the probability of {name}", value)

    def probabilities(self, netlist: Netlist) -> list[float]:
        result = [self.default] * len(netlist.inputs)
        for name, value in self.by_name.items():
            net = netlist.find(name)
            if net not in netlist.inputs:
                raise BadInput(f"{name} is not an input of {netlist.name}; name an input")
            result[net] = value
        return result


class Draw(NamedTuple):
    """One input word that a Markov source can give, and the source's state after it."""

    word: int
    probability: float
    after: int


@dataclass(frozen=True)
class Markov:
    """Input words that depend on the q words before them (Chung 5.1).

    Attributes:
        transitions: For each history of q words, oldest first, the probability of each next word.
            Words are bit strings. With q = 0 the one history is `()`.
        first: The words of the first q cycles. By default they are the first history listed.
    """

    transitions: Mapping[tuple[str, ...], Mapping[str, float]]
    first: tuple[str, ...] | None = None
    warnings: Sequence[str] = field(default=(), repr=False, compare=False)
    """What was assumed in reading the trace that it was fitted to."""

    def __post_init__(self) -> None:
        if len({len(history) for history in self.transitions}) != 1:
            raise BadInput("a Markov input needs histories that are all of one length")
        if self._first not in self.transitions:
            raise BadInput(f"the first words, {' '.join(self._first)}, are no history; list them")
        for history, probabilities in self.transitions.items():
            after = f" after {' '.join(history)}" if history else ""
            for word, probability in probabilities.items():
                check_probability(f"the probability of input {word}{after}", probability)
                if probability and (*history, word)[1:] not in self.transitions:
                    missing = " ".join((*history, word)[1:])
                    raise BadInput(f"the input history {missing} can occur; say what follows it")
            if abs((total := math.fsum(probabilities.values())) - 1) > _SUM_TOLERANCE:
                raise BadInput(
                    f"the probabilities of the inputs{after} sum to {total}; make that 1"
                )

    @classmethod
    def words(cls, probabilities: Mapping[str, float]) -> "Markov":
        """Independent words with these probabilities."""
        return cls({(): probabilities})

    @classmethod
    def fit(cls, trace: Sequence[str], order: int = 1) -> "Markov":
        """The chain of this order with a trace's own frequencies.

        The trace is taken to repeat. Each history is then left as often as it is entered, so the
        chain's long-run shares are the trace's own, and no ending can become absorbing.
        """
        if not 0 <= order < len(trace):
            raise BadInput(
                f"cannot fit order {order} to a trace of {len(trace)} cycles; "
                "give an order from 0 up, and a longer trace"
            )
        words = [*trace, *trace[:order]]
        counts: dict[tuple[str, ...], Counter[str]] = {}
        for end in range(order, len(words)):
            counts.setdefault(tuple(words[end - order : end]), Counter())[words[end]] += 1
        totals = {history: seen.total() for history, seen in counts.items()}
        return cls({h: {w: n / totals[h] for w, n in seen.items()} for h, seen in counts.items()})

    @property
    def _first(self) -> tuple[str, ...]:
        return next(iter(self.transitions)) if self.first is None else self.first

    def source(self, netlist: Netlist) -> list[list[Draw]]:
        """The model as a machine that starts in state 0: the draws from each of its states."""
        width = len(netlist.inputs)

        def number(word: str) -> int:
            if not re.fullmatch(f"[01]{{{width}}}", word):
                raise BadInput(
                    f"{word!r} is no input word of {netlist.name}; write {width} bits of 0 and 1"
                )
            return int(word or "0", 2)

        # One state for each of the given first words comes before the histories.
        histories = dict.fromkeys([self._first, *self.transitions])
        state = {history: index for index, history in enumerate(histories, len(self._first))}
        draws = [[Draw(number(word), 1.0, index)] for index, word in enumerate(self._first, 1)]
        for history in histories:
            probabilities = self.transitions[history]
            total = math.fsum(probabilities.values())
            draws.append(
                [
                    Draw(number(word), probability / total, state[(*history, word)[1:]])
                    for word, probability in probabilities.items()
                    if probability
                ]
            )
        return draws


Inputs = Bernoulli | Markov
