"""A black box's parameters as its author wrote them.

Yosys' JSON drops a number's sign, as its slang front end does, and Yosys itself keeps six decimals
of a real one.
"""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from ..elaborate.original import Elaboration
from ..elaborate.read_options import ReadOptions
from ..elaborate.refusals import Unsupported
from ..surroundings import Box
from ..word_design import REAL, value_text

_CELL = re.compile(r"^\s*cell .*?(\S+)\n((?:\s*parameter .*\n)*)", re.MULTILINE)
_TOP_BIT_SET = re.compile(r"parameter (signed )?(\S+) \d+'s?(1[01]*)$", re.MULTILINE)


class _Setting(NamedTuple):
    """A value whose top bit is 1. `instance` is the cell's name within its module."""

    instance: str
    parameter: str
    signed: bool


def written_values(
    boxes: Iterable[Box], dump: str, read: Elaboration, path: Path, reading: ReadOptions
) -> dict[tuple[str, str], str]:
    """The Verilog for each box's name and parameter. `dump` is Yosys' own text of their cells."""
    settings = _settings_in(dump)
    values = {}
    for box in boxes:
        own_name = re.sub(r"(\[-?\d+\])+$", "", box.name.rpartition(".")[2])
        for name, value in box.parameters:
            text = value_text(value)
            if re.fullmatch("1[01]*", value):
                as_signed = int(value, 2) - (1 << len(value))
                is_listed = (own_name, name, as_signed) in read.negatives
                if is_listed or _is_signed(box, name, settings.get(value, []), path):
                    size = "" if len(value) == 32 else f"{len(value)}'sd"
                    text = f"-{size}{-as_signed}"
            elif re.fullmatch(r"-?\d+\.\d{6}", value):
                text = _real(box, name, value, read.files, path, reading)
            values[box.name, name] = text
    return values


def _settings_in(dump: str) -> dict[str, list[_Setting]]:
    """By their bits."""
    settings: dict[str, list[_Setting]] = {}
    for instance, lines in _CELL.findall(dump):
        for signed, name, bits in _TOP_BIT_SET.findall(lines):
            setting = _Setting(instance.removeprefix("\\"), name.removeprefix("\\"), bool(signed))
            settings.setdefault(bits, []).append(setting)
    return settings


def _is_signed(box: Box, name: str, alike: list[_Setting], path: Path) -> bool:
    """`alike` have the parameter's bits. Those may be -1 in one place, and a mask in another."""
    if len({setting.signed for setting in alike}) < 2:
        return any(setting.signed for setting in alike)
    signs = {
        setting.signed
        for setting in alike
        if setting.parameter == name and f".{box.name}".endswith(f".{setting.instance}")
    }
    if len(signs) != 1:
        what = f"the values of {box.type}'s parameter {name} differ only in being signed"
        raise Unsupported.of(path, None, what, "write them alike, or rename one of the instances")
    return signs.pop()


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
