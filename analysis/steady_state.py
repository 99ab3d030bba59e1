"""Long-run probabilities (Makarov 1963), as time averages from reset."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..hdl.faults import StuckAt, check_probability
from ..hdl.host.errors import BadInput
from ..hdl.words import bits
from .markov.solver import long_run
from .mttf import ReliabilityProblem, refusing
from .product.faulty import stuck_machine
from .product.golden import GoldenMachine
from .product.pair_chain import PairBuilder, Start

# Weights that are meant to sum to 1 may pass it by this much, having been rounded.
_WEIGHT_ROUNDING = 1e-9


@dataclass(frozen=True)
class LongRunProbabilities:
    """Those of each register word, of each output being 1, and of a wrong output.

    `error` is Makarov's (9): `errors`, the probability under each fault, summed by weight.
    """

    words: Mapping[int, float]
    ones: Mapping[str, float]
    errors: Mapping[StuckAt, float]
    error: float


def steady_state(
    problem: ReliabilityProblem,
    weights: Mapping[StuckAt, float],
    copies: Mapping[str, Sequence[str]] = {},
) -> LongRunProbabilities:
    """`weights` are the probabilities that each fault is the one present. The rest is no fault.

    A net's `copies` are stuck with it.
    """
    for fault, weight in weights.items():
        check_probability(f"the weight of {fault}", weight)
        problem.design.find(fault.net)
    if (total := sum(weights.values())) > 1 + _WEIGHT_ROUNDING:
        raise BadInput(
            f"the faults' weights sum to {total}; they are probabilities, so make that 1 or less"
        )
    netlist = problem.whole
    with refusing(problem.design):
        golden = GoldenMachine(netlist, problem.inputs)
        words: dict[int, float] = {}
        for state, share in enumerate(golden.steady.tolist()):
            words[golden.word(state)] = words.get(golden.word(state), 0.0) + share
        width = len(netlist.outputs)
        output_bits = np.array([bits(word, width) for word in golden.output_words.items])
        move_shares = golden.steady[golden.owner] * golden.move_probability
        ones = move_shares @ output_bits[golden.outputs]
        errors = {fault: _error(golden, fault.on_copies(copies)) for fault in weights}
    error = sum(weights[fault] * probability for fault, probability in errors.items())
    by_output = dict(zip(netlist.output_names, ones.tolist(), strict=True))
    return LongRunProbabilities(words, by_output, errors, error)


def _error(golden: GoldenMachine, faults: list[StuckAt]) -> float:
    """Makarov's (7): run the good and the faulty design side by side, through their differences."""
    golden.renew()
    builder = PairBuilder(golden, stuck_machine(golden, faults), None)
    pairs = builder.build([[Start(0, golden.netlist.reset_word)]])
    return min(float(long_run(pairs.chain.moves, pairs.start()) @ pairs.wrong), 1.0)
