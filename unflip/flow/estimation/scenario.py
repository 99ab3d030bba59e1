"""An implementation in its environment: all that an analysis or a campaign is about."""

from dataclasses import dataclass, replace
from functools import cached_property

from ...analysis.mttf import ReliabilityProblem
from ...cocotb_tests.campaign import Campaign
from ...config.settings import Environment
from ...hdl.faults import FailOn, Faults
from ...hdl.host.errors import BadInput, suggest
from ...hdl.input_models import Inputs
from ...hdl.netlist import Netlist
from ...hdl.passes import tie_off_reset
from ...hdl.power_up import after_reset
from ...hdl.words import spell
from .. import models
from ..implementation.implement import Implementation
from ..reading.design import require_plain


@dataclass(frozen=True)
class Scenario:
    """Rates are per cycle.

    Attributes:
        netlist: The implementation's netlist, starting from what its reset loads.
        picked: The user gave no rate, so the faults are unflip's choice.
        clock: In hertz, if it is known.
    """

    implementation: Implementation
    netlist: Netlist
    faults: Faults
    inputs: Inputs
    fail_on: FailOn
    clock: float | None
    picked: bool = False

    @classmethod
    def of(cls, implementation: Implementation, environment: Environment) -> "Scenario":
        netlist, rates, clock = implementation.netlist, environment.rates, environment.hertz
        require_plain(implementation.hardened.design, "it cannot be analysed")
        faults = models.faults_of(rates, tie_off_reset(netlist), clock, implementation.as_built)
        inputs = models.inputs_of(environment.inputs, netlist)
        started = after_reset(netlist, inputs)
        return cls(
            implementation, started, faults, inputs, environment.fail_on, clock, not rates.given
        )

    def with_faults(self, faults: Faults) -> "Scenario":
        return replace(self, faults=faults, picked=False)

    def scaled(self, factor: float) -> "Scenario":
        """The same faults, so many times as often."""
        return self.with_faults(self.faults.scaled(factor))

    @property
    def faults_text(self) -> str:
        text = models.describe_faults(self.faults)
        return f"{text} (picked, since no rate was given)" if self.picked else text

    def problem(self) -> ReliabilityProblem:
        """What analysis takes."""
        return ReliabilityProblem(self.netlist, self.faults, self.inputs, self.fail_on)

    def campaign(self, trials: int, horizon: int, seed: int) -> Campaign:
        """What measurement takes."""
        return Campaign(self.netlist, self.faults, trials, horizon, self.inputs, self.fail_on, seed)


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
        """The scenario's netlist may end in a flip-flop that marks the first cycle."""
        return len(self.scenario.netlist.flops) - self._width

    def name(self, word: int) -> str:
        bits = spell(word >> self._marker_bits, self._width)
        return self._names.get(bits, bits or "only")

    def word(self, name: str) -> int:
        bits = self.codes.get(name, name)
        if bits.strip("01") or len(bits) != self._width:
            remedy = suggest(name, self.codes) if self.codes else f"give {self._width} bits"
            raise BadInput(f"{self.scenario.netlist.name} has no state {name}; {remedy}")
        return int(bits or "0", 2) << self._marker_bits
