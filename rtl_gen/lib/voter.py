"""The majority voter."""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

from amaranth.hdl import Module, Value
from amaranth.lib import wiring

from ...hdl.host.errors import BadInput
from ..logic.gates import quorums
from .kept import keep_apart


class Voter(wiring.Component):
    """Each bit of `o` is the majority of that bit of `i[0]`, `i[1]` and so on. Latency: none.

    Args:
        width: The bits in each copy.
        copies: An odd number. Fewer than half of them may be wrong in each bit.
        product_of_sums: Chung's type 2 voter, whose own gates err less often on a bit that is
            mostly 0. The default is his type 1, a sum of products.
    """

    def __init__(self, width: int = 1, copies: int = 3, *, product_of_sums: bool = False) -> None:
        check_copies(copies)
        self._product_of_sums = product_of_sums
        super().__init__({"i": wiring.In(width).array(copies), "o": wiring.Out(width)})

    def elaborate(self, platform: Any) -> Any:
        m = Module()
        m.d.comb += self.o.eq(majority(self.i, product_of_sums=self._product_of_sums))
        return keep_apart(m, self, platform)


def check_copies(copies: int) -> None:
    if copies < 1 or copies % 2 == 0:
        raise BadInput(f"{copies} copies may have no majority; give an odd number, such as 3")


def majority(copies: Sequence[Any], *, product_of_sums: bool = False) -> Value:
    """The bitwise majority of some values, or of some integers."""
    inner, outer = operator.and_, operator.or_
    if product_of_sums:
        inner, outer = outer, inner
    return reduce(outer, [reduce(inner, quorum) for quorum in quorums(copies)])
