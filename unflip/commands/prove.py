"""The `prove` command."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

from ..config import options as groups
from ..flow.job import Job, start
from ..flow.source_check import SourceCheck, check_source
from ..hdl.host import tools
from ..hdl.host.errors import BadInput
from ..hdl.netlist import Netlist
from ..hdl.table import FlowTable
from ..results.base import Check, DesignResult, Table, listing, optional
from ..rtl_gen.claim import Claim, ClaimedNetlist, word_holds
from ..rtl_gen.formal import proof as proofs
from .harden import verilog_of


@dataclass(frozen=True, kw_only=True)
class Proved(DesignResult):
    """Each of the four properties is None where it does not apply, or was not reached."""

    proved: bool
    equivalent: bool
    tolerant: bool | None
    recovers: bool | None
    alarm_works: bool | None
    budget: int
    unprotected: list[str]
    culprits: list[str]
    counterexample: Path | None
    replayed: bool | None
    detail: str
    source_check: SourceCheck | None = optional()

    def checks(self) -> list[Check]:
        return [Check("proof", self.proved, self.detail)]

    def rows(self) -> list[tuple[str, str]]:
        words = {True: "proved", False: "FAILS"}
        faults = f"{self.budget} fault{'s' * (self.budget != 1)}"
        promise = "the alarm comes first" if self.scheme == "detect" else "its outputs stay right"
        properties = {
            "With no fault, it equals its source": self.equivalent,
            (f"With {faults} in every cycle, {promise}"): self.tolerant,
            "The alarm is silent with no wrong bit, and reports those that there are": (
                self.alarm_works
            ),
            "From any register contents, it reaches a legal state": self.recovers,
        }
        rows = [
            (words[held].capitalize(), text)
            for text, held in properties.items()
            if held is not None
        ]
        if self.source_check:
            rows.append(("Source check", self.source_check.detail))
        rows += [("To blame", listing(self.culprits))] * bool(self.culprits)
        rows += [("Counter-example", self.detail)] * (not self.proved)
        return [*rows, ("Still exposed", listing(self.unprotected, 12))]

    def tables(self) -> list[Table]:
        return [Table(self.title, (), self.rows())]


def prove(design: Any, **options: Unpack[groups.Prove]) -> Proved:
    """Prove equivalence, fault tolerance and recovery, for all inputs and unbounded time."""
    with start("prove", design, options) as job:
        built = job.built
        if (budget := job.options.get("budget")) is not None:
            if not 1 <= budget <= 8:
                raise BadInput(f"cannot prove against {budget} faults a cycle; give 1 to 8")
            built = built._replace(claim=replace(built.claim, budget=budget))
        return prove_built(job, built, quick=True)


def prove_built(job: Job, built: ClaimedNetlist, *, quick: bool = False) -> Proved:
    """Prove a claim, and that its source stands for the user's design.

    Replay any counter-example. If `quick`, a slow simulation of the source is left out.
    """
    proof = job.proof if built is job.__dict__.get("built") else proofs.prove(built)
    faithful = _stands_for_design(job, built.claim)
    path = replayed = None
    detail = (
        "all properties hold" if faithful else "the table that was hardened differs from the design"
    )
    simulated = None
    if isinstance(job.source, Netlist):
        emitted = job.hardened.netlist
        simulated = check_source(job.design, verilog_of(job), emitted, job.seed, quick=quick)
        if simulated.matches is False:
            faithful, detail = False, simulated.detail
    if (example := proof.counterexample) is not None:
        path = job.folder / "counterexample.vcd"
        job.write({path: example.vcd(built.netlist)})
        replayed = _replay(job, built.netlist, path)
        origin = "from reset" if example.from_reset else "from forced register contents"
        detail = f"{path} shows {example.shows} in cycle {len(example.cycles)} {origin}"
        detail += {
            True: "; simulation confirms it",
            False: "; simulation DOES NOT confirm it",
            None: "",
        }[replayed]
        detail += f"; faults in {listing(proof.culprits)} get through" * bool(proof.culprits)
    return Proved(
        **job.identity(),
        proved=proof.proved and faithful,
        equivalent=proof.equivalent and faithful,
        tolerant=proof.tolerant,
        recovers=proof.recovers,
        alarm_works=proof.alarm,
        budget=proof.budget,
        unprotected=list(proof.unprotected),
        culprits=list(proof.culprits),
        counterexample=path,
        replayed=replayed,
        detail=detail,
        source_check=simulated,
    )


def _stands_for_design(job: Job, claim: Claim) -> bool:
    """A table that was filled, reduced or taken from a netlist is checked against its origin."""
    table = claim.source
    if not isinstance(table, FlowTable) or table is job.source:
        return True
    original = job.table if table.inputs == job.table.inputs else job.table.tie_off_reset()
    if table != original and not proofs.refines(
        table, original, job.hardening.unspecified == "free"
    ):
        return False
    if isinstance(job.source, FlowTable):
        return True
    holds = word_holds(job.design._explored[1], len(job.source.flops))
    claim = Claim(job.table, holds, settles=0)
    return proofs.prove(ClaimedNetlist(job.design._as_one_register, claim)).proved


def _replay(job: Job, netlist: Netlist, path: Path) -> bool | None:
    from ..cocotb_tests.rtl_sim.replay import replay

    simulator = job.options.get("sim")
    if simulator not in ("icarus", "verilator"):
        simulator = (
            "icarus" if tools.find("iverilog") else "verilator" if tools.find("g++") else None
        )
    return replay(netlist, path, simulator).confirmed if simulator and netlist.outputs else None
