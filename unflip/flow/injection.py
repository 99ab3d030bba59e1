"""The `inject` command: measure, and compare with the prediction."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

from .. import options as groups
from ..cocotb_tests import statistics
from ..cocotb_tests.campaign import Campaign, Sample
from ..cocotb_tests.native import rare, trials
from ..hdl.errors import BadInput, TooLarge
from ..hdl.faults import Faults
from . import models
from .coverage import Coverage, sweep_faults
from .forecast import (
    CONFIDENCE,
    Forecast,
    Solved,
    campaign_of,
    condition,
    forecast,
    precision_of,
    sample,
)
from .job import Job, start
from .records import results_path, save_results
from .results import Check, DesignResult, Table, number, optional, span

TRIALS = 5000

_WANTED_MEAN = 100
_SIMULABLE = (10, 600)
_MAX_RATE = 0.25
_MAX_CYCLES = {"icarus": 2e9, "verilator": 2e10, "native": 1e14}
_VAGUE = 0.05


@dataclass(frozen=True, kw_only=True)
class Injection(DesignResult):
    """`measured` is the mean time to failure; it is not a number if any trial was cut off.

    `agrees` is None if there is no prediction. `cycles` is the number simulated.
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
    hidden: float | None = optional()
    results: Path | None = optional()
    curve: dict[str, Any] | None = field(default=None, repr=False, metadata={"optional": True})

    @property
    def verdict(self) -> str:
        if self.agrees is None:
            return "no chain fits this design, so there is no prediction to compare with"
        if not self.agrees:
            return "the measurement DISAGREES with the prediction" + (
                f" (p < {self.p_value:.1g})" if self.p_value else ""
            )
        text = f"the measurement agrees with the {self.method} prediction"
        return (
            text
            if self.decisive
            else f"{text}, whose bounds are too wide at this rate for a sharp test"
        )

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
        struck = f", {self.injected:,} faults" * bool(self.injected)
        rows = [
            ("Faults", self.faults),
            ("Campaign", f"{self.trials:,} trials, {self.cycles:,} cycles{struck}, on {self.sim}"),
            ("Measured", measured),
        ]
        if self.predicted is not None:
            rows.append(
                ("Predicted", number(self.predicted) + " cycles" * math.isfinite(self.predicted))
            )
        rows += (
            [("Still hidden", f"{self.hidden:.1%} of faults, which the mean leaves out")]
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
            from .self_testing import read_self_test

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
            job, faults, None if native and not isinstance(found, Solved) else found, save=True
        )


def raise_rates(job: Job, faults: Faults, known: Forecast | None = None) -> tuple[Faults, Forecast]:
    """The same faults at a rate that is high enough to simulate, and its forecast."""
    if known is not None and known.mean.value <= _SIMULABLE[1]:
        return faults, known
    if not faults.peak_rate:
        return faults, known or forecast(job, faults)
    masked = job.built.claim.budget * (not job.built.claim.detects and not job.built.claim.bare)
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
    from ..cocotb_tests import harness

    return harness.measure(campaign, simulator)


def measure(
    job: Job,
    faults: Faults,
    found: Forecast | None,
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
            and rare.fault_chance(campaign_of(job, faults, 2, 1)) <= rare.MAX_OVERLAP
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
    job: Job, faults: Faults, found: Forecast | None, taken: Sample, risk: float, unit: int = 1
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
        decisive=bool(test and test.slack <= _VAGUE),
        cycles=taken.cycles,
        horizon=taken.horizon * unit,
        cut_off=taken.cut_off,
        injected=taken.injected,
        curve=curve,
    )


def _conditioned(job: Job, faults: Faults, found: Forecast | None) -> Injection:
    """At a real rate only the mean is measured, so only the means are compared."""
    rate = condition(job, faults, store=True)
    rows: dict[str, list[Any]] = {
        "site": list(rate.estimate.shares),
        "failure_rate": [s * rate.estimate.rate.value for s in rate.estimate.shares.values()],
    }
    return Injection(
        **_common(job, faults, found),
        trials=rate.estimate.episodes,
        measured=rate.mean.value,
        ci=(rate.mean.low, rate.mean.high),
        agrees=None
        if found is None
        else rate.least_mean <= found.mean.high and found.mean.low <= rate.mean.high,
        p_value=None,
        false_alarm=statistics.FALSE_ALARM,
        decisive=bool(
            found and found.mean.spread <= _VAGUE and rate.least_mean > 0.9 * rate.mean.low
        ),
        cycles=rate.estimate.cycles,
        horizon=rate.cut_off,
        cut_off=0,
        injected=0,
        hidden=rate.estimate.hidden,
        results=save_results(job, rows),
    )


def _common(job: Job, faults: Faults, found: Forecast | None) -> dict[str, Any]:
    picked = " (picked, since no rate was given)" * (
        job.command == "inject" and not models.gives_faults(job.options)
    )
    return job.identity() | {
        "sim": "the chip" if "uart" in job.options else job.options.get("sim", "verilator"),
        "confidence": CONFIDENCE,
        "predicted": found and found.mean.value,
        "method": found and found.method,
        "upset_rate": faults.upset_rate,
        "gate_error": faults.gate_error,
        "faults": models.describe_faults(faults) + picked,
        "seed": job.seed,
    }
