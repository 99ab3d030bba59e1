"""Checks with three outcomes, and their JUnit form."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple
from xml.etree import ElementTree

from ..hdl.host.markup import legible

Requirement = Literal["met", "not met", "undecided"]


class Check(NamedTuple):
    """Only evidence passes a check. One that is `undecided` has none either way."""

    name: str
    passed: bool
    detail: str
    undecided: bool = False


def requirement_of(checks: Sequence[Check]) -> Requirement | None:
    """All of a design's checks as one verdict; None if nothing was required."""
    if not checks:
        return None
    if all(check.passed for check in checks):
        return "met"
    return "undecided" if all(check.passed or check.undecided for check in checks) else "not met"


def meets(requirement: Requirement | None) -> bool | None:
    """An undecided requirement is not met."""
    return None if requirement is None else requirement == "met"


def all_agree(verdicts: Iterable[bool | None]) -> bool | None:
    """False if any comparison disagrees, True if all agree, and else undecided."""
    seen = set(verdicts)
    if False in seen:
        return False
    return True if seen == {True} else None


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
    return legible(ElementTree.tostring(root, encoding="unicode", xml_declaration=True)) + "\n"
