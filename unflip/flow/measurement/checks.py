"""The campaigns with which `run` checks a prediction, and the Verilog against its table."""

from dataclasses import replace
from typing import NamedTuple

from ...cocotb_tests.statistics import FALSE_ALARM
from ...config.settings import Sampling
from ...hdl.faults import Faults, StuckAt
from ...hdl.host.errors import TooLarge
from ...hdl.passes import tie_off_reset
from ...hdl.table import FlowTable
from ...results.checks import all_agree
from ...results.injection import Injection
from ...results.run import Conformance
from ...results.upsets import Replay
from ..estimation.estimate import solve_chain
from ..estimation.lifetime_estimate import AroundBoxes, FromChain, FromEpisodes, LifetimeEstimate
from ..estimation.scenario import Scenario
from ..workspace import Workspace
from .episode_checks import episodes_against_trials
from .measure import measure, raise_rates
from .memory_campaign import check_memories
from .workload_campaigns import check_at_raised_rate, check_by_replay

# The failure campaign and the latency campaign share the false alarms.
_RISK = FALSE_ALARM / 2
# A stuck port is timed if its mean latency is in this range. So many of each side are tried.
_SHORTEST_LATENCY, _LONGEST_LATENCY = 1.5, 300
_PORTS_TRIED = 6


class Campaigns(NamedTuple):
    """The main campaign with its scenario, any others, and what they all were `injected` into."""

    raised: Scenario
    injection: Injection
    injected: list[str]
    episode_check: Injection | None = None
    memory_check: Injection | None = None
    latency: Injection | None = None
    replay: Replay | None = None

    @property
    def agrees(self) -> bool | None:
        parts = (self.injection, self.episode_check, self.memory_check, self.latency, self.replay)
        return all_agree(part.agrees for part in parts if part)

    @property
    def shares_engine(self) -> bool:
        """Whether the native engine was on both sides of a check, and no simulator checked it."""
        parts = (self.injection, self.episode_check, self.memory_check, self.latency, self.replay)
        all_native = all(part.sim == "native" for part in parts if part)
        return all_native and self.injection.method == "sampled"


def check_by_injection(
    scenario: Scenario, sampling: Sampling, estimate: LifetimeEstimate, workspace: Workspace
) -> Campaigns:
    # The user's cut-off and precision are for the estimate at the real rate.
    measuring = replace(sampling, precision=Sampling.precision, cycles=None)
    check = _check_under_workload if scenario.workload else _check_at_random
    return check(scenario, measuring, estimate, workspace)


def _check_at_random(
    scenario: Scenario, measuring: Sampling, estimate: LifetimeEstimate, workspace: Workspace
) -> Campaigns:
    logic = scenario.logic_alone
    of_logic = estimate.logic if isinstance(estimate, AroundBoxes) else estimate
    # With a third campaign, those in the logic give up half of their false alarms to it.
    risk = _RISK / 2 if scenario.memories else _RISK
    memory_check = check_memories(scenario, measuring, workspace, _RISK)
    injected = ["the logic alone", "the memories"] if memory_check else ["the logic alone"]
    if memory_check and scenario.only_in_memories:
        raised, injection, episode_check = logic, memory_check, None
        memory_check, injected = None, ["the memories"]
    else:
        raised, injection, episode_check = _check_model(logic, measuring, of_logic, workspace, risk)
    latency = _check_latency(logic, measuring, workspace, risk)
    return Campaigns(raised, injection, injected, episode_check, memory_check, latency)


def _check_under_workload(
    scenario: Scenario, measuring: Sampling, estimate: LifetimeEstimate, workspace: Workspace
) -> Campaigns:
    raised, injection, _ = check_at_raised_rate(scenario, measuring, estimate, workspace)
    return Campaigns(raised, injection, [], replay=check_by_replay(scenario, measuring, workspace))


class _ModelCheck(NamedTuple):
    """The main campaign, with its scenario, and the check of episodes if that is another one."""

    raised: Scenario
    injection: Injection
    episode_check: Injection | None


def _check_model(
    scenario: Scenario,
    sampling: Sampling,
    estimate: LifetimeEstimate,
    workspace: Workspace,
    risk: float,
) -> _ModelCheck:
    native, episode_check = sampling.sim == "native", None
    if isinstance(estimate, FromEpisodes) and estimate.certain.most_hazard:
        raised, episode_check = episodes_against_trials(
            scenario, sampling, estimate, workspace, risk
        )
        if native:
            return _ModelCheck(raised, episode_check, None)
    raised, predicted = raise_rates(scenario, sampling, estimate)
    # The engine against itself would be a check that cannot fail.
    independent = None if native and predicted.method == "sampled" else predicted
    injection = measure(raised, sampling, independent, workspace, risk)
    return _ModelCheck(raised, injection, episode_check)


def _check_latency(
    scenario: Scenario, sampling: Sampling, workspace: Workspace, risk: float
) -> Injection | None:
    """Time the first stuck input or output that is sure to show, and takes some cycles to."""
    netlist = tie_off_reset(scenario.netlist)
    inputs = [netlist.names[net] for net in netlist.inputs]
    # The model of a design that is not plain has ports of its own too.
    outputs = list(filter(scenario.implementation.netlist.has_net, netlist.output_names))
    for name in [*inputs[:_PORTS_TRIED], *outputs[:_PORTS_TRIED]]:
        for value in (0, 1):
            stuck = scenario.with_faults(Faults(stuck=(StuckAt(name, value),)))
            try:
                predicted = FromChain(solve_chain(stuck))
            except TooLarge:
                return None
            if _SHORTEST_LATENCY <= predicted.mean.value <= _LONGEST_LATENCY:
                return measure(stuck, sampling, predicted, workspace, risk)
    return None


def check_against_table(
    table: FlowTable, scenario: Scenario, sampling: Sampling
) -> Conformance | None:
    """Walk the table in the Verilog, on the model that the scenario's campaign has built."""
    if sampling.sim == "native":
        return None
    # cocotb is slow to import.
    from ...cocotb_tests.rtl_sim.harness import harness_for
    from ...cocotb_tests.rtl_sim.replay import check_table

    harness = harness_for(scenario.campaign(2, 1, sampling.seed), sampling.sim)
    cycles, taken, entries = check_table(table, harness, sampling.seed)
    return Conformance(cycles=cycles, taken=taken, entries=entries)
