"""Copies of a VHDL design's files, each with its library."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from ...elaborate.read_options import ReadOptions
from ...elaborate.refusals import Unsupported
from ...host.errors import BadInput
from ...host.files import read_text
from .text import DesignUnit, skeleton, units_in

SUFFIXES = (".vhd", ".vhdl")
_VERILOG_SUFFIXES = (".v", ".sv")
# A string that may name a file, which a function reads to fill a memory.
_DATA_NAME = re.compile(r'"([^"\n]{1,200}\.\w+)"')


@dataclass
class StagedVhdl:
    """The copies of a design's files.

    Attributes:
        files: The text of each copy. Inside them, each data file has its copy's name.
        origins: The user's file for each copy.
        libraries: The library of each copy that is VHDL.
        units: The design units in each of those, as the user wrote them.
        given: The copies of the files that the user listed.
        data_names: Each string that names a data file, and the string that names its copy.
    """

    files: dict[str, str] = field(default_factory=dict)
    origins: dict[str, Path] = field(default_factory=dict)
    libraries: dict[str, str] = field(default_factory=dict)
    units: dict[str, list[DesignUnit]] = field(default_factory=dict)
    given: list[str] = field(default_factory=list)
    data_names: dict[str, str] = field(default_factory=dict)

    def add(self, path: Path, library: str) -> str:
        name = f"source{len(self.origins)}.vhd"
        self.origins[name], self.libraries[name] = path, library
        text = read_text(path)
        self.units[name] = units_in(text)
        self.files[name] = self.with_data(text, path)
        return name

    def with_data(self, text: str, path: Path) -> str:
        """A text from `path`, with each data file that it names copied and renamed."""

        def renamed(found: re.Match[str]) -> str:
            places = (path.parent / found[1], Path(found[1]))
            target = next((place for place in places if place.is_file()), None)
            if target is None:
                return found[0]
            name = f"source{len(self.origins)}.data"
            self.origins[name], self.files[name] = target, read_text(target)
            self.data_names[found[0]] = f'"{name}"'
            return f'"{name}"'

        return _DATA_NAME.sub(renamed, text)


def names_used(unit: DesignUnit) -> set[str]:
    """All that may be the name of another unit: selected names, components and instances."""
    code = skeleton(" ".join([*unit.context, unit.body])).lower()
    pattern = r"\.\s*(\w+)|\b(?:component|entity|new)\s+(\w+)|:\s*(\w+)\s+(?:generic|port)\s+map"
    return {name for found in re.findall(pattern, code) for name in found if name}


def stage(path: Path, reading: ReadOptions) -> StagedVhdl:
    """Of a library, only the files that hold what the design uses are copied."""
    staged = StagedVhdl()
    listed = {source.resolve(): source for source in (path, *reading.sources)}
    for source in listed.values():
        if source.suffix.lower() in _VERILOG_SUFFIXES and source != path:
            remedy = "harden each language's part by itself"
            raise Unsupported.of(source, None, "the design mixes Verilog with VHDL", remedy)
        staged.given.append(staged.add(source, "work"))

    spare: dict[tuple[str, Path], set[str]] = {}
    for library, place in (*(("work", p) for p in reading.libraries), *reading.vhdl_libraries):
        if not re.fullmatch(r"[A-Za-z]\w*", library):
            raise BadInput(f"{library!r} is no name for a VHDL library; give NAME=PATH")
        for file in _files_in(place, reading):
            if library != "work" or file.resolve() not in listed:
                names = {unit.name.lower() for unit in units_in(read_text(file))}
                spare[library.lower(), file] = names
    own = {unit.name.lower() for name in staged.given for unit in staged.units[name]}
    used = {str(reading.top).lower()}
    waiting = list(staged.given)
    while waiting:
        for unit in staged.units[waiting.pop()]:
            used |= names_used(unit)
        for (library, file), names in list(spare.items()):
            if names & (used - own if library == "work" else used):
                del spare[library, file]
                waiting.append(staged.add(file, library))
    return staged


def _files_in(place: Path, reading: ReadOptions) -> list[Path]:
    if not place.is_dir():
        return [place]
    suffixes = reading.library_suffixes or SUFFIXES
    return [file for file in sorted(place.iterdir()) if file.suffix.lower() in suffixes]
