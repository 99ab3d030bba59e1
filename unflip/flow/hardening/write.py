"""The files that a hardened design is emitted as."""

from pathlib import Path
from typing import NamedTuple

from ...hdl.formats import blif
from ...hdl.netlist import Netlist
from ...hdl.passes import drop_ideal_voters
from ...hdl.table import FlowTable
from ...results.design import Hardened
from ...results.formatting import listing
from ...rtl_gen.emit.identifiers import unescaped
from ...rtl_gen.emit.words.writer import WordLevel
from ..workspace import Workspace
from .amaranth_source import amaranth_source
from .copy_pins import JOIN_ON_THE_BOARD
from .exposure import exposure_of, scrubbers_of
from .harden import HardenedDesign
from .lost_checks import lost_checks


class RtlFiles(NamedTuple):
    verilog: Path
    blif: Path


def write_rtl(hardened: HardenedDesign, workspace: Workspace) -> RtlFiles:
    """Write the Verilog and the BLIF, and warn of each way in which they differ from the source."""
    design, netlist, verilog = hardened.design, hardened.netlist, hardened.verilog
    interface = netlist.interface
    names = [(interface.clock, verilog.clock), (interface.reset, verilog.reset)]
    for name, identifier in [*names, *verilog.inputs.items(), *verilog.outputs.items()]:
        if identifier and unescaped(identifier) != name:
            workspace.warn(f"port {name} is called {unescaped(identifier)} in the Verilog")
    if hardened.copies:
        workspace.warn(JOIN_ON_THE_BOARD)
    elif interface.has_own_clock and netlist.extra_ports:
        added = listing([bus.name for bus in netlist.extra_ports])
        workspace.warn(f"the module has ports that the source has not: {added}")
    if hardened.why_flat and hardened.scheme.has_words:
        workspace.warn(f"the Verilog is flat gates, since {hardened.why_flat}")
    workspace.warn(*exposure_of(hardened).warnings)
    if isinstance(design.source, Netlist) and isinstance(hardened.claimed.claim.source, FlowTable):
        workspace.warn(*lost_checks(design.source, design.table))

    files = RtlFiles(*(workspace.folder / f"{verilog.top}.{end}" for end in ("v", "blif")))
    workspace.write(
        {files.verilog: verilog.text, files.blif: blif.write(drop_ideal_voters(netlist))}
    )
    return files


def _write_amaranth(hardened: HardenedDesign, workspace: Workspace) -> Path:
    """The file's name must not be that of a Python module, or of the script that made the table."""
    source = amaranth_source(hardened)
    for port, member in source.members.items():
        if member != port:
            workspace.warn(f"port {port} is called {member} in the Amaranth source")
    path = workspace.folder / f"{hardened.verilog.top}_hardened.py"
    workspace.write({path: source.text})
    return path


def write_design(hardened: HardenedDesign, workspace: Workspace) -> Hardened:
    netlist, verilog = hardened.netlist, hardened.verilog
    files = write_rtl(hardened, workspace)
    is_table = isinstance(hardened.design.source, FlowTable)
    amaranth = _write_amaranth(hardened, workspace) if is_table and not hardened.copies else None
    if isinstance(verilog, WordLevel):
        registers = dict(verilog.regs)
    else:
        registers = {verilog.registers[bus.name]: len(bus.nets) for bus in netlist.registers}
    exposure = exposure_of(hardened)
    return Hardened(
        **hardened.identity(workspace),
        top=verilog.top,
        verilog=files.verilog,
        blif=files.blif,
        amaranth=amaranth,
        amaranth_proof="not run" if amaranth else None,
        state_codes=hardened.claimed.claim.state_codes(),
        flip_flops=len(netlist.flops),
        gates=netlist.gate_count,
        registers=registers,
        memories=hardened.memory_schemes or None,
        scrubbers=scrubbers_of(hardened),
        exposed=exposure.parts or None,
        crossings=exposure.crossings or None,
        copies=hardened.copies or None,
        protection=hardened.protection,
        _design=hardened.design,
        _options=hardened.options,
        _claimed=hardened.claimed,
        _stage=hardened,
    )
