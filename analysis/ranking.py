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

_MAX_REPEATS = 32


class Ranking(NamedTuple):
    """Shares that sum to 1, largest first, and how they were got."""

    shares: dict[str, float]
    how: str


def rank_sites(problem: ReliabilityProblem) -> Ranking:
    """A share is the part of 1/MTTF that goes if that site never errs, scaled to sum to 1."""
    netlist, faults = problem.netlist, problem.relevant
    if faults.intermittent or not faults.has_transients:
        raise BadInput("sites are ranked under upsets and gate errors; give a rate for those alone")
    rates = zip(netlist.flop_nets, faults.flop_rates(netlist), strict=True)
    gates = faults.gate_rates(netlist)
    sites = [netlist.names[net] for net in [*(net for net, rate in rates if any(rate)), *gates]]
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
    plant, reference, pairs = analysis.plant, analysis.reference, analysis.pairs
    assert isinstance(plant, ErrorExpansion)
    if analysis.lifetime.mean.spread > 0.1:
        raise TooLarge(
            "its failures are not mostly due to single errors, which is all that is ranked"
        )
    chain = analysis.model.likely
    visits = chain.visits(pairs.start())
    life = np.zeros((len(reference), len(plant.words)))
    life[pairs.good, pairs.faulty] = chain.time
    held = np.unique(pairs.faulty[visits > 1e-6 * visits.max()])
    letters = reference.letters.shape[1]

    # worth[word number][outcome]: by letter, the visits times the life that remains after it.
    worth: list[dict[int, Floats]] = []
    for word in held.tolist():
        states = np.flatnonzero(pairs.faulty == word)
        own, owner = spans(
            reference.first[pairs.good[states]], reference.first[pairs.good[states] + 1]
        )
        moves = plant.moves(word)
        after = life[reference.target[own, None], moves.loaded] * (
            reference.outputs[own, None] == moves.outputs
        )
        after *= (visits[states][owner] * reference.weight[own])[:, None]
        by_letter = reference.event_letters[reference.event[own]].T @ after
        keys = [
            plant.words.items[loaded] << plant.logic.outputs | reference.output_words.items[outputs]
            for loaded, outputs in zip(moves.loaded.tolist(), moves.outputs.tolist(), strict=True)
        ]
        worth.append(
            {
                key: by_letter[:, index]
                for index, key in enumerate(keys)
                if by_letter[:, index].any()
            }
        )

    batch = Batch(plant.logic, reference.letters, [plant.words.items[word] for word in held])
    results, nominal = batch.nominal()
    changes: dict[int, Floats] = {}

    def worth_after(flips: int) -> Floats:
        if flips not in changes:
            if len(changes) * batch.size > 50_000_000:
                changes.clear()
            value = changes[flips] = np.zeros(batch.size)
            for index, known in enumerate(worth):
                rows = slice(index * letters, (index + 1) * letters)
                for kind in np.unique(nominal[rows]).tolist():
                    if (key := results[kind] ^ flips) in known:
                        value[rows] += known[key] * (nominal[rows] == kind)
        return changes[flips]

    unharmed = worth_after(0)
    gains = dict.fromkeys((site.name for site in plant.sites), 0.0)
    for (index,), rows, flips in batch.effects(plant.sites, 1):
        if flips:
            site = plant.sites[index]
            gains[site.name] += site.rate * float((unharmed[rows] - worth_after(flips)[rows]).sum())
    return gains
