"""A campaign of upsets in the arrays of a design's memories."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ..hdl.arrays import ArrayCircuit, Nets
from ..hdl.input_models import Inputs
from ..hdl.memory_faults import MemoryFaults
from ..hdl.netlist import Netlist
from .campaign import check_sizes


class UpsetKind(NamedTuple):
    """In each cycle, each run of so many `cells` in a row of an array flips at this rate."""

    array: int
    cells: int
    rate: float


@dataclass(frozen=True)
class ArrayCampaign:
    """Independent trials from reset, each until a `compared` net is wrong or for `horizon` cycles.

    Only the arrays are upset.
    """

    circuit: ArrayCircuit
    compared: Nets
    faults: MemoryFaults
    inputs: Inputs
    trials: int
    horizon: int
    seed: int

    def __post_init__(self) -> None:
        check_sizes(self.trials, self.horizon, self.seed)

    @property
    def kinds(self) -> list[UpsetKind]:
        return [
            UpsetKind(number, cells, rate)
            for number, array in enumerate(self.circuit.arrays)
            for cells, rate in self.faults.runs(array.width)
        ]


def drawn_inputs(circuit: ArrayCircuit) -> Netlist:
    """Just the inputs that are drawn, as an input model takes them."""
    netlist = circuit.netlist
    return replace(
        netlist,
        names=netlist.names[: circuit.drawn],
        input_ports=netlist.input_ports[: circuit.drawn],
        registers=(),
        output_ports=(),
        flops=(),
        gates=(),
    )
