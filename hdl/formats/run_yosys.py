"""The one way that readers run Yosys."""

from collections.abc import Mapping
from pathlib import Path

from ..host import tools
from ..host.progress import task

SECONDS = 60
"""A design that takes longer to read is far past what the later stages can handle."""

LOG = "yosys.log"


def run_yosys(script: str, files: Mapping[str, str], title: str) -> Path:
    """The cached folder in which `script` ran on `files`, with its `LOG` and all that it wrote.

    Raises `ToolFailed` if Yosys stops with an error, and `TimeoutError` after `SECONDS`.
    """

    def make(folder: Path) -> None:
        for name, content in {**files, "read.ys": script}.items():
            (folder / name).write_text(content, encoding="utf-8")
        with task(f"Reading {title} with Yosys"):
            tools.run("yosys", ["-q", "-l", LOG, "-s", "read.ys"], folder, LOG, SECONDS)

    key = [tools.version("yosys"), script, *files, *files.values()]
    return tools.cached("read", key, make)
