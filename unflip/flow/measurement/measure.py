"""Campaigns of whole trials, and their comparison with an estimate."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn

from ...cocotb_tests import statistics
from ...cocotb_tests.campaign import Campaign, Sample
from ...cocotb_tests.native import trials
from ...config.settings import Sampling
from ...hdl.host.errors import BadInput
from ...results.base import Bounds, Identity
from ...results.formatting import number
from ...results.injection import Curve, Injection
from ..estimation.estimate import estimate_lifetime, sample_lifetime
from ..estimation.lifetime_estimate import CONFIDENCE, LifetimeEstimate
from ..estimation.scenario import Scenario
from ..workspace import Workspace

MAX_RATE = 0.25
"""No rate is raised beyond this."""

# Rates are raised to give about this mean, and any in the range will do.
_WANTED_MEAN = 100
_SHORTEST_MEAN, _LONGEST_MEAN = 10, 600
_MOST_GUESSES = 4
# A first guess at the faults in a cycle that give such a mean, if one is masked and if it is not.
_FIRST_GUESS_MASKED, _FIRST_GUESS_PLAIN = 0.2, 0.03
# The cycles that each simulator gets through in some hours, and the longest mean for any.
_MAX_CYCLES = {"icarus": 2e9, "verilator": 2e10, "native": 1e14}
_MAX_MEAN = 5e7


def raise_rates(
    scenario: Scenario, sampling: Sampling, known: LifetimeEstimate | None = None
) -> tuple[Scenario, LifetimeEstimate]:
    """The same faults at a rate that is high enough to simulate, and the estimate there."""
    faults, netlist = scenario.faults, scenario.netlist
    raised = scenario.with_faults(faults)
    if known is not None and known.mean.value <= _LONGEST_MEAN:
        return raised, known
    if not faults.peak_rate:
        return raised, known or estimate_lifetime(scenario, sampling)

    # The mean goes as the rate to the power of the fewest faults that make a failure.
    claim = scenario.implementation.claimed.claim
    only_upsets = not (faults.gate_error or faults.bursts or faults.diodes)
    masks = only_upsets and not claim.detects and not claim.excluded
    power = 1 + claim.budget if masks else 1
    sites = len(netlist.flops) + (netlist.gate_count if faults.gate_error else 0)
    first_guess = (_FIRST_GUESS_MASKED if power > 1 else _FIRST_GUESS_PLAIN) / max(sites, 1)

    rough = replace(sampling, precision=0.1 if sampling.sim == "native" else 0.01)
    rate, mean = (faults.peak_rate, known.mean.value) if known else (0.0, math.nan)
    for _ in range(_MOST_GUESSES):
        guess = rate * (mean / _WANTED_MEAN) ** (1 / power) if math.isfinite(mean) else first_guess
        guess = rounded(min(guess, MAX_RATE), digits=2)
        if guess == rate:
            break
        scaled = faults.scaled(guess / faults.peak_rate)
        upset_rate, gate_error = rounded(scaled.upset_rate), rounded(scaled.gate_error)
        raised = scenario.with_faults(replace(scaled, upset_rate=upset_rate, gate_error=gate_error))
        known = estimate_lifetime(raised, rough)
        rate, mean = guess, known.mean.value
        if not math.isfinite(mean) or _SHORTEST_MEAN <= mean <= _LONGEST_MEAN:
            break
    assert known is not None
    return raised, known


def rounded(rate: float, digits: int = 12) -> float:
    return float(f"{rate:.{digits}g}")


@dataclass(frozen=True)
class TrialPlan:
    """`mean` is a guess at the time to failure. If `too_long`, the campaign would never end."""

    campaign: Campaign
    mean: float
    too_long: bool


def plan_trials(
    scenario: Scenario, sampling: Sampling, predicted: LifetimeEstimate | None
) -> TrialPlan:
    guide = predicted or sample_lifetime(scenario, replace(sampling, precision=0.1, cycles=None))
    mean = guide.mean.value
    horizon = guide.horizon() if sampling.cycles is None else sampling.cycles
    too_long = is_too_long(sampling, mean, horizon, len(scenario.netlist.gates))
    return TrialPlan(scenario.campaign(sampling.trials, horizon, sampling.seed), mean, too_long)


def is_too_long(sampling: Sampling, mean: float, horizon: int, gates: int) -> bool:
    """Whether a campaign would never end. One that the user has cut off is left to run."""
    count: float = sampling.trials
    if sampling.until_precise:
        count = min(count, statistics.trials_for(sampling.precision))
    limit = _MAX_CYCLES[sampling.sim]
    if sampling.sim == "native":
        limit /= 1 + gates / 1000
    if sampling.cycles is not None or not math.isfinite(mean):
        return False
    return mean > _MAX_MEAN or count * min(mean, horizon) > limit


def refuse_long_trials(cycles: str, sampling: Sampling, *, can_go_native: bool = True) -> NoReturn:
    remedy = "raise the rate, or cut trials off with --cycles"
    if can_go_native:
        remedy = "raise the rate, cut trials off with --cycles, or use --sim native"
    raise BadInput(
        f"a trial would take {cycles} cycles, too long for {sampling.trials:,} of them on "
        f"{sampling.sim}; {remedy}"
    )


def run_trials(plan: TrialPlan, sampling: Sampling, store: Path | None = None) -> Sample:
    if plan.too_long:
        refuse_long_trials(f"about {number(plan.mean)}", sampling)
    horizon = plan.campaign.horizon
    typical = min(plan.mean, horizon) if math.isfinite(plan.mean) else horizon
    return simulate(plan.campaign, sampling, typical, store)


def simulate(
    campaign: Campaign, sampling: Sampling, typical: float, store: Path | None = None
) -> Sample:
    """`typical`, a guess at a trial's cycles, sizes the native engine's chunks."""
    if sampling.sim == "native":
        precision = sampling.precision if sampling.until_precise else None
        return trials.measure(campaign, sampling.workers(store), typical, precision)
    # cocotb is slow to import.
    from ...cocotb_tests.rtl_sim import harness

    return harness.measure(campaign, sampling.sim)


def measure(
    scenario: Scenario,
    sampling: Sampling,
    predicted: LifetimeEstimate | None,
    workspace: Workspace,
    risk: float = statistics.FALSE_ALARM,
) -> Injection:
    """Run trials, and test them against the prediction at the false-alarm rate `risk`."""
    sample = run_trials(plan_trials(scenario, sampling, predicted), sampling)
    return compare(
        campaign_fields(scenario, sampling, predicted, workspace), sample, predicted, risk
    )


class CampaignFields(Identity):
    """The fields of an `Injection` that are known before it is run."""

    sim: str
    confidence: float
    predicted: float | None
    predicted_bounds: Bounds | None
    method: str | None
    upset_rate: float
    gate_error: float
    faults: str
    seed: int


def campaign_fields(
    scenario: Scenario, sampling: Sampling, predicted: LifetimeEstimate | None, workspace: Workspace
) -> CampaignFields:
    inexact = predicted is not None and predicted.method != "exact"
    return {
        **scenario.implementation.hardened.identity(workspace),
        "sim": sampling.sim,
        "confidence": CONFIDENCE,
        "predicted": predicted.mean.value if predicted else None,
        "predicted_bounds": predicted.mean[1:] if predicted and inexact else None,
        "method": predicted.method if predicted else None,
        "upset_rate": scenario.faults.upset_rate,
        "gate_error": scenario.faults.gate_error,
        "faults": scenario.faults_text,
        "seed": sampling.seed,
    }


def compare(
    fields: CampaignFields,
    sample: Sample,
    predicted: LifetimeEstimate | None,
    risk: float = statistics.FALSE_ALARM,
    unit: int = 1,
) -> Injection:
    """`unit` is the cycles in each unit of the sample's time."""
    agrees = p_value = curve = None
    if predicted is not None:
        # A sampled prediction's own envelope takes a tenth of the risk.
        test_risk = 0.9 * risk if predicted.method == "sampled" else risk
        test = statistics.compare(
            sample, lambda times: predicted.envelope([k * unit for k in times]), test_risk
        )
        agrees, p_value = test.agrees, test.p_value
        cycles = [k * unit for k in test.cycles]
        curve = Curve(
            cycles=cycles, measured=test.measured, low=test.low, high=test.high, band=test.band
        )
    # A binned time lies somewhere in its bin.
    mean = statistics.mean_time(sample)
    low, middle = mean.low * unit - (unit - 1), mean.value * unit - (unit - 1) / 2
    return Injection(
        **fields,
        trials=sample.trials,
        measured=math.nan if sample.cut_off else middle,
        ci=(low, mean.high * unit),
        agrees=agrees,
        p_value=p_value,
        false_alarm=risk,
        decisive=agrees is not None,
        cycles=sample.cycles,
        horizon=sample.horizon * unit,
        cut_off=sample.cut_off,
        injected=sample.injected,
        curve=curve,
    )
