"""The tables of options, under the headings that `--help` has."""

from collections.abc import Sequence
from typing import NamedTuple, get_args

from unflip.cli.command_help import COMMAND_HELP
from unflip.config import options as declared
from unflip.config.options import COMMANDS, TOPICS, File, Option, Quantity, options_of
from unflip.config.settings import default_of

from .markdown import code, from_help, joined, paragraph, table

_TYPES = {
    bool: "boolean",
    int: "integer",
    float: "number",
    str: "string",
    File: "path",
    File | int: "path or integer",
    Quantity: "quantity",
}
# If no more commands than this lack an option, they are named instead of those that take it.
_FEW = 3


class Use(NamedTuple):
    """An option with its default. The same flag may mean or default to something else elsewhere."""

    option: Option
    default: str


def use_of(command: str, name: str) -> Use:
    option = options_of(COMMANDS[command])[name]
    default = option.usual or default_of(command, name)
    if default is None:
        return Use(option, "off" if option.kind is bool else "")
    return Use(option, from_help(str(default)))


def main_options(command: str) -> str:
    uses = [use_of(command, name) for name in COMMAND_HELP[command].main]
    rows = [(_flag_text(option), default, from_help(option.help)) for option, default in uses]
    return table(("Flag", "Default", "Meaning"), rows) if rows else ""


def has_own_options(command: str) -> bool:
    return any(option.topic is None for option in options_of(COMMANDS[command]).values())


def shared_options(topic: str) -> str:
    """A row for each use of each option. Commands have a column only where the rows differ."""
    names = [name for group in TOPICS[topic] for name in group.__annotations__]
    takers: dict[Use, list[str]] = {}
    for name in names:
        for command, group in COMMANDS.items():
            if name in group.__annotations__:
                takers.setdefault(use_of(command, name), []).append(command)
    if len({tuple(commands) for commands in takers.values()}) == 1:
        commands = _commands_text(next(iter(takers.values())))
        return f"{paragraph(f'Commands: {commands}.')}\n\n{_table(list(takers))}"
    rows, above = [], None
    for use, own in takers.items():
        *columns, meaning = _cells(use)
        meaning = "The same." if use.option == above else meaning
        rows.append((*columns, meaning, _commands_text(own)))
        above = use.option
    return table((*_HEADER, "Commands"), rows)


def own_options(command: str) -> str:
    options = options_of(COMMANDS[command]).values()
    return _table([use_of(command, option.name) for option in options if option.topic is None])


_HEADER = ("Flag", "Project key", "Type", "Default", "Meaning")


def _table(uses: Sequence[Use]) -> str:
    return table(_HEADER, map(_cells, uses))


def _cells(use: Use) -> tuple[str, ...]:
    option = use.option
    return (
        _flag_text(option),
        code(option.name),
        _type_text(option),
        use.default,
        from_help(option.help),
    )


def _flag_text(option: Option) -> str:
    value = option.metavar or "|".join(option.choices)
    text = code(f"{option.flag} {value}".strip())
    if option.name in declared.SHORT_FLAGS:
        text += f", {code(declared.SHORT_FLAGS[option.name])}"
    return text


def _type_text(option: Option) -> str:
    is_keyword = option.kind not in _TYPES and all(
        isinstance(own, str) for own in get_args(option.kind)
    )
    text = "keyword" if is_keyword else _TYPES[option.kind]
    if option.shape is None:
        return text
    plural = "quantities" if text == "quantity" else f"{text}s"
    return f"{'list' if option.shape is list else 'map'} of {plural}"


def _commands_text(commands: Sequence[str]) -> str:
    others = [command for command in COMMANDS if command not in commands]
    if not others:
        return "all"
    if len(others) <= _FEW:
        return f"all but {joined(others)}"
    return ", ".join(commands)
