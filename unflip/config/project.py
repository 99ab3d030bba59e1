"""Reading options from a TOML project file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from ..hdl.host.errors import BadInput
from ..hdl.host.files import read_text
from . import units
from .checking import checked
from .options import COMMANDS, File, Option, options_of

FORMAT = 1


def read_project(path: Path) -> tuple[str, dict[str, Any]]:
    """The design that a project file names, and its options.

    Its paths start from its own folder.
    """
    text = read_text(path)
    try:
        values = {
            key.lower().replace("-", "_"): value for key, value in tomllib.loads(text).items()
        }
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line = int(found[1]) if (found := re.search(r"line (\d+)", str(error))) else None
        raise BadInput.at(path, line, f"not valid TOML ({error}); write key = value") from None
    if (version := values.pop("format", FORMAT)) != FORMAT:
        raise BadInput.at(
            path, None, f"it has format {version!r}; write format = {FORMAT}, or upgrade unflip"
        )
    # Where commands differ over an option, the widest meaning is checked here.
    known = {n: o for group in reversed([*COMMANDS.values()]) for n, o in options_of(group).items()}
    known["design"] = Option("design", None, str, "", "")
    options: dict[str, Any] = {}
    for name, value in values.items():
        try:
            if name == "design" and isinstance(value, list):
                raise BadInput('design is a list; give one file, and the rest as source = ["b.v"]')
            options |= checked({name: value}, known)
        except BadInput as error:
            found = re.search(rf"(?im)^[ \t\[\"']*{re.escape(name).replace('_', '[-_]')}\b", text)
            line = text.count("\n", 0, found.start()) + 1 if found else None
            raise BadInput.at(path, line, str(error)) from None
    if "design" not in options:
        raise BadInput.at(path, None, 'it names no design; add a line such as design = "uart.v"')
    for name, value in options.items():
        if name == "workload" and isinstance(value, str) and not units.is_length(value):
            options[name] = path.parent / value
        if known[name].kind == File and (name != "to" or "." in value):
            if known[name].shape is list:
                options[name] = [path.parent / item for item in value]
            elif known[name].shape is dict:
                options[name] = {key: path.parent / item for key, item in value.items()}
            else:
                options[name] = path.parent / value
    return str(path.parent / options.pop("design")), options
