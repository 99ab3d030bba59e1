"""The exact P-matrix under gate errors and reconvergent fan-out, by variable elimination."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...hdl.host.errors import TooLarge
from ...hdl.netlist import Gate, Kind
from ...hdl.words import bits
from ..markov.arrays import Floats, times
from ..product.golden import GoldenMachine
from ..product.pair_chain import FaultyMachine, Moves
from .sites import ErrorSites, FallibleGate

# The most variables in one table: 64 MB.
_MAX_TABLE_BITS = 23
# The most entries in all the tables together: about a second.
_MAX_WORK = 1.5e8
# Each elimination looks through every factor, so the time grows as the square of the gates.
_MAX_GATES = 1500
# A gate's table is filled row by row, in Python.
_MAX_FANIN = 12


class _Factor(NamedTuple):
    """A table with an axis of length 2 for each of its variables, in increasing order."""

    variables: tuple[int, ...]
    table: Floats


def exact_table(logic: ErrorSites) -> Floats:
    """`table[inputs, word, loaded, outputs]`: the probability of the last two, given the rest."""
    if logic.sources + len(logic.roots) > _MAX_TABLE_BITS or len(logic.gates) > _MAX_GATES:
        raise TooLarge("its logic is too large for an exact P-matrix")
    links = list(_links(logic))
    results = range(-len(logic.roots), 0)
    scopes = [{net, *link.gate.fanin} for net, link in links]
    order = _plan(scopes, kept={*range(logic.sources), *results})
    factors = [_factor(net, link) for net, link in links]
    for variable in order:
        joint = _product([f for f in factors if variable in f.variables])
        factors = [f for f in factors if variable not in f.variables]
        rest = tuple(other for other in joint.variables if other != variable)
        factors.append(_Factor(rest, joint.table.sum(axis=joint.variables.index(variable))))
    everything = (*results, *range(logic.sources))
    factors.append(_Factor(everything, np.ones((2,) * len(everything))))
    shape = [1 << count for count in (logic.flops, logic.outputs, logic.inputs, logic.flops)]
    return _product(factors).table.reshape(shape).transpose(2, 3, 0, 1)


def _links(logic: ErrorSites) -> Iterator[tuple[int, FallibleGate]]:
    """Each variable's gate. Wide gates become chains, and the roots are copied to -n, ..., -1."""
    spare = logic.sources + len(logic.gates)
    for net, (gate, rate, site) in enumerate(logic.gates, logic.sources):
        fanin = gate.fanin
        while len(fanin) > 3 and not gate.has_cover and not isinstance(rate, tuple):
            yield spare, FallibleGate(Gate(gate.kind.plain, fanin[:2]))
            fanin, spare = (spare, *fanin[2:]), spare + 1
        if len(fanin) > _MAX_FANIN:
            raise TooLarge(f"{site} has too many inputs for an exact P-matrix")
        yield net, FallibleGate(gate._replace(fanin=fanin), rate)
    for result, root in enumerate(logic.roots, -len(logic.roots)):
        yield result, FallibleGate(Gate(Kind.BUF, (root,)))


def _factor(net: int, link: FallibleGate) -> _Factor:
    reads = sorted(set(link.gate.fanin))
    table = np.empty((1 << len(reads), 2))
    for row in range(len(table)):
        values = dict(zip(reads, bits(row, len(reads)), strict=True))
        operands = [values[read] for read in link.gate.fanin]
        error = link.error(sum(bit << shift for shift, bit in enumerate(reversed(operands))))
        right = link.gate.apply(operands, 1)
        table[row, right], table[row, 1 - right] = 1 - error, error
    variables = [*reads, net]
    cube = table.reshape((2,) * len(variables)).transpose(np.argsort(variables))
    return _Factor(tuple(sorted(variables)), cube)


def _plan(scopes: list[set[int]], kept: set[int]) -> list[int]:
    """Sum out next whichever variable has the fewest neighbours.

    Refuse if that is too much work.
    """
    near: dict[int, set[int]] = {}
    for scope in scopes:
        for variable in scope:
            near.setdefault(variable, set()).update(scope)
    queue = sorted((len(around), v) for v, around in near.items() if v not in kept)
    order, work = [], 0
    while queue:
        size, variable = heapq.heappop(queue)
        if variable not in near or size != len(near[variable]):
            continue
        work += 1 << size
        if size > _MAX_TABLE_BITS or work > _MAX_WORK:
            raise TooLarge("its logic is too entangled for an exact P-matrix")
        order.append(variable)
        around = near.pop(variable) - {variable}
        for other in around:
            near[other] = (near[other] | around) - {variable}
            if other not in kept:
                heapq.heappush(queue, (len(near[other]), other))
    return order


def _product(factors: list[_Factor]) -> _Factor:
    variables = tuple(sorted({v for factor in factors for v in factor.variables}))
    table = np.ones((1,) * len(variables))
    for factor in sorted(factors, key=lambda factor: len(factor.variables)):
        shape = [2 if variable in factor.variables else 1 for variable in variables]
        table = table * factor.table.reshape(shape)
    return _Factor(variables, table)


class ExactErrors(FaultyMachine):
    """A design with any number of errors in a cycle. Held and loaded are the word itself."""

    def __init__(self, golden: GoldenMachine, logic: ErrorSites) -> None:
        self._events = golden.event_inputs
        powers = 1 << np.arange(logic.inputs)[::-1]
        self._table = exact_table(logic)[powers @ golden.input_words]
        self._loaded = np.repeat(np.arange(1 << logic.flops), 1 << logic.outputs)
        self._outputs = np.tile(
            golden.output_words.many(range(1 << logic.outputs)), 1 << logic.flops
        )

    def hold(self, word: int) -> int:
        return word

    def loaded_word(self, loaded: int) -> int:
        return loaded

    def moves(self, held: int) -> Moves:
        rows = self._table[:, held].reshape(len(self._table), -1)
        return Moves(self._loaded, self._outputs, times(self._events, rows))
