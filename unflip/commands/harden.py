"""The `harden` command."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

from ..config.options import WriteOptions
from ..config.settings import Target, WriteSettings
from ..flow.hardening.harden import HardenedDesign, harden_design
from ..flow.hardening.write import write_design
from ..flow.implementation.implement import implement_unchecked
from ..flow.implementation.prove import prove_implementation
from ..flow.implementation.source_check import check_source
from ..flow.reading.vhdl import wrap
from ..flow.workspace import Workspace
from ..hdl.formats.vhdl.reader import VhdlOriginal
from ..hdl.host.errors import BadInput
from ..hdl.passes import drop_ideal_voters
from ..hdl.table import FlowTable
from ..results.design import NO_COMPONENT, NO_COPY_PINS, AmaranthDesign, Design, Hardened
from .shared.documentation import documented
from .shared.request import open_request

if TYPE_CHECKING:
    from amaranth.lib.wiring import Component


@overload
def harden(design: str | Path | Design | Hardened, **options: Unpack[WriteOptions]) -> Hardened: ...
@overload
def harden(design: AmaranthDesign, **options: Unpack[WriteOptions]) -> "Component": ...
@documented
def harden(design: Any, **options: Unpack[WriteOptions]) -> Any:
    """Harden a design, and write its Verilog and BLIF, and for a table its Amaranth source.

    Given an Amaranth component, write nothing, and return a component with the same signature.
    """
    with open_request("harden", design, options, hardens="always") as request:
        hardened = harden_design(request.design, request.hardening)
        prove_amaranth = request.settings(WriteSettings).prove_amaranth
        if prove_amaranth and not isinstance(request.design.source, FlowTable):
            raise BadInput("--prove-amaranth is for flow tables, which have such source; drop it")
        is_file = isinstance(design, str | Path | Design | Hardened)
        if hardened.copies and (prove_amaranth or not is_file):
            raise BadInput(NO_COPY_PINS)
        if is_file:
            original, wrapper = request.design.original, None
            if isinstance(original, VhdlOriginal) and hardened.copies:
                request.workspace.warn(
                    "there is no VHDL wrapper, since each copy has its own ports"
                )
            elif isinstance(original, VhdlOriginal):
                wrapper = wrap(original, hardened.netlist, hardened.verilog, request.workspace)
            written = write_design(hardened, request.workspace)
            if wrapper:
                written = replace(written, wrapper=wrapper.vhdl, wrapper_verilog=wrapper.verilog)
            if prove_amaranth:
                written = _with_amaranth_proof(written, hardened, request.workspace)
            seed, joined = request.hardening.seed, hardened.with_one_pin_each
            check = check_source(request.design, joined.verilog, joined.netlist, seed, quick=True)
            return replace(written, source_check=check)

        # Amaranth is slow to import.
        from ..hdl.formats.amaranth_source import port_paths
        from ..rtl_gen.emit.component import HardenedComponent

        if not hardened.netlist.surroundings.plain:
            raise BadInput(NO_COMPONENT.format(name=request.design.name))
        netlist = drop_ideal_voters(hardened.netlist)
        paths = port_paths(design)
        return HardenedComponent(netlist, design.signature, paths)


def _with_amaranth_proof(
    written: Hardened, hardened: HardenedDesign, workspace: Workspace
) -> Hardened:
    """The file itself is run, as `prove --netlist` would run it."""
    elaborated = implement_unchecked(hardened, Target(netlist=written.amaranth), workspace)
    proved = prove_implementation(elaborated, workspace).proved
    verdict: Literal["proved", "failed"] = "proved" if proved else "failed"
    return replace(written, amaranth_proof=verdict, warnings=workspace.warnings)
