"""The one way that readers run Yosys."""

from collections.abc import Mapping
from pathlib import Path

from ..host import tools
from ..host.progress import task

SECONDS = 300
"""A design that takes longer to read is far past what the later stages can handle."""

LOG = "yosys.log"
_ERROR = "error.txt"


class YosysError(tools.ToolFailed):
    """Yosys did not crash, but stopped with an error in what it was given."""


def run_yosys(script: str, files: Mapping[str, str], title: str) -> Path:
    """The cached folder in which `script` ran on `files`, with its `LOG` and all that it wrote.

    Raises `YosysError`, `ToolFailed` after a crash, and `TimeoutError` after `SECONDS`.
    """

    def make(folder: Path) -> None:
        for name, content in {**files, "read.ys": script}.items():
            (folder / name).write_text(content, encoding="utf-8")
        try:
            with task(f"Reading {title} with Yosys"):
                tools.run("yosys", ["-q", "-l", LOG, "-s", "read.ys"], folder, LOG, SECONDS)
        except tools.ToolFailed as failed:
            if "ERROR:" not in failed.reason:
                raise
            # Errors are cached too, since a reader may try several front ends each time.
            (folder / _ERROR).write_text(failed.reason, "utf-8")

    key = [tools.version("yosys"), script, *files, *files.values()]
    folder = tools.cached("read", key, make)
    if (folder / _ERROR).exists():
        raise YosysError("yosys", (folder / _ERROR).read_text("utf-8"), folder / LOG)
    return folder
