"""How long a user waits: start-up, the demo, `run`, the cocotb benches and a large design."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from .common import CORPUS, ROOT, Target, circuit, cold, timed

_UNFLIP = str(Path(sys.executable).with_name("unflip"))
# The corpus' three tables of 20 states, and its largest.
_RUN_SECONDS = {"ex1": 10, "s1": 10, "s1a": 10, "s298": 30}


def _best(command: list[str], repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def _runs(name: str) -> tuple[float, float]:
    """The seconds that `run` takes on a table: from an empty cache, and then the best of two."""
    with cold() as output:
        command = [_UNFLIP, "run", str(CORPUS / "kiss2" / f"{name}.kiss2"), "--output", output]
        return _best(command, 1), _best(command, 2)


def measure() -> Iterator[Target]:
    seconds = _best([_UNFLIP, "--help"], 5)
    yield Target("unflip --help in 0.3 s", f"{seconds:.2f} s", seconds < 0.3)
    seconds = _best(["make", "demo"], 2)
    yield Target("a warm make demo in a minute", f"{seconds:.1f} s", seconds < 60)
    for name, most in _RUN_SECONDS.items():
        first, warm = _runs(name)
        measured = f"{warm:.1f} s; {first:.0f} s from an empty cache"
        yield Target(f"a warm run of {name} in {most} s, with start-up", measured, warm <= most)

    for sim, trials in (("icarus", 2000), ("verilator", 50_000)):
        design = CORPUS / "kiss2" / "bbtas.kiss2"
        timed("inject", design, sim=sim, chung=True, upset_rate=0.02, trials=100)
        run = timed("inject", design, sim=sim, chung=True, upset_rate=0.02, trials=trials)
        speed = run.data["cycles"] / run.seconds
        yield Target(f"inject on bbtas under {sim}, start to end", f"{speed:.1e} cycles/s")

    with cold() as output:
        run = timed("predict", circuit("s15850"), upset_rate=1e-15, precision=0.02, output=output)
    # The low end also counts the hidden faults, so only the high end shows the sampling's error.
    mean, (_, high) = run.data["mttf"], run.data.get("window_bounds", run.data["mttf_bounds"])
    error = high / mean - 1
    yield Target(
        "s15850 under upsets at 1e-15, to 2%, in 60 s from cold",
        f"{mean:.3e} cycles to {error:.1%} in {run.seconds:.0f} s; hidden: "
        f"{run.data['hidden']:.2f}",
        error <= 0.02 and run.seconds <= 60,
    )
