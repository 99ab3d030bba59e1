"""Two-level minimisation, by pyeda's espresso."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import chain

from pyeda.boolalg import espresso

from ...hdl.cubes import Cube

Cover = tuple[Cube, ...]

# Espresso's codes for an input in a cube, and for a function's value on one.
_LITERALS = {"0": 1, "1": 2, "-": 3}
_OFF, _ON, _FREE = 0, 1, 2
# A table of more cubes than the first is minimised in parts of the second.
_MAX_CUBES, _PART = 5000, 1000


def minimise(
    width: int, functions: Sequence[Iterable[Cube]], free: Sequence[Iterable[Cube]] = ()
) -> list[Cover]:
    """A small cover of each function; they share cubes where that pays.

    A function is 1 on its cubes, either value on its `free` cubes, and 0 elsewhere.
    """
    rows: dict[tuple[Cube, int], list[int]] = {}
    for mark, covers in ((_ON, functions), (_FREE, free)):
        for index, cubes in enumerate(covers):
            for cube in cubes:
                rows.setdefault((cube, mark), [_OFF] * len(functions))[index] = mark
    table = [(cube, tuple(marks)) for (cube, _), marks in rows.items()]
    parts = [table]
    if len(table) > _MAX_CUBES:
        # Espresso's time grows as the square of the cubes. The last variables are the state's,
        # so this order keeps each state's cubes in one part.
        ones = sorted((row for row in table if _ON in row[1]), key=lambda r: r[0].text(width)[::-1])
        open_rows = [row for row in table if _FREE in row[1]]
        parts = [ones[at : at + _PART] + open_rows for at in range(0, len(ones) + 1, _PART)]
    intype = espresso.FTYPE | espresso.DTYPE
    minimised = [_run(width, len(functions), tuple(sorted(part)), intype) for part in parts]
    return [tuple(dict.fromkeys(chain(*covers))) for covers in zip(*minimised, strict=True)]


def interpolate(width: int, count: int, points: Mapping[int, Sequence[int]]) -> list[Cover]:
    """Small covers of `count` functions that have these values on these words, and any elsewhere.

    The words are distinct, so the ON and OFF sets cannot overlap, which would end the process.
    """
    table = tuple(sorted((Cube.point(word, width), tuple(v)) for word, v in points.items()))
    return _run(width, count, table, espresso.FTYPE | espresso.RTYPE)


def literal_count(covers: Iterable[Cover]) -> int:
    """The gate inputs of a sum of products in which equal cubes are one gate."""
    covers = list(covers)
    cubes = {cube for cover in covers for cube in cover}
    return sum(cube.care.bit_count() for cube in cubes) + sum(len(cover) for cover in covers)


@lru_cache(maxsize=512)
def _run(
    width: int, count: int, table: tuple[tuple[Cube, tuple[int, ...]], ...], intype: int
) -> list[Cover]:
    ones = [any(marks[index] == _ON for _, marks in table) for index in range(count)]
    if width == 0 or not any(ones):
        return [(Cube(),) if one else () for one in ones]
    espresso.set_config(remove_essential=True, force_irredundant=True, unwrap_onset=True)
    cover = [(tuple(_LITERALS[c] for c in cube.text(width)), marks) for cube, marks in table]
    result = sorted(espresso.espresso(width, count, cover, intype=intype))
    cubes = [Cube.parse("".join(" 01-"[code] for code in codes)) for codes, _ in result]
    return [
        tuple(cube for cube, (_, marks) in zip(cubes, result, strict=True) if marks[index])
        for index in range(count)
    ]
