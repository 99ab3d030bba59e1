"""The `explore` command: build the candidates, and recommend one."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, Unpack

from ..config import settings
from ..config.options import ExploreOptions
from ..flow.comparison.candidates import Recipe, evaluate
from ..flow.comparison.memory_choices import MemoryChoices
from ..flow.comparison.ranking import ranked_registers, ranked_variants
from ..flow.configuration.device import is_on_device, scrubbed_of, without_configuration
from ..flow.estimation.estimate import OWN_SEEDS, estimate_lifetime, weakest_sites
from ..flow.estimation.goals import Goals
from ..flow.estimation.scenario import Scenario
from ..flow.estimation.under_workload import checked_workload, site_rates
from ..flow.hardening.harden import harden_design, unprotected
from ..flow.implementation.implement import Implementation
from ..flow.implementation.routing import board_of
from ..flow.reading.design import LoadedDesign
from ..flow.workloads.all_upsets import classify_upsets, exhaustive_if_quick
from ..flow.workloads.sites import places_of
from ..hdl.host.errors import BadInput, TooLarge
from ..hdl.host.progress import task
from ..hdl.table import FlowTable
from ..report import write_report
from ..results.design import DesignArgument
from ..results.exploration import Candidate, Exploration, exploration_verdict
from ..results.upsets import Upsets
from ..rtl_gen.logic.espresso import minimiser
from ..rtl_gen.options import Hardening
from ..rtl_gen.schemes import PLAIN, SCHEMES, ExploreContext
from .run import run_flow
from .shared.documentation import documented
from .shared.request import Request, open_request

# With no requirement, a design must have this share of the best MTTF.
_FAIR_SHARE = 0.1
# A netlist is also tried as a flow table only if it is this small.
_MAX_TABLE_FLOPS = 16
_MAX_TABLE_ROWS = 3000
# Above this size, t = 2 is tried only if it is asked for.
_MAX_GATES_AT_T2 = 1000
# The schemes that mask upsets in just those registers that they are given.
_FOR_CHOSEN_REGISTERS = ("local", "tmr", "correct")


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
        best, rule = _recommend(candidates, bool(goals))
        shown = best or max(candidates, key=lambda each: (each.proved, each.least_mttf))
        run = run_flow(replace(request, hardening=_hardening_with(request, shown.options)))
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
        workload, exhaustive_if_quick(workload, sampling), workspace, workspace.folder / "chunks"
    )
    return replace(upsets, _rates=site_rates(scenario, workload))


def _build_candidates(
    request: Request, goals: Goals, plain_upsets: Upsets | None
) -> tuple[list[Candidate], dict[str, str]]:
    """The candidates, smallest first, and why any others could not be built."""
    built, skipped = _build(request, goals, _candidate_options(request))
    if PLAIN in skipped:
        raise BadInput(skipped[PLAIN])
    if plain_upsets:
        more, failed = _build(request, goals, _ranked_options(request, plain_upsets, built))
        built, skipped = built + more, skipped | failed
    for base in _bases_for_memories(request, built, goals):
        hardening = _hardening_with(request, base.options)
        environment = without_configuration(request.environment)
        choices = MemoryChoices(request.design, hardening, request.options, environment, goals)
        found, passed_over = choices.find()
        named = {f"{base.name}, {name}": base.options | own for name, own in found.items()}
        more, failed = _build(request, goals, named)
        built += more
        skipped |= {f"{base.name}, {name}": why for name, why in passed_over.items()} | failed
        if not goals or any(candidate.meets for candidate in built):
            break

    candidates = []
    for candidate in built:
        beaten = any(_beats(other, candidate) for other in built)
        candidates.append(replace(candidate, pareto=candidate.proved and not beaten))
    return _by_size(candidates), skipped


def _by_size(candidates: Iterable[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda each: (each.size, each.flip_flops, -each.least_mttf))


def _bases_for_memories(request: Request, built: list[Candidate], goals: Goals) -> list[Candidate]:
    """The candidates on whose logic to try other memories: the one that would be recommended if
    memories had no faults, and then the one with the most reliable logic."""
    source = request.design.source
    if isinstance(source, FlowTable) or not source.surroundings.memories:
        return []
    alone = _by_size(candidate.without_memories() for candidate in built)
    best, _ = _recommend(alone, bool(goals))
    strongest = max(alone, key=lambda each: (each.proved, each.least_mttf))
    return [best, strongest] if best and best is not strongest else [strongest]


def _build(
    request: Request, goals: Goals, variants: Mapping[str, Mapping[str, Any]]
) -> tuple[list[Candidate], dict[str, str]]:
    target = request.target
    recipes = [
        Recipe(
            name,
            options,
            request.design,
            _hardening_with(request, options),
            request.environment,
            target,
            request.sampling,
            goals,
            request.settings(settings.Common).system_tools,
            minimiser(),
        )
        for name, options in variants.items()
    ]
    built, skipped = list[Candidate](), {}
    with task("Building candidates") as advance:
        outcomes = request.sampling.workers().map(evaluate, recipes, len(recipes))
        for recipe, outcome in zip(recipes, outcomes, strict=True):
            if isinstance(outcome, str):
                skipped[recipe.name] = outcome
            else:
                built.append(outcome)
            advance(len(built) + len(skipped), len(recipes))
    return built, skipped


def _hardening_with(request: Request, options: Mapping[str, Any]) -> Hardening:
    machine = settings.hardening_options(unprotected(request.hardening))
    return settings.parse_hardening({**machine, **options})


def _candidate_options(request: Request) -> dict[str, dict[str, Any]]:
    """Each scheme's own variants, narrowed by the user's choices, and then the plain design."""
    scenario = _plain_scenario(request)
    plain = scenario.implementation.hardened
    depths = [request.hardening.t]
    if "t" not in request.options and plain.netlist.gate_count <= _MAX_GATES_AT_T2:
        depths.append(2)
    only = request.hardening.scheme if "scheme" in request.options else None

    table, weakest = _small_table(request.design), cache(lambda: _weakest_flops(request, scenario))
    variants: dict[str, dict[str, Any]] = {}
    for t in depths:
        context = ExploreContext(
            t=t,
            least_t=t == depths[0],
            source=request.design.source,
            table=table,
            weakest=weakest,
            flip_flops=len(plain.netlist.flops),
        )
        for name, scheme in SCHEMES.items():
            if only in (None, name):
                variants |= scheme.variants(context)
    if only is not None and not variants:
        variants[only] = {"scheme": only, "t": depths[0]}

    fixed = _fixed_options(request)
    return {name: own | fixed for name, own in variants.items()} | {PLAIN: {"scheme": PLAIN}}


def _ranked_options(
    request: Request, plain: Upsets, built: list[Candidate]
) -> dict[str, dict[str, Any]]:
    """The cheapest scheme that masked upsets in all registers, on only the worst of them."""
    fixed, t = _fixed_options(request), request.hardening.t
    wholes = [
        candidate
        for candidate in _by_size(built)
        if candidate.proved and candidate.t == t and candidate.scheme in _FOR_CHOSEN_REGISTERS
    ]
    if not wholes or fixed.keys() & {"register", "exclude", "front_only"}:
        return {}
    scheme = wholes[0].scheme
    label = scheme if t == 1 else f"{scheme}, t = {t}"
    return ranked_variants(plain, {"scheme": scheme, "t": t} | fixed, label)


def _fixed_options(request: Request) -> dict[str, Any]:
    """The user's other hardening options, which go into every candidate but the plain one."""
    machine = settings.hardening_options(unprotected(request.hardening))
    chosen = settings.hardening_options(request.hardening)
    fixed = {name: value for name, value in chosen.items() if name not in (*machine, "t")}
    if "memory_scrub" not in fixed:
        # It is for the scrubbers that are chosen later.
        fixed.pop("memory_scrub_port", None)
    return fixed


def _weakest_flops(request: Request, plain: Scenario) -> list[str]:
    """The plain design's flip-flops that cause failures, worst first.

    A workload has a ranking of its own.
    """
    if plain.workload or not plain.faults.has_transients or plain.faults.intermittent:
        return []
    estimate = estimate_lifetime(plain, request.sampling)
    shares = weakest_sites(plain, request.sampling, estimate).shares
    netlist = plain.implementation.netlist
    flops = {netlist.names[net] for net in netlist.flop_nets}
    return [name for name, share in shares.items() if share and name in flops]


def _small_table(design: LoadedDesign) -> FlowTable | None:
    if isinstance(design.source, FlowTable):
        return design.source
    if len(design.source.flops) > _MAX_TABLE_FLOPS:
        return None
    try:
        table = design.table
    except (TooLarge, BadInput):
        return None
    return table if sum(map(len, table.entries)) <= _MAX_TABLE_ROWS else None


def _beats(one: Candidate, other: Candidate) -> bool:
    as_good = one.proved and one.size <= other.size and one.least_mttf >= other.least_mttf
    return as_good and (one.size < other.size or one.least_mttf > other.least_mttf)


def _recommend(candidates: list[Candidate], has_goal: bool) -> tuple[Candidate | None, str]:
    """The first of the candidates that will do, and the rule that chose it."""
    usable = [candidate for candidate in candidates if candidate.proved and candidate.meets_clock]
    fewest = "the fewest LUTs"
    if any(candidate.block_rams for candidate in candidates):
        fewest += ", with each block RAM counted as the same share of the device,"
    if has_goal:
        rule = (
            f"{fewest} among proved designs that are shown to meet the requirement, "
            "at the clock if one is given"
        )
        return next((candidate for candidate in usable if candidate.meets), None), rule
    least_t = min((candidate.t for candidate in usable if candidate.t), default=0)
    best = max((each.least_mttf for each in usable if each.t <= least_t), default=0)
    rule = (
        f"{fewest} among proved designs that reach any given clock, and have at least a tenth of "
        f"the best MTTF at t = {least_t}. MTTFs are compared by their lower bounds. This rule "
        "applies because no requirement was given"
    )
    return next((each for each in usable if each.least_mttf >= _FAIR_SHARE * best), None), rule
