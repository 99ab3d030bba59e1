"""Each fault site's share of the failure rate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..hdl.faults import Faults
from ..hdl.host.errors import BadInput, TooLarge
from ..hdl.host.progress import task
from .gate_errors.expansion import Batch, ErrorExpansion
from .markov.arrays import Floats, spans
from .mttf import Analysis, ReliabilityProblem, analyse, expand, refusing

# With gate errors at more sites than this, solving the chain again for each takes too long.
_MAX_REPEATS = 32
# If single errors leave the mean more uncertain than this, they do not explain the failures.
_MAX_SPREAD = 0.1
# A state that is visited this much less than the commonest adds nothing to a first-order share.
_RARELY_VISITED = 1e-6
# The most numbers to keep for reuse: 400 MB.
_MAX_CACHED = 50_000_000


class Ranking(NamedTuple):
    """Shares that sum to 1, largest first, and how they were got."""

    shares: dict[str, float]
    how: str


def rank_sites(problem: ReliabilityProblem) -> Ranking:
    """A share is the part of 1/MTTF that goes if that site never errs, scaled to sum to 1."""
    netlist, faults = problem.netlist, problem.relevant_faults
    if faults.intermittent or not faults.has_transients:
        raise BadInput("sites are ranked under upsets and gate errors; give a rate for those alone")
    rates = zip(netlist.flop_nets, faults.flop_rates(netlist), strict=True)
    gates = faults.gate_rates(netlist)
    flops = [net for net, rate in rates if any(rate)]
    sites = [netlist.names[net] for net in [*flops, *gates]]
    if faults.diodes or (gates and len(sites) > _MAX_REPEATS):
        with refusing(problem.design):
            return _ranking(_single_errors(expand(problem, 1)), "to first order in the error rates")

    def rate(without: Faults) -> float:
        return 1 / analyse(replace(problem, faults=without)).lifetime.mean.value

    spared = {name: replace(faults, site_rates={**faults.site_rates, name: 0.0}) for name in sites}
    spared |= {
        f"{size}-bit upsets": replace(faults, bursts={**faults.bursts, size: 0.0})
        for size in faults.bursts
    }
    whole, gains = rate(faults), {}
    with task("Ranking sites") as advance:
        for name, without in spared.items():
            gains[name] = whole - rate(without) if whole else 0.0
            advance(len(gains), len(spared))
    return _ranking(gains, "by solving the chain again without each site")


def _ranking(gains: dict[str, float], how: str) -> Ranking:
    total = sum(gain for gain in gains.values() if gain > 0) or 1
    ordered = sorted(gains.items(), key=lambda item: -item[1])
    return Ranking({name: max(gain, 0) / total for name, gain in ordered}, how)


def _single_errors(analysis: Analysis) -> dict[str, float]:
    """The life that each site's errors cost: how often they strike, times the loss at each."""
    machine, golden, pairs = analysis.machine, analysis.golden, analysis.pairs
    assert isinstance(machine, ErrorExpansion)
    if analysis.lifetime.mean.spread > _MAX_SPREAD:
        raise TooLarge(
            "its failures are not mostly due to single errors, which is all that is ranked"
        )
    chain = analysis.model.likely
    visits = chain.visits(pairs.start())
    life = np.zeros((len(golden), len(machine.words)))
    life[pairs.good, pairs.faulty] = chain.time
    held = np.unique(pairs.faulty[visits > _RARELY_VISITED * visits.max()])
    input_count = golden.input_words.shape[1]

    # worth[word number][outcome]: by input word, the visits times the life that remains after it.
    worth: list[dict[int, Floats]] = []
    for word in held.tolist():
        states = np.flatnonzero(pairs.faulty == word)
        good = pairs.good[states]
        golden_moves, owner = spans(golden.first[good], golden.first[good + 1])
        moves = machine.moves(word)
        outputs_agree = golden.outputs[golden_moves, None] == moves.outputs
        after = life[golden.target[golden_moves, None], moves.loaded] * outputs_agree
        after *= (visits[states][owner] * golden.weight[golden_moves])[:, None]
        by_input = golden.event_inputs[golden.event[golden_moves]].T @ after
        by_outcome = {}
        for index in np.flatnonzero(by_input.any(axis=0)).tolist():
            loaded = machine.words.items[moves.loaded[index]]
            outputs = golden.output_words.items[moves.outputs[index]]
            by_outcome[loaded << machine.logic.outputs | outputs] = by_input[:, index]
        worth.append(by_outcome)

    batch = Batch(machine.logic, golden.input_words, [machine.words.items[word] for word in held])
    results, nominal = batch.nominal()
    changes: dict[int, Floats] = {}

    def worth_after(flips: int) -> Floats:
        if flips not in changes:
            if len(changes) * batch.size > _MAX_CACHED:
                changes.clear()
            value = changes[flips] = np.zeros(batch.size)
            for index, known in enumerate(worth):
                rows = slice(index * input_count, (index + 1) * input_count)
                for kind in np.unique(nominal[rows]).tolist():
                    if (key := results[kind] ^ flips) in known:
                        value[rows] += known[key] * (nominal[rows] == kind)
        return changes[flips]

    unharmed = worth_after(0)
    gains = dict.fromkeys((site.name for site in machine.sites), 0.0)
    for (index,), rows, flips in batch.effects(machine.sites, 1):
        if flips:
            site = machine.sites[index]
            gains[site.name] += site.rate * float((unharmed[rows] - worth_after(flips)[rows]).sum())
    return gains
