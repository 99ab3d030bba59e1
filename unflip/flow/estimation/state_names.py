"""The names of a scenario's states."""

from dataclasses import dataclass
from functools import cached_property

from ...hdl.host.errors import BadInput, suggest
from ...hdl.netlist import Flop
from ...hdl.words import spell
from .scenario import Scenario


@dataclass(frozen=True)
class StateNames:
    """Between a scenario's register words and the names that the user knows its states by."""

    scenario: Scenario

    @cached_property
    def codes(self) -> dict[str, str]:
        """Each state's register contents, if the design came from a table."""
        return self.scenario.implementation.claimed.claim.state_codes()

    @cached_property
    def _names(self) -> dict[str, str]:
        return {code: name for name, code in self.codes.items()}

    @property
    def _width(self) -> int:
        return len(self.scenario.implementation.netlist.flops)

    @property
    def _marker_bits(self) -> int:
        """The scenario's netlist may end in flip-flops that model the reset and the clocks."""
        return len(self.scenario.netlist.flops) - self._width

    @property
    def _clock_flops(self) -> tuple[Flop, ...]:
        closed = self.scenario.closed
        return closed.model.netlist.flops[self._width :] if closed else ()

    def register_name(self, word: int) -> str:
        """By the design's own flip-flops alone."""
        bits = spell(word >> self._marker_bits, self._width)
        return self._names.get(bits, bits or "only")

    def name(self, word: int) -> str:
        """Any flip-flops that model the clocks follow a slash."""
        if not self._clock_flops:
            return self.register_name(word)
        further = spell(word, len(self.scenario.netlist.flops))[self._width :]
        return f"{self.register_name(word)}/{further[: len(self._clock_flops)]}"

    def word(self, name: str) -> int:
        """The clocks are as at power-up."""
        bits = self.codes.get(name, name)
        if bits.strip("01") or len(bits) != self._width:
            remedy = suggest(name, self.codes) if self.codes else f"give {self._width} bits"
            raise BadInput(f"{self.scenario.netlist.name} has no state {name}; {remedy}")
        bits += "".join(str(flop.init) for flop in self._clock_flops)
        return int(bits.ljust(len(self.scenario.netlist.flops), "0") or "0", 2)
