"""The frames that a self-test build sends over its UART, and the host's reader for them.

A frame is MAGIC, a 4-byte tag, a shift, BINS counts of 2 bytes, high byte first, and a check byte.
Bin b counts the trials that failed in cycles b * 2^shift + 1 to (b + 1) * 2^shift. The last bin
counts those that were cut off.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...hdl.host.errors import BadInput
from ...rtl_gen.logic.espresso import minimiser
from ..campaign import Sample

MAGIC = b"UF\x01"
"""Its last byte is the format's version."""

# With 2 bytes each, the counts fill one block RAM of an iCE40.
BINS = 256
# So that no count overflows.
MAX_TRIALS = 65_535
# Where a frame's parts start, and its length, in bytes.
_TAG_AT = len(MAGIC)
_SHIFT_AT = _TAG_AT + 4
_COUNTS_AT = _SHIFT_AT + 1
FRAME = _COUNTS_AT + 2 * BINS + 1


class Layout(NamedTuple):
    tag: bytes
    shift: int

    @property
    def horizon(self) -> int:
        return (BINS - 1) << self.shift


class OtherBuild(BadInput):
    """A capture's tag is not that of the design as it was given."""


def decode(data: bytes, tag: bytes, path: Path) -> tuple[Sample, int]:
    """The trials of all whole frames, with time in bins, and the cycles in a bin.

    A capture may begin and end anywhere. Frames that fail their check are dropped.
    """
    counts, shifts, foreign = np.zeros(BINS, dtype=np.int64), set(), False
    start = data.find(MAGIC)
    while start >= 0 and len(frame := data[start : start + FRAME]) == FRAME:
        check = 0
        for byte in frame[:-1]:
            rotated = check << 1 & 0xFF | check >> 7
            check = rotated ^ byte
        if whole := check == frame[-1]:
            foreign |= frame[_TAG_AT:_SHIFT_AT] != tag
            shifts.add(frame[_SHIFT_AT])
            counts += np.frombuffer(frame[_COUNTS_AT:-1], dtype=">u2")
        start = data.find(MAGIC, start + (FRAME if whole else 1))
    if foreign or len(shifts) > 1:
        raise OtherBuild(
            f"{path}: its frames are from another build; give the options that it was built with, "
            f"and use the same minimiser (this run's is {minimiser()})",
        )
    if counts.sum() < 2:
        raise BadInput.at(
            path, None, f"it holds no whole frame; capture at least {2 * FRAME} bytes"
        )
    # A sample has the cut-off trials first, as result 0, and bin b as result b + 1.
    results, counts = np.arange(BINS), np.roll(counts, 1)
    width = 1 << shifts.pop()
    cycles = int(np.where(results == 0, BINS - 1, results) @ counts) * width
    return Sample(results[counts > 0], counts[counts > 0], BINS - 1, cycles, 0, 0.0), width
