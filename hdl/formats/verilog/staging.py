"""Copies of a design's files, under names that are safe in any tool's script."""

import re
from pathlib import Path

from ...elaborate.read_options import ReadOptions
from ...host.errors import TooLarge
from ...host.files import read_text

_FILE_NAME = re.compile(r'(`include\s*|\$readmem[hb]\s*\(\s*)"([^"\n]+)"')
# With $readmem, a file's name may come through a parameter.
DATA_NAME = re.compile(r'()"([^"\n]+\.(?:hex|mem[hb]?|vmem|bin|dat|data|txt|init|list|rom))"')


def stage(path: Path, reading: ReadOptions, files: dict[str, str], origins: dict[str, Path]) -> str:
    """Add a file, and those that it names, to `files`. Returns its new name."""
    for name, origin in origins.items():
        if origin.resolve() == path.resolve():
            return name
    if len(origins) >= 200:
        raise TooLarge(f"{path}: the design has over 200 files; give a smaller part")
    name = f"source{len(origins)}.v"
    origins[name] = path
    files[name] = follow(_FILE_NAME, read_text(path), path, reading, files, origins)
    return name


def follow(
    pattern: re.Pattern[str],
    text: str,
    path: Path,
    reading: ReadOptions,
    files: dict[str, str],
    origins: dict[str, Path],
) -> str:
    """The text of `path`, with each file that it names staged and renamed."""

    def staged(found: re.Match[str]) -> str:
        places = [folder / found[2] for folder in (path.parent, *reading.include, Path())]
        target = next((place for place in places if place.is_file()), None)
        return f'{found[1]}"{stage(target, reading, files, origins)}"' if target else found[0]

    return pattern.sub(staged, text)
