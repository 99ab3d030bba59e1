"""Campaign results on disk, with what it takes to get them again."""

import io
import json
from collections.abc import Mapping, Sequence
from importlib import metadata, util
from pathlib import Path
from typing import Any

from ..hdl.formats.spreadsheet import workbook
from ..hdl.host import tools
from ..hdl.host.errors import BadInput, ToolError
from ..results.base import jsonable
from .job import Job

FORMAT = 1

_PROGRAMS = {"icarus": ("iverilog",), "verilator": ("verilator", "g++"), "native": ("cc",)}
_LIBRARIES = ("unflip", "amaranth", "cocotb", "numpy", "scipy", "pyeda", "python-sat", "oxidd")


def versions(simulator: str, more: Sequence[str] = ()) -> dict[str, str]:
    found = {name: metadata.version(name) for name in _LIBRARIES}
    return found | {program: tools.version(program) for program in (*_PROGRAMS[simulator], *more)}


def results_path(job: Job) -> Path:
    """Checked before a campaign starts, so that none is run for nothing."""
    path = Path(job.options.get("results", job.folder / "results.csv"))
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise BadInput(f"cannot save results as {path.name}; give a .csv or .parquet file")
    if path.suffix.lower() == ".parquet" and util.find_spec("pyarrow") is None:
        raise ToolError("Parquet needs pyarrow; install it with `pip install pyarrow`")
    return path


def save_results(job: Job, columns: Mapping[str, Sequence[Any]]) -> Path:
    """The first row's last columns, `format` to `tools`, describe the whole campaign."""
    path = results_path(job)
    simulator = "native" if job.options.get("all_faults") else job.options.get("sim", "verilator")
    about = {
        "format": FORMAT,
        "design_sha256": job.design.sha256,
        "seed": job.seed,
        "options": json.dumps(jsonable({**job.options, "scheme": job.scheme})),
        "tools": json.dumps(versions(simulator)),
    }
    count = max(1, *map(len, columns.values()))
    whole = {
        name: [*values, *[None] * (count - len(values))]
        for name, values in ({**columns} | {k: [v] for k, v in about.items()}).items()
    }
    if path.suffix.lower() == ".parquet":
        import pyarrow
        from pyarrow import parquet

        data = io.BytesIO()
        parquet.write_table(pyarrow.table(whole), data)
        job.write({path: data.getvalue()})
    else:
        rows = [
            ["" if cell is None else str(cell) for cell in row]
            for row in zip(*whole.values(), strict=True)
        ]
        job.write({path: workbook.to_text([list(whole), *rows], ",")})
    return path
