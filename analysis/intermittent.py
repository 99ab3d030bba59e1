"""Intermittent faults (Volovnik 1968).

A structure is the set of the faults that are present.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..hdl.faults import Intermittent
from ..hdl.host.errors import BadInput, TooLarge
from .markov.arrays import more_than, times
from .markov.lifetime import ChainModel, Remainder
from .markov.survival import Survival
from .mttf import TIGHT, Analysis, ReliabilityProblem, refusing
from .product.faulty import ModeChange, SwitchingMachine, faulty_root
from .product.golden import GoldenMachine
from .product.pair_chain import PairBuilder, PairChain, Start

_Structure = frozenset[int]

# The most changes of structure to follow unasked, and when the user gives the cap.
_MAX_CHANGES = 70_000
_MAX_ASKED_CHANGES = 30 * _MAX_CHANGES
# With this many faults there are far more changes than that, and counting them is slow.
_MANY_FAULTS = 20
# The most pairs of states to try as the place where a lost run comes back.
_MAX_RESTARTS = 2_000
# Waits of up to 2 to this power are tried: over 1e35 cycles, beyond the inverse of any rate.
_LONGEST_WAIT_BITS = 119


@dataclass(frozen=True)
class Structures:
    """How the structure may change in a cycle.

    Attributes:
        one_event: Volovnik's simplification: at most one fault comes or goes in a cycle.
        cap: Follow at most this many faults at once, and bound the rest. By default, as many as
            make the bounds tight, while the chain stays small.
        hazard: A probability of failure per cycle that holds whatever faults are present.
    """

    one_event: bool = False
    cap: int | None = None
    hazard: float = 0.0


def analyse_intermittent(problem: ReliabilityProblem, rules: Structures = Structures()) -> Analysis:
    """The time to first error. Its matrix is Volovnik's (2), or (7) if faults act from cycle 1."""
    count = len(problem.faults.intermittent)
    if problem.relevant_faults.has_transients:
        raise BadInput(
            "intermittent faults cannot be predicted together with upsets or gate errors; "
            "predict each kind alone, or measure them together with `unflip inject`"
        )
    if rules.cap is not None and rules.cap < 1:
        raise BadInput(f"cannot follow {rules.cap} faults at once; give 1 or more")
    if rules.cap is not None:
        return _analyse(problem, rules, min(rules.cap, count))
    if count < _MANY_FAULTS and _count_changes(count, count) <= _MAX_CHANGES:
        with suppress(TooLarge):
            return _analyse(problem, rules, count)
    cap, analysis = 1, _analyse(problem, rules, 1)
    with suppress(TooLarge):
        while cap < count and analysis.lifetime.mean.spread > TIGHT:
            cap += 1
            if _count_changes(count, cap) > _MAX_CHANGES:
                break
            analysis = _analyse(problem, rules, cap)
    return analysis


def _analyse(problem: ReliabilityProblem, rules: Structures, cap: int) -> Analysis:
    faults, netlist = problem.relevant_faults, problem.netlist
    listed = faults.intermittent
    with refusing(problem.design):
        if _count_changes(len(listed), cap) > _MAX_ASKED_CHANGES:
            raise TooLarge(f"{cap} of {len(listed)} faults can be present in too many ways")
        golden = GoldenMachine(netlist, problem.inputs)

        def root_of(present: _Structure) -> int:
            golden.bdd.renew()
            acting = [listed[index].fault for index in sorted(present)]
            return faulty_root(golden, [*faults.stuck, *acting])

        change = _Changes(listed, cap, rules.one_event)
        machine = SwitchingMachine[_Structure](golden, frozenset(), root_of, change)
        starts = [[Start(0, netlist.reset_word)]]
        clearing = math.inf
        if cap < len(listed) and not rules.hazard:
            clearing = _clearing_time(listed)
        if clearing < math.inf:
            restarts = _restarts(golden, problem)
            starts += [[restart] for restart in restarts]
            if not restarts:
                clearing = math.inf

        early = faults.from_first_cycle
        pairs = PairBuilder(golden, machine, problem.fail_on).build(
            starts, by_loaded=early, early=early
        )
        model = ChainModel(pairs.chain, _remainder(pairs, clearing, rules.hazard))
        if cap == len(listed):
            how = "every set of faults"
        else:
            how = f"sets of up to {cap} of the faults, with the rest bounded"
        analysis = Analysis(golden, machine, pairs, model, how)
        _ = analysis.lifetime.mean
        return analysis


def _restarts(golden: GoldenMachine, problem: ReliabilityProblem) -> list[Start]:
    """Each pair of states that a lost run can be in when all faults have gone, unless too many."""
    netlist = problem.netlist
    states = range(len(golden))
    if problem.fail_on == "state" and not any(register.radius for register in netlist.registers):
        # Any other word would have been a failure.
        if len(states) > _MAX_RESTARTS:
            return []
        return [Start(state, golden.word(state)) for state in states]
    word_count = 1 << len(netlist.flops)
    if len(states) * word_count > _MAX_RESTARTS:
        return []
    return [Start(state, word) for state in states for word in range(word_count)]


def parts_by_structure(
    analysis: Analysis, listed: Sequence[Intermittent], cycle: int
) -> dict[tuple[str, ...], float]:
    """Volovnik's (5): P(n), split by which faults are then present."""
    assert isinstance(analysis.machine, SwitchingMachine)
    alive = Survival(analysis.model.chain, analysis.pairs.start()).state_at(cycle)
    if alive is None:
        raise TooLarge(
            f"a chain this large cannot be split at cycle {cycle}; ask for an earlier one"
        )
    parts: dict[tuple[int, ...], float] = {}
    for state in np.flatnonzero(alive):
        structure, _ = analysis.machine.states.items[analysis.pairs.faulty[state]]
        present = tuple(sorted(structure))
        parts[present] = parts.get(present, 0.0) + float(alive[state])
    ordered = sorted(parts, key=lambda present: (len(present), present))
    return {tuple(str(listed[index].fault) for index in key): parts[key] for key in ordered}


def _count_changes(count: int, cap: int) -> int:
    """How many changes of structure there are."""
    total = 0
    for present in range(min(cap, count) + 1):
        structures, ways_to_vanish = math.comb(count, present), 2**present
        ways_to_appear = sum(math.comb(count - present, new) for new in range(cap - present + 1))
        total += structures * ways_to_vanish * ways_to_appear
    return total


@dataclass(frozen=True)
class _Changes:
    """A change is followed if the faults that were present, with those that appear, fit the cap."""

    listed: Sequence[Intermittent]
    cap: int
    one_event: bool

    def __call__(self, present: _Structure) -> ModeChange[_Structure]:
        rates = [f.vanish if i in present else f.appear for i, f in enumerate(self.listed)]
        absent = [index for index in range(len(rates)) if index not in present]
        room = self.cap - len(present)
        if self.one_event:
            if (stay := 1 - math.fsum(rates)) < 0:
                raise BadInput(
                    "the faults' probabilities sum to over 1, so one event a cycle is no model"
                )
            movers = [*present, *(absent if room else [])]
            probabilities = {present: stay} | {present ^ {index}: rates[index] for index in movers}
            return ModeChange(probabilities, 0.0 if room else math.fsum(rates[i] for i in absent))
        probabilities = {
            (present - gone) | come: going * coming
            for gone, going in _subsets(sorted(present), rates, len(present))
            for come, coming in _subsets(absent, rates, room)
        }
        return ModeChange(probabilities, more_than(room, [rates[index] for index in absent]))


def _subsets(
    members: list[int], rates: list[float], most: int
) -> Iterator[tuple[_Structure, float]]:
    """Each set of at most `most` members, with the probability that just those change."""
    certain = frozenset(member for member in members if rates[member] == 1)
    possible = [member for member in members if 0 < rates[member] < 1]
    none = math.exp(math.fsum(math.log1p(-rates[member]) for member in possible))
    for size in range(min(most - len(certain), len(possible)) + 1):
        for chosen in combinations(possible, size):
            yield certain.union(chosen), none * math.prod(rates[m] / (1 - rates[m]) for m in chosen)


def _clearing_time(listed: Sequence[Intermittent]) -> float:
    """A bound on the mean time until no fault is present, whichever are present now."""
    appear, vanish = np.array([(f.appear, f.vanish) for f in listed if f.appear]).reshape(-1, 2).T
    if not vanish.all():
        return math.inf
    total, best = appear + vanish, math.inf
    for cycles in (2.0**power for power in range(1, _LONGEST_WAIT_BITS + 1)):
        # After an even number of cycles, a fault is least likely to be absent if it began present.
        with np.errstate(divide="ignore"):
            log = cycles * np.log1p(-np.minimum(total, 2 - total))
        clear = float(np.prod(vanish / total * -np.expm1(log)))
        best = min(best, cycles / clear if clear else math.inf)
    return best


def _remainder(pairs: PairChain, clearing: float, hazard: float) -> Remainder | None:
    if not pairs.unknown.any():
        return None
    if hazard:
        return Remainder(pairs.unknown, hazard, 1 + 1 / hazard)
    if clearing == math.inf:
        return Remainder(pairs.unknown)
    # From any restart, T <= t + u (clearing + T), where u is the probability of being lost again.
    worst = ChainModel(pairs.chain, Remainder(pairs.unknown)).worst
    seen = float(times(pairs.starts, worst.expected(pairs.chain.fail)).min())
    if seen == 0 or times(pairs.starts, worst.never).any():
        return Remainder(pairs.unknown)
    longest = float(times(pairs.starts, worst.time).max())
    return Remainder(pairs.unknown, 0.0, (longest + clearing + 1) / seen)
