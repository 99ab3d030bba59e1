"""What all of the report's figures share: their style, their text, and their writing as SVG."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..hdl.host.markup import legible

BLUE, ORANGE, GREY = "#1b5e9e", "#d1620f", "#666666"
WIDTH = 6.8
"""In inches."""

_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e6e6e6",
    "axes.axisbelow": True,
    "legend.frameon": False,
}


def as_svg(name: str, plot: Callable[[Axes], None], height: float, width: float = WIDTH) -> str:
    # The salt keeps the ids of several plots in one page apart, and the same from run to run.
    with mpl.rc_context(_STYLE | {"svg.hashsalt": name}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure = Figure(figsize=(width, height), layout="constrained")
        plot(figure.subplots())
        text = io.StringIO()
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return text.getvalue()


def shortened(name: str, most: int) -> str:
    return name if len(name) <= most else name[: most - 1] + "…"


def literal(text: str) -> str:
    """A user's text, which the plotting library must not read as mathematics."""
    return legible(text).replace("$", r"\$")
