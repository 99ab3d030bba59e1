"""Each page: the prose of its template, round the tables that the code gives."""

from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from jinja2 import Environment, FileSystemLoader, StrictUndefined

import unflip
import unflip.lib
from unflip.cli import command_help
from unflip.cli.stopping import STATUS_OF_KIND
from unflip.cli.usage import example_lines
from unflip.config import options
from unflip.config.settings import ALL_FAULTS_DEFAULTS
from unflip.hdl.host import tools
from unflip.results.base import DesignResult, Result
from unflip.results.stopped import Stopped
from unflip.rtl_gen.formal.budget import USUAL_SECONDS

from . import json_keys, markdown, option_tables
from .markdown import code, joined, summary_of, table
from .schema import all_keys, results_of

DOCS = Path(__file__).resolve().parents[2] / "docs"
FOLDER = DOCS / "reference"

_NOTICE = "<!-- Written by `make reference`. Edit the code, or tools/reference/templates/. -->\n\n"

# The pages of the manual that explain a command, or a group of options.
_COMMAND_GUIDES = {
    "run": ("tutorial", "signing"),
    "explore": ("schemes", "workloads"),
    "info": ("formats", "rtl"),
    "harden": ("schemes", "rtl", "library"),
    "prove": ("proof", "own-flow"),
    "build": ("hardware", "layout"),
    "predict": ("models", "sampling", "memory-reliability", "signing"),
    "inject": ("campaigns", "workloads", "fmeda"),
    "bits": ("bitstream",),
    "convert": ("formats",),
    **dict.fromkeys(("latency", "steady", "size", "decompose"), ("analyses",)),
}
_TOPIC_GUIDES = {
    "Hardening": ("schemes", "layout"),
    "State machines": ("schemes",),
    "Memory protection": ("memories",),
    "Upsets and gate errors": ("models",),
    "Upsets in memories": ("memory-reliability",),
    "Configuration upsets": ("bitstream",),
    "Other faults": ("analyses",),
    "Clocks and the failure criterion": ("clocks",),
    "Mission and requirements": ("signing",),
    "Random inputs": ("models",),
    "Recorded workloads": ("workloads",),
    "Simulation and sampling": ("campaigns", "sampling"),
    "Target hardware": ("hardware", "layout", "own-flow"),
    "Reading the design": ("formats",),
}


def pages() -> dict[Path, str]:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "code": code,
        "from_help": markdown.from_help,
        "joined": joined,
        "paragraph": markdown.paragraph,
    }
    environment.globals |= {
        "help": command_help,
        "options": options,
        "option_tables": option_tables,
    }

    def render(template: str, **values: object) -> str:
        return _NOTICE + environment.get_template(template).render(values)

    written = {
        DOCS / "reference.md": render(
            "entry.md",
            common_keys=json_keys.key_table(list(all_keys(DesignResult).values()), json_keys.ENTRY),
            stopped_keys=json_keys.key_table(list(all_keys(Stopped).values()), json_keys.ENTRY),
            proof_seconds=f"{USUAL_SECONDS:g}",
            exit_statuses=_exit_statuses(),
            tool_variables=[tools.variable_for(program) for program in tools.TOOLS],
        ),
        FOLDER / "options.md": render(
            "options.md",
            guides={topic: _guides(names) for topic, names in _TOPIC_GUIDES.items()},
            all_faults=ALL_FAULTS_DEFAULTS,
        ),
        FOLDER / "python.md": render(
            "python.md",
            functions=_functions(),
            members=_summaries(Result, ("to_json", "passed", "checks", "junit", "tables")),
            errors=_errors(),
            library=_summaries(unflip.lib, unflip.lib.__all__),
        ),
    }
    for name, about in command_help.COMMAND_HELP.items():
        written[FOLDER / f"{name}.md"] = render(
            "command.md",
            name=name,
            about=about,
            guides=_guides(_COMMAND_GUIDES.get(name, ())),
            examples=[
                line for own in about.examples for line in example_lines(f"{name} {own}", 90)
            ],
            returns=_returns(name, name),
            objects=json_keys.describe_objects(name),
        )
    return written


def _guides(names: Iterable[str]) -> str:
    """Links that do not quote the pages' titles, so that editing the manual outdates nothing."""
    links = [f"[{name}.md](../{name}.md)" for name in names]
    return joined(links) if links else ""


def _returns(command: str, page: str) -> str:
    results = results_of(command)
    if len(results) == 1:
        return json_keys.link(results[0], page)
    return "; ".join(f"{json_keys.link(own, page)} {json_keys.MODES[own]}" for own in results)


def _functions() -> str:
    rows = [
        (code(name), _returns(name, "python"), about.summary)
        for name, about in command_help.COMMAND_HELP.items()
    ]
    return table(("Function", "Returns", "What it does"), rows)


def _summaries(owner: type | ModuleType, names: Iterable[str]) -> str:
    rows = [(code(name), summary_of(getattr(owner, name))) for name in names]
    return table(("Name", "Meaning"), rows)


def _error_classes() -> list[type[unflip.UnflipError]]:
    public = (getattr(unflip, name) for name in dir(unflip))
    errors = [own for own in public if isinstance(own, type) and issubclass(own, Exception)]
    return [
        own
        for own in errors
        if issubclass(own, unflip.UnflipError) and own is not unflip.UnflipError
    ]


def _errors() -> str:
    rows = [(code(own.__name__), str(own.exit_status), summary_of(own)) for own in _error_classes()]
    return table(("Exception", "Exit status", "Meaning"), rows)


def _exit_statuses() -> str:
    rows = []
    for status, meaning in command_help.EXIT_STATUSES.items():
        kinds = [code(kind) for kind, own in STATUS_OF_KIND.items() if own == status]
        raised = [code(own.__name__) for own in _error_classes() if own.exit_status == status]
        rows.append((str(status), meaning, ", ".join(kinds), ", ".join(raised)))
    return table(("Status", "Meaning", "`error_kind`, if it stopped", "Raised in Python"), rows)
