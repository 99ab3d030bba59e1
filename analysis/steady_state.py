"""Long-run probabilities (Makarov 1963), as time averages from reset."""

from collections.abc import Mapping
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


@dataclass(frozen=True)
class Steady:
    """The long-run chance of each register word, of each output being 1, and of a wrong output.

    `error` is Makarov's (9): `errors`, the chance under each fault, summed by weight.
    """

    words: Mapping[int, float]
    ones: Mapping[str, float]
    errors: Mapping[StuckAt, float]
    error: float


def steady_state(problem: ReliabilityProblem, weights: Mapping[StuckAt, float]) -> Steady:
    """`weights` are the chances that each fault is the one present. The rest is no fault."""
    for fault, weight in weights.items():
        check_probability(f"the weight of {fault}", weight)
        problem.design.find(fault.net)
    if (total := sum(weights.values())) > 1 + 1e-9:
        raise BadInput(
            f"the faults' weights sum to {total}; they are chances, so make that 1 or less"
        )
    netlist = problem.whole
    with refusing(problem.design):
        reference = GoldenMachine(netlist, problem.inputs)
        words: dict[int, float] = {}
        for state, share in enumerate(reference.steady.tolist()):
            words[reference.word(state)] = words.get(reference.word(state), 0.0) + share
        columns = np.array(
            [bits(word, len(netlist.outputs)) for word in reference.output_words.items]
        )
        ones = (reference.steady[reference.owner] * reference.move_chance) @ columns[
            reference.outputs
        ]
        errors = {fault: _error(reference, fault) for fault in weights}
    error = sum(weights[fault] * chance for fault, chance in errors.items())
    return Steady(words, dict(zip(netlist.output_names, ones.tolist(), strict=True)), errors, error)


def _error(reference: GoldenMachine, fault: StuckAt) -> float:
    """Makarov's (7): run the good and the faulty design side by side, through their differences."""
    reference.renew()
    builder = PairBuilder(reference, stuck_machine(reference, [fault]), None)
    pairs = builder.build([[Start(0, reference.netlist.reset_word)]])
    return min(float(long_run(pairs.chain.moves, pairs.start()) @ pairs.wrong), 1.0)
