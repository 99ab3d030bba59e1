"""A graph of gates that grows in any order, with the ideal logic that models clocks."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

from .cubes import Cube
from .netlist import Gate, Kind

# Over (select, one value, the other).
_MUX = (Cube.parse("11-"), Cube.parse("0-1"))


class IdealLogic:
    """Each node is a gate over earlier nodes, or None for an input or a flip-flop.

    The operators make ideal gates, each once, and fold constants.
    """

    def __init__(self) -> None:
        self.nodes: list[Gate | None] = []
        self._known: dict[tuple[object, Gate], int] = {}
        self.zero, self.one = self._ideal(Kind.ZERO), self._ideal(Kind.ONE)

    def source(self) -> int:
        self.nodes.append(None)
        return len(self.nodes) - 1

    def add(self, gate: Gate, owner: object = None) -> int:
        """Alike gates are one node only if they have the same `owner`."""
        node = self._known.setdefault((owner, gate), len(self.nodes))
        if node == len(self.nodes):
            self.nodes.append(gate)
        return node

    def constant(self, value: int) -> int:
        return self.one if value else self.zero

    def invert(self, node: int) -> int:
        if node in (self.zero, self.one):
            return self.constant(node == self.zero)
        return self._ideal(Kind.NOT, node)

    def both(self, left: int, right: int) -> int:
        return self.choose(left, right, self.zero)

    def either(self, left: int, right: int) -> int:
        return self.choose(left, self.one, right)

    def any(self, nodes: Iterable[int]) -> int:
        result = self.zero
        for node in nodes:
            result = self.either(result, node)
        return result

    def differ(self, left: int, right: int) -> int:
        return self.choose(left, self.invert(right), right)

    def choose(self, select: int, high: int, low: int) -> int:
        if select == self.one or high == low:
            return high
        if select == self.zero:
            return low
        if (high, low) == (self.one, self.zero):
            return select
        if low == self.zero:
            return self._ideal(Kind.AND, select, high)
        if high == self.one:
            return self._ideal(Kind.OR, select, low)
        return self.add(Gate(Kind.SOP, (select, high, low), cover=_MUX, ideal=True))

    def at_least(self, word: Sequence[int], number: int) -> int:
        """Words have their lowest bit first."""
        if number >> len(word) > 0:
            return self.zero
        result = self.one
        for place, bit in enumerate(word if number > 0 else ()):
            result = self.both(bit, result) if number >> place & 1 else self.either(result, bit)
        return result

    def plus(self, word: Sequence[int], number: int) -> list[int]:
        total, carry = [], self.zero
        for place, bit in enumerate(word):
            if number >> place & 1:
                total.append(self.invert(self.differ(carry, bit)))
                carry = self.either(carry, bit)
            else:
                total.append(self.differ(carry, bit))
                carry = self.both(carry, bit)
        return total

    def behind(self, nodes: Iterable[int]) -> set[int]:
        """These nodes, and all that they are computed from."""
        seen = set(nodes)
        stack = list(seen)
        while stack:
            if gate := self.nodes[stack.pop()]:
                fresh = set(gate.fanin) - seen
                seen |= fresh
                stack += fresh
        return seen

    def _ideal(self, kind: Kind, *fanin: int) -> int:
        return self.add(Gate(kind, fanin, ideal=True))


class Waveform(NamedTuple):
    """A clock in one cycle of the fastest: it can fall in the middle, and rise at the end.

    Attributes:
        early: Its level in the first half,
        late: and in the second.
        phase: The flip-flops that count its phase, each with the node that it loads.
    """

    early: int
    late: int
    rises: int
    phase: dict[int, int]


def waveform(logic: IdealLogic, period: Fraction) -> Waveform:
    """A phase accumulator: it adds `step` in each cycle, and the clock rises as it wraps."""
    whole, step = period.numerator, period.denominator
    phase = [logic.source() for _ in range((whole - 1).bit_length())]
    rises = logic.at_least(phase, whole - step)
    wrapped, onward = logic.plus(phase, step - whole), logic.plus(phase, step)
    loads = [logic.choose(rises, *pair) for pair in zip(wrapped, onward, strict=True)]
    early = logic.invert(logic.at_least(phase, (whole + step + 1) // 2))
    late = logic.invert(logic.at_least(phase, (whole - step + 1) // 2))
    return Waveform(early, late, rises, dict(zip(phase, loads, strict=True)))
