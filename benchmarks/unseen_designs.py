"""Twenty more designs of logikbench, drawn at random, through the steps of `real_designs`.

They are drawn from those that have a clock and at most 100 kB of source, without the ones that
`real_designs` has or that were tried while unflip was written.
"""

import random
import re
from collections.abc import Iterator
from pathlib import Path

from .common import Target
from .real_designs import DESIGNS, RTL, STEPS, RealDesign, install, try_all

_COUNT, _SEED, _MOST_BYTES = 20, 0, 100_000
_TRIED = ("div", "sqrt", "s1423", "wordalign")


def _sources(folder: Path) -> list[Path]:
    return sorted(folder.glob("rtl/*.*v"))


def _is_candidate(folder: Path) -> bool:
    files, place = _sources(folder), f"{folder.relative_to(RTL)}/"
    if folder.name in _TRIED or any(place in design.arguments for design in DESIGNS):
        return False
    if sum(file.stat().st_size for file in files) > _MOST_BYTES:
        return False
    return any("posedge" in file.read_text(errors="replace") for file in files)


def _design(folder: Path) -> RealDesign:
    """Its script names the top, unless that is the folder's name."""
    script = (folder / f"{folder.name}.py").read_text()
    named = re.search(r"""set_topmodule\(\s*["'](\w+)["'](?!, *["']testbench)""", script)
    place = folder.relative_to(RTL)
    arguments = f"{place}/rtl/*.*v --top {named[1] if named else folder.name} -I {place}/rtl"
    return RealDesign(folder.name, f"{arguments} -y lambdalib/*lib/*/rtl")


def drawn() -> list[RealDesign]:
    folders = sorted(path.parent for path in RTL.glob("logikbench/benchmarks/*/*/rtl"))
    chosen = random.Random(_SEED).sample(list(filter(_is_candidate, folders)), _COUNT)
    return [_design(folder) for folder in chosen]


def measure() -> Iterator[Target]:
    install()
    outcomes = try_all(drawn())
    passed = sum(set(outcome.passed) == set(STEPS) for outcome in outcomes.values())
    yield Target("unseen designs that pass every step", f"{passed} of {len(outcomes)}")
