"""What a reading of a design, and a figure for it, take for granted."""

from ...hdl.netlist import Netlist
from ...hdl.table import FlowTable
from ...results.formatting import listing
from ...rtl_gen.options import Hardening


def design_assumptions(source: FlowTable | Netlist, options: Hardening) -> list[str]:
    if isinstance(source, FlowTable):
        return _of_table(source, free=options.unspecified == "free")
    return _of_netlist(source)


def _of_table(table: FlowTable, free: bool) -> list[str]:
    transitions, output_bits = table.open_counts()
    assumed = []
    if transitions:
        filling = "are filled by the minimiser" if free else "hold the state"
        assumed.append(f"{transitions} open transitions {filling}.")
    if output_bits:
        filling = "filled by the minimiser" if free else "0"
        assumed.append(f"{output_bits} open output bits are {filling}.")
    start = f"Runs start in {table.states[0]}, at power-up and after the synchronous reset rst."
    return [*assumed, start]


def _of_netlist(netlist: Netlist) -> list[str]:
    interface = netlist.interface
    if not interface.has_own_clock:
        return [
            "The module gets a clock, clk, and a synchronous reset, rst.",
            "Flip-flops with no initial value start at 0.",
        ]
    edge = "falling" if interface.falling_edge else "rising"
    assumed = [f"The clock is the {edge} edge of {interface.clock}."]
    if interface.reset:
        timing = "asynchronous" if interface.reset_async else "synchronous"
        level = "low" if interface.reset_low else "high"
        assumed.append(
            f"The reset is {interface.reset} ({timing}, active {level}). "
            "It is inactive in analysis."
        )
    if free := [netlist.names[q] for q in netlist.flop_nets if not netlist.flop(q).resets]:
        assumed.append(
            f"These do not reset, and start at their initial value or 0: {listing(free)}."
        )
    return assumed
