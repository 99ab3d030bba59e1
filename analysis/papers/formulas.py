"""R(z) and the mean as formulas in the error rate, for small machines (Chung 3)."""

from fractions import Fraction
from typing import Any, NamedTuple

from ...hdl.host.errors import BadInput, TooLarge, ToolError
from ...hdl.input_models import Bernoulli, Draw
from ...hdl.words import bits, pack
from ..gate_errors.sites import ErrorSites
from ..markov.arrays import Numbering
from ..mttf import ReliabilityProblem
from ..product.pair_chain import beyond_repair, register_masks

# Symbolic work grows very fast. These limit the order of the determinants, the degree of their
# entries, the input words that are listed, and the patterns of values that are followed at once.
_MAX_STATES = 10
_MAX_SITES = 24
_MAX_INPUTS = 6
_MAX_PATTERNS = 512


class Formulas(NamedTuple):
    """Sympy expressions in `a`, the largest fault rate; the other rates keep their ratio to it."""

    transform: Any
    mean: Any


def formulas(problem: ReliabilityProblem, first_order: bool = False) -> Formulas:
    """R(z), the sum of R(k) z^k, and its value at z = 1."""
    try:
        # An optional dependency, and slow to load.
        import sympy
        from sympy.polys.matrices import DomainMatrix
    except ImportError:
        raise ToolError("formulas need sympy; install it with `pip install sympy`") from None
    if problem.faults.intermittent or not problem.faults.has_transients:
        raise BadInput("formulas are in the rate of upsets or gate errors; give only those")
    ring = sympy.QQ[sympy.symbols("a z")]
    a, z = ring.gens
    rows = _Rows(problem, ring, a, first_order).rows()
    size = len(rows)
    # I - z Q
    matrix = [[-z * row.get(column, ring.zero) for column in range(size)] for row in rows]
    for state in range(size):
        matrix[state][state] += ring.one
    # Cramer's rule, for the start state.
    denominator = DomainMatrix(matrix, (size, size), ring).det()
    numerator = DomainMatrix([[ring.one, *row[1:]] for row in matrix], (size, size), ring).det()
    numerator, denominator = numerator.cancel(denominator)
    at_one = denominator.subs(z, 1)
    mean = sympy.oo
    if at_one:
        mean = sympy.factor(ring.to_sympy(numerator.subs(z, 1)) / ring.to_sympy(at_one))
    return Formulas(ring.to_sympy(numerator) / ring.to_sympy(denominator), mean)


class _Rows:
    """The chain's matrix, with polynomials for entries."""

    def __init__(self, problem: ReliabilityProblem, ring: Any, a: Any, first_order: bool) -> None:
        self._problem, self._ring, self._a, self._first_order = problem, ring, a, first_order
        self._logic = ErrorSites.of(problem.netlist, problem.relevant_faults)
        if problem.faults.diodes and problem.faults.diodes.last > 1:
            raise BadInput("formulas cannot follow several diodes on an input; leave that out")
        sites = sum(bool(gate.rate) for gate in self._logic.gates)
        if (sites > _MAX_SITES and not first_order) or self._logic.inputs > _MAX_INPUTS:
            raise self._too_large(f"{sites} fault sites and {self._logic.inputs} inputs")

    def rows(self) -> list[dict[int, Any]]:
        netlist = self._problem.netlist
        masks, source = register_masks(netlist), self._source()
        strict = self._problem.fail_on == "state"
        states: Numbering[tuple[int, int, int]] = Numbering()
        states((0, netlist.reset_word, netlist.reset_word))
        rows = []
        for memory, good, faulty in states.items:
            row: dict[int, Any] = {}
            for word, probability, after in source[memory]:
                right, outputs = netlist.step(good, word)
                for result, weight in self._results(word, faulty).items():
                    loaded, shown = divmod(result, 1 << self._logic.outputs)
                    lost = strict and beyond_repair(loaded ^ right, masks)
                    if shown == outputs and not lost:
                        target = states((after, right, loaded))
                        term = weight * self._number(probability)
                        row[target] = row.get(target, self._ring.zero) + term
            rows.append(row)
            if len(states) > _MAX_STATES:
                raise self._too_large(f"a chain of over {_MAX_STATES} states")
        return rows

    def _source(self) -> list[list[Draw]]:
        inputs, netlist = self._problem.inputs, self._problem.netlist
        if not isinstance(inputs, Bernoulli):
            return inputs.source(netlist)
        draws = [Draw(0, 1.0, 0)]
        for one in inputs.probabilities(netlist):
            draws = [
                Draw(word << 1 | bit, probability * (one if bit else 1 - one), 0)
                for word, probability, _ in draws
                for bit in (0, 1)
            ]
        return [
            [Draw(word, probability, after) for word, probability, after in draws if probability]
        ]

    def _results(self, word: int, faulty: int) -> dict[int, Any]:
        """The probability of each word of the roots, found gate by gate."""
        logic, scale = self._logic, self._problem.faults.peak_rate
        last_reader: dict[int, int] = {}
        for net, fallible in enumerate(logic.gates, logic.sources):
            last_reader |= dict.fromkeys(fallible.gate.fanin, net)
        cases = {(*bits(word, logic.inputs), *bits(faulty, logic.flops)): self._ring.one}
        for net, fallible in enumerate(logic.gates, logic.sources):
            done = {read for read in fallible.gate.fanin if last_reader[read] == net}
            done -= set(logic.roots)
            longer: dict[tuple[int, ...], Any] = {}
            for values, probability in cases.items():
                operands = [values[read] for read in fallible.gate.fanin]
                right = fallible.gate.apply(operands, 1)
                error = self._a * self._number(fallible.error(pack(operands)) / scale)
                rest = tuple(0 if index in done else v for index, v in enumerate(values))
                for value, factor in ((right, 1 - error), (1 - right, error)):
                    weight = probability * factor
                    if self._first_order:
                        weight = weight.rem(self._a**2)
                    if weight:
                        longer[*rest, value] = longer.get((*rest, value), self._ring.zero) + weight
            if len(cases := longer) > _MAX_PATTERNS:
                raise self._too_large("too many patterns of errors")
        results: dict[int, Any] = {}
        for values, probability in cases.items():
            result = pack(values[root] for root in logic.roots)
            results[result] = results.get(result, self._ring.zero) + probability
        return {result: probability for result, probability in results.items() if probability}

    def _number(self, value: float) -> Any:
        """The short decimal that a float stands for."""
        return self._ring.domain(*Fraction(f"{value:.14g}").as_integer_ratio())

    def _too_large(self, what: str) -> TooLarge:
        name = self._problem.design.name
        return TooLarge(
            f"{name} has {what}, too much for a formula; try --fail-on state --first-order"
        )
