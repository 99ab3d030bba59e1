"""One figure for a design on an FPGA: its configuration upsets, with all its other faults."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...analysis.configuration_upsets import Hazard, Scrubbed
from ...analysis.floor import strikes_of
from ...analysis.markov.lifetime import Figure
from ...config import units
from ...config.settings import Environment, Sampling, Target
from ...hdl.faults import FLOP_TYPE, check_probability, peak
from ...hdl.host.errors import BadInput
from ...hdl.passes import tie_off_reset
from ...results.bits import Cause, DeviceBudget
from ...results.prediction import LutBits, Prediction
from ..estimation.estimate import estimate_lifetime
from ..estimation.goals import Goals
from ..estimation.lifetime_estimate import AroundBoxes, LifetimeEstimate
from ..estimation.predict import describe_estimate
from ..estimation.scenario import Scenario
from ..hardening.harden import HardenedDesign
from ..implementation.implement import implement
from ..models import scrub_cycles
from ..workspace import Workspace
from .bound import LEFT_OUT, Bound
from .families import survey_of
from .neighbours import BIT_NEIGHBOURS, FLOP_NEIGHBOURS
from .survey import Survey

# The reliability under the other faults is taken in steps, over this range of the mean.
_STEPS = np.geomspace(1e-4, 40, 400)
# Below this probability of a failure from them, one step will do.
_NEGLIGIBLE = 1e-6


def is_on_device(environment: Environment, target: Target) -> bool:
    return environment.rates.config_rate is not None and target.netlist is None


def without_configuration(environment: Environment) -> Environment:
    return replace(environment, rates=replace(environment.rates, config_rate=None, scrub=None))


def scrubbed_of(environment: Environment, target: Target) -> Scrubbed:
    """Checks the options too, so that nothing is built in vain."""
    rates, clock = environment.rates, environment.hertz
    if rates.config_rate is None or rates.scrub is None or target.board is None or target.liberty:
        raise BadInput("--config-rate needs --scrub TIME, and the FPGA of a --board")
    if environment.fail_on != "output":
        raise BadInput("configuration bits are judged by the outputs; drop --fail-on state")
    rate = units.per_cycle(rates.config_rate, clock, "--config-rate")
    check_probability("--config-rate", rate)
    check_probability("--neighbour-share", rates.neighbour_share or 0)
    return Scrubbed(rate, scrub_cycles(rates.scrub, clock), rates.scrub_mode)


@dataclass
class OnDevice(LifetimeEstimate):
    """Each value is its bounds' unfavourable end.

    Attributes:
        scenario: The design as built, under the other faults.
        others: The estimate under those alone, if any were given.
        neighbour_share: The share of upsets that flip a neighbour too, if it was given.
    """

    scenario: Scenario
    others: LifetimeEstimate | None
    survey: Survey | Bound
    scrubbed: Scrubbed
    neighbour_share: float | None

    def __post_init__(self) -> None:
        self.method = "sampled" if self.others and self.others.method == "sampled" else "bounded"
        self.how = "each upset in a configuration bit that is not proved harmless is a failure"
        if self.others:
            self.how += f"; for the other faults, {self.others.how}"
        low = self._mean_under(self.hazard)
        high = 1 / self._sure_rate if self._sure_rate else math.inf
        high = min(high, self.others.most_mean) if self.others else high
        self.mean = Figure(low, low, max(low, high))
        self.is_bound = math.isfinite(low)
        self.p_never = None if self.is_bound else 1.0

    @property
    def _sure_rate(self) -> float:
        return self.survey.exposure.sure * self.scrubbed.rate

    @cached_property
    def hazards(self) -> dict[str, Hazard]:
        """By cause, for those that the configuration has a part in."""
        exposure, rate, scenario = self.survey.exposure, self.scrubbed.rate, self.scenario
        hazards = {cause: Hazard(bits * rate) for cause, bits in exposure.harmful.items()}
        hazards["unknown"] = Hazard(exposure.unknown * rate)

        strikes = strikes_of(tie_off_reset(scenario.netlist), scenario.netlist_faults)
        stored = sum(own.protection.stored_bits for own in scenario.memories)
        faults = scenario.memory_faults
        in_memories = stored * (faults.rate + sum(faults.bursts.values()))
        others = math.fsum(strike.rate for strike in strikes) + in_memories
        # A stuck-at fault is there to meet every flip, and so may an intermittent one be.
        if scenario.faults.stuck or scenario.faults.intermittent:
            hazards["pile_up"] = Hazard(exposure.pile_up.bits * rate)
        else:
            hazards["pile_up"] = self.scrubbed.pile_up(exposure.pile_up, others, in_memories)
        if self.neighbour_share is not None:
            flop_rate = peak(scenario.faults.site_rates.get(FLOP_TYPE, scenario.faults.upset_rate))
            struck = exposure.neighbour_bits * rate / BIT_NEIGHBOURS
            struck += exposure.neighbour_flops * flop_rate / FLOP_NEIGHBOURS
            # The upset may strike either one of a pair.
            hazards["neighbours"] = Hazard(2 * self.neighbour_share * struck)
        return hazards

    @cached_property
    def hazard(self) -> Hazard:
        return Hazard(*map(math.fsum, zip(*self.hazards.values(), strict=True)))

    def _mean_under(self, hazard: Hazard) -> float:
        """The integral of the product of two reliabilities, from below."""
        alone, others = hazard.mean(), self.others
        if others is None or math.isinf(alone):
            return max(alone if others is None else others.least_mean, 1.0)
        scale = min(alone, others.least_mean)
        times = [math.ceil(scale * _STEPS[-1])]
        if others.failure(times)[0].high > _NEGLIGIBLE:
            times = sorted({math.ceil(scale * step) for step in _STEPS})
        mean = 0.0
        for (start, end), failed in zip(pairwise([0, *times]), others.failure(times), strict=True):
            # The difference of the two tails would lose its digits if the other faults dominate.
            within = (end - start) * math.exp(-hazard.exposure(end))
            if hazard.exposure(end) - hazard.exposure(start) > _NEGLIGIBLE:
                within = hazard.mean(start) - hazard.mean(end)
            mean += (1 - failed.high) * within
        return max(mean, 1.0)

    @property
    def to_decide(self) -> str:
        return (
            "the bounds count every harmful or unknown bit, and only the few that fail at once; "
            "raise the low one with fewer such bits, as by --copy-pins"
        )

    @property
    def variance(self) -> Figure:
        return Figure(math.nan, 0, math.inf)

    def failure(self, cycles: Sequence[int]) -> list[Figure]:
        others = self.others.failure(cycles) if self.others else [Figure.exact(0)] * len(cycles)
        figures = []
        for k, other in zip(cycles, others, strict=True):
            high = other.high + (1 - other.high) * -math.expm1(-self.hazard.exposure(k))
            low = max(other.low, -math.expm1(-self._sure_rate * max(k - 1, 0)))
            figures.append(Figure(high, min(low, high), high))
        return figures

    def quantile(self, share: float) -> Figure:
        exposure = -math.log1p(-share)
        latest = 1 + exposure / self._sure_rate if self._sure_rate else math.inf
        low, high = 0.0, self.hazard.time_of(exposure)
        if self.others is None:
            return Figure(high, high, max(high, latest))
        other = self.others.quantile(share)
        high = min(high, other.low)
        while high - low > max(1e-4 * high, 1):
            middle = (low + high) // 2
            is_early = self.failure([int(middle)])[0].high < share
            low, high = (middle, high) if is_early else (low, middle)
        low = high if math.isinf(high) else low
        return Figure(low, low, max(low, min(latest, other.high)))

    def budget(self) -> DeviceBudget:
        """A hazard that grows is given as its average over the mean life."""
        exposure, scenario, life = self.survey.exposure, self.scenario, self.mean.low
        rates: dict[str, float | None] = {"flip_flops": None}
        counts: dict[str, int] = {"flip_flops": len(scenario.implementation.netlist.flops)}
        if self.others and not scenario.only_in_memories:
            rates["flip_flops"] = 1 / self.others.least_mean
            if isinstance(self.others, AroundBoxes):
                rates["flip_flops"] = self.others.certain.most_hazard
        if memories := scenario.implementation.hardened.memories:
            counts["memories"] = sum(own.stored_bits for own in memories.values())
            rates["memories"] = None
            if scenario.memory_faults and math.isfinite(life):
                rates["memories"] = sum(own.exposure(life) for own in scenario.memories) / life
        for cause, hazard in self.hazards.items():
            rates[cause] = hazard.steady + (hazard.growth * life / 2 if hazard.growth else 0)
        rates.setdefault("neighbours", None)
        counts |= exposure.harmful | {
            "unknown": exposure.unknown,
            "pile_up": exposure.pile_up.pairs,
        }
        counts["neighbours"] = exposure.neighbour_bits + exposure.neighbour_flops

        total, clock = sum(filter(None, rates.values())), scenario.clock
        causes = {
            cause: Cause(
                count=counts[cause],
                rate=rate,
                fit=None if rate is None or clock is None else rate * clock / units.FIT,
                share=None if rate is None else rate / (total or 1),
            )
            for cause, rate in rates.items()
        }
        known = [hazard for cause, hazard in self.hazards.items() if cause != "unknown"]
        return DeviceBudget(
            config_rate=self.scrubbed.rate,
            scrub=self.scrubbed.scrub,
            scrub_mode=self.scrubbed.mode,
            causes=causes,
            mttf_if_unknown_harmless=self._mean_under(Hazard(*map(sum, zip(*known, strict=True)))),
            bits=self.survey.verdicts,
        )

    @property
    def covers(self) -> str:
        """The faults, in words."""
        rate, scrub, mode = self.scrubbed.rate, self.scrubbed.scrub, self.scrubbed.mode
        timing = f"every {scrub:.3g} cycles"
        if mode == "random":
            timing = f"after {scrub:.3g} cycles on average"
        parts = [f"configuration upsets at {rate:.3g} per bit and cycle, scrubbed {timing}"]
        if self.others:
            parts.append(self.scenario.covers)
        if self.neighbour_share is not None:
            parts.append(f"a share of {self.neighbour_share:g} of upsets that flip a neighbour too")
        return "; ".join(parts)


def estimate_on_device(
    hardened: HardenedDesign,
    environment: Environment,
    target: Target,
    sampling: Sampling,
    workspace: Workspace,
) -> OnDevice:
    scrubbed = scrubbed_of(environment, target)
    rest = without_configuration(environment)
    has_others = rest.rates.given
    if not has_others:
        # No rate is ever picked for a device.
        rest = replace(rest, rates=replace(rest.rates, upset_rate=0))
    implementation = implement(hardened, target, workspace, for_bits=True)
    scenario = Scenario.of(implementation, rest)
    if has_others:
        workspace.warn(*scenario.warnings)
    survey = survey_of(implementation, target, workspace)
    others = estimate_lifetime(scenario, sampling) if has_others else None
    return OnDevice(scenario, others, survey, scrubbed, environment.rates.neighbour_share)


def describe_on_device(
    estimate: OnDevice, goals: Goals, workspace: Workspace, times: Sequence[int] = ()
) -> Prediction:
    budget = estimate.budget()
    prediction = describe_estimate(estimate.scenario, estimate, goals, workspace, times)
    missing = {
        "flip_flops": "upsets in flip-flops (give --upset-rate)",
        "memories": "upsets in memories (give --memory-rate)",
        "neighbours": "neighbours that are hit together (give --neighbour-share)",
    }
    left_out = [missing[name] for name, cause in budget.causes.items() if cause["rate"] is None]
    left_out += [*(prediction.leaves_out or ()), "delays and glitches"]
    left_out.append("faults in the scrubber or the FPGA's control logic")
    if isinstance(estimate.survey, Bound):
        left_out.append(LEFT_OUT)
    else:
        left_out.append("undocumented bits outside the tiles that the design uses")
    hardened = estimate.scenario.implementation.hardened
    if hardened.copies or hardened.options.unvoted:
        left_out.append("faults in whatever joins and votes the copies' pins on the board")

    # The papers' bounds count only gates and flip-flops.
    points = [
        point and replace(point, principal_bound=point.failure, entropy_bound=None)
        for point in (prediction.mission, *prediction.reliability)
    ]
    harmful, harmless = estimate.survey.lut_bits()
    return replace(
        prediction,
        faults=estimate.covers,
        leaves_out=left_out,
        mission=points[0],
        reliability=list(filter(None, points[1:])),
        lut_bits=LutBits(harmful=harmful, harmless=harmless),
        device=budget,
    )


def with_blame(prediction: Prediction) -> Prediction:
    """With each net's share of the failure rate, by the bits that it is to blame for."""
    assert prediction.device is not None
    device = prediction.device
    total = sum(cause["rate"] or 0 for cause in device.causes.values()) or 1
    shares = {
        name: (counts["harmful"] + counts["unknown"]) * device.config_rate / total
        for name, counts in device.bits.nets.items()
    }
    method = "by the configuration bits of each net that are not proved harmless"
    return replace(prediction, shares=shares, shares_method=method)
