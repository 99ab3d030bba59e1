"""The report for a design review: one HTML file, made from a result's JSON alone."""

import json
import math
import re
from collections.abc import Mapping
from operator import itemgetter
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from ..hdl.host.markup import legible
from ..results.bits import CAUSES
from ..results.fmeda import DISCLAIMER
from ..results.formatting import clock_text, duration, listing, mean_text, number, span, time_span
from ..results.proof import kinds_text
from ..results.run import MOST_DRAWN_STATES
from . import fmeda_table, plots, tree_map
from .state_diagram import StateDiagram

FORMAT = 1

# What a flipped configuration bit does, by the name that its effect has in JSON.
_EFFECTS = {
    "open": "disconnects a wire",
    "reselect": "connects a wire to another source",
    "bridge": "adds a second driver to a wire",
    "idle pin on": "connects an unused input of a cell",
    "column buffer": "cuts a global net off from part of a column",
    "LUT": "changes an entry of a look-up table",
    "flip-flop": "changes a flip-flop's mode",
    "carry": "changes the carry chain",
    "edge": "changes a tile's clock edge",
    "pad": "changes a pad's settings",
    "RAM": "changes a RAM's settings",
    "hard block": "changes a hard block's settings",
    "undocumented": "has no documented function",
}

Data = dict[str, Any]
Files = dict[Path, str | bytes]


def _from_json(values: list[float | None]) -> list[float]:
    """JSON has null for an infinite value."""
    return [math.inf if value is None else value for value in values]


def _prose(text: str) -> Markup:
    """Text for the page. A browser would break 9.65e-20 or a flag at a hyphen."""
    fragile = r"\b[\d.]+e-\d+|--[a-z][-a-z]*"
    html = re.sub(fragile, r'<span class="unbroken">\g<0></span>', str(escape(text)))
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", html))


def _command(text: str) -> Markup:
    """A shell command whose lines break before a flag, where they can."""
    parts = (
        Markup('<span class="argument">{}</span>').format(own) for own in re.split(" (?=-)", text)
    )
    return Markup(" ").join(parts)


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
        "command": _command,
        "percent": _percent,
        "percents": lambda bounds: f"{_percent(bounds[0])[:-1]} to {_percent(bounds[1])}",
        "span": lambda bounds: span(_from_json(bounds)),
        "mean": lambda figure: mean_text(
            _from_json([figure["mttf"]])[0],
            _from_json(figure["mttf_bounds"]) if "mttf_bounds" in figure else None,
            clock,
        ),
        "time_span": lambda bounds: time_span(_from_json(bounds), clock),
        "time": lambda cycles: duration(math.inf if cycles is None else cycles, clock),
    }
    environment.globals |= {
        "causes": CAUSES,
        "clock_text": clock_text,
        "kinds_text": kinds_text,
        "effects": _EFFECTS,
        "disclaimer": DISCLAIMER,
        "meanings": fmeda_table.MEANINGS,
        "metrics": fmeda_table.METRICS,
    }
    return environment


def write_report(data: Data, path: Path) -> Files:
    """The page, the same data as JSON, and each plot as SVG, by the paths to write them to."""
    run, exploration = data.get("run", data), data if "run" in data else None
    diagram = None
    if 0 < len(run["hardened"]["state_codes"]) <= MOST_DRAWN_STATES:
        diagram = StateDiagram.of(run, data.get("arrows"))
    figures = plots.draw(run, exploration, diagram)
    environment = _environment(run["prediction"].get("clock_hz"))
    sections, files = [], Files()
    for key, prefix in ("plain_upsets", "plain_"), ("upsets", ""):
        if key in run:
            section, own = _vulnerability(run[key], environment, path, prefix)
            sections.append((run[key], section))
            files |= own
    page = environment.get_template("page.html").render(
        run=run,
        exploration=exploration,
        plots=_inline(figures),
        campaigns=sections,
        diagram=diagram,
        weakest=plots.weakest(run),
    )
    return files | _files(path, page, data, figures)


def write_upsets_report(upsets: Data, path: Path) -> Files:
    """The same for a campaign of single upsets."""
    environment = _environment(upsets.get("clock"))
    section, files = _vulnerability(upsets, environment, path, "")
    page = environment.get_template("upsets.html").render(upsets=upsets, vulnerability=section)
    return files | _files(path, page, upsets, {})


def _vulnerability(
    upsets: Data, environment: Environment, path: Path, prefix: str
) -> tuple[Markup, Files]:
    """A campaign's part of a page; and its figures and its FMEDA table, as files."""
    figures = _tree_maps(upsets, environment)
    figures |= plots.draw_timeline(upsets, f"{prefix}timeline")
    template = environment.get_template("vulnerability.html")
    section = template.render(upsets=upsets, plots=_inline(figures), prefix=prefix)
    files = _svg_files(path, figures, prefix)
    files[Path(upsets["fmeda"]["csv"])] = fmeda_table.as_csv(upsets)
    files[Path(upsets["fmeda"]["xlsx"])] = fmeda_table.as_xlsx(upsets)
    return Markup(section), files


def write_bits_report(bits: Data, path: Path) -> Files:
    """The same for the verdicts on a bitstream."""
    figures = plots.draw_bits(bits)
    page = _environment(None).get_template("bits.html").render(bits=bits, plots=_inline(figures))
    return _files(path, page, bits, figures)


def _tree_maps(upsets: Data, environment: Environment) -> dict[str, str]:
    registers = upsets["fmeda"]["registers"]
    flip_flops = [part for part in registers if part["kind"] != "memory"]

    def failures(part: tree_map.Part) -> float:
        return float(part["share_of_upsets"] * part["failed"]["share"])

    layouts = {
        "failures": tree_map.tiles(upsets["design"], registers, failures),
        "flip_flops": tree_map.tiles(upsets["design"], flip_flops, itemgetter("bits")),
    }
    # Memories have so many bits that they may leave no room for anything else.
    if sum(map(failures, flip_flops)) < sum(map(failures, registers)) / 2:
        layouts["flip_flop_failures"] = tree_map.tiles(upsets["design"], flip_flops, failures)
    template = environment.get_template("tree_map.html")
    scale = [tree_map.colour(step / 20) for step in range(21)]
    return {
        name: template.render(
            tiles=tiles, width=tree_map.WIDTH, height=tree_map.HEIGHT, scale=scale
        )
        for name, tiles in layouts.items()
        if tiles
    }


def _inline(figures: Mapping[str, str]) -> dict[str, str]:
    return {name: text[text.index("<svg") :] for name, text in figures.items()}


def _files(path: Path, page: str, data: Data, figures: Mapping[str, str]) -> Files:
    record = json.dumps({"format": FORMAT, **data}, indent=1, allow_nan=False)
    return _svg_files(path, figures) | {path.with_suffix(".json"): record, path: legible(page)}


def _svg_files(path: Path, figures: Mapping[str, str], prefix: str = "") -> Files:
    return {path.with_name(f"{prefix}{name}.svg"): legible(text) for name, text in figures.items()}
