"""The whole flow on every machine, and agreement under both simulators."""

from collections import Counter
from collections.abc import Iterator

from .common import Target, machines, slowest, timed

PAPERS = ("counter", "mod4", "definite", "frenkel")
SMALL = (
    "bbtas", "beecount", "dk15", "dk17", "dk512", "ex5", "lion", "lion9", "mc", "s27", "shiftreg",
    "train4",
)  # fmt: skip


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

    designs = {name: f"example:{name}.kiss2" for name in PAPERS}
    designs |= {path.stem: str(path) for path in machines() if path.stem in SMALL}
    for sim in ("icarus", "verilator"):
        agreed = 0
        for name, design in designs.items():
            run = timed("run", design, sim=sim, jobs=1)
            injection = run.data.get("injection") or {}
            shown = [injection.get(key) for key in ("predicted", "measured", "p_value")]
            print(name, sim, *shown, run.error, f"{run.seconds:.1f} s")
            agreed += bool(run.data.get("agrees"))
        yield Target(
            f"agreement under {sim} on the papers' machines and {len(SMALL)} of the corpus",
            f"{agreed} of {len(designs)}",
            agreed == len(designs),
        )
