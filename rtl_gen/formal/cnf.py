"""Circuits as clauses for CaDiCaL."""

from collections.abc import Iterable

from pysat.solvers import Solver

from .budget import check_budget, is_budgeted
from .logic import TRUE, Logic, Node

# A proof looks at its budget after every so many conflicts, which take a few seconds.
_CONFLICTS_AT_A_TIME = 100_000


class Cnf(Logic):
    """Logic whose gates go straight to a solver."""

    def __init__(self) -> None:
        super().__init__()
        self._solver = Solver(name="cadical195", bootstrap_with=[[TRUE]])
        self._model: list[int] = []

    def _define(self, variable: int, node: Node) -> None:
        operator, operands = node
        if operator == "&":
            self.require(variable, *(-term for term in operands))
            for term in operands:
                self.require(-variable, term)
        else:
            a, b = operands
            self.require(a, b, -variable)
            self.require(a, -b, variable)
            self.require(-a, b, variable)
            self.require(-a, -b, -variable)

    def require(self, *either: int) -> None:
        self._solver.add_clause(list(either))

    def solve(self, assumptions: Iterable[int], conflicts: int | None = None) -> bool | None:
        """Whether the literals can all hold; None if that is not settled in so many conflicts."""
        literals = list(assumptions)
        satisfiable: bool | None = None
        if conflicts is not None:
            satisfiable = self._solve_within(literals, conflicts)
        elif is_budgeted():
            while satisfiable is None:
                satisfiable = self._solve_within(literals, _CONFLICTS_AT_A_TIME)
        else:
            satisfiable = self._solver.solve(literals)
        if satisfiable:
            self._model = self._solver.get_model()
        return satisfiable

    def _solve_within(self, literals: list[int], conflicts: int) -> bool | None:
        check_budget()
        self._solver.conf_budget(conflicts)
        satisfiable: bool | None = self._solver.solve_limited(literals)
        return satisfiable

    def value(self, literal: int) -> bool:
        """A literal's value in the last solution. A variable that is in no clause is 0."""
        variable = abs(literal)
        return (variable <= len(self._model) and self._model[variable - 1] > 0) == (literal > 0)
