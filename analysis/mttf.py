"""Time to first error under upsets and gate errors (Chung 4 and 5): the choice of method."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ..hdl import passes
from ..hdl.faults import FailOn, Faults
from ..hdl.host.errors import BadInput, TooLarge
from ..hdl.input_models import Bernoulli, Inputs
from ..hdl.netlist import Netlist
from ..hdl.words import bits, pack
from .gate_errors.bdd_expansion import BddErrorExpansion
from .gate_errors.exact import ExactErrors
from .gate_errors.expansion import MAX_EXPANDED_PAIRS, ErrorExpansion
from .gate_errors.sites import ErrorSites
from .markov.arrays import more_than
from .markov.lifetime import Lifetime, Model, Remainder
from .product.bdd import MAX_VARIABLES
from .product.faulty import MAX_UPSET_PAIRS, Upsets, stuck_machine
from .product.golden import MAX_STATES, GoldenMachine
from .product.pair_chain import FaultyMachine, PairBuilder, PairChain, Start
from .product.word_classes import least_classes

_TIGHT = 1e-3
_MANY_PAIRS = 20_000
_NEXT_ORDER_WORK = 12_000_000
_SMALLEST_CHANCE = 1e-140


@dataclass(frozen=True)
class ReliabilityProblem:
    """A design, what goes wrong in it, what drives it, and what counts as a failure."""

    design: Netlist
    faults: Faults = field(default_factory=Faults)
    inputs: Inputs = field(default_factory=Bernoulli)
    fail_on: FailOn = "output"

    def __post_init__(self) -> None:
        if self.fail_on not in ("output", "state"):
            raise BadInput(f"fail_on is {self.fail_on!r}; give output or state")

    @cached_property
    def whole(self) -> Netlist:
        """The running design with all its flip-flops."""
        return passes.live(passes.tie_off_reset(self.design))

    @cached_property
    def netlist(self) -> Netlist:
        """The part of the design that can take part in a failure."""
        everything = self.fail_on == "state" or self.faults.bursts
        return self.whole if everything else passes.observable(self.whole)

    @cached_property
    def relevant(self) -> Faults:
        return self.faults.within(self.design, self.netlist)

    def narrow(self, word: int) -> int:
        """A word of the whole design's flip-flops as one of the part's."""
        names = (self.design.names[net] for net in self.design.flop_nets)
        pairs = zip(names, bits(word, len(self.design.flops)), strict=True)
        return pack(bit for name, bit in pairs if self.netlist.has_net(name))


@contextmanager
def refusing(netlist: Netlist) -> Iterator[None]:
    """Give a refusal the design's size, and what to try."""
    try:
        yield
    except TooLarge as error:
        if " flip-flops, " in str(error):
            raise
        raise TooLarge(
            f"{netlist.name} ({len(netlist.flops)} flip-flops, {len(netlist.inputs)} inputs, "
            f"{netlist.gate_count} gates) is too large for an exact or bounded answer: {error}; "
            "measure it with `unflip inject --sim native`, or analyse a smaller part"
        ) from None


@dataclass(frozen=True)
class Analysis:
    """A solved question. `how` says by what method; `lifetimes` has one entry for each start."""

    reference: GoldenMachine
    plant: FaultyMachine
    pairs: PairChain
    model: Model
    how: str

    @cached_property
    def lifetimes(self) -> list[Lifetime]:
        rows = range(self.pairs.starts.shape[0])
        return [Lifetime(self.model, self.pairs.start(row)) for row in rows]

    @property
    def lifetime(self) -> Lifetime:
        """From reset."""
        return self.lifetimes[0]


class _Room(NamedTuple):
    """The most fault-free states with which the exact chain of upsets can fit, and any method."""

    upsets: int = MAX_STATES
    any_method: int = MAX_STATES


def _room(problem: ReliabilityProblem) -> _Room:
    """Limits that are known at once, so that a chain that cannot fit is refused early."""
    netlist, faults = problem.netlist, problem.relevant
    only_upsets = faults.has_transients and not (
        faults.gate_rates(netlist) or faults.diodes or faults.stuck
    )
    if not only_upsets or problem.fail_on == "state" or netlist.gate_nets.start > MAX_VARIABLES:
        return _Room()
    upsets = min(MAX_UPSET_PAIRS // least_classes(netlist), MAX_STATES)
    if not ErrorSites.of(netlist, faults).hazard_floor(False):
        return _Room(upsets, upsets)
    if isinstance(problem.inputs, Bernoulli):
        # The expansion has a register word for each fault-free state, at least.
        return _Room(upsets, max(upsets, math.isqrt(MAX_EXPANDED_PAIRS)))
    return _Room(upsets)


def analyse(
    problem: ReliabilityProblem, words: Sequence[int] = (), first_order: bool = False
) -> Analysis:
    """The time to first error from reset, and then from each of these register words."""
    netlist, faults = problem.netlist, problem.relevant
    radius = max((register.radius for register in netlist.registers), default=0)
    if faults.has_transients and faults.peak_rate ** (radius + 1) < _SMALLEST_CHANCE:
        raise BadInput(
            f"{radius + 1} faults at once at a rate of {faults.peak_rate} are beyond the range "
            "of floating point; give a higher rate"
        )
    with refusing(problem.design):
        begin = [netlist.reset_word, *map(problem.narrow, words)]
        room = _Room() if first_order else _room(problem)
        reference = GoldenMachine(netlist, problem.inputs, begin, room.any_method)
        task = _Task(problem, reference, begin)
        if first_order:
            analysis = task.expanded(1, first_order=True)
        elif not faults.has_transients:
            analysis = task.solve(
                stuck_machine(reference, faults.stuck), "the good and faulty machines"
            )
        else:
            analysis = task.has_transients(room)
        # Solve now, so that a refusal is worded here.
        _ = analysis.lifetime.mean
        return analysis


def expand(problem: ReliabilityProblem, order: int) -> Analysis:
    """The time to first error from reset, with up to `order` errors at a time followed."""
    netlist = problem.netlist
    return _Task(problem, GoldenMachine(netlist, problem.inputs), [netlist.reset_word]).expanded(
        order
    )


@dataclass
class _Task:
    problem: ReliabilityProblem
    reference: GoldenMachine
    words: list[int]

    @cached_property
    def logic(self) -> ErrorSites:
        return ErrorSites.of(self.problem.netlist, self.problem.relevant)

    def solve(self, plant: FaultyMachine, how: str, by_loaded: bool = False) -> Analysis:
        starts = [[Start(self.reference.states.numbers[0, word], word)] for word in self.words]
        builder = PairBuilder(self.reference, plant, self.problem.fail_on)
        pairs = builder.build(starts, by_loaded=by_loaded)
        remainder = None
        if pairs.unknown.any():
            uncoded = not any(register.radius for register in self.problem.netlist.registers)
            hazard = self.logic.hazard_floor(self.problem.fail_on == "state" and uncoded)
            remainder = Remainder(pairs.unknown, hazard, 1 + 1 / hazard if hazard else math.inf)
        return Analysis(self.reference, plant, pairs, Model(pairs.chain, remainder), how)

    def has_transients(self, room: _Room) -> Analysis:
        netlist, faults = self.problem.netlist, self.problem.relevant
        in_gates = bool(faults.gate_rates(netlist) or faults.diodes)
        try:
            if in_gates:
                analysis = self.solve(
                    ExactErrors(self.reference, self.logic), "every set of errors"
                )
            elif len(self.reference) > room.upsets:
                raise TooLarge("upsets lead to too many classes of register words")
            else:
                strict = self.problem.fail_on == "state"
                plant = Upsets(self.reference, faults, strict)
                analysis = self.solve(plant, "every pattern of upsets", by_loaded=not strict)
            _ = analysis.lifetime.mean
            return analysis
        except TooLarge:
            if not in_gates and not self.logic.hazard_floor(False):
                raise
        analysis = self.expanded(1)
        order = 1
        while analysis.lifetime.mean.spread > _TIGHT and self._worth(analysis, order):
            order += 1
            try:
                analysis = self.expanded(order)
            except TooLarge:
                break
        return analysis

    def expanded(self, order: int, first_order: bool = False) -> Analysis:
        kind = ErrorExpansion if self.reference.listable else BddErrorExpansion
        plant = kind(self.reference, self.logic, self.words, order, first_order)
        how = f"up to {order} error{'s' * (order > 1)} at a time"
        lean = None
        if not first_order and len(self.reference) * len(plant.words) > _MANY_PAIRS:
            plant.follow_errors_astray(False)
            lean = self.solve(plant, f"{how} from a right state, with the rest bounded")
            if lean.lifetime.mean.spread <= _TIGHT:
                return lean
            plant.follow_errors_astray(True)
        how = "Chung's first-order form" if first_order else f"{how}, with the rest bounded"
        try:
            analysis = self.solve(plant, how)
            _ = analysis.lifetime.mean
        except TooLarge:
            if lean is None:
                raise
            return lean
        return analysis

    @staticmethod
    def _worth(analysis: Analysis, order: int) -> bool:
        """Whether one more order is affordable, and would shrink the remainder."""
        plant = analysis.plant
        assert isinstance(plant, ErrorExpansion)
        rates = [site.rate for site in plant.sites]
        affordable = plant.work * len(rates) / (order + 1) < _NEXT_ORDER_WORK
        return affordable and more_than(order + 1, rates) < more_than(order, rates) / 1.5
