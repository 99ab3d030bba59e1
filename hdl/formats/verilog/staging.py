"""Copies of a design's files, under names that are safe in any tool's script."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from ...elaborate.read_options import ReadOptions
from ...elaborate.refusals import Unsupported
from ...host.errors import BadInput, TooLarge
from ...host.files import read_text
from .units import names_used, units_in

_MOST_FILES = 2_000
_LIBRARY_SUFFIXES = (".v", ".sv")
_FILE_NAME = re.compile(r'(`include\s*|\$readmem[hb]\s*\(\s*)"([^"\n]+)"')
# With $readmem, a file's name may come through a parameter.
_DATA_NAME = re.compile(r'()"([^"\n]+\.(?:hex|mem[hb]?|vmem|bin|dat|data|txt|init|list|rom))"')
_UNIT_START = re.compile(r"^\s*(package|module)\b", re.MULTILINE)


@dataclass
class Staged:
    """The copies of a design's files. Inside them, each file that is named has its copy's name.

    Attributes:
        files: The text of each copy.
        origins: The user's file for each copy.
        given: The copies of the files that the user listed.
        units: The copies to compile, with those from libraries, in an order that works.
        parameters: The top's parameters, in which memory files are renamed too.
        literals: The source's string for each that now names a copy, both with their quotes.
    """

    reading: ReadOptions
    files: dict[str, str] = field(default_factory=dict)
    origins: dict[str, Path] = field(default_factory=dict)
    given: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    parameters: dict[str, str] = field(default_factory=dict)
    literals: dict[str, str] = field(default_factory=dict)
    _names: dict[Path, str] = field(default_factory=dict)

    def add(self, path: Path) -> str:
        """Copy a file, and those that it names. Returns the copy's name."""
        if known := self._names.get(path.resolve()):
            return known
        if len(self.origins) >= _MOST_FILES:
            raise TooLarge(f"{path}: the design has over {_MOST_FILES} files; give a smaller part")
        name = self._names[path.resolve()] = f"source{len(self.origins)}.v"
        self.origins[name] = path
        self.files[name] = self.follow(_FILE_NAME, read_text(path), path)
        return name

    def follow(self, pattern: re.Pattern[str], text: str, path: Path) -> str:
        """A text from `path`, with each file that it names copied and renamed."""

        def renamed(found: re.Match[str]) -> str:
            places = [folder / found[2] for folder in (path.parent, *self.reading.include, Path())]
            target = next((place for place in places if place.is_file()), None)
            if target is None:
                return found[0]
            literal = f'"{self.add(target)}"'
            self.literals[literal] = f'"{found[2]}"'
            return found[1] + literal

        return pattern.sub(renamed, text)


def stage(path: Path, reading: ReadOptions) -> Staged:
    for source in reading.sources:
        if source.suffix.lower() in (".vhd", ".vhdl"):
            remedy = "harden each language's part by itself"
            raise Unsupported.of(source, None, "the design mixes VHDL with Verilog", remedy)
    staged = Staged(reading, parameters=dict(reading.parameters))
    staged.given = list(dict.fromkeys(staged.add(source) for source in (path, *reading.sources)))
    staged.units = _in_order([*staged.given, *_from_libraries(staged)], staged.files)
    if any("$readmem" in text for text in staged.files.values()):
        for name in list(staged.files):
            staged.files[name] = staged.follow(_DATA_NAME, staged.files[name], staged.origins[name])
        for name, value in reading.parameters.items():
            staged.parameters[name] = staged.follow(_DATA_NAME, value, path)
    return staged


def _from_libraries(staged: Staged) -> list[str]:
    """Copy the library files that hold what the design uses and does not define."""
    index = _library_index(staged.reading)
    if not index:
        return []
    added: list[str] = []
    scanned: set[str] = set()
    defined: set[str] = set()
    wanted = [staged.reading.top] if staged.reading.top else []
    while True:
        for name in [name for name in staged.files if name not in scanned]:
            scanned.add(name)
            defined |= {unit.name for unit in units_in(staged.files[name])}
            wanted += names_used(staged.files[name])
        wanted = [name for name in wanted if name in index and name not in defined]
        if not wanted:
            return added
        defined.add(wanted[0])
        copy = staged.add(index[wanted[0]])
        if copy not in scanned:
            added.append(copy)


def _library_index(reading: ReadOptions) -> dict[str, Path]:
    """The file for each unit's name. In a folder, a file is named after its unit."""
    index: dict[str, Path] = {}
    for library in reading.libraries:
        if library.is_dir():
            for suffix in reading.library_suffixes or _LIBRARY_SUFFIXES:
                for file in sorted(library.glob(f"*{suffix}")):
                    index.setdefault(file.name.removesuffix(suffix), file)
        elif library.exists():
            for unit in units_in(read_text(library)):
                index.setdefault(unit.name, library)
        else:
            raise BadInput.at(library, None, "there is no such library; check the path")
    return index


def _in_order(names: list[str], files: dict[str, str]) -> list[str]:
    """Packages, and files of nothing but macros, must be read before their users."""
    packages = {
        unit.name: name
        for name in names
        for unit in units_in(files[name])
        if unit.kind == "package"
    }
    ordered: list[str] = []
    started: set[str] = set()

    def place(name: str) -> None:
        if name in started:
            return
        started.add(name)
        for used in names_used(files[name]) if packages else ():
            if used in packages:
                place(packages[used])
        ordered.append(name)

    def only_modules(name: str) -> bool:
        return set(_UNIT_START.findall(files[name])) == {"module"}

    for name in sorted(names, key=only_modules):
        place(name)
    return ordered
