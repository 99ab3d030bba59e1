"""Unsigned Verilog expressions, built with Amaranth's operators."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce

from .text import Ref, concatenation, joined, literal


@dataclass(frozen=True)
class Expression:
    """Operands have equal widths, so Verilog extends none. An integer takes the other's width.

    One that is only bits of wires has them as `refs`, so that neighbours can be joined.
    """

    text: str
    width: int
    is_compound: bool = False
    refs: tuple[Ref, ...] = field(default=(), compare=False)

    @staticmethod
    def of(refs: Sequence[Ref]) -> "Expression":
        return Expression(joined(refs), len(refs), refs=tuple(refs))

    @staticmethod
    def constant(value: int, width: int) -> "Expression":
        assert 0 <= value < 1 << width
        return Expression(literal(f"{value:0{width}b}"), width)

    @property
    def operand(self) -> str:
        return f"({self.text})" if self.is_compound else self.text

    def _with(self, operator: str, other: "Expression | int", width: int = 0) -> "Expression":
        other = _sized(other, self.width)
        return Expression(f"{self.operand} {operator} {other.operand}", width or self.width, True)

    def __and__(self, other: "Expression") -> "Expression":
        if TRUE in (self, other):
            return other if self == TRUE else self
        return self._with("&", other)

    def __or__(self, other: "Expression") -> "Expression":
        return self._with("|", other)

    def __add__(self, other: int) -> "Expression":
        return self._with("+", other) if other else self

    def __sub__(self, other: int) -> "Expression":
        return self._with("-", other)

    def __ge__(self, other: int) -> "Expression":
        return self._with(">=", other, 1)

    def equals(self, other: "Expression | int") -> "Expression":
        return self._with("==", other, 1)

    def __invert__(self) -> "Expression":
        return Expression(f"~{self.operand}", self.width, True)

    def any(self) -> "Expression":
        return self if self.width == 1 else Expression(f"|{self.operand}", 1, True)

    def repeated(self, count: int) -> "Expression":
        return self if count == 1 else Expression(f"{{{count}{{{self.text}}}}}", count * self.width)


TRUE, FALSE = Expression.constant(1, 1), Expression.constant(0, 1)


def mux(test: Expression, if_true: Expression | int, if_false: Expression | int) -> Expression:
    width = next(own.width for own in (if_true, if_false) if isinstance(own, Expression))
    first, second = _sized(if_true, width), _sized(if_false, width)
    if test in (TRUE, FALSE):
        return first if test == TRUE else second
    return Expression(f"{test.operand} ? {first.operand} : {second.operand}", width, True)


def cat(parts: Iterable[Expression]) -> Expression:
    """From the least significant."""
    first, *others = parts = list(parts)
    if not others:
        return first
    if all(own.refs for own in parts):
        return Expression.of([ref for own in parts for ref in own.refs])
    return Expression(concatenation([own.text for own in parts]), sum(own.width for own in parts))


def any_of(terms: Iterable[Expression]) -> Expression:
    terms = list(terms)
    return reduce(Expression.__or__, terms) if terms else FALSE


def _sized(value: Expression | int, width: int) -> Expression:
    value = Expression.constant(value, width) if isinstance(value, int) else value
    assert value.width == width
    return value
