"""Why a design is refused, and where. A fault of the design is kept apart from a limit of ours."""

from pathlib import Path
from typing import NamedTuple, Self

from ..host.errors import BadInput, located


class Place(NamedTuple):
    """A line in any of a design's files."""

    path: Path
    line: int

    def __str__(self) -> str:
        return f"{self.path}:{self.line}"


Line = Place | int | None
"""Where something is. A bare number is a line of the design's main file."""


def locate(path: Path, line: Line) -> tuple[Path, int | None]:
    """The file and line number, in a design whose main file is `path`."""
    return line if isinstance(line, Place) else (path, line)


class Unsupported(BadInput):
    """The design is valid, and has something that unflip cannot take yet."""

    @classmethod
    def of(cls, path: Path, line: Line, what: str, remedy: str) -> Self:
        message = f"{what}, and unflip cannot take that yet; {remedy}"
        return cls(located(*locate(path, line), message))


class Feedback(BadInput):
    """The design holds a value without a flip-flop: it has a latch or a combinational loop."""
