"""Cutting a memory's word into lanes, each of which is coded by itself."""

from collections.abc import Iterable
from itertools import pairwise

# A wider lane would save few bits, and take a deeper corrector.
_WIDEST = 64


def cut_lanes(width: int, enable_starts: Iterable[int]) -> list[range]:
    """A lane ends wherever a write enable does, so that a partial write needs no read."""
    cuts = {*range(0, width, _WIDEST), width, *enable_starts}
    return [range(start, stop) for start, stop in pairwise(sorted(cuts))]
