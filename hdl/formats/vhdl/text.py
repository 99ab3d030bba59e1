"""Finding declarations in VHDL text. GHDL has analysed it, or will, so it is taken as valid."""

import re
from collections.abc import Iterator
from typing import NamedTuple

# An apostrophe after a name or a parenthesis starts an attribute, and not a character.
_COMMENT_OR_LITERAL = re.compile(
    r"""(?P<comment>--[^\n]*|/\*.*?\*/)|"[^"\n]*"|(?<![\w)])'.'""", re.DOTALL
)
_UNIT = re.compile(
    r"(?i)\b(entity|architecture|package\s+body|package|configuration|context)"
    r"\s+(\w+)\s+(?:of\s+(\w+)\s+)?is\b"
)
_CONTEXT_ITEM = re.compile(r"(?i)\s*(library|use|context)\s[\w\s.,]*")
_DECLARATION = re.compile(
    r"(?is)(?:(?:signal|constant)\s+)?(?P<names>[\w\s,]+?)\s*:\s*"
    r"(?:(?P<mode>in|out|inout|buffer|linkage)\s+)?(?P<subtype>.*?)\s*(?::=\s*(?P<default>.*))?"
)


class DesignUnit(NamedTuple):
    """A design unit.

    Attributes:
        kind: Its keyword or keywords, in lower case.
        name: As written. For an architecture, that of its entity.
        context: The library and use clauses before it.
        body: Its text after `is`, without comments, up to the next unit.
        line: That on which its body starts.
    """

    kind: str
    name: str
    context: tuple[str, ...]
    body: str
    line: int


class Declaration(NamedTuple):
    """A port, a generic or a record's field. Its `line` counts from 0, in the text that held it."""

    name: str
    mode: str
    subtype: str
    default: str | None = None
    line: int = 0


def without_comments(text: str) -> str:
    """Lines and columns stay where they are."""
    return _COMMENT_OR_LITERAL.sub(
        lambda found: re.sub(r"[^\n]", " ", found[0]) if found["comment"] else found[0], text
    )


def skeleton(code: str) -> str:
    """Code with its strings and characters blotted out, so that all its punctuation is syntax."""
    return _COMMENT_OR_LITERAL.sub(lambda found: "?" * len(found[0]), code)


def units_in(text: str) -> list[DesignUnit]:
    code = without_comments(text)
    starts = list(_UNIT.finditer(skeleton(code)))
    units, previous = [], 0
    for index, found in enumerate(starts):
        context: list[str] = []
        for statement in reversed(code[previous : found.start()].split(";")[:-1]):
            if not _CONTEXT_ITEM.fullmatch(statement):
                break
            context.insert(0, " ".join(statement.split()) + ";")
        end = starts[index + 1].start() if index + 1 < len(starts) else len(code)
        kind = " ".join(found[1].lower().split())
        name = found[3] if kind == "architecture" and found[3] else found[2]
        line = code.count("\n", 0, found.end()) + 1
        units.append(DesignUnit(kind, name, tuple(context), code[found.end() : end], line))
        previous = found.end()
    return units


def closing(code: str, opening: int) -> int:
    """Where the parenthesis at `opening` is closed."""
    depth = 0
    for found in re.finditer(r"[()]", skeleton(code[opening:])):
        depth += 1 if found[0] == "(" else -1
        if depth == 0:
            return opening + found.start()
    return len(code)


def split(code: str, separator: str) -> Iterator[tuple[int, str]]:
    """The parts between the separators that are outside parentheses, and where each starts."""
    depth = start = 0
    for index, letter in enumerate(skeleton(code) + separator):
        if letter in "()":
            depth += 1 if letter == "(" else -1
        elif letter == separator and depth == 0:
            part = code[start:index]
            if part.strip():
                yield index - len(part.lstrip()), part.strip()
            start = index + 1


def declarations(code: str) -> list[Declaration]:
    """The objects of a list such as `a, b : in bit := '0'; c : out bit`."""
    found = []
    for start, part in split(code, ";"):
        if item := _DECLARATION.fullmatch(part):
            mode, subtype = (item["mode"] or "in").lower(), " ".join(item["subtype"].split())
            default = item["default"] and re.sub(r"\s*\n\s*", " ", item["default"])
            for name in re.findall(r"\w+", item["names"]):
                found.append(Declaration(name, mode, subtype, default, code.count("\n", 0, start)))
    return found


def interface_list(entity: DesignUnit, keyword: str) -> list[Declaration]:
    """An entity's generics or ports, with their lines in its file."""
    # The two lists come first, so any other place with the keyword is not looked at.
    position = 0
    while found := re.compile(r"(?i)[\s;]*(generic|port)\s*\(").match(entity.body, position):
        end = closing(entity.body, found.end() - 1)
        if found[1].lower() == keyword:
            first = entity.line + entity.body.count("\n", 0, found.end())
            items = declarations(entity.body[found.end() : end])
            return [item._replace(line=first + item.line) for item in items]
        position = end + 1
    return []
