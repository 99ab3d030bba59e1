"""The numbers in results, each with its unit. To a type checker they are `int` and `float`.

The reference takes each key's unit from here, and its meaning from the docstring under its field.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated


@dataclass(frozen=True)
class Unit:
    """Marks a number with its unit."""

    name: str
    """The unit, as the reference prints it."""
    finite: bool = True
    """False if the number may be `inf` or `nan`, which JSON gives as `null`."""


@dataclass(frozen=True, eq=False)
class Keys:
    """Marks a mapping whose keys are unflip's own, and not names from the design."""

    meanings: Mapping[str, str]
    """What each key stands for."""


Count = Annotated[int, Unit("count")]
BitCount = Annotated[int, Unit("bits")]
Label = Annotated[int, Unit("none")]
"""A number that only names something, such as a seed or a coordinate."""

Cycles = Annotated[int, Unit("cycles")]
CycleNumber = Annotated[int, Unit("cycle number")]
"""One cycle of a run, counted from 1."""
Window = tuple[CycleNumber, CycleNumber]

Time = Annotated[float, Unit("cycles", finite=False)]
TimeBounds = tuple[Time, Time]
Variance = Annotated[float, Unit("cycles²", finite=False)]
Hours = Annotated[float, Unit("hours", finite=False)]
Years = Annotated[float, Unit("years", finite=False)]
Hertz = Annotated[float, Unit("Hz")]
Megahertz = Annotated[float, Unit("MHz")]

Probability = Annotated[float, Unit("probability")]
Fraction = Annotated[float, Unit("fraction")]
"""From 0 to 1, and never a percentage."""
Ratio = Annotated[float, Unit("ratio", finite=False)]

PerCycle = Annotated[float, Unit("per cycle")]
Fit = Annotated[float, Unit("FIT")]
"""Events in 1e9 hours."""

Area = Annotated[float, Unit("the cell library's")]
