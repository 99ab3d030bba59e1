"""Hardening and proving every machine."""

from collections.abc import Iterator

from .common import Target, circuit, machines, slowest, timed


def measure() -> Iterator[Target]:
    for t, wanted in ((1, 40), (2, 30)):
        for scheme in ("hamming", "tmr", "correct", "detect"):
            runs = {path.stem: timed("prove", path, scheme=scheme, t=t) for path in machines()}
            good = {n: r for n, r in runs.items() if r.data.get("proved") and r.seconds <= 60}
            for name in sorted(set(runs) - set(good)):
                print(name, runs[name].error, f"{runs[name].seconds:.1f} s")
            yield Target(
                f"{scheme} at t = {t} hardens and proves in 60 s, for {wanted}",
                f"{len(good)} of {len(runs)}; {slowest(runs)}",
                len(good) >= wanted,
            )
    run = timed("prove", circuit("s5378"), scheme="tmr")
    met = bool(run.data.get("proved")) and run.seconds <= 120
    yield Target("s5378 proves under tmr in 120 s", f"{run.seconds:.1f} s", met)
