"""A source's own checks for illegal states, which a scheme that works on its flow table drops."""

from ...hdl.netlist import Netlist
from ...hdl.passes import tie_off_reset
from ...hdl.table import FlowTable
from ...hdl.words import bits
from ...results.formatting import listing
from ...rtl_gen.formal.cnf import Cnf


def lost_checks(source: Netlist, table: FlowTable) -> list[str]:
    """A warning if outputs are constant in the table, but not in every register word.

    The table holds only the states that are reached from reset, so the others are illegal.
    """
    words = {step.outputs for state in table.reachable() for step in table.transitions(state)}
    columns = zip(*(bits(word, table.outputs.width) for word in words), strict=True)
    seen = dict(zip(table.outputs.names, map(set, columns), strict=True))
    netlist, cnf = tie_off_reset(source), Cnf()
    literals = cnf.evaluate(netlist, {})
    lost = []
    for name, net in zip(netlist.output_names, netlist.outputs, strict=True):
        if len(seen[name]) == 1:
            (value,) = seen[name]
            if cnf.solve([-literals[net] if value else literals[net]]):
                lost.append(f"{name} is now constant {value}")
    if not lost:
        return []
    return [
        f"{listing(lost)}: only illegal states of the source change that, so any check that it "
        "made for them is gone; use --alarm for an output that reports faults, or --scheme tmr to "
        "keep the logic"
    ]
