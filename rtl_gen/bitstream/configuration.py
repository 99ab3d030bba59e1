"""A configuration in IceStorm's text form, and the switches that it turns on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...hdl.host.errors import CheckFailed
from .chipdb import ROWS, Chip, Ints


@dataclass(frozen=True, eq=False)
class Configuration:
    """`bits` is indexed by `Chip.bit`.

    Attributes:
        extra_bits: The bank, x and y of each set bit that is in no tile.
        ram_data: For each RAM's lower tile, its 16 lines of hexadecimal contents.
    """

    chip: Chip
    bits: NDArray[np.uint8]
    extra_bits: frozenset[tuple[int, ...]]
    ram_data: Mapping[tuple[int, int], tuple[str, ...]]

    @cached_property
    def patterns(self) -> Ints:
        """The value of each switch's bits."""
        places = self.chip.switches.bits
        values = np.where(places >= 0, self.bits[places], 0).astype(np.int32)
        return np.asarray((values << np.arange(5)).sum(axis=1), np.int32)

    @cached_property
    def selected(self) -> Ints:
        """The wire that each switch passes on, or -1."""
        return self.chip.switches.sources[np.arange(len(self.patterns)), self.patterns]

    def value(self, x: int, y: int, name: str) -> int:
        """A tile's setting, whose first bit is the lowest."""
        bits = self.chip.setting(x, y, name)
        return sum(int(self.bits[bit]) << place for place, bit in enumerate(bits))

    def flipped(self, bits: Iterable[int]) -> "Configuration":
        changed = self.bits.copy()
        changed[list(bits)] ^= 1
        return replace(self, bits=changed)


def read_configuration(chip: Chip, text: str) -> Configuration:
    bits = np.zeros(chip.shape, np.uint8)
    extra_bits, ram_data = set(), {}
    lines = text.splitlines()
    for number, line in enumerate(lines):
        if not line.startswith("."):
            continue
        command, *words = line.split()
        body = lines[number + 1 : number + 1 + ROWS]
        if command == ".device" and words != [chip.device.name]:
            raise CheckFailed(f"the bitstream is for the {words[0]}, not the {chip.device.name}")
        if command.endswith("_tile"):
            digits = np.frombuffer("".join(body).encode(), np.uint8).reshape(ROWS, -1)
            bits[int(words[0]), int(words[1]), :, : digits.shape[1]] = digits - ord("0")
        elif command == ".ram_data":
            ram_data[int(words[0]), int(words[1])] = tuple(body)
        elif command == ".extra_bit":
            extra_bits.add(tuple(map(int, words)))
    return Configuration(chip, bits.ravel(), frozenset(extra_bits), ram_data)


def flip_in_text(text: str, x: int, y: int, row: int, column: int) -> str:
    """The same text with one bit changed."""
    lines = text.split("\n")
    heading = next(n for n, line in enumerate(lines) if line.endswith(f"_tile {x} {y}"))
    digits = lines[heading + 1 + row]
    lines[heading + 1 + row] = digits[:column] + "10"[int(digits[column])] + digits[column + 1 :]
    return "\n".join(lines)
