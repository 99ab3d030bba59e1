"""What `--json` prints in place of a result when a command stops."""

from dataclasses import dataclass, field
from typing import Literal

ErrorKind = Literal[
    "usage", "bad_input", "too_large", "tool", "internal", "check_failed", "interrupted"
]


@dataclass(frozen=True, kw_only=True)
class Stopped:
    """A command that ended without a result."""

    error: str
    """The cause and the remedy, as on standard error."""
    error_kind: ErrorKind
    """`usage`, `bad_input` or `too_large` with exit status 2. `tool`, or `internal` for a bug in
    unflip, with 3. `check_failed` with 1, and `interrupted` with 130. No result has this key."""
    warnings: list[str] = field(default_factory=list)
    """Always empty. It is there because every object has it."""
