"""The layout of `--help`: examples and the main options first, and the rest under headings."""

import re
import textwrap

import click

from ..config import options as groups
from .command_help import COMMAND_GROUPS, COMMAND_HELP, DESIGN_HELP, EXIT_STATUSES

_FIRST_STEPS = ("run example:traffic.kiss2", "explore controller.v --upset-rate 1e-15")
# A longer flag has its help on the next line.
_FLAG_COLUMN = 24


def write_overview(ctx: click.Context, formatter: click.HelpFormatter) -> None:
    """`unflip --help`."""
    formatter.write_usage(ctx.command_path, "COMMAND DESIGN... [OPTIONS]")
    _write_paragraphs(formatter, ctx.command.help or "", DESIGN_HELP)
    with formatter.section("Examples"):
        for example in (*_FIRST_STEPS, "predict --help"):
            _write_example(formatter, example)
    width = max(map(len, COMMAND_HELP))
    for heading, names in COMMAND_GROUPS.items():
        with formatter.section(heading):
            formatter.write_dl([(name.ljust(width), COMMAND_HELP[name].summary) for name in names])
    _write_options(ctx, formatter, "Options", ctx.command.get_params(ctx))
    with formatter.section("Exit status"):
        formatter.write_dl([(str(status), text) for status, text in EXIT_STATUSES.items()])
    with formatter.section("Shell completion, here for bash (or zsh_source, fish_source)"):
        formatter.write_text('eval "$(_UNFLIP_COMPLETE=bash_source unflip)"')


class GroupedCommand(click.Command):
    """`unflip COMMAND --help`, in which each option is listed once."""

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        name = str(self.name)
        about = COMMAND_HELP[name]
        arguments = "DESIGN... [OPTIONS]" if name in groups.COMMANDS else "[OPTIONS]"
        formatter.write_usage(ctx.command_path, arguments)
        _write_paragraphs(formatter, about.summary, about.details)
        with formatter.section("Examples"):
            for example in about.examples:
                _write_example(formatter, f"{name} {example}")
        for heading, parameters in self._sections(ctx).items():
            _write_options(ctx, formatter, heading, parameters)
        _write_paragraphs(formatter, "An option that ends in ... can be repeated.")

    def _sections(self, ctx: click.Context) -> dict[str, list[click.Parameter]]:
        name = str(self.name)
        known = groups.options_of(groups.COMMANDS.get(name, groups.CommonOptions))
        left = {str(own.name): own for own in self.get_params(ctx) if isinstance(own, click.Option)}
        main: list[click.Parameter] = [left.pop(option) for option in COMMAND_HELP[name].main]
        own_heading = f"More options of {name}"
        sections = {"Main options": main, own_heading: []}
        sections |= {heading: [] for heading in groups.TOPICS}
        for option, parameter in left.items():
            # --json, --junit and --help belong to the command line alone.
            heading = known[option].topic if option in known else groups.GENERAL
            sections[heading or own_heading].append(parameter)
        return {heading: parameters for heading, parameters in sections.items() if parameters}


def example_lines(example: str, width: int) -> list[str]:
    """A shell command, broken only before a flag so that it can still be pasted."""
    first, *flags = re.split(r" (?=-)", f"unflip {example}".strip())
    lines = [first]
    for flag in flags:
        if len(f"{lines[-1]} {flag} \\") <= width:
            lines[-1] += f" {flag}"
        else:
            lines[-1] += " \\"
            lines.append(f"    {flag}")
    return lines


def _write_example(formatter: click.HelpFormatter, example: str) -> None:
    indent = formatter.current_indent
    for line in example_lines(example, formatter.width - indent):
        formatter.write(f"{' ' * indent}{line}\n")


def _write_paragraphs(formatter: click.HelpFormatter, *paragraphs: str) -> None:
    for text in paragraphs:
        formatter.write_paragraph()
        with formatter.indentation():
            _write_wrapped(formatter, "", text, formatter.current_indent)


def _write_options(
    ctx: click.Context,
    formatter: click.HelpFormatter,
    heading: str,
    parameters: list[click.Parameter],
) -> None:
    with formatter.section(heading):
        indent = formatter.current_indent
        column = indent + _FLAG_COLUMN + 2
        for parameter in parameters:
            flags, text = parameter.get_help_record(ctx) or ("", "")
            flags = " " * indent + flags + (" ..." if parameter.multiple else "")
            if len(flags) + 2 > column:
                formatter.write(f"{flags}\n")
                flags = ""
            _write_wrapped(formatter, flags, text, column)


def _write_wrapped(formatter: click.HelpFormatter, lead: str, text: str, column: int) -> None:
    """click would break `--upset-rate` and `1e-7` at their hyphens."""
    wrapped = textwrap.fill(
        text,
        max(formatter.width, column + _FLAG_COLUMN),
        initial_indent=lead.ljust(column),
        subsequent_indent=" " * column,
        break_on_hyphens=False,
    )
    formatter.write(f"{wrapped}\n")
