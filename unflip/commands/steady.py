"""The `steady` command."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from ..analysis.steady_state import steady_state
from ..cocotb_tests import statistics
from ..config.options import SteadyOptions
from ..config.settings import Sampling, SteadySettings
from ..flow.estimation.scenario import Scenario
from ..flow.estimation.state_names import StateNames
from ..flow.measurement.measure import simulate
from ..hdl.faults import Faults, StuckAt
from ..results.checks import all_agree
from ..results.design import DesignArgument
from ..results.steady_state import MeasuredShare, SteadyState
from .shared.documentation import documented
from .shared.request import open_request
from .shared.stages import scenario_of

# The window is a multiple of every period up to 10, and of 12, 14, 15, 16 and many more.
_WARM_UP, _WINDOW = 1000, 5040


@documented
def steady(design: DesignArgument, **options: Unpack[SteadyOptions]) -> SteadyState:
    """Makarov's long-run probabilities. Faults with no weight share what the weights leave.

    With `sim`, each fault's share of wrong outputs is measured too.
    """
    with open_request("steady", design, options, hardens="tables") as request:
        settings, environment = request.settings(SteadySettings), request.environment
        weights = {StuckAt.parse(text): weight for text, weight in settings.weight.items()}
        listed = dict.fromkeys(map(StuckAt.parse, environment.rates.fault))
        if unweighted := [fault for fault in listed if fault not in weights]:
            left = max(1 - sum(weights.values()), 0)
            weights |= dict.fromkeys(unweighted, left / len(unweighted))

        # Just one of the faults is present at a time, so they are no part of the scenario.
        fault_free = replace(environment, rates=replace(environment.rates, fault=()))
        scenario = scenario_of(request, fault_free).logic_alone.with_faults(Faults())
        shares = steady_state(scenario.problem, weights, scenario.copies)
        measured = {}
        if settings.sim is not None:
            risk = statistics.FALSE_ALARM / max(len(weights), 1)
            for fault, predicted in shares.errors.items():
                faulty = scenario.with_faults(Faults(stuck=(fault,)))
                measured[str(fault)] = _measure(faulty, request.sampling, predicted, risk)

        names, ones = StateNames(scenario), dict(shares.ones)
        if scenario.closed:
            ones = {own: ones[bit] for bit, own in scenario.closed.model.output_names.items()}
        # Words that differ only in the flip-flops that model the clocks are one state.
        states: dict[str, float] = {}
        for word, share in shares.words.items():
            name = names.register_name(word)
            states[name] = states.get(name, 0.0) + share
        return SteadyState(
            **scenario.implementation.hardened.identity(request.workspace),
            method="exact",
            states=states,
            ones=ones,
            errors={str(fault): share for fault, share in shares.errors.items()},
            error=shares.error,
            measured=None if settings.sim is None else measured,
            agrees=all_agree(share["agrees"] for share in measured.values()),
        )


def _measure(
    scenario: Scenario, sampling: Sampling, predicted: float, risk: float
) -> MeasuredShare:
    campaign = scenario.campaign(sampling.trials, _WARM_UP + _WINDOW, sampling.seed)
    sample = simulate(replace(campaign, count_after=_WARM_UP), sampling, campaign.horizon)
    shares = sample.results.astype(np.float64) / _WINDOW
    value, low, high = statistics.mean_of(shares, sample.counts, risk)
    agrees = statistics.intervals_agree((low, high), (predicted, predicted))
    return MeasuredShare(value=value, ci=(low, min(high, 1)), agrees=agrees)
