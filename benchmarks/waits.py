"""How long a user waits: start-up, the demo, the cocotb benches and a large design from cold."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from .common import CORPUS, ROOT, Target, circuit, cold, timed


def _best(command: list[str], repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def measure() -> Iterator[Target]:
    seconds = _best([str(Path(sys.executable).with_name("unflip")), "--help"], 5)
    yield Target("unflip --help in 0.3 s", f"{seconds:.2f} s", seconds < 0.3)
    seconds = _best(["make", "demo"], 2)
    yield Target("a warm make demo in a minute", f"{seconds:.1f} s", seconds < 60)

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
