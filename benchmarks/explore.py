"""What `explore` recommends against upsets, beside `tmr`."""

from collections.abc import Iterator
from statistics import geometric_mean

from .common import CORPUS, Target, cold, machines, timed


def measure() -> Iterator[Target]:
    with cold() as output:
        run = timed("explore", CORPUS / "kiss2" / "s1.kiss2", output=output)
    met = not run.error and run.seconds <= 120
    yield Target("s1, with 20 states, is explored in 120 s from cold", f"{run.seconds:.0f} s", met)

    areas, lives = [], []
    for path in machines():
        # No design for t = 2 is ever the smallest, so those are left out.
        run = timed("explore", path, t=1, trials=500)
        chosen = run.data.get("recommended")
        if not chosen:
            yield Target(f"{path.stem} gets a recommendation", run.error or "none", False)
            continue
        tmr = next(found for found in run.data["candidates"] if found["name"] == "tmr")
        shown = [found[key] for found in (chosen, tmr) for key in ("name", "luts", "mttf")]
        print(path.stem, *shown, f"{run.seconds:.0f} s")
        if tmr["mttf"] is not None:
            areas.append(chosen["luts"] / tmr["luts"])
            lives.append(chosen["mttf"] / tmr["mttf"])
    area, life = geometric_mean(areas), geometric_mean(lives)
    yield Target(
        "the recommendation has at most 0.4 of tmr's LUTs and a tenth of its MTTF",
        f"{area:.3f} and {life:.3f}, over the {len(areas)} machines that can fail",
        area <= 0.4 and life >= 0.1,
    )
