"""What every command returns: data for JSON, a few tables for people, and checks for CI."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from html import escape
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ..config import units


def optional() -> Any:
    """A field that JSON leaves out unless it was asked for."""
    return field(default=None, metadata={"optional": True})


class Check(NamedTuple):
    """Only evidence passes a check. One that is `undecided` has none either way."""

    name: str
    passed: bool
    detail: str
    undecided: bool = False


class Table(NamedTuple):
    """With no header, the rows are a label and its text."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True, kw_only=True)
class Result:
    """The fields are the JSON keys. Times are in cycles; an infinite one is `null` in JSON."""

    warnings: list[str] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        data: dict[str, Any] = jsonable(self)
        return data

    def tables(self) -> list[Table]:
        raise NotImplementedError

    def checks(self) -> list[Check]:
        return []

    @property
    def passed(self) -> bool:
        """Whether every check passed. The command line exits with 1 if not."""
        return all(check.passed for check in self.checks())

    def junit(self) -> str:
        return junit(getattr(self, "design", "tools"), self.checks())

    def _repr_html_(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return (
                "<tr>"
                + "".join(f'<{tag} style="text-align:left">{escape(c)}</{tag}>' for c in cells)
                + "</tr>"
            )

        parts = [f"<p>Warning: {escape(text)}</p>" for text in self.warnings]
        for title, header, rows in self.tables():
            body = row(header, "th") * bool(header) + "".join(row(cells, "td") for cells in rows)
            parts.append(f"<p><b>{escape(title)}</b></p><table>{body}</table>")
        return "".join(parts)


@dataclass(frozen=True, kw_only=True)
class DesignResult(Result):
    design: str
    scheme: str
    t: int

    @property
    def title(self) -> str:
        return f"{self.design}, {self.scheme}" + f", t = {self.t}" * bool(self.t)


def jsonable(value: Any) -> Any:
    if is_dataclass(value):
        shown = [f for f in fields(value) if not f.name.startswith("_")]
        pairs = ((f, getattr(value, f.name)) for f in shown)
        return {
            f.name: jsonable(v) for f, v in pairs if v is not None or not f.metadata.get("optional")
        }
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, np.generic):
        return jsonable(value.item())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def all_agree(verdicts: Iterable[bool | None]) -> bool | None:
    """False if any comparison disagrees, True if all agree, and else undecided."""
    seen = set(verdicts)
    if False in seen:
        return False
    return True if seen == {True} else None


def agreement_word(agrees: bool | None) -> str:
    return {True: "agrees", False: "DISAGREES", None: "undecided"}[agrees]


def number(value: float | None, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return "-"
    if math.isinf(value):
        return "infinite"
    if 10**digits <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}".replace("e+", "e").replace("e0", "e").replace("e-0", "e-")


def duration(cycles: float | None, clock: float | None) -> str:
    """Cycles, and the same in the unit that suits them if the clock is known."""
    if cycles is None or not math.isfinite(cycles):
        return number(cycles)
    if clock is None:
        return f"{number(cycles)} cycles"
    unit, size = _unit_for(cycles, clock)
    return f"{number(cycles / size)} {unit} ({number(cycles)} cycles)"


def _unit_for(cycles: float, clock: float | None) -> tuple[str, float]:
    """The unit that suits a time, and its length in cycles."""
    if clock is None:
        return "cycles", 1
    for unit, seconds in (("years", units.YEAR), ("hours", units.HOUR)):
        if cycles >= seconds * clock:
            return unit, seconds * clock
    return "s", clock


def span(bounds: Sequence[float] | None) -> str:
    """Two bounds, with as many digits as tell them apart."""
    if not bounds:
        return "-"
    digits = next((d for d in range(4, 13) if number(bounds[0], d) != number(bounds[1], d)), 12)
    return f"{number(bounds[0], digits)} to {number(bounds[1], digits)}"


def time_span(bounds: Sequence[float], clock: float | None) -> str:
    """Bounds in cycles, in the one unit that suits the lower if the clock is known."""
    unit, size = _unit_for(bounds[0], clock)
    if math.isinf(bounds[1]):
        return f"at least {number(bounds[0] / size)} {unit}"
    if is_tight(bounds):
        return f"{number(bounds[0] / size)} {unit} (within 0.1%)"
    return f"{span([bound / size for bound in bounds])} {unit}"


def mean_text(value: float, bounds: Sequence[float] | None, clock: float | None) -> str:
    """A mean time in a few words, and never without its bounds if it has any."""
    unit, size = _unit_for(value, clock)
    if bounds is None or bounds[0] == bounds[1]:
        return f"{number(value / size)} {unit}" if math.isfinite(value) else number(value)
    if is_tight(bounds):
        return f"{number(bounds[0] / size)} {unit} (within 0.1%)"
    if not math.isfinite(value) or value <= bounds[0]:
        return time_span(bounds, clock)
    if math.isinf(bounds[1]):
        return f"{number(value / size)} {unit} (at least {number(bounds[0] / size)})"
    return f"{number(value / size)} {unit} ({span([bound / size for bound in bounds])})"


def is_tight(bounds: Sequence[float]) -> bool:
    """Whether bounds are too close together to be worth printing apart."""
    return bounds[1] < 1.001 * bounds[0]


def listing(names: Sequence[str], most: int = 8) -> str:
    """The first few names, and fewer if they are as long as synthesis makes them."""
    while most > 1 and sum(map(len, names[:most])) > 200:
        most -= 1
    rest = f", and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest or "none"


def junit(design: str, checks: Sequence[Check]) -> str:
    name, failures = f"unflip.{design}", sum(not check.passed for check in checks)
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root, "testsuite", name=name, tests=str(len(checks)), failures=str(failures), errors="0"
    )
    for check in checks:
        case = ElementTree.SubElement(suite, "testcase", classname=name, name=check.name)
        if not check.passed:
            ElementTree.SubElement(case, "failure", message=check.detail)
        ElementTree.SubElement(case, "system-out").text = check.detail
    return ElementTree.tostring(root, encoding="unicode", xml_declaration=True) + "\n"
