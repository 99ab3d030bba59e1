"""Choosing the top of a design from its text, for front ends that have to be told it."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from ..elaborate.read_options import ReadOptions


def choose_top(
    candidates: Sequence[str], uses: Mapping[str, Collection[str]], path: Path, reading: ReadOptions
) -> str | None:
    """Of the candidates that no unit uses, the first of those with the most units under them."""
    used = {name for unit, names in uses.items() for name in names if name != unit}
    roots = [name for name in dict.fromkeys(candidates) if name not in used] or list(candidates)
    if not roots:
        return None
    top = max(roots, key=lambda root: len(_under(root, uses)))
    if others := [name for name in roots if name != top]:
        warn_of_choice(top, others, path, reading)
    return top


def warn_of_choice(top: str, others: Sequence[str], path: Path, reading: ReadOptions) -> None:
    message = f"{top} is taken as the top, and {', '.join(others)} left out; choose with --top"
    reading.warn(path, None, message)


def _under(root: str, uses: Mapping[str, Collection[str]]) -> set[str]:
    found, waiting = {root}, [root]
    while waiting:
        new = {name for name in uses[waiting.pop()] if name in uses} - found
        found |= new
        waiting += new
    return found
