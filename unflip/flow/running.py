"""The `run` command: harden, prove, predict, inject, compare and report."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

from .. import options as groups
from ..cocotb_tests import statistics
from ..hdl.errors import BadInput, TooLarge
from ..hdl.faults import Faults, StuckAt
from ..hdl.passes import running
from ..hdl.table import FlowTable
from . import models
from .forecast import Forecast, Solved, campaign_of, forecast, sample, solve
from .goals import Goals
from .hardening import Hardened, design_assumptions, write_design
from .injection import Injection, measure, raise_rates
from .job import Job, start
from .prediction import Prediction, describe, weakest
from .proving import Proved, prove_built
from .records import versions
from .results import Check, DesignResult, Table, duration, listing, number, optional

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
    """`agrees` covers both campaigns: failures at a raised rate, and a fault's latency."""

    verdict: str
    agrees: bool | None
    proved: bool
    mttf: float
    method: str
    gain: float
    report: Path
    hardened: Hardened
    proof: Proved
    prediction: Prediction
    plain: Prediction
    injection: Injection
    latency: Injection | None
    conformance: dict[str, int] | None
    variants: list[Variant] = field(repr=False)
    transitions: list[tuple[str, str]] = field(repr=False)
    assumptions: list[str] = field(repr=False)
    sha256: str
    tools: dict[str, str]
    command: str

    def checks(self) -> list[Check]:
        parts = (self.proof, self.prediction, self.injection, self.latency)
        return [check for part in parts if part for check in part.checks()]

    def tables(self) -> list[Table]:
        ours, clock = self.variants[-1], self.prediction.clock_hz
        sides = [
            (v.name, str(v.flip_flops), str(v.gates), duration(v.mttf, clock), v.method)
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
        if self.conformance:
            rows.append(
                (
                    "Verilog",
                    f"matches the table for {self.conformance['cycles']:,} simulated cycles",
                )
            )
        rows.append(("Prediction", f"{ours.method}: {self.prediction.how}"))
        rows += [
            row
            for row in self.prediction.rows()
            if row[0] in ("Still hidden", "Not settled", "Mission", "Met", "NOT MET")
        ]
        raised = self.injection.faults != self.prediction.faults.partition(" (picked")[0]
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
        tables += [Table("", (), rows), Table(title, (), self.injection.rows())]
        if self.latency:
            summary = (
                f"measured {number(self.latency.measured)} cycles, predicted "
                f"{number(self.latency.predicted)}: "
                f"{'agrees' if self.latency.agrees else 'DISAGREES'}"
            )
            tables[-1] = tables[-1]._replace(
                rows=[*tables[-1].rows, (f"Latency of {self.latency.faults.split()[0]}", summary)]
            )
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
    if faults.noisy and not faults.intermittent:
        shares, how = weakest(job, faults, found)
        prediction = replace(prediction, shares=shares, shares_method=how)

    raised, check = raise_rates(job, faults, found)
    measuring = job.changed(precision=None, cycles=None).sharing(job)
    injection = measure(measuring, raised, check, risk=statistics.FALSE_ALARM / 2)
    latency = _latency(measuring)
    variants, plain = [variant(job, found, [(raised.peak_rate, check.mean.value)])], prediction
    if job.scheme != "none":
        plain, other = _plain(job)
        variants.insert(0, other)

    source = job.hardened.claim.source
    table = source.running() if isinstance(source, FlowTable) else None
    agrees = injection.agrees and (latency is None or latency.agrees)
    return Run(
        **job.identity(),
        verdict=_verdict(proof, prediction, plain, agrees),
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
    job: Job, found: Forecast, known: list[tuple[float, float]] | None = None, name: str = ""
) -> Variant:
    """The curve has the points that are known, and more if they are quick to get."""
    faults = job.faults
    curve = dict([(faults.peak_rate, found.mean.value), *(known or [])])
    if (
        isinstance(found, Solved)
        and len(found.analysis.pairs.chain) <= _QUICK_CHAIN
        and faults.noisy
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
    netlist = running(job.netlist)
    names = [*netlist.names[: len(netlist.inputs)][:6], *netlist.output_names[:6]]
    for fault in (StuckAt(name, value) for name in names for value in (0, 1)):
        faults = Faults(stuck=(fault,))
        try:
            found = Solved(solve(job, faults))
        except TooLarge:
            return None
        if _LATENCY_RANGE[0] <= found.mean.value <= _LATENCY_RANGE[1]:
            return measure(job, faults, found, risk=statistics.FALSE_ALARM / 2)
    return None


def _conformance(job: Job, table: FlowTable, faults: Faults) -> dict[str, int]:
    from ..cocotb_tests.harness import harness_for
    from ..cocotb_tests.replay import check_table

    harness = harness_for(campaign_of(job, faults, 2, 1), job.options.get("sim", "verilator"))
    return check_table(table, harness, job.seed)._asdict()


def _transitions(table: FlowTable) -> list[tuple[str, str]]:
    moves = (
        (name, table.states[m.target])
        for s, name in enumerate(table.states)
        for m in table.transitions(s)
    )
    return list(dict.fromkeys(moves))


def _verdict(proof: Proved, ours: Prediction, plain: Prediction, agrees: bool | None) -> str:
    if not proof.proved:
        return f"Do not use this design: its proof fails. {proof.detail}."
    if agrees is False:
        return "Do not quote these figures: fault injection disagrees with the prediction."
    if ours.p_never == 1:
        text = "These faults cannot make this design fail: none of them ever changes an output."
    else:
        text = f"The mean time to failure is {ours.headline}"
        gain = ours.mttf / plain.mttf
        if ours is not plain and math.isfinite(gain) and gain > 0:
            text += (
                f", {number(gain, 3)} times the plain design's"
                if gain >= 1
                else (
                    f". Hardening makes it worse: the plain design lasts {number(1 / gain, 3)} "
                    "times as long"
                )
            )
        text += "."
    if ours.mttf_if_hidden_fail is not None:
        text += (
            " If the faults that were still hidden fail later, "
            f"it is as low as {duration(ours.mttf_if_hidden_fail, ours.clock_hz)}."
        )
    if ours.mttf_at_worst is not None:
        text += (
            " The sampling did not see all that the design does; "
            f"at worst it is {duration(ours.mttf_at_worst, ours.clock_hz)}."
        )
    if ours.meets is not None:
        text += " It meets the requirement." if ours.meets else " IT DOES NOT MEET THE REQUIREMENT."
    return (
        text
        + (" The protection is proved" if proof.budget else " It is proved equal to its source")
        + (", and fault injection agrees." if agrees else ".")
    )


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
    if prediction.hidden is not None:
        found.append(
            "Faults strike a design that has settled into its long-run behaviour, "
            "and episodes do not interact."
        )
    return found + design_assumptions(job)
