"""The corpus, and timing a command in a process of its own."""

import os
import platform
import re
import resource
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

from loky import get_reusable_executor

import unflip

ROOT = Path(__file__).resolve().parent.parent
CORPUS = Path(os.environ.get("UNFLIP_CORPUS", ROOT.parent / "shared" / "corpus")).resolve()
RESULTS = ROOT / "build" / "bench"


class Target(NamedTuple):
    """`met` is None for a figure that is only reported."""

    what: str
    measured: str
    met: bool | None = None

    def __str__(self) -> str:
        mark = {True: "met", False: "MISSED", None: "figure"}[self.met]
        return f"[{mark}] {self.what}: {self.measured}"


class Timed(NamedTuple):
    """`data` is the command's JSON, and is empty if it stopped with an `error`."""

    data: dict[str, Any]
    error: str
    seconds: float
    megabytes: float


def machines() -> list[Path]:
    return sorted((CORPUS / "kiss2").glob("*.kiss2"))


def circuit(name: str) -> Path:
    return CORPUS / "iscas89" / f"{name}.bench"


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{found[1] if found else platform.machine()}, {os.cpu_count()} cores"


def timed(command: str, design: Path | str, **options: Any) -> Timed:
    """The time leaves out Python's start-up. The memory is the process's peak."""
    # Workers of a fork server start small, however large this process has grown.
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_call, command, design, options, dict(os.environ)).result()


def _call(
    command: str, design: Path | str, options: dict[str, Any], environment: dict[str, str]
) -> Timed:
    os.environ.clear()
    os.environ.update(environment)
    function, began = getattr(unflip, command), time.perf_counter()
    try:
        data, error = function(design, **options).to_json(), ""
    except unflip.UnflipError as failure:
        data, error = {}, str(failure)
    # A forked process waits for its workers before it ends.
    get_reusable_executor(1).shutdown()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return Timed(data, error, time.perf_counter() - began, peak)


@contextmanager
def cold() -> Iterator[str]:
    """An empty cache, and an empty folder for the results. The tools themselves stay compiled."""
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, UNFLIP_CACHE=folder):
        yield f"{folder}/results"


def slowest(runs: dict[str, Timed]) -> str:
    name = max(runs, key=lambda name: runs[name].seconds)
    return f"slowest {name}, {runs[name].seconds:.1f} s"
