"""A round-robin bus arbiter in Amaranth."""

from typing import Any

from amaranth.hdl import Module
from amaranth.lib import wiring


class Arbiter(wiring.Component):
    """Grants the bus to one master at a time. A master keeps it for as long as it requests it."""

    def __init__(self, masters: int = 3) -> None:
        self.masters = masters
        super().__init__({"request": wiring.In(masters), "grant": wiring.Out(masters)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        with m.FSM():
            for first in range(self.masters):
                with m.State(f"idle_{first}"):
                    # The last assignment wins, so the master whose turn it is comes last.
                    for offset in reversed(range(self.masters)):
                        master = (first + offset) % self.masters
                        with m.If(self.request[master]):
                            m.next = f"busy_{master}"
                with m.State(f"busy_{first}"):
                    m.d.comb += self.grant[first].eq(1)
                    with m.If(~self.request[first]):
                        m.next = f"idle_{(first + 1) % self.masters}"
        return m
