"""A hardened design with its memories as they are built: arrays, and all that is round them."""

from ...hdl.array_circuit import with_arrays
from ...hdl.arrays import ArrayCircuit
from ...hdl.clock_tree import domain_of
from ..estimation.closed_design import ClosedDesign, memory_data
from ..implementation.physical import physical_design


def hardened_circuit(closed: ClosedDesign) -> ArrayCircuit:
    """What it is `given` are the data after the votes and correctors."""
    netlist = physical_design(closed.implementation).netlist
    domains = {q: domain_of(netlist, q) for q in netlist.flop_nets}
    given = memory_data(closed.implementation.netlist)
    return with_arrays(netlist, domains, closed.periods, closed.resets, closed.started, given)
