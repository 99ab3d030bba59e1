"""Our own C, compiled on first use, kept in the cache, and loaded into this process."""

import ctypes
from collections.abc import Mapping, Sequence
from pathlib import Path

from . import tools
from .progress import task

# Fused operations would round differently between machines.
_FLAGS = ("-ffp-contract=off", "-fPIC", "-shared")


def c_library(
    what: str, files: Mapping[str, str], flags: Sequence[str], machine: str = ""
) -> ctypes.CDLL:
    """`files` has the text of each source and header, by its name. `what` is shown to the user.

    `machine` tells apart the processors for which the same flags give different code.
    """
    sources = [name for name in files if name.endswith(".c")]
    options = [*flags, *_FLAGS]

    def make(folder: Path) -> None:
        for name, text in files.items():
            (folder / name).write_text(text, "utf-8")
        with task(f"Compiling {what}"):
            tools.run("cc", [*options, *sources, "-o", "library.so", "-lm"], folder, "cc.log")

    key = [*options, tools.version("cc"), machine, *files, *files.values()]
    return ctypes.CDLL(str(tools.cached("engines", key, make) / "library.so"))
