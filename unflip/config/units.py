"""Between users' units and cycles."""

import math
import re
from decimal import Decimal, InvalidOperation, localcontext

from ..hdl.host.errors import BadInput

HOUR = 3600.0
DAY = 24 * HOUR
YEAR = 365.25 * DAY
FIT = 1 / (1e9 * HOUR)
"""One failure in 1e9 hours, per second."""

_FREQUENCIES = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_DURATIONS = {
    "us": 1e-6,
    "ms": 1e-3,
    **dict.fromkeys(["s", "second", "seconds"], 1.0),
    **dict.fromkeys(["min", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hour", "hours"], HOUR),
    **dict.fromkeys(["d", "day", "days"], DAY),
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
_TIMES = ("cycles", *_DURATIONS)
# An unknown unit gets the whole list. The nearest spelling is no guide: months is near minutes.
_FREQUENCY_NAMES = "Hz, kHz, MHz or GHz"
_TIME_NAMES = "cycles, us, ms, s, min, h, d or y"
_RATE_NAMES = "FIT, FIT/Mbit, /bit-s, /bit-hour, /bit-day or /bit-year"


def _split(text: str | float, what: str, units: list[str], names: str) -> tuple[float, str]:
    match = re.fullmatch(r"\s*(\d*\.?\d+\.?(?:e[-+]?\d+)?)\s*(.*?)\s*", str(text).lower())
    if not match or match[1].count(".") > 1 or not math.isfinite(value := float(match[1])):
        raise BadInput(f"{what} is {text}; give a number, 0 or more, with or without a unit")
    if match[2] not in units:
        raise BadInput(f"{what} is {text}, in an unknown unit; use {names}")
    return value, match[2]


def is_unit(word: str) -> bool:
    """Whether this is a unit with no number, as the shell leaves of `--clock 50 MHz`."""
    return bool(word) and word.lower() in (*_FREQUENCIES, *_TIMES, *_RATES, "%")


def bare_number(text: str | float) -> float | None:
    """The value of a quantity that has no unit."""
    try:
        value = float(text)
    except (ValueError, OverflowError):
        return None
    return value if math.isfinite(value) else None


def _need_clock(clock: float | None, what: str, text: str | float) -> float:
    if clock is None:
        raise BadInput(f"{what} is {text}, which needs a clock frequency; add --clock, as in 50MHz")
    return clock


def hertz(text: str | float) -> float:
    """A frequency such as `50MHz`. A bare number is in hertz."""
    if str(text).isidentifier():
        raise BadInput(
            f"the clock is {text}; give a number, as in 50MHz, or name a port with --clock-port"
        )
    value, unit = _split(text, "the clock", list(_FREQUENCIES), _FREQUENCY_NAMES)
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
    value, unit = _split(text, what, ["", *_TIMES], _TIME_NAMES)
    if unit in _DURATIONS:
        value *= _DURATIONS[unit] * _need_clock(clock, what, text)
    if value > 1e300:
        raise BadInput(f"{what} is {text}, which is too long; give a shorter one")
    return round(value) if math.isclose(value, round(value), rel_tol=1e-12) else math.ceil(value)


def per_cycle(text: str | float, clock: float | None, what: str = "the rate") -> float:
    """A rate such as `100FIT` or `1e-7/bit-day`, per cycle. A bare number is that."""
    value, unit = _split(text, what, ["", *_RATES], _RATE_NAMES)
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
