"""The `doctor` command."""

from importlib import metadata

from ..hdl.host import tools
from ..results.toolbox import Toolbox, ToolStatus

# Each optional library: what it is for, and what to give pip.
_EXTRAS = {
    "sympy": ("formulas", "sympy"),
    "pyarrow": ("Parquet results", "pyarrow"),
    "distributed": ("--cluster", "'dask[distributed]'"),
}


def doctor() -> Toolbox:
    """Which tools were found, and how to get those that were not."""
    statuses = {}
    for name, tool in tools.TOOLS.items():
        path = tools.find(name)
        statuses[name] = ToolStatus(
            found=path is not None,
            path=path,
            version=tools.version(name) if path else None,
            purpose=tool.purpose,
            install=tool.remedy,
        )
    installed = {package.name: package.version for package in metadata.distributions()}
    for name, (purpose, requirement) in _EXTRAS.items():
        statuses[name] = ToolStatus(
            found=name in installed,
            path=None,
            version=installed.get(name),
            purpose=purpose,
            install=f"pip install {requirement}",
        )
    return Toolbox(tools=statuses, cache=str(tools.cache_folder()))
