"""What a pin file, PCF or LPF, says about pins and clocks. nextpnr reads the rest of it."""

import re
from typing import NamedTuple

# Megahertz in each unit of an LPF frequency, and microseconds in each unit of a period.
_MEGAHERTZ = {"MHZ": 1.0, "KHZ": 1e-3, "HZ": 1e-6}
_MICROSECONDS = {"US": 1.0, "NS": 1e-3, "PS": 1e-6}
_NUMBER = r"(\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+)"
_LPF_NAME = r'("[^"]*"|\S+)'
_LPF_PIN = re.compile(rf"LOCATE\s+COMP\s+{_LPF_NAME}\s+SITE\b", re.IGNORECASE)
_LPF_CLOCK = re.compile(
    rf"(FREQUENCY|PERIOD)\s+(?:(?:PORT|NET)\s+{_LPF_NAME}\s+)?{_NUMBER}\s*([A-Z]*)", re.IGNORECASE
)


class Constraints(NamedTuple):
    """The port bits that have a pin, and the clocks: a net, or None for all, and its MHz.

    `pins` has each of those bits' pin, for a PCF file.
    """

    placed: set[str]
    clocks: list[tuple[str | None, float]]
    pins: dict[str, str]


def read_pcf(text: str) -> Constraints:
    constraints = Constraints(set(), [], {})
    for line in text.splitlines():
        command, *words = line.partition("#")[0].split() or [""]
        if command == "set_io":
            while words and words[0].startswith("-"):
                takes_value = words[0] in ("-pullup", "-pullup_resistor")
                words = words[2:] if takes_value else words[1:]
            if len(words) >= 2:
                constraints.placed.add(words[0])
                constraints.pins[words[0]] = words[1]
        elif command == "set_frequency" and len(words) >= 2:
            number = re.match(_NUMBER, words[1])
            if number:
                constraints.clocks.append((words[0], float(number[1])))
    return constraints


def read_lpf(text: str) -> Constraints:
    constraints = Constraints(set(), [], {})
    for statement in re.sub(r"(#|//).*", "", text).split(";"):
        if pin := _LPF_PIN.match(statement.strip()):
            constraints.placed.add(pin[1].strip('"'))
        elif clock := _LPF_CLOCK.match(statement.strip()):
            name = clock[2].strip('"') if clock[2] else None
            value, unit = float(clock[3]), clock[4].upper()
            if clock[1].upper() == "FREQUENCY":
                constraints.clocks.append((name, value * _MEGAHERTZ.get(unit, 1.0)))
            elif value:
                constraints.clocks.append((name, 1 / (value * _MICROSECONDS.get(unit, 1e-3))))
    return constraints
