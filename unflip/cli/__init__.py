"""The command line. Each command's flags are made from its group in `options`."""

import io
import json
import sys
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import click

from ..config import options as groups
from ..config.settings import default_of
from ..hdl.host.errors import BadInput
from ..hdl.host.files import write_files
from . import stopping


class _Help(NamedTuple):
    summary: str
    examples: tuple[str, ...]


_COMMANDS: Mapping[str, _Help] = {
    "run": _Help(
        "Harden, prove, predict, inject, compare and report.",
        (
            "example:traffic.kiss2",
            "uart.v --scheme correct --clock 50MHz --upset-rate 1e-7/bit-day --mission 5y",
        ),
    ),
    "info": _Help("Show what was read, and what was assumed.", ("uart.v --top uart_rx",)),
    "harden": _Help(
        "Write the hardened design as Verilog and BLIF.",
        ("fsm.kiss2 -t 2 -o out", "cpu.v --scheme correct --register state"),
    ),
    "prove": _Help(
        "Prove equivalence and fault tolerance.",
        ("fsm.kiss2 --scheme tmr", "fsm.kiss2 --netlist synthesised.json"),
    ),
    "predict": _Help(
        "Predict the time to first error.",
        (
            "fsm.kiss2 --upset-rate 1e-15 --rank",
            "fsm.kiss2 --clock 50MHz --upset-rate 100FIT --require-mttf 1e6y",
        ),
    ),
    "latency": _Help(
        "Predict how long a fault stays hidden, or rank all faults.",
        ("fsm.kiss2 --scheme none --fault 'x[0]/1'", "s27.bench"),
    ),
    "steady": _Help(
        "Give long-run probabilities of states, outputs and errors.",
        ("counter.bench --weight c/1=0.1 --weight b/1=0.2",),
    ),
    "inject": _Help(
        "Measure by fault injection, and compare with the prediction.",
        (
            "fsm.kiss2 --sim icarus --upset-rate 0.02",
            "s5378.bench --sim native --upset-rate 1e-15 --precision 0.01",
        ),
    ),
    "build": _Help(
        "Build a bitstream or a gate netlist, and prove what was built.",
        ("fsm.kiss2 --board icebreaker --pins board.pcf", "fsm.kiss2 --liberty cells.lib"),
    ),
    "bits": _Help(
        "Judge every configuration bit of the bitstream.",
        ("uart.v --scheme tmr --board hx8k", "uart.v --board hx8k --replay 14,31,2,17"),
    ),
    "explore": _Help(
        "Compare the schemes, and recommend the smallest that will do.",
        (
            "uart.v --clock 50MHz --upset-rate 1e-7/bit-day --mission 5y --require-reliability "
            "99.99%",
        ),
    ),
    "size": _Help(
        "Find how many copies of each element a reliability takes.",
        ("fsm.kiss2 --reliability 0.999 --mission 1000 --element-reliability 0.9999",),
    ),
    "decompose": _Help(
        "Split a machine into a front and a tail, or into components.",
        ("fsm.kiss2 --scheme tmr", "fsm.kiss2 --components 3 --fault 'x[0]/1'"),
    ),
    "convert": _Help(
        "Write a design in another format.",
        ("table.xlsx --to kiss2", "fsm.kiss2 --scheme tmr --to out.bench"),
    ),
    "doctor": _Help("Show which tools were found, and how to get the rest.", ("",)),
}
_SHORT = {"output": "-o", "define": "-D", "include": "-I", "file_list": "-f", "library": "-y"}
_EPILOG = """\b
Examples:
  unflip run example:traffic.kiss2
  unflip explore controller.v --upset-rate 1e-15

\b
Shell completion, here for bash (or zsh_source, fish_source):
  eval "$(_UNFLIP_COMPLETE=bash_source unflip)"

\b
Exit status: 0 done; 1 a check failed; 2 bad input; 3 a tool is missing or failed."""


class _Commands(stopping.Group):
    """Makes each command when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _command(cmd_name) if cmd_name in _COMMANDS else None


@click.group(
    cls=_Commands,
    epilog=_EPILOG,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="unflip")
def main() -> None:
    """Harden state machines against bit flips, prove it, and find out what it buys.

    A DESIGN is a flow table (KISS2, CSV, xlsx), files of Verilog, SystemVerilog or VHDL,
    file.py:Class, a netlist (BLIF, .bench, Yosys JSON), or a TOML project file.
    """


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
        design = files[0] if files else None
        values["source"] = (*files[1:], *values["source"])
        if design is None and values["file_list"]:
            design = values["file_list"][0]
        if design is None and name != "doctor":
            raise click.UsageError("Missing argument 'DESIGN'.")
        if junit and Path(junit).resolve() in [Path(file).resolve() for file in files]:
            raise click.UsageError(f"--junit {junit} would overwrite the design.")
        sys.exit(
            _execute(
                name,
                design,
                {n: (known[n], v) for n, v in values.items() if v not in (None, ())},
                as_json,
                junit,
            )
        )

    summary, examples = _COMMANDS[name]
    epilog = "\b\nExamples:\n" + "\n".join(f"  unflip {name} {example}" for example in examples)
    order = sorted(known.values(), key=_place_in_help)
    return click.Command(
        name,
        callback=call,
        params=[design, *(_option(name, option) for option in order), *extra],
        help=summary,
        short_help=summary,
        epilog=epilog,
    )


def _place_in_help(option: groups.Option) -> int:
    """First what every command has, then the command's own, then hardening, and last reading."""
    if option.name in groups.ReadingOptions.__annotations__:
        return 3
    if option.name in groups.CommonOptions.__annotations__:
        return 0
    return 2 if option.name in groups.HardenOptions.__annotations__ else 1


def _option(command: str, option: groups.Option) -> click.Option:
    names = [option.flag, option.name]
    if option.name in _SHORT:
        names.insert(1, _SHORT[option.name])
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
        try:
            if str(value).lstrip("-").isdecimal() or float(value).is_integer():
                return int(value) if str(value).lstrip("-").isdecimal() else int(float(value))
        except ValueError:
            pass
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
