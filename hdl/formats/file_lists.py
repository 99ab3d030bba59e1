"""File lists, as simulators take them with `-f`."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..elaborate.read_options import ReadOptions
from ..host.errors import BadInput
from ..host.files import read_text

SUFFIXES = (".f", ".flist", ".vc")
"""A design with one of these is a file list. Case does not matter."""

# A comment starts only where a word could, so rtl//top.v is a path.
_WORD = re.compile(r'(?P<comment>(?://|#)[^\n]*|/\*.*?\*/)|(?:"[^"\n]*"|\S)+', re.DOTALL)
_VARIABLE = re.compile(r"\$(?:(\w+)|\{(\w+)\}|\((\w+)\))")
_TOP_FLAGS = ("-top", "--top", "--top-module", "-s")
_WITH_VALUE = ("-f", "-F", "-y", "-v", "-I", "-incdir", "-D", "-G", "-timescale", "--timescale")


def with_file_lists(design: Path, reading: ReadOptions) -> tuple[Path, ReadOptions]:
    """The main file, and the options with what their lists hold. The options' own values win."""
    files = [design, *reading.sources]
    if not reading.file_lists and not any(file.suffix.lower() in SUFFIXES for file in files):
        return design, reading
    found = _Lists(reading)
    for file in files:
        if file in reading.file_lists:
            continue  # With -f and no other file, the list stands in for the design.
        if file.suffix.lower() in SUFFIXES:
            found.read(file, own_folder_first=file.suffix == ".F")
        else:
            found.sources.append(file)
    for file in reading.file_lists:
        found.read(file, own_folder_first=False)
    if not found.sources:
        raise BadInput.at(design, None, "this list names no design file; add one on each line")
    main, *others = dict.fromkeys(found.sources)
    return main, replace(
        reading,
        sources=tuple(others),
        file_lists=(),
        top=reading.top or found.top,
        parameters={**found.parameters, **reading.parameters},
        defines={**found.defines, **reading.defines},
        include=(*reading.include, *found.include),
        libraries=(*reading.libraries, *found.libraries),
        library_suffixes=(*reading.library_suffixes, *found.suffixes),
        vhdl_libraries=(*reading.vhdl_libraries, *found.vhdl_libraries),
    )


@dataclass
class _Lists:
    """What the lists have said so far. `work` is the VHDL library that files now go into."""

    reading: ReadOptions
    sources: list[Path] = field(default_factory=list)
    include: list[Path] = field(default_factory=list)
    libraries: list[Path] = field(default_factory=list)
    suffixes: list[str] = field(default_factory=list)
    vhdl_libraries: list[tuple[str, Path]] = field(default_factory=list)
    defines: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, str] = field(default_factory=dict)
    top: str | None = None
    work: str = "work"
    open_lists: list[Path] = field(default_factory=list)

    def read(self, path: Path, own_folder_first: bool) -> None:
        """Simulators look for a path from the working folder, or with -F from the list's own."""
        if path.resolve() in self.open_lists:
            raise BadInput.at(path, None, "this list includes itself; remove that -f")
        self.open_lists.append(path.resolve())
        folders = (path.parent, Path()) if own_folder_first else (Path(), path.parent)
        for line, flag, value in _entries(path):
            if flag in ("", "-f", "-F", "-y", "-v", "-I", "-incdir", "+incdir"):
                target = next((f / value for f in folders if (f / value).exists()), None)
                if target is not None:
                    self._take_path(flag, target)
                elif flag in ("", "-f", "-F", "-v"):
                    raise BadInput.at(path, line, f"there is no file {value}; check the path")
                else:
                    self.reading.warn(path, line, f"there is no folder {value}, so it is left out")
            elif not self._take_setting(flag, value):
                self.reading.warn(path, line, f"{flag} means nothing to unflip, and is ignored")
        self.open_lists.pop()

    def _take_path(self, flag: str, target: Path) -> None:
        if flag in ("-f", "-F"):
            self.read(target, own_folder_first=flag == "-F")
        elif flag in ("-y", "-v"):
            self.libraries.append(target)
        elif flag:
            self.include.append(target)
        elif self.work == "work":
            self.sources.append(target)
        else:
            self.vhdl_libraries.append((self.work, target))

    def _take_setting(self, flag: str, value: str) -> bool:
        name, equals, text = value.partition("=")
        if flag in ("-D", "+define"):
            self.defines[name] = text if equals else "1"
        elif flag == "-G":
            self.parameters[name] = text
        elif flag == "+libext":
            self.suffixes.append(value)
        elif flag == "--work":
            self.work = value.lower()
        elif flag in _TOP_FLAGS:
            self.top = value
        else:
            return False
        return True


def _entries(path: Path) -> Iterator[tuple[int, str, str]]:
    """The line, flag and value of each entry. A file has no flag."""
    words = _words(path)
    for line, word in words:
        if word in _WITH_VALUE or word in _TOP_FLAGS:
            _, value = next(words, (line, ""))
            if not value:
                raise BadInput.at(path, line, f"{word} has nothing after it; give its value")
            yield line, word, value
        elif word.startswith("+"):
            name, *values = word[1:].rstrip("+").split("+")
            for value in values or [""]:
                yield line, f"+{name}", value
        elif word[:2] in ("-I", "-D", "-G"):
            yield line, word[:2], word[2:]
        elif word.startswith("-"):
            flag, _, value = word.partition("=")
            yield line, flag, value
        else:
            yield line, "", word


def _words(path: Path) -> Iterator[tuple[int, str]]:
    text = read_text(path)
    for found in _WORD.finditer(text):
        if found["comment"] is not None:
            continue
        line = text.count("\n", 0, found.start()) + 1
        word = found[0]
        # Quotes after an equals sign belong to a string value. Others only keep spaces in a path.
        if '="' not in word:
            word = word.replace('"', "")
        for variable in _VARIABLE.finditer(word):
            name = variable[1] or variable[2] or variable[3]
            if name not in os.environ:
                raise BadInput.at(path, line, f"the variable {name} is not set; export it")
        yield line, _VARIABLE.sub(lambda v: os.environ[v[1] or v[2] or v[3]], word)
