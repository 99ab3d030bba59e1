"""Running Yosys to make hardware, cached by its input and its version."""

from collections.abc import Mapping
from pathlib import Path

from ...hdl.elaborate.original import Elaboration
from ...hdl.host import tools
from ...hdl.host.progress import task


def run_yosys(kind: str, files: Mapping[str, str], script: str) -> Path:
    """The folder in which Yosys has run a script on these files."""

    def make(folder: Path) -> None:
        for name, text in {**files, "script.ys": script}.items():
            (folder / name).write_text(text, encoding="utf-8")
        with task("Synthesising"):
            tools.run("yosys", ["-q", "-l", "yosys.log", "-s", "script.ys"], folder, "yosys.log")

    return tools.cached(kind, [tools.version("yosys"), script, *files.values()], make)


def reading_source(source: Elaboration) -> str:
    """The commands that read the user's own design for synthesis."""
    script = source.script
    # Synthesis may make a ROM of a case statement. That would renumber what reorders a $readmem.
    if script.endswith("proc -norom\n"):
        script = script.removesuffix(" -norom\n") + "\n"
    return f"{script}chformal -remove\ndelete t:$print\n"
