"""Verilator's own library is most of a small build, and is the same for every design."""

import os
import shutil
import time
from collections.abc import Sequence
from pathlib import Path

from ...hdl.host import tools


def keep_runtime(setup: Sequence[str], folder: Path) -> None:
    """Cache the library that was compiled in a build folder."""
    tools.cached(
        "runtime", setup, lambda to: [shutil.copy(o, to) for o in folder.glob("verilat*.o")]
    )


def reuse_runtime(setup: Sequence[str], folder: Path) -> None:
    """Put what `keep_runtime` kept in a build folder, dated so that make leaves it alone."""
    runtime = tools.cache_folder() / "runtime" / tools.digest(setup)[:32]
    tomorrow = time.time() + 24 * 60 * 60
    for built in runtime.glob("*.o"):
        os.utime(shutil.copy(built, folder), (tomorrow, tomorrow))
