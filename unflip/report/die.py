"""The picture of a die: the copies in colour, and the bits that can break the design."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

_TILES = {"logic": "#f6f6f6", "io": "#e2e2e2", "ram_bottom": "#ebe8f2", "ram_top": "#ebe8f2"}
_OTHER_TILE, _UNKNOWN, _HARMFUL = "#ebe8f2", "#fbe9b0", "#d4141c"
# Of Okabe and Ito's colours, those that are not near the red of harmful bits.
_COPIES = ("#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#7a5195", "#8c6d31", "#a6c84c")
_OTHER_CELLS = {-1: ("#222222", "Not masked"), -2: ("#9a9a9a", "Masked, in no one copy")}
_ROWS, _CELLS = 16, 8
# With more bits than this, they are drawn as an image.
_MOST_DOTS = 3000


def draw_die(axes: Axes, die: Mapping[str, Any]) -> None:
    """The part that the design uses."""
    _draw(axes, die)
    used = np.array([item[:2] for key in ("cells", "harmful", "unknown") for item in die[key]])
    size = np.array([len(die["tiles"]), len(die["tiles"][0])])
    low, high = np.maximum(used.min(axis=0) - 1, 0), np.minimum(used.max(axis=0) + 2, size)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="Tile x", ylabel="Tile y")
    for axis, start, stop in zip((axes.xaxis, axes.yaxis), low, high, strict=True):
        tiles = range(start, stop, 1 + (stop - start) // 18)
        axis.set_ticks([tile + 0.5 for tile in tiles], [str(tile) for tile in tiles])

    handles: list[Any] = []
    for copy in sorted({cell[3] for cell in die["cells"]}, key=lambda copy: (copy < 0, abs(copy))):
        colour, label = _OTHER_CELLS.get(copy, (_colour(copy), f"Copy or code bit {copy}"))
        handles.append(Patch(color=colour, label=label))
    handles.append(Line2D([], [], color=_HARMFUL, marker="o", ls="", ms=3, label="Harmful bit"))
    handles.append(Patch(color=_UNKNOWN, label="Tile with unknown bits"))
    axes.figure.legend(handles=handles, loc="outside lower center", ncols=4, fontsize=8)


def _colour(copy: int) -> str:
    return _OTHER_CELLS[copy][0] if copy < 0 else _COPIES[copy % len(_COPIES)]


def _draw(axes: Axes, die: Mapping[str, Any]) -> None:
    unknown = {(x, y) for x, y, _ in die["unknown"]}
    tiles, colours = [], []
    for x, column in enumerate(die["tiles"]):
        for y, (kind, width) in enumerate(column):
            if width:
                tiles.append(Rectangle((x, y), 1, 1))
                colours.append(_UNKNOWN if (x, y) in unknown else _TILES.get(kind, _OTHER_TILE))
    axes.add_collection(PatchCollection(tiles, fc=colours, ec="white", lw=0.8, rasterized=True))
    cells = [
        Rectangle((x + 0.45, y + 0.04 + 0.92 * z / _CELLS), 0.5, 0.8 / _CELLS)
        for x, y, z, _ in die["cells"]
    ]
    colours = [_colour(cell[3]) for cell in die["cells"]]
    axes.add_collection(PatchCollection(cells, fc=colours, ec="none", rasterized=True))
    across = [x + (column + 0.5) / die["tiles"][x][y][1] for x, y, _, column in die["harmful"]]
    up = [y + (row + 0.5) / _ROWS for _, y, row, _ in die["harmful"]]
    many = len(up) > _MOST_DOTS
    axes.scatter(across, up, s=0.3 if many else 3, c=_HARMFUL, lw=0, rasterized=many, zorder=3)
    axes.set_aspect("equal")
    axes.grid(visible=False)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
