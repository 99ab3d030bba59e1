"""What `--json` prints in place of a result when a command stops."""

from typing import Literal, NotRequired, TypedDict

ErrorKind = Literal[
    "usage", "bad_input", "too_large", "tool", "internal", "check_failed", "interrupted"
]


class Stopped(TypedDict):
    """A command that ended without a result."""

    error: str
    """The cause and the remedy, as on standard error."""
    error_kind: ErrorKind
    """Why it stopped; `internal` means a bug in unflip. Test for this key, and not for `error`,
    which the result of `steady` has too."""
    warnings: list[str]
    """Always empty. It is there because every object has it."""
    proved: NotRequired[bool]
    """Present, and False, if a failed check stopped `prove` or `build`."""
    agrees: NotRequired[bool]
    """Present, and False, if a failed check stopped any other command."""
