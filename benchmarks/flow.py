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
    methods = Counter(run.data.get("method") for run in runs.values())
    immortal = [name for name, run in runs.items() if run.data and run.data["mttf"] is None]
    # A machine that cannot fail shows no failure, which leaves its comparison undecided.
    good = [
        name
        for name, run in runs.items()
        if run.data.get("proved") and run.data["agrees"] is (None if name in immortal else True)
    ]
    yield Target(
        "run matches the table and proves every machine, and agrees on each that can fail",
        f"{len(good)} of {len(runs)}; {dict(methods)}; cannot fail: {immortal}; {slowest(runs)}",
        len(good) == len(runs),
    )
