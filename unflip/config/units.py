"""Between users' units and cycles."""

import math
import re
from decimal import Decimal, InvalidOperation, localcontext

from ..hdl.host.errors import BadInput, suggest

HOUR = 3600.0
YEAR = 365.25 * 24 * HOUR
FIT = 1 / (1e9 * HOUR)
"""One failure in 1e9 hours, per second."""

_FREQUENCIES = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_DURATIONS = {
    **dict.fromkeys(["us"], 1e-6),
    **dict.fromkeys(["ms"], 1e-3),
    **dict.fromkeys(["s", "second", "seconds"], 1.0),
    **dict.fromkeys(["min", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hour", "hours"], HOUR),
    **dict.fromkeys(["d", "day", "days"], 24 * HOUR),
    **dict.fromkeys(["y", "year", "years"], YEAR),
}
_RATES = {
    "fit": FIT,
    "fit/bit": FIT,
    "fit/mbit": FIT / 1e6,
    **{
        f"/{bit}{unit}": 1 / _DURATIONS[unit]
        for unit in ("s", "hour", "day", "year")
        for bit in ("", "bit-", "bit/")
    },
}


def _split(text: str | float, what: str, units: list[str]) -> tuple[float, str]:
    match = re.fullmatch(r"\s*(\d*\.?\d+\.?(?:e[-+]?\d+)?)\s*(.*?)\s*", str(text).lower())
    if not match or match[1].count(".") > 1 or not math.isfinite(value := float(match[1])):
        raise BadInput(f"{what} is {text}; give a number, 0 or more, with or without a unit")
    if match[2] not in units:
        raise BadInput(
            f"{what} is {text}, in an unknown unit; {suggest(match[2], filter(None, units))}"
        )
    return value, match[2]


def _need_clock(clock: float | None, what: str, text: str | float) -> float:
    if clock is None:
        raise BadInput(f"{what} is {text}, which needs a clock frequency; add --clock, as in 50MHz")
    return clock


def hertz(text: str | float) -> float:
    """A frequency such as `50MHz`. A bare number is in hertz."""
    value, unit = _split(text, "the clock", list(_FREQUENCIES))
    if value == 0:
        raise BadInput("the clock is 0; give a frequency, as in 50MHz")
    return value * _FREQUENCIES[unit]


def is_length(text: str) -> bool:
    """Whether this is a short time, as in `6e5` or `20ms`, and so no file's name."""
    return bool(re.fullmatch(r"(?i)-?\d*\.?\d+\.?(e[-+]?\d+)?\s*(cycles|us|ms|s)?", text))


def cycles(text: str | float, clock: float | None, what: str = "the time") -> int:
    """A time such as `5y` or `100ms`, in cycles, rounded up. A bare number is in cycles."""
    if re.fullmatch(r"[0-9]{1,300}", str(text)):
        return int(text)
    value, unit = _split(text, what, ["", "cycles", *_DURATIONS])
    if unit in _DURATIONS:
        value *= _DURATIONS[unit] * _need_clock(clock, what, text)
    if value > 1e300:
        raise BadInput(f"{what} is {text}, which is too long; give a shorter one")
    return round(value) if math.isclose(value, round(value), rel_tol=1e-12) else math.ceil(value)


def per_cycle(text: str | float, clock: float | None, what: str = "the rate") -> float:
    """A rate such as `100FIT` or `1e-7/bit-day`, per cycle. A bare number is that."""
    value, unit = _split(text, what, ["", *_RATES])
    return -math.expm1(-value * _RATES[unit] / _need_clock(clock, what, text)) if unit else value


def shortfall(text: float | str, what: str) -> float:
    """One minus a reliability such as 0.9999 or 99.99%, taken in decimal to keep its digits."""
    digits = str(text).strip()
    try:
        with localcontext(prec=len(digits) + 30):
            value = Decimal(digits.removesuffix("%"))
            if digits.endswith("%"):
                value /= 100
            if 0 < value <= 1:
                return float(1 - value)
    except InvalidOperation:
        pass
    raise BadInput(f"{what} is {text}; give a probability, as in 0.9999 or 99.99%")


def fit_of(mean: float, clock: float) -> float:
    """Failures in 1e9 hours, for a mean in cycles."""
    return clock / mean / FIT if mean else math.inf
