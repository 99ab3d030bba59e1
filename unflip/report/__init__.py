"""The report for a design review: one HTML file, made from a result's JSON alone."""

import json
import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from ..results.bits import CAUSES
from ..results.fmeda import DISCLAIMER
from ..results.formatting import duration, listing, mean_text, number, span
from . import fmeda_table, plots, tree_map

FORMAT = 1

Data = dict[str, Any]
Files = dict[Path, str | bytes]


def _from_json(values: list[float | None]) -> list[float]:
    """JSON has null for an infinite value."""
    return [math.inf if value is None else value for value in values]


def _prose(text: str) -> Markup:
    """Text for the page. A browser would break 9.65e-20 at its hyphen, and it would be misread."""
    html = re.sub(r"\b[\d.]+e-\d+", r'<span class="unbroken">\g<0></span>', str(escape(text)))
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", html))


def _percent(share: float) -> str:
    """Never 0% or 100% for a share that is not."""
    digits = 3
    while share < 1 and number(100 * share, digits) == "100" and digits < 15:
        digits += 1
    return f"{number(100 * share, digits)}%"


def _environment(clock: float | None) -> Environment:
    environment = Environment(
        loader=PackageLoader(__name__, "."), autoescape=True, undefined=StrictUndefined
    )
    environment.filters |= {
        "number": number,
        "listing": listing,
        "prose": _prose,
        "percent": _percent,
        "percents": lambda bounds: f"{_percent(bounds[0])[:-1]} to {_percent(bounds[1])}",
        "span": lambda bounds: span(_from_json(bounds)),
        "mean": lambda figure: mean_text(
            _from_json([figure["mttf"]])[0],
            _from_json(figure["mttf_bounds"]) if "mttf_bounds" in figure else None,
            clock,
        ),
        "time": lambda cycles: duration(math.inf if cycles is None else cycles, clock),
    }
    environment.globals |= {
        "causes": CAUSES,
        "disclaimer": DISCLAIMER,
        "meanings": fmeda_table.MEANINGS,
        "metrics": fmeda_table.METRICS,
    }
    return environment


def write_report(data: Data, path: Path) -> Files:
    """The page, the same data as JSON, and each plot as SVG, by the paths to write them to."""
    run, exploration = data.get("run", data), data if "run" in data else None
    figures = plots.draw(run, exploration)
    template = _environment(run["prediction"].get("clock_hz")).get_template("page.html")
    page = template.render(run=run, exploration=exploration, plots=_inline(figures))
    return _files(path, page, data, figures)


def write_upsets_report(upsets: Data, path: Path) -> Files:
    """The same for a campaign of single upsets, with its FMEDA table."""
    environment = _environment(upsets.get("clock"))
    figures, maps = plots.draw_upsets(upsets), _tree_maps(upsets, environment)
    template = environment.get_template("upsets.html")
    page = template.render(upsets=upsets, plots=_inline(figures), maps=maps)
    return _files(path, page, upsets, figures | maps) | {
        Path(upsets["fmeda"]["csv"]): fmeda_table.as_csv(upsets),
        Path(upsets["fmeda"]["xlsx"]): fmeda_table.as_xlsx(upsets),
    }


def write_bits_report(bits: Data, path: Path) -> Files:
    """The same for the verdicts on a bitstream."""
    figures = plots.draw_bits(bits)
    page = _environment(None).get_template("bits.html").render(bits=bits, plots=_inline(figures))
    return _files(path, page, bits, figures)


def _tree_maps(upsets: Data, environment: Environment) -> dict[str, str]:
    sizes: dict[str, Callable[[tree_map.Part], float]] = {
        "failures": lambda part: part["share_of_upsets"] * part["failed"]["share"],
        "flip_flops": lambda part: 0 if part["kind"] == "memory" else part["bits"],
    }
    maps = {}
    for name, size in sizes.items():
        if tiles := tree_map.tiles(upsets["design"], upsets["fmeda"]["registers"], size):
            maps[name] = environment.get_template("tree_map.html").render(
                tiles=tiles,
                width=tree_map.WIDTH,
                height=tree_map.HEIGHT,
                scale=[tree_map.colour(step / 20) for step in range(21)],
            )
    return maps


def _inline(figures: Mapping[str, str]) -> dict[str, str]:
    return {name: text[text.index("<svg") :] for name, text in figures.items()}


def _files(path: Path, page: str, data: Data, figures: Mapping[str, str]) -> Files:
    files: Files = {path.with_name(f"{name}.svg"): text for name, text in figures.items()}
    record = json.dumps({"format": FORMAT, **data}, indent=1, allow_nan=False)
    return files | {path.with_suffix(".json"): record, path: page}
