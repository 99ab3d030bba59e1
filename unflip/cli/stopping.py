"""Every way in which a command can stop early: its message, JSON, JUnit file and exit status."""

import json
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click

from ..hdl.host.errors import CheckFailed, TooLarge, ToolError, UnflipError
from ..hdl.host.files import write_files
from ..results import checks
from ..results.stopped import ErrorKind, Stopped

STATUS_OF_KIND: dict[ErrorKind, int] = {
    "check_failed": 1,
    "usage": 2,
    "bad_input": 2,
    "too_large": 2,
    "tool": 3,
    "internal": 3,
    "interrupted": 130,
}
_WANTS_JSON = "unflip.wants_json"


class Group(click.Group):
    """Prints click's own usage errors as JSON too, though they come before `--json` is parsed."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_WANTS_JSON] = _asks_for_json(args)
        with _usage_as_json(ctx):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _usage_as_json(ctx):
            return super().invoke(ctx)


def _asks_for_json(words: Sequence[str]) -> bool:
    options = words[: words.index("--")] if "--" in words else words
    return any(word.partition("=")[0] == "--json" for word in options)


@contextmanager
def _usage_as_json(ctx: click.Context) -> Iterator[None]:
    try:
        yield
    except click.UsageError as error:
        if ctx.meta[_WANTS_JSON]:
            stopped = Stopped(error=error.format_message(), error_kind="usage", warnings=[])
            click.echo(json.dumps(stopped))
        raise


def stop(
    command: str, design: str | None, error: BaseException, as_json: bool, junit: str | None
) -> int:
    """Say why a command stopped, and return its exit status."""
    kind, message = _describe(error)
    if kind == "internal":
        click.echo("".join(traceback.format_exception(error)), err=True)
    click.echo(f"unflip: {message}", err=True)
    if as_json:
        data = Stopped(error=message, error_kind=kind, warnings=[])
        if kind == "check_failed":
            data["proved" if command in ("prove", "build") else "agrees"] = False
        click.echo(json.dumps(data))
    if junit:
        # An earlier run's file must not be taken for this one's.
        with suppress(UnflipError):
            failed = checks.Check(command, False, message)
            write_files({Path(junit): checks.junit(Path(design or "tools").stem, [failed])})
    return STATUS_OF_KIND[kind]


def _describe(error: BaseException) -> tuple[ErrorKind, str]:
    match error:
        case CheckFailed():
            return "check_failed", str(error)
        case ToolError():
            return "tool", str(error)
        case TooLarge():
            return "too_large", str(error)
        case UnflipError():
            return "bad_input", str(error)
        case MemoryError():
            return "too_large", "out of memory; give a smaller design, or more memory"
        case KeyboardInterrupt():
            return "interrupted", "interrupted; the same command resumes a native campaign"
        case OSError():
            return "tool", f"the system refused a request ({error}); check space and permissions"
        case ModuleNotFoundError():
            return "tool", f"the Python package {error.name} is missing; install unflip again"
    cause = f"{type(error).__name__}: {error}"
    return "internal", f"internal error ({cause}); please report it, with the traceback"
