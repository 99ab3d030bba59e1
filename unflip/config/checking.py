"""Checking that options exist, and have values of the right type."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, get_origin

from ..hdl.host.errors import BadInput, suggest
from ..hdl.names import composed
from .options import File, Option

_KINDS: Mapping[Any, tuple[tuple[type, ...], str]] = {
    bool: ((bool,), "true or false"),
    int: ((Integral,), "a whole number"),
    float: ((Real,), "a number"),
    str: ((str,), "text"),
    File: ((str, Path), "a path"),
    File | int: ((str, Path, Integral), "a path, or a number of cycles"),
}
# These go to the file system or a compiler. Any other text may name a part of the design.
_VERBATIM = ("design", "define", "parameter")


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
            result[name] = {_key(option, key): _one(option, item) for key, item in value.items()}
        elif option.shape is list:
            several = isinstance(value, Sequence) and not isinstance(value, str)
            result[name] = [_one(option, item) for item in (value if several else [value])]
        else:
            result[name] = _one(option, value)
    return result


def _key(option: Option, key: Any) -> str:
    return str(key) if option.name in _VERBATIM else composed(str(key))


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
    if option.kind is str and option.name not in _VERBATIM:
        return composed(str(value))
    return option.kind(value) if option.kind in (int, float) else value
