"""Compiling the placer and the router, and passing arrays to them."""

import ctypes
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...hdl.host.c_library import c_library

_FILES = ("timing.h", "place.c", "route.c")


@cache
def sources() -> dict[str, str]:
    return {name: Path(__file__).with_name(name).read_text("utf-8") for name in _FILES}


@cache
def library() -> ctypes.CDLL:
    return c_library("the placer and the router", sources(), ["-O2"])


class Struct:
    """A C struct of 64-bit integers and then pointers. It keeps its arrays alive."""

    def __init__(self, numbers: Sequence[int], arrays: Sequence[NDArray[Any]]) -> None:
        assert all(array.flags.c_contiguous for array in arrays)
        self._arrays = arrays
        self._fields = np.array([*numbers, *(array.ctypes.data for array in arrays)], np.int64)
        self._as_parameter_ = ctypes.c_void_p(self._fields.ctypes.data)


def ints(values: Any) -> NDArray[np.int32]:
    return np.ascontiguousarray(values, np.int32)


def floats(values: Any) -> NDArray[np.float32]:
    return np.ascontiguousarray(values, np.float32)


def rows(lists: Sequence[Sequence[int]]) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Where each list starts, with the end of the last, and all their items."""
    return ints(np.cumsum([0, *map(len, lists)])), ints([item for own in lists for item in own])
