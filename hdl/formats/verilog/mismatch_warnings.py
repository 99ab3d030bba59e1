"""Telling the user where synthesis and simulation understand the source differently."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from ...elaborate.read_options import ReadOptions
from . import mismatches

_MOST_PLACES = 8  # Lines that one warning lists.


def warn_of_hints(
    files: Mapping[str, str],
    origins: Mapping[str, Path],
    reading: ReadOptions,
    against_latches: bool,
) -> None:
    for name, origin in origins.items():
        lines: dict[tuple[str, bool], list[int]] = {}
        for hint in mismatches.case_hints(files[name]):
            obeyed = against_latches and mismatches.may_prevent_latch(hint, files[name])
            lines.setdefault((hint.name, obeyed), []).append(hint.line)
        for (word, obeyed), (first, *others) in lines.items():
            also = f" (also at line {_listed(map(str, others))})" if others else ""
            if obeyed:
                message = (
                    "is obeyed, since the design has a latch without it; where no branch is "
                    "taken, simulation holds a value that the hardware does not; add a default"
                )
            else:
                message = (
                    "is ignored, as in simulation; synthesis of the source may differ where no "
                    "branch matches, or several do"
                )
            reading.warn(origin, first, f"{word}{also} {message}")


def warn_of_x(files: Mapping[str, str], origins: Mapping[str, Path], reading: ReadOptions) -> str:
    """Warn of comparisons with x. Returns where x is assigned, which may come to nothing."""
    assigned = []
    for name, origin in origins.items():
        for literal in mismatches.x_literals(files[name]):
            if literal.name == mismatches.X_ASSIGNMENT:
                assigned.append(f"{origin}:{literal.line}")
            else:
                message = "a comparison with x means nothing in hardware, which has none; remove it"
                reading.warn(origin, literal.line, message)
    return _listed(assigned)


def _listed(places: Iterable[str]) -> str:
    unique = list(dict.fromkeys(places))
    rest = len(unique) - _MOST_PLACES
    return ", ".join(unique[:_MOST_PLACES]) + (f", and {rest} more" if rest > 0 else "")
