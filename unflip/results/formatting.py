"""Numbers, times and lists as people read them."""

import math
import re
from collections.abc import Sequence

from ..config import units


def agreement_word(agrees: bool | None) -> str:
    return {True: "agrees", False: "DISAGREES", None: "undecided"}[agrees]


def number(value: float | None, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return "-"
    if math.isinf(value):
        return "infinite"
    if 10**digits <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}".replace("e+", "e").replace("e0", "e").replace("e-0", "e-")


def duration(cycles: float | None, clock: float | None) -> str:
    """Cycles, and the same in the unit that suits them if the clock is known."""
    if cycles is None or not math.isfinite(cycles):
        return number(cycles)
    if clock is None:
        return f"{number(cycles)} cycles"
    unit, size = _unit_for(cycles, clock)
    return f"{number(cycles / size)} {unit} ({number(cycles)} cycles)"


def _unit_for(cycles: float, clock: float | None) -> tuple[str, float]:
    """The unit that suits a time, and its length in cycles."""
    if clock is None:
        return "cycles", 1
    for unit, seconds in (("years", units.YEAR), ("hours", units.HOUR)):
        if cycles >= seconds * clock:
            return unit, seconds * clock
    return "s", clock


def real_time(cycles: float, clock: float) -> str:
    """Cycles in the unit that suits them."""
    unit, size = _unit_for(cycles, clock)
    return f"{number(cycles / size)} {unit}"


def clock_text(clock: float, upset_rate: float) -> str:
    """The clock, and the upset rate in the units that data sheets and test reports have."""
    prefixes = (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3))
    unit, size = next((pair for pair in prefixes if clock >= pair[1]), ("Hz", 1))
    text = f"{number(clock / size, 6)} {unit}"
    if not 0 < upset_rate < 1:
        return text
    per_second = -math.log1p(-upset_rate) * clock
    per_day, fit = number(per_second * units.DAY), number(per_second / units.FIT)
    return f"{text}, at which the upset rate is {per_day}/bit-day, or {fit} FIT per bit"


def span(bounds: Sequence[float] | None) -> str:
    """Two bounds, with as many digits as tell them apart."""
    if not bounds:
        return "-"
    digits = next((d for d in range(4, 13) if number(bounds[0], d) != number(bounds[1], d)), 12)
    return f"{number(bounds[0], digits)} to {number(bounds[1], digits)}"


def time_span(bounds: Sequence[float], clock: float | None) -> str:
    """Bounds in cycles, in the one unit that suits the lower if the clock is known."""
    unit, size = _unit_for(bounds[0], clock)
    if math.isinf(bounds[1]):
        return f"above {number(bounds[0] / size)} {unit}"
    if is_tight(bounds):
        return f"{number(bounds[0] / size)} {unit} (within 0.1%)"
    return f"{span([bound / size for bound in bounds])} {unit}"


def mean_text(value: float, bounds: Sequence[float] | None, clock: float | None) -> str:
    """A mean time in a few words, and never without its bounds if it has any."""
    unit, size = _unit_for(value, clock)
    if bounds is None or bounds[0] == bounds[1]:
        return f"{number(value / size)} {unit}" if math.isfinite(value) else number(value)
    if is_tight(bounds):
        return f"{number(bounds[0] / size)} {unit} (within 0.1%)"
    if not math.isfinite(value) or value <= bounds[0]:
        return time_span(bounds, clock)
    if math.isinf(bounds[1]):
        return f"{number(value / size)} {unit} (at least {number(bounds[0] / size)})"
    return f"{number(value / size)} {unit} ({span([bound / size for bound in bounds])})"


def is_tight(bounds: Sequence[float]) -> bool:
    """Whether bounds are too close together to be worth printing apart."""
    return bounds[1] < 1.001 * bounds[0]


def with_bounds(value: float, bounds: Sequence[float] | None) -> str:
    """A number, and never without its bounds if it has any."""
    if bounds is None or bounds[0] == bounds[1]:
        return number(value)
    return f"{number(value)} ({span(bounds)})" if bounds[0] < value < bounds[1] else span(bounds)


def listing(names: Sequence[str], most: int = 8) -> str:
    """The first few names, and fewer if they are as long as synthesis makes them."""
    while most > 1 and sum(map(len, names[:most])) > 200:
        most -= 1
    rest = f", and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest or "none"


def as_ranges(bits: Sequence[str]) -> list[str]:
    """Names of bits, with each descending run such as `d[2], d[1], d[0]` as `d[2:0]`."""
    names: list[str] = []
    vector, first, last = None, 0, 0
    for bit in bits:
        found = re.fullmatch(r"(.+)\[(\d+)\]", bit)
        if found and found[1] == vector and int(found[2]) == last - 1:
            last -= 1
            names[-1] = f"{vector}[{first}:{last}]"
            continue
        names.append(bit)
        vector = found[1] if found else None
        first = last = int(found[2]) if found else 0
    return names
