"""What to measure, and what was measured."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from ..hdl.faults import FailOn, Faults
from ..hdl.host.errors import BadInput
from ..hdl.input_models import Bernoulli, Inputs
from ..hdl.netlist import Interface, Netlist
from ..hdl.passes import tie_off_reset

# testbench.v counts a trial's cycles, and one more, in a signed 32-bit integer.
MAX_HORIZON = 2**31 - 2


@dataclass(frozen=True)
class Campaign:
    """Independent trials from reset, each to its first failure or for `horizon` cycles.

    With `count_after`, a trial runs on through failures, and counts the cycles with a wrong
    output among those after that many.
    """

    design: Netlist
    faults: Faults
    trials: int
    horizon: int
    inputs: Inputs = field(default_factory=Bernoulli)
    fail_on: FailOn = "output"
    seed: int = 0
    count_after: int | None = None

    def __post_init__(self) -> None:
        check_sizes(self.trials, self.horizon, self.seed)
        if not self.design.outputs:
            raise BadInput(f"{self.design.name} has no output to compare; give it one")

    @cached_property
    def netlist(self) -> Netlist:
        return restartable(self.design)


def check_sizes(trials: int, horizon: int, seed: int) -> None:
    if not 2 <= trials <= 10**12:
        raise BadInput(f"cannot run {trials} trials; give 2 or more")
    if not 1 <= horizon <= MAX_HORIZON:
        raise BadInput(f"cannot run {horizon} cycles a trial; give 1 to {MAX_HORIZON}")
    check_seed(seed)


def check_seed(seed: int) -> None:
    if seed < 0:
        raise BadInput(f"the seed is {seed}; give 0 or more")


def restartable(design: Netlist) -> Netlist:
    """The running design with a synchronous reset on every flip-flop, to start each trial with."""
    netlist = tie_off_reset(design)
    flops = tuple(flop._replace(resets=True) for flop in netlist.flops)
    return replace(netlist, interface=Interface(), flops=flops)


@dataclass(frozen=True)
class Sample:
    """How many trials gave each result: a time of failure, 0 if cut off, or a count.

    `injected` is the number of faults that struck, and `cycles` the number simulated.
    """

    results: npt.NDArray[np.int64]
    counts: npt.NDArray[np.int64]
    horizon: int
    cycles: int
    injected: int
    seconds: float

    @classmethod
    def tally(
        cls,
        results: npt.NDArray[np.int64],
        horizon: int,
        cycles: int,
        injected: int,
        seconds: float,
    ) -> "Sample":
        values, counts = np.unique(results, return_counts=True)
        return cls(values, counts.astype(np.int64), horizon, cycles, injected, seconds)

    @property
    def trials(self) -> int:
        return int(self.counts.sum())

    @property
    def cut_off(self) -> int:
        return int(self.counts[self.results == 0].sum())

    def failed_by(self, cycles: npt.ArrayLike) -> npt.NDArray[np.float64]:
        """The share of trials that had failed by each of these cycles."""
        failed = self.results > 0
        total = np.append(0, np.cumsum(self.counts[failed]))
        places = np.searchsorted(self.results[failed], cycles, side="right")
        return np.asarray(total[places] / self.trials, dtype=np.float64)


class TracedCycle(NamedTuple):
    """One cycle as bit strings: both copies' outputs, and the sabotaged copy's registers."""

    expected: str
    outputs: str
    word: str
