"""What a layout is for, and how it is set beside nextpnr's own."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from ...hdl.host import tools
from ..targets.fpga import Clock, Routing
from .annealing import CannotLayOut

LEAST_SPEED = 0.85
"""The share of nextpnr's Fmax that a layout should keep."""
GOOD_SPEED = 0.9
"""With this share, no further attempt is made."""


class Aims(NamedTuple):
    """`targets` has the MHz that each clock must reach. The rest are as for `fpga.route`."""

    targets: Mapping[str, float]
    pins: str
    mhz: float
    copies: Mapping[str, str]
    seed: int


class Layout(NamedTuple):
    """`bridges` counts the bits that would join two nets whose faults get through together, where
    that is known."""

    routing: Routing
    bridges: int | None


def speed_of(clocks: Mapping[str, Clock], stock: Routing, aims: Aims) -> tuple[float, bool]:
    """Fmax over nextpnr's, and whether a clock misses a target that nextpnr's layout met."""
    slowest = min((clock.fmax_mhz for clock in clocks.values()), default=None)
    is_late = any(
        clocks[name].fmax_mhz < target <= stock.clocks[name].fmax_mhz
        for name, target in aims.targets.items()
    )
    return slowest / stock.fmax_mhz if slowest and stock.fmax_mhz else 1.0, is_late


def cached_layout(stock: Routing, key: object, make: Callable[[Path], None]) -> Path:
    """The folder that `make` has filled. A refusal is remembered too."""
    if not tools.find("cc"):
        raise CannotLayOut("there is no C compiler; run `apt install gcc`")

    def make_or_refuse(folder: Path) -> None:
        try:
            make(folder)
        except CannotLayOut as reason:
            (folder / "refusal.txt").write_text(str(reason), "utf-8")

    paths = sorted(Path(__file__).parent.iterdir())
    code = [path.read_text("utf-8") for path in paths if path.suffix in (".py", ".c", ".h")]
    known = json.dumps(key, default=sorted, sort_keys=True)
    folder = tools.cached("layouts", [stock.folder.name, known, *code], make_or_refuse)
    if (folder / "refusal.txt").exists():
        raise CannotLayOut((folder / "refusal.txt").read_text("utf-8"))
    return folder
