"""What a figure leaves out, and how little of that it takes to spoil the figure."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..analysis.floor import rate_for, strikes_of, unmasked_rate
from ..hdl import passes
from ..hdl.fault_sets import Strike, watched_nets
from ..hdl.faults import Faults
from ..results.base import number
from .goals import Goals
from .job import Job
from .lifetime_estimate import LifetimeEstimate

# No gate is any use at a higher error rate than this.
_WORST_GATE = 1e-2


@dataclass(frozen=True, kw_only=True)
class BreakEven:
    """How common a fault that the figure leaves out must be to matter.

    Each such fault that is not proved to be masked counts as a failure, so nothing lower matters.
    """

    dominates: float | None
    """From here on it can cause as many failures as all that is covered; None if it never can."""
    fails: float | None
    """From here on the requirement can fail; None if it never can, or was not met anyway."""


@dataclass(frozen=True, kw_only=True)
class FaultScope:
    """The faults that a figure covers, and those that it leaves out."""

    covers: str
    """The faults in the figure, with their rates."""
    leaves_out: list[str]
    """The kinds of fault that are not in it."""
    double_upsets: BreakEven | None
    """As the share of upsets that flip two neighbours; None if bursts are covered."""
    gate_errors: BreakEven | None
    """As a gate's probability of an error in a cycle; None if gate errors are covered."""

    def sentences(self) -> str:
        text = f"This covers {self.covers}. It leaves out {_joined(self.leaves_out)}."
        if self.double_upsets:
            text += _sentence("Double upsets", self.double_upsets, "a share of {} of all upsets")
        if self.gate_errors:
            text += _sentence("Gate errors", self.gate_errors, "{} per gate and cycle")
        return text


def _joined(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])}, and {items[-1]}"


def _sentence(subject: str, point: BreakEven, amount: str) -> str:
    if point.dominates is None:
        text = f" {subject} cannot dominate"
    elif point.dominates == 0:
        text = f" {subject} can dominate however rare they are"
    else:
        text = f" {subject} can dominate from {amount.format(number(point.dominates, 2))}"
    if point.fails is not None:
        text += f", and can break the requirement from {amount.format(number(point.fails, 2))}"
    return text + "."


def fault_scope(job: Job, covers: str, found: LifetimeEstimate, goals: Goals) -> FaultScope:
    netlist, faults = passes.tie_off_reset(job.analysed), job.faults
    strikes = strikes_of(netlist, faults)
    watched = watched_nets(netlist, job.fail_on == "state")
    known = unmasked_rate(netlist, strikes, job.masking, watched)
    met = bool(goals) and all(check.passed for check in goals.check(found))

    def break_even(sites: list[tuple[int, ...]], most: float, unit: float) -> BreakEven:
        def added_by(rate: float) -> float:
            more = [Strike(rate, nets) for nets in sites]
            return unmasked_rate(netlist, strikes + more, job.masking, watched) - known

        def reaching(hazard: float) -> float | None:
            rate = rate_for(added_by, hazard, most) if added_by(most) > 0 else None
            return None if rate is None else rate / unit

        mean = found.mean.value if found.mean.value > 0 else found.least_mean
        headroom = goals.allowed_rate - 1 / found.least_mean
        return BreakEven(dominates=reaching(1 / mean), fails=reaching(headroom) if met else None)

    left_out, doubles, gate_errors = [], None, None
    upset_rate = max((max(rates) for rates in faults.flop_rates(netlist)), default=0.0)
    if not upset_rate and netlist.flops:
        left_out.append("single upsets")
    if not faults.bursts:
        left_out.append("upsets of several bits")
        pairs = [nets for _, nets in Faults(bursts={2: 1.0}).burst_sites(netlist)]
        if upset_rate:
            doubles = break_even(pairs, upset_rate, upset_rate)
    spared = set(Faults(gate_error=1.0).gate_rates(netlist)) - set(faults.gate_rates(netlist))
    if spared and not faults.diodes:
        left_out.append(
            "errors in the other gates" if faults.gate_rates(netlist) else "gate errors"
        )
        gate_errors = break_even([(net,) for net in sorted(spared)], _WORST_GATE, 1.0)
    left_out.append("faults in the clock, reset or inputs")
    left_out.append("the configuration upsets of an SRAM FPGA, which usually dominate there")
    return FaultScope(
        covers=covers, leaves_out=left_out, double_upsets=doubles, gate_errors=gate_errors
    )
