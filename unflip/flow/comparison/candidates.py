"""One way to harden a design, built and judged. The figures are cached."""

import pickle
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

from ... import analysis, cocotb_tests, config, hdl, results, rtl_gen
from ...config.settings import Environment, Sampling, Target
from ...hdl.elaborate.original import Elaboration
from ...hdl.host import tools
from ...hdl.host.errors import BadInput, TooLarge
from ...hdl.host.files import read_text
from ...hdl.host.progress import task
from ...hdl.host.tools import ToolFailed
from ...results.checks import meets, requirement_of
from ...results.exploration import Candidate
from ...rtl_gen.emit.words.writer import WordLevel
from ...rtl_gen.formal.budget import Undecided
from ...rtl_gen.logic import espresso
from ...rtl_gen.memory_layout import Layout
from ...rtl_gen.options import Hardening
from ...rtl_gen.schemes import PLAIN
from ...rtl_gen.targets.fpga import Synthesis, synthesise_source
from ..configuration.device import estimate_on_device, is_on_device, without_configuration
from ..estimation.estimate import estimate_lifetime
from ..estimation.goals import Goals
from ..estimation.lifetime_estimate import AroundBoxes, FromProof, LifetimeEstimate
from ..estimation.scenario import Scenario
from ..hardening.harden import HardenedDesign, harden_design
from ..implementation.implement import Implementation
from ..implementation.routing import (
    board_of,
    plain_of,
    route_for_size,
    route_plain,
    synthesise_design,
)
from ..reading.design import LoadedDesign
from ..workspace import Workspace
from .variants import device_variant, variant_of

_CODE_SUFFIXES = (".py", ".c", ".h")


@dataclass(frozen=True)
class Recipe:
    """All that a worker needs to judge a candidate. `options` are those that set it apart.

    A worker may have another environment, or be on another machine, so the tools are named here.
    """

    name: str
    options: Mapping[str, Any]
    design: LoadedDesign
    hardening: Hardening
    environment: Environment
    target: Target
    sampling: Sampling
    goals: Goals
    system_tools: bool
    minimiser: str


def evaluate_all(
    recipes: Sequence[Recipe], sampling: Sampling
) -> tuple[list[Candidate], dict[str, str]]:
    """The candidates in order, and by its name why each of the others has no figures."""
    built, skipped = list[Candidate](), {}
    with task("Building candidates") as advance:
        outcomes = sampling.workers().map(evaluate, recipes, len(recipes))
        for recipe, outcome in zip(recipes, outcomes, strict=True):
            if isinstance(outcome, str):
                skipped[recipe.name] = outcome
            else:
                built.append(outcome)
            advance(len(built) + len(skipped), len(recipes))
    return built, skipped


def evaluate(recipe: Recipe) -> Candidate | str:
    """A candidate's figures, from the cache if they are there; or why it has none."""
    # A worker samples by itself, and no simulator takes part.
    sampling = replace(recipe.sampling, jobs=1, cluster=None, sim="native", trials=Sampling.trials)
    try:
        with tools.from_system(recipe.system_tools), espresso.using(recipe.minimiser):
            hardened = harden_design(recipe.design, recipe.hardening, recipe.environment.inputs)
            environment = without_configuration(recipe.environment)
            scenario = Scenario.of(Implementation.as_emitted(hardened), environment)

            def save(folder: Path) -> None:
                (folder / "figures").write_bytes(pickle.dumps(_judge(recipe, scenario, sampling)))

            folder = tools.cached("candidates", _key(recipe, scenario, sampling), save)
    except (TooLarge, BadInput, Undecided) as error:
        return str(error)
    candidate: Candidate = pickle.loads((folder / "figures").read_bytes())
    return candidate


def _key(recipe: Recipe, scenario: Scenario, sampling: Sampling) -> list[str]:
    """Names all that a candidate's figures depend on."""
    hardened, environment = scenario.implementation.hardened, recipe.environment
    key = [_code_version(), tools.version("yosys"), recipe.design.sha256, hardened.verilog.text]
    key.append(tools.version(board_of(recipe.target).family.router))
    # One text has several readings: the user says which ports are resets, and which stay idle.
    key += [repr(hardened.netlist), repr(environment.inputs.input_bit)]
    key.append(repr((scenario.faults, scenario.memory_faults, scenario.inputs, scenario.fail_on)))
    key.append(repr((environment.clock, environment.domain_clock, recipe.goals)))
    key.append(repr((recipe.name, recipe.options, recipe.target, sampling)))
    if scenario.workload:
        stimulus = scenario.workload.recording.stimulus
        key += [stimulus.rows.digest, str(stimulus.lead), repr(environment.workload)]
    if is_on_device(environment, recipe.target):
        pins = read_text(Path(recipe.target.pins)) if recipe.target.pins else ""
        key += [repr(environment.rates), pins]
    return key


def _code_version() -> str:
    """Changes with unflip's own code, so that no cached figure hides a corrected one."""
    packages = analysis, cocotb_tests, config, hdl, results, rtl_gen
    folders = [Path(str(package.__file__)).parent for package in packages]
    files = []
    for folder in (*folders, Path(__file__).parents[1]):
        files += sorted(path for path in folder.rglob("*.*") if path.suffix in _CODE_SUFFIXES)
    texts = [path.read_text(encoding="utf-8") for path in files]
    return tools.digest([metadata.version("unflip"), *texts])


def _size(synthesis: Synthesis, target: Target) -> tuple[int, int]:
    """The block RAMs, and the LUTs with those counted by their share of the device."""
    block_rams, size = 0, synthesis.luts
    for kind, worth in board_of(target).family.block_rams.items():
        count = sum(own for cell, own in synthesis.blocks.items() if cell.startswith(kind))
        block_rams, size = block_rams + count, size + count * worth
    return block_rams, size


def _smaller_source(recipe: Recipe, hardened: HardenedDesign) -> Elaboration | None:
    """The user's own files stand for the plain design if they are smaller, so that the cost of
    hardening is not understated."""
    target = recipe.target
    is_plain_rtl = recipe.name == PLAIN and isinstance(hardened.verilog, WordLevel)
    own = plain_of(hardened) if is_plain_rtl else None
    if isinstance(own, Elaboration):
        with suppress(ToolFailed):
            _, of_source = _size(synthesise_source(own, board_of(target).family), target)
            _, of_ours = _size(synthesise_design(hardened, target), target)
            if of_source < of_ours:
                return own
    return None


def _judge(recipe: Recipe, scenario: Scenario, sampling: Sampling) -> Candidate:
    hardened = scenario.implementation.hardened
    estimate: LifetimeEstimate
    routed = None
    if is_on_device(recipe.environment, recipe.target):
        # Nothing is written, and the warnings come again if this candidate is the one shown.
        estimate = estimate_on_device(
            hardened, recipe.environment, recipe.target, sampling, Workspace(Path())
        )
        variant, routed = device_variant(estimate), estimate.scenario.implementation.routed
    else:
        estimate = estimate_lifetime(scenario, sampling)
        variant = variant_of(scenario, estimate)
    source = None if routed else _smaller_source(recipe, hardened)
    try:
        if source:
            routed = route_plain(hardened.design.name, source, recipe.target)
        routed = routed or route_for_size(hardened, recipe.target)
        logic_cells, fmax_mhz = routed.routing.logic_cells, routed.routing.fmax_mhz
        clocks = routed.routing.clocks
        fast_enough = all(clocks[net].fmax_mhz >= mhz for net, mhz in routed.targets.items())
    except BadInput:
        logic_cells, fmax_mhz, fast_enough = None, None, False
    meets_clock = fast_enough or not (recipe.target.mhz or recipe.target.domain_clock)

    requirement = requirement_of(recipe.goals.check(estimate))
    if requirement is not None and not meets_clock:
        requirement = "not met"
    synthesis = routed.synthesis if routed else synthesise_design(hardened, recipe.target)
    block_rams, size = _size(synthesis, recipe.target)
    without_memories = estimate
    if isinstance(estimate, AroundBoxes):
        without_memories = FromProof(replace(estimate.certain, memories=()))
    layouts = [Layout(memory, 2 * hardened.options.t + 1) for memory in hardened.memories.values()]
    added = sum(layout.flops_in(name) for layout in layouts for name in layout.registers)
    flip_flops = synthesis.flops if source and routed else variant.flip_flops + added
    return Candidate(
        **vars(replace(variant, name=recipe.name, flip_flops=flip_flops)),
        options=dict(recipe.options),
        luts=synthesis.luts,
        block_rams=block_rams,
        size=size,
        logic_cells=logic_cells,
        fits=logic_cells is not None,
        fmax_mhz=fmax_mhz,
        proved=scenario.implementation.proof.proved,
        meets=meets(requirement),
        requirement=requirement,
        least_mttf=estimate.least_mean,
        meets_clock=meets_clock,
        _most_mttf=estimate.most_mean,
        _logic_mttf=without_memories.least_mean,
        _logic_meets=all(check.passed for check in recipe.goals.check(without_memories)),
        _only_flags=hardened.scheme.detects,
        _has_last_voters=hardened.scheme.last_voters,
    )
