"""Two-level minimisation: by pyeda's Espresso if it is installed, and else by our own."""

import os
import platform
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from importlib import import_module
from itertools import chain
from typing import Literal

from ...hdl.cubes import Cube
from ...hdl.host.errors import BadInput, ToolError
from . import builtin_minimiser
from .builtin_minimiser import Term

Cover = tuple[Cube, ...]
Minimiser = Literal["pyeda", "builtin"]
_Table = tuple[tuple[Cube, tuple[int, ...]], ...]

# Espresso's codes for a function's value on a cube.
_OFF, _ON, _FREE = 0, 1, 2
# A table of more cubes than the first is minimised in parts of the second.
_MAX_CUBES, _PART = 5000, 1000
# A series repeats a call that has left its cache, so another size would change stored designs.
_CACHED_CALLS = 512

INSTALL_PYEDA = "CPPFLAGS='-std=gnu17 -Wno-incompatible-pointer-types' pip install pyeda"
"""Newer compilers refuse pyeda's source without these flags. The Makefile has them too."""


@cache
def pyeda_version() -> str | None:
    """None unless its Espresso can be loaded."""
    try:
        import_module("pyeda.boolalg.espresso")
    except ImportError:
        return None
    return str(import_module("pyeda").__version__)


_chosen: ContextVar[str | None] = ContextVar("minimiser", default=None)


@contextmanager
def using(name: str | None) -> Iterator[None]:
    """With this minimiser, whatever the process has by default; or with None, as before."""
    token = _chosen.set(name or _chosen.get())
    try:
        yield
    finally:
        _chosen.reset(token)


def minimiser() -> Minimiser:
    """The one in use. UNFLIP_MINIMISER can name it."""
    match _chosen.get() or os.environ.get("UNFLIP_MINIMISER", ""):
        case "builtin":
            return "builtin"
        case "" | "pyeda" if pyeda_version():
            return "pyeda"
        case "":
            return "builtin"
        case "pyeda":
            raise ToolError(
                f"this run's minimiser is pyeda, which {platform.node()} lacks; install it there "
                f"with `{INSTALL_PYEDA}`, or set UNFLIP_MINIMISER=builtin"
            )
        case other:
            raise BadInput(f"UNFLIP_MINIMISER is {other}; set it to pyeda or builtin, or unset it")


class _Series:
    """The calls that make one design.

    In pyeda each call depends on those before it (see pyeda_minimiser.py). Stored campaigns and
    self-tests are tied to the gates that a new process made in that way, so a series does the same.
    """

    def __init__(self) -> None:
        self._minimiser, self._turned = minimiser(), False
        self.run = lru_cache(maxsize=_CACHED_CALLS)(self._run)

    def _run(self, width: int, count: int, table: _Table, zeros_listed: bool) -> list[Cover]:
        ones = [any(marks[index] == _ON for _, marks in table) for index in range(count)]
        if width == 0 or not any(ones):
            return [(Cube(),) if one else () for one in ones]
        if self._minimiser == "builtin":
            return _by_builtin(width, count, table, zeros_listed)
        covers, self._turned = _by_pyeda(width, count, table, zeros_listed, self._turned)
        return covers


_series: ContextVar[_Series | None] = ContextVar("series", default=None)


@contextmanager
def one_design() -> Iterator[None]:
    """What is minimised in this context depends on nothing that was minimised before it.

    An inner context is part of the outer one. Outside any, each call stands alone.
    """
    token = _series.set(_series.get() or _Series())
    try:
        yield
    finally:
        _series.reset(token)


def cache_key() -> Hashable:
    """A cache of covers must have this in its key."""
    return _series.get() or minimiser()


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
    series = _series.get() or _Series()
    minimised = [series.run(width, len(functions), tuple(sorted(part)), False) for part in parts]
    return [tuple(dict.fromkeys(chain(*covers))) for covers in zip(*minimised, strict=True)]


def interpolate(width: int, count: int, points: Mapping[int, Sequence[int]]) -> list[Cover]:
    """Small covers of `count` functions that have these values on these words, and any elsewhere.

    The words are distinct, so the ON and OFF sets cannot overlap, which would end the process.
    """
    table = tuple(sorted((Cube.point(word, width), tuple(v)) for word, v in points.items()))
    return (_series.get() or _Series()).run(width, count, table, True)


def literal_count(covers: Iterable[Cover]) -> int:
    """The gate inputs of a sum of products in which equal cubes are one gate."""
    covers = list(covers)
    cubes = {cube for cover in covers for cube in cover}
    return sum(cube.care.bit_count() for cube in cubes) + sum(len(cover) for cover in covers)


@lru_cache(maxsize=_CACHED_CALLS)
def _by_pyeda(
    width: int, count: int, table: _Table, zeros_listed: bool, turned: bool
) -> tuple[list[Cover], bool]:
    # pyeda is an extra.
    from . import pyeda_minimiser

    rows, turned = pyeda_minimiser.minimise(width, count, table, zeros_listed, turned)
    return [tuple(cube for cube, marks in rows if marks[index]) for index in range(count)], turned


@lru_cache(maxsize=_CACHED_CALLS)
def _by_builtin(width: int, count: int, table: _Table, zeros_listed: bool) -> list[Cover]:
    def marked(mark: int) -> list[Term]:
        return [
            Term(cube, sum(1 << index for index, own in enumerate(marks) if own == mark))
            for cube, marks in table
        ]

    on = marked(_ON)
    if zeros_listed:
        off = marked(_OFF)
    else:
        off = builtin_minimiser.off_set(width, count, on + marked(_FREE))
    terms = builtin_minimiser.minimise(width, count, on, off)
    return [
        tuple(cube for cube, functions in terms if functions >> index & 1) for index in range(count)
    ]
