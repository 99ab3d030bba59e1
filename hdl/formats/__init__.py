"""Design files. A new format is one module and one row of `_READERS`."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ..errors import BadInput
from ..files import read_text
from ..netlist import Netlist
from ..table import FlowTable
from . import bench, kiss2


class _Reader(NamedTuple):
    title: str
    suffixes: tuple[str, ...]
    recognises: Callable[[str], bool]
    parse: Callable[[str, Path, list[str]], FlowTable | Netlist]


_READERS = (
    _Reader("a KISS2 flow table", (".kiss2", ".kiss"), kiss2.recognises, kiss2.parse),
    _Reader("an ISCAS .bench netlist", (".bench",), bench.recognises, bench.parse),
)


def read_design(path: Path) -> tuple[FlowTable | Netlist, list[str]]:
    """Read a design, by its content or else its suffix. Returns it and the warnings about it."""
    text = read_text(path)
    readers = [reader for reader in _READERS if reader.recognises(text)]
    readers += [reader for reader in _READERS if path.suffix.lower() in reader.suffixes]
    if not readers:
        wanted = " or ".join(reader.title for reader in _READERS)
        raise BadInput.at(path, None, f"unflip does not know this format; give {wanted}")
    warnings: list[str] = []
    return readers[0].parse(text, path, warnings), warnings
