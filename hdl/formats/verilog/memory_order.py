"""Putting a memory's initial values in the order of the source.

Yosys applies every `$readmem` before any assignment of an `initial` block, wherever each stands.
So the usual "fill the memory, then load a file" would lose the file.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

DUMP = "tee -q -o memory_inits.txt dump t:$meminit*\n"
"""The Yosys command whose file `reordering` reads."""

_CELL = re.compile(
    r'attribute \\src "(?P<file>[^":]+):(?P<line>\d+)\.(?P<column>\d+)[^"]*"\s+'
    r"cell \$meminit\w* .*\n(?P<body>(?:\s+(?:parameter|connect) .*\n)+)"
)
# Yosys numbers priorities as it does objects, so this is above all of them.
_FIRST_PRIORITY = 1 << 30


class _Init(NamedTuple):
    """Of two that set one word, that with the higher priority wins."""

    priority: int
    place: tuple[str, int, int]
    from_file: bool


def reordering(dump: str, files: Mapping[str, str]) -> str:
    """Yosys commands that put each `$readmem` after the assignments that stand before it."""
    lines = {name: text.split("\n") for name, text in files.items()}
    memories: dict[tuple[str, str], list[_Init]] = {}
    for cell in _CELL.finditer(dump):
        if cell["file"] not in lines:
            continue
        parameters = dict(re.findall(r"parameter (?:signed )?\\(\w+) (.*)", cell["body"]))
        line, column = int(cell["line"]), int(cell["column"])
        text = "".join(lines[cell["file"]][line - 1 : line])
        # A macro earlier in the line moves the column.
        from_file = "$readmem" in text and (text.startswith("$", column - 1) or "=" not in text)
        init = _Init(int(parameters["PRIORITY"]), (cell["file"], line, column), from_file)
        memories.setdefault((cell["file"], parameters["MEMID"]), []).append(init)

    commands = []
    for inits in memories.values():
        # Memories of one name in several modules are sorted together, which keeps each one's order.
        inits.sort()
        ordered = [init for init in inits if not init.from_file]
        for load in (init for init in inits if init.from_file):
            earlier = [index for index, init in enumerate(ordered) if init.place <= load.place]
            ordered.insert(max(earlier, default=-1) + 1, load)
        if ordered != inits:
            commands += [
                f"setparam -set PRIORITY {_FIRST_PRIORITY + index} "
                f"t:$meminit* r:PRIORITY={init.priority} %i\n"
                for index, init in enumerate(ordered)
            ]
    return "".join(commands)
