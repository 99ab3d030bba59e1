"""`--help` puts a few options first, and still shows them all."""

import re
import shlex

import click
import pytest
from click.testing import CliRunner

from unflip.cli import main
from unflip.cli.command_help import COMMAND_GROUPS, COMMAND_HELP
from unflip.config import options


def help_of(*words):
    """As in a terminal of 80 columns, of which click leaves two free."""
    return CliRunner().invoke(main, [*words, "--help"], terminal_width=78).stdout


def command_named(name):
    return main.get_command(click.Context(main), name)


def listed_flags(text):
    return re.findall(r"^  (?:-\w, )?(-[-\w]+)", text, re.MULTILINE)


def test_each_command_is_under_one_heading():
    grouped = [name for names in COMMAND_GROUPS.values() for name in names]
    assert sorted(grouped) == sorted([*options.COMMANDS, "doctor"]) == sorted(COMMAND_HELP)
    text = help_of()
    assert [name for name in re.findall(r"^  (\w+)  ", text, re.M) if name.isalpha()] == grouped
    assert max(map(len, text.splitlines())) <= 80


@pytest.mark.parametrize("name", COMMAND_HELP)
def test_every_flag_is_listed_once_within_80_columns(name):
    text = help_of(name)
    accepted = [own for own in command_named(name).params if isinstance(own, click.Option)]
    flags = [max(own.opts, key=len) for own in accepted]
    assert sorted(listed_flags(text.partition("Examples:")[2])) == sorted([*flags, "--help"])
    assert max(map(len, text.splitlines())) <= 80


@pytest.mark.parametrize("name", options.COMMANDS)
def test_a_few_main_options_follow_the_examples(name):
    sections = help_of(name).partition("Examples:")[2].split("\n\n")
    assert sections[1].startswith("Main options:")
    assert 1 < len(listed_flags(sections[1])) <= 6


@pytest.mark.parametrize("name", COMMAND_HELP)
def test_the_examples_can_be_pasted(name):
    printed = help_of(name).partition("Examples:\n")[2].partition("\n\n")[0]
    for line in printed.replace("\\\n", "").splitlines():
        program, command, *arguments = shlex.split(line)
        assert (program, command) == ("unflip", name)
        # This raises if a flag is unknown, or lacks its value.
        command_named(name).make_context(name, arguments)
