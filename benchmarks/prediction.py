"""Chains for every machine, under upsets and under gate errors, and refusals."""

from collections import Counter
from collections.abc import Iterator

from .common import Target, Timed, circuit, machines, slowest, timed


def _within(run: Timed, share: float) -> bool:
    if run.data.get("method") != "bounded":
        return run.data.get("method") == "exact"
    low, high = run.data["mttf_bounds"]
    return high is not None and bool(high - low <= share * low)


def _sweep(scheme: str, **rates: float) -> dict[str, Timed]:
    runs = {}
    for path in machines():
        run = runs[path.stem] = timed("predict", path, scheme=scheme, method="chain", **rates)
        shown = [run.data.get(key) for key in ("method", "mttf", "mttf_bounds")]
        print(path.stem, scheme, *shown, run.error, f"{run.seconds:.1f} s {run.megabytes:.0f} MB")
    return runs


def _summary(runs: dict[str, Timed], good: list[str]) -> str:
    methods = dict(Counter(runs[name].data["method"] for name in good))
    peak = max(run.megabytes for run in runs.values())
    missed = sorted(set(runs) - set(good))
    return f"{len(good)} of {len(runs)}; {methods}; not {missed}; {slowest(runs)}; {peak:.0f} MB"


def measure() -> Iterator[Target]:
    for scheme in ("none", "hamming"):
        runs = _sweep(scheme, upset_rate=1e-15)
        good = [
            name
            for name, run in runs.items()
            if _within(run, 1e-6) and run.seconds <= 60 and run.megabytes <= 4096
        ]
        what = f"{scheme} under upsets, exact or within 1e-6, in 60 s and 4 GB"
        yield Target(what, _summary(runs, good), len(good) == len(runs))
    for scheme in ("none", "hamming"):
        runs = _sweep(scheme, gate_error=1e-9)
        good = [name for name, run in runs.items() if _within(run, 0.01)]
        what = f"{scheme} under gate errors at 1e-9, exact or within 1%, for 36"
        yield Target(what, _summary(runs, good), len(good) >= 36)
    runs = {
        name: timed("predict", circuit(name), upset_rate=1e-15, method="chain")
        for name in ("s1423", "s5378", "s15850")
    }
    for name, run in runs.items():
        print(name, run.error, f"{run.seconds:.1f} s")
    refused = all(run.error and run.seconds < 10 for run in runs.values())
    yield Target("designs too large for a chain are refused within 10 s", slowest(runs), refused)
