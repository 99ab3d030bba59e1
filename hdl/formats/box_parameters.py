"""A black box's parameters as its author wrote them.

Yosys' JSON drops a number's sign, and Yosys itself keeps six decimals of a real one.
"""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from ..elaborate.read_options import ReadOptions
from ..elaborate.refusals import Unsupported
from ..surroundings import Box
from ..word_design import REAL, value_text

_NEGATIVE = re.compile(r"parameter signed \S+ \d+'s?(1[01]*)")


def written_values(
    boxes: Iterable[Box], dump: str, files: Mapping[str, str], path: Path, reading: ReadOptions
) -> dict[tuple[str, str], str]:
    """The Verilog for each box's name and parameter. `dump` is Yosys' own text of their cells."""
    negative = set(_NEGATIVE.findall(dump))
    values = {}
    for box in boxes:
        for name, value in box.parameters:
            text = value_text(value)
            if value in negative:
                size = "" if len(value) == 32 else f"{len(value)}'sd"
                text = f"-{size}{(1 << len(value)) - int(value, 2)}"
            elif re.fullmatch(r"-?\d+\.\d{6}", value):
                text = _real(box, name, value, files, path, reading)
            values[box.name, name] = text
    return values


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
