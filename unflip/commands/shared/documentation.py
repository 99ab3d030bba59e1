"""Giving `help()` the same words for a command's options that `--help` has."""

import inspect
import textwrap
from collections.abc import Callable
from typing import TypeVar

from ...config.options import COMMANDS, options_of
from ...config.settings import default_of

Command = TypeVar("Command", bound=Callable[..., object])


def documented(function: Command) -> Command:
    """Add its options to the docstring of a function that is named as its command is."""
    lines = [inspect.cleandoc(function.__doc__ or ""), "", "Keyword arguments:"]
    for option in options_of(COMMANDS[function.__name__]).values():
        text = option.help_with(default_of(function.__name__, option.name))
        if option.choices:
            text += f" One of: {', '.join(option.choices)}."
        if option.shape is dict:
            text += f" A mapping, as in {option.metavar}."
        elif option.shape is list:
            text += " One value, or a list."
        entry = f"{option.name}: {text}"
        lines += textwrap.wrap(entry, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)
    function.__doc__ = "\n".join(lines)
    return function
