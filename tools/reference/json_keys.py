"""The tables of JSON keys. Each object is described on one page, and linked to from the others."""

import inspect
import re
from collections.abc import Iterator, Mapping
from functools import cache

import unflip
from unflip.cli.command_help import COMMAND_HELP
from unflip.results.base import DesignResult, Result
from unflip.results.bits import Die
from unflip.results.run import Arrows
from unflip.results.stopped import Stopped

from .markdown import code, joined, paragraph, table
from .schema import Key, Shape, bases_of, own_keys, records_within, results_of

ENTRY = "../reference"
"""The page for what all commands share, as a link from the commands' pages."""

MODES: Mapping[type, str] = {
    unflip.Injection: "by default",
    unflip.Coverage: "with `--all-faults`, or with `--fault` under a workload",
    unflip.Upsets: "with `--all-upsets`",
    unflip.Replay: "with `--replay`",
    unflip.Latency: "with `--fault` or `--flip`",
    unflip.FaultRanking: "with no fault",
}
"""When each result is given, for the commands that have several."""

# An object that several commands give is described with the first of these, or else the first.
_OWNERS = ("bits", "prove", "predict", "inject", "run")
# The docstrings speak of Python's values.
_IN_JSON = {
    r"\bNone\b": "`null`",
    r"\bTrue\b": "`true`",
    r"\bFalse\b": "`false`",
    "`inf`": "`null` (infinite)",
    "`nan`": "`null` (unknown)",
}


@cache
def homes() -> dict[type, str]:
    """The page that describes each object."""
    found: dict[type, str] = dict.fromkeys((Result, DesignResult, Stopped), ENTRY)
    for command in COMMAND_HELP:
        found |= dict.fromkeys(results_of(command), command)
    for command in (*_OWNERS, *COMMAND_HELP):
        for result in results_of(command):
            for record in records_within(result):
                found.setdefault(record, command)
    return found | {Die: "bits", Arrows: "run"}


def link(record: type, page: str, folder: str = "") -> str:
    home = homes()[record]
    target = "" if home == page else f"{folder}{home}.md"
    return f"[{record.__name__}]({target}#{record.__name__.lower()})"


def describe_objects(page: str) -> str:
    """A section for each object whose home is this page. What a result holds follows it."""
    records = [record for result in results_of(page) for record in records_within(result)]
    ordered = dict.fromkeys([*records, *homes()])
    return "\n\n".join(_section(record, page) for record in ordered if homes()[record] == page)


def _section(record: type, page: str) -> str:
    sentences = [_in_json(inspect.getdoc(record) or "")]
    if uses := list(_uses(record, page)):
        sentences.append(f"It is found in {joined(uses)}.")
    extended = []
    for base in bases_of(record):
        if base is Result:
            extended.append(f"[`warnings`]({ENTRY}.md#common-keys)")
        elif base is DesignResult:
            extended.append(f"the [common keys]({ENTRY}.md#common-keys)")
        else:
            extended.append(f"the keys of {link(base, page)}")
    if extended:
        sentences.append(f"Besides those below, it has {joined(extended)}.")
    parts = [f"## {record.__name__}", paragraph(" ".join(sentences))]
    for heading, keys in _by_section(own_keys(record)).items():
        if heading:
            parts.append(f"### {heading}")
        parts.append(key_table(keys, page))
    return "\n\n".join(parts)


def _uses(record: type, page: str) -> Iterator[str]:
    """The keys on this page that hold such an object. A result needs no such pointer."""
    if record in results_of(page):
        return
    for owner in (owner for owner, home in homes().items() if home == page):
        for key in own_keys(owner):
            if any(shape.record is record for shape in key.shape.walk()):
                yield code(f"{owner.__name__}.{key.name}")


def _by_section(keys: tuple[Key, ...]) -> dict[str | None, list[Key]]:
    sections: dict[str | None, list[Key]] = {}
    heading = None
    for key in keys:
        heading = key.section or heading
        sections.setdefault(heading, []).append(key)
    return sections


def key_table(keys: list[Key], page: str) -> str:
    rows = []
    for key in keys:
        kind = _type_text(key.shape, page) + (", optional" if key.optional else "")
        rows.append((code(key.name), kind, _unit_text(key.shape), _in_json(key.meaning)))
        for name, meaning in (key.shape.keys or {}).items():
            (item,) = key.shape.items
            path = code(f"{key.name}.{name}")
            rows.append((path, _type_text(item, page), _unit_text(item), meaning))
    return table(("Key", "Type", "Unit", "Meaning"), rows)


def _type_text(shape: Shape, page: str, *, plural: bool = False) -> str:
    ending = "s" if plural else ""
    if shape.record:
        text = link(shape.record, page)
    elif shape.choices:
        text = joined(map(code, shape.choices), "or")
    elif shape.kind == "tuple":
        text = _tuple_text(shape, page, ending)
    elif shape.items:
        text = f"{shape.kind}{ending} of {_type_text(shape.items[0], page, plural=True)}"
    else:
        text = shape.kind + ending
    return f"{text} or null{ending}" if shape.nullable else text


def _tuple_text(shape: Shape, page: str, ending: str) -> str:
    members = [_type_text(item, page) for item in shape.items]
    if len(members) == 2 and members[0] == members[1]:
        return f"pair{ending} of {_type_text(shape.items[0], page, plural=True)}"
    return f"\\[{', '.join(members)}\\]"


def _unit_text(shape: Shape) -> str:
    return "; ".join(dict.fromkeys(own.unit for own in shape.walk() if own.unit))


def _in_json(text: str) -> str:
    for pattern, words in _IN_JSON.items():
        text = re.sub(pattern, words, text)
    return text
