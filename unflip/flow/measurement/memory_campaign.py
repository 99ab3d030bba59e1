"""Upsets in the arrays of the real design, and their comparison with the word chains."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from ...analysis.floor import CertainBounds
from ...cocotb_tests import statistics
from ...cocotb_tests.array_campaign import ArrayCampaign
from ...cocotb_tests.campaign import Sample
from ...cocotb_tests.native import arrays
from ...config.settings import Sampling
from ...hdl.array_circuit import Unmodelled
from ...hdl.arrays import ArrayCircuit
from ...hdl.faults import Faults
from ...hdl.host.errors import BadInput, TooLarge
from ...hdl.netlist import Kind
from ...results.injection import Injection
from ..estimation.closed_design import ClosedDesign
from ..estimation.lifetime_estimate import LifetimeEstimate
from ..estimation.memory_use import FromAccesses, MemoryUse
from ..estimation.scenario import Scenario
from ..workspace import Workspace
from .measure import campaign_fields, compare, is_too_long, refuse_long_trials, rounded
from .memory_hardware import hardened_circuit

# A raised rate gives about this mean, or if it can be afforded, so many sweeps of each scrubber.
_WANTED_MEAN, _WANTED_SWEEPS = 200, 3
# Beyond this mean, a prediction that is tight enough to test would take minutes.
_LONGEST_MEAN = 2500
# The gates times cycles that a check may take on each simulator, and its fewest trials.
_CHECK_WORK = {"icarus": 2e8, "verilator": 1e10, "native": 3e11}
_FEWEST_TRIALS = 200
# An exposure at the wanted mean that is within this factor of 1 will do.
_NEAR = 2
_MOST_GUESSES = 6
_HIGHEST_RATE = 0.02


def check_memories(
    scenario: Scenario,
    sampling: Sampling,
    workspace: Workspace,
    risk: float = statistics.FALSE_ALARM,
) -> Injection | None:
    """A campaign at a rate that suits one. None if there are no upsets in memories to inject, and
    with a warning if they cannot be."""
    if not scenario.memories:
        return None
    sampling = replace(sampling, cycles=None, until_precise=False)
    try:
        return _MemoryCampaigns(scenario, sampling, workspace).at_a_raised_rate(risk)[0]
    except (Unmodelled, TooLarge) as error:
        workspace.warn(f"no upset was injected into the memories, because {error}")
        return None


def measure_memories(
    scenario: Scenario, sampling: Sampling, workspace: Workspace
) -> tuple[Injection, Sample]:
    """The time to a wrong output under upsets in memories alone. A rate that the user has given
    for them is kept; one that they only have from flip-flops is raised if it is too low."""
    if scenario.fail_on != "output":
        raise BadInput("upsets in memories are judged by the outputs; drop --fail-on state")
    try:
        campaigns = _MemoryCampaigns(scenario.with_faults(Faults()), sampling, workspace)
        if scenario.faults.peak_rate and campaigns.would_never_end:
            return campaigns.at_a_raised_rate(statistics.FALSE_ALARM)
        return campaigns.at_the_given_rate()
    except Unmodelled as error:
        raise BadInput(
            f"upsets cannot be injected into the memories, because {error}; give a part of the "
            "design with --top"
        ) from None


@dataclass
class _MemoryCampaigns:
    scenario: Scenario
    sampling: Sampling
    workspace: Workspace

    @property
    def _closed(self) -> ClosedDesign:
        assert self.scenario.closed is not None
        return self.scenario.closed

    @cached_property
    def _use(self) -> MemoryUse:
        return MemoryUse(self._closed, self.sampling.seed)

    @cached_property
    def _circuit(self) -> ArrayCircuit:
        return hardened_circuit(self._closed)

    @property
    def _gates(self) -> int:
        if self.sampling.sim == "native":
            return arrays.work_per_cycle(self._circuit)
        return len(self._circuit.netlist.gates)

    @cached_property
    def _floor(self) -> float:
        return CertainBounds(0.0, memories=self.scenario.array_upsets).floor

    @property
    def would_never_end(self) -> bool:
        """Whether trials at the given rate are sure to be too long."""
        return self.sampling.cycles is None and self._floor > self._use.longest_run

    def at_the_given_rate(self) -> tuple[Injection, Sample]:
        scenario, sampling = self.scenario, self.sampling
        if self.would_never_end:
            refuse_long_trials(f"at least {self._floor:.3g}", sampling, can_go_native=False)
        predicted = self._use.first_wrong_data(scenario.memory_faults, sampling.cycles)
        mean = predicted.mean.value
        if sampling.cycles is None and math.isnan(mean):
            refuse_long_trials(f"at least {predicted.mean.low:.3g}", sampling, can_go_native=False)
        horizon = sampling.cycles or predicted.horizon()
        if is_too_long(sampling, mean, horizon, self._gates):
            refuse_long_trials(f"about {mean:.3g}", sampling)

        store = self.workspace.store
        if _outputs_show_all_data(self._closed.source_circuit):
            return self._campaign(scenario, sampling, predicted, statistics.FALSE_ALARM, store)
        # The logic may ignore wrong data, or pass them on later, so this only bounds its failures.
        risk = statistics.FALSE_ALARM / 2
        check, _ = self._campaign(scenario, sampling, predicted, risk, store)
        outputs, sample = self._campaign(
            scenario, sampling, predicted.as_lower_bound(), risk, store, watch_data=False
        )
        return outputs.bounded_by(check), sample

    def at_a_raised_rate(self, risk: float) -> tuple[Injection, Sample]:
        work = _CHECK_WORK[self.sampling.sim] / self._gates
        sweep = max(map(self._sweep_cycles, self._closed.implementation.hardened.memories))
        most = min(work / _FEWEST_TRIALS, self._use.longest_run / 16, _LONGEST_MEAN)
        wanted = int(max(min(_WANTED_SWEEPS * sweep, most), _WANTED_MEAN))
        if wanted < sweep:
            wanted = _WANTED_MEAN
            self.workspace.warn(
                f"the trials in the memories are shorter than a sweep of {sweep:,} cycles, so they "
                "do not test the scrubber; to test it, inject with a shorter --memory-scrub"
            )
        raised = self._raised(wanted)
        predicted = self._use.first_wrong_data(raised.memory_faults, 16 * wanted)
        trials = min(self.sampling.trials, max(int(work / wanted), _FEWEST_TRIALS))
        return self._campaign(raised, replace(self.sampling, trials=trials), predicted, risk)

    def _sweep_cycles(self, name: str) -> int:
        scrub = self._closed.implementation.hardened.memories[name].scrub
        return math.ceil(scrub.period * self._closed.write_period(name)) if scrub else 0

    def _raised(self, wanted: int) -> Scenario:
        """The memories' faults alone, so frequent that a trial lasts about so many cycles."""
        faults = given = self.scenario.memory_faults
        # The exposure goes as a power of the rate: at first, the fewest upsets that lose a word.
        power = 1.0 + max(memory.protection.t for memory in self.scenario.memories)
        exposure = self._use.exposure_by(faults, wanted)
        for _ in range(_MOST_GUESSES):
            is_high_enough = exposure > 1 / _NEAR and (faults is given or exposure < _NEAR)
            if not exposure or is_high_enough:
                break
            rate = rounded(min(faults.peak_rate / exposure ** (1 / power), _HIGHEST_RATE), 2)
            if rate == faults.peak_rate:
                break
            factor, before = rate / faults.peak_rate, exposure
            faults = faults.scaled(factor)
            exposure = self._use.exposure_by(faults, wanted)
            power = min(max(math.log(exposure / before) / math.log(factor), 1.0), power)
        faults = replace(faults, rate=rounded(faults.rate))
        return replace(self.scenario.with_faults(Faults()), memory_faults=faults)

    def _campaign(
        self,
        scenario: Scenario,
        sampling: Sampling,
        predicted: FromAccesses,
        risk: float,
        store: Path | None = None,
        *,
        watch_data: bool = True,
    ) -> tuple[Injection, Sample]:
        circuit = self._circuit
        compared = circuit.netlist.outputs + (circuit.given if watch_data else ())
        campaign = ArrayCampaign(
            circuit,
            tuple(dict.fromkeys(compared)),
            scenario.memory_faults,
            scenario.inputs,
            sampling.trials,
            sampling.cycles or predicted.horizon(),
            sampling.seed,
        )
        sample = _simulate(campaign, sampling, predicted, store)
        watched = "the outputs"
        if watch_data and not _outputs_show_all_data(self._closed.source_circuit):
            watched = "the outputs, and the data that memories give the logic"
        fields = campaign_fields(scenario, sampling, predicted, self.workspace)
        injection = compare(fields, sample, predicted, risk)
        return replace(injection, memory_rate=scenario.memory_faults.rate, watched=watched), sample


def _simulate(
    campaign: ArrayCampaign, sampling: Sampling, predicted: LifetimeEstimate, store: Path | None
) -> Sample:
    if sampling.sim == "native":
        precision = sampling.precision if sampling.until_precise else None
        return arrays.measure(campaign, sampling.workers(store), predicted.mean.low, precision)
    # cocotb is slow to import.
    from ...cocotb_tests.rtl_sim import array_twin

    return array_twin.measure(campaign, sampling.sim)


def _outputs_show_all_data(circuit: ArrayCircuit) -> bool:
    """Whether every bit that a memory gives is wired to an output."""
    netlist = circuit.netlist

    def origin(net: int) -> int:
        while net in netlist.gate_nets and netlist.gate(net).kind in (Kind.BUF, Kind.NOT):
            (net,) = netlist.gate(net).fanin
        return net

    return set(map(origin, circuit.given)) <= set(map(origin, netlist.outputs))
