"""Time and memory at the size of the largest corpus files, and at ten times that."""

import re
from collections.abc import Iterator
from pathlib import Path

from .common import CORPUS, Target, circuit, machines, timed


def _netlist(copies: int) -> Path:
    """So many s15850, side by side."""
    text = re.sub(r"#.*", "", circuit("s15850").read_text())
    path = Path(f"netlist{copies}.bench")
    name = re.compile(r"\b(\w+)\b(?!\s*\()")
    path.write_text("".join(name.sub(rf"c{n}_\1", text) for n in range(copies)))
    return path


def _table(copies: int) -> Path:
    """So many s298, in a ring: every tenth row leads on into the next."""
    lines = (CORPUS / "kiss2" / "s298.kiss2").read_text().splitlines()
    rows = [line.split() for line in lines if line.strip() and line[0] not in ".#"]
    text = [line for line in lines if line.startswith((".i ", ".o "))]
    text += [
        f"{given} {state}_{n} {after}_{(n + (index % 10 == 0)) % copies} {output}"
        for n in range(copies)
        for index, (given, state, after, output) in enumerate(rows)
    ]
    path = Path(f"table{copies}.kiss2")
    path.write_text("\n".join(text))
    return path


def measure() -> Iterator[Target]:
    files = [*machines(), *(CORPUS / "iscas89").iterdir(), *(CORPUS / "blif").iterdir()]
    loaded = sum(not timed("info", path).error for path in files)
    yield Target("every corpus file loads", f"{loaded} of {len(files)}", loaded == len(files))
    for make in (_netlist, _table):
        for command, scheme in (("info", "none"), ("harden", "tmr"), ("harden", "correct")):
            small, large = (timed(command, make(n), scheme=scheme) for n in (1, 10))
            yield Target(
                f"{command} with {scheme} on a {make.__name__[1:]}, at 1 and 10 times the size",
                f"{small.seconds:.1f} s and {large.seconds:.1f} s; "
                f"{small.megabytes:.0f} MB and {large.megabytes:.0f} MB {large.error}",
                not (small.error or large.error),
            )
