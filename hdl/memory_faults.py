"""The fault model of a memory's stored bits. Every rate is a probability per site and per cycle."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from .faults import check_bursts, check_probability
from .host.errors import BadInput

# RAMs put 4 to 16 words side by side in a row, and seldom more.
_MOST_INTERLEAVE = 64


@dataclass(frozen=True)
class MemoryFaults:
    """An array is laid out in rows, each of `interleave` successive words. Cell j of a row is bit
    `j // interleave` of its word `j % interleave`.

    Attributes:
        rate: One cell flips.
        bursts: For a width, the rate at which each run of that many cells in a row flips together.
            A burst that is wider than a row flips all of it.
    """

    rate: float = 0.0
    bursts: Mapping[int, float] = field(default_factory=dict)
    interleave: int = 1

    def __post_init__(self) -> None:
        check_probability("the memory's upset rate", self.rate)
        check_bursts(self.bursts, " in a memory")
        if not 1 <= self.interleave <= _MOST_INTERLEAVE:
            raise BadInput(
                f"a row cannot hold {self.interleave} words; give --memory-interleave 1 to "
                f"{_MOST_INTERLEAVE}"
            )

    def __bool__(self) -> bool:
        return self.peak_rate > 0

    @property
    def peak_rate(self) -> float:
        return max([self.rate, *self.bursts.values()])

    def scaled(self, factor: float) -> "MemoryFaults":
        """The same faults, striking `factor` times as often."""
        bursts = {width: min(rate * factor, 1.0) for width, rate in self.bursts.items()}
        return replace(self, rate=min(self.rate * factor, 1.0), bursts=bursts)

    def runs(self, width: int) -> list[tuple[int, float]]:
        """For words of this width, the cells that each kind of upset flips, and its rate."""
        kinds = [(1, self.rate), *self.bursts.items()]
        return [(min(cells, width * self.interleave), rate) for cells, rate in kinds if rate]

    def rows(self, depth: int) -> int:
        """The last row may have cells that no word uses."""
        return -(-depth // self.interleave)
