"""The page about a bitstream's bits."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from . import _prose, plots


def write_bits_report(
    data: dict[str, Any], die: Mapping[str, Any] | None, path: Path
) -> dict[Path, str | bytes]:
    environment = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["prose"] = _prose
    figures = plots.draw_bits({"die": die} if die else {})
    inline = {name: text[text.index("<svg") :] for name, text in figures.items()}
    page = environment.get_template("bits.html").render(bits=data, plots=inline)
    return {path: page, **{path.with_name(f"{name}.svg"): text for name, text in figures.items()}}
