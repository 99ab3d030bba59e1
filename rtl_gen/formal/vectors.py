"""Words and unsigned numbers as lists of literals, from the least significant."""

from collections.abc import Sequence
from itertools import zip_longest

from .cnf import Cnf
from .logic import FALSE, TRUE

Vector = list[int]


def constant(value: int, width: int) -> Vector:
    return [TRUE if value >> place & 1 else FALSE for place in range(width)]


class VectorCnf(Cnf):
    """Numbers of different lengths are compared as if the shorter had zeros on top."""

    def vector(self, width: int) -> Vector:
        return [self.fresh() for _ in range(width)]

    def differences(self, one: Sequence[int], other: Sequence[int]) -> Vector:
        return [self.parity(pair) for pair in zip_longest(one, other, fillvalue=FALSE)]

    def equal(self, one: Sequence[int], other: Sequence[int] | int) -> int:
        if isinstance(other, int):
            other = constant(other, other.bit_length())
        return -self.any(self.differences(one, other))

    def less(self, number: Sequence[int], limit: int) -> int:
        if limit >> len(number):
            return TRUE
        below = FALSE
        for place, bit in enumerate(number):
            below = self.any([-bit, below]) if limit >> place & 1 else self.all([-bit, below])
        return below

    def plus(self, number: Sequence[int], addend: int) -> Vector:
        """Long enough never to overflow."""
        width = max(len(number), addend.bit_length()) + 1
        total, carry = [], FALSE
        for one, other in zip_longest(number, constant(addend, width), fillvalue=FALSE):
            total.append(self.parity([one, other, carry]))
            carry = self.more_than(1, [one, other, carry])
        return total

    def select(self, test: int, if_true: Sequence[int], if_false: Sequence[int]) -> Vector:
        return [self.choose(test, *pair) for pair in zip(if_true, if_false, strict=True)]

    def can(self, *literals: int) -> bool:
        """Whether these can all hold."""
        return FALSE not in literals and bool(self.solve(literals))
