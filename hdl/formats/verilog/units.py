"""Which modules and packages a text defines and uses, found without parsing it.

Macros are not expanded, so a use may be found that is switched off. That costs only a file that
is read in vain.
"""

import re
from typing import NamedTuple

from .text import code_of

_UNIT = re.compile(
    r"\b(module|package|interface)\s+(?:(?:automatic|static)\s+)?([A-Za-z_][\w$]*)(.*?)\bend\1\b",
    re.DOTALL,
)
# A package before ::, a module before its parameters or instance, or an interface before a port.
_USE = re.compile(
    r"(?<![\w$.`'])([A-Za-z_][\w$]*+)"
    r"(?=\s*(?:::|#)|(?:\.\w+)?\s+(?:\\\S+|[A-Za-z_`][\w$]*+)\s*[(\[,)])"
)


class Unit(NamedTuple):
    """`kind` is module, package or interface."""

    kind: str
    name: str
    uses: frozenset[str]


def units_in(text: str) -> list[Unit]:
    return [
        Unit(kind, name, frozenset(_USE.findall(body)))
        for kind, name, body in _UNIT.findall(code_of(text))
    ]


def names_used(text: str) -> list[str]:
    """All that may be the name of a unit, inside the text's own units or between them."""
    return list(dict.fromkeys(_USE.findall(code_of(text))))
