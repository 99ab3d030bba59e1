"""The minimiser for machines on which pyeda is not installed.

It follows Espresso's loop of expand, irredundant and reduce (Brayton and others, 1984), with a
greedy choice at each step. It keeps nothing between calls, and compares only integers, so every
machine gives one result.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

from ...hdl.cubes import Cube

# Later rounds of reduce and expand rarely save a gate input.
_MAX_ROUNDS = 4


class Term(NamedTuple):
    """A product term, and a bit for each of the functions that it belongs to."""

    cube: Cube
    functions: int


def off_set(width: int, count: int, terms: Sequence[Term]) -> list[Term]:
    """Terms that hold, for each of `count` functions, the words that none of these holds."""
    table = _Table(width, count, terms)
    return _merged(
        Term(cube, 1 << function)
        for function in range(count)
        for cube in table.outside(table.of_function[function], Cube())
    )


def minimise(width: int, count: int, on: Sequence[Term], off: Sequence[Term]) -> list[Term]:
    """Few terms, of few literals, that hold all of `on` and none of `off`."""
    terms = _merged(on)
    problem = _Problem(_Table(width, count, terms), _Table(width, count, _merged(off)))
    terms = problem.irredundant(problem.expanded(terms))
    best = problem.sparse(terms)
    for _ in range(_MAX_ROUNDS):
        terms = problem.irredundant(problem.expanded(problem.reduced(terms)))
        rival = problem.sparse(terms)
        if _gate_inputs(rival) >= _gate_inputs(best):
            break
        best = rival
    return best


class _Table:
    """Terms, indexed by column. A set of its rows is an integer with a bit for each."""

    def __init__(self, width: int, count: int, terms: Sequence[Term]) -> None:
        self.width, self.count, self.terms = width, count, list(terms)
        # For each variable: the rows that fix it at 0, and those that fix it at 1.
        self.fixed = [[0, 0] for _ in range(width)]
        self.of_function = [0] * count
        for row, term in enumerate(terms):
            self._toggle(row, term)

    def _toggle(self, row: int, term: Term) -> None:
        for variable in _members(term.cube.care):
            self.fixed[variable][term.cube.value >> variable & 1] ^= 1 << row
        for function in _members(term.functions):
            self.of_function[function] ^= 1 << row

    def replace(self, row: int, term: Term) -> None:
        if term != self.terms[row]:
            self._toggle(row, self.terms[row])
            self._toggle(row, term)
            self.terms[row] = term

    def of_any(self, functions: int) -> int:
        rows = 0
        for function in _members(functions):
            rows |= self.of_function[function]
        return rows

    def against(self, cube: Cube, variable: int) -> int:
        """The rows that fix a variable at the other value than this cube does."""
        return self.fixed[variable][~cube.value >> variable & 1]

    def apart_from(self, cube: Cube) -> int:
        """The rows that share no word with a cube."""
        rows = 0
        for variable in _members(cube.care):
            rows |= self.against(cube, variable)
        return rows

    def within(self, rows: int, cube: Cube) -> int:
        """Those of these rows that a cube holds whole."""
        for variable in _members(cube.care):
            rows &= self.fixed[variable][cube.value >> variable & 1]
        return rows

    def outside(self, rows: int, cube: Cube) -> Iterator[Cube]:
        """Disjoint cubes that hold the words of `cube` in none of these rows, which all meet it."""
        # A stack, since a cube can have more variables than Python has levels of recursion.
        waiting = [(rows, cube)]
        while waiting:
            rows, cube = waiting.pop()
            if not rows:
                yield cube
                continue
            narrower, split, most = 0, 0, 0
            for variable in _members(~cube.care % (1 << self.width)):
                zeros, ones = self.fixed[variable]
                fixing = (zeros | ones) & rows
                narrower |= fixing
                if fixing.bit_count() > most:
                    split, most = variable, fixing.bit_count()
            if rows & ~narrower:
                continue  # One row holds the whole cube.
            for value in (1, 0):
                half = Cube(cube.care | 1 << split, cube.value | value << split)
                waiting.append((rows & ~self.against(half, split), half))


class _Problem(NamedTuple):
    """Each step takes a cover of `on` that avoids `off`, and gives another."""

    on: _Table
    off: _Table

    def _table(self, terms: Iterable[Term], *, largest_first: bool) -> _Table:
        in_order = sorted(terms, key=lambda term: (term.cube.care.bit_count(), term))
        return _Table(self.on.width, self.on.count, in_order if largest_first else in_order[::-1])

    def expanded(self, terms: Sequence[Term]) -> list[Term]:
        """Each term grown as far as it can, first toward others, which it then replaces."""
        table = self._table(terms, largest_first=True)
        every_function = (1 << table.count) - 1
        waiting, primes = (1 << len(terms)) - 1, []
        while waiting:
            row = next(_members(waiting))
            waiting ^= 1 << row
            cube = self._prime(self._absorbing(table.terms[row], table, waiting))
            meeting = ~self.off.apart_from(cube)
            functions = sum(
                1 << function
                for function, rows in enumerate(self.off.of_function)
                if not rows & meeting
            )
            primes.append(Term(cube, functions))
            waiting &= ~table.within(~table.of_any(every_function ^ functions), cube)
        return _merged(primes)

    def _absorbing(self, term: Term, table: _Table, rows: int) -> Term:
        """The term, grown to hold as many of these rows as it can, the nearest first."""

        def distance(other: Term) -> tuple[int, int]:
            lost = term.cube.care ^ _span(term.cube, other.cube).care
            return lost.bit_count(), (other.functions & ~term.functions).bit_count()

        limit = self._limit(term)
        others = [table.terms[row] for row in _members(table.within(rows, limit))]
        for other in sorted(others, key=distance):
            both = Term(_span(term.cube, other.cube), term.functions | other.functions)
            if both == term or limit.care & ~both.cube.care:
                continue
            if not self.off.of_any(both.functions) & ~self.off.apart_from(both.cube):
                term, limit = both, self._limit(both)
        return term

    def _limit(self, term: Term) -> Cube:
        """The literals that the term must keep: each is alone in avoiding some row of `off`."""
        blocks = {v: self.off.against(term.cube, v) for v in _members(term.cube.care)}
        once = twice = 0
        for rows in blocks.values():
            twice |= once & rows
            once |= rows
        critical = self.off.of_any(term.functions) & ~twice
        care = sum(1 << variable for variable, rows in blocks.items() if rows & critical)
        return Cube(care, term.cube.value & care)

    def _prime(self, term: Term) -> Cube:
        """A cube that holds the term's, avoids its functions' `off`, and needs every literal."""
        cube, forbidden = term.cube, self.off.of_any(term.functions)
        while spare := cube.care ^ (limit := self._limit(Term(cube, term.functions))).care:
            left = forbidden & ~self.off.apart_from(limit)
            if not left:
                return limit
            _, least_use = min(
                ((self.off.against(cube, variable) & left).bit_count(), variable)
                for variable in _members(spare)
            )
            cube = Cube(cube.care ^ 1 << least_use, cube.value & ~(1 << least_use))
        return cube

    def _own_parts(self, table: _Table, row: int) -> Iterator[Iterator[Term]]:
        """For each function of a row: the parts of `on` that only this row holds."""
        cube, functions = table.terms[row]
        due = ~self.on.apart_from(cube)
        others = ~table.apart_from(cube) & ~(1 << row)

        def parts(function: int) -> Iterator[Term]:
            helpers = others & table.of_function[function]
            for index in _members(due & self.on.of_function[function]):
                common = cube.common(self.on.terms[index].cube)
                for part in table.outside(helpers & ~table.apart_from(common), common):
                    yield Term(part, 1 << function)

        return map(parts, _members(functions))

    def irredundant(self, terms: Sequence[Term]) -> list[Term]:
        """Without the terms that others make up for. The smallest go first."""
        table = self._table(terms, largest_first=False)
        for row, term in enumerate(table.terms):
            if not any(next(parts, None) for parts in self._own_parts(table, row)):
                table.replace(row, Term(term.cube, 0))
        return _merged(table.terms)

    def reduced(self, terms: Sequence[Term]) -> list[Term]:
        """Each term shrunk to what it alone holds, so that it can grow in another direction."""
        table = self._table(terms, largest_first=True)
        for row in range(len(terms)):
            own = _merged(part for parts in self._own_parts(table, row) for part in parts)
            functions = 0
            for part in own:
                functions |= part.functions
            cubes = [part.cube for part in own] or [Cube()]
            table.replace(row, Term(reduce(_span, cubes), functions))
        return _merged(table.terms)

    def sparse(self, terms: Sequence[Term]) -> list[Term]:
        """Each term in only the functions that need it, with only the literals that those need."""
        while True:
            table = self._table(terms, largest_first=False)
            for row, term in enumerate(table.terms):
                firsts = (next(parts, None) for parts in self._own_parts(table, row))
                needed = sum(part.functions for part in firsts if part)
                table.replace(row, Term(term.cube, needed))
            lean = _merged(table.terms)
            terms = _merged(Term(self._prime(term), term.functions) for term in lean)
            if terms == lean:
                return lean


def _merged(terms: Iterable[Term]) -> list[Term]:
    """One term for each cube that some function has, in order."""
    functions: dict[Cube, int] = {}
    for term in terms:
        functions[term.cube] = functions.get(term.cube, 0) | term.functions
    return [Term(cube, own) for cube, own in sorted(functions.items()) if own]


def _span(first: Cube, second: Cube) -> Cube:
    """The smallest cube that holds both."""
    care = first.care & second.care & ~(first.value ^ second.value)
    return Cube(care, first.value & care)


def _gate_inputs(terms: Iterable[Term]) -> int:
    return sum(cube.care.bit_count() + functions.bit_count() for cube, functions in terms)


def _members(bits: int) -> Iterator[int]:
    """The positions of the bits that are set, from the lowest."""
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest
