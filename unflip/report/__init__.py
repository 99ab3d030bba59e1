"""The report for a design review: one HTML file, made from a result's JSON alone."""

import json
import math
import re
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from ..results.bits import CAUSES
from ..results.formatting import duration, mean_text, number, span
from . import plots

FORMAT = 1


def _from_json(values: list[float | None]) -> list[float]:
    """JSON has null for an infinite value."""
    return [math.inf if value is None else value for value in values]


def _prose(text: str) -> Markup:
    """Text for the page. A browser would break 9.65e-20 at its hyphen, and it would be misread."""
    html = re.sub(r"\b[\d.]+e-\d+", r'<span class="unbroken">\g<0></span>', str(escape(text)))
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", html))


def write_report(data: dict[str, Any], path: Path) -> dict[Path, str | bytes]:
    """The page, the same data as JSON, and each plot as SVG, by the paths to write them to."""
    run, exploration = data.get("run", data), data if "run" in data else None
    figures = plots.draw(run, exploration)
    environment = Environment(
        loader=PackageLoader(__name__, "."), autoescape=True, undefined=StrictUndefined
    )
    clock = run["prediction"].get("clock_hz")
    environment.globals["causes"] = CAUSES
    environment.filters |= {
        "number": number,
        "prose": _prose,
        "span": lambda bounds: span(_from_json(bounds)),
        "mean": lambda figure: mean_text(
            _from_json([figure["mttf"]])[0],
            _from_json(figure["mttf_bounds"]) if "mttf_bounds" in figure else None,
            clock,
        ),
        "time": lambda cycles: duration(math.inf if cycles is None else cycles, clock),
    }
    inline = {name: text[text.index("<svg") :] for name, text in figures.items()}
    page = environment.get_template("page.html").render(
        run=run, exploration=exploration, plots=inline
    )
    files: dict[Path, str | bytes] = {
        path.with_name(f"{name}.svg"): text for name, text in figures.items()
    }
    record = json.dumps({"format": FORMAT, **data}, indent=1, allow_nan=False)
    return files | {path.with_suffix(".json"): record, path: page}
