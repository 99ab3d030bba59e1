"""The `latency` command."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack, overload

import numpy as np

from ..analysis import export
from ..analysis.latency import Origin, error_latency, fault_latency, rank_faults, transient
from ..analysis.markov.lifetime import Lifetime
from ..config.options import FaultRankingOptions, LatencyOptions
from ..config.settings import LatencySettings
from ..flow.estimation.estimate import sample_lifetime
from ..flow.estimation.lifetime_estimate import CONFIDENCE, FromTrials
from ..flow.estimation.scenario import Scenario
from ..flow.estimation.state_names import StateNames
from ..hdl.faults import Faults
from ..hdl.formats import kiss2
from ..hdl.host.errors import BadInput, TooLarge
from ..results.design import DesignArgument
from ..results.latency import Distribution, FaultRanking, Latency, RankedFault
from .shared.documentation import documented
from .shared.request import Request, open_request
from .shared.stages import scenario_of
from .shared.workload_latency import latency_under_workload


@overload
def latency(
    design: DesignArgument,
    *,
    fault: Sequence[str],
    flip: Sequence[str] = ...,
    **options: Unpack[FaultRankingOptions],
) -> Latency: ...
@overload
def latency(
    design: DesignArgument, *, flip: Sequence[str], **options: Unpack[FaultRankingOptions]
) -> Latency: ...
@overload
def latency(design: DesignArgument, **options: Unpack[FaultRankingOptions]) -> FaultRanking: ...
@documented
def latency(design: DesignArgument, **options: Unpack[LatencyOptions]) -> Latency | FaultRanking:
    """The time until a stuck-at fault or a transient shows.

    With no fault, rank all stuck-at faults.
    """
    with open_request("latency", design, options, hardens="tables") as request:
        if request.environment.workload.given:
            return latency_under_workload(request)
        settings, scenario = request.settings(LatencySettings), scenario_of(request)
        scenario = scenario.logic_alone.with_faults(Faults(stuck=scenario.faults.stuck))
        origin = _origin(settings.start, StateNames(scenario))
        writes = settings.tables or settings.prism
        if not scenario.faults.stuck and (settings.transient is not None or writes):
            raise BadInput("--transient, --tables and --prism need a fault; add --fault NET/V")
        if settings.transient is not None or settings.flip:
            return _transient(request, scenario, origin)
        if not scenario.faults.stuck:
            return _ranking(request, scenario, origin)
        try:
            return _permanent(request, scenario, origin)
        except TooLarge:
            if origin != "reset" or writes:
                raise
        return _sampled(request, scenario)


def _origin(start: str, names: StateNames) -> Origin:
    if start == "reset":
        return "reset"
    if start == "steady":
        return "steady"
    # A state's own name may hold a comma.
    good, _, faulty = (start, "", start) if start in names.codes else start.partition(",")
    return names.word(good), names.word(faulty or good)


def _distribution(lifetime: Lifetime | None, terms: int) -> Distribution | None:
    if lifetime is None:
        return None
    return Distribution(
        pmf=lifetime.pmf(terms),
        mean=lifetime.mean.value,
        mean_if_ever=lifetime.mean_if_ever,
        p_never=lifetime.p_never.value,
    )


def _exact(request: Request, scenario: Scenario, lifetime: Lifetime) -> Latency:
    settings = request.settings(LatencySettings)
    flips = [f"flip of {name}" for name in settings.flip]
    return Latency(
        **scenario.implementation.hardened.identity(request.workspace),
        fault=" ".join([*map(str, scenario.faults.stuck), *flips]),
        start=settings.start,
        method="exact",
        pmf=lifetime.pmf(settings.terms),
        mean=lifetime.mean.value,
        variance=lifetime.variance.value,
        mean_if_ever=lifetime.mean_if_ever,
        p_never=lifetime.p_never.value,
    )


def _transient(request: Request, scenario: Scenario, origin: Origin) -> Latency:
    settings = request.settings(LatencySettings)
    if scenario.faults.stuck and not settings.transient:
        raise BadInput("say how long the stuck-at fault lasts, with --transient 1 or more")
    fate = transient(scenario.problem, settings.transient or 0, settings.flip, origin)
    return replace(
        _exact(request, scenario, fate.time_to_show),
        p_heals=fate.heals,
        p_shows=fate.shows,
        p_hidden=fate.hidden,
        time_to_heal=_distribution(fate.time_to_heal, settings.terms),
    )


def _permanent(request: Request, scenario: Scenario, origin: Origin) -> Latency:
    settings, names = request.settings(LatencySettings), StateNames(scenario)
    analysis = fault_latency(scenario.problem, origin)
    direct, corrupts, after_corruption = error_latency(analysis)

    folder, texts = request.workspace.folder, dict[Path, str]()
    table = matrix = prism = None
    if settings.tables:
        table, matrix = folder / "faulty.kiss2", folder / "product.csv"
        texts[table] = kiss2.write(export.faulty_table(analysis, scenario.faults.stuck, names.name))
        texts[matrix] = export.product_matrix(analysis, names.name)
    if settings.prism:
        prism = folder / f"{request.design.stem}.prism"
        texts[prism] = export.prism(analysis)
    request.workspace.write(texts)
    return replace(
        _exact(request, scenario, analysis.lifetime),
        p_direct=direct,
        p_corrupts=corrupts,
        error_latency=_distribution(after_corruption, settings.terms),
        faulty_table=table,
        product_matrix=matrix,
        prism=prism,
    )


def _sampled(request: Request, scenario: Scenario) -> Latency:
    settings = request.settings(LatencySettings)
    estimate = sample_lifetime(scenario, request.sampling)
    assert isinstance(estimate, FromTrials)
    sample = estimate.sample
    shown = sample.trials - sample.cut_off
    return Latency(
        **scenario.implementation.hardened.identity(request.workspace),
        fault=" ".join(map(str, scenario.faults.stuck)),
        start=settings.start,
        method="sampled",
        pmf=np.diff(sample.failed_by(range(settings.terms + 1))).tolist(),
        mean=estimate.mean.value,
        variance=estimate.variance.value,
        mean_if_ever=float(sample.results @ sample.counts) / shown if shown else math.nan,
        p_never=None,
        mean_bounds=estimate.mean[1:],
        confidence=CONFIDENCE,
        hidden=sample.cut_off / sample.trials,
    )


def _ranking(request: Request, scenario: Scenario, origin: Origin) -> FaultRanking:
    confidence = request.settings(LatencySettings).confidence
    if not 0 < confidence < 1:
        raise BadInput(f"--confidence is {confidence}; give a probability between 0 and 1")
    faults = [
        RankedFault(
            fault=str(row.fault), mean=row.mean, p_never=row.p_never, test_length=row.test_length
        )
        for row in rank_faults(scenario.problem, origin, confidence, scenario.copies)
    ]
    endless = [row for row in faults if math.isinf(row["test_length"])]
    lengths = [row["test_length"] for row in faults if math.isfinite(row["test_length"])]
    return FaultRanking(
        **scenario.implementation.hardened.identity(request.workspace),
        method="exact",
        faults=faults,
        never_show=[row["fault"] for row in faults if row["p_never"] == 1],
        may_not_show=[row["fault"] for row in endless if row["p_never"] < 1],
        confidence=confidence,
        test_length=max(lengths, default=math.inf),
    )
