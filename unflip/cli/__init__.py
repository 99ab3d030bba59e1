"""The command line. Each command's flags are made from its group in `options`."""

import io
import json
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from ..config import options as groups
from ..config import units
from ..config.settings import default_of
from ..hdl.host.errors import BadInput, suggest
from ..hdl.host.files import write_files
from . import stopping, usage
from .command_help import COMMAND_HELP


class _Commands(stopping.Group):
    """Makes each command when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMAND_HELP)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _command(cmd_name) if cmd_name in COMMAND_HELP else None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        word = args[0]
        if word in COMMAND_HELP or word.startswith("-") or ctx.resilient_parsing:
            return super().resolve_command(ctx, args)
        remedy = suggest(word, COMMAND_HELP)
        if Path(word).suffix:
            remedy = f"put one first, as in: unflip info {word}"
        raise click.UsageError(f"No such command {word!r}; {remedy}", ctx)

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        usage.write_overview(ctx, formatter)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="unflip")
def main() -> None:
    """Harden state machines and RTL against bit flips, prove it, and predict what it buys."""


def _command(name: str) -> click.Command:
    known = groups.options_of(groups.COMMANDS.get(name, groups.CommonOptions))
    design = click.Argument(["files"], type=click.Path(), nargs=-1, metavar="DESIGN...")
    extra = [
        click.Option(
            ["--json", "as_json"], is_flag=True, help="Print one JSON object, and nothing else."
        ),
        click.Option(
            ["--junit"], type=click.Path(), metavar="FILE", help="Write the checks as JUnit XML."
        ),
    ]

    def call(files: tuple[str, ...], as_json: bool, junit: str | None, **values: Any) -> None:
        for word in files:
            if units.is_unit(word) and not Path(word).exists():
                raise click.UsageError(
                    f"There is no file {word}. If it is a unit, join it to its number, as in 50MHz."
                )
        design = files[0] if files else None
        values["source"] = (*files[1:], *values["source"])
        if design is None and values["file_list"]:
            design = values["file_list"][0]
        if design is None and name != "doctor":
            raise click.UsageError("Missing argument 'DESIGN'.")
        if junit:
            _check_junit_path(junit, files, [(known[n], v) for n, v in values.items() if v])
        given = {n: (known[n], v) for n, v in values.items() if v not in (None, ())}
        sys.exit(_execute(name, design, given, as_json, junit))

    return usage.GroupedCommand(
        name,
        callback=call,
        params=[design, *(_option(name, option) for option in known.values()), *extra],
        help=COMMAND_HELP[name].summary,
        short_help=COMMAND_HELP[name].summary,
    )


def _check_junit_path(
    junit: str, files: Sequence[str], given: Sequence[tuple[groups.Option, Any]]
) -> None:
    """The file is written even when the command stops, so it must not be one that is read."""
    named = dict.fromkeys(files, "the design")
    for option, value in given:
        if option.kind == groups.File and option.shape is not dict:
            for file in value if option.shape else [value]:
                named.setdefault(file, f"the file of {option.flag}")
    for file, what in named.items():
        if Path(file).resolve() == Path(junit).resolve():
            raise click.UsageError(f"--junit {junit} would overwrite {what}.")


def _option(command: str, option: groups.Option) -> click.Option:
    names = [option.flag, option.name]
    if option.name in groups.SHORT_FLAGS:
        names.insert(1, groups.SHORT_FLAGS[option.name])
    if option.kind is bool:
        return click.Option(names, is_flag=True, default=None, help=option.help)
    kind: Any = str
    if option.choices:
        kind = click.Choice(option.choices, case_sensitive=False)
    elif option.shape is not dict:
        kind = {int: _Count(), float: float, groups.File: click.Path()}.get(option.kind, str)
    return click.Option(
        names,
        type=kind,
        multiple=option.shape is not None,
        metavar=option.metavar or None,
        help=option.help_with(default_of(command, option.name)),
    )


class _Count(click.ParamType):  # type: ignore[type-arg]
    """A whole number, which may be written as 1e6."""

    name = "integer"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        with suppress(ValueError):
            # A float would round a long seed.
            if str(value).lstrip("-").isdecimal():
                return int(value)
            if float(value).is_integer():
                return int(float(value))
        raise click.BadParameter(f"{value!r} is not a whole number.", ctx, param)


def _value(option: groups.Option, given: Any) -> Any:
    if option.shape is not dict:
        return list(given) if option.shape else given
    pairs = {}
    for text in given:
        key, equals, value = (
            text.partition("=") if option.name in ("define", "parameter") else text.rpartition("=")
        )
        try:
            if not equals and option.name != "define":
                raise ValueError
            pairs[key] = float(value) if option.kind is float else value if equals else "1"
        except ValueError:
            raise BadInput(f"{option.flag} is {text!r}; write {option.metavar}") from None
    return pairs


def _execute(
    name: str,
    design: str | None,
    given: Mapping[str, tuple[groups.Option, Any]],
    as_json: bool,
    junit: str | None,
) -> int:
    # rich is slow to import, and --help does not need it.
    from . import terminal

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        function = getattr(import_module("unflip"), name)
        options = {key: _value(*pair) for key, pair in given.items()}
        with terminal.progress():
            result = function() if name == "doctor" else function(design, **options)
        if junit:
            write_files({Path(junit): result.junit()})
        printed = json.dumps(result.to_json(), allow_nan=False) if as_json else result.tables()
    except (Exception, KeyboardInterrupt) as error:
        return stopping.stop(name, design, error, as_json, junit)
    for warning in result.warnings:
        click.echo(f"unflip: warning: {warning}", err=True)
    if isinstance(printed, str):
        click.echo(printed)
    else:
        terminal.show(printed)
    for check in result.checks():
        if not check.passed:
            click.echo(f"unflip: failed: {check.name}: {check.detail}", err=True)
    return 0 if result.passed else 1
