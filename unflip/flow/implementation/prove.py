"""A proof as a result: tied back to the user's source, and replayed if it fails."""

from pathlib import Path

from ...config.options import Simulator
from ...hdl.host import tools
from ...hdl.netlist import Netlist
from ...hdl.table import FlowTable
from ...results.formatting import listing
from ...results.proof import Proved
from ...rtl_gen.claim import Claim, ClaimedNetlist, word_holds
from ...rtl_gen.formal.counterexample import Counterexample
from ...rtl_gen.formal.proof import prove, refines
from ..hardening.harden import HardenedDesign
from ..workspace import Workspace
from .implement import Implementation
from .source_check import check_source

_REPLAYED = {True: "; simulation confirms it", False: "; simulation DOES NOT confirm it", None: ""}


def prove_implementation(
    implementation: Implementation,
    workspace: Workspace,
    simulator: Simulator | None = None,
    *,
    quick: bool = False,
) -> Proved:
    """Prove the claim, and check that the claim's source stands for the user's design.

    `simulator` replays a counter-example. If `quick`, a slow simulation of the source is left out.
    """
    hardened, proof = implementation.hardened, implementation.proof
    design = hardened.design
    faithful, detail = True, "all properties hold"
    if not _table_stands_for_design(hardened, implementation.claimed.claim):
        faithful, detail = False, "the table that was hardened differs from the design"
    source_check = None
    if isinstance(design.source, Netlist):
        seed = hardened.options.seed
        source_check = check_source(design, hardened.verilog, hardened.netlist, seed, quick=quick)
        if source_check.matches is False:
            faithful, detail = False, source_check.detail

    waveform = replayed = None
    if proof.counterexample is not None:
        waveform = workspace.folder / "counterexample.vcd"
        workspace.write({waveform: proof.counterexample.vcd(implementation.netlist)})
        replayed = _replay(implementation.netlist, waveform, simulator)
        detail = f"{waveform} shows {_what_it_shows(proof.counterexample)}{_REPLAYED[replayed]}"
        if proof.culprits:
            detail += f"; faults in {listing(proof.culprits)} get through"
    return Proved(
        **hardened.identity(workspace),
        proved=proof.proved and faithful,
        equivalent=proof.equivalent and faithful,
        tolerant=proof.tolerant,
        recovers=proof.recovers,
        alarm_works=proof.alarm,
        budget=proof.budget,
        unprotected=list(proof.unprotected),
        culprits=list(proof.culprits),
        counterexample=waveform,
        replayed=replayed,
        detail=detail,
        source_check=source_check,
        detects=hardened.scheme.detects,
    )


def _what_it_shows(example: Counterexample) -> str:
    origin = "from reset" if example.from_reset else "from forced register contents"
    return f"{example.shows} in cycle {len(example.cycles)} {origin}"


def _table_stands_for_design(hardened: HardenedDesign, claim: Claim) -> bool:
    """A table that was filled, reduced or taken from a netlist is checked against its origin."""
    table, design = claim.source, hardened.design
    if not isinstance(table, FlowTable) or table is design.source:
        return True
    original = design.table
    if table.inputs != original.inputs:
        original = original.tie_off_reset()
    if table != original and not refines(table, original, hardened.options.unspecified == "free"):
        return False
    if isinstance(design.source, FlowTable):
        return True
    holds = word_holds(design.explored.words, len(design.source.flops))
    return prove(
        ClaimedNetlist(design.as_one_register, Claim(design.table, holds, settles=0))
    ).proved


def _replay(netlist: Netlist, waveform: Path, simulator: Simulator | None) -> bool | None:
    # cocotb is slow to import, and a proof that holds has no use for it.
    from ...cocotb_tests.rtl_sim.replay import replay

    if simulator not in ("icarus", "verilator"):
        if tools.find("iverilog"):
            simulator = "icarus"
        else:
            simulator = "verilator" if tools.find("g++") else None
    if simulator is None or not netlist.outputs:
        return None
    return replay(netlist, waveform, simulator).confirmed
