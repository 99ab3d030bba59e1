"""The `predict` command, and `p_matrix`, which takes the same options."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

from ..analysis import export
from ..analysis.latency import harmful
from ..analysis.markov.lifetime import Figure
from ..analysis.mttf import refusing
from ..analysis.papers.pmatrix import PMatrix
from ..analysis.product.golden import GoldenMachine
from ..config import units
from ..config.options import PredictOptions, flag_of
from ..config.settings import FROM_A_CHAIN, PredictSettings
from ..flow.configuration.device import (
    describe_on_device,
    estimate_on_device,
    is_on_device,
    with_blame,
)
from ..flow.estimation.estimate import estimate_lifetime, solve_chain, weakest_sites
from ..flow.estimation.goals import Goals
from ..flow.estimation.lifetime_estimate import AroundBoxes, FromChain, LifetimeEstimate
from ..flow.estimation.predict import describe_estimate, with_checks, with_memory_use
from ..flow.estimation.scenario import Scenario
from ..flow.estimation.state_names import StateNames
from ..flow.hardening.harden import harden_design
from ..flow.reading.design import require_plain
from ..hdl.faults import Faults, TableFlip
from ..hdl.host.errors import BadInput
from ..results.base import Bounds
from ..results.design import DesignArgument
from ..results.prediction import LutBits, Moments, Point, Prediction
from .shared.documentation import documented
from .shared.request import Request, open_request
from .shared.stages import scenario_of

_NO_ROUTING = "that leaves out the routing bits; --board in place of --netlist may decide it"
_NOT_ON_A_DEVICE = (*FROM_A_CHAIN, "formula")
_FOR_SAMPLING = ("precision", "cycles", "cluster")


@documented
def predict(design: DesignArgument, **options: Unpack[PredictOptions]) -> Prediction:
    """The time to first error: its mean, variance and R(k), and whatever else is asked for."""
    with open_request("predict", design, options, hardens="tables") as request:
        settings, clock = request.settings(PredictSettings), request.environment.hertz
        goals = Goals.of(request.requirements, clock)
        if is_on_device(request.environment, request.target):
            return _on_device(request, goals)
        scenario = scenario_of(request)
        if scenario.workload and (settings.needs_chain or settings.formula):
            raise BadInput(
                "no Markov chain describes a workload; drop --each-start, --first-order, "
                "--one-event, --formula and --prism"
            )
        if settings.needs_chain:
            return _with_lut_bits(_from_chain(request, scenario, goals), scenario)
        estimate = estimate_lifetime(scenario, request.sampling)
        used = estimate.logic if isinstance(estimate, AroundBoxes) else estimate
        if used.method != "sampled" and not settings.rank and not scenario.workload:
            for name in (name for name in _FOR_SAMPLING if name in options):
                request.workspace.warn(f"{flag_of(name)} has no effect, since nothing was sampled")
        return _with_lut_bits(_describe(request, scenario, estimate, goals), scenario)


def _on_device(request: Request, goals: Goals) -> Prediction:
    settings, environment = request.settings(PredictSettings), request.environment
    for name in filter(request.options.get, _NOT_ON_A_DEVICE):
        raise BadInput(
            f"{flag_of(name)} needs a Markov chain, and none describes a device's routing; drop "
            "it, or give the LUTs alone with --netlist"
        )
    if "max_present" in request.options and not environment.rates.intermittent:
        request.workspace.warn("--max-present has no effect on a device's configuration")
    times = [units.cycles(time, environment.hertz, "--at") for time in settings.at]
    hardened = harden_design(request.design, request.hardening, environment.inputs)
    estimate = estimate_on_device(
        hardened, environment, request.target, request.sampling, request.workspace
    )
    prediction = describe_on_device(estimate, goals, request.workspace, times)
    if settings.quantile:
        prediction = _with_quantiles(prediction, estimate, settings.quantile)
    return with_blame(prediction) if settings.rank else prediction


def _describe(
    request: Request, scenario: Scenario, estimate: LifetimeEstimate, goals: Goals
) -> Prediction:
    """The prediction, with each extra that any method can give."""
    settings = request.settings(PredictSettings)
    times = [units.cycles(time, scenario.clock, "--at") for time in settings.at]
    prediction = describe_estimate(scenario, estimate, goals, request.workspace, times)
    prediction = with_memory_use(prediction, scenario, request.sampling)
    if settings.quantile:
        prediction = _with_quantiles(prediction, estimate, settings.quantile)
    if settings.rank:
        shares, method = weakest_sites(scenario, request.sampling, estimate)
        prediction = replace(prediction, shares=shares, shares_method=method)
    if settings.formula:
        # SymPy is an extra.
        from ..analysis.papers.formulas import formulas

        transform, mean = formulas(scenario.problem, settings.first_order)
        named = {"R(z)": str(transform), "mean": str(mean)}
        if prediction.logic:
            request.workspace.warn(
                "the formulas are for the logic alone, with no delays: they leave out what any "
                "memory or black box does, and the faults in it"
            )
            prediction = replace(prediction, logic=replace(prediction.logic, formulas=named))
        prediction = replace(prediction, formulas=named, warnings=request.workspace.warnings)
    return prediction


def _with_lut_bits(prediction: Prediction, scenario: Scenario) -> Prediction:
    """If the bits of a netlist's LUTs are upset, with those that matter.

    A netlist has no routing, so no figure for it shows that a device meets a requirement. Nothing
    may judge the requirements again after this.
    """
    listed = (item.fault for item in scenario.faults.intermittent)
    flips = [fault for fault in listed if isinstance(fault, TableFlip)]
    if not flips:
        return prediction
    showing = harmful(scenario.with_faults(Faults()).problem, flips)
    checks = []
    for check in prediction.checks():
        if check.passed:
            detail = f"{check.detail}, but {_NO_ROUTING}"
            checks.append(check._replace(passed=False, undecided=True, detail=detail))
        else:
            checks.append(check)
    return replace(
        with_checks(prediction, checks),
        lut_bits=LutBits(harmful=list(map(str, showing)), harmless=len(flips) - len(showing)),
        leaves_out=[*(prediction.leaves_out or ()), "the routing bits, which usually dominate"],
    )


def _with_quantiles(
    prediction: Prediction, estimate: LifetimeEstimate, shares: Sequence[float]
) -> Prediction:
    figures = {str(share): estimate.quantile(share) for share in shares}
    bounds = {share: figure[1:] for share, figure in figures.items()}
    return replace(
        prediction,
        quantiles={share: figure.value for share, figure in figures.items()},
        quantile_bounds=None if estimate.method == "exact" else bounds,
    )


def _from_chain(request: Request, scenario: Scenario, goals: Goals) -> Prediction:
    """The prediction with the extras that only a chain can give."""
    settings, max_present = request.settings(PredictSettings), request.sampling.max_present
    if scenario.around_boxes:
        raise BadInput(
            f"{scenario.netlist.name} has memories, black boxes or a voter that can glitch, so no "
            "chain describes it; drop --each-start, --first-order, --one-event and --prism"
        )
    if settings.one_event and not scenario.faults.intermittent:
        raise BadInput("--one-event is for intermittent faults; add --intermittent")
    if scenario.faults.intermittent and (settings.first_order or settings.each_start):
        raise BadInput(
            "--first-order and --each-start are for upsets and gate errors; drop --intermittent"
        )
    names = StateNames(scenario)
    words = _start_words(scenario, names) if settings.each_start else []
    simplified = settings.first_order or settings.one_event
    analysis = solve_chain(scenario, max_present, words, simplified)
    prediction = _describe(request, scenario, FromChain(analysis), goals)
    if words:
        starts = {
            names.name(word): Moments(mttf=lifetime.mean.value, variance=lifetime.variance.value)
            for word, lifetime in zip(words, analysis.lifetimes[1:], strict=True)
        }
        prediction = replace(prediction, starts=starts)
    if settings.prism:
        path = request.workspace.folder / f"{request.design.stem}.prism"
        request.workspace.write({path: export.prism(analysis)})
        prediction = replace(prediction, prism=path)
    if simplified:
        form = "first-order" if settings.first_order else "one-event"
        truth = FromChain(solve_chain(scenario, max_present))
        prediction = _as_approximation(prediction, form, truth, goals)
    return prediction


def _start_words(scenario: Scenario, names: StateNames) -> list[int]:
    if names.codes:
        return [names.word(name) for name in names.codes]
    with refusing(scenario.netlist):
        golden = GoldenMachine(scenario.problem.whole, scenario.inputs)
    return sorted({word for _, word in golden.states.items})


def _as_approximation(
    prediction: Prediction, form: str, truth: FromChain, goals: Goals
) -> Prediction:
    """A paper's simplified form is never called exact. Its bounds hold the true figure too."""

    def hull(value: float, true: Figure) -> Bounds:
        return min(value, true.low), max(value, true.high)

    def widened(point: Point) -> Point:
        (true,) = truth.failure([point.cycles])
        return replace(point, method="bounded", failure_bounds=hull(point.failure, true))

    quantile_bounds = {
        share: hull(cycles, truth.quantile(float(share)))
        for share, cycles in (prediction.quantiles or {}).items()
    }
    return replace(
        with_checks(prediction, goals.check(truth)),
        method="bounded",
        approximation=form,
        how=f"{prediction.how}, in the paper's simplified form; the bounds take in the full model",
        p_never=truth.p_never,
        fit=prediction.fit if math.isfinite(prediction.mttf) or truth.p_never == 1 else None,
        fit_bounds=None,
        quantile_bounds=quantile_bounds or None,
        mttf_bounds=hull(prediction.mttf, truth.mean),
        variance_bounds=hull(prediction.variance, truth.variance),
        reliability=[widened(point) for point in prediction.reliability],
        mission=prediction.mission and widened(prediction.mission),
    )


def p_matrix(design: DesignArgument, **options: Unpack[PredictOptions]) -> PMatrix:
    """A small design's exact P-matrix, from its inputs and state to the state loaded and its
    outputs. It takes the options of `predict`."""
    with open_request("predict", design, options, hardens="tables") as request:
        if request.environment.workload.given:
            raise BadInput("a P-matrix is for any inputs; drop the workload")
        require_plain(request.design, "it has no P-matrix")
        scenario = scenario_of(request)
        if scenario.faults.intermittent:
            raise BadInput(
                "a P-matrix has no memory of which faults are present; drop intermittent"
            )
        return PMatrix.of_netlist(scenario.implementation.netlist, scenario.faults)
