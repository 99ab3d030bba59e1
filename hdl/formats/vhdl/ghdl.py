"""Running GHDL on the copies of a design's files."""

import re
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..printed import Printed, printed, run_in

STANDARDS = ("08", "93")
"""The editions of VHDL that GHDL reads in full, in the order that they are tried."""

_OPTIONS = (
    "-fsynopsys",  # std_logic_arith and its kin, which every vendor's tool has.
    "-fexplicit",  # Their operators hide the predefined ones, as they expect.
    "-frelaxed",
    "--mb-comments",  # Comments may be in UTF-8.
    "-fno-caret-diagnostics",
)
_MESSAGE = re.compile(r"(?m)^(?:(\S+?):(\d+):\d+|\S*ghdl\S*?):(?:(warning|note|error):)? *(.*)")


class Message(NamedTuple):
    """`level` is error, warning or note. `file` is empty for a message about no one line."""

    level: str
    file: str
    line: int
    text: str


@dataclass(frozen=True)
class Compilation:
    """The copies' texts, the library of each that is VHDL, and the standard that they are in."""

    files: Mapping[str, str]
    libraries: Mapping[str, str]
    standard: str

    @property
    def options(self) -> list[str]:
        return [f"--std={self.standard}", *_OPTIONS]

    def synthesise(self, top: str, generics: Mapping[str, str], language: str) -> Printed:
        """The netlist in `language`: verilog, or raw-vhdl, which has the same names."""
        # GHDL takes a string or a vector without its quotes.
        values = [f"-g{name}={value.strip(chr(34))}" for name, value in generics.items()]
        arguments = ["--synth", *self.options, "--no-formal", f"--out={language}", *values]
        # The top is looked for in the library that is named last.
        for name in sorted(self.libraries, key=lambda name: self.libraries[name] == "work"):
            arguments += [f"--work={self.libraries[name]}", name]
        contents = {name: text.encode() for name, text in self.files.items()}
        return printed("ghdl", [*arguments, "-e", top], contents)

    def build(self, top: str, folder: Path) -> Printed:
        """Analyse what `top` needs, in a folder where `ghdl -r` can then simulate it."""
        for name, text in self.files.items():
            (folder / name).write_text(text, "utf-8")
        for library in dict.fromkeys(self.libraries.values()):
            names = [name for name, own in self.libraries.items() if own == library]
            done = run_in(folder, "ghdl", ["-i", *self.options, f"--work={library}", *names])
            if done.status:
                return done
        return run_in(folder, "ghdl", ["-m", *self.options, top])

    def analyse(self, top: str) -> Printed:
        """The status is 0 if the design is valid VHDL, whether or not GHDL can synthesise it."""
        with tempfile.TemporaryDirectory() as folder:
            return self.build(top, Path(folder))


def messages(run: Printed) -> list[Message]:
    return [
        Message(level or "error", file, int(line or 0), text)
        for file, line, level, text in _MESSAGE.findall(run.messages)
    ]


def first_error(run: Printed) -> Message:
    """After a crash, that is the last thing that GHDL says of it."""
    errors = [message for message in messages(run) if message.level == "error"]
    crash = re.findall(r"(?m)^raised .*|^Message: .*", run.messages + run.output)
    return errors[0] if errors else Message("error", "", 0, (crash or ["it stopped"])[0])
