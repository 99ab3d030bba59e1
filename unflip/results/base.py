"""What every result has: data for JSON, a few tables for people, and checks for CI."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from html import escape
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

import numpy as np

from ..hdl.host.markup import legible
from .checks import Check, junit
from .quantities import Count

Bounds = tuple[float, float]
Row = tuple[str, str]


def optional() -> Any:
    """A field that JSON leaves out when it is None."""
    return field(default=None, metadata={"optional": True})


class Table(NamedTuple):
    """With no header, the rows are a label and its text."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def labelled(*rows: tuple[str, object]) -> list[Row]:
    """Rows of a label and a text, without those whose text is None."""
    return [(label, str(text)) for label, text in rows if text is not None]


def filled(tables: Iterable[Table]) -> list[Table]:
    """The tables that have any rows."""
    return [table for table in tables if table.rows]


@dataclass(frozen=True, kw_only=True)
class Result:
    """The fields are the JSON keys. JSON gives `inf` and `nan` as `null`."""

    warnings: list[str] = field(default_factory=list)
    """Anything that you should know before you use the result, in sentences. They are printed on
    standard error too."""

    def to_json(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        data: dict[str, Any] = jsonable(self)
        return data

    def tables(self) -> list[Table]:
        """What the command line prints."""
        raise NotImplementedError

    def checks(self) -> list[Check]:
        """The checks that set the exit status."""
        return []

    @property
    def passed(self) -> bool:
        """Whether every check passed. The command line exits with 1 if not."""
        return all(check.passed for check in self.checks())

    def junit(self) -> str:
        """The checks as JUnit XML."""
        return junit(getattr(self, "design", "tools"), self.checks())

    def _repr_html_(self) -> str:
        parts = [f"<p>Warning: {escape(text)}</p>" for text in self.warnings]
        for title, header, rows in self.tables():
            parts.append(f"<p><b>{escape(title)}</b></p><table>")
            if header:
                parts.append(_html_row(header, "th"))
            parts += [_html_row(cells, "td") for cells in rows]
            parts.append("</table>")
        return legible("".join(parts))


def _html_row(cells: Sequence[str], tag: str) -> str:
    inner = "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells)
    return f"<tr>{inner}</tr>"


@dataclass(frozen=True, kw_only=True)
class DesignResult(Result):
    """A result about one design under one scheme."""

    design: str
    """The design's name: that of its top module or its table."""
    scheme: str
    """The hardening scheme; `none` if the design is not hardened."""
    t: Count
    """The number of faults per cycle that the scheme is built to tolerate; 0 if the design is not
    hardened."""
    minimiser: str
    """What minimises two-level logic: `pyeda`, or `builtin` where that is not installed. They give
    a table or a decoder different gates. RTL under `none`, `tmr` or `local` has no such logic."""

    @property
    def title(self) -> str:
        title = f"{self.design}, {self.scheme}"
        return f"{title}, t = {self.t}" if self.t else title


class Identity(TypedDict):
    """The fields that every `DesignResult` has."""

    design: str
    scheme: str
    t: int
    minimiser: str
    warnings: list[str]


def jsonable(value: Any) -> Any:
    """Private fields are left out, and so are optional ones that are None."""
    if is_dataclass(value):
        data = {}
        for item in fields(value):
            content = getattr(value, item.name)
            absent = content is None and item.metadata.get("optional")
            if not absent and not item.name.startswith("_"):
                data[item.name] = jsonable(content)
        return data
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, np.generic):
        return jsonable(value.item())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
