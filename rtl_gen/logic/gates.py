"""Covers and voters as gates."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import TypeVar

from ...hdl.builder import Builder
from ...hdl.cubes import Cube
from ...hdl.netlist import Gate, Kind
from .espresso import Cover

Copy = TypeVar("Copy")


def fold(builder: Builder, kind: Kind, nets: Sequence[int]) -> int:
    """The AND, OR or XOR of any number of nets, with no gate for just one."""
    if not nets:
        return builder.gate(Kind.ONE if kind is Kind.AND else Kind.ZERO)
    return nets[0] if len(nets) == 1 else builder.gate(kind, nets)


def sum_of_products(builder: Builder, nets: Sequence[int], covers: Iterable[Cover]) -> list[int]:
    """Inverters, ANDs and ORs for covers over `nets`. Only this call's covers share gates."""
    inverted: dict[int, int] = {}
    products: dict[Cube, int] = {}

    def literal(index: int, value: int) -> int:
        if not value and index not in inverted:
            inverted[index] = builder.gate(Kind.NOT, [nets[index]])
        return nets[index] if value else inverted[index]

    def product(cube: Cube) -> int:
        if cube not in products:
            factors = [literal(*pair) for pair in cube.literals(len(nets))]
            products[cube] = fold(builder, Kind.AND, factors)
        return products[cube]

    return [fold(builder, Kind.OR, [product(cube) for cube in cover]) for cover in covers]


def quorums(copies: Sequence[Copy]) -> Iterable[tuple[Copy, ...]]:
    """Each smallest set of copies that outvotes the rest. A voter has one term for each."""
    return combinations(copies, len(copies) // 2 + 1)


def majority(
    builder: Builder, nets: Sequence[int], *, product_of_sums: bool = False, ideal: bool = False
) -> int:
    """Chung 6.2: his type 1 voter, a sum of products, or his type 2, a product of sums."""
    inner, outer = (Kind.OR, Kind.AND) if product_of_sums else (Kind.AND, Kind.OR)
    terms = tuple(builder.add(Gate(inner, quorum, ideal=ideal)) for quorum in quorums(nets))
    return builder.add(Gate(outer, terms, ideal=ideal))
