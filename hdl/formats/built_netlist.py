"""A netlist that synthesis wrote, read cell for cell: every one of them is a fault site."""

import re
from pathlib import Path

from ..elaborate.cells import Elaborated
from ..elaborate.read_options import ReadOptions
from ..host.errors import BadInput, TooLarge
from ..host.files import read_text
from ..table import FlowTable
from . import bench, read_elaborated, yosys_json
from .run_yosys import LOG, SECONDS, YosysError, run_yosys
from .verilog import reader as verilog

_MAX_INCLUDE_DEPTH = 20

# Without -noopt, proc folds inverters into each other and into the cells that they feed. It puts
# x on branches that are never taken, which setundef clears.
_LOWER = """\
hierarchy -auto-top
proc -norom -noopt
setundef -zero c:$procmux$*
techmap
write_json netlist.json
"""

_INCLUDE = re.compile(r'`include\s*"([^"\n]+)"')
_COMMENT = r"//[^\n]*|/\*.*?\*/"
# Comments, strings and escaped names are matched only so that a `buf` inside them is not.
_BUFFERS = re.compile(
    rf'{_COMMENT}|"(?:\\.|[^"\\\n])*"|\\\S+'
    rf"|(?<![\w$])buf(?![\w$])(?P<instances>(?:{_COMMENT}|[^;])*+);",
    re.DOTALL,
)
_DELAY = re.compile(r"^\s*#\s*(\([^()]*\)|[\w.]+)")
_INSTANCE = re.compile(r"(\\\S+\s|[\w$]+)?\s*\(((?:\\\S+\s|[^()\\])*)\)")
_TERMINAL = re.compile(r"(?:\\\S+\s|[^,\\])+")


def read_built(path: Path, reading: ReadOptions) -> Elaborated:
    text = read_text(path, reading.warn)
    if yosys_json.recognises(text):
        if yosys_json.has_word_cells(text):
            return _lower(["read_json design.in"], text, path, reading)
    elif path.suffix.lower() in (".v", ".sv") or (
        verilog.recognises(text) and not bench.recognises(text)
    ):
        # Each dialect has keywords that are names in the other.
        commands = [f"read_verilog -icells {flag} design.in" for flag in ("", "-sv")]
        return _lower(commands, with_buffer_cells(_included(text, path)), path, reading)
    found = read_elaborated(path, reading)
    if isinstance(found, FlowTable):
        raise BadInput.at(path, None, "this is a flow table; give the netlist that synthesis wrote")
    return found


def with_buffer_cells(text: str) -> str:
    """Verilog with each `buf` as a cell, for `read_verilog -icells`. Yosys would make it a wire."""
    count = 0

    def cells(found: re.Match[str]) -> str:
        nonlocal count
        if found["instances"] is None:
            return found[0]
        statement = re.sub(_COMMENT, " ", found["instances"], flags=re.DOTALL)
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

    return _INCLUDE.sub(content, text)


def _lower(commands: list[str], text: str, path: Path, reading: ReadOptions) -> Elaborated:
    """Read with the first of these commands that Yosys accepts."""
    reasons = []
    for command in commands:
        try:
            folder = run_yosys(f"{command}\n{_LOWER}", {"design.in": text}, path.name)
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
            return yosys_json.elaborate((folder / "netlist.json").read_text("utf-8"), path, reading)
    raise BadInput.at(path, None, f"Yosys cannot read it ({reasons[0]}); correct the netlist")
