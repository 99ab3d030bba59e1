"""Where a command writes its files, and gathers its warnings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ..hdl.host.errors import BadInput
from ..hdl.host.files import write_files


@dataclass(frozen=True)
class Workspace:
    """This is the only thing that a stage changes.

    Attributes:
        folder: Where outputs go.
        inputs: The design's own files, which are never written over.
    """

    folder: Path
    inputs: tuple[Path, ...] = ()
    _warnings: list[str] = field(default_factory=list)

    @property
    def store(self) -> Path:
        """Where campaigns keep their chunks, so that they can resume."""
        return self.folder / "chunks"

    def warn(self, *messages: str) -> None:
        self._warnings.extend(messages)

    @property
    def warnings(self) -> list[str]:
        """Those so far, each once."""
        return list(dict.fromkeys(self._warnings))

    def write(self, contents: Mapping[Path, str | bytes]) -> None:
        inputs = [path for path in self.inputs if path.exists()]
        for path in contents:
            if path.exists() and any(map(path.samefile, inputs)):
                message = "this is the design's own file; choose another folder with -o"
                raise BadInput.at(path, None, message)
        write_files(contents)
