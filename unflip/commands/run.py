"""The `run` command: harden, prove, predict, inject, compare and report."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

from ..cocotb_tests import statistics
from ..config import options as groups
from ..flow import models
from ..flow.break_even import FaultScope, fault_scope
from ..flow.estimate import campaign_of, forecast, sample, solve
from ..flow.goals import Goals
from ..flow.job import Job, start
from ..flow.lifetime_estimate import FromChain, FromEpisodes, LifetimeEstimate
from ..flow.records import versions
from ..hdl.faults import Faults, StuckAt
from ..hdl.host.errors import BadInput, TooLarge
from ..hdl.passes import tie_off_reset
from ..hdl.table import FlowTable
from ..results.base import (
    Check,
    DesignResult,
    Table,
    agreement_word,
    all_agree,
    is_tight,
    listing,
    mean_text,
    number,
    optional,
    span,
)
from .harden import Hardened, design_assumptions, write_design
from .inject import Injection, check_episodes, measure, raise_rates
from .predict import Prediction, describe, weakest
from .prove import Proved, prove_built

_ROUGH_RATE = 1e-3
_QUICK_CHAIN = 1500
_CURVE_RATES = (1e-18, 1e-15, 1e-12, 1e-9, 1e-6, 1e-4, 1e-3, 1e-2)
_LATENCY_RANGE = (1.5, 300)


@dataclass(frozen=True, kw_only=True)
class Variant:
    """One way to build the design: its size, and its MTTF at the user's rate and at others."""

    name: str
    scheme: str
    t: int
    flip_flops: int
    gates: int
    mttf: float
    method: str
    mttf_bounds: tuple[float, float] | None = optional()
    curve: list[tuple[float, float]]


@dataclass(frozen=True, kw_only=True)
class Run(DesignResult):
    """`agrees` covers all campaigns: failures at a raised rate, episodes, and a fault's latency."""

    verdict: str
    agrees: bool | None
    proved: bool
    mttf: float
    method: str
    mttf_bounds: tuple[float, float] | None = optional()
    gain: float
    gain_bounds: tuple[float, float] | None = optional()
    scope: FaultScope
    report: Path
    hardened: Hardened
    proof: Proved
    prediction: Prediction
    plain: Prediction
    injection: Injection
    episode_check: Injection | None = optional()
    latency: Injection | None
    conformance: dict[str, int] | None
    variants: list[Variant] = field(repr=False)
    transitions: list[tuple[str, str]] = field(repr=False)
    assumptions: list[str] = field(repr=False)
    sha256: str
    tools: dict[str, str]
    command: str

    def checks(self) -> list[Check]:
        parts = (self.proof, self.prediction, self.injection, self.episode_check, self.latency)
        return [check for part in parts if part for check in part.checks()]

    def tables(self) -> list[Table]:
        ours, clock = self.variants[-1], self.prediction.clock_hz
        sides = [
            (
                v.name,
                str(v.flip_flops),
                str(v.gates),
                mean_text(v.mttf, v.mttf_bounds, clock),
                v.method,
            )
            for v in self.variants
        ]
        rows = [
            (
                "Proof",
                f"{self.hardened.protection}: "
                f"{'proved' if self.proved else 'FAILS: ' + self.proof.detail}",
            )
        ]
        rows.append(("Still exposed", listing(self.proof.unprotected, 6)))
        if self.proof.source_check:
            rows.append(("Source check", self.proof.source_check.detail))
        if self.conformance:
            rows.append(
                (
                    "Verilog",
                    f"matches the table for {self.conformance['cycles']:,} simulated cycles",
                )
            )
        rows.append(("Prediction", f"{ours.method}: {self.prediction.how}"))
        rows += self.prediction.caveat_rows() + self.prediction.requirement_rows()
        raised = self.injection.faults != self.scope.covers
        title = (
            "Check at a raised rate, since the real one is too low to simulate"
            if raised
            else "Check"
        )
        tables = [
            Table(
                f"{self.design} under {self.prediction.faults}",
                ("Scheme", "Flip-flops", "Gates", "MTTF", "Method"),
                sides,
            )
        ]
        checks = self.injection.rows()
        for label, other in (("Episodes", self.episode_check), ("Latency", self.latency)):
            if other and other.predicted is not None:
                summary = (
                    f"under {other.faults}: measured {mean_text(other.measured, other.ci, None)}, "
                    f"predicted {mean_text(other.predicted, other.predicted_bounds, None)}: "
                    f"{agreement_word(other.agrees)}"
                )
                checks.append((label, summary))
        tables += [Table("", (), rows), Table(title, (), checks)]
        return [*tables, Table("", (), [("Result", self.verdict), ("Report", str(self.report))])]


def run(design: Any, **options: Unpack[groups.Run]) -> Run:
    """The whole flow. It predicts at the user's rate, and checks the model at a raised one."""
    from ..report import write_report

    with start("run", design, options) as job:
        result = run_job(job)
        job.write(write_report(result.to_json(), result.report))
        return result


def run_job(job: Job) -> Run:
    Goals.of(job)
    faults, simulator = job.faults, job.options.get("sim", "verilator")
    tools = versions(simulator)
    hardened, proof = write_design(job), prove_built(job, job.built)
    found = forecast(job, faults)
    prediction = describe(job, faults, found)
    if faults.has_transients and not faults.intermittent:
        shares, how = weakest(job, faults, found)
        prediction = replace(prediction, shares=shares, shares_method=how)

    measuring = job.changed(precision=None, cycles=None).sharing(job)
    raised, injection, episode_check = _campaigns(measuring, faults, found)
    latency = _latency(measuring)
    checked = [(raised.peak_rate, injection.predicted)] if injection.predicted else []
    variants, plain = [variant(job, found, checked)], prediction
    if job.scheme != "none":
        plain, other = _plain(job)
        variants.insert(0, other)

    source = job.hardened.claim.source
    table = source.tie_off_reset() if isinstance(source, FlowTable) else None
    agrees = all_agree(check.agrees for check in (injection, episode_check, latency) if check)
    scope = fault_scope(job, models.describe_faults(faults), found, Goals.of(job))
    return Run(
        **job.identity(),
        verdict=_verdict(proof, prediction, plain, scope, agrees),
        scope=scope,
        episode_check=episode_check,
        mttf_bounds=prediction.mttf_bounds,
        gain_bounds=_gain_bounds(prediction, plain),
        agrees=agrees,
        proved=proof.proved,
        mttf=prediction.mttf,
        method=prediction.method,
        gain=prediction.mttf / plain.mttf,
        report=job.folder / "report.html",
        hardened=hardened,
        proof=proof,
        prediction=prediction,
        plain=plain,
        injection=injection,
        latency=latency,
        conformance=_conformance(job, table, raised) if table and simulator != "native" else None,
        variants=variants,
        transitions=_transitions(table) if table else [],
        assumptions=_assumptions(job, prediction),
        sha256=job.design.sha256,
        tools=tools,
        command=job.command_line(),
    )


def _campaigns(
    job: Job, faults: Faults, found: LifetimeEstimate
) -> tuple[Faults, Injection, Injection | None]:
    """The raised faults, the main campaign, and the check of episodes if that is another one."""
    native, risk = job.options.get("sim") == "native", statistics.FALSE_ALARM / 2
    episode_check = None
    if isinstance(found, FromEpisodes) and found.certain.most_hazard:
        raised, episode_check = check_episodes(job, faults, found, risk)
        if native:
            return raised, episode_check, None
    raised, check = raise_rates(job, faults, found)
    if native and check.method == "sampled":
        # The engine against itself would be a check that cannot fail.
        return raised, measure(job, raised, None, risk=risk), episode_check
    return raised, measure(job, raised, check, risk=risk), episode_check


def _gain_bounds(ours: Prediction, plain: Prediction) -> tuple[float, float] | None:
    if ours is plain or not (ours.mttf_bounds or plain.mttf_bounds):
        return None
    low, high = ours.mttf_bounds or (ours.mttf, ours.mttf)
    plain_low, plain_high = plain.mttf_bounds or (plain.mttf, plain.mttf)
    return low / plain_high, high / plain_low


def unhardened(job: Job) -> Job:
    """The plain design, under those of the faults that do not name the hardened one's nets."""
    plain = job.rehardened(
        scheme="none", require_mttf=None, require_fit=None, require_reliability=None
    )
    sites = {
        n: r
        for n, r in job.options.get("site_rate", {}).items()
        if plain.netlist.has_net(n) or not job.netlist.has_net(n)
    }
    listed = [
        text
        for text, item in zip(
            job.options.get("intermittent", ()), job.faults.intermittent, strict=False
        )
        if plain.netlist.has_net(item.fault.net)
    ]
    if not models.gives_faults(job.options):
        return plain
    return plain.changed(
        site_rate=sites, intermittent=listed, upset_rate=job.options.get("upset_rate", 0)
    ).sharing(plain)


def _plain(job: Job) -> tuple[Prediction, Variant]:
    plain = unhardened(job)
    found = forecast(plain, plain.faults)
    own = variant(plain, found)
    if len(own.curve) == 1 and found.method == "sampled" and math.isfinite(own.mttf):
        # One point draws no line, and the plain design is quick to sample at a high rate.
        rough = plain.changed(precision=0.05, cycles=None).sharing(plain)
        raised = plain.faults.scaled(_ROUGH_RATE / plain.faults.peak_rate)
        own = variant(plain, found, [(_ROUGH_RATE, sample(rough, raised).mean.value)])
    return describe(plain, plain.faults, found), own


def variant(
    job: Job,
    found: LifetimeEstimate,
    known: list[tuple[float, float]] | None = None,
    name: str = "",
) -> Variant:
    """The curve has the points that are known, and more if they are quick to get."""
    faults = job.faults
    curve = dict([(faults.peak_rate, found.mean.value), *(known or [])])
    if (
        isinstance(found, FromChain)
        and len(found.analysis.pairs.chain) <= _QUICK_CHAIN
        and faults.has_transients
    ):
        for rate in _CURVE_RATES[:: 2 if faults.gate_error else 1]:
            try:
                mean = solve(job, faults.scaled(rate / faults.peak_rate)).lifetime.mean
            except (TooLarge, BadInput):
                continue
            if mean.spread < 0.05:
                curve.setdefault(rate, mean.value)
    return Variant(
        name=name or job.scheme + f", t = {job.t}" * (job.t > 1),
        scheme=job.scheme,
        t=job.t,
        flip_flops=len(job.netlist.flops),
        gates=job.netlist.gate_count,
        mttf=found.mean.value,
        method=found.method,
        mttf_bounds=None if found.method == "exact" else (found.mean.low, found.mean.high),
        curve=sorted(curve.items()),
    )


def _latency(job: Job) -> Injection | None:
    """Time the first stuck input or output that is sure to show, and takes some cycles to."""
    netlist = tie_off_reset(job.netlist)
    names = [*netlist.names[: len(netlist.inputs)][:6], *netlist.output_names[:6]]
    for fault in (StuckAt(name, value) for name in names for value in (0, 1)):
        faults = Faults(stuck=(fault,))
        try:
            found = FromChain(solve(job, faults))
        except TooLarge:
            return None
        if _LATENCY_RANGE[0] <= found.mean.value <= _LATENCY_RANGE[1]:
            return measure(job, faults, found, risk=statistics.FALSE_ALARM / 2)
    return None


def _conformance(job: Job, table: FlowTable, faults: Faults) -> dict[str, int]:
    from ..cocotb_tests.rtl_sim.harness import harness_for
    from ..cocotb_tests.rtl_sim.replay import check_table

    harness = harness_for(campaign_of(job, faults, 2, 1), job.options.get("sim", "verilator"))
    return check_table(table, harness, job.seed)._asdict()


def _transitions(table: FlowTable) -> list[tuple[str, str]]:
    moves = (
        (name, table.states[m.target])
        for s, name in enumerate(table.states)
        for m in table.transitions(s)
    )
    return list(dict.fromkeys(moves))


_REQUIREMENT = {
    "met": " It meets the requirement.",
    "not met": " IT DOES NOT MEET THE REQUIREMENT.",
    "undecided": " IT IS NOT SHOWN TO MEET THE REQUIREMENT, which is undecided.",
    None: "",
}


def _verdict(
    proof: Proved, ours: Prediction, plain: Prediction, scope: FaultScope, agrees: bool | None
) -> str:
    if not proof.proved:
        return f"Do not use this design: its proof fails. {proof.detail}."
    if agrees is False:
        return "Do not quote these figures: fault injection disagrees with the prediction."
    if ours.p_never == 1:
        text = "These faults cannot make this design fail: none of them ever changes an output."
    else:
        text = f"The mean time to failure is {ours.headline}{_gain_text(ours, plain)}."
    proved = "The protection is proved" if proof.budget else "It is proved equal to its source"
    if proof.source_check and proof.source_check.matches is None:
        proved += " (against a reading of the source that simulation has not checked)"
    checked = "and fault injection agrees" if agrees else "but the check by injection is undecided"
    return f"{text}{_REQUIREMENT[ours.requirement]} {scope.sentences()} {proved}, {checked}."


def _gain_text(ours: Prediction, plain: Prediction) -> str:
    gain = ours.mttf / plain.mttf
    low, high = _gain_bounds(ours, plain) or (gain, gain)
    if ours is plain or not (math.isfinite(low) and low > 0):
        return ""
    if high < 1:
        factor = number(1 / gain, 3) if low == high else f"at least {number(1 / high, 3)}"
        return f". Hardening makes it worse: the plain design lasts {factor} times as long"
    if is_tight((low, high)):
        return f", {number(gain, 3)} times the plain design's"
    factor = f"at least {number(low, 3)}" if math.isinf(high) else span((low, high))
    return f". That is {factor} times the plain design's"


def _assumptions(job: Job, prediction: Prediction) -> list[str]:
    rule = (
        "a wrong output or a wrong state"
        if job.fail_on == "state"
        else "an output that differs from the fault-free design's"
    )
    found = [
        f"Faults: {prediction.faults}. They strike independently, and nothing else goes wrong.",
        f"Inputs: {prediction.inputs}. They are synchronous and never wrong.",
        f"A failure is the first cycle with {rule}. Runs start from reset.",
        "The clock, the reset and the power supply never fail.",
        "The figures are for the emitted gates. Synthesis changes the gates; "
        "`unflip build` proves that the protection survives it.",
    ]
    if not job.faults.bursts and job.built.claim.budget:
        found.append("No single particle flips two bits of one register. If one can, give --burst.")
    if job.built.claim.detects:
        found.append("A wrong output counts as a failure even when the alarm flags it.")
    if prediction.window:
        found.append(
            "The design's long-run behaviour is not known, so the estimate describes one window of "
            "cycles. The bounds, and any requirement, rest on the proof alone."
        )
    return found + design_assumptions(job)
