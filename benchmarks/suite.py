"""How long `make test` takes from an empty cache, once its packages are installed."""

import subprocess
import time
from collections.abc import Iterator

from .common import ROOT, Target, cold

MOST_MINUTES = 8


def measure() -> Iterator[Target]:
    subprocess.run(
        ["make", "test", "ARGS=--collect-only"], cwd=ROOT, check=True, capture_output=True
    )
    with cold():
        began = time.perf_counter()
        run = subprocess.run(["make", "test"], cwd=ROOT, capture_output=True, text=True)
        minutes = (time.perf_counter() - began) / 60
    yield Target(
        f"make test passes in {MOST_MINUTES} minutes",
        f"{minutes:.1f} minutes: {run.stdout.splitlines()[-1].strip('= ')}",
        run.returncode == 0 and minutes <= MOST_MINUTES,
    )
