"""An implementation in its environment: all that an analysis or a campaign is about."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ...analysis.memory_upsets import MemoryUpsets
from ...analysis.mttf import ReliabilityProblem
from ...cocotb_tests.campaign import Campaign
from ...config.settings import Environment
from ...hdl.clocking import clock_inputs
from ...hdl.fault_sets import Masking
from ...hdl.faults import FailOn, Faults, TableFlip
from ...hdl.host.errors import BadInput
from ...hdl.input_models import Inputs, Markov
from ...hdl.memory_faults import MemoryFaults
from ...hdl.netlist import Netlist
from ...hdl.passes import tie_off_reset
from ...hdl.power_up import after_reset
from ...results.formatting import listing
from .. import models
from ..implementation.implement import Implementation
from ..workloads.recording import Timing
from ..workloads.workload import Workload
from .closed_design import ClosedDesign, periods_of
from .memories import memory_faults_of, memory_upsets, scrubber_warnings, stacking_warnings
from .resets import check_reset_level, check_reset_races, idle_resets

_LUTS_ALONE = (
    "only LUT bits are upset here, and most harmful bits are in the routing, so this is no figure "
    "for a device; `unflip predict --board` gives one"
)


@dataclass(frozen=True)
class Scenario:
    """Rates are per cycle.

    Attributes:
        netlist: The implementation's netlist, starting from what its reset loads.
        picked: The user gave no rate, so the faults are unflip's choice.
        clock: In hertz, if it is known.
        closed: If the design is not plain, how `netlist` came to stand for it.
        memory_faults: Those of the memories' stored bits.
        around_boxes: Figures are for the real design, of which `netlist` is only the logic:
            it lacks memories, black boxes, asynchronous events, or the delays that can make a voter
            glitch.
        workload: The run that is repeated, in place of `inputs`, if there is one.
    """

    implementation: Implementation
    netlist: Netlist
    faults: Faults
    inputs: Inputs
    fail_on: FailOn
    clock: float | None
    picked: bool = False
    closed: ClosedDesign | None = None
    memory_faults: MemoryFaults = MemoryFaults()
    around_boxes: bool = False
    workload: Workload | None = None

    @classmethod
    def of(cls, implementation: Implementation, environment: Environment) -> "Scenario":
        netlist, rates, clock = implementation.netlist, environment.rates, environment.hertz
        faults = models.faults_of(rates, tie_off_reset(netlist), clock, implementation.as_built)
        _check_own_arrays(implementation, faults)
        closed, source = None, implementation.claimed.claim.source
        if isinstance(source, Netlist):
            check_reset_level(source)
        if netlist.surroundings.plain:
            periods_of(netlist, [netlist.interface.clock], environment)
            inputs = models.inputs_of(environment.inputs, netlist)
            started = after_reset(netlist, inputs)
        else:
            closed = ClosedDesign.of(implementation, environment, faults)
            inputs, started = closed.inputs, closed.started
        return cls(
            implementation,
            started,
            faults,
            inputs,
            environment.fail_on,
            clock,
            picked=not rates.given,
            closed=closed,
            memory_faults=memory_faults_of(netlist, faults, environment),
            around_boxes=bool(closed and not closed.is_real),
            workload=workload_of(implementation, environment)
            if environment.workload.given
            else None,
        )

    @property
    def logic_alone(self) -> "Scenario":
        """With whatever memories and black boxes give drawn at random, and their pins compared."""
        return replace(self, around_boxes=False, memory_faults=MemoryFaults())

    @cached_property
    def memories(self) -> tuple[MemoryUpsets, ...]:
        return memory_upsets(self.closed, self.memory_faults, self.faults) if self.closed else ()

    @property
    def array_upsets(self) -> tuple[MemoryUpsets, ...]:
        """The same, without the registers round the arrays."""
        return tuple(replace(memory, registers=(), control_rate=0.0) for memory in self.memories)

    @property
    def only_in_memories(self) -> bool:
        """Whether the logic has no faults, and the memories have."""
        if self.closed is None or not self.memory_faults:
            return False
        upsets = self.faults.peak_rate and self.implementation.netlist.flops
        return not (upsets or self.closed.gates_err)

    @property
    def warnings(self) -> list[str]:
        if self.workload:
            return [*self.workload.warnings, *scrubber_warnings(self.memories)]
        in_luts = any(isinstance(item.fault, TableFlip) for item in self.faults.intermittent)
        warnings = [_LUTS_ALONE] if in_luts else []
        if isinstance(self.inputs, Markov):
            warnings += self.inputs.warnings
        if self.closed is None:
            return warnings
        of_logic = self.closed.warnings(of_memories=not self.only_in_memories)
        of_memories = scrubber_warnings(self.memories)
        of_memories += stacking_warnings(self.closed, self.memories)
        return warnings + of_logic + of_memories

    @property
    def copies(self) -> Mapping[str, Sequence[str]]:
        """The nets of `netlist` that stand for one of the design's, if not just its namesake."""
        return self.closed.model.copies if self.closed else {}

    @property
    def netlist_faults(self) -> Faults:
        """`faults` name the design's nets, and these the same faults in `netlist`."""
        return self.closed.in_model(self.faults) if self.closed else self.faults

    @property
    def masking(self) -> Masking:
        """The faults in `netlist` that are proved to be masked."""
        masking = self.closed.masking if self.closed else self.implementation.masking
        if self.closed and self.around_boxes:
            masking = self.closed.masking_with_glitches
        if self.fail_on == "state" and masking.ends_in:
            # An unvoted stage corrects nothing, so one wrong copy of it is a wrong state.
            voted = {n: own for n, own in masking.register_of.items() if n not in masking.ends_in}
            return replace(masking, register_of=voted, ends_in={}, gates=frozenset())
        return masking

    def with_faults(self, faults: Faults) -> "Scenario":
        return replace(self, faults=faults, picked=False)

    def scaled(self, factor: float) -> "Scenario":
        """The same faults, so many times as often."""
        scaled = self.with_faults(self.faults.scaled(factor))
        return replace(scaled, memory_faults=self.memory_faults.scaled(factor))

    @property
    def covers(self) -> str:
        """The faults, in words."""
        text = models.describe_faults(self.faults)
        if not self.memory_faults:
            return text
        stored = models.describe_memory_faults(self.memory_faults)
        return f"{text}; {stored}" if self.faults.peak_rate or self.faults.stuck else stored

    @property
    def faults_text(self) -> str:
        return f"{self.covers} (picked, since no rate was given)" if self.picked else self.covers

    @property
    def inputs_text(self) -> str:
        if self.workload:
            compared = listing(self.workload.watched.outputs, 4)
            valid = "".join(f", with --valid {own}" for own in self.workload.settings.valid)
            return f"a workload, {self.workload.text}, repeated; it compares {compared}{valid}"
        parts = [models.describe_inputs(self.inputs)]
        if self.closed and self.closed.timing:
            parts.append(self.closed.timing)
        resets = list(self.closed.resets) if self.closed else []
        if len(resets) > 1:
            parts.append(f"the resets {', '.join(resets)} are idle")
        elif resets and resets != [self.implementation.netlist.interface.reset]:
            parts.append(f"the reset {resets[0]} is idle")
        return "; ".join(parts)

    @cached_property
    def problem(self) -> ReliabilityProblem:
        """What analysis takes."""
        return ReliabilityProblem(self.netlist, self.netlist_faults, self.inputs, self.fail_on)

    def campaign(self, trials: int, horizon: int, seed: int) -> Campaign:
        """What measurement takes."""
        faults = self.netlist_faults
        return Campaign(self.netlist, faults, trials, horizon, self.inputs, self.fail_on, seed)


def workload_of(implementation: Implementation, environment: Environment) -> Workload:
    """The environment's workload, with the clocks and resets that analysis would take."""
    netlist, source = implementation.netlist, implementation.claimed.claim.source
    clocks, resets = [netlist.interface.clock], {}
    if isinstance(source, Netlist) and not netlist.surroundings.plain:
        given = environment.inputs.input_bit
        clocks = clock_inputs(source, environment.domain_clock, given) or clocks
        check_reset_races(source)
        resets = idle_resets(source, clocks, given)
    timing = Timing(periods_of(netlist, clocks, environment), resets)
    return Workload.of(implementation, environment, timing)


def _check_own_arrays(implementation: Implementation, faults: Faults) -> None:
    """The netlist votes on what the copies write to a memory. With `--copy-pins` nothing does."""
    hardened = implementation.hardened
    in_gates = faults.gate_error or faults.site_rates or faults.diodes
    held = faults.stuck or faults.intermittent
    if hardened.copies and hardened.memory_schemes and (in_gates or held):
        raise BadInput(
            "with --copy-pins, a fault in a gate can leave a wrong word in its copy's memory, "
            "which is not modelled; give only upset rates, or drop --copy-pins"
        )
