"""How long the source is simulated, and its inputs as words for a bench."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...hdl.netlist import Bus, Netlist
from .machine import CycleInputs

# The run's length, before the solver adds to it, is this many cycles for each gate of the source,
_CYCLES_PER_GATE = 10
_FEWEST_CYCLES, _MOST_CYCLES = 600, 3_000
# but no more than keeps gates times cycles, and so the simulators' time, within a budget.
QUICK, ON_READING, FULL = 3_000_000, 10_000_000, 40_000_000
# If the outputs hardly change, a full check goes on with no reset, for up to these many cycles,
_EXTENSIONS = (20_000, 200_000)
# as far as this many gates times cycles allow.
_EXTENDED_GATE_CYCLES = 1_000_000_000
# Past this many, Verilator has compiled and run a design before Icarus has run it.
_ICARUS_GATE_CYCLES = 600_000_000
_MOST_NUMBERS = 500
_NUMBER = re.compile(r"(?i)'s?([bodh])\s*([0-9a-f][0-9a-f_]{0,200})|\b(\d[\d_]{0,60})\b(?!\s*')")
_BASES = {"b": 2, "o": 8, "d": 10, "h": 16}


@dataclass(frozen=True, kw_only=True)
class Effort:
    """How long a check is, and which of the `installed` simulators it tries."""

    gates: int
    seed: int
    hardened_gates: int = 0
    installed: tuple[str, ...] = ()
    budget: int = ON_READING

    @property
    def length(self) -> int:
        gates = max(self.gates, 1)
        cycles = min(_CYCLES_PER_GATE * gates, self.budget // gates, _MOST_CYCLES)
        return max(cycles, _FEWEST_CYCLES)

    @property
    def stepped_length(self) -> int:
        """Half of a run in which each edge of each clock is a step, which costs more."""
        return _FEWEST_CYCLES // 2 if self.budget == QUICK else self.length

    @property
    def extensions(self) -> list[int]:
        """The numbers of cycles to add, in the order in which they are tried."""
        most = _EXTENDED_GATE_CYCLES // max(self.gates, 1) if self.budget == FULL else 0
        return sorted({0, *(min(cycles, most) for cycles in _EXTENSIONS)})

    def simulators(self, added: int) -> list[str]:
        """For the source. Icarus has x, so it is preferred for all but a long run."""
        return self._fastest_first(self.gates * added)

    def simulators_for_hardened(self, added: int) -> list[str]:
        return self._fastest_first(self.hardened_gates * (self.length + added))

    def _fastest_first(self, gate_cycles: int) -> list[str]:
        return sorted(self.installed, reverse=gate_cycles > _ICARUS_GATE_CYCLES)


def numbers_in(texts: Iterable[str]) -> tuple[int, ...]:
    """The constants in Verilog, which the design's inputs may be compared with."""
    numbers: dict[int, None] = {}
    for base, digits, decimal in _NUMBER.findall(re.sub("`line .*", "", " ".join(texts))):
        try:
            numbers[int((digits or decimal).replace("_", ""), _BASES[base.lower() or "d"])] = None
        except ValueError:
            continue  # An apostrophe in a comment.
    return tuple(numbers)[:_MOST_NUMBERS]


def data_ports(source: Netlist) -> list[Bus]:
    return [bus for bus in source.input_ports if bus != source.reset_port]


def words_of(source: Netlist, cycles: Sequence[CycleInputs], with_reset: bool) -> list[str]:
    """For each cycle, the reset's level if there is such a port, and then the data ports."""
    nets = [net for bus in data_ports(source) for net in bus.nets]
    words = []
    for cycle in cycles:
        reset = str(cycle.reset ^ source.interface.reset_low) if with_reset else ""
        words.append(reset + "".join(str(cycle.inputs[net]) for net in nets))
    return words


def cycle_of(source: Netlist, word: str, with_reset: bool) -> CycleInputs:
    """The inverse of `words_of`."""
    nets = [net for bus in data_ports(source) for net in bus.nets]
    values = dict(zip(nets, map(int, word[int(with_reset) :]), strict=True))
    reset = int(word[0]) ^ source.interface.reset_low if with_reset else 0
    if source.reset_port:
        values[source.reset_port.nets[0]] = reset ^ source.interface.reset_low
    return CycleInputs(reset, tuple(values[net] for net in source.inputs))
