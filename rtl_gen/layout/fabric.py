"""An iCE40's wires as the router takes them, with what one flipped bit can join."""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...hdl.host import tools
from ..bitstream.chipdb import Chip, Ints, load_chip
from .delays import DELAYS
from .native import floats, ints


class Fabric(NamedTuple):
    """The first fields of `Problem` in route.c, which explains them, in its order."""

    first_option: Ints
    target: Ints
    tile: Ints
    switch_of: Ints
    width: Ints
    delay: NDArray[np.float32]
    low: Ints
    high: Ints
    is_local: Ints
    exposure: Ints
    first_bridge: Ints
    bridge_wire: Ints
    bridge_switch: Ints

    def source_of(self, option: int) -> int:
        return int(np.searchsorted(self.first_option, np.int32(option), "right")) - 1

    def option(self, source: int, target: int, x: int, y: int) -> int:
        """The one in this tile that joins two wires."""
        first, last = self.first_option[source : source + 2]
        fits = (self.target[first:last] == target) & (self.tile[first:last] == x << 8 | y)
        return int(first + np.flatnonzero(fits)[0])


@cache
def load_fabric(flag: str) -> Fabric:
    """`flag` is nextpnr's for the device."""

    def make(folder: Path) -> None:
        for name, array in _fabric(load_chip(flag))._asdict().items():
            np.save(folder / f"{name}.npy", array)

    key = [flag, tools.version("nextpnr-ice40"), repr(DELAYS), Path(__file__).read_text("utf-8")]
    folder = tools.cached("fabric", key, make)
    paths = (folder / f"{name}.npy" for name in Fabric._fields)
    return Fabric(*(np.asarray(np.load(path, mmap_mode="r")) for path in paths))


def _starts(sorted_wires: NDArray[Any], count: int) -> Ints:
    return ints(np.searchsorted(sorted_wires, np.arange(count + 1)))


def _fabric(chip: Chip) -> Fabric:
    count, delays = len(chip.wires), DELAYS[chip.device.name]
    widths = chip.switch_widths
    pips = chip.pips[widths[chip.pips["switch"]] > 0]
    pips = pips[np.argsort(pips["source"], kind="stable")]
    source, target = pips["source"], pips["target"]
    switch = (np.cumsum(widths > 0) - 1)[pips["switch"]]
    names = [chip.wire_name(wire) for wire in range(count)]
    is_local = np.array([not name.startswith("sp") for name in names])

    corners = []
    for reduce, start in ((np.minimum, 255), (np.maximum, 0)):
        x, y = np.full((2, count), start, np.int32)
        reduce.at(x, source, pips["x"])
        reduce.at(y, source, pips["y"])
        corners.append(ints(x << 8 | y))

    # A switch that is off has no bit set, so one flip gives it a pattern with a single bit.
    _, one_of_each = np.unique(switch, return_index=True)
    has_rival = np.bincount(target[one_of_each], minlength=count) > 1
    pattern = pips["pattern"]
    bridges = has_rival[target] & (pattern & (pattern - 1) == 0)
    near = np.concatenate([target[bridges], source[bridges]])
    far = np.concatenate([source[bridges], target[bridges]])
    numbers = np.concatenate([switch[bridges], ~switch[bridges]])
    order = np.argsort(near, kind="stable")
    return Fabric(
        first_option=_starts(source, count),
        target=ints(target),
        tile=ints(pips["x"].astype(np.int32) << 8 | pips["y"]),
        switch_of=ints(switch),
        width=ints(widths[pips["switch"]]),
        delay=floats(pips[delays.corner] / delays.unit),
        low=corners[0],
        high=corners[1],
        is_local=ints(is_local),
        exposure=ints(np.bincount(target[bridges], minlength=count)),
        first_bridge=_starts(near[order], count),
        bridge_wire=ints(far[order]),
        bridge_switch=ints(numbers[order]),
    )
