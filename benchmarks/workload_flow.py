"""One command from servant and its Zephyr image to a report; and a very long workload."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from time import perf_counter, sleep
from typing import Any, NamedTuple

import numpy as np

from .common import ROOT, Target, cold
from .real_designs import DESIGNS, RTL, install

_CYCLES, _LONG = 600_000, 10_000_000


class _Done(NamedTuple):
    """The memory is the peak of the sum over all processes."""

    data: dict[str, Any]
    seconds: float
    cpu_seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.0f} s, {self.cpu_seconds:.0f} s of CPU, {self.gigabytes:.2f} GB"


def _resident(process: int) -> int:
    """The bytes of a process and all below it."""
    try:
        pages = int(Path(f"/proc/{process}/statm").read_text().split()[1])
        lists = [path.read_text() for path in Path(f"/proc/{process}/task").glob("*/children")]
    except OSError:
        return 0
    children = map(int, " ".join(lists).split())
    return pages * os.sysconf("SC_PAGE_SIZE") + sum(map(_resident, children))


def _command(words: Sequence[str], output: Path) -> _Done:
    answer, peak = output.with_suffix(".json"), 0
    command = [sys.executable, "-m", "unflip", *words, "-o", str(output), "--json"]
    with cold(), answer.open("w") as file:
        began, before = perf_counter(), sum(os.times()[2:4])
        process = subprocess.Popen(command, cwd=RTL, stdout=file)
        while process.poll() is None:
            peak = max(peak, _resident(process.pid))
            sleep(0.2)
        seconds, cpu_seconds = perf_counter() - began, sum(os.times()[2:4]) - before
    return _Done(json.loads(answer.read_text()), seconds, cpu_seconds, peak / 2**30)


def _servant() -> Iterator[Target]:
    design = next(design for design in DESIGNS if design.name == "servant")
    rates = ["--clock", "16MHz", "--upset-rate", "1e-7/bit-day", "--jobs", "2"]
    words = ["run", *design.arguments.split(), "--workload", str(_CYCLES), *rates]
    done = _command(words, Path("servant_run").resolve())
    run, plain = done.data, done.data["plain"]
    print(run["verdict"])
    registers = [
        {site["register"] for site in run[key]["sites"].values()}
        for key in ("plain_upsets", "upsets")
    ]
    yield Target(
        "servant goes to a report, plain and hardened, in five minutes and 4 GB",
        f"{done}; {len(registers[0])} registers and memories",
        done.seconds <= 300 and done.gigabytes <= 4 and registers[0] == registers[1],
    )
    error = max(abs(plain["mttf"] / bound - 1) for bound in plain["workload_bounds"])
    yield Target(
        "its plain failure rate is known to 2%",
        f"{plain['fit']:,.0f} FIT within {error:.1%}; {plain['hidden']:.0%} of upsets are latent, "
        f"and if they all fail it is {plain['fit_bounds'][1]:,.0f} FIT",
        error <= 0.02,
    )
    yield Target("its trials agree with the estimate", str(run["agrees"]), run["agrees"])
    replay = run["replay"]
    yield Target(
        "pairs of upsets in its hardened Verilog end as on the engine",
        ", ".join(row["outcome"] for row in replay["replayed"]),
        replay["agrees"],
    )


def _long_workload() -> Target:
    path, rng = Path("long.csv").resolve(), np.random.default_rng(0)
    rows = np.full((_LONG, 2), ord("\n"), np.uint8)
    rows[:, 0] = ord("0") + np.repeat(rng.integers(2, size=_LONG // 4), 4)
    path.write_bytes(b"rx\n" + rows.tobytes())
    words = [
        "inject",
        str(ROOT / "examples" / "uart_rx.v"),
        "--workload",
        str(path),
        "--all-upsets",
    ]
    done = _command([*words, "--precision", "0.01", "--jobs", "1"], Path("long_run").resolve())
    path.unlink()
    met = done.data["cycles"] == _LONG and done.gigabytes <= 1
    return Target("a workload of ten million cycles fits in 1 GB", str(done), met)


def measure() -> Iterator[Target]:
    install()
    yield from _servant()
    yield _long_workload()
