"""A random number generator in hardware."""

from typing import Any

from amaranth.hdl import Module, Signal
from amaranth.lib import wiring


class RandomBits(wiring.Component):  # type: ignore[misc]
    """Blackman and Vigna's xoroshiro128+: 64 new bits on `bits` in every cycle, one cycle late.

    `seed` is its 128-bit state, and must not be 0.
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed
        super().__init__({"bits": wiring.Out(64)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        low, high = Signal(64, init=self._seed % 2**64), Signal(64, init=self._seed >> 64)
        mixed = low ^ high
        m.d.sync += [
            self.bits.eq(low + high),
            low.eq(low.rotate_left(24) ^ mixed ^ (mixed << 16)),
            high.eq(mixed.rotate_left(37)),
        ]
        return m
