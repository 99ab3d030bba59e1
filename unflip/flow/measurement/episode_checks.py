"""Fault episodes set against something else: a chain's prediction, or whole trials."""

from dataclasses import replace

from ...analysis.floor import rate_for
from ...cocotb_tests import statistics
from ...cocotb_tests.native.rare_events import step_work
from ...config.settings import Sampling
from ...results.base import Bounds
from ...results.injection import Injection
from ..estimation.episodes import MAX_HAZARD, bounds_of, sample_episodes
from ..estimation.estimate import OWN_SEEDS
from ..estimation.lifetime_estimate import FromEpisodes, LifetimeEstimate
from ..estimation.scenario import Scenario
from ..workspace import Workspace
from .measure import MAX_RATE, CampaignFields, campaign_fields, compare, simulate

# Trials should be long beside an episode. Their mean is this many gates times cycles, within the
# range that follows, and they are cut off at so many means.
_TRIAL_WORK = 1e8
_SHORTEST_MEAN, _LONGEST_MEAN = 500, 20_000
_HORIZON_IN_MEANS = 20
# A mean within this factor of the wanted one will do.
_NEAR = 4
_MOST_GUESSES = 3
_PRECISION = 0.05


def means_agree(estimate: FromEpisodes, other: Bounds) -> bool | None:
    """A window's estimate can agree with a mean, but only bounds for all time can contradict it."""
    if statistics.intervals_agree(estimate.mean[1:], other) is False:
        return False
    if estimate.is_bound or not estimate.episodes.failures:
        return None
    return statistics.intervals_agree(estimate.sampled_mean[1:], other) or None


def episodes_against_chain(
    fields: CampaignFields, estimate: FromEpisodes, predicted: LifetimeEstimate | None
) -> Injection:
    """At a real rate only the mean is measured, so only the means are compared."""
    episodes = estimate.episodes
    agrees = None if predicted is None else means_agree(estimate, predicted.mean[1:])
    return Injection(
        **fields,
        trials=episodes.episodes,
        measured=estimate.mean.value,
        ci=estimate.mean[1:],
        agrees=agrees,
        p_value=None,
        false_alarm=statistics.FALSE_ALARM,
        decisive=agrees is not None,
        cycles=episodes.cycles,
        horizon=estimate.cut_off,
        cut_off=0,
        injected=episodes.injected,
        hidden=episodes.hidden,
        window=episodes.window,
        mttf_at_worst=estimate.certain.floor,
    )


def episodes_against_trials(
    scenario: Scenario, sampling: Sampling, known: FromEpisodes, workspace: Workspace, risk: float
) -> tuple[Scenario, Injection]:
    """Run both at a raised rate, which is returned too.

    Trials of the hardened gates assume nothing about masking or the long run, so this tests what
    episodes do assume.
    """
    wanted = min(max(_TRIAL_WORK / step_work(scenario.netlist), _SHORTEST_MEAN), _LONGEST_MEAN)
    cut_off = int(_HORIZON_IN_MEANS * wanted)
    rough = replace(sampling, precision=_PRECISION, cycles=cut_off, seed=sampling.seed + OWN_SEEDS)
    raised, estimate = scenario, known
    for _ in range(_MOST_GUESSES):
        # Suppose that the same share of the unmasked faults fails at the next rate.
        hazard = estimate.mean.value / estimate.certain.floor / wanted
        raised = _raised_to(scenario, min(hazard, MAX_HAZARD / 5))
        estimate = sample_episodes(raised, rough)
        if estimate.is_bound or wanted / _NEAR < estimate.mean.value < _NEAR * wanted:
            break

    native = replace(sampling, sim="native")
    horizon = int(_HORIZON_IN_MEANS * min(estimate.mean.value, _NEAR * wanted))
    sample = simulate(raised.campaign(sampling.trials, horizon, sampling.seed), native, wanted)
    measured = compare(campaign_fields(raised, native, estimate, workspace), sample, None, risk)
    agrees = means_agree(estimate, measured.ci)
    bounds = estimate.mean[1:] if estimate.is_bound else estimate.sampled_mean[1:]
    return raised, replace(
        measured, predicted_bounds=bounds, agrees=agrees, decisive=agrees is not None
    )


def _raised_to(scenario: Scenario, hazard: float) -> Scenario:
    """The same faults, at the rate at which unmasked sets of them have this probability."""

    def scaled(factor: float) -> Scenario:
        return scenario.scaled(max(factor, 1))

    most = MAX_RATE / scenario.faults.peak_rate
    factor = rate_for(lambda factor: bounds_of(scaled(factor)).most_hazard, hazard, most)
    return scaled(factor or most)
