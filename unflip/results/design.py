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
from .formatting import as_ranges, listing
from .proof import Scrubber, SourceCheck, surroundings_rows
from .quantities import BitCount, Count

if TYPE_CHECKING:
    from amaranth.lib.wiring import Component

_MOST_NAMES = 24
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
    """The SHA-256 digest of its source files, with any included files, library files and memory
    images."""
    warnings: tuple[str, ...] = ()
    """What reading it had to assume."""


@dataclass(frozen=True, kw_only=True)
class Info(DesignResult):
    """What was read, and what was assumed."""

    kind: str
    """`flow table`, or `netlist` for RTL and gates."""
    inputs: BitCount
    """The inputs, not counting clocks and the reset."""
    outputs: BitCount
    """The outputs."""
    input_names: list[str]
    """The name of each input bit, from the top bit of each port down."""
    output_names: list[str]
    """The name of each output bit, in the same order."""
    assumptions: list[str]
    """What was taken to be the clock and the reset, and how unspecified entries are filled, in
    sentences."""

    # For a flow table
    states: Count | None = optional()
    """The states, including unreachable ones."""
    reset_state: str | None = optional()
    """The state in which it starts."""
    unreachable: list[str] | None = optional()
    """The states that cannot be reached from reset."""
    filled_transitions: Count | None = optional()
    """The pairs of a state and an input word whose next state is unspecified."""
    filled_outputs: Count | None = optional()
    """The unspecified output bits, summed over all pairs of a state and an input word."""

    # For RTL or a netlist
    flip_flops: Count | None = optional()
    """The flip-flops, before hardening."""
    gates: Count | None = optional()
    """The generic gates that it is lowered to, before hardening."""
    registers: dict[str, BitCount] | None = optional()
    """The width of each register, by its name."""
    boxes: dict[str, str] | None = optional()
    """A description of each memory, tri-state buffer and black box, by its name."""

    def tables(self) -> list[Table]:
        rows = [
            ("Inputs", f"{self.inputs}: {listing(as_ranges(self.input_names), _MOST_NAMES)}"),
            ("Outputs", f"{self.outputs}: {listing(as_ranges(self.output_names), _MOST_NAMES)}"),
        ]
        if self.registers is None:
            rows.append(("States", f"{self.states}, reset to {self.reset_state}"))
            rows.append(("Unreachable", listing(self.unreachable or [])))
        else:
            names = [f"{name} ({width})" for name, width in self.registers.items()]
            rows.append(("Flip-flops", f"{self.flip_flops}: {listing(names, _MOST_NAMES)}"))
            rows.append(("Gates", str(self.gates)))
        if self.boxes:
            parts = [f"{name} ({kind})" for name, kind in self.boxes.items()]
            rows.append(("Other parts", listing(parts, _MOST_NAMES)))
        rows += [("Assumed", text) for text in self.assumptions]
        return [Table(f"{self.design}, a {self.kind}", (), rows)]


@dataclass(frozen=True, kw_only=True)
class Hardened(DesignResult):
    """A hardened design. In Python, other commands take it in place of a design."""

    top: str
    """The Verilog module's name."""
    verilog: Path
    """The hardened Verilog."""
    blif: Path
    """The same design as a flat BLIF netlist."""
    state_codes: dict[str, str]
    """The bits of the whole hardened register in each state, by the state's name. Empty unless the
    design was hardened as a flow table."""
    flip_flops: Count
    """The flip-flops, including copies and check bits, but not those inside a memory's module."""
    gates: Count
    """The generic gates, before synthesis, and without those inside a memory's module."""
    registers: dict[str, BitCount]
    """The width of each `reg` in the Verilog, by its hierarchical name."""
    protection: str
    """What the scheme claims, in words. `harden` does not check the claim; `prove` does."""
    amaranth: Path | None = optional()
    """For a flow table: the same machine and protection as Amaranth source, which uses
    `unflip.lib`."""
    amaranth_proof: Literal["not run", "proved", "failed"] | None = optional()
    """Whether that source, once synthesised, was proved to have the protection. `--prove-amaranth`
    runs this proof."""
    memories: dict[str, str] | None = optional()
    """The scheme of each memory that is kept as RAM, by its name."""
    scrubbers: dict[str, Scrubber] | None = optional()
    """The timing of each scrubber, by its memory's name."""
    exposed: dict[str, str] | None = optional()
    """What each part is that has no redundant copy, by its name: pads, black boxes, unprotected
    memories, memory controllers, and derived clocks and resets."""
    crossings: list[str] | None = optional()
    """Each clock domain crossing or other asynchronous sampling, and what the proof assumes
    there."""
    copies: dict[str, str] | None = optional()
    """With `--copy-pins`: the design's own port bit, by the name of each copy's pin."""
    source_check: SourceCheck | None = optional()
    """The outcome of simulating your source beside the hardened Verilog. `run` has this under
    `proof`."""
    wrapper: Path | None = optional()
    """For a VHDL source: a VHDL file with its entity, which instantiates the hardened module."""
    wrapper_verilog: Path | None = optional()
    """The hardened Verilog, with the module name that this wrapper uses."""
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
    """The format, as its usual file suffix."""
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
