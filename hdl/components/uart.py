"""A serial transmitter."""

from typing import Any

from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import wiring


class Transmitter(wiring.Component):  # type: ignore[misc]
    """Sends `data` as 8N1, `divisor` cycles a bit, when `valid` and `ready` are both 1."""

    def __init__(self, divisor: int) -> None:
        self._divisor = divisor
        super().__init__(
            {
                "data": wiring.In(8),
                "valid": wiring.In(1),
                "ready": wiring.Out(1),
                "tx": wiring.Out(1, init=1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        # The bits still to send, then a 1 that marks their end.
        rest = Signal(10)
        wait = Signal(range(self._divisor))
        m.d.comb += self.ready.eq((rest <= 1) & (wait == 0))
        with m.If(wait != 0):
            m.d.sync += wait.eq(wait - 1)
        with m.Elif(rest > 1):
            m.d.sync += [self.tx.eq(rest[0]), rest.eq(rest >> 1), wait.eq(self._divisor - 1)]
        with m.Elif(self.valid):
            m.d.sync += [self.tx.eq(0), rest.eq(Cat(self.data, 1, 1)), wait.eq(self._divisor - 1)]
        return m
