"""Bare numbers that were probably meant to have a unit.

Each is valid as it stands, but `--mission 10` is ten cycles, and nearly any design meets that.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from . import units
from .options import flag_of

_TIMES = ("mission", "require_mttf", "scrub")
_RATES = (
    *("upset_rate", "upset_rise", "upset_fall", "gate_error", "burst"),
    *("memory_rate", "memory_burst", "config_rate"),
)
# Others, such as `inject`, are given raised rates on purpose.
_AT_REAL_RATES = ("predict", "run", "explore")

_SLOWEST_LIKELY_HERTZ = 1000
# Even in a solar storm, a bit is upset less than once a day.
_MOST_LIKELY_PER_DAY = 1


def missing_units(command: str, values: Mapping[str, Any]) -> list[str]:
    """A warning for each. With no clock, everything is in cycles and nothing is in doubt."""
    warnings, frequencies = [], []
    for flag, text in _each(values, ("clock", "domain_clock")):
        frequencies.append(units.hertz(text))
        if units.bare_number(text) is not None and frequencies[-1] < _SLOWEST_LIKELY_HERTZ:
            warnings.append(
                f"{flag}{text} has no unit, so it is {text} Hz; write {text}MHz or {text}Hz"
            )
    if not frequencies:
        return warnings

    clock = max(frequencies)
    for flag, text in _each(values, _TIMES):
        if cycles := units.bare_number(text):
            warnings.append(
                f"{flag}{text} has no unit, so it is {text} cycles, or {cycles / clock:.3g} s; "
                f"write a unit, as in {text}h, {text}y or {text}cycles"
            )
    for flag, text in _each(values, _RATES if command in _AT_REAL_RATES else ()):
        per_cycle = units.bare_number(text) or 0
        per_day = per_cycle * clock * units.DAY
        if per_day > _MOST_LIKELY_PER_DAY:
            warnings.append(
                f"{flag}{text} has no unit, so it is a probability per cycle, or {per_day:.3g} a "
                f"day at this clock; if that is not meant, write one, as in {text}/bit-day"
            )
    return warnings


def _each(values: Mapping[str, Any], names: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    """Each value of these options, after the words that come before it on a command line."""
    for name in names:
        value = values.get(name)
        if isinstance(value, Mapping):
            for key, item in value.items():
                yield f"{flag_of(name)} {key}=", item
        elif value is not None:
            yield f"{flag_of(name)} ", value
