"""What a reader is told, and what it gives back besides the design."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ..host.errors import located
from ..surroundings import Box
from .original import Original


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a design. Readers add to `warnings` whatever they assume or leave out.

    Attributes:
        sources: More Verilog or VHDL files.
        file_lists: Files that list more of them, and options for them.
        libraries: Folders and files that are searched for what the sources use and do not define.
        library_suffixes: Those of the files in a library folder, if not the language's usual ones.
        vhdl_libraries: Files and folders, each with the VHDL library that it is compiled into.
        vhdl_standard: 93 or 08. With None, each is tried.
        top: The top module or model, or for a workbook the sheet.
        clock: The clock's port, where it is not to be found from the flip-flops.
        reset: The reset's port, with a leading `!` if it is active low, or `none`.
        as_built: The file is a synthesised netlist, to be read with its hierarchy as it is.
        keep_memories: No writable memory is made of flip-flops, however small.
        takes_boxes: Unknown cells, pads and tri-state buffers pass through, and are not refused.
        vendor_logic: Even so, the cells of AMD, Microchip and NanoXplore are read as logic.
        boxes: For hardware of a design that is not plain, the design's box for each instance.
        pads: For the same, the design's inout ports.
        stops_at_latch: A latch is refused early, with no line, since the reader will try again.
        copies: For hardware with a pin for each copy, those ports, by the design's.
        x_places: Where the source assigns x, for the warning that x is taken as 0.
        originals: A netlist's reader adds the text that it read, for a simulator to check.
    """

    sources: tuple[Path, ...] = ()
    file_lists: tuple[Path, ...] = ()
    libraries: tuple[Path, ...] = ()
    library_suffixes: tuple[str, ...] = ()
    vhdl_libraries: tuple[tuple[str, Path], ...] = ()
    vhdl_standard: str | None = None
    top: str | None = None
    parameters: Mapping[str, str] = field(default_factory=dict)
    defines: Mapping[str, str] = field(default_factory=dict)
    include: tuple[Path, ...] = ()
    clock: str | None = None
    reset: str | None = None
    as_built: bool = False
    keep_memories: bool = False
    takes_boxes: bool = False
    vendor_logic: bool = False
    boxes: Mapping[str, Box] | None = None
    pads: tuple[str, ...] = ()
    stops_at_latch: bool = False
    copies: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    x_places: str = ""
    warnings: list[str] = field(default_factory=list)
    originals: list[Original] = field(default_factory=list)

    def warn(self, path: Path, line: int | None, message: str) -> None:
        text = located(path, line, message)
        if text not in self.warnings:
            self.warnings.append(text)
