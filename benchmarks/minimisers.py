"""The built-in minimiser against pyeda's Espresso: the size of the logic, and the time.

Each table's next-state and output logic is minimised by both, with the states numbered in order.
The size is in gate inputs. Each table is then hardened and proved with the built-in one.
"""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import geometric_mean
from unittest.mock import patch

import unflip
from unflip.flow.reading.design import load_design
from unflip.rtl_gen.fsm.encoding import Encoding
from unflip.rtl_gen.logic import espresso

from .common import Target, machines


@contextmanager
def using(minimiser: str) -> Iterator[None]:
    with patch.dict(os.environ, UNFLIP_MINIMISER=minimiser):
        yield


def minimised(encoding: Encoding, minimiser: str) -> tuple[int, float]:
    """The gate inputs, and the seconds of CPU."""
    espresso._by_pyeda.cache_clear()
    espresso._by_builtin.cache_clear()
    cubes = encoding.next_cubes(encoding.values, encoding.width)
    with using(minimiser):
        start = time.process_time()
        return espresso.literal_count(encoding.covers(cubes)), time.process_time() - start


def measure() -> Iterator[Target]:
    ratios, proved, slowest = [], 0, (0.0, 0.0, "")
    print(f"{'':10}{'pyeda':>16}{'builtin':>16}")
    for path in machines():
        table = load_design(path, {}, False).table
        count = len(table.states)
        encoding = Encoding(table, tuple(range(count)), max(1, (count - 1).bit_length()))
        theirs, ours = minimised(encoding, "pyeda"), minimised(encoding, "builtin")
        print(f"{path.stem:10}", *(f"{size:7}{seconds:6.2f} s" for size, seconds in (theirs, ours)))
        ratios.append(ours[0] / theirs[0])
        slowest = max(slowest, (ours[1], theirs[1], path.stem))
        with using("builtin"):
            proved += unflip.prove(path).proved
    yield Target(
        "the built-in minimiser's gate inputs over pyeda's",
        f"{geometric_mean(ratios):.3f} as a geometric mean; at worst {max(ratios):.2f}",
    )
    yield Target("its longest time", "{:.2f} s against {:.2f} s, on {}".format(*slowest))
    yield Target("tables that prove with it", f"{proved} of {len(ratios)}", proved == len(ratios))
