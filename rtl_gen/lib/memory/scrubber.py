"""The scrubber's controller."""

from typing import Any

from amaranth.hdl import Module, Mux
from amaranth.lib import wiring

from ...logic import scrubber
from ..code import FLAGS
from ..register import tripled
from .ports import Scrubbing


class Scrubber(wiring.Component):
    """Reads a word in one cycle, and in the next writes back those lanes that were corrected.

    `rtl_gen.logic.scrubber` describes it. Its own registers are tripled, and it runs through a
    reset.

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
        m, domain, interval = Module(), self._scrubbing.domain, self._scrubbing.interval
        widths = scrubber.state_widths(self._depth, len(self.write), interval)
        registers = [
            tripled(m, name, width, domain) if width else None
            for name, width in widths._asdict().items()
        ]
        state = scrubber.State(*(register and register.q for register in registers))
        ports = scrubber.Ports(
            self.can_read, self.can_write, self.lanes_written, self.lanes_corrected, self.lanes_lost
        )
        step = scrubber.step(state, ports, self._depth, interval, Mux)
        for register, value in zip(registers, step.next, strict=True):
            if register:
                m.d.comb += register.d.eq(value)
        if state.position is not None:
            m.d.comb += self.addr.eq(state.position)
        m.d.comb += [
            self.read.eq(step.read),
            self.write.eq(step.write),
            self.corrected.eq(step.corrected),
            self.uncorrectable.eq(step.uncorrectable),
        ]
        return m
