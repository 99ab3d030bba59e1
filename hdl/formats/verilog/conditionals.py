"""The parts of a design's text that `ifdef and its kin leave switched on."""

import re
from collections.abc import Iterable, Mapping

from .text import code_of

_DIRECTIVE = re.compile(r"`(?:(ifdef|ifndef|elsif|define|undef)\s+([\w$]+)|(else|endif|include)\b)")
_FILE_NAME = re.compile(r'\s*"([^"\n]+)"')


def active_code(
    files: Mapping[str, str], units: Iterable[str], predefined: Iterable[str]
) -> dict[str, str]:
    """For each file that is read, its code that is on. Macros carry over from unit to unit."""
    macros = set(predefined)
    kept: dict[str, list[str]] = {}

    def read(name: str, including: tuple[str, ...]) -> None:
        code, parts, start = code_of(files[name]), kept.setdefault(name, []), 0
        # For each open conditional, whether each of its branches so far was taken.
        branches: list[list[bool]] = []
        for found in _DIRECTIVE.finditer(code):
            word, macro = found[1] or found[3], found[2]
            is_on = all(taken[-1] for taken in branches)
            if is_on:
                parts.append(code[start : found.start()])
            start = found.end()
            if word in ("ifdef", "ifndef"):
                branches.append([(macro in macros) == (word == "ifdef")])
            elif word in ("elsif", "else") and branches:
                branches[-1].append(not any(branches[-1]) and (word == "else" or macro in macros))
            elif word == "endif" and branches:
                branches.pop()
            elif word == "define" and is_on:
                macros.add(macro)
            elif word == "undef" and is_on:
                macros.discard(macro)
            elif word == "include" and is_on:
                target = _FILE_NAME.match(files[name], start)
                if target and target[1] in files and target[1] not in including:
                    read(target[1], (*including, target[1]))
        parts.append(code[start:])

    for unit in units:
        read(unit, (unit,))
    return {name: " ".join(parts) for name, parts in kept.items()}
