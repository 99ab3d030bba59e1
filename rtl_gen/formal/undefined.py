"""That no x in a built netlist can reach a flip-flop or an output."""

from ...hdl.elaborate.cells import Elaborated
from ...hdl.host.errors import CheckFailed
from .cnf import Cnf


def check_defined(hardware: Elaborated) -> None:
    """The proof reads each x as 0. That is sound only if any other values would do the same."""
    if hardware.undefined is None:
        return
    netlist, unknown = hardware.undefined
    cnf = Cnf()
    one = cnf.evaluate(netlist, {})
    shared = {net: one[net] for net in range(netlist.gate_nets.start) if net not in unknown}
    other = cnf.evaluate(netlist, shared)
    ends = dict(zip(netlist.output_names, netlist.outputs, strict=True))
    ends |= {netlist.names[q]: netlist.flop(q).d for q in netlist.flop_nets}
    for name, net in ends.items():
        if one[net] != other[net] and cnf.solve([cnf.parity([one[net], other[net]])]):
            raise CheckFailed(
                f"in the netlist, an undefined value (x) can reach {name}, so it is not the design"
            )
