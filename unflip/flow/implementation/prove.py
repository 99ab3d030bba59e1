"""A proof as a result: tied back to the user's source, and replayed if it fails."""

from collections.abc import Collection
from pathlib import Path

from ...config.options import Simulator
from ...hdl.host import tools
from ...hdl.host.errors import CheckFailed
from ...hdl.netlist import Netlist, Role
from ...hdl.table import FlowTable
from ...results.formatting import listing
from ...results.proof import Proved
from ...rtl_gen.claim import Claim, ClaimedNetlist, word_holds
from ...rtl_gen.emit.words.writer import WordLevel
from ...rtl_gen.formal.budget import Undecided
from ...rtl_gen.formal.counterexample import Counterexample
from ...rtl_gen.formal.memory_modules import check_memories
from ...rtl_gen.formal.proof import prove
from ...rtl_gen.formal.read_back import match_to_design
from ...rtl_gen.formal.refinement import refines
from ...rtl_gen.formal.written import read_words
from ..hardening.exposure import exposure_of, scrubbers_of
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
    if proof.proved and not implementation.as_built and (flaw := _flaw_in_text(implementation)):
        faithful, detail = False, f"{flaw}; please report this, and try --flat"
    if implementation.stand_ins:
        detail = f"protected registers were merged with {listing(implementation.stand_ins)}"
    source_check = None
    if isinstance(design.source, Netlist):
        seed, joined = hardened.options.seed, hardened.with_one_pin_each
        source_check = check_source(design, joined.verilog, joined.netlist, seed, quick=quick)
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
    exposure = exposure_of(hardened)
    workspace.warn(*exposure.warnings)
    for name in implementation.uncovered:
        exposure.parts[f"{name}.ram"] = "flip-flops that synthesis has added to a memory"
    unprotected = list(dict.fromkeys([*exposure.parts, *_unprotected(implementation)]))
    return Proved(
        **hardened.identity(workspace),
        proved=proof.proved and faithful,
        equivalent=proof.equivalent and faithful,
        tolerant=proof.tolerant,
        recovers=proof.recovers,
        alarm_works=proof.alarm,
        budget=proof.budget,
        unprotected=unprotected,
        unprotected_kinds=_count_kinds(unprotected, implementation.netlist, exposure.parts),
        memories=hardened.memory_schemes or None,
        scrubbers=scrubbers_of(hardened),
        copies=hardened.copies or None,
        exposed=exposure.parts or None,
        crossings=exposure.crossings or None,
        culprits=list(proof.culprits),
        counterexample=waveform,
        replayed=replayed,
        detail=detail,
        source_check=source_check,
        detects=hardened.scheme.detects,
    )


def _unprotected(implementation: Implementation) -> list[str]:
    """A copy's own pins, and the cells that carry its reset, were checked to reach it alone."""
    netlist, proof = implementation.netlist, implementation.proof
    if not implementation.hardened.copies or not proof.proved:
        return list(proof.unprotected)
    own = {netlist.interface.clock, netlist.interface.reset}
    own |= {netlist.names[net] for net in netlist.inputs}
    trees = (net for net in netlist.gate_nets if netlist.gate(net).role is Role.RESET_TREE)
    own |= {netlist.names[net] for net in trees}
    return [name for name in proof.unprotected if name not in own]


def _count_kinds(sites: list[str], netlist: Netlist, parts: Collection[str]) -> dict[str, int]:
    flip_flops = {netlist.names[net] for net in netlist.flop_nets}
    gates = {netlist.names[net] for net in netlist.gate_nets}
    counts = dict.fromkeys(("flip-flop", "gate", "input", "other part"), 0)
    for name in sites:
        if name in flip_flops:
            counts["flip-flop"] += 1
        elif name in parts:
            counts["other part"] += 1
        else:
            counts["gate" if name in gates else "input"] += 1
    return {kind: count for kind, count in counts.items() if count}


def _flaw_in_text(implementation: Implementation) -> str | None:
    """Word-level Verilog is not the netlist gate for gate, so it is read back and proved too.

    So is any with a pin for each copy, since the netlist has those joined.
    """
    hardened = implementation.hardened
    verilog = hardened.verilog
    if not isinstance(verilog, WordLevel) and not verilog.copies:
        return None
    try:
        text, modules = read_words(hardened.netlist, verilog)
        if isinstance(verilog, WordLevel):
            check_memories(modules, verilog)
        read_back = match_to_design(implementation.claimed, text, verilog=verilog)
    except Undecided:
        raise
    except CheckFailed as failure:
        return f"the Verilog that was written is not the design ({failure})"
    proof = prove(read_back.built)
    if not proof.equivalent:
        return "the Verilog that was written differs from the source"
    if not proof.proved or read_back.lost:
        return "the Verilog that was written lacks some of the protection"
    return None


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
            simulator = None if tools.missing("verilator") else "verilator"
    if simulator is None or not netlist.outputs or not netlist.surroundings.plain:
        return None
    return replay(netlist, waveform, simulator).confirmed
