"""The `inject` command: measure, and compare with the prediction."""

from dataclasses import replace
from pathlib import Path
from typing import Literal, Unpack, overload

from ..cocotb_tests.campaign import Sample
from ..cocotb_tests.statistics import FALSE_ALARM
from ..config.options import CampaignOptions, InjectOptions, flag_of
from ..config.settings import ALL_FAULTS_DEFAULTS, InjectSettings, Sampling
from ..flow.estimation.episodes import bounds_of, sample_episodes, suits_episodes
from ..flow.estimation.estimate import estimate_lifetime
from ..flow.estimation.lifetime_estimate import FromChain, LifetimeEstimate
from ..flow.estimation.scenario import Scenario
from ..flow.estimation.under_workload import checked_workload, estimate_under_workload, with_figures
from ..flow.measurement.episode_checks import episodes_against_chain
from ..flow.measurement.measure import (
    campaign_fields,
    compare,
    plan_trials,
    raise_rates,
    run_trials,
)
from ..flow.measurement.memory_campaign import check_memories, measure_memories
from ..flow.measurement.records import Columns, ResultsFile
from ..flow.measurement.stuck_at_sweep import sweep_faults, sweep_workload
from ..flow.measurement.workload_campaigns import measure_under_workload
from ..flow.stored_campaigns import earlier_hamming, was_once_chungs
from ..flow.workloads.all_upsets import classify_upsets
from ..flow.workloads.fmeda import with_fmeda
from ..flow.workloads.replay import parse_upset, replay
from ..flow.workspace import Workspace
from ..hdl.faults import StuckAt
from ..hdl.host.errors import BadInput, TooLarge
from ..results.design import DesignArgument
from ..results.injection import Coverage, Injection
from ..results.upsets import Replay, Upsets
from .shared.documentation import documented
from .shared.request import Request, open_request
from .shared.stages import scenario_of, under_workload

_FOR_NATIVE = ("precision", "jobs", "cluster")
_MODES = ("all_faults", "all_upsets", "replay", "self_test", "uart")
# With a precision and no number of trials, the precision alone ends the campaign.
_ENDLESS = 10**12
# Episodes take the place of trials only if the mean is far longer than an episode.
_LEAST_MEAN_FOR_EPISODES = 1e5
# Up to here, episodes run on the hardened gates themselves, even if the source could stand in.
_MOST_GATES_AS_THEY_ARE = 20_000


@overload
def inject(
    design: DesignArgument, *, all_faults: Literal[True], **options: Unpack[CampaignOptions]
) -> Coverage: ...
@overload
def inject(
    design: DesignArgument, *, all_upsets: Literal[True], **options: Unpack[CampaignOptions]
) -> Upsets: ...
@overload
def inject(
    design: DesignArgument, *, replay: str, **options: Unpack[CampaignOptions]
) -> Replay: ...
@overload
def inject(
    design: DesignArgument, *, all_faults: Literal[False] = ..., **options: Unpack[CampaignOptions]
) -> Injection: ...
@documented
def inject(
    design: DesignArgument, **options: Unpack[InjectOptions]
) -> Injection | Coverage | Upsets | Replay:
    """Measure the time to first error, or a fault's latency, and test it against the prediction.

    With `all_faults`, give the coverage of every stuck-at fault instead. Under a workload,
    `all_upsets` gives what each upset does, and `replay` runs one of them on the Verilog.
    """
    with open_request("inject", design, options, hardens="tables") as request:
        settings, workspace = request.settings(InjectSettings), request.workspace
        modes = [name for name in _MODES if request.options.get(name)]
        if request.environment.workload.given:
            return _under_workload(request, modes)
        if settings.all_faults:
            for other in modes[1:]:
                workspace.warn(f"{flag_of(other)} is another campaign; only --all-faults was run")
            return _all_faults(request.with_defaults(ALL_FAULTS_DEFAULTS))
        if settings.self_test or settings.uart is not None:
            return _self_test(request, settings)

        if "precision" in request.options:
            request = request.with_defaults({"trials": _ENDLESS, "until_precise": True})
        sampling, results = request.sampling, _results_file(request)
        for name in _FOR_NATIVE:
            if name in request.options and sampling.sim != "native":
                raise BadInput(f"--{name} is for the native engine; add --sim native")
        scenario = scenario_of(request)
        if sampling.sim == "native":
            hardened = scenario.implementation.hardened
            workspace.warn(*earlier_hamming(workspace.store, hardened))
        injection, columns = _measure(scenario, sampling, workspace)
        return replace(injection, results=results.save(columns, workspace))


def _self_test(request: Request, settings: InjectSettings) -> Injection:
    # Amaranth and cocotb are slow to import.
    from ..cocotb_tests.self_test.frames import OtherBuild
    from ..flow.measurement.self_test import read_self_test

    workspace = request.workspace
    if settings.uart is None:
        sampling = _on_verilog(request, "--self-test")
        return read_self_test(scenario_of(request), sampling, None, workspace)
    # Nothing is simulated, and the plan must be the one that `build` made.
    capture, sampling = Path(settings.uart), request.settings(Sampling)
    scenario = scenario_of(request)
    try:
        return read_self_test(scenario, sampling, capture, workspace)
    except OtherBuild as other_build:
        if not was_once_chungs(scenario.implementation.hardened):
            raise
        as_chung = replace(request, hardening=replace(request.hardening, chung=True))
        try:
            found = read_self_test(scenario_of(as_chung), sampling, capture, workspace)
        except BadInput:
            raise other_build from None
    workspace.warn(f"{capture} is from a build with --chung, so the figures are for that design")
    return replace(found, warnings=workspace.warnings)


def _on_verilog(request: Request, flag: str) -> Sampling:
    sampling = request.sampling_of_verilog
    if sampling.sim == "native":
        raise BadInput(f"{flag} runs the Verilog; give --sim icarus or verilator")
    return sampling


def _measure(
    whole: Scenario, sampling: Sampling, workspace: Workspace
) -> tuple[Injection, Columns]:
    """The logic and the memories each have a campaign of their own, if they have faults."""
    if whole.only_in_memories:
        injection, sample = measure_memories(whole, sampling, workspace)
        return injection, _columns(sample)
    scenario, predicted = _predicted(whole.logic_alone, sampling)
    risk = FALSE_ALARM / 2 if whole.memories else FALSE_ALARM
    injection, columns = _campaign(scenario, sampling, predicted, workspace, risk)
    if memory_check := check_memories(whole, sampling, workspace, risk):
        injection = injection.beside(memory_check)
    return replace(injection, warnings=workspace.warnings), columns


def _under_workload(request: Request, modes: list[str]) -> Injection | Coverage | Upsets | Replay:
    settings, workspace = request.settings(InjectSettings), request.workspace
    if len(modes) > 1 or settings.self_test or settings.uart is not None:
        first, second = map(flag_of, [*modes, "workload"][:2])
        raise BadInput(f"{first} and {second} are different campaigns; keep one")
    if settings.replay is not None:
        sampling = _on_verilog(request, "--replay")
        workload = under_workload(request)
        upset = parse_upset(workload, settings.replay, sampling)
        return replay(workload, [upset], sampling, workspace, workspace.folder / "replay.vcd")

    request = request.with_defaults(
        {"sim": "native", "until_precise": "precision" in request.options}
    )
    if request.sampling.sim != "native":
        raise BadInput(
            "campaigns under a workload run on the native engine; drop --sim, or run one upset "
            "in that simulator with --replay"
        )
    if settings.all_upsets:
        return _all_upsets(request)
    results, rates = _results_file(request), request.environment.rates
    if settings.all_faults or rates.fault:
        if replace(rates, fault=()).given or (settings.all_faults and rates.fault):
            raise BadInput("under a workload each stuck-at fault is tried alone; drop other faults")
        faults = [StuckAt.parse(text) for text in rates.fault]
        if len(faults) > 1:
            raise BadInput("under a workload, give several stuck-at faults to `unflip latency`")
        return sweep_workload(under_workload(request), faults, request.sampling, results, workspace)
    if "precision" in request.options:
        request = request.with_defaults({"trials": _ENDLESS})
    scenario, store = scenario_of(request), workspace.store
    injection, sample = measure_under_workload(scenario, request.sampling, workspace, store)
    columns = _columns(sample) if sample else {"mttf": [injection.measured]}
    return replace(injection, results=results.save(columns, workspace))


def _all_upsets(request: Request) -> Upsets:
    results, workspace = _results_file(request), request.workspace
    sampling, store = request.sampling, workspace.store
    if request.environment.rates.given:
        scenario = scenario_of(request)
        upsets = classify_upsets(checked_workload(scenario), sampling, workspace, store)
        estimate = estimate_under_workload(scenario, sampling, upsets, store)
        upsets = with_figures(upsets, scenario, estimate)
    else:
        upsets = classify_upsets(under_workload(request), sampling, workspace, store)
    sites = list(upsets.sites.values())
    columns: Columns = {
        "site": list(upsets.sites),
        **{key: [dict(site)[key] for site in sites] for key in sites[0]},
    }
    upsets = replace(
        upsets, clock=request.environment.hertz, results=results.save(columns, workspace)
    )
    return _reported(upsets, workspace)


def _reported(upsets: Upsets, workspace: Workspace) -> Upsets:
    # Matplotlib is slow to import.
    from ..report import write_upsets_report

    report = workspace.folder / "report.html"
    upsets = replace(with_fmeda(upsets, workspace.folder), report=report)
    workspace.write(write_upsets_report(upsets.to_json(), report))
    return upsets


def _results_file(request: Request) -> ResultsFile:
    path = request.settings(InjectSettings).results or request.workspace.folder / "results.csv"
    options = {**request.options, "scheme": request.hardening.scheme}
    return ResultsFile(Path(path), request.design, options, request.sampling)


def _all_faults(request: Request) -> Coverage:
    results = _results_file(request)
    if request.environment.rates.given or request.sampling.sim != "native":
        raise BadInput(
            "--all-faults tries each stuck-at fault alone, on the native engine; "
            "drop other faults and --sim"
        )
    scenario = scenario_of(request)
    if scenario.closed and scenario.closed.model.copies:
        raise BadInput(
            f"{scenario.netlist.name} has nets that change more than once in a cycle, which "
            "--all-faults cannot hold; try one with --fault, or rank all with `unflip latency`"
        )
    return sweep_faults(scenario, request.sampling, results, request.workspace)


def _predicted(scenario: Scenario, sampling: Sampling) -> tuple[Scenario, LifetimeEstimate | None]:
    """The scenario to measure, and a prediction that owes nothing to the simulator that will."""
    if scenario.picked:
        raised, estimate = raise_rates(scenario, sampling)
        independent = sampling.sim != "native" or isinstance(estimate, FromChain)
        return replace(raised, picked=True), estimate if independent else None
    if sampling.sim != "native":
        return scenario, estimate_lifetime(scenario, sampling)
    try:
        return scenario, estimate_lifetime(scenario, replace(sampling, method="chain"))
    except TooLarge:
        return scenario, None


def _campaign(
    scenario: Scenario,
    sampling: Sampling,
    predicted: LifetimeEstimate | None,
    workspace: Workspace,
    risk: float,
) -> tuple[Injection, Columns]:
    """Whole trials, or fault episodes if trials would never end; and what to save of them."""
    fields = campaign_fields(scenario, sampling, predicted, workspace)
    store = workspace.store
    plan = plan_trials(scenario, sampling, predicted)
    rare = plan.too_long and sampling.sim == "native" and plan.mean > _LEAST_MEAN_FOR_EPISODES
    if rare and suits_episodes(scenario.faults, bounds_of(scenario)):
        large = scenario.netlist.gate_count > _MOST_GATES_AS_THEY_ARE
        estimate = sample_episodes(scenario, sampling, store, on_source=large)
        episodes = estimate.episodes
        seen = episodes.rate.value - episodes.unseen
        rates = [share * seen for share in episodes.shares.values()]
        columns: Columns = {"site": list(episodes.shares), "failure_rate": rates}
        return episodes_against_chain(fields, estimate, predicted), columns

    sample = run_trials(plan, sampling, store)
    return compare(fields, sample, predicted, risk), _columns(sample)


def _columns(sample: Sample) -> Columns:
    return {
        "cycles": [int(time) or sample.horizon for time in sample.results],
        "failed": (sample.results > 0).tolist(),
        "trials": sample.counts.tolist(),
    }
