"""The result of `doctor`."""

from dataclasses import dataclass
from typing import TypedDict

from .base import Result, Table


class ToolStatus(TypedDict):
    """Whether a tool was `found`, where, what it is for, and how to `install` it."""

    found: bool
    path: str | None
    version: str | None
    purpose: str
    install: str


@dataclass(frozen=True, kw_only=True)
class Toolbox(Result):
    """Which tools were found, and how to get those that were not."""

    tools: dict[str, ToolStatus]
    """Each outside program and optional library."""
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
