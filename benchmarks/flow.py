"""The whole flow on every machine."""

from collections import Counter
from collections.abc import Iterator

from .common import Target, machines, slowest, timed


def measure() -> Iterator[Target]:
    runs = {}
    for path in machines():
        run = runs[path.stem] = timed("run", path, jobs=1)
        shown = [run.data.get(key) for key in ("method", "mttf", "agrees", "proved", "conformance")]
        print(path.stem, *shown, run.error, f"{run.seconds:.1f} s")
    good = [name for name, run in runs.items() if run.data.get("agrees") and run.data["proved"]]
    methods = Counter(run.data.get("method") for run in runs.values())
    immortal = [name for name, run in runs.items() if run.data and run.data["mttf"] is None]
    yield Target(
        "run matches the table, proves and agrees under Verilator, on every machine",
        f"{len(good)} of {len(runs)}; {dict(methods)}; cannot fail: {immortal}; {slowest(runs)}",
        len(good) == len(runs),
    )
