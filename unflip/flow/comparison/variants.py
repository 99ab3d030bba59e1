"""One design's mean time to failure against the fault rate, to be set beside another's."""

import math
from collections.abc import Mapping
from dataclasses import replace

from ...config.settings import Environment, Sampling
from ...hdl.host.errors import BadInput, TooLarge
from ...results.run import Variant
from ..configuration.device import OnDevice
from ..estimation.estimate import sample_lifetime, solve_chain
from ..estimation.lifetime_estimate import FromChain, LifetimeEstimate
from ..estimation.scenario import Scenario
from ..hardening.harden import HardenedDesign, harden_design, unprotected
from ..implementation.implement import Implementation

_CURVE_RATES = (1e-18, 1e-15, 1e-12, 1e-9, 1e-6, 1e-4, 1e-3, 1e-2)
# A chain of up to so many states is solved again at each of those rates.
_QUICK_CHAIN = 1500
# A point whose bounds are further apart than this is left off the curve.
_MOST_SPREAD = 0.05
# At this rate, an unprotected design is quick to sample.
_ROUGH_RATE = 1e-3


def plain_scenario(scenario: Scenario, environment: Environment) -> Scenario:
    """The unprotected design, under those faults that do not name the hardened one's nets."""
    hardened = scenario.implementation.hardened
    plain = Implementation.as_emitted(harden_design(hardened.design, unprotected(hardened.options)))
    rates = environment.rates
    if not rates.given:
        return Scenario.of(plain, environment)

    def is_shared(site: str) -> bool:
        """A name that is no net of the hardened design is a gate type."""
        return plain.netlist.has_net(site) or not hardened.netlist.has_net(site)

    listed = zip(rates.intermittent, scenario.faults.intermittent, strict=False)
    rates = replace(
        rates,
        upset_rate=rates.upset_rate or 0,
        site_rate={site: rate for site, rate in rates.site_rate.items() if is_shared(site)},
        intermittent=[text for text, item in listed if is_shared(item.fault.net)],
    )
    return Scenario.of(plain, replace(environment, rates=rates))


def plain_variant(scenario: Scenario, sampling: Sampling, estimate: LifetimeEstimate) -> Variant:
    """A sampled design gets a second point, since one draws no line."""
    if scenario.workload or estimate.method != "sampled" or not math.isfinite(estimate.mean.value):
        return variant_of(scenario, estimate)
    raised = scenario.scaled(_ROUGH_RATE / scenario.faults.peak_rate)
    rough = sample_lifetime(raised, replace(sampling, precision=_MOST_SPREAD, cycles=None))
    return with_point(variant_of(scenario, estimate), _ROUGH_RATE, rough.mean.value)


def variant_of(scenario: Scenario, estimate: LifetimeEstimate) -> Variant:
    """The curve has the means at other rates too, if they are quick to get."""
    faults, hardened = scenario.faults, scenario.implementation.hardened
    curve = {faults.peak_rate or scenario.memory_faults.peak_rate: estimate.mean.value}
    quick = isinstance(estimate, FromChain) and len(estimate.analysis.pairs.chain) <= _QUICK_CHAIN
    if quick and faults.has_transients:
        # Gate errors take longer to solve, so they get every other rate.
        for rate in _CURVE_RATES[::2] if faults.gate_error else _CURVE_RATES:
            try:
                mean = solve_chain(scenario.scaled(rate / faults.peak_rate)).lifetime.mean
            except (TooLarge, BadInput):
                continue
            if mean.spread < _MOST_SPREAD:
                curve.setdefault(rate, mean.value)
    return _variant(hardened, estimate, curve)


def with_point(variant: Variant, rate: float, mean: float) -> Variant:
    """With one more point on its curve."""
    return replace(variant, curve=sorted((dict(variant.curve) | {rate: mean}).items()))


def device_variant(estimate: OnDevice) -> Variant:
    """Its one point is at the configuration's rate."""
    curve = {estimate.scrubbed.rate: estimate.mean.value}
    return _variant(estimate.scenario.implementation.hardened, estimate, curve)


def _variant(
    hardened: HardenedDesign, estimate: LifetimeEstimate, curve: Mapping[float, float]
) -> Variant:
    return Variant(
        name=f"{hardened.scheme_name}, t = {hardened.t}"
        if hardened.t > 1
        else hardened.scheme_name,
        scheme=hardened.scheme_name,
        t=hardened.t,
        flip_flops=len(hardened.netlist.flops),
        gates=hardened.netlist.gate_count,
        mttf=estimate.mean.value,
        method=estimate.method,
        mttf_bounds=None if estimate.method == "exact" else estimate.mean[1:],
        curve=sorted(curve.items()),
    )
