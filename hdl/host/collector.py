"""Python's cycle collector, which would spend a third of a large design's time finding nothing."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# A netlist is millions of small tuples with no cycles. The default looks again after every 700.
_ALLOCATIONS = 2_000_000


@contextmanager
def collecting_rarely() -> Iterator[None]:
    first, *others = gc.get_threshold()
    gc.set_threshold(first and max(first, _ALLOCATIONS), *others)
    try:
        yield
    finally:
        gc.set_threshold(first, *others)
