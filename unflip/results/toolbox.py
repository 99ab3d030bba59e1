"""The result of `doctor`."""

from dataclasses import dataclass
from typing import TypedDict

from .base import Result, Table


class ToolStatus(TypedDict):
    """One outside program, or one optional Python library."""

    found: bool
    """Whether it is installed."""
    path: str | None
    """The program's file; None if it is missing, or is a library."""
    version: str | None
    """Its version; None if it is missing."""
    purpose: str
    """What unflip needs it for."""
    install: str
    """How to install it."""


@dataclass(frozen=True, kw_only=True)
class Toolbox(Result):
    """Which tools were found, and how to get those that were not."""

    tools: dict[str, ToolStatus]
    """Each outside program and optional library, by its name."""
    minimiser: str
    """The two-level minimiser in use: `pyeda` or `builtin`."""
    cache: str
    """The folder in which builds are cached."""

    def tables(self) -> list[Table]:
        rows = [
            (name, tool["purpose"], tool["version"] or f"MISSING: {tool['install']}")
            for name, tool in self.tools.items()
        ]
        return [
            Table("Tools", ("Tool", "For", "Version"), rows),
            Table("", (), [("Minimiser", self.minimiser), ("Cache", self.cache)]),
        ]
