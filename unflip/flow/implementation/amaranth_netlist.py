"""A table's Amaranth source, elaborated and synthesised, as hardware to prove."""

from dataclasses import replace
from pathlib import Path

from ...hdl.elaborate.cells import Elaborated
from ...hdl.elaborate.read_options import ReadOptions
from ...hdl.host.errors import BadInput
from ...hdl.netlist import Bus
from ...hdl.table import FlowTable
from ...rtl_gen.emit.amaranth_source import MACHINE
from ..hardening.amaranth_source import amaranth_source
from ..hardening.harden import HardenedDesign


def read_amaranth(hardened: HardenedDesign, path: Path) -> Elaborated:
    """Run the file that `harden` wrote, or an edited one. It gets the Verilog's names back."""
    # Amaranth is slow to import.
    from ...hdl.formats.amaranth_source import component_in, user_code
    from ...rtl_gen.lib.gates import to_gates

    if not isinstance(hardened.design.source, FlowTable):
        raise BadInput.at(path, None, "only a table has Amaranth source; give a netlist")
    source = amaranth_source(hardened)
    with component_in(path, None, ReadOptions()) as component, user_code(path):
        hardware = to_gates(component, "hardened", path)

    in_verilog = {member: name for name, member in source.members.items()}

    def renamed(ports: tuple[Bus, ...]) -> tuple[Bus, ...]:
        return tuple(bus._replace(name=in_verilog.get(bus.name, bus.name)) for bus in ports)

    netlist = hardware.netlist
    netlist = replace(
        netlist,
        input_ports=renamed(netlist.input_ports),
        output_ports=renamed(netlist.output_ports),
    )
    registers = {name.removeprefix(f"{MACHINE}."): net for name, net in hardware.nets.items()}
    return hardware._replace(netlist=netlist, nets=registers | dict(hardware.nets))
