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
from .markov.lifetime import ChainModel, Lifetime, Remainder
from .product.bdd import MAX_VARIABLES
from .product.faulty import MAX_UPSET_PAIRS, UpsetMachine, stuck_machine
from .product.golden import MAX_STATES, GoldenMachine
from .product.pair_chain import FaultyMachine, PairBuilder, PairChain, Start
from .product.word_classes import least_classes

TIGHT = 1e-3
"""Bounds on the mean that are this close, relative to it, are not worth more work."""

# Past this many pairs, first try the sparser chain that follows no error in a wrong state.
_MANY_PAIRS = 20_000
# The most work, in the expansion's own units, that one more order may be expected to take.
_NEXT_ORDER_WORK = 12_000_000
# One more order must shrink the remainder by this factor.
_LEAST_GAIN = 1.5
# The variance goes as the inverse square of this, and must stay below a double's 1e308.
_SMALLEST_PROBABILITY = 1e-140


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
    def relevant_faults(self) -> Faults:
        """The faults that lie in that part."""
        return self.faults.within(self.design, self.netlist)

    def narrow(self, word: int) -> int:
        """A word of the whole design's flip-flops as one of the part's."""
        names = (self.design.names[net] for net in self.design.flop_nets)
        pairs = zip(names, bits(word, len(self.design.flops)), strict=True)
        return pack(bit for name, bit in pairs if self.netlist.has_net(name))


class DesignTooLarge(TooLarge):
    """A refusal whose message already has the design's size and a remedy."""


@contextmanager
def refusing(netlist: Netlist) -> Iterator[None]:
    """Give a refusal the design's size, and what to try."""
    try:
        yield
    except DesignTooLarge:
        raise
    except TooLarge as error:
        raise DesignTooLarge(
            f"{netlist.name} ({len(netlist.flops)} flip-flops, {len(netlist.inputs)} inputs, "
            f"{netlist.gate_count} gates) is too large for an exact or bounded answer: {error}; "
            "measure it with `unflip inject --sim native`, or analyse a smaller part"
        ) from None


@dataclass(frozen=True)
class Analysis:
    """A solved problem. `how` says by what method; `lifetimes` has one entry for each start."""

    golden: GoldenMachine
    machine: FaultyMachine
    pairs: PairChain
    model: ChainModel
    how: str

    @cached_property
    def lifetimes(self) -> list[Lifetime]:
        rows = range(self.pairs.starts.shape[0])
        return [Lifetime(self.model, self.pairs.start(row)) for row in rows]

    @property
    def lifetime(self) -> Lifetime:
        """From reset."""
        return self.lifetimes[0]


class _StateLimits(NamedTuple):
    """The most fault-free states with which the exact chain of upsets can fit, and any method."""

    upsets: int = MAX_STATES
    any_method: int = MAX_STATES


def _state_limits(problem: ReliabilityProblem) -> _StateLimits:
    """Limits that are known at once, so that a chain that cannot fit is refused early."""
    netlist, faults = problem.netlist, problem.relevant_faults
    only_upsets = faults.has_transients and not (
        faults.gate_rates(netlist) or faults.diodes or faults.stuck
    )
    if not only_upsets or problem.fail_on == "state" or netlist.gate_nets.start > MAX_VARIABLES:
        return _StateLimits()
    if isinstance(problem.inputs, Bernoulli) and 4 ** len(netlist.flops) <= MAX_UPSET_PAIRS:
        return _StateLimits()
    upsets = min(MAX_UPSET_PAIRS // least_classes(netlist), MAX_STATES)
    if not ErrorSites.of(netlist, faults).hazard_floor(strict=False):
        return _StateLimits(upsets, upsets)
    if isinstance(problem.inputs, Bernoulli):
        # The expansion has a register word for each fault-free state, at least.
        return _StateLimits(upsets, max(upsets, math.isqrt(MAX_EXPANDED_PAIRS)))
    return _StateLimits(upsets)


def analyse(
    problem: ReliabilityProblem, words: Sequence[int] = (), first_order: bool = False
) -> Analysis:
    """The time to first error from reset, and then from each of these register words."""
    netlist, faults = problem.netlist, problem.relevant_faults
    radius = max((register.radius for register in netlist.registers), default=0)
    if faults.has_transients and faults.peak_rate ** (radius + 1) < _SMALLEST_PROBABILITY:
        raise BadInput(
            f"{radius + 1} faults at once at a rate of {faults.peak_rate} are beyond the range "
            "of floating point; give a higher rate"
        )
    with refusing(problem.design):
        start_words = [netlist.reset_word, *map(problem.narrow, words)]
        limits = _StateLimits() if first_order else _state_limits(problem)
        golden = GoldenMachine(netlist, problem.inputs, start_words, limits.any_method)
        methods = _Methods(problem, golden, start_words)
        if first_order:
            analysis = methods.expanded(1, first_order=True)
        elif not faults.has_transients:
            analysis = methods.solve(
                stuck_machine(golden, faults.stuck), "the good and faulty machines"
            )
        else:
            analysis = methods.under_transients(limits)
        # Solve now, so that a refusal is worded here.
        _ = analysis.lifetime.mean
        return analysis


def expand(problem: ReliabilityProblem, order: int) -> Analysis:
    """The time to first error from reset, with up to `order` errors at a time followed."""
    netlist = problem.netlist
    golden = GoldenMachine(netlist, problem.inputs)
    return _Methods(problem, golden, [netlist.reset_word]).expanded(order)


@dataclass
class _Methods:
    """The ways to solve one problem, from each of some register words."""

    problem: ReliabilityProblem
    golden: GoldenMachine
    words: list[int]

    @cached_property
    def logic(self) -> ErrorSites:
        return ErrorSites.of(self.problem.netlist, self.problem.relevant_faults)

    def solve(self, machine: FaultyMachine, how: str, by_loaded: bool = False) -> Analysis:
        starts = [[Start(self.golden.states.numbers[0, word], word)] for word in self.words]
        builder = PairBuilder(self.golden, machine, self.problem.fail_on)
        pairs = builder.build(starts, by_loaded=by_loaded)
        remainder = None
        if pairs.unknown.any():
            uncoded = not any(register.radius for register in self.problem.netlist.registers)
            hazard = self.logic.hazard_floor(self.problem.fail_on == "state" and uncoded)
            remainder = Remainder(pairs.unknown, hazard, 1 + 1 / hazard if hazard else math.inf)
        return Analysis(self.golden, machine, pairs, ChainModel(pairs.chain, remainder), how)

    def under_transients(self, limits: _StateLimits) -> Analysis:
        """The exact chain if it fits; else an expansion, to as high an order as pays."""
        netlist, faults = self.problem.netlist, self.problem.relevant_faults
        in_gates = bool(faults.gate_rates(netlist) or faults.diodes)
        try:
            if in_gates:
                analysis = self.solve(ExactErrors(self.golden, self.logic), "every set of errors")
            elif len(self.golden) > limits.upsets:
                raise TooLarge("upsets lead to too many classes of register words")
            else:
                strict = self.problem.fail_on == "state"
                machine = UpsetMachine(self.golden, faults, strict)
                analysis = self.solve(machine, "every pattern of upsets", by_loaded=not strict)
            _ = analysis.lifetime.mean
            return analysis
        except TooLarge:
            if not in_gates and not self.logic.hazard_floor(strict=False):
                raise
        analysis = self.expanded(1)
        order = 1
        while analysis.lifetime.mean.spread > TIGHT and self._next_order_pays(analysis, order):
            order += 1
            try:
                analysis = self.expanded(order)
            except TooLarge:
                break
        return analysis

    def expanded(self, order: int, first_order: bool = False) -> Analysis:
        kind = ErrorExpansion if self.golden.listable else BddErrorExpansion
        machine = kind(self.golden, self.logic, self.words, order, first_order)
        how = "up to 1 error at a time" if order == 1 else f"up to {order} errors at a time"
        sparser = None
        if not first_order and len(self.golden) * len(machine.words) > _MANY_PAIRS:
            machine.follow_errors_when_diverged(False)
            sparser = self.solve(machine, f"{how} from a right state, with the rest bounded")
            if sparser.lifetime.mean.spread <= TIGHT:
                return sparser
            machine.follow_errors_when_diverged(True)
        how = "Chung's first-order form" if first_order else f"{how}, with the rest bounded"
        try:
            analysis = self.solve(machine, how)
            _ = analysis.lifetime.mean
        except TooLarge:
            if sparser is None:
                raise
            return sparser
        return analysis

    @staticmethod
    def _next_order_pays(analysis: Analysis, order: int) -> bool:
        """Whether one more order is affordable, and would shrink the remainder."""
        machine = analysis.machine
        assert isinstance(machine, ErrorExpansion)
        rates = [site.rate for site in machine.sites]
        affordable = machine.work * len(rates) / (order + 1) < _NEXT_ORDER_WORK
        return affordable and more_than(order + 1, rates) < more_than(order, rates) / _LEAST_GAIN
