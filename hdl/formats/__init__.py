"""Design files. A new format is one module and one row of `_READERS` or `WRITERS`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..elaborate.cells import Elaborated
from ..elaborate.original import Elaboration, Original
from ..elaborate.read_options import ReadOptions
from ..elaborate.resets import with_reset
from ..host.errors import BadInput
from ..host.files import read_text
from ..names import composed
from ..netlist import Netlist
from ..table import FlowTable
from . import bench, blif, blif_reader, kiss2, yosys_json, yosys_json_writer
from .file_lists import with_file_lists
from .spreadsheet import delimited, state_table, workbook
from .verilog import reader as verilog
from .verilog.lowering import lower
from .vhdl import reader as vhdl
from .vhdl.staging import SUFFIXES as VHDL_SUFFIXES

_ZIP = b"PK\x03\x04"
_FOR_NETLISTS = ("top", "clock", "reset")
_FOR_VERILOG = (*_FOR_NETLISTS, "sources", "parameters", "defines", "include", "libraries")
_FOR_VHDL = (
    *_FOR_NETLISTS,
    "sources",
    "parameters",
    "libraries",
    "vhdl_libraries",
    "vhdl_standard",
)
# The option for each field of `ReadOptions` that a format may have no use for.
_FLAGS = {
    "top": "top",
    "clock": "clock-port",
    "reset": "reset",
    "sources": "source",
    "parameters": "parameter",
    "defines": "define",
    "include": "include",
    "libraries": "library",
    "vhdl_libraries": "vhdl-library",
    "vhdl_standard": "vhdl-standard",
}


class _Reader(NamedTuple):
    """`takes` names the fields of `ReadOptions` that mean something for the format."""

    title: str
    suffixes: tuple[str, ...]
    recognises: Callable[[str], bool]
    parse: Callable[[str, Path, ReadOptions], FlowTable | Elaborated]
    takes: tuple[str, ...] = ()


def _json(text: str, path: Path, reading: ReadOptions) -> Elaborated:
    elaboration = None
    if yosys_json.has_word_cells(text):
        read = Elaboration("read_json design.json\n", {"design.json": text})
        found, _, elaboration = lower(read, path, reading)
    else:
        found = yosys_json.elaborate(text, path, reading)
    reading.originals.append(Original.of_file("json", text, found.netlist, elaboration))
    return found


def _blif(text: str, path: Path, reading: ReadOptions) -> Elaborated:
    found = blif_reader.elaborate(text, path, reading)
    # The netlist's name may be a tidied form of the model's.
    first = re.search(r"(?m)^\s*\.model[ \t]+(\S+)", text)
    if first:
        top = reading.top or first[1]
    else:
        top, text = "top", f".model top\n{text}"
    original = Original.of_file("blif", text, found.netlist)
    reading.originals.append(replace(original, top=top, bitwise_ports=True))
    return found


def _bench(text: str, path: Path, reading: ReadOptions) -> Elaborated:
    found = bench.elaborate(text, path, reading)
    original = Original.of_file("bench", text, found.netlist)
    reading.originals.append(replace(original, top="top", bitwise_ports=True))
    return found


def _sheet(text: str, path: Path, reading: ReadOptions) -> FlowTable:
    return state_table.parse(delimited.from_text(text, path), path, reading)


def _looks_like_table(text: str) -> bool:
    return re.search(r"(?im)^.{0,80}\bstate\b.{0,80}[,;\t].*\n.*[,;\t]", text[:4000]) is not None


_READERS = (
    _Reader("KISS2", (".kiss2", ".kiss"), kiss2.recognises, kiss2.parse),
    _Reader("Yosys JSON", (".json",), yosys_json.recognises, _json, _FOR_NETLISTS),
    _Reader("BLIF", (".blif", ".eblif"), blif_reader.recognises, _blif, _FOR_NETLISTS),
    _Reader("ISCAS .bench", (".bench",), bench.recognises, _bench, ("clock", "reset")),
    _Reader(
        "Verilog", (".v", ".sv", ".vh", ".svh"), verilog.recognises, verilog.elaborate, _FOR_VERILOG
    ),
    _Reader("VHDL", VHDL_SUFFIXES, vhdl.recognises, vhdl.elaborate, _FOR_VHDL),
    _Reader("CSV", (".csv", ".tsv"), _looks_like_table, _sheet),
)


def read_elaborated(path: Path, reading: ReadOptions) -> FlowTable | Elaborated:
    """Read a file by its content or, where that is not clear, by its suffix."""
    text = read_text(path, reading.warn)
    named = [reader for reader in _READERS if path.suffix.lower() in reader.suffixes]
    fitting = [reader for reader in _READERS if reader.recognises(text)]
    if kiss2.recognises(text):
        fitting = fitting[:1]
    if any(reader.parse in (verilog.elaborate, vhdl.elaborate) for reader in named):
        # Almost any text with commas can look like a table, so that does not outweigh a suffix.
        fitting = [reader for reader in fitting if reader.parse is not _sheet]
    readers = [reader for reader in named if reader in fitting] or fitting or named
    if not readers:
        wanted = ", ".join(reader.title for reader in _READERS)
        raise BadInput.at(
            path, None, f"unflip does not know this format; give {wanted}, xlsx or file.py:Class"
        )
    _refuse_unused(path, reading, readers[0].title, readers[0].takes)
    # RTL names other files, whose paths must stay as they are spelled.
    is_rtl = "sources" in readers[0].takes
    return readers[0].parse(text if is_rtl else composed(text), path, reading)


def split_class(source: str | Path) -> tuple[Path, str | None]:
    """The file, and the class if this is `file.py:Class`."""
    found = re.fullmatch(r"(?i)(.*\.py):(\w+)", str(source))
    return (Path(found[1]), found[2]) if found else (Path(source), None)


def read_design(source: str | Path, reading: ReadOptions) -> FlowTable | Netlist:
    path, name = split_class(source)
    path, reading = with_file_lists(path, reading)
    if path.suffix.lower() == ".py":
        from .amaranth_source import from_file

        read_text(path)
        _refuse_unused(path, reading, "Amaranth", (*_FOR_NETLISTS, "parameters"))
        return from_file(path, name or reading.top, replace(reading, top=None))
    if _is_workbook(path):
        _refuse_unused(path, reading, "a workbook", ("top",))
        return state_table.parse(workbook.from_workbook(path, reading), path, reading)
    found = read_elaborated(path, reading)
    return found if isinstance(found, FlowTable) else with_reset(found, path, reading)


def _is_workbook(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) == _ZIP
    except OSError:
        return False


def _refuse_unused(path: Path, reading: ReadOptions, title: str, takes: tuple[str, ...]) -> None:
    for name, flag in _FLAGS.items():
        if getattr(reading, name) and name not in takes:
            raise BadInput.at(
                path, None, f"this is {title}, which has no use for --{flag}; drop it"
            )


class Writer(NamedTuple):
    """A format holds either tables or netlists."""

    table: Callable[[FlowTable], str | bytes] | None = None
    netlist: Callable[[Netlist], str] | None = None


WRITERS: Mapping[str, Writer] = {
    "kiss2": Writer(table=kiss2.write),
    "csv": Writer(table=lambda table: delimited.to_text(state_table.rows_of(table), ",")),
    "tsv": Writer(table=lambda table: delimited.to_text(state_table.rows_of(table), "\t")),
    "xlsx": Writer(table=lambda table: workbook.to_workbook(state_table.rows_of(table))),
    "blif": Writer(netlist=blif.write),
    "bench": Writer(netlist=bench.write),
    "json": Writer(netlist=yosys_json_writer.write),
}
