"""The sets of faults that a proof does not show to be masked.

A proof with budget t shows that the outputs stay right for as long as, in each cycle, either

- only flip-flops are struck, and at most t of them in any one register; or
- at most t flip-flops and covered gates are struck in all.

So nothing can fail before the first cycle that breaks both rules. The sets of faults that do so
fall into families, whose rates need no sampling.

There, a cycle is one of the register's own clock, so upsets pile up in a register on a slow one.
They also pile up along a synchroniser, whose last stage gets all the errors of those before it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from .netlist import Netlist


@dataclass(frozen=True)
class Masking:
    """What is proved, by net name. A site that is not listed here is exposed.

    Attributes:
        budget: The faults that are masked in each cycle.
        register_of: The number of the register of each protected flip-flop.
        gates: The gates whose errors are masked.
        ends_in: For a flip-flop in an unvoted stage, the one in the last stage that it leads to.
        spans: The most cycles in which a site's faults can add to one error in a register, where
            that is not 1: a flip-flop's clock period, or the stages that a gate can feed.
    """

    budget: int = 0
    register_of: Mapping[str, int] = field(default_factory=dict)
    gates: frozenset[str] = frozenset()
    ends_in: Mapping[str, str] = field(default_factory=dict)
    spans: Mapping[str, int] = field(default_factory=dict)


class Strike(NamedTuple):
    """Something that inverts these nets together, with probability `rate` in each cycle."""

    rate: float
    nets: tuple[int, ...]


@dataclass(frozen=True)
class Threshold:
    """The sets of some strikes that together spend more than a budget.

    Attributes:
        rates: Each strike's probability.
        costs: How much of the budget each spends.
        budget: What is masked.
        leaders: A set must hold one of this many first strikes.
    """

    rates: tuple[float, ...]
    costs: tuple[int, ...]
    budget: int
    leaders: int

    @cached_property
    def tails(self) -> list[list[float]]:
        """`tails[n][i]`: the total probability of the shortest sets, taken in order from strike i
        on, that cost n or more. It is a sum of products, so it keeps its digits at any rate."""
        count = len(self.rates)
        tails = [[1.0] * (count + 1)]
        for needed in range(1, self.budget + 2):
            row = [0.0] * (count + 1)
            last = self.leaders if needed == self.budget + 1 else count
            for index in reversed(range(last)):
                rest = tails[max(needed - self.costs[index], 0)][index + 1]
                row[index] = row[index + 1] + self.rates[index] * rest
            tails.append(row)
        return tails

    @property
    def rate(self) -> float:
        """An upper bound on the probability of such a set in a cycle. It is too high by less
        than the share `sum(rates)`."""
        return self.tails[-1][0]


class Family(NamedTuple):
    """Unmasked sets of one kind. Each row of `strikes` is one more copy of the `threshold`, such
    as one more register, and lists its strikes by their numbers. The threshold's probabilities are
    for `cycles` cycles."""

    kind: Literal["single", "in a register", "with a gate"]
    threshold: Threshold
    strikes: list[list[int]]
    cycles: int = 1

    @property
    def rate(self) -> float:
        return self.threshold.rate * len(self.strikes) / self.cycles


def unmasked_families(
    netlist: Netlist, strikes: Sequence[Strike], masking: Masking, watched: set[int]
) -> list[Family]:
    """Faults on nets that are not `watched` cannot take part in a failure."""
    exposed: list[int] = []
    on_gates: dict[int, int] = {}
    on_flops: dict[int, int] = {}
    in_register: dict[int, dict[int, int]] = {}
    # Each strike's probability over all the cycles in which it can add to one error.
    piled: dict[int, float] = {}
    periods: dict[int, int] = {}
    for number, rate in _along_synchronisers(netlist, strikes, masking).items():
        names = [netlist.names[net] for net in strikes[number].nets if net in watched]
        if not names:
            continue
        piled[number] = rate * max(masking.spans.get(name, 1) for name in names)
        if masking.gates.issuperset(names):
            on_gates[number] = len(names)
            continue
        names = [masking.ends_in.get(name, name) for name in names]
        registers = [masking.register_of[name] for name in names if name in masking.register_of]
        if len(registers) < len(names) or max(map(registers.count, registers)) > masking.budget:
            exposed.append(number)
            piled[number] = rate
            continue
        on_flops[number] = len(names)
        for name, register in zip(names, registers, strict=True):
            periods[register] = masking.spans.get(name, 1)
            in_register.setdefault(register, {})[number] = registers.count(register)

    def threshold(costs: Mapping[int, int], budget: int, leaders: int) -> Threshold:
        rates = tuple(piled[number] for number in costs)
        return Threshold(rates, tuple(costs.values()), budget, leaders)

    families = [Family("single", threshold(dict.fromkeys(exposed, 1), 0, len(exposed)), [exposed])]
    alike: dict[tuple[Threshold, int], list[list[int]]] = {}
    for register, costs in in_register.items():
        shared = threshold(costs, masking.budget, len(costs))
        alike.setdefault((shared, periods[register]), []).append(list(costs))
    for (shared, period), rows in alike.items():
        families.append(Family("in a register", shared, rows, period))
    if on_gates:
        costs = on_gates | on_flops
        shared = threshold(costs, masking.budget, len(on_gates))
        families.append(Family("with a gate", shared, [list(costs)]))
    return [family for family in families if family.rate]


def _along_synchronisers(
    netlist: Netlist, strikes: Sequence[Strike], masking: Masking
) -> dict[int, float]:
    """The rates that are not 0, by number. An upset in an unvoted stage counts in the last one."""
    rates = {number: strike.rate for number, strike in enumerate(strikes) if strike.rate}
    if not masking.ends_in:
        return rates
    alone: dict[str, list[int]] = {}
    for number in rates:
        if len(strikes[number].nets) == 1:
            alone.setdefault(netlist.names[strikes[number].nets[0]], []).append(number)
    for name, last in masking.ends_in.items():
        if name in alone and last in alone:
            # A flip-flop may have a strike for each of its values, and holds one at a time.
            rate = max(rates.pop(number) for number in alone[name])
            for number in alone[last]:
                rates[number] += rate
    return rates


def watched_nets(netlist: Netlist, by_state: bool) -> set[int]:
    """The nets that can affect an output or, under the state rule, any flip-flop."""
    roots = list(netlist.outputs)
    if by_state:
        roots += netlist.flop_nets
    return netlist.influence(roots)
