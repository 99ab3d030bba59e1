"""The self-repairing register."""

from typing import Any

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import wiring

from ..emit.attributes import ON_REGISTER
from .code import FLAGS, Code
from .kept import through_barrier


class Register(wiring.Component):
    """A register that holds a code word, and reloads it corrected in every cycle.

    It masks `code.corrects` upsets in each cycle. Its logic is not protected. An uncorrectable
    word stays as it is, and stays flagged, until the register is written or reset.

    Args:
        code: Such as `Code.repetition(8)` or `Code.secded(8)`. It sets the width.
        init: The data at power-up and after a reset.
        domain: The clock domain.
        reset_less: Ignore the domain's reset.

    Members:
        d, en: At a clock edge with `en` at 1, its default, the register loads `d`.
        q: The corrected data. Latency: one cycle from `d`.
        corrected, uncorrectable: What is wrong with the word in this cycle.

    Attributes:
        word: The flip-flops, for a bench to upset. `Code` gives the order of their bits.
    """

    def __init__(
        self, code: Code, *, init: int = 0, domain: str = "sync", reset_less: bool = False
    ) -> None:
        self.code, self._domain = code, domain
        self.word = Signal(
            code.width, init=code.encode(init), reset_less=reset_less, attrs=ON_REGISTER
        )
        super().__init__(
            {
                "d": wiring.In(code.data_width),
                "en": wiring.In(1, init=1),
                "q": wiring.Out(code.data_width, init=init),
                **FLAGS,
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        decoded = self.code.decode_value(m, self.word)
        data = Signal.like(self.d)
        m.d.comb += [
            self.q.eq(decoded.data),
            self.corrected.eq(decoded.corrected),
            self.uncorrectable.eq(decoded.uncorrectable),
            data.eq(Mux(self.en, self.d, self.q)),
        ]
        load = through_barrier(m, "load", self.code.encode_value(data))
        with m.If(self.en | ~decoded.uncorrectable):
            m.d[self._domain] += self.word.eq(load)
        return m


def tripled(m: Module, name: str, width: int, domain: str) -> Register:
    """Add a register for a component's own bookkeeping, which starts at 0 and needs no reset."""
    register = Register(Code.repetition(width), domain=domain, reset_less=True)
    m.submodules[name] = register
    return register
