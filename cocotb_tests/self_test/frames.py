"""The frames that a self-test build sends over its UART, and the host's reader for them.

A frame is MAGIC, a 4-byte tag, a shift, BINS counts of 2 bytes, high byte first, and a check byte.
Bin b counts the trials that failed in cycles b * 2^shift + 1 to (b + 1) * 2^shift. The last bin
counts those that were cut off.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...hdl.host.errors import BadInput
from ..campaign import Sample

MAGIC = b"UF\x01"
"""Its last byte is the format's version."""

BINS = 256
MAX_TRIALS = 65_535
FRAME = len(MAGIC) + 5 + 2 * BINS + 1


class Layout(NamedTuple):
    tag: bytes
    shift: int

    @property
    def horizon(self) -> int:
        return (BINS - 1) << self.shift


def decode(data: bytes, tag: bytes, path: Path) -> tuple[Sample, int]:
    """The trials of all whole frames, with time in bins, and the cycles in a bin.

    A capture may begin and end anywhere. Frames that fail their check are dropped.
    """
    counts, shifts, foreign = np.zeros(BINS, dtype=np.int64), set(), False
    start = data.find(MAGIC)
    while start >= 0 and len(frame := data[start : start + FRAME]) == FRAME:
        check = 0
        for byte in frame[:-1]:
            check = (check << 1 & 255 | check >> 7) ^ byte
        if whole := check == frame[-1]:
            foreign |= frame[3:7] != tag
            shifts.add(frame[7])
            counts += np.frombuffer(frame[8:-1], dtype=">u2")
        start = data.find(MAGIC, start + (FRAME if whole else 1))
    if foreign or len(shifts) > 1:
        raise BadInput.at(
            path, None, "its frames are from another build; give the options that it was built with"
        )
    if counts.sum() < 2:
        raise BadInput.at(
            path, None, f"it holds no whole frame; capture at least {2 * FRAME} bytes"
        )
    results, counts = np.roll(np.arange(1, BINS + 1) % BINS, 1), np.roll(counts, 1)
    width = 1 << shifts.pop()
    cycles = int(np.where(results == 0, BINS - 1, results) @ counts) * width
    return Sample(results[counts > 0], counts[counts > 0], BINS - 1, cycles, 0, 0.0), width
