"""What every kind of waveform file offers: its variables, and their changes in batches."""

import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

# A level is 0, 1 or this.
UNKNOWN = 2
NO_LEVEL = 3

Levels = NDArray[np.uint8]
Times = NDArray[np.int64]


def _level_table() -> Levels:
    """Verilog's four values and VHDL's nine, by character. A weak level counts as a strong one."""
    table = np.full(256, NO_LEVEL, np.uint8)
    for level, characters in enumerate((b"0lL", b"1hH", b"xXzZuUwW-")):
        table[list(characters)] = level
    return table


LEVEL_OF = _level_table()


class Variable(NamedTuple):
    """A signal under one of its names.

    Attributes:
        code: The file's own key for the signal. Variables that share it are one signal.
        indices: Those of its bits from left to right, if the file declares them.
    """

    scope: str
    name: str
    width: int
    code: str
    indices: range | None = None


class Changes(NamedTuple):
    """A signal's changes in order of time, with a row of levels for each, from left to right."""

    times: Times
    levels: Levels


class Dump(Protocol):
    """A waveform file whose declarations have been read."""

    path: Path
    variables: list[Variable]

    def batches(self, signals: Collection[Variable]) -> Iterator[Mapping[str, Changes]]:
        """The signals' changes by code. All those of one instant are in one batch."""

    def is_reversed(self, variable: Variable) -> bool:
        """Whether separate bits were joined into this vector, from the highest index down."""

    def where(self, time: int) -> str:
        """An instant in words."""


def split_range(reference: str) -> tuple[str, range | None]:
    """The name and the indices of `data [7:0]`, `data[3]` or `data(0 to 7)`."""
    match = re.fullmatch(
        r"(.+?) ?[\[(](-?\d{1,9})(?: ?(?::|to|downto) ?(-?\d{1,9}))?[\])]", reference
    )
    if not match:
        return reference, None
    left, right = int(match[2]), int(match[3] or match[2])
    step = 1 if left < right else -1
    return match[1], range(left, right + step, step)


def time_in_words(time: int, timescale: str) -> str:
    if match := re.fullmatch(r"(\d{1,4}) ?([munpf]?s)", timescale):
        return f"at {time * int(match[1]):,} {match[2]}"
    return f"at time {time:,}"


def levels_of(texts: list[str], width: int) -> Levels:
    """A row for each text of `width` digits."""
    digits = np.frombuffer("".join(texts).encode("ascii", "replace"), np.uint8)
    return np.minimum(LEVEL_OF[digits], UNKNOWN).astype(np.uint8).reshape(len(texts), width)


def levels_of_numbers(numbers: list[int], width: int) -> Levels:
    """A row for each number of `width` bits."""
    if width > 64:
        return levels_of([f"{number:0{width}b}" for number in numbers], width)
    octets = np.array(numbers, ">u8").view(np.uint8).reshape(-1, 8)[:, (64 - width) // 8 :]
    return np.unpackbits(octets, axis=1)[:, -width:]
