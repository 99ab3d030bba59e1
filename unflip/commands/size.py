"""The `size` command."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

from ..analysis.mttf import ReliabilityProblem, analyse
from ..analysis.papers import parhami
from ..config import options as groups
from ..config import units
from ..flow.goals import shortfall
from ..flow.job import Job, start
from ..hdl.builder import Builder
from ..hdl.faults import MIN_RATE, Faults
from ..hdl.host.errors import BadInput, TooLarge
from ..hdl.netlist import Kind
from ..hdl.passes import tie_off_reset
from ..results.base import Check, DesignResult, Table, number, optional, span
from .harden import write_design


@dataclass(frozen=True, kw_only=True)
class Sizing(DesignResult):
    """`m` is the number of copies, or None if no number will do. Chances are of failure."""

    m: int | None
    reachable: bool
    obstacle: str | None
    elements: int
    cycles: int
    allowed_failure: float
    allowed_element_error: float
    failure_bound: float | None
    failure: float | None
    method: str | None
    failure_bounds: tuple[float, float] | None = optional()
    verilog: Path | None = optional()

    def checks(self) -> list[Check]:
        return [
            Check("target", self.reachable, self.obstacle or f"{self.m} copies meet the target")
        ]

    def tables(self) -> list[Table]:
        rows = [
            (
                "Target",
                f"at most {number(self.allowed_failure)} chance of an error in "
                f"{number(self.cycles)} cycles",
            ),
            (
                "Each element may err",
                f"with chance {number(self.allowed_element_error)}; there are {self.elements}",
            ),
            ("Copies", str(self.m) if self.m else f"UNREACHABLE: {self.obstacle}"),
        ]
        if self.m:
            rows.append(("Parhami's bound", number(self.failure_bound)))
            exact = span(self.failure_bounds) if self.failure_bounds else number(self.failure)
            rows.append(
                (
                    "Chance of failure",
                    f"{exact} ({self.method})" if self.method else "no chain covers this case",
                )
            )
        return [
            Table(self.design, (), rows + [("Verilog", str(self.verilog))] * bool(self.verilog))
        ]


def size(design: Any, **options: Unpack[groups.Size]) -> Sizing:
    """Parhami's least number of copies of each element for a wanted reliability."""
    with start("size", design, options) as job:
        given = job.options
        if missing := [
            name for name in ("reliability", "mission", "element_reliability") if name not in given
        ]:
            flag = "--" + missing[0].replace("_", "-")
            raise BadInput(
                f"size needs {flag}; as in --reliability 0.999 --mission 1000 "
                "--element-reliability 0.9999"
            )
        if job.scheme not in ("none", "element"):
            raise BadInput(f"size is for the element scheme, not {job.scheme}; drop --scheme")
        plain = job.changed(scheme="none")
        netlist, cycles = (
            tie_off_reset(plain.netlist),
            units.cycles(given["mission"], job.clock, "--mission"),
        )
        allowed, error, voter = (
            shortfall(given.get(name, 1), "--" + name.replace("_", "-"))
            for name in ("reliability", "element_reliability", "voter_reliability")
        )
        elements = parhami.Elements(
            netlist.gate_count, len(netlist.flops), error, voter, given.get("memory", "delay")
        )
        found = parhami.size(elements, allowed, cycles)
        copies, verilog = found.copies, None
        if copies and copies > 1:
            job = (
                job.changed(scheme="element", t=copies // 2)
                if copies <= 11 or given.get("emit")
                else job
            )
        if copies and given.get("emit"):
            verilog = write_design(job if copies > 1 else plain).verilog
        return Sizing(
            **job.identity(),
            **_exact(plain, elements, copies, cycles),
            m=copies,
            reachable=copies is not None,
            obstacle=found.obstacle or None,
            elements=elements.gates + elements.flops,
            cycles=cycles,
            allowed_failure=allowed,
            allowed_element_error=found.needed,
            failure_bound=found.bound,
            verilog=verilog,
        )


def _exact(
    plain: Job, elements: parhami.Elements, copies: int | None, cycles: int
) -> dict[str, Any]:
    """The copies of a gate and their voter act as one gate with a lower rate.

    The copies of a flip-flop act as one flip-flop, but their voter errs when it is read.
    """
    unknown = {"failure": None, "method": None}
    if copies is None or (elements.memory != "delay" and copies > 1):
        return unknown
    source = tie_off_reset(plain.netlist)
    builder, inputs = Builder.like(source)
    flops = [
        builder.register(source.names[q], [source.flop(q).init], scalar=True)[0]
        for q in source.flop_nets
    ]
    voters = [builder.gate(Kind.BUF, [q]) for q in flops]
    nets = dict(enumerate([*inputs, *voters]))
    builder.load(flops, builder.copy(source, nets, source.next_nets))
    builder.outputs_like(source, builder.copy(source, nets, source.outputs))
    netlist = builder.finish()
    rates = (
        parhami.majority_error(elements.error, copies),
        parhami.voted_error(elements.error, elements.voter, copies),
    )
    if any(0 < rate < MIN_RATE for rate in rates):
        return unknown
    voter_rates = {netlist.names[net]: elements.voter * (copies > 1) for net in voters}
    faults = Faults(upset_rate=rates[0], gate_error=rates[1], site_rates=voter_rates)
    try:
        life = analyse(ReliabilityProblem(netlist, faults, plain.inputs, plain.fail_on)).lifetime
    except TooLarge:
        return unknown
    value, low, high = life.failure([cycles])[0]
    return {
        "failure": value,
        "method": "exact" if low == high else "bounded",
        "failure_bounds": None if low == high else (low, high),
    }
