"""The `inject` command: measure, and compare with the prediction."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

from ..analysis.floor import rate_for
from ..cocotb_tests import statistics
from ..cocotb_tests.campaign import Campaign, Sample
from ..cocotb_tests.native import trials
from ..config import options as groups
from ..flow import models
from ..flow.coverage import Coverage, sweep_faults
from ..flow.estimate import (
    MAX_HAZARD,
    bounds_of,
    campaign_of,
    forecast,
    precision_of,
    sample,
    sample_episodes,
    suits_episodes,
)
from ..flow.job import Job, start
from ..flow.lifetime_estimate import CONFIDENCE, FromChain, FromEpisodes, LifetimeEstimate
from ..flow.records import results_path, save_results
from ..hdl.faults import Faults
from ..hdl.host.errors import BadInput, TooLarge
from ..results.base import Check, DesignResult, Table, mean_text, number, optional, span

TRIALS = 5000

_WANTED_MEAN = 100
_SIMULABLE = (10, 600)
_MAX_RATE = 0.25
_MAX_CYCLES = {"icarus": 2e9, "verilator": 2e10, "native": 1e14}
# Up to here, episodes run on the hardened gates themselves, even if the source could stand in.
_MAX_GATES_AS_BUILT = 20_000
# The check of episodes: gates times cycles of a trial, the range of its mean, its cut-off in
# means, and its trials.
_CHECK_WORK = 5e8
_CHECK_MEANS = (500, 50_000)
_CHECK_HORIZON = 20
_CHECK_TRIALS = 1024


@dataclass(frozen=True, kw_only=True)
class Injection(DesignResult):
    """`measured` is the mean time to failure; it is not a number if any trial was cut off.

    `agrees` is None if there is no prediction, or too little evidence. `cycles` is the number
    simulated.
    """

    sim: str
    trials: int
    measured: float
    ci: tuple[float, float]
    confidence: float
    predicted: float | None
    method: str | None
    agrees: bool | None
    p_value: float | None
    false_alarm: float
    decisive: bool
    cycles: int
    horizon: int
    cut_off: int
    injected: int
    upset_rate: float
    gate_error: float
    faults: str
    seed: int
    predicted_bounds: tuple[float, float] | None = optional()
    hidden: float | None = optional()
    window: tuple[int, int] | None = optional()
    mttf_at_worst: float | None = optional()
    results: Path | None = optional()
    curve: dict[str, Any] | None = field(default=None, repr=False, metadata={"optional": True})

    @property
    def verdict(self) -> str:
        if self.method is None:
            return "undecided: no chain fits this design, so no prediction is independent of it"
        if self.agrees is None and self.cut_off == self.trials:
            return "undecided: no failure was seen, which would fit other predictions too"
        if self.agrees is None:
            return (
                "undecided: a prediction that was twice too high or too low might have passed too; "
                "more trials or --cycles, or a higher rate, may decide it"
            )
        if not self.agrees:
            significance = f" (p < {self.p_value:.1g})" if self.p_value else ""
            return f"the measurement DISAGREES with the prediction{significance}"
        return f"the measurement agrees with the {self.method} prediction"

    def checks(self) -> list[Check]:
        return (
            []
            if self.agrees is None
            else [Check(f"agreement under {self.faults}", self.agrees, self.verdict)]
        )

    def rows(self) -> list[tuple[str, str]]:
        if self.cut_off == self.trials:
            measured = f"no failure in any trial of {self.horizon:,} cycles"
        elif self.cut_off:
            measured = (
                f"{self.cut_off:,} trials had not failed by cycle {self.horizon:,}; "
                f"the mean is above {number(self.ci[0])}"
            )
        else:
            measured = (
                f"{number(self.measured)} cycles ({self.confidence:.1%} interval: {span(self.ci)})"
            )
        if not self.cut_off and self.measured <= self.ci[0] < self.ci[1]:
            measured = f"only a bound: {mean_text(self.measured, self.ci, None)}"
        struck = f", {self.injected:,} faults" * bool(self.injected)
        rows = [
            ("Faults", self.faults),
            ("Campaign", f"{self.trials:,} trials, {self.cycles:,} cycles{struck}, on {self.sim}"),
            ("Measured", measured),
        ]
        if self.predicted is not None:
            rows.append(("Predicted", mean_text(self.predicted, self.predicted_bounds, None)))
        if self.window:
            cycles = f"cycles {self.window[0]:,} to {self.window[1]:,}"
            rows.append(("Window", f"the estimate is for {cycles}; the interval is for all time"))
        rows += (
            [("Still hidden", f"{self.hidden:.1%} of faults, which the low bound counts")]
            if self.hidden
            else []
        )
        return [*rows, ("Verdict", self.verdict)]

    def tables(self) -> list[Table]:
        return [
            Table(
                self.title, (), self.rows() + [("Results", str(self.results))] * bool(self.results)
            )
        ]


def inject(design: Any, **options: Unpack[groups.Inject]) -> Injection | Coverage:
    """Measure the time to first error, or a fault's latency, and test it against the prediction."""
    with start("inject", design, options) as job:
        options_ = job.options
        results_path(job)
        if options_.get("all_faults"):
            return sweep_faults(job)
        if options_.get("self_test") or "uart" in options_:
            from ..flow.self_test import read_self_test

            return read_self_test(job)
        native = options_.get("sim") == "native"
        if not native and (
            unused := [name for name in ("precision", "jobs", "cluster") if name in options_]
        ):
            raise BadInput(f"--{unused[0]} is for the native engine; add --sim native")
        faults, found = job.faults, None
        if not models.gives_faults(options_):
            faults, found = raise_rates(job, faults)
        elif not native:
            found = forecast(job, faults)
        else:
            try:
                found = forecast(job.changed(method="chain").sharing(job), faults)
            except TooLarge:
                found = None
        return measure(
            job, faults, None if native and not isinstance(found, FromChain) else found, save=True
        )


def raise_rates(
    job: Job, faults: Faults, known: LifetimeEstimate | None = None
) -> tuple[Faults, LifetimeEstimate]:
    """The same faults at a rate that is high enough to simulate, and its forecast."""
    if known is not None and known.mean.value <= _SIMULABLE[1]:
        return faults, known
    if not faults.peak_rate:
        return faults, known or forecast(job, faults)
    masked = job.built.claim.budget * (not job.built.claim.detects and not job.built.claim.excluded)
    power = 1 + masked * (not faults.gate_error and not faults.bursts and not faults.diodes)
    sites = len(job.netlist.flops) + job.netlist.gate_count * bool(faults.gate_error)
    rate, mean = (faults.peak_rate, known.mean.value) if known else (0.0, math.nan)
    rough = job.changed(precision=0.01 if job.options.get("sim") != "native" else 0.1).sharing(job)
    for _ in range(4):
        guess = (
            rate * (mean / _WANTED_MEAN) ** (1 / power)
            if math.isfinite(mean)
            else (0.2 if power > 1 else 0.03) / max(sites, 1)
        )
        if (guess := float(f"{min(guess, _MAX_RATE):.2g}")) == rate:
            break
        raised = faults.scaled(guess / faults.peak_rate)
        upset, gate = (float(f"{r:.12g}") for r in (raised.upset_rate, raised.gate_error))
        raised = replace(raised, upset_rate=upset, gate_error=gate)
        known = forecast(rough, raised)
        rate, mean = guess, known.mean.value
        if not math.isfinite(mean) or _SIMULABLE[0] <= mean <= _SIMULABLE[1]:
            break
    assert known is not None
    return (faults if rate == faults.peak_rate else raised), known


def simulate(job: Job, campaign: Campaign, typical: float, store: bool = False) -> Sample:
    simulator = job.options.get("sim", "verilator")
    if simulator == "native":
        precision = precision_of(job) if "precision" in job.options else None
        return trials.measure(campaign, job.workers(store), typical, precision)
    from ..cocotb_tests.rtl_sim import harness

    return harness.measure(campaign, simulator)


def measure(
    job: Job,
    faults: Faults,
    found: LifetimeEstimate | None,
    *,
    save: bool = False,
    risk: float = statistics.FALSE_ALARM,
) -> Injection:
    """`risk` is the test's false-alarm rate."""
    simulator = job.options.get("sim", "verilator")
    count = job.options.get("trials", 10**12 if "precision" in job.options and save else TRIALS)
    guide = found or sample(job.changed(precision=0.1, cycles=None).sharing(job), faults)
    horizon = job.options.get("cycles", guide.horizon())
    typical = min(guide.mean.value if math.isfinite(guide.mean.value) else horizon, horizon)
    planned = min(count, 11 / precision_of(job) ** 2) if "precision" in job.options else count
    limit = _MAX_CYCLES[simulator] / (1 + len(job.netlist.gates) / 1000 * (simulator == "native"))
    if (
        "cycles" not in job.options
        and math.isfinite(guide.mean.value)
        and (guide.mean.value > 5e7 or planned * typical > limit)
    ):
        if (
            simulator == "native"
            and suits_episodes(faults, bounds_of(job, faults))
            and guide.mean.value > 1e5
        ):
            return _conditioned(job, faults, found)
        raise BadInput(
            f"a trial would take about {number(guide.mean.value)} cycles, "
            f"too long for {count:,} of them on "
            f"{simulator}; raise the rate, cut trials off with --cycles, or use --sim native"
        )
    taken = simulate(job, campaign_of(job, faults, count, horizon), typical, save)
    result = compared(job, faults, found, taken, risk)
    if not save:
        return result
    rows = {
        "cycles": [int(k) or horizon for k in taken.results],
        "failed": (taken.results > 0).tolist(),
        "trials": taken.counts.tolist(),
    }
    return replace(result, results=save_results(job, rows))


def compared(
    job: Job,
    faults: Faults,
    found: LifetimeEstimate | None,
    taken: Sample,
    risk: float,
    unit: int = 1,
) -> Injection:
    """`unit` is the cycles in each unit of the sample's time."""
    mean = statistics.mean_time(taken)
    test = None
    if found is not None:
        own_risk = risk * (0.9 if found.method == "sampled" else 1)
        test = statistics.compare(
            taken, lambda times: found.envelope([k * unit for k in times]), own_risk
        )
    curve = test and {
        "cycles": [k * unit for k in test.cycles],
        "measured": test.measured,
        "low": test.low,
        "high": test.high,
        "band": test.band,
    }
    # A binned time lies somewhere in its bin.
    low, middle = mean.low * unit - (unit - 1), mean.value * unit - (unit - 1) / 2
    return Injection(
        **_common(job, faults, found),
        trials=taken.trials,
        measured=math.nan if taken.cut_off else middle,
        ci=(low, mean.high * unit),
        agrees=test and test.agrees,
        p_value=test and test.p_value,
        false_alarm=risk,
        decisive=test is not None and test.agrees is not None,
        cycles=taken.cycles,
        horizon=taken.horizon * unit,
        cut_off=taken.cut_off,
        injected=taken.injected,
        curve=curve,
    )


def _conditioned(job: Job, faults: Faults, found: LifetimeEstimate | None) -> Injection:
    """At a real rate only the mean is measured, so only the means are compared."""
    large = job.netlist.gate_count > _MAX_GATES_AS_BUILT
    episodes = sample_episodes(job, faults, store=True, on_source=large)
    estimate = episodes.estimate
    seen = estimate.rate.value - estimate.unseen
    rows: dict[str, list[Any]] = {
        "site": list(estimate.shares),
        "failure_rate": [share * seen for share in estimate.shares.values()],
    }
    agrees = None if found is None else means_agree(episodes, found.mean[1:])
    return Injection(
        **_common(job, faults, found),
        trials=estimate.episodes,
        measured=episodes.mean.value,
        ci=(episodes.mean.low, episodes.mean.high),
        agrees=agrees,
        p_value=None,
        false_alarm=statistics.FALSE_ALARM,
        decisive=agrees is not None,
        cycles=estimate.cycles,
        horizon=episodes.cut_off,
        cut_off=0,
        injected=estimate.injected,
        hidden=estimate.hidden,
        window=estimate.window,
        mttf_at_worst=episodes.certain.floor,
        results=save_results(job, rows),
    )


def means_agree(episodes: FromEpisodes, other: tuple[float, float]) -> bool | None:
    """A window's estimate can agree with a mean, but only bounds for all time can contradict it."""
    if statistics.intervals_agree(episodes.mean[1:], other) is False:
        return False
    if episodes.is_bound or not episodes.estimate.failures:
        return None
    return statistics.intervals_agree(episodes.sampled_mean[1:], other) or None


def check_episodes(
    job: Job, faults: Faults, found: FromEpisodes, risk: float
) -> tuple[Faults, Injection]:
    """Set episodes against whole trials of the hardened gates, at a rate at which both can run.

    Trials assume nothing about masking or the long run, so this tests what episodes do assume.
    """
    size = len(job.netlist.gates) + 3 * len(job.netlist.flops) + 100
    wanted = min(max(_CHECK_WORK / size, _CHECK_MEANS[0]), _CHECK_MEANS[1])
    rough = job.changed(precision=0.05, cycles=int(_CHECK_HORIZON * wanted)).sharing(job)
    rough = rough.changed(seed=job.seed + 2**40).sharing(job)
    raised, episodes = faults, found
    for _ in range(3):
        # Suppose that the same share of the unmasked faults fails at the next rate.
        hazard = min(episodes.mean.value / episodes.certain.floor / wanted, MAX_HAZARD / 5)
        factor = rate_for(
            lambda factor: bounds_of(job, _scaled(faults, factor)).most_hazard,
            hazard,
            _MAX_RATE / faults.peak_rate,
        )
        raised = _scaled(faults, factor or _MAX_RATE / faults.peak_rate)
        episodes = sample_episodes(rough, raised)
        if episodes.is_bound or wanted / 4 < episodes.mean.value < 4 * wanted:
            break
    horizon = int(_CHECK_HORIZON * min(episodes.mean.value, 4 * wanted))
    campaign = campaign_of(job, raised, job.options.get("trials", _CHECK_TRIALS), horizon)
    taken = trials.measure(campaign, replace(job.workers(), jobs=1), wanted)
    result = compared(job.changed(sim="native").sharing(job), raised, None, taken, risk)
    agrees = means_agree(episodes, result.ci)
    return raised, replace(
        result,
        predicted=episodes.mean.value,
        predicted_bounds=(episodes.sampled_mean.low, episodes.sampled_mean.high),
        method=episodes.method,
        agrees=agrees,
        decisive=agrees is not None,
    )


def _scaled(faults: Faults, factor: float) -> Faults:
    return faults.scaled(max(factor, 1))


def _common(job: Job, faults: Faults, found: LifetimeEstimate | None) -> dict[str, Any]:
    picked = " (picked, since no rate was given)" * (
        job.command == "inject" and not models.gives_faults(job.options)
    )
    return job.identity() | {
        "sim": "the chip" if "uart" in job.options else job.options.get("sim", "verilator"),
        "confidence": CONFIDENCE,
        "predicted": found and found.mean.value,
        "predicted_bounds": found.mean[1:] if found and found.method != "exact" else None,
        "method": found and found.method,
        "upset_rate": faults.upset_rate,
        "gate_error": faults.gate_error,
        "faults": models.describe_faults(faults) + picked,
        "seed": job.seed,
    }
