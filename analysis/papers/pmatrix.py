"""P-matrices, and the ways to combine them (Chung 2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from ...hdl.faults import Faults, Rate, check_probability
from ...hdl.host.errors import BadInput, TooLarge, suggest
from ...hdl.netlist import Gate, Kind, Netlist
from ...hdl.passes import tie_off_reset
from ...hdl.words import bits
from ..gate_errors.exact import exact_table
from ..gate_errors.sites import ErrorSites
from ..markov.arrays import Floats

# The most inputs and outputs together: a matrix of 512 MB.
_MAX_BITS = 26
# How far from 1 a row that the user gives may sum.
_ROW_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, init=False)
class PMatrix:
    """`array[i, j]` is the probability of output word j on input word i.

    The first name is the top bit.
    """

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    array: Floats

    def __init__(self, inputs: Sequence[str], outputs: Sequence[str], array: npt.ArrayLike) -> None:
        values = np.array(array, dtype=np.float64)
        if len(set(inputs)) != len(inputs) or len(set(outputs)) != len(outputs):
            raise BadInput("a P-matrix names one of its inputs or outputs twice; rename it")
        if values.shape != (shape := (1 << len(inputs), 1 << len(outputs))):
            raise BadInput(f"these names need a P-matrix of shape {shape}, not {values.shape}")
        if values.min() < 0 or not np.allclose(values.sum(axis=1), 1, rtol=0, atol=_ROW_ROUNDING):
            raise BadInput("each row of a P-matrix must hold probabilities that sum to 1")
        values.flags.writeable = False
        # The class is frozen.
        object.__setattr__(self, "inputs", tuple(inputs))
        object.__setattr__(self, "outputs", tuple(outputs))
        object.__setattr__(self, "array", values)

    @classmethod
    def gate(cls, kind: str, inputs: Sequence[str], output: str, error: Rate = 0.0) -> "PMatrix":
        """A gate such as `AND`, with one error rate or one for each input pattern.

        `BUF` with no error is a wire, and with two rates it is a flip-flop that can be upset.
        """
        if kind not in Kind.__members__:
            raise BadInput(f"{kind} is no gate type; {suggest(kind, Kind.__members__)}")
        rates = error if isinstance(error, tuple) else (error,) * (1 << len(inputs))
        rows = []
        for pattern, rate in enumerate(rates):
            check_probability(f"the error rate of {output}", rate)
            right = Gate(Kind[kind], ()).apply(bits(pattern, len(inputs)), 1)
            rows.append([rate, 1 - rate] if right else [1 - rate, rate])
        return cls(inputs, [output], rows)

    @classmethod
    def of_netlist(cls, netlist: Netlist, faults: Faults) -> "PMatrix":
        """Chung's [Ps], exactly: from inputs and state to the state loaded, named `s'`, and
        outputs.
        """
        netlist = tie_off_reset(netlist)
        table = exact_table(ErrorSites.of(netlist, faults))
        loaded = [f"{netlist.names[net]}'" for net in netlist.flop_nets]
        sources = netlist.names[: netlist.gate_nets.start]
        return cls(sources, [*loaded, *netlist.output_names], table.reshape(1 << len(sources), -1))

    def series(self, after: "PMatrix") -> "PMatrix":
        """(2.3): this circuit's outputs, matched by name, feed `after`."""
        return PMatrix(self.inputs, after.outputs, self.array @ after.enlarged(self.outputs).array)

    def parallel(self, other: "PMatrix") -> "PMatrix":
        """(2.4) and (2.7): two circuits that share some or all of their inputs, matched by name."""
        inputs = list(dict.fromkeys(self.inputs + other.inputs))
        _check_size(len(inputs) + len(self.outputs) + len(other.outputs))
        ours, theirs = self.enlarged(inputs).array, other.enlarged(inputs).array
        rows = (ours[:, :, None] * theirs[:, None, :]).reshape(len(ours), -1)
        return PMatrix(inputs, self.outputs + other.outputs, rows)

    def beside(self, other: "PMatrix") -> "PMatrix":
        """(2.6): two circuits that share nothing, as a Kronecker product."""
        if shared := sorted(set(self.inputs) & set(other.inputs)):
            raise BadInput(f"both circuits read {shared[0]}; combine them with parallel()")
        return self.parallel(other)

    def enlarged(self, inputs: Sequence[str]) -> "PMatrix":
        """2.5: the same circuit over more inputs, or over its own in another order."""
        if missing := [name for name in self.inputs if name not in inputs]:
            raise BadInput(
                f"the circuit reads {missing[0]}, which is not among {', '.join(inputs)}"
            )
        _check_size(len(inputs) + len(self.outputs))
        words = np.arange(1 << len(inputs))
        rows = np.zeros_like(words)
        for name in self.inputs:
            rows = rows << 1 | words >> (len(inputs) - 1 - inputs.index(name)) & 1
        return PMatrix(inputs, self.outputs, self.array[rows])


def _check_size(width: int) -> None:
    if width > _MAX_BITS:
        raise TooLarge(f"a P-matrix with 2^{width} entries is too large; combine smaller circuits")
