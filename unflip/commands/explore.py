"""The `explore` command: build the candidates, and recommend one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

from ..config import settings
from ..config.options import ExploreOptions
from ..flow.comparison.candidates import Recipe, evaluate_all
from ..flow.comparison.memory_choices import MemoryChoices
from ..flow.comparison.ranking import ranked_registers
from ..flow.comparison.recommendation import by_size, most_reliable, recommend, with_pareto
from ..flow.comparison.scheme_choices import SchemeChoices
from ..flow.configuration.device import is_on_device, scrubbed_of, without_configuration
from ..flow.estimation.estimate import OWN_SEEDS
from ..flow.estimation.goals import Goals
from ..flow.estimation.scenario import Scenario
from ..flow.estimation.under_workload import checked_workload, site_rates
from ..flow.hardening.harden import harden_design, unprotected
from ..flow.implementation.implement import Implementation
from ..flow.implementation.routing import board_of
from ..flow.workloads.all_upsets import classify_upsets, exhaustive_if_quick
from ..flow.workloads.sites import places_of
from ..hdl.host.errors import BadInput
from ..hdl.table import FlowTable
from ..report import write_report
from ..results.design import DesignArgument
from ..results.exploration import Candidate, Exploration, exploration_verdict
from ..results.upsets import Upsets
from ..rtl_gen.logic.espresso import minimiser
from ..rtl_gen.schemes import PLAIN
from .run import run_flow
from .shared.documentation import documented
from .shared.request import Request, open_request


@documented
def explore(design: DesignArgument, **options: Unpack[ExploreOptions]) -> Exploration:
    """Compare the schemes, and recommend the smallest design that meets the requirement.

    `scheme`, `t` and the memories' options narrow the candidates; the plain design is always among
    them. Under a workload, so are designs that protect only the registers that matter most.
    """
    with open_request("explore", design, options, hardens="always", subfolder="explore") as request:
        goals = Goals.of(request.requirements, request.environment.hertz)
        board_of(request.target)
        if is_on_device(request.environment, request.target):
            scrubbed_of(request.environment, request.target)
        plain_upsets = _plain_upsets(request)
        candidates, skipped = _build_candidates(request, goals, plain_upsets)
        best, rule = recommend(candidates, bool(goals))
        shown = best or most_reliable(candidates)
        hardening = _schemes(request).hardening_with(shown.options)
        run = run_flow(replace(request, hardening=hardening))
        # The whole flow also checks the source, which a candidate's own proof does not.
        best = best if run.proved else None
        limit = None if best else shown.limit(run)
        plain = next(candidate for candidate in candidates if candidate.name == PLAIN)
        ranking = None
        if plain_upsets:
            ranking = [part["register"] for part in ranked_registers(plain_upsets)]
        result = Exploration(
            warnings=run.warnings,
            design=request.design.name,
            candidates=candidates,
            recommended=best,
            rule=rule,
            verdict=exploration_verdict(candidates, plain, shown, run, limit),
            limit=limit,
            ranking=ranking,
            skipped=skipped,
            board=str(request.target.board),
            report=run.report,
            run=run,
        )
        request.workspace.write(write_report(result.to_json() | run.picture, result.report))
        return result


def _plain_scenario(request: Request) -> Scenario:
    plain = harden_design(request.design, unprotected(request.hardening))
    return Scenario.of(Implementation.as_emitted(plain), without_configuration(request.environment))


def _plain_upsets(request: Request) -> Upsets | None:
    """Under a workload, what single upsets do in the plain design, by which it is ranked."""
    if not request.environment.workload.given:
        return None
    scenario = _plain_scenario(request)
    workload = checked_workload(scenario)
    if not places_of(workload):
        return None
    # Registers that are left bare because one sample showed no failure must be judged by another.
    sampling = replace(request.sampling, seed=request.sampling.seed + OWN_SEEDS)
    workspace = request.workspace
    upsets = classify_upsets(
        workload, exhaustive_if_quick(workload, sampling), workspace, workspace.store
    )
    return replace(upsets, _rates=site_rates(scenario, workload))


def _build_candidates(
    request: Request, goals: Goals, plain_upsets: Upsets | None
) -> tuple[list[Candidate], dict[str, str]]:
    """The candidates, smallest first, and why any others could not be built."""
    schemes = _schemes(request)
    variants = schemes.of_each_scheme(_plain_scenario(request), request.sampling)
    built, skipped = _build(request, goals, variants)
    if PLAIN in skipped:
        raise BadInput(skipped[PLAIN])
    if plain_upsets:
        more, failed = _build(request, goals, schemes.of_worst_registers(plain_upsets, built))
        built, skipped = built + more, skipped | failed
    for base in _bases_for_memories(request, built, goals):
        hardening = schemes.hardening_with(base.options)
        environment = without_configuration(request.environment)
        choices = MemoryChoices(request.design, hardening, request.options, environment, goals)
        found, passed_over = choices.find()
        named = {f"{base.name}, {name}": base.options | own for name, own in found.items()}
        more, failed = _build(request, goals, named)
        built += more
        skipped |= {f"{base.name}, {name}": why for name, why in passed_over.items()} | failed
        if not goals or any(candidate.meets for candidate in built):
            break

    return by_size(with_pareto(built)), skipped


def _bases_for_memories(request: Request, built: list[Candidate], goals: Goals) -> list[Candidate]:
    """The candidates on whose logic to try other memories: the one that would be recommended if
    memories had no faults, and then the one with the most reliable logic."""
    source = request.design.source
    if isinstance(source, FlowTable) or not source.surroundings.memories:
        return []
    alone = by_size(candidate.without_memories() for candidate in built)
    best, _ = recommend(alone, bool(goals))
    strongest = most_reliable(alone)
    return [best, strongest] if best and best is not strongest else [strongest]


def _build(
    request: Request, goals: Goals, variants: Mapping[str, Mapping[str, Any]]
) -> tuple[list[Candidate], dict[str, str]]:
    recipes = [
        Recipe(
            name,
            options,
            request.design,
            _schemes(request).hardening_with(options),
            request.environment,
            request.target,
            request.sampling,
            goals,
            request.settings(settings.Common).system_tools,
            minimiser(),
        )
        for name, options in variants.items()
    ]
    return evaluate_all(recipes, request.sampling)


def _schemes(request: Request) -> SchemeChoices:
    return SchemeChoices(request.design, request.hardening, request.options)
