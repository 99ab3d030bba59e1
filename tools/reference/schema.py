"""The JSON that a result class gives, read from its annotations and its fields' docstrings."""

import ast
import inspect
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Literal,
    NotRequired,
    Union,
    get_args,
    get_origin,
    get_overloads,
    get_type_hints,
    is_typeddict,
)

import unflip
from unflip.results.quantities import Keys, Unit

Kind = Literal[
    "string", "path", "boolean", "integer", "number", "value", "list", "tuple", "map", "object"
]

_SCALARS: Mapping[object, Kind] = {
    str: "string",
    Path: "path",
    bool: "boolean",
    int: "integer",
    float: "number",
    Any: "value",
}


@dataclass(frozen=True)
class Shape:
    """The type of a JSON value.

    Attributes:
        choices: For a string, the only values that it takes, if they are declared.
        items: The shape of each member of a tuple, or the one shape of a list's or a map's.
        record: For an object, the class that declares its keys.
        keys: For a map whose keys are fixed, the meaning of each.
    """

    kind: Kind
    nullable: bool = False
    unit: str | None = None
    choices: tuple[str, ...] = ()
    items: tuple["Shape", ...] = ()
    record: type | None = None
    keys: Mapping[str, str] | None = None

    def walk(self) -> Iterator["Shape"]:
        """This shape and those within it, without looking into objects."""
        yield self
        for item in self.items:
            yield from item.walk()


@dataclass(frozen=True)
class Key:
    """An `optional` key may be absent. A `section` is the comment that starts a run of fields."""

    name: str
    shape: Shape
    optional: bool
    meaning: str
    section: str | None


def shape_of(hint: Any) -> Shape:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _marked(shape_of(arguments[0]), arguments[1])
    if origin in (Union, UnionType):
        (other,) = (argument for argument in arguments if argument is not NoneType)
        return replace(shape_of(other), nullable=True)
    if origin is Literal:
        return Shape("string", choices=arguments)
    if origin is list:
        return Shape("list", items=(shape_of(arguments[0]),))
    if origin is tuple:
        return Shape("tuple", items=tuple(map(shape_of, arguments)))
    if origin is dict:
        return Shape("map", items=(shape_of(arguments[1]),))
    if is_dataclass(hint) or is_typeddict(hint):
        assert isinstance(hint, type)
        return Shape("object", record=hint)
    return Shape(_SCALARS[hint])


def _marked(shape: Shape, mark: Unit | Keys) -> Shape:
    if isinstance(mark, Keys):
        return replace(shape, keys=mark.meanings)
    return replace(shape, unit=mark.name, nullable=shape.nullable or not mark.finite)


@cache
def _source_of(module: str) -> tuple[list[str], dict[str, ast.ClassDef]]:
    text = inspect.getsource(sys.modules[module])
    classes = {node.name: node for node in ast.parse(text).body if isinstance(node, ast.ClassDef)}
    return text.splitlines(), classes


def bases_of(record: type) -> list[type]:
    """The records that it extends. Before Python 3.12, only the source has a TypedDict's."""
    _, classes = _source_of(record.__module__)
    names = vars(sys.modules[record.__module__])
    bases = [names[ast.unparse(base)] for base in classes[record.__name__].bases]
    return [base for base in bases if is_dataclass(base) or is_typeddict(base)]


@cache
def own_keys(record: type) -> tuple[Key, ...]:
    """The keys that a class declares itself. A field with no docstring has an empty meaning."""
    lines, classes = _source_of(record.__module__)
    body = classes[record.__name__].body
    hints = get_type_hints(record, include_extras=True)
    keys = []
    for node, following in zip(body, [*body[1:], None], strict=True):
        if not isinstance(node, ast.AnnAssign) or (name := ast.unparse(node.target))[0] == "_":
            continue
        meaning = ""
        if isinstance(following, ast.Expr):
            meaning = " ".join(ast.literal_eval(following.value).split())
        above = lines[node.lineno - 2].strip()
        section = above.removeprefix("# ") if above.startswith("# ") else None
        shape, optional = _presence(record, name, hints[name])
        keys.append(Key(name, shape, optional, meaning, section))
    return tuple(keys)


def _presence(record: type, name: str, hint: Any) -> tuple[Shape, bool]:
    """A key's shape where it is present, and whether it may be absent."""
    if not is_dataclass(record):
        optional = name in vars(record)["__optional_keys__"]
        return shape_of(get_args(hint)[0] if get_origin(hint) is NotRequired else hint), optional
    (field,) = (field for field in fields(record) if field.name == name)
    if not field.metadata.get("optional"):
        return shape_of(hint), False
    # JSON leaves the key out for None, so only a number that is not finite is null.
    (present,) = (argument for argument in get_args(hint) if argument is not NoneType)
    return shape_of(present), True


def all_keys(record: type) -> dict[str, Key]:
    keys: dict[str, Key] = {}
    for base in bases_of(record):
        keys |= all_keys(base)
    return keys | {key.name: key for key in own_keys(record)}


def records_within(record: type) -> list[type]:
    """It, and every record that it extends or holds at any depth, the nearest first."""
    found = [record]
    for own in found:
        held = [shape.record for key in own_keys(own) for shape in key.shape.walk()]
        for other in (*bases_of(own), *held):
            if other is not None and other not in found:
                found.append(other)
    return found


def results_of(command: str) -> list[type]:
    """The classes that a command's function can return."""
    function = getattr(unflip, command)
    returned: list[object] = []
    for form in (function, *get_overloads(function)):
        hint = form.__annotations__["return"]
        returned += get_args(hint) or [hint]
    classes = (own for own in dict.fromkeys(returned) if isinstance(own, type))
    return [own for own in classes if issubclass(own, unflip.Result)]
