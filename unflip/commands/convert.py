"""The `convert` command."""

from pathlib import Path
from typing import Unpack

from ..config.options import ConvertOptions
from ..config.settings import ConvertSettings
from ..flow.hardening.harden import harden_design, identity_of
from ..hdl.formats import WRITERS
from ..hdl.host.errors import BadInput, suggest
from ..hdl.passes import drop_ideal_voters
from ..hdl.table import FlowTable
from ..results.design import Converted, DesignArgument
from ..rtl_gen import schemes
from .shared.documentation import documented
from .shared.request import Request, open_request

_FORMATS = (*WRITERS, "v")
_OTHER_NAMES = {"verilog": "v", "kiss": "kiss2"}


@documented
def convert(design: DesignArgument, **options: Unpack[ConvertOptions]) -> Converted:
    """Write a design in another format. A netlist becomes a table by exploring it from reset."""
    with open_request("convert", design, options, hardens="never") as request:
        workspace, to = request.workspace, str(request.settings(ConvertSettings).to)
        suffix = to.rpartition(".")[2].lower()
        suffix = _OTHER_NAMES.get(suffix, suffix)
        if suffix not in _FORMATS:
            raise BadInput(
                f"--to needs a format, or a file that is named for one; {suggest(suffix, _FORMATS)}"
            )
        path = Path(to) if "." in to else workspace.folder / f"{request.design.stem}.{suffix}"
        workspace.write({path: _content(request, suffix)})
        identity = identity_of(request.design, request.hardening, workspace)
        return Converted(**identity, format=suffix, path=path)


def _content(request: Request, suffix: str) -> str | bytes:
    if suffix == "v":
        return harden_design(request.design, request.hardening).verilog.text
    writer = WRITERS[suffix]
    if writer.netlist is None:
        assert writer.table is not None
        return writer.table(_table(request))
    netlist = harden_design(request.design, request.hardening).netlist
    if suffix != "json" and netlist.interface.has_own_clock and netlist.interface.reset:
        request.workspace.warn(
            f"{suffix} has no reset port, so the reset state is written as the initial one"
        )
    return writer.netlist(drop_ideal_voters(netlist))


def _table(request: Request) -> FlowTable:
    if (scheme := request.hardening.scheme) != schemes.PLAIN:
        raise BadInput(
            f"a flow table cannot hold the gates of {scheme}; convert to blif, bench, json or v"
        )
    table = request.design.table
    if table.tie_off_reset() is not table:
        request.workspace.warn(
            "a flow table's reset only puts it in its first state; the source's differs"
        )
    return schemes.prepare(table, request.hardening)[0].tie_off_reset()
