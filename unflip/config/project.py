"""Checking options, and reading them from a TOML project file."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, get_origin

from ..hdl.host.errors import BadInput, suggest
from ..hdl.host.files import read_text
from .options import COMMANDS, File, Option, options_of

FORMAT = 1

_KINDS: Mapping[Any, tuple[tuple[type, ...], str]] = {
    bool: ((bool,), "true or false"),
    int: ((Integral,), "a whole number"),
    float: ((Real,), "a number"),
    str: ((str,), "text"),
    File: ((str, Path), "a path"),
}


def checked(values: Mapping[str, Any], known: Mapping[str, Option]) -> dict[str, Any]:
    """The options that are given, each of the right type. One value stands for a list of it."""
    result: dict[str, Any] = {}
    for name, value in values.items():
        if name not in known:
            raise BadInput(f"there is no option {name}; {suggest(name, known)}")
        option = known[name]
        if value is None:
            continue
        if option.shape is dict:
            if not isinstance(value, Mapping):
                raise BadInput(f"{name} is {value!r}; give values by name, as in {option.metavar}")
            result[name] = {str(key): _one(option, item) for key, item in value.items()}
        elif option.shape is list:
            several = isinstance(value, Sequence) and not isinstance(value, str)
            result[name] = [_one(option, item) for item in (value if several else [value])]
        else:
            result[name] = _one(option, value)
    return result


def _one(option: Option, value: Any) -> Any:
    keyword = get_origin(option.kind) is Literal
    if keyword and isinstance(value, str) and not (value := value.strip().lower()):
        raise BadInput(f"{option.name} is empty; give a value, or leave it out")
    if option.choices:
        if value not in option.choices:
            raise BadInput(f"{option.name} is {value!r}; {suggest(str(value), option.choices)}")
        return value
    quantity = ((Real, str), "a number, or text with a unit")
    types, wanted = _KINDS.get(str if keyword else option.kind, quantity)
    if not isinstance(value, types) or (isinstance(value, bool) and option.kind is not bool):
        raise BadInput(f"{option.name} is {value!r}; give {wanted}")
    return option.kind(value) if option.kind in (int, float) else value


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
            options |= checked({name: value}, known)
        except BadInput as error:
            found = re.search(rf"(?im)^[ \t\[\"']*{re.escape(name).replace('_', '[-_]')}\b", text)
            line = text.count("\n", 0, found.start()) + 1 if found else None
            raise BadInput.at(path, line, str(error)) from None
    if "design" not in options:
        raise BadInput.at(path, None, 'it names no design; add a line such as design = "uart.v"')
    for name, value in options.items():
        if known[name].kind == File and (name != "to" or "." in value):
            if known[name].shape is list:
                options[name] = [path.parent / item for item in value]
            elif known[name].shape is dict:
                options[name] = {key: path.parent / item for key, item in value.items()}
            else:
                options[name] = path.parent / value
    return str(path.parent / options.pop("design")), options
