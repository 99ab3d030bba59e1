"""The result of `build`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

from .base import DesignResult, Table, labelled, optional
from .checks import Check
from .formatting import listing, number
from .proof import Proved
from .quantities import Area, Count, Megahertz


class PlainSize(TypedDict, total=False):
    """The unhardened design, built with the same tools."""

    luts: Count
    """For a board: its LUTs after synthesis."""
    logic_cells: Count
    """For a board: its logic cells after packing."""
    flip_flops: Count
    """Its flip-flops."""
    fmax_mhz: Megahertz | None
    """For a board: its highest clock frequency after routing; None if no path is timed."""
    area: Area
    """For a cell library: the area of its cells."""
    cells: Count
    """For a cell library: its cells, of all types together."""
    blocks: dict[str, Count]
    """For a board: its cells other than LUTs and flip-flops, by type."""


class ClockTiming(TypedDict):
    """One clock's timing, on the paths between its own flip-flops."""

    fmax_mhz: Megahertz
    """The highest frequency after routing."""
    target_mhz: Megahertz
    """The frequency that it must reach."""


@dataclass(frozen=True, kw_only=True)
class Build(DesignResult):
    """Built hardware. If a check fails, its logs are written, but no bitstream or netlist."""

    # Any build
    proved: bool | None
    """Whether the proof holds for the hardware, and no redundant flip-flop was lost. Timing is
    checked separately. None for a self-test, which is not proved."""
    flip_flops: Count
    """The flip-flops in the hardware."""
    lost: list[str]
    """The redundant flip-flops that synthesis merged or removed."""
    proof: Proved | None
    """The proof of the hardware; None for a self-test."""
    plain: PlainSize | None
    """The unhardened design's size and speed; None for a self-test, or if the source did not
    build."""
    logs: list[Path]
    """The tools' logs."""

    # For a board
    board: str | None = optional()
    """The board."""
    bitstream: Path | None = None
    """The bitstream; None if a check failed, or for a cell library."""
    luts: Count | None = None
    """The LUTs after synthesis, including those in carry chains and LUT RAMs; None for a cell
    library."""
    blocks: dict[str, Count] | None = optional()
    """The other cells, by type: carries, RAMs, multipliers and the source's own primitives."""
    logic_cells: Count | None = None
    """The logic cells after packing; None for a cell library."""
    fmax_mhz: Megahertz | None = None
    """The highest clock frequency after routing, and with several clocks the lowest of theirs. None
    if no path is timed, or for a cell library."""
    target_mhz: Megahertz | None = optional()
    """The clock frequency that the build must reach."""
    clocks: dict[str, ClockTiming] | None = optional()
    """With several timed clocks: the timing of each, by its net. Paths between clocks are not
    timed."""
    placement: str | None = optional()
    """`apart` for unflip's layout, which keeps the copies apart, or `nextpnr` for nextpnr's."""

    # What was proved, and how to use it
    read_back: str | None = optional()
    """The step whose netlist was proved: `routing`, `synthesis` or `mapping`."""
    not_read_back: list[str] | None = optional()
    """Each part of the hardware that the proof did not cover, and what was checked of it."""
    pins: Path | None = optional()
    """For a board: the pin constraints that were used."""
    copies: dict[str, str] | None = optional()
    """With `--copy-pins`: the design's own port bit, by the name of each copy's pin."""
    program: str | None = optional()
    """The shell command that programs the board."""
    read_with: str | None = optional()
    """For a self-test: the shell command that reads a capture of its UART."""

    # For a cell library
    cells: dict[str, Count] | None = optional()
    """The library's cells, by type."""
    area: Area | None = optional()
    """Their total area."""
    verilog: Path | None = optional()
    """The mapped netlist, if it was proved."""
    blif: Path | None = optional()
    """The same as BLIF."""
    bench: Path | None = optional()
    """The same in the ISCAS format."""

    def _hardware_checks(self) -> list[Check]:
        checks = []
        if self.proof is not None:
            detail = "every redundant flip-flop is still there"
            if self.lost:
                detail = f"synthesis merged or removed {listing(self.lost)}"
            checks.append(Check("flip-flops", not self.lost, detail))
        clocks = self.clocks or {}
        if not clocks and self.fmax_mhz is not None and self.target_mhz is not None:
            clocks = {"it": ClockTiming(fmax_mhz=self.fmax_mhz, target_mhz=self.target_mhz)}
        for name, clock in clocks.items():
            fmax, target = clock["fmax_mhz"], clock["target_mhz"]
            detail = f"{name} runs at {fmax:.1f} MHz, and {target:g} MHz is the target"
            if fmax < target:
                detail += "; ask for less in --clock and the pin file, or use a smaller scheme"
            checks.append(Check("timing", fmax >= target, detail))
        return checks

    def checks(self) -> list[Check]:
        proof_checks = self.proof.checks() if self.proof else []
        return proof_checks + self._hardware_checks()

    def tables(self) -> list[Table]:
        plain = self.plain or PlainSize()
        blocks, plain_blocks = self.blocks or {}, plain.get("blocks", {})
        pairs = (
            ("LUTs", self.luts, plain.get("luts")),
            ("Logic cells", self.logic_cells, plain.get("logic_cells")),
            ("Area", self.area, plain.get("area")),
            ("Flip-flops", self.flip_flops, plain.get("flip_flops")),
            *(
                (kind, blocks.get(kind, 0), plain_blocks.get(kind, 0) if plain else None)
                for kind in blocks | plain_blocks
            ),
            ("Fmax, MHz", self.fmax_mhz, plain.get("fmax_mhz")),
        )
        sizes = [
            (name, number(built), number(other))
            for name, built, other in pairs
            if built is not None
        ]
        rows = self.proof.rows() if self.proof else []
        if self.placement == "apart":
            rows.append(("Layout", "the copies are apart, and the nets that they share are short"))
        if self.read_back:
            rows.append(("Read back", f"the netlist after {self.read_back}"))
        rows += [("Not read back", part) for part in self.not_read_back or ()]
        for name, clock in (self.clocks or {}).items():
            reached = f"{clock['fmax_mhz']:.1f} MHz, for a target of {clock['target_mhz']:g}"
            rows.append(("Clock", f"{name} reaches {reached}"))
        if self.clocks:
            rows.append(("Not timed", "paths from one clock to another"))
        rows += [("FAILS", check.detail) for check in self._hardware_checks() if not check.passed]
        if self.cells:
            rows.append(("Cells", ", ".join(f"{n} {name}" for name, n in self.cells.items())))
        rows += labelled(
            ("Bitstream", self.bitstream),
            ("Pins", self.pins),
            ("Verilog", self.verilog),
            ("BLIF", self.blif),
            ("Bench", self.bench),
            ("To program", self.program),
            ("To read", self.read_with),
        )
        title = f"{self.title}, for {self.board or 'a cell library'}"
        return [Table(title, ("", "Built", "Plain"), sizes), Table("The hardware", (), rows)]
