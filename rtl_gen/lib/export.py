"""A design as one text, with the modules that keep its redundancy."""

from typing import Any

from amaranth.back import rtlil

from .kept import rtlil_to_verilog


class FileCollector:
    """As much of a platform as the library asks for: a place to put the files of kept modules."""

    toolchain = "Yosys"

    def __init__(self) -> None:
        self.extra_files: dict[str, str] = {}

    def add_file(self, name: str, text: str) -> None:
        self.extra_files[name] = text

    def texts(self, suffix: str) -> list[str]:
        return [text for name, text in self.extra_files.items() if name.endswith(suffix)]


def to_sources(design: Any, name: str, ports: Any = None) -> tuple[str, str]:
    """The design as RTLIL, and any Verilog that it instantiates."""
    platform = FileCollector()
    top = rtlil.convert(design, name, platform, ports=ports, emit_src=False)
    return "\n".join([top, *platform.texts(".il")]), "\n".join(platform.texts(".v"))


def to_verilog(design: Any, name: str = "top", *, ports: Any = None) -> str:
    """Like `amaranth.back.verilog.convert`, but synthesis keeps the redundancy of this text."""
    text, instantiated = to_sources(design, name, ports)
    return rtlil_to_verilog(text) + instantiated
