"""The picture of a die: the copies in colour, and the bits that can break the design."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from numpy.typing import NDArray

_TILES = {"logic": "#f6f6f6", "io": "#e2e2e2", "ram_bottom": "#ebe8f2", "ram_top": "#ebe8f2"}
_OTHER_TILE, _UNKNOWN, _HARMFUL = "#ebe8f2", "#fbe9b0", "#d4141c"
# Of Okabe and Ito's colours, those that are not near the red of harmful bits.
_COPIES = ("#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#7a5195", "#8c6d31", "#a6c84c")
_OTHER_CELLS = {-1: ("#222222", "Not masked"), -2: ("#9a9a9a", "Masked, in no one copy")}
_ROWS, _CELLS = 16, 8
# With more bits than this, they are drawn as an image.
_MOST_DOTS = 3000
_DOTS_PER_INCH = 200


def draw_die(axes: Axes, die: Mapping[str, Any]) -> None:
    """The whole die, and beside it the design's cells if they take only a small part of it."""
    figure, size = axes.figure, np.array([len(die["tiles"]), len(die["tiles"][0])])
    figure.set_dpi(_DOTS_PER_INCH)
    used = np.array([cell[:2] for cell in die["cells"]] or [(0, 0), size])
    low, high = np.maximum(used.min(axis=0) - 1, 0), np.minimum(used.max(axis=0) + 2, size)
    if (high - low).max() < 0.6 * size.max():
        axes.remove()
        axes, closer = figure.subplots(1, 2, width_ratios=(2, 3))
        axes.add_patch(Rectangle(tuple(low), *(high - low), fill=False, lw=0.7, zorder=4))
        _draw(closer, die, low, high, 5)
    _draw(axes, die, np.zeros(2, int), size, 0.3 if len(die["harmful"]) > _MOST_DOTS else 1.5)

    handles: list[Any] = []
    for copy in sorted({cell[3] for cell in die["cells"]}, key=lambda copy: (copy < 0, abs(copy))):
        colour, label = _OTHER_CELLS.get(copy, (_colour(copy), f"Copy or code bit {copy}"))
        handles.append(Patch(color=colour, label=label))
    handles.append(Line2D([], [], color=_HARMFUL, marker="o", ls="", ms=3, label="Harmful bit"))
    handles.append(Patch(color=_UNKNOWN, label="Tile with unknown bits"))
    figure.legend(handles=handles, loc="outside lower center", ncols=4, fontsize=8)


def _colour(copy: int) -> str:
    return _OTHER_CELLS[copy][0] if copy < 0 else _COPIES[copy % len(_COPIES)]


def _draw(
    axes: Axes, die: Mapping[str, Any], low: NDArray[Any], high: NDArray[Any], dot: float
) -> None:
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
    axes.scatter(across, up, s=dot, c=_HARMFUL, lw=0, rasterized=many, zorder=3)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    for axis, start, stop in zip((axes.xaxis, axes.yaxis), low, high, strict=True):
        ticks = range(start, stop, 1 + (stop - start) // 11)
        axis.set_ticks([tile + 0.5 for tile in ticks], [str(tile) for tile in ticks])
    axes.grid(visible=False)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
