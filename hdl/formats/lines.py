"""What KISS2, BLIF and .bench files share: lines with `#` comments, and names with no spaces."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that hold more than a `#` comment, stripped of it, with their numbers."""
    for number, line in enumerate(text.split("\n"), 1):
        if content := line.partition("#")[0].strip():
            yield number, content


def directive_lines(
    text: str, path: Path, warn: Callable[[Path, int, str], None]
) -> Iterator[tuple[int, list[str]]]:
    """The words of each line of a KISS2 or BLIF file, with `\\` continuations joined.

    Text above the first directive is a title, unless it starts as a row does.
    """
    started, first = False, 0
    words: list[str] = []
    for number, content in content_lines(text):
        first = first if words else number
        words += content.removesuffix("\\").split()
        if content.endswith("\\") or not words:
            continue
        started = started or words[0].startswith(".") or not words[0].strip("01-")
        if started:
            yield first, words
        else:
            warn(path, first, f"{' '.join(words)!r} is taken as a title")
        words = []
    if words:
        yield first, words


def tokens(names: Sequence[str], forbidden: str) -> list[str]:
    """Unique names for a format, with `_` for each match of its `forbidden` pattern."""
    taken = set(names)
    result = []
    for name in names:
        token = re.sub(forbidden, "_", name)
        while token != name and token in taken:
            token += "_"
        taken.add(token)
        result.append(token)
    return result
