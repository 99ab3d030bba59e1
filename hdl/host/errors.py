"""The errors that a user can act on. Any other exception is a bug in unflip."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path


class UnflipError(Exception):
    """An error whose message gives a cause and a remedy."""

    exit_status = 2


class BadInput(UnflipError):
    """A file or an option is wrong."""

    @classmethod
    def at(cls, path: Path | str, line: int | None, message: str) -> "BadInput":
        """The error for one line of a file, or for the whole file."""
        return cls(located(path, line, message))


class TooLarge(UnflipError):
    """The design is beyond every method for the job."""


class CheckFailed(UnflipError):
    """A result failed one of unflip's own checks, and must not be used."""

    exit_status = 1


class ToolError(UnflipError):
    """An outside program is missing, or failed."""

    exit_status = 3


def located(path: Path | str, line: int | None, message: str) -> str:
    """A message about one line of a file, or about the whole file."""
    return f"{path}: {message}" if line is None else f"{path}:{line}: {message}"


def suggest(name: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known ones, or else the first few."""
    names = list(dict.fromkeys(known))
    if close := get_close_matches(name, names):
        return f"did you mean {' or '.join(close)}?"
    if not names:
        return "there is none to choose from"
    return f"choose from {', '.join(names[:8])}{', ...' if len(names) > 8 else ''}"
