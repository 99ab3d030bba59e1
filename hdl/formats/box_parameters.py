"""A black box's parameters as its author wrote them.

Yosys' JSON drops a number's sign, as its slang front end does, and Yosys itself keeps six decimals
of a real one.
"""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from ..elaborate.original import Elaboration, IntegerParameter
from ..elaborate.read_options import ReadOptions
from ..elaborate.refusals import Unsupported
from ..surroundings import Box
from ..word_design import REAL, value_text

_CELL = re.compile(r"^\s*cell .*?(\S+)\n((?:\s*parameter .*\n)*)", re.MULTILINE)
# Yosys writes 32 bits as a decimal number, unless the top one is 1.
_NUMBER = re.compile(r"parameter (signed )?(\S+) (?:\d+'s?([01]+)|(\d+))$", re.MULTILINE)
_REAL = re.compile(r'parameter real \\?(\S+) "(.*)"')


class _Setting(NamedTuple):
    """`instance` is the cell's name within its module."""

    instance: str
    parameter: str
    signed: bool


def written_values(
    boxes: Iterable[Box], dump: str, read: Elaboration, path: Path, reading: ReadOptions
) -> dict[tuple[str, str], str]:
    """The Verilog for each box's name and parameter. `dump` is Yosys' own text of their cells."""
    settings, reals = _settings_in(dump), set(_REAL.findall(dump))
    values = {}
    for box in boxes:
        for name, value in box.parameters:
            text = value_text(value)
            if re.fullmatch("[01]+", value):
                signs = _listed_signs(box, name, value, read)
                signs = signs or _dumped_signs(box, name, value, settings, read.keeps_signs)
                if len(signs) == 1:
                    text = _integer(value, signs.pop())
                elif signs and value[0] == "1":
                    what = (
                        f"the values of {box.type}'s parameter {name} differ only in being signed"
                    )
                    remedy = "write them alike, or rename one of the instances"
                    raise Unsupported.of(path, None, what, remedy)
            elif re.fullmatch(r"-?\d+\.\d{6}", value):
                text = _real(box, name, value, read.files, path, reading)
            elif any(_may_be(dumped, name) and real == value for dumped, real in reals):
                text = value
            values[box.name, name] = text
    return values


def without_indices(path: str) -> str:
    return re.sub(r"\[-?\d+\]", "", path)


def _integer(bits: str, signed: bool) -> str:
    width, number = len(bits), int(bits, 2)
    if not signed:
        return f"32'd{number}" if width == 32 and bits[0] == "0" else value_text(bits)
    size = "" if width == 32 else f"{width}'sd"
    return f"{size}{number}" if bits[0] == "0" else f"-{size}{(1 << width) - number}"


def _settings_in(dump: str) -> dict[str, list[_Setting]]:
    """By their bits."""
    settings: dict[str, list[_Setting]] = {}
    for instance, lines in _CELL.findall(dump):
        for signed, name, bits, decimal in _NUMBER.findall(lines):
            setting = _Setting(instance.removeprefix("\\"), name.removeprefix("\\"), bool(signed))
            settings.setdefault(bits or f"{int(decimal):032b}", []).append(setting)
    return settings


def _listed_signs(box: Box, name: str, bits: str, read: Elaboration) -> set[bool]:
    """Whether it is signed, by the front end's own list. Two answers mean that it may be either."""
    number = int(bits, 2)
    readings = {False: number, True: number - (int(bits[0]) << len(bits))}
    place = without_indices(box.name)
    return {
        signed
        for signed, value in readings.items()
        if IntegerParameter(place, name, value, signed) in read.integers
    }


def _dumped_signs(
    box: Box, name: str, bits: str, settings: Mapping[str, list[_Setting]], keeps_signs: bool
) -> set[bool]:
    """The same by Yosys' dump, where the bits may be -1 in one place and a mask in another."""
    alike = settings.get(bits, [])
    signs = {setting.signed for setting in alike}
    if len(signs) > 1:
        signs = {
            setting.signed
            for setting in alike
            if _may_be(setting.parameter, name) and f".{box.name}".endswith(f".{setting.instance}")
        } or signs
    # Other front ends give a plain integer no sign.
    return signs if keeps_signs or bits[0] == "1" else signs - {False}


def _may_be(dumped: str, name: str) -> bool:
    """The dump gives only a number for some names, and for a parameter that is set by position."""
    return dumped == name or dumped.startswith("$")


def _real(
    box: Box, name: str, value: str, files: Mapping[str, str], path: Path, reading: ReadOptions
) -> str:
    setting = re.compile(rf"\.\s*{re.escape(name)}\s*\(\s*({REAL})\s*\)")
    literals = [literal for text in files.values() for literal in setting.findall(text)]
    fitting = {float(text): text for text in literals if f"{float(text):f}" == value}
    if len(fitting) > 1:
        what = f"the values of {box.type}'s parameter {name} differ only past the sixth decimal"
        raise Unsupported.of(path, None, what, "put those instances outside the module")
    if not fitting:
        reading.warn(path, None, f"{name} of {box.name} is written with six decimals, as {value}")
    return next(iter(fitting.values()), value)
