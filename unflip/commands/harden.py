"""The `harden` command."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, overload

from ..config.options import HardenOptions
from ..flow.hardening.harden import harden_design
from ..flow.hardening.write import write_design
from ..flow.implementation.source_check import check_source
from ..flow.reading.vhdl import wrap
from ..hdl.formats.vhdl.reader import VhdlOriginal
from ..hdl.passes import drop_ideal_voters
from ..results.design import AmaranthDesign, Design, Hardened
from .shared.documentation import documented
from .shared.request import open_request

if TYPE_CHECKING:
    from amaranth.lib.wiring import Component


@overload
def harden(
    design: str | Path | Design | Hardened, **options: Unpack[HardenOptions]
) -> Hardened: ...
@overload
def harden(design: AmaranthDesign, **options: Unpack[HardenOptions]) -> "Component": ...
@documented
def harden(design: Any, **options: Unpack[HardenOptions]) -> Any:
    """Harden a design, and write its Verilog and BLIF.

    Given an Amaranth component, write nothing, and return a component with the same signature.
    """
    with open_request("harden", design, options, hardens="always") as request:
        hardened = harden_design(request.design, request.hardening)
        if isinstance(design, str | Path | Design | Hardened):
            original, wrapper = request.design.original, None
            if isinstance(original, VhdlOriginal):
                wrapper = wrap(original, hardened.netlist, hardened.verilog, request.workspace)
            written = write_design(hardened, request.workspace)
            if wrapper:
                written = replace(written, wrapper=wrapper.vhdl, wrapper_verilog=wrapper.verilog)
            seed = request.hardening.seed
            check = check_source(
                request.design, hardened.verilog, hardened.netlist, seed, quick=True
            )
            return replace(written, source_check=check)

        # Amaranth is slow to import.
        from ..hdl.formats.amaranth_source import port_paths
        from ..rtl_gen.emit.component import HardenedComponent

        netlist = drop_ideal_voters(hardened.netlist)
        paths = port_paths(design)
        return HardenedComponent(netlist, design.signature, paths)
