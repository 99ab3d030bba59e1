"""The `run` command: harden, prove, predict, inject, compare and report."""

from dataclasses import replace
from typing import Unpack

from ..config.options import RunOptions
from ..config.settings import Environment, Requirements, Sampling
from ..flow.comparison.variants import (
    device_variant,
    plain_scenario,
    plain_variant,
    variant_of,
    with_point,
)
from ..flow.configuration.device import (
    describe_on_device,
    estimate_on_device,
    is_on_device,
    scrubbed_of,
    with_blame,
    without_configuration,
)
from ..flow.estimation.assumptions import device_assumptions, run_assumptions
from ..flow.estimation.break_even import fault_scope
from ..flow.estimation.estimate import estimate_lifetime, weakest_sites
from ..flow.estimation.goals import Goals
from ..flow.estimation.lifetime_estimate import LifetimeEstimate
from ..flow.estimation.predict import describe_estimate, with_memory_use
from ..flow.estimation.scenario import Scenario
from ..flow.estimation.under_workload import FromWorkload, with_figures
from ..flow.hardening.harden import HardenedDesign, harden_design, unprotected
from ..flow.hardening.write import write_design
from ..flow.implementation.implement import Implementation
from ..flow.implementation.prove import prove_implementation
from ..flow.measurement.checks import check_against_table, check_by_injection
from ..flow.measurement.records import tool_versions
from ..flow.workloads.all_upsets import classify_upsets, exhaustive_if_quick
from ..flow.workloads.fmeda import with_fmeda
from ..flow.workloads.sites import places_of
from ..flow.workspace import Workspace
from ..hdl.host.side_by_side import meanwhile
from ..hdl.table import FlowTable
from ..report import write_report
from ..results.design import DesignArgument
from ..results.prediction import Prediction
from ..results.run import (
    MOST_DRAWN_STATES,
    SAME_ENGINE,
    Arrows,
    Run,
    Variant,
    device_verdict,
    gain_bounds,
    run_verdict,
)
from ..results.scope import FaultScope
from ..results.upsets import Upsets
from ..rtl_gen.fsm.conditions import arrow_conditions
from .shared.documentation import documented
from .shared.request import Request, open_request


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
    on_device = is_on_device(environment, request.target)
    if on_device:
        scrubbed_of(environment, request.target)
    hardened = harden_design(request.design, request.hardening, environment.inputs)
    if not on_device:
        return _run_design(request, hardened, environment)
    run = _run_design(request, hardened, without_configuration(environment))
    return _on_device(request, hardened, run)


def _on_device(request: Request, hardened: HardenedDesign, run: Run) -> Run:
    """The same run with the device's figures. Its campaigns still check only the logic's model."""
    environment, sampling, workspace = request.environment, request.sampling, request.workspace
    goals = Goals.of(request.requirements, environment.hertz)

    estimate = estimate_on_device(hardened, environment, request.target, sampling, workspace)
    plain = prediction = with_blame(describe_on_device(estimate, goals, workspace))
    variants = [device_variant(estimate)]
    if hardened.scheme.protects:
        options = request.hardening
        # The plain design lacks the ports that these add, so the pin file is not for it.
        target = request.target
        if options.copy_pins or options.unvoted:
            target = replace(target, pins=None)
        bare = harden_design(request.design, unprotected(options), environment.inputs)
        of_plain = estimate_on_device(bare, environment, target, sampling, workspace)
        plain = describe_on_device(of_plain, _mission_only(goals), workspace)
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
        assumptions=device_assumptions(estimate.scenario, prediction)
        + request.project_assumptions(),
    )


def _run_design(request: Request, hardened: HardenedDesign, environment: Environment) -> Run:
    sampling, workspace = request.sampling, request.workspace
    goals = Goals.of(request.requirements, environment.hertz)
    tools = tool_versions(request.design, sampling.sim)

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

    with meanwhile(lambda: variant_of(scenario, estimate)) as curve:
        campaigns = check_by_injection(scenario, sampling, estimate, workspace)
    raised, injection, agrees = campaigns.raised, campaigns.injection, campaigns.agrees
    variants = [curve.result()]
    if injection.predicted and not scenario.around_boxes:
        variants = [with_point(curve.result(), raised.faults.peak_rate, injection.predicted)]

    source = hardened.claimed.claim.source
    table = source.tie_off_reset() if isinstance(source, FlowTable) else None
    with meanwhile(lambda: check_against_table(table, raised, sampling) if table else None) as walk:
        plain = prediction
        upsets, plain_upsets = _single_upsets(scenario, sampling, estimate, workspace), None
        if hardened.scheme.protects:
            plain, variant, plain_upsets = _plain_design(request, scenario, environment, goals)
            variants.insert(0, variant)

    verdict = run_verdict(proof, prediction, plain, scope, agrees, campaigns.injected)
    if proof.proved and agrees and campaigns.shares_engine:
        verdict += f" {SAME_ENGINE}"
    return Run(
        **hardened.identity(workspace),
        verdict=verdict,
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
        conformance=walk.result(),
        variants=variants,
        transitions=_transitions(table) if table else [],
        assumptions=run_assumptions(scenario, prediction) + request.project_assumptions(),
        sha256=request.design.sha256,
        tools=tools,
        command=request.command_line(),
        _arrows=_arrows(table) if table and len(table.states) <= MOST_DRAWN_STATES else None,
    )


def _plain_design(
    request: Request, hardened: Scenario, environment: Environment, goals: Goals
) -> tuple[Prediction, Variant, Upsets | None]:
    """The figures that the hardened design's are set beside."""
    sampling, workspace = request.sampling, request.workspace
    scenario = plain_scenario(hardened, environment)
    estimate = estimate_lifetime(scenario, sampling)
    return (
        describe_estimate(scenario, estimate, _mission_only(goals), workspace),
        plain_variant(scenario, sampling, estimate),
        _single_upsets(scenario, sampling, estimate, workspace, "plain_fmeda"),
    )


def _mission_only(goals: Goals) -> Goals:
    """The requirements are for the hardened design alone."""
    return Goals.of(Requirements(mission=goals.mission), goals.clock)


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
        upsets = classify_upsets(scenario.workload, sampling, workspace, workspace.store)
    return with_fmeda(with_figures(upsets, scenario, estimate), workspace.folder, table)


def _transitions(table: FlowTable) -> list[tuple[str, str]]:
    pairs = []
    for state, name in enumerate(table.states):
        pairs += [(name, table.states[move.target]) for move in table.transitions(state)]
    return list(dict.fromkeys(pairs))


def _arrows(table: FlowTable) -> Arrows:
    """In the order of `_transitions`."""
    covers, width = arrow_conditions(table).values(), table.inputs.width
    conditions = [[cube.text(width) for cube in cover] for cover in covers]
    return Arrows(inputs=table.inputs.names, conditions=conditions)
