"""What a VHDL design needs besides: a check of its conversion, and a wrapper for the result."""

import re
from pathlib import Path
from typing import NamedTuple

from ...hdl.elaborate.read_options import ReadOptions
from ...hdl.elaborate.refusals import Unsupported
from ...hdl.formats.vhdl.reader import VhdlOriginal
from ...hdl.formats.vhdl.wrapper import AddedPort, is_joinable, write_wrapper
from ...hdl.host.errors import CheckFailed, ToolError
from ...hdl.netlist import Netlist
from ...results.formatting import listing
from ...rtl_gen.emit.identifiers import unescaped
from ...rtl_gen.emit.verilog import Verilog
from ..workspace import Workspace

_SEED = 0  # The default of --seed, so that the source check finds this run in the cache.


def check_conversion(
    netlist: Netlist, original: VhdlOriginal, path: Path, reading: ReadOptions
) -> None:
    """Refuse a netlist that differs from GHDL's simulation, and warn of what was not compared."""
    # NumPy and the SAT solver are slow to import.
    from ...cocotb_tests.source_check.box_pins import sampled_ports
    from ...cocotb_tests.source_check.vhdl_check import VhdlRun, run_vhdl
    from ...cocotb_tests.source_check.vhdl_stepped import SteppedRun, run_stepped_vhdl

    unchecked = "its conversion is not checked against GHDL's simulation, and may be wrong"
    run: VhdlRun | SteppedRun
    try:
        if netlist.surroundings.plain:
            run = run_vhdl(netlist, original, _SEED)
        else:
            run = run_stepped_vhdl(netlist, original, _SEED)
    except (ToolError, TimeoutError) as error:
        reading.warn(path, None, f"{unchecked}: {str(error) or 'GHDL took too long'}")
        return
    if isinstance(run, SteppedRun) and run.race:
        reading.warn(path, None, f"{run.race}; the hardware may do either, so check its timing")
        return
    if run.difference:
        what = f"what GHDL synthesises of it differs from GHDL's simulation ({run.difference})"
        remedy = (
            "look at what drives that port for code that only simulation sees, an incomplete "
            "sensitivity list, or a test of 'X' or '-'"
        )
        raise Unsupported.of(path, None, what, remedy)
    if not run.samples:
        reading.warn(path, None, f"{unchecked}: it stops at once ({run.stop})")
        return
    if run.stop:
        message = (
            f"some random inputs stop GHDL's simulation ({run.stop}), so its conversion is "
            f"checked for only {run.cycles:,} cycles"
        )
        reading.warn(path, None, message)
    if run.unset_ports:
        message = (
            f"{listing(run.unset_ports)} differs from GHDL's simulation only where it depends on a "
            "register with no initial value, which unflip starts at 0; give those one"
        )
        reading.warn(path, None, message)
    first, unknown = 0, []
    for bus in sampled_ports(netlist):
        last = first + len(bus.nets)
        if not any(sample[first:last].strip("x") for sample in run.samples):
            unknown.append(bus.name)
        first = last
    if unknown:
        reading.warn(path, None, f"{listing(unknown)} is never 0 or 1, so there {unchecked}")


class Wrapper(NamedTuple):
    """The entity, and the module that it instantiates."""

    vhdl: Path
    verilog: Path


def wrap(
    original: VhdlOriginal, netlist: Netlist, verilog: Verilog, workspace: Workspace
) -> Wrapper | None:
    """Write the source's entity around the hardened module, in a folder of their own.

    An entity and a module cannot share a name in one library, so this copy of the module has
    another.
    """
    entity, interface = original.entity, netlist.interface
    identifiers = {**verilog.inputs, **verilog.outputs}
    added = []
    for name, identifier in ((interface.clock, verilog.clock), (interface.reset, verilog.reset)):
        if name and identifier and interface.has_own_clock:
            identifiers[name] = identifier
        elif identifier:
            added.append(AddedPort(unescaped(identifier), 1, is_input=True))
    if missing := [pin.name for pin in entity.pins if pin.name not in identifiers]:
        workspace.warn(f"there is no VHDL wrapper, since the module has no port {listing(missing)}")
        return None
    pads = [pin for pin in entity.pins if pin.name in netlist.surroundings.pads]
    if typed := [pin.name for pin in pads if not is_joinable(pin)]:
        workspace.warn(f"there is no VHDL wrapper, since the inout {listing(typed)} is no vector")
        return None
    own = {pin.name for pin in entity.pins}
    for bus in netlist.all_output_ports:
        if bus.name in verilog.outputs and bus.name not in own:
            added.append(AddedPort(unescaped(verilog.outputs[bus.name]), len(bus.nets), False))

    core = f"{entity.name}_core"
    text, count = re.subn(
        rf"(?m)^module {re.escape(verilog.top)}(?=[\s(])", f"module {core}", verilog.text
    )
    if count != 1:
        raise CheckFailed(f"the Verilog declares {verilog.top} {count} times; please report this")
    names = {name: unescaped(identifier) for name, identifier in identifiers.items()}
    folder = workspace.folder / "vhdl"
    files = Wrapper(folder / f"{entity.name}.vhd", folder / f"{core}.v")
    clocks = {interface.clock, *(d.clock for d in netlist.surroundings.domains.values())}
    wrapper = write_wrapper(entity, core, names, added, {c.partition("[")[0] for c in clocks})
    workspace.write({files.vhdl: wrapper, files.verilog: text})
    return files
