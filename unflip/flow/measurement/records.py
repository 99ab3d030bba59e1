"""Campaign results on disk, with what it takes to get them again."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata, util
from pathlib import Path
from typing import Any

from ...config.settings import Sampling
from ...hdl.formats.spreadsheet import delimited
from ...hdl.host import tools
from ...hdl.host.errors import BadInput, ToolError
from ...results.base import jsonable
from ...rtl_gen.logic.espresso import minimiser, pyeda_version
from ..reading.design import LoadedDesign
from ..workspace import Workspace

FORMAT = 1

Columns = Mapping[str, Sequence[Any]]

_PROGRAMS = {"icarus": ("iverilog",), "verilator": ("verilator", "g++"), "native": ("cc",)}
_LIBRARIES = ("unflip", "amaranth", "cocotb", "numpy", "scipy", "python-sat", "oxidd")


def tool_versions(design: LoadedDesign, simulator: str) -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    libraries |= {"minimiser": minimiser(), "pyeda": pyeda_version() or "not installed"}
    programs = (*design.readers, *_PROGRAMS[simulator])
    return libraries | {program: tools.version(program) for program in programs}


@dataclass(frozen=True)
class ResultsFile:
    """It is made before a campaign starts, so that a bad name wastes no work."""

    path: Path
    design: LoadedDesign
    options: Mapping[str, Any]
    sampling: Sampling

    def __post_init__(self) -> None:
        if self.path.suffix.lower() not in (".csv", ".parquet"):
            raise BadInput(f"cannot save results as {self.path.name}; give a .csv or .parquet file")
        if self._is_parquet and util.find_spec("pyarrow") is None:
            raise ToolError("Parquet needs pyarrow; install it with `pip install pyarrow`")

    @property
    def _is_parquet(self) -> bool:
        return self.path.suffix.lower() == ".parquet"

    def save(self, columns: Columns, workspace: Workspace) -> Path:
        """The first row's last columns, `format` to `tools`, describe the whole campaign."""
        about: Columns = {
            "format": [FORMAT],
            "design_sha256": [self.design.sha256],
            "seed": [self.sampling.seed],
            "options": [json.dumps(jsonable(self.options))],
            "tools": [json.dumps(tool_versions(self.design, self.sampling.sim))],
        }
        length = max(1, *map(len, columns.values()))
        padded = {
            name: [*values, *[None] * (length - len(values))]
            for name, values in {**columns, **about}.items()
        }
        workspace.write({self.path: _parquet(padded) if self._is_parquet else _csv(padded)})
        return self.path


def _csv(columns: Columns) -> str:
    rows = [list(columns)]
    for row in zip(*columns.values(), strict=True):
        rows.append(["" if cell is None else str(cell) for cell in row])
    return delimited.to_text(rows, ",")


def _parquet(columns: Columns) -> bytes:
    # pyarrow is an extra.
    import pyarrow
    from pyarrow import parquet

    data = io.BytesIO()
    parquet.write_table(pyarrow.table(columns), data)
    return data.getvalue()
