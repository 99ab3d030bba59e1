"""Prediction against measurement under both simulators."""

from collections.abc import Iterator

from .common import Target, machines, timed

PAPERS = ("counter", "mod4", "definite", "frenkel")
SMALL = (
    "bbtas", "beecount", "dk15", "dk17", "dk512", "ex5", "lion", "lion9", "mc", "s27", "shiftreg",
    "train4",
)  # fmt: skip


def measure() -> Iterator[Target]:
    designs = {name: f"example:{name}.kiss2" for name in PAPERS}
    designs |= {path.stem: str(path) for path in machines() if path.stem in SMALL}
    for sim, trials in (("icarus", 1000), ("verilator", 5000)):
        agreed = 0
        for name, design in designs.items():
            run = timed("run", design, sim=sim, trials=trials, jobs=1)
            injection = run.data.get("injection") or {}
            shown = [injection.get(key) for key in ("predicted", "measured", "p_value")]
            print(name, sim, *shown, run.error, f"{run.seconds:.1f} s")
            agreed += bool(run.data.get("agrees"))
        yield Target(
            f"agreement under {sim} on the papers' machines and {len(SMALL)} of the corpus",
            f"{agreed} of {len(designs)}",
            agreed == len(designs),
        )
