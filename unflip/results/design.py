"""The results of reading and writing designs: `load`, `info`, `harden` and `convert`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol

from ..hdl.host.errors import BadInput
from ..hdl.passes import drop_ideal_voters
from ..rtl_gen.claim import ClaimedNetlist
from ..rtl_gen.options import Hardening
from .base import DesignResult, Table, labelled, optional
from .checks import Check
from .formatting import listing
from .proof import Scrubber, SourceCheck, surroundings_rows

if TYPE_CHECKING:
    from amaranth.lib.wiring import Component

_AMARANTH_PROOF = {
    "not run": "not proved without --prove-amaranth",
    "proved": "proved to have that protection",
    "failed": "NOT PROVED; give it to `unflip prove` as --netlist for a counter-example",
}
NO_COPY_PINS = "an Amaranth design has one of each port; drop --copy-pins, or use the Verilog"
NO_COMPONENT = (
    "{name} has more than logic on one clock, so it cannot be an Amaranth component; harden its "
    "file, and put the Verilog in an Instance"
)


@dataclass(frozen=True, kw_only=True)
class Design:
    """A design that has been read. Any command takes it in place of a file."""

    name: str
    """The top module's or the table's name."""
    origin: str
    """The file or class that it came from."""
    sha256: str = field(repr=False)
    """The digest of its files."""
    warnings: tuple[str, ...] = ()
    """What reading it had to assume."""


@dataclass(frozen=True, kw_only=True)
class Info(DesignResult):
    """What was read, and what was assumed."""

    kind: str
    """`flow table` or `netlist`."""
    inputs: int
    """The number of input bits, without the clock and the reset."""
    outputs: int
    """The number of output bits."""
    input_names: list[str]
    """Their names, from the top bit of each port down."""
    output_names: list[str]
    """The same for the outputs."""
    assumptions: list[str]
    """What was taken to be the clock, the reset and any open entries."""
    states: int | None = optional()
    """A table's number of states."""
    reset_state: str | None = optional()
    """The state in which a table starts."""
    unreachable: list[str] | None = optional()
    """A table's states that no run gets to."""
    filled_transitions: int | None = optional()
    """The open transitions of a table."""
    filled_outputs: int | None = optional()
    """The open output bits of a table."""
    flip_flops: int | None = optional()
    """A netlist's number of flip-flops."""
    gates: int | None = optional()
    """A netlist's number of gates."""
    registers: dict[str, int] | None = optional()
    """The width of each of a netlist's registers."""
    boxes: dict[str, str] | None = optional()
    """What each memory, tri-state buffer and black box is."""

    def tables(self) -> list[Table]:
        rows = [
            ("Inputs", f"{self.inputs}: {listing(self.input_names)}"),
            ("Outputs", f"{self.outputs}: {listing(self.output_names)}"),
        ]
        if self.registers is None:
            rows.append(("States", f"{self.states}, reset to {self.reset_state}"))
            rows.append(("Unreachable", listing(self.unreachable or [])))
        else:
            names = [f"{name} ({width})" for name, width in self.registers.items()]
            rows.append(("Flip-flops", f"{self.flip_flops}: {listing(names)}"))
            rows.append(("Gates", str(self.gates)))
        if self.boxes:
            rows.append(("Besides", listing([f"{n} ({kind})" for n, kind in self.boxes.items()])))
        rows += [("Assumed", text) for text in self.assumptions]
        return [Table(f"{self.design}, a {self.kind}", (), rows)]


@dataclass(frozen=True, kw_only=True)
class Hardened(DesignResult):
    """A hardened design. Other commands take it in place of a design, hardened as it was."""

    top: str
    """The Verilog module's name."""
    verilog: Path
    """The hardened Verilog."""
    blif: Path
    """The same design as flat BLIF, gate for gate."""
    state_codes: dict[str, str]
    """The register's contents in each state of a table."""
    flip_flops: int
    """The number of flip-flops, copies and check bits included."""
    gates: int
    """The number of gates."""
    registers: dict[str, int]
    """The width of each `reg` in the Verilog, by its hierarchical name."""
    protection: str
    """What the scheme claims, in words. `prove` checks it."""
    amaranth: Path | None = optional()
    """For a table: the same machine and protection, as Amaranth source that uses `unflip.lib`."""
    amaranth_proof: Literal["not run", "proved", "failed"] | None = optional()
    """Whether what that source elaborates to has the protection. `prove_amaranth` runs this."""
    memories: dict[str, str] | None = optional()
    """The scheme of each memory that stays a memory."""
    scrubbers: dict[str, Scrubber] | None = optional()
    """The `period` and the `guaranteed_period` of each memory's scrubber, in cycles."""
    exposed: dict[str, str] | None = optional()
    """What there is only one of, by name: pads, black boxes, bare memories, derived clocks."""
    crossings: list[str] | None = optional()
    """Each place where something asynchronous is sampled, and what the proof assumes there."""
    copies: dict[str, str] | None = optional()
    """Under `copy_pins`, the design's own port bit for each pin of a copy."""
    source_check: SourceCheck | None = optional()
    """The source, simulated beside the Verilog."""
    wrapper: Path | None = optional()
    """For a VHDL source: its entity, around the hardened module."""
    wrapper_verilog: Path | None = optional()
    """The hardened Verilog, with its module named as the wrapper instantiates it."""
    _design: Design = field(repr=False)
    _options: Hardening = field(repr=False)
    _claimed: ClaimedNetlist = field(repr=False)
    # What it was written from, which a later command need not make again.
    _stage: object = field(repr=False, compare=False)

    def component(self) -> "Component":
        """The design as an Amaranth `wiring.Component` in the `sync` domain."""
        # Amaranth is slow to import.
        from ..rtl_gen.emit.component import HardenedComponent

        if self.copies:
            raise BadInput(NO_COPY_PINS)
        if not self._claimed.netlist.surroundings.plain:
            raise BadInput(NO_COMPONENT.format(name=self.design))
        return HardenedComponent(drop_ideal_voters(self._claimed.netlist))

    def checks(self) -> list[Check]:
        checks = self.source_check.checks() if self.source_check else []
        if self.amaranth_proof in ("proved", "failed"):
            detail = f"{self.amaranth} is {_AMARANTH_PROOF[self.amaranth_proof]}"
            checks.append(Check("Amaranth source", self.amaranth_proof == "proved", detail))
        return checks

    def tables(self) -> list[Table]:
        codes = [f"{name} {code}" for name, code in self.state_codes.items()]
        check, amaranth = self.source_check, None
        if self.amaranth_proof:
            amaranth = f"{self.amaranth}, {_AMARANTH_PROOF[self.amaranth_proof]}"
        rows = labelled(
            ("Protection", self.protection),
            ("Size", f"{self.flip_flops} flip-flops, {self.gates} gates"),
            ("State codes", listing(codes, 6) if codes else None),
            *surroundings_rows(self.memories, self.scrubbers, self.exposed, self.crossings),
            ("Source check", check.detail if check and check.applies else None),
            ("Verilog", f"{self.verilog}, module {self.top}"),
            ("VHDL", f"{self.wrapper}, with {self.wrapper_verilog}" if self.wrapper else None),
            ("BLIF", self.blif),
            ("Amaranth", amaranth),
        )
        return [Table(self.title, (), rows)]


@dataclass(frozen=True, kw_only=True)
class Converted(DesignResult):
    """A design that was written in another format."""

    format: str
    """The format's usual file suffix."""
    path: Path
    """The file that was written."""

    def tables(self) -> list[Table]:
        return [Table(self.title, (), [("Written", str(self.path))])]


class AmaranthDesign(Protocol):
    """Amaranth ships no types, so naming its own class would let any argument pass."""

    def elaborate(self, platform: Any) -> Any: ...


DesignArgument = str | Path | Design | Hardened | AmaranthDesign
"""A design or project file, `file.py:Class`, `example:FILE`, an Amaranth design, or a result of
`load`, `table` or `harden`."""
