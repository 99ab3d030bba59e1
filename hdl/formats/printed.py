"""Running a tool whose result is what it prints."""

import json
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ..host import tools
from .run_yosys import SECONDS


class Printed(NamedTuple):
    """A run's exit status, standard output and standard error."""

    status: int
    output: str
    messages: str


def run_in(folder: Path, program: str, arguments: Sequence[str]) -> Printed:
    """Raises `TimeoutError` after `SECONDS`."""
    try:
        done = subprocess.run(
            [tools.require(program), *arguments],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise TimeoutError from None
    return Printed(done.returncode, done.stdout, done.stderr)


def printed(program: str, arguments: Sequence[str], files: Mapping[str, bytes]) -> Printed:
    """What a tool prints in a folder that holds `files`. It is cached, unless it was killed."""

    def make(kept: Path) -> None:
        with tempfile.TemporaryDirectory(dir=kept) as folder:
            for name, content in files.items():
                Path(folder, name).write_bytes(content)
            result = run_in(Path(folder), program, arguments)
        if result.status < 0:
            (kept / "run.log").write_text(result.messages, "utf-8")
            raise tools.failure(program, kept / "run.log")
        (kept / "printed.json").write_text(json.dumps(result), "utf-8")

    contents = [content.decode("latin-1") for content in files.values()]
    folder = tools.cached("printed", [tools.version(program), *arguments, *files, *contents], make)
    return Printed(*json.loads((folder / "printed.json").read_text("utf-8")))
