"""The `run` command: harden, prove, predict, inject, compare and report."""

from dataclasses import replace
from typing import NamedTuple, Unpack

from ..cocotb_tests.statistics import FALSE_ALARM
from ..config.options import RunOptions
from ..config.settings import Environment, Requirements, Sampling, Target
from ..flow.comparison.variants import device_variant, plain_scenario, plain_variant, variant_of
from ..flow.configuration.device import (
    OnDevice,
    describe_on_device,
    estimate_on_device,
    is_on_device,
    scrubbed_of,
    with_blame,
    without_configuration,
)
from ..flow.estimation.assumptions import design_assumptions
from ..flow.estimation.break_even import fault_scope
from ..flow.estimation.estimate import estimate_lifetime, solve_chain, weakest_sites
from ..flow.estimation.goals import Goals
from ..flow.estimation.lifetime_estimate import (
    AroundBoxes,
    FromChain,
    FromEpisodes,
    LifetimeEstimate,
)
from ..flow.estimation.predict import describe_estimate, with_memory_use
from ..flow.estimation.scenario import Scenario
from ..flow.estimation.under_workload import FromWorkload, with_figures
from ..flow.hardening.harden import harden_design, unprotected
from ..flow.hardening.write import write_design
from ..flow.implementation.implement import Implementation
from ..flow.implementation.prove import prove_implementation
from ..flow.measurement.episode_checks import episodes_against_trials
from ..flow.measurement.measure import measure, raise_rates
from ..flow.measurement.memory_campaign import check_memories
from ..flow.measurement.records import tool_versions
from ..flow.measurement.workload_campaigns import check_at_raised_rate, check_by_replay
from ..flow.workloads.all_upsets import classify_upsets, exhaustive_if_quick
from ..flow.workloads.fmeda import with_fmeda
from ..flow.workloads.sites import places_of
from ..flow.workspace import Workspace
from ..hdl.faults import Faults, StuckAt
from ..hdl.host.errors import TooLarge
from ..hdl.passes import tie_off_reset
from ..hdl.table import FlowTable
from ..report import write_report
from ..results.checks import all_agree
from ..results.design import DesignArgument
from ..results.injection import Injection
from ..results.prediction import Prediction
from ..results.run import Conformance, Run, device_verdict, gain_bounds, run_verdict
from ..results.scope import FaultScope
from ..results.upsets import Replay, Upsets
from ..rtl_gen.options import Hardening
from .shared.documentation import documented
from .shared.request import Request, open_request

# The failure campaign and the latency campaign share the false alarms.
_RISK = FALSE_ALARM / 2
# A stuck port is timed if its mean latency is in this range. So many of each side are tried.
_SHORTEST_LATENCY, _LONGEST_LATENCY = 1.5, 300
_PORTS_TRIED = 6


@documented
def run(design: DesignArgument, **options: Unpack[RunOptions]) -> Run:
    """The whole flow. It predicts at the user's rate, and checks the model at a raised one."""
    with open_request("run", design, options, hardens="always") as request:
        result = run_flow(request)
        request.workspace.write(write_report(result.to_json() | result.picture, result.report))
        return result


def run_flow(request: Request) -> Run:
    """All of `run` but the writing of its report."""
    environment = request.environment
    if not is_on_device(environment, request.target):
        return _run_design(request, environment)
    scrubbed_of(environment, request.target)
    return _on_device(request, _run_design(request, without_configuration(environment)))


def _on_device(request: Request, run: Run) -> Run:
    """The same run with the device's figures. Its campaigns still check only the logic's model."""
    environment, workspace = request.environment, request.workspace
    goals = Goals.of(request.requirements, environment.hertz)

    def estimated(hardening: Hardening, target: Target) -> OnDevice:
        hardened = harden_design(request.design, hardening, environment.inputs)
        return estimate_on_device(hardened, environment, target, request.sampling, workspace)

    estimate = estimated(request.hardening, request.target)
    plain = prediction = with_blame(describe_on_device(estimate, goals, workspace))
    variants = [device_variant(estimate)]
    if estimate.scenario.implementation.hardened.scheme.protects:
        options = request.hardening
        # The plain design lacks the ports that these add, so the pin file is not for it.
        target = request.target
        if options.copy_pins or options.unvoted:
            target = replace(target, pins=None)
        of_plain = estimated(unprotected(options), target)
        mission_only = Goals.of(Requirements(mission=goals.mission), goals.clock)
        plain = describe_on_device(of_plain, mission_only, workspace)
        variants.insert(0, device_variant(of_plain))
    scope = FaultScope(
        covers=estimate.covers,
        leaves_out=list(prediction.leaves_out or ()),
        double_upsets=None,
        gate_errors=None,
    )
    return replace(
        run,
        warnings=workspace.warnings,
        verdict=device_verdict(run.proof, prediction, plain, scope, run.agrees),
        mttf=prediction.mttf,
        mttf_bounds=prediction.mttf_bounds,
        method=prediction.method,
        gain=prediction.mttf / plain.mttf,
        gain_bounds=gain_bounds(prediction, plain),
        scope=scope,
        prediction=prediction,
        plain=plain,
        variants=variants,
        assumptions=_device_assumptions(estimate, prediction),
    )


def _device_assumptions(estimate: OnDevice, prediction: Prediction) -> list[str]:
    hardened = estimate.scenario.implementation.hardened
    return [
        f"Faults: {prediction.faults}. They strike independently, and nothing else goes wrong.",
        "A failure is the first cycle with an output that differs from the fault-free design's.",
        "A configuration bit that is harmful or unknown fails as it flips, whatever the inputs.",
        "The FPGA is as IceStorm describes it. An undriven wire may read anything, and either "
        "side may win a fight. An undocumented bit acts only on its own tile.",
        "The figures are for this placement. Other pins, tools or seeds give another.",
        "Timing is met, with or without a flip. The board's clock, reset and power never fail.",
        "No device or beam has confirmed the verdicts on configuration bits.",
        *design_assumptions(hardened.design.source, hardened.options),
    ]


def _run_design(request: Request, environment: Environment) -> Run:
    sampling, workspace = request.sampling, request.workspace
    goals = Goals.of(request.requirements, environment.hertz)
    tools = tool_versions(sampling.sim)

    hardened = harden_design(request.design, request.hardening, environment.inputs)
    implementation = Implementation.as_emitted(hardened)
    scenario = Scenario.of(implementation, environment)
    workspace.warn(*scenario.warnings)
    written = write_design(hardened, workspace)
    proof = prove_implementation(implementation, workspace, sampling.sim)

    estimate = estimate_lifetime(scenario, sampling)
    prediction = describe_estimate(scenario, estimate, goals, workspace)
    prediction = with_memory_use(prediction, scenario, sampling)
    if scenario.faults.has_transients and not scenario.faults.intermittent:
        shares, method = weakest_sites(scenario, sampling, estimate)
        prediction = replace(prediction, shares=shares, shares_method=method)
    scope = fault_scope(scenario, estimate, goals)

    # The user's cut-off and precision are for the estimate at the real rate.
    measuring = replace(sampling, precision=Sampling.precision, cycles=None)
    check = _check_under_workload if scenario.workload else _check_at_random
    campaigns = check(scenario, measuring, estimate, workspace)
    raised, injection, agrees = campaigns.raised, campaigns.injection, campaigns.agrees

    checked = {raised.faults.peak_rate: injection.predicted} if injection.predicted else {}
    if scenario.around_boxes:
        checked = {}
    variants, plain = [variant_of(scenario, estimate, checked)], prediction
    upsets, plain_upsets = _single_upsets(scenario, sampling, estimate, workspace), None
    if hardened.scheme.protects:
        unprotected = plain_scenario(scenario, environment)
        plain_estimate = estimate_lifetime(unprotected, sampling)
        mission_only = Goals.of(Requirements(mission=goals.mission), goals.clock)
        plain = describe_estimate(unprotected, plain_estimate, mission_only, workspace)
        variants.insert(0, plain_variant(unprotected, sampling, plain_estimate))
        plain_upsets = _single_upsets(
            unprotected, sampling, plain_estimate, workspace, "plain_fmeda"
        )

    source = hardened.claimed.claim.source
    table = source.tie_off_reset() if isinstance(source, FlowTable) else None
    return Run(
        **hardened.identity(workspace),
        verdict=run_verdict(proof, prediction, plain, scope, agrees, campaigns.injected),
        agrees=agrees,
        proved=proof.proved,
        mttf=prediction.mttf,
        mttf_bounds=prediction.mttf_bounds,
        method=prediction.method,
        gain=prediction.mttf / plain.mttf,
        gain_bounds=gain_bounds(prediction, plain),
        scope=scope,
        report=workspace.folder / "report.html",
        hardened=written,
        proof=proof,
        prediction=prediction,
        plain=plain,
        injection=injection,
        episode_check=campaigns.episode_check,
        memory_check=campaigns.memory_check,
        latency=campaigns.latency,
        replay=campaigns.replay,
        upsets=upsets,
        plain_upsets=plain_upsets,
        conformance=_check_table(table, raised, sampling) if table else None,
        variants=variants,
        transitions=_transitions(table) if table else [],
        assumptions=_assumptions(scenario, prediction),
        sha256=request.design.sha256,
        tools=tools,
        command=request.command_line(),
    )


class _Campaigns(NamedTuple):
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


def _check_at_random(
    scenario: Scenario, measuring: Sampling, estimate: LifetimeEstimate, workspace: Workspace
) -> _Campaigns:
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
    return _Campaigns(raised, injection, injected, episode_check, memory_check, latency)


def _check_under_workload(
    scenario: Scenario, measuring: Sampling, estimate: LifetimeEstimate, workspace: Workspace
) -> _Campaigns:
    raised, injection, _ = check_at_raised_rate(scenario, measuring, estimate, workspace)
    return _Campaigns(raised, injection, [], replay=check_by_replay(scenario, measuring, workspace))


def _single_upsets(
    scenario: Scenario,
    sampling: Sampling,
    estimate: LifetimeEstimate,
    workspace: Workspace,
    table: str = "fmeda",
) -> Upsets | None:
    """`table` names the files of their FMEDA."""
    if scenario.workload is None or not places_of(scenario.workload):
        return None
    upsets = estimate.upsets if isinstance(estimate, FromWorkload) else None
    if upsets is None:
        sampling = exhaustive_if_quick(scenario.workload, sampling)
        upsets = classify_upsets(
            scenario.workload, sampling, workspace, workspace.folder / "chunks"
        )
    return with_fmeda(with_figures(upsets, scenario, estimate), workspace.folder, table)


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


def _check_table(table: FlowTable, scenario: Scenario, sampling: Sampling) -> Conformance | None:
    """Walk the table in the Verilog, on the model that the scenario's campaign has built."""
    if sampling.sim == "native":
        return None
    # cocotb is slow to import.
    from ..cocotb_tests.rtl_sim.harness import harness_for
    from ..cocotb_tests.rtl_sim.replay import check_table

    harness = harness_for(scenario.campaign(2, 1, sampling.seed), sampling.sim)
    cycles, taken, entries = check_table(table, harness, sampling.seed)
    return Conformance(cycles=cycles, taken=taken, entries=entries)


def _transitions(table: FlowTable) -> list[tuple[str, str]]:
    pairs = []
    for state, name in enumerate(table.states):
        pairs += [(name, table.states[move.target]) for move in table.transitions(state)]
    return list(dict.fromkeys(pairs))


def _assumptions(scenario: Scenario, prediction: Prediction) -> list[str]:
    hardened = scenario.implementation.hardened
    claim = hardened.claimed.claim
    rule = "an output that differs from the fault-free design's"
    if scenario.fail_on == "state":
        rule = "a wrong output or a wrong state"
    assumed = [
        f"Faults: {prediction.faults}. They strike independently, and nothing else goes wrong.",
        f"Inputs: {prediction.inputs}. They are synchronous and never wrong.",
        f"A failure is the first cycle with {rule}. Runs start from reset.",
        "The clock, the reset and the power supply never fail.",
        "The figures are for the emitted gates. Synthesis changes the gates; "
        "`unflip build` proves that the protection survives it.",
    ]
    if scenario.workload:
        assumed.append(
            "Every run of the workload is like the first. Faults that are latent at the end of one "
            "count in the low bound, and make no later run safer. The inputs do not answer a fault."
        )
    elif scenario.memories:
        assumed.append(
            "Trials in the memories upset their arrays alone, and end at the first wrong data that "
            "a memory gives the logic. Memories are idle while the reset is held."
        )
    if claim.budget and not scenario.faults.bursts:
        assumed.append(
            "No single particle flips two bits of one register. If one can, give --burst."
        )
    if claim.detects:
        assumed.append("A wrong output counts as a failure even when the alarm flags it.")
    if scenario.closed:
        assumed.append(
            "Clocks are ideal and logic has no delay. A cycle is one of the fastest clock, and "
            "upsets strike in every cycle."
            + ("" if scenario.workload else " Every reset stays idle.")
        )
        assumed += [f"{text[0].upper()}{text[1:]}." for text in scenario.warnings]
    if prediction.window:
        assumed.append(
            "The design's long-run behaviour is not known, so the estimate describes one window of "
            "cycles. The bounds, and any requirement, rest on the proof alone."
        )
    return assumed + design_assumptions(hardened.design.source, hardened.options)
