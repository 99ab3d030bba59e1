"""The constructs of Verilog that synthesis and simulation understand differently."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from .text import COMMENT_OR_STRING, code_of

_PRAGMA_COMMENT = re.compile(r"/[/*]\s*(synopsys|synthesis)\b")
# The lookahead tells an attribute from the sensitivity list @(*).
_ATTRIBUTE = re.compile(r"\(\*(?!\s*\)).*?\*\)", re.DOTALL)
_PRAGMA = re.compile(r"\b(full|parallel)_case\b")
_QUALIFIER = re.compile(r"\b(unique0?|priority)(?=\s+(case[xz]?|if)\b)")
_X_LITERAL = re.compile(r"(?i)(?:\d+\s*)?'(?:s?[bodh]\s*[0-9a-fz?_]*x[0-9a-fxz?_]*|x\b)")
_Z_LITERAL = re.compile(r"(?i)(?:\d+\s*)?'(?:s?[bodh]\s*[0-9a-fx_]*[z?][0-9a-fxz?_]*|z\b)")
_FLOATING_GATE = re.compile(r"\b((buf|not|r?tran)if[01]|r?[npc]mos)\b")
_EQUALITY_BEFORE = re.compile(r"[=!]==?\s*$")
_EQUALITY_AFTER = re.compile(r"\s*[=!]==?(?!\?)")
_WILDCARD_BEFORE = re.compile(r"[=!]=\?\s*$")
_CASE = re.compile(r"\b(case[xz]?|endcase)\b")
# What may stand between a statement's end and a case label: other labels.
_LABEL_BEFORE = re.compile(r"(;|\bend|\bendcase|\bcase[xz]?\s*\(.*\))[\s\w'?,]*$")
_LABEL_AFTER = re.compile(r"[\s\w'?,]*:")
_CONTEXT = 200  # Characters around a literal that are searched for its role.

# The hints that let synthesis do anything when no branch is taken.
_FULL_CASE = ("full_case", "unique", "priority")
_PROCESS = re.compile(r"\b(?:always\w*|function|task)\b(\s*@\s*\(\s*(?:pos|neg)edge\b)?")

X_ASSIGNMENT, X_COMPARISON = "x assignment", "comparison with x"


class Construct(NamedTuple):
    name: str
    line: int
    start: int
    end: int


def case_hints(text: str) -> list[Construct]:
    """`full_case` and `parallel_case` in attributes and comments, `unique` and `priority`."""
    code = code_of(text)
    spans = [found.span() for found in _ATTRIBUTE.finditer(code)]
    for comment in COMMENT_OR_STRING.finditer(text):
        if _PRAGMA_COMMENT.match(comment[0]):
            spans.append(comment.span())
    hints = list(_QUALIFIER.finditer(code))
    for start, end in spans:
        hints += _PRAGMA.finditer(text, start, end)
    hints.sort(key=lambda found: found.start())
    return [_construct(found[0], found) for found in hints]


def may_prevent_latch(hint: Construct, text: str) -> bool:
    """Whether the hint says that some branch is always taken, outside a clocked process."""
    if hint.name not in _FULL_CASE:
        return False
    edges = _PROCESS.findall(code_of(text), 0, hint.start)
    return not (edges and edges[-1])


def has_hint_against_latch(text: str) -> bool:
    return any(may_prevent_latch(hint, text) for hint in case_hints(text))


def without_hints(text: str, against_latches: bool) -> str:
    """The text as a simulator understands it. Lines and columns stay where they are.

    With `against_latches`, the hints that may prevent a latch are left in.
    """
    letters = list(text)
    for hint in case_hints(text):
        if against_latches and may_prevent_latch(hint, text):
            continue
        if _PRAGMA.fullmatch(hint.name):
            # An attribute list may not be empty, so the hint gets a name that means nothing.
            letters[hint.start : hint.end] = hint.name.replace("_case", "_void")
        else:
            letters[hint.start : hint.end] = " " * len(hint.name)
    return "".join(letters)


def x_literals(text: str) -> Iterator[Construct]:
    """Each literal with an x in it, unless that is a wildcard, as in a label of `casex`."""
    code = code_of(text)
    for found in _X_LITERAL.finditer(code):
        before, after = _around(found)
        if _WILDCARD_BEFORE.search(before):
            continue
        if _EQUALITY_BEFORE.search(before) or _EQUALITY_AFTER.match(after):
            yield _construct(X_COMPARISON, found)
        elif not (_LABEL_AFTER.match(after) and _LABEL_BEFORE.search(before)):
            yield _construct(X_ASSIGNMENT, found)
        elif _enclosing_case(code, found.start()) != "casex":
            yield _construct(X_COMPARISON, found)


def with_x_as_zero(text: str) -> str:
    """The text with 0 for each x that is assigned, which is how unflip reads it."""
    letters = list(text)
    for literal in x_literals(text):
        if literal.name == X_ASSIGNMENT:
            digits = text[literal.start : literal.end]
            letters[literal.start : literal.end] = re.sub("[xX]", "0", digits)
    return "".join(letters)


def with_z_as_x(text: str) -> str:
    """The text with x for each z that is assigned. Any z that is left has no driver at all."""
    code, letters = code_of(text), list(text)
    for found in _Z_LITERAL.finditer(code):
        before, after = _around(found)
        is_label = _LABEL_AFTER.match(after) and _LABEL_BEFORE.search(before)
        if is_label and _enclosing_case(code, found.start()):
            continue
        if _EQUALITY_BEFORE.search(before) or _WILDCARD_BEFORE.search(before):
            continue
        if not _EQUALITY_AFTER.match(after):
            letters[found.start() : found.end()] = re.sub("[zZ?]", "x", found[0])
    return "".join(letters)


def has_floating_gate(text: str) -> bool:
    """Whether it has a gate primitive that can give z."""
    return _FLOATING_GATE.search(code_of(text)) is not None


def _around(literal: re.Match[str]) -> tuple[str, str]:
    """The code just before a literal, and just after it."""
    code, (start, end) = literal.string, literal.span()
    return code[max(start - _CONTEXT, 0) : start], code[end : end + _CONTEXT]


def _enclosing_case(code: str, position: int) -> str | None:
    open_cases: list[str] = []
    for keyword in _CASE.findall(code, 0, position):
        if keyword != "endcase":
            open_cases.append(keyword)
        elif open_cases:
            open_cases.pop()
    return open_cases[-1] if open_cases else None


def _construct(name: str, found: re.Match[str]) -> Construct:
    return Construct(name, found.string.count("\n", 0, found.start()) + 1, *found.span())
