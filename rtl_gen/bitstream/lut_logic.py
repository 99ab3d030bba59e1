"""Functions made of LUTs, as literals that can be compared.

Equal LUTs over equal literals get one literal, in whatever order their inputs are wired. Others are
told apart by random patterns if that is possible, and by SAT if it is not.
"""

from collections.abc import Hashable, Iterable, Sequence
from functools import cache
from random import Random

from pysat.solvers import Solver

from ..formal.logic import FALSE, TRUE

_PATTERNS = 1024
_ALL = (1 << _PATTERNS) - 1
# A solver must give every variable a value to say yes, so a crowded one is replaced.
_MOST_VARIABLES = 4000
_MOST_ASKED = 100_000


class LutLogic:
    """Literals are signed integers. A table has the value for all inputs low in its lowest bit.

    Attributes:
        work: A count of what has been done, by which a caller can keep to a budget.
    """

    def __init__(self, conflicts: int) -> None:
        """A question that takes the solver more `conflicts` is answered with no."""
        self.work = 0
        self._conflicts = conflicts
        self._random = Random(0)
        self._patterns = [0, _ALL]
        self._definitions: dict[int, tuple[int, tuple[int, ...]]] = {}
        self._hashed: dict[tuple[int, tuple[int, ...]], int] = {}
        self._asked: dict[tuple[int, ...], int] = {}
        self._free: dict[Hashable, int] = {}
        self._answers: dict[tuple[int, int], bool] = {}
        self._start_solver()

    def _start_solver(self) -> None:
        self._solver = Solver(name="minisat22", bootstrap_with=[[TRUE]])
        self._encoded = {TRUE: TRUE}

    def free(self, name: Hashable) -> int:
        """The variable of this name."""
        if name not in self._free:
            self._free[name] = len(self._patterns)
            self._patterns.append(self._random.getrandbits(_PATTERNS))
        return self._free[name]

    def lut(self, table: int, literals: Sequence[int]) -> int:
        self.work += 1
        # Each proof asks again for most of what the last one did.
        key = (table, *literals)
        literal = self._asked.get(key)
        if literal is None:
            if len(self._asked) > _MOST_ASKED:
                self._asked.clear()
            literal = self._asked[key] = self._new_lut(table, literals)
        return literal

    def _new_lut(self, table: int, literals: Sequence[int]) -> int:
        variables = sorted({TRUE, *map(abs, literals)})
        ranks = [(variables.index(abs(x)) + 1) * (1 if x > 0 else -1) for x in literals]
        table, kept, sign = _canonical(table, tuple(ranks))
        inputs = tuple(variables[rank - 1] for rank in kept)
        if len(inputs) < 2:
            return sign * (inputs[0] if inputs else FALSE)
        variable = self._hashed.get((table, inputs))
        if variable is None:
            variable = self._hashed[table, inputs] = len(self._patterns)
            self._definitions[variable] = table, inputs
            self._patterns.append(self._simulate(table, inputs))
        return sign * variable

    def choose(self, select: int, low: int, high: int) -> int:
        """`low` while `select` is 0. `Logic.choose` takes its choices the other way round."""
        return self.lut(0xCA, [low, high, select])

    def both(self, one: int, other: int) -> int:
        return self.lut(0x8, [one, other])

    def any(self, literals: Iterable[int]) -> int:
        total = FALSE
        for literal in literals:
            total = -self.both(-total, -literal)
        return total

    def parity(self, literals: Iterable[int]) -> int:
        total = FALSE
        for literal in literals:
            total = self.lut(0x6, [total, literal])
        return total

    def _simulate(self, table: int, inputs: Sequence[int]) -> int:
        total = 0
        for cube in _cubes(table, len(inputs)):
            product = _ALL
            for slot, value in cube:
                pattern = self._patterns[inputs[slot]]
                product &= pattern if value else ~pattern
            total |= product
        return total

    def pattern(self, literal: int) -> int:
        """Its values on the random patterns, which literals that are the same must share."""
        return self._patterns[literal] if literal > 0 else self._patterns[-literal] ^ _ALL

    def same(self, one: int, other: int) -> bool:
        """Whether they are proved equal for all values of the free variables."""
        if one == other:
            return True
        if self.pattern(one) != self.pattern(other):
            return False
        if (one, other) not in self._answers:
            if len(self._encoded) > _MOST_VARIABLES:
                self._start_solver()
            a, b = self._encode(one), self._encode(other)
            self._answers[one, other] = self._impossible([a, -b]) and self._impossible([-a, b])
        return self._answers[one, other]

    def _impossible(self, literals: list[int]) -> bool:
        self.work += 5
        self._solver.conf_budget(self._conflicts)
        answer = self._solver.solve_limited(literals)
        if answer is not False:
            self.work += len(self._encoded) // 50 + (self._conflicts if answer is None else 0)
        return answer is False

    def _encode(self, literal: int) -> int:
        encoded, stack, fresh = self._encoded, [abs(literal)], []
        while stack:
            variable = stack.pop()
            if variable not in encoded:
                encoded[variable] = len(encoded) + 1
                if variable in self._definitions:
                    fresh.append(variable)
                    stack += self._definitions[variable][1]
        self.work += 2 * len(fresh)
        for variable in fresh:
            table, inputs = self._definitions[variable]
            own = [encoded[read] for read in inputs]
            inverse = table ^ ((1 << (1 << len(inputs))) - 1)
            for rows, result in ((table, encoded[variable]), (inverse, -encoded[variable])):
                for cube in _cubes(rows, len(inputs)):
                    unmet = [-own[slot] if value else own[slot] for slot, value in cube]
                    self._solver.add_clause([result, *unmet])
        return encoded[literal] if literal > 0 else -encoded[-literal]


@cache
def _canonical(table: int, ranks: tuple[int, ...]) -> tuple[int, tuple[int, ...], int]:
    """The same function of only the variables that matter, in order, and 0 when they are all low.

    Each input is the signed rank of a variable, and rank 1 is the constant TRUE. Returns the table,
    the ranks of its inputs, and the sign that its result needs.
    """

    def over(variables: Sequence[int]) -> int:
        rows = 0
        for row in range(1 << len(variables)):
            high = {1, *(rank for slot, rank in enumerate(variables) if row >> slot & 1)}
            levels = ((abs(rank) in high) == (rank > 0) for rank in ranks)
            rows |= (table >> sum(level << slot for slot, level in enumerate(levels)) & 1) << row
        return rows

    variables = sorted(set(map(abs, ranks)) - {1})
    rows, count = over(variables), 1 << len(variables)
    kept = tuple(
        rank
        for slot, rank in enumerate(variables)
        if any(rows >> row & 1 != rows >> (row ^ 1 << slot) & 1 for row in range(count))
    )
    if len(kept) < len(variables):
        rows = over(kept)
    if rows & 1:
        return rows ^ ((1 << (1 << len(kept))) - 1), kept, -1
    return rows, kept, 1


@cache
def _cubes(table: int, width: int) -> tuple[tuple[tuple[int, int], ...], ...]:
    """A sum of products for a table. Each product lists inputs with their values."""
    if table == 0:
        return ()
    if table == (1 << (1 << width)) - 1:
        return ((),)
    half, last = 1 << (width - 1), width - 1
    low, high = table & ((1 << half) - 1), table >> half
    if low == high:
        return _cubes(low, last)
    return (
        *(cube + (((last, 0),) if low & ~high else ()) for cube in _cubes(low, last)),
        *(cube + (((last, 1),) if high & ~low else ()) for cube in _cubes(high, last)),
    )
