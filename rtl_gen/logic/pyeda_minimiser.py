"""pyeda's Espresso, as a pure function.

Espresso's reduce step takes turns between two orders of the cubes, and keeps whose turn it is in a
static variable, from one call to the next. That variable cannot be reached, so it is read by
minimising a probe whose result depends on it. Here it is an argument and a result, `turned`.
"""

import threading
from collections.abc import Sequence

from pyeda.boolalg import espresso

from ...hdl.cubes import Cube
from ...hdl.words import bits

Row = tuple[Cube, tuple[int, ...]]

# Espresso's codes for an input in a cube.
_LITERALS = {"0": 1, "1": 2, "-": 3}
# A function of four variables with two smallest covers. Minimising it takes one turn, and gives
# the cover that sorts last if the turn is that of a new process.
_PROBE = [
    (tuple(1 + bit for bit in bits(word, 4)), (1,)) for word in (0, 3, 4, 5, 7, 8, 10, 11, 12)
]
# These belong to the process. Its other users of pyeda can change any, and a call can switch
# `unwrap_onset` off, so all are set each time.
_CONFIG = {
    "remove_essential": True,
    "force_irredundant": True,
    "unwrap_onset": True,
    "single_expand": False,
    "recompute_onset": False,
    "use_super_gasp": False,
    "skip_make_sparse": False,
}

_lock = threading.Lock()

_Encoded = tuple[tuple[int, ...], tuple[int, ...]]


def minimise(
    width: int, count: int, table: Sequence[Row], zeros_listed: bool, turned: bool
) -> tuple[list[Row], bool]:
    """The rows of a cover, and `turned` afterwards. In a new process it is False.

    A row marks each function 0, 1 or, for either value, 2. With `zeros_listed`, a 0 says that the
    function is 0 there, and words in no row have any value. Otherwise a 0 says nothing, and those
    words are 0.
    """
    kinds = espresso.FTYPE | (espresso.RTYPE if zeros_listed else espresso.DTYPE)
    cover = [(tuple(_LITERALS[c] for c in cube.text(width)), marks) for cube, marks in table]
    with _lock:
        if _is_turned() != turned:
            _probe()
        result = _espresso(width, count, cover, kinds)
        turned = _is_turned()
    rows = [(Cube.parse("".join(" 01-"[code] for code in codes)), marks) for codes, marks in result]
    return rows, turned


def _is_turned() -> bool:
    """It takes two turns, and so changes nothing."""
    first, second = _probe(), _probe()
    return first < second


def _probe() -> list[_Encoded]:
    return _espresso(4, 1, _PROBE, espresso.FTYPE | espresso.DTYPE)


def _espresso(width: int, count: int, cover: Sequence[_Encoded], kinds: int) -> list[_Encoded]:
    espresso.set_config(**_CONFIG)
    return sorted(espresso.espresso(width, count, cover, intype=kinds))
