"""Bitstreams, each proved after routing."""

from collections.abc import Iterator

from .common import CORPUS, Target, slowest, timed

MACHINES = (
    "bbtas", "dk15", "lion9", "mc", "s27", "beecount", "bbsse", "dk14", "dk17", "dk512", "ex2",
    "ex3", "ex5", "ex6", "lion", "opus", "s8", "shiftreg", "tav", "train4",
)  # fmt: skip


def measure() -> Iterator[Target]:
    for board, names in (("icebreaker", MACHINES), ("ulx3s", MACHINES[:5])):
        runs = {}
        for name in names:
            for scheme in ("hamming", "tmr", "correct"):
                path = CORPUS / "kiss2" / f"{name}.kiss2"
                run = runs[f"{name} {scheme}"] = timed("build", path, scheme=scheme, board=board)
                shown = [run.data.get(k) for k in ("proved", "luts", "flip_flops", "fmax_mhz")]
                print(board, name, scheme, *shown, run.error, f"{run.seconds:.1f} s")
        good = sum(bool(run.data.get("proved") and not run.data["lost"]) for run in runs.values())
        yield Target(
            f"{len(names)} machines under three schemes build and prove for {board}, none lost",
            f"{good} of {len(runs)}; {slowest(runs)}",
            good == len(runs),
        )
