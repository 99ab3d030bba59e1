"""The `doctor` command."""

from dataclasses import dataclass
from importlib import metadata
from typing import Any

from ..hdl.host import tools
from ..results.base import Result, Table

_EXTRAS = {
    "sympy": ("formulas", "sympy"),
    "pyarrow": ("Parquet results", "pyarrow"),
    "distributed": ("--cluster", "'dask[distributed]'"),
}


@dataclass(frozen=True, kw_only=True)
class Toolbox(Result):
    tools: dict[str, dict[str, Any]]
    cache: str

    def tables(self) -> list[Table]:
        rows = [
            (
                name,
                tool["purpose"],
                tool["version"] if tool["found"] else f"MISSING: {tool['install']}",
            )
            for name, tool in self.tools.items()
        ]
        return [
            Table("Tools", ("Tool", "For", "Version"), rows),
            Table("", (), [("Cache", self.cache)]),
        ]


def doctor() -> Toolbox:
    """Which tools were found, and how to get those that were not."""
    found: dict[str, dict[str, Any]] = {}
    for name, tool in tools.TOOLS.items():
        path = tools.find(name)
        version = tools.version(name) if path else None
        found[name] = {
            "found": bool(path),
            "path": path,
            "version": version,
            "purpose": tool.purpose,
            "install": tool.remedy,
        }
    installed = {dist.name: dist.version for dist in metadata.distributions()}
    for name, (purpose, package) in _EXTRAS.items():
        version = installed.get(name)
        found[name] = {
            "found": bool(version),
            "path": None,
            "version": version,
            "purpose": purpose,
            "install": f"pip install {package}",
        }
    return Toolbox(tools=found, cache=str(tools.cache_folder()))
