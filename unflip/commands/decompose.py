"""The `decompose` command."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

from ..analysis.latency import fault_latency
from ..analysis.markov.lifetime import Lifetime
from ..analysis.mttf import ReliabilityProblem
from ..analysis.papers.frenkel_network import network_latency
from ..cocotb_tests import statistics
from ..cocotb_tests.campaign import Campaign
from ..config import options as groups
from ..flow.job import Job, start
from ..flow.lifetime_estimate import FromLifetime
from ..hdl.faults import Faults, StuckAt
from ..hdl.host.errors import BadInput, suggest
from ..hdl.input_models import Bernoulli
from ..hdl.netlist import Netlist
from ..hdl.partition import Split
from ..results.base import (
    Check,
    DesignResult,
    Table,
    agreement_word,
    listing,
    number,
    optional,
    span,
)
from ..rtl_gen.claim import ClaimedNetlist
from ..rtl_gen.fsm import cascade
from ..rtl_gen.fsm.supervised import build_network
from .harden import write_rtl
from .inject import TRIALS, Injection, compared, simulate
from .prove import Proved, prove_built


@dataclass(frozen=True, kw_only=True)
class Decomposition(DesignResult):
    """Chung's front and tail, or with `components` Frenkel's network."""

    top: str
    verilog: Path
    blif: Path
    proved: bool
    proof: Proved
    partitions: list[list[list[str]]] | None = optional()
    feedback_free: bool | None = optional()
    front_states: int | None = optional()
    front_flip_flops: int | None = optional()
    tail_flip_flops: int | None = optional()
    washout_cycles: int | None = optional()
    components: list[list[str]] | None = optional()
    latency: dict[str, Injection] | None = optional()

    def checks(self) -> list[Check]:
        return self.proof.checks() + [
            c for found in (self.latency or {}).values() for c in found.checks()
        ]

    def tables(self) -> list[Table]:
        def blocks(partition: list[list[str]]) -> str:
            return listing(["{" + " ".join(block) + "}" for block in partition], 12)

        if self.components is not None:
            rows = [("Components", blocks(self.components))]
        else:
            rows = [
                (f"Front partition {n}", blocks(p))
                for n, p in enumerate((self.partitions or [])[:8], 1)
            ]
            front = f"{self.front_states} states in {self.front_flip_flops} flip-flops"
            rows.append(
                ("Front", "none: the machine needs no feedback" if self.feedback_free else front)
            )
            tail = (
                f"{self.tail_flip_flops} flip-flops; an upset there washes out within "
                f"{self.washout_cycles} cycles"
            )
            rows.append(
                ("Tail", tail if self.washout_cycles else "none: all the state is in feedback")
            )
        tables = [
            Table(self.title, (), [*rows, *self.proof.rows()[:-1], ("Verilog", str(self.verilog))])
        ]
        latencies = [
            (name, number(f.predicted), span(f.ci), agreement_word(f.agrees))
            for name, f in (self.latency or {}).items()
        ]
        return tables + [
            Table("Mean fault latency", ("", "Predicted", "Measured", "Agrees"), latencies)
        ] * bool(latencies)


def decompose(design: Any, **options: Unpack[groups.Decompose]) -> Decomposition:
    """Split a machine, write the parts as RTL, and prove them equal to its table.

    A scheme hardens the front alone. For a network, a `fault` on an input is timed in both forms.
    """
    with start("decompose", design, options) as job:
        if "components" in job.options:
            return _network(job)
        if job.options.get("own_patterns") or job.options.get("fault"):
            raise BadInput("--own-patterns and --fault are for a network; add --components K")
        job = job.changed(front_only=True)
        table = job.hardened.claim.source
        assert not isinstance(table, Netlist)
        parts = cascade.decompose(table)
        front = sum(
            len(bus.nets) for bus in parts.built.netlist.registers if bus.name.startswith("front")
        )
        partitions = [
            [
                [name for name, own in zip(table.states, blocks, strict=True) if own == block]
                for block in dict.fromkeys(blocks)
            ]
            for blocks in parts.partitions
        ]
        return Decomposition(
            **_written(job, job.hardened),
            partitions=partitions,
            feedback_free=parts.front_states == 1,
            front_states=parts.front_states,
            front_flip_flops=front,
            tail_flip_flops=len(parts.built.netlist.flops) - front,
            washout_cycles=parts.washout,
        )


def _written(job: Job, built: ClaimedNetlist) -> dict[str, Any]:
    module, verilog, blif = write_rtl(job, built)
    proof = prove_built(job, built)
    return job.identity() | {
        "top": module.top,
        "verilog": verilog,
        "blif": blif,
        "proved": proof.proved,
        "proof": proof,
    }


def _network(job: Job) -> Decomposition:
    if job.scheme != "none":
        raise BadInput("a network finds faults, and is not hardened as well; drop --scheme")
    table, own = job.table, job.options.get("own_patterns", False)
    if table.tie_off_reset() is not table:
        raise BadInput(
            f"a network cannot copy {table.name}'s reset, which spares some flip-flops or feeds "
            "logic; convert the design to kiss2, and split that"
        )
    split = Split.of(table, job.options["components"])
    built = build_network(split, own)
    latency = None
    if texts := job.options.get("fault"):
        latency = _latencies(job, split, built.netlist, tuple(map(StuckAt.parse, texts)))
    names = [[table.states[state] for state in block] for block in split.blocks]
    return Decomposition(**_written(job, built), components=names, latency=latency)


def _latencies(
    job: Job, split: Split, network: Netlist, faults: tuple[StuckAt, ...]
) -> dict[str, Injection]:
    """The same faults on the whole machine's inputs, and on those of every component."""
    whole, names, inputs = job.problem(Faults()).whole, split.table.inputs.names, job.inputs
    columns = {whole.find(fault.net): fault.value for fault in faults}
    if not isinstance(inputs, Bernoulli) or not set(columns) <= set(whole.inputs):
        raise BadInput(
            "a network is timed on independent inputs, with faults on those; "
            f"{suggest(faults[0].net, names)}"
        )
    ones = inputs.probabilities(whole)
    each = [
        StuckAt(f"c{i}.{names[column]}", value)
        for i in range(len(split.blocks))
        for column, value in columns.items()
    ]
    # The test patterns have the working inputs' probabilities.
    spread = Bernoulli(
        by_name={network.names[net]: ones[net % len(ones)] for net in network.inputs}
    )
    cases = {
        "whole": ReliabilityProblem(job.netlist, Faults(stuck=faults), inputs),
        "network": ReliabilityProblem(network, Faults(stuck=tuple(each)), spread),
    }
    found = {}
    for name, problem in cases.items():
        life: Lifetime
        if name == "network" and job.options.get("own_patterns"):
            life = network_latency(split, ones, columns)
        else:
            life = fault_latency(problem).lifetime
        forecast = FromLifetime(life, "a Markov chain")
        horizon = forecast.horizon()
        campaign = Campaign(
            problem.design,
            problem.faults,
            job.options.get("trials", TRIALS),
            horizon,
            problem.inputs,
            seed=job.seed,
        )
        found[name] = compared(
            job,
            problem.faults,
            forecast,
            simulate(job, campaign, horizon),
            statistics.FALSE_ALARM / 2,
        )
    return found
