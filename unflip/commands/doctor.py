"""The `doctor` command."""

from importlib import metadata

from ..hdl.host import tools
from ..results.toolbox import Toolbox, ToolStatus
from ..rtl_gen.logic.espresso import INSTALL_PYEDA, minimiser, pyeda_version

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
    statuses["pyeda"] = ToolStatus(
        found=pyeda_version() is not None,
        path=None,
        version=pyeda_version(),
        purpose="quicker, slightly smaller logic than the built-in minimiser's",
        install=INSTALL_PYEDA,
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
    return Toolbox(tools=statuses, minimiser=minimiser(), cache=str(tools.cache_folder()))
