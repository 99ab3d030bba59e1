"""The result of `build`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

from .base import DesignResult, Table, labelled, optional
from .checks import Check
from .formatting import listing, number
from .proof import Proved


class PlainSize(TypedDict, total=False):
    """The unhardened design through the same tools. The keys are as in `Build`, but `cells` is
    their total."""

    luts: int
    logic_cells: int
    flip_flops: int
    fmax_mhz: float | None
    area: float
    cells: int
    blocks: dict[str, int]


class ClockTiming(TypedDict):
    """What one clock reaches, and what it must, on the paths between its own flip-flops."""

    fmax_mhz: float
    target_mhz: float


@dataclass(frozen=True, kw_only=True)
class Build(DesignResult):
    """Built hardware. If a check fails, its logs are written, but no bitstream or netlist."""

    proved: bool | None
    """Whether the hardware is proved and has lost no flip-flop; None for a self-test."""
    flip_flops: int
    """The number of flip-flops in the hardware."""
    lost: list[str]
    """Redundant flip-flops that synthesis merged or removed."""
    proof: Proved | None
    """The proof of the hardware."""
    plain: PlainSize | None
    """The unhardened design's size and speed."""
    logs: list[Path]
    """The tools' logs."""
    board: str | None = optional()
    """The FPGA board."""
    bitstream: Path | None = None
    """The bitstream."""
    luts: int | None = None
    """The number of LUTs after synthesis, with those in carry chains and LUT RAMs."""
    blocks: dict[str, int] | None = optional()
    """The number of each other cell: carries, RAMs, multipliers and the source's primitives."""
    logic_cells: int | None = None
    """The number of logic cells after packing."""
    fmax_mhz: float | None = None
    """The highest clock after routing, for the slowest of several; None if no path has one."""
    target_mhz: float | None = optional()
    """The clock that it must reach."""
    clocks: dict[str, ClockTiming] | None = optional()
    """Those two figures for each clock's net, if several are timed."""
    placement: str | None = optional()
    """Whose layout it is: ours, with the copies `apart`, or that of `nextpnr`."""
    read_back: str | None = optional()
    """The step whose netlist was proved: `routing`, `synthesis` or `mapping`."""
    not_read_back: list[str] | None = optional()
    """Each part of the hardware that the proof did not see, and what was checked of it."""
    pins: Path | None = optional()
    """The pin file."""
    copies: dict[str, str] | None = optional()
    """Under `copy_pins`, the design's own port bit for each pin of a copy."""
    program: str | None = optional()
    """The command that programs the board."""
    read_with: str | None = optional()
    """The command that reads a self-test's capture."""
    cells: dict[str, int] | None = optional()
    """The number of each library cell."""
    area: float | None = optional()
    """Their area, in the library's unit."""
    verilog: Path | None = optional()
    """The netlist of library cells."""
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
