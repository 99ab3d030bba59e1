"""The scrubber's controller."""

from typing import Any

from amaranth.hdl import Module, Mux
from amaranth.lib import wiring

from ..code import FLAGS
from ..register import tripled
from .ports import Scrubbing


class Scrubber(wiring.Component):
    """Reads a word in one cycle, and in the next writes back those lanes that were corrected.

    It keeps no data. If the write port is busy it reads the word again, so what it writes is never
    more than a cycle old; and it leaves alone each lane that the user wrote in those two cycles.
    Its own registers are tripled, and it runs through a reset.

    Members:
        addr: The word that it is at.
        can_read, can_write: The port is free in this cycle.
        read: Read the word.
        lanes_written: The lanes of that word which the user is writing in this cycle.
        lanes_corrected, lanes_lost: The flags of each lane that was read in the cycle before.
        write: The lanes to write back.
        corrected, uncorrectable: What it has found in this cycle.
    """

    def __init__(self, depth: int, lanes: int, scrubbing: Scrubbing) -> None:
        self._depth, self._scrubbing = depth, scrubbing
        super().__init__(
            {
                "addr": wiring.Out(range(depth)),
                "can_read": wiring.In(1, init=1),
                "can_write": wiring.In(1, init=1),
                "read": wiring.Out(1),
                "lanes_written": wiring.In(lanes),
                "lanes_corrected": wiring.In(lanes),
                "lanes_lost": wiring.In(lanes),
                "write": wiring.Out(lanes),
                **FLAGS,
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m, domain = Module(), self._scrubbing.domain
        fetched = tripled(m, "fetched", 1, domain)
        # The lanes that were read in the cycle before, and that the user did not write in it.
        current = tripled(m, "current", len(self.write), domain)
        m.d.comb += [
            fetched.d.eq(self.read),
            current.d.eq(Mux(self.read, ~self.lanes_written, 0)),
        ]

        wrong = current.q & self.lanes_corrected
        to_repair = wrong & ~self.lanes_written
        done = fetched.q & (self.can_write | ~to_repair.any())
        m.d.comb += [
            self.write.eq(Mux(self.can_write, to_repair, 0)),
            self.corrected.eq(wrong.any()),
            self.uncorrectable.eq((current.q & self.lanes_lost).any()),
        ]

        due = ~fetched.q
        if pause := self._scrubbing.interval - 2:
            wait = tripled(m, "wait", pause.bit_length(), domain)
            m.d.comb += wait.d.eq(Mux(done, pause, wait.q - wait.q.any()))
            due &= wait.q == 0
        m.d.comb += self.read.eq(due & self.can_read)

        if self._depth > 1:
            position = tripled(m, "position", len(self.addr), domain)
            m.d.comb += [
                position.en.eq(done),
                position.d.eq(Mux(position.q >= self._depth - 1, 0, position.q + 1)),
                self.addr.eq(position.q),
            ]
        return m
