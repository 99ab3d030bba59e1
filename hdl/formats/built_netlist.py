"""A netlist that synthesis wrote, read cell for cell: every one of them is a fault site."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..elaborate.cells import Elaborated
from ..elaborate.read_options import ReadOptions
from ..host.errors import BadInput, TooLarge
from ..host.files import read_text
from ..table import FlowTable
from ..word_design import Json
from . import bench, read_elaborated, yosys_json
from .multipliers import AS_ADDERS
from .run_yosys import LOG, SECONDS, YosysError, run_yosys
from .verilog import reader as verilog
from .verilog.text import COMMENT, COMMENT_OR_STRING, INCLUDE

_MAX_INCLUDE_DEPTH = 20

# Without -noopt, proc folds inverters into each other and into the cells that they feed.
_LOWER = """\
hierarchy {top}
proc -norom -noopt
tribuf
{multipliers}techmap
write_json netlist.json
"""

# Comments, strings and escaped names are matched only so that a `buf` inside them is not.
_BUFFERS = re.compile(
    rf"{COMMENT_OR_STRING.pattern}|\\\S+"
    rf"|(?<![\w$])buf(?![\w$])(?P<instances>(?:{COMMENT.pattern}|[^;])*+);",
    re.DOTALL,
)
_MODULE = re.compile(r"(?<![\w$])module\s+\\?((?<=\\)\S+|[\w$]+)")
_DELAY = re.compile(r"^\s*#\s*(\([^()]*\)|[\w.]+)")
_INSTANCE = re.compile(r"(\\\S+\s|[\w$]+)?\s*\(((?:\\\S+\s|[^()\\])*)\)")
_TERMINAL = re.compile(r"(?:\\\S+\s|[^,\\])+")


class Hierarchy(NamedTuple):
    """The modules of Yosys' JSON, and the top if that is not the one which they mark."""

    modules: Json
    top: str | None = None


def read_built(path: Path, reading: ReadOptions, name: str) -> Elaborated | Hierarchy:
    """If the file has a module of the design's `name`, that is the one which will be used.

    Verilog and JSON are left as modules, so that some can be set aside.
    """
    text = read_text(path, reading.warn)
    escaped = re.escape(name)
    if yosys_json.recognises(text):
        if name in yosys_json.module_names(text):
            reading = replace(reading, top=name)
        if yosys_json.has_word_cells(text):
            top = f"-top {name}" if reading.top else ""
            return _lower(["read_json design.in"], top, text, path, reading)
        if yosys_json.module_names(text):
            return Hierarchy(yosys_json.loads(text)["modules"], reading.top)
    elif path.suffix.lower() in (".v", ".sv") or (
        verilog.recognises(text) and not bench.recognises(text)
    ):
        # Each dialect has keywords that are names in the other.
        commands = [f"read_verilog -icells {flag} design.in" for flag in ("", "-sv")]
        text = _included(text, path)
        return _lower(commands, top_flag(text, name, path), with_buffer_cells(text), path, reading)
    elif re.search(rf"(?m)^\s*\.model\s+{escaped}\s*$", text):
        reading = replace(reading, top=name)
    found = read_elaborated(path, reading)
    if isinstance(found, FlowTable):
        raise BadInput.at(path, None, "this is a flow table; give the netlist that synthesis wrote")
    return found


def top_flag(text: str, name: str, path: Path) -> str:
    """How Yosys' `hierarchy` is to find the top of some Verilog. Left to itself, it would guess."""
    code = COMMENT.sub(" ", text)
    modules = _MODULE.findall(code)
    if name in modules:
        return f"-top {name}"
    words = Counter(re.findall(r"(?<=\\)\S+|[\w$]+", code))
    unused = [module for module in modules if words[module] == 1]
    if len(unused) > 1:
        message = f"it has no module {name}, and any of {', '.join(unused[:8])} could be its top"
        raise BadInput.at(path, None, f"{message}; rename the right one, or remove the others")
    return f"-top {unused[0]}" if unused else "-auto-top"


def with_buffer_cells(text: str) -> str:
    """Verilog with each `buf` as a cell, for `read_verilog -icells`. Yosys would make it a wire."""
    count = 0

    def cells(found: re.Match[str]) -> str:
        nonlocal count
        if found["instances"] is None:
            return found[0]
        statement = COMMENT.sub(" ", found["instances"])
        placed = []
        for _, terminals in _INSTANCE.findall(_DELAY.sub("", statement)):
            *outputs, source = _TERMINAL.findall(terminals) or [""]
            for output in outputs:
                count += 1
                placed.append(f"\\$buf{count} (.A({source}), .Y({output}))")
        instances = ", ".join(placed).replace("\n", " ")
        # The lines after it keep their numbers, for Yosys' messages.
        return f"\\$_BUF_ {instances};" + "\n" * found[0].count("\n")

    return _BUFFERS.sub(cells, text)


def _included(text: str, path: Path, depth: int = 0) -> str:
    """The text with the files that it includes in place, since Yosys sees only this copy."""

    def content(found: re.Match[str]) -> str:
        for target in (path.parent / found[1], Path(found[1])):
            if target.is_file() and depth < _MAX_INCLUDE_DEPTH:
                return _included(read_text(target), target, depth + 1)
        return found[0]

    return INCLUDE.sub(content, text)


def _lower(commands: list[str], top: str, text: str, path: Path, reading: ReadOptions) -> Hierarchy:
    """Read with the first of these commands that Yosys accepts."""
    reasons = []
    for command in commands:
        try:
            folder = run_yosys(
                f"{command}\n{_LOWER.format(top=top, multipliers=AS_ADDERS)}",
                {"design.in": text},
                path.name,
            )
        except TimeoutError:
            raise TooLarge(
                f"{path}: Yosys took over {SECONDS} s to read it; give it as Yosys JSON"
            ) from None
        except YosysError as failed:
            reasons.append(failed.reason.replace("design.in", str(path)))
        else:
            for line in (folder / LOG).read_text(errors="replace").splitlines():
                if "Warning: " in line:
                    reading.warn(
                        path, None, line.replace("Warning: ", "").removeprefix("design.in:")
                    )
            design = yosys_json.loads((folder / "netlist.json").read_text("utf-8"))
            return Hierarchy(design["modules"], reading.top)
    raise BadInput.at(path, None, f"Yosys cannot read it ({reasons[0]}); correct the netlist")
