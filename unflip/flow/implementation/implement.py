"""The third stage: the netlist that is proved, analysed and injected.

It is the emitted design, or else is read back from hardware that was made of it: routed for a
board, mapped to a cell library, or synthesised by the user.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from ...config.settings import Target
from ...hdl.elaborate.cells import Elaborated
from ...hdl.fault_sets import Masking
from ...hdl.formats import yosys_json
from ...hdl.formats.built_netlist import Hierarchy, read_built
from ...hdl.host.errors import BadInput, CheckFailed
from ...hdl.input_models import Bernoulli
from ...hdl.netlist import Netlist
from ...hdl.power_up import after_reset
from ...results.formatting import listing
from ...rtl_gen.claim import ClaimedNetlist
from ...rtl_gen.emit.identifiers import unescaped
from ...rtl_gen.emit.words.writer import WordLevel
from ...rtl_gen.formal.array_flops import uncovered_flops
from ...rtl_gen.formal.budget import proof_budget
from ...rtl_gen.formal.built_memories import read_with_boxes
from ...rtl_gen.formal.proof import Proof, prove
from ...rtl_gen.formal.read_back import match_to_design
from ...rtl_gen.formal.undefined import check_defined
from ...rtl_gen.formal.written import hardware_options
from ...rtl_gen.targets.arithmetic import with_references
from ...rtl_gen.targets.boards import ICE40
from ...rtl_gen.targets.liberty import Mapped, map_to_library, read_mapped
from ...rtl_gen.targets.routed import check_census, routed_design, same_nets
from ..hardening.harden import HardenedDesign
from ..workspace import Workspace
from .amaranth_netlist import read_amaranth
from .async_marks import unmarked_synchronisers
from .masking import masking_of
from .routing import Routed, pins_for, route_design


@dataclass(frozen=True)
class Implementation:
    """A netlist that should be the hardened design, with that design's claim.

    Attributes:
        as_built: It was read back from hardware.
        lost: The redundant flip-flops that the hardware no longer has.
        stand_ins: The unprotected flip-flops that some of those were merged with.
        unread: Each part of the hardware that the netlist leaves out, and what was checked of it.
        uncovered: For each memory under `secded` that has any, the flip-flops which synthesis has
            added to it, and which its code does not cover.
        stage: For a board or a cell library, the step of the build that it was read back after.
        routed: For a board, the build.
    """

    hardened: HardenedDesign
    claimed: ClaimedNetlist
    as_built: bool = False
    lost: tuple[str, ...] = ()
    stand_ins: tuple[str, ...] = ()
    unread: tuple[str, ...] = ()
    uncovered: Mapping[str, int] = field(default_factory=dict)
    stage: str | None = None
    routed: Routed | None = field(default=None, compare=False)

    @classmethod
    def as_emitted(cls, hardened: HardenedDesign) -> "Implementation":
        return cls(hardened, hardened.claimed)

    @property
    def netlist(self) -> Netlist:
        return self.claimed.netlist

    def with_bitstream_proved(self) -> "Implementation":
        """A proof that the bitstream is the synthesised netlist covers the routed one too."""
        if self.stage != "synthesis":
            return self
        # The first is the routed netlist.
        return replace(self, unread=self.unread[1:])

    @cached_property
    def proof(self) -> Proof:
        proof = prove(self.claimed)
        if self.stand_ins and proof.tolerant:
            return replace(proof, tolerant=False, culprits=self.stand_ins)
        return proof

    @cached_property
    def masking(self) -> Masking:
        """The faults that are proved to be masked."""
        if self.claimed.claim.budget or any(bus.radius for bus in self.netlist.registers):
            return masking_of(self.claimed, self.proof)
        return Masking()


def implement(
    hardened: HardenedDesign, target: Target, workspace: Workspace, *, for_bits: bool = False
) -> Implementation:
    """The target's netlist, fit for analysis: hardware must be proved to be the design.

    `for_bits` says that its bits will be judged. An iCE40's are then proved to be the synthesised
    netlist.
    """
    implementation = implement_unchecked(hardened, target, workspace, for_bits=for_bits)
    if not implementation.as_built:
        return implementation
    proof, name, scheme = implementation.proof, hardened.design.name, hardened.scheme_name
    subject = target.netlist or "the netlist that was built"
    if not proof.equivalent:
        raise CheckFailed(
            f"{subject} is not equivalent to {name} under scheme {scheme}, so no figure for it "
            "would describe the design; give the options that it was hardened with, or run "
            "`unflip prove` with these for a counter-example"
        )
    if not proof.proved:
        blame = f" (faults in {listing(proof.culprits)} get through)" if proof.culprits else ""
        workspace.warn(
            f"{subject} is equivalent to {name}, but has lost some of the protection of scheme "
            f"{scheme}{blame}; the figures are for the netlist as it is, and `unflip prove` shows "
            "what fails"
        )
    return implementation


def implement_unchecked(
    hardened: HardenedDesign, target: Target, workspace: Workspace, *, for_bits: bool = False
) -> Implementation:
    """The target's netlist, whether or not it is the design. Only a proof should take it."""
    if not target.names_hardware:
        return Implementation.as_emitted(hardened)
    implementation = _read_hardware(hardened, target, workspace)
    if for_bits and implementation.routed and implementation.routed.board.family is ICE40:
        implementation = implementation.with_bitstream_proved()
    if implementation.lost:
        names = ", ".join(implementation.lost[:12])
        workspace.warn(f"synthesis has merged or removed the flip-flops {names}")
    workspace.warn(*(f"not read back: {part}" for part in implementation.unread))
    return implementation


def _read_hardware(
    hardened: HardenedDesign, target: Target, workspace: Workspace
) -> Implementation:
    liberty = None if target.liberty is None else Path(target.liberty)
    if target.netlist is not None:
        path, reading = Path(target.netlist), hardware_options(hardened.netlist, hardened.verilog)
        if path.suffix == ".py":
            return from_hardware(hardened, read_amaranth(hardened, path), workspace)
        top = unescaped(hardened.verilog.top)
        if liberty:
            modules, library = read_mapped(path, liberty, top)
            return _from_modules(
                hardened, Hierarchy(modules), path, workspace, library, is_users=True
            )
        hardware = read_built(path, reading, top)
        workspace.warn(*reading.warnings)
        if isinstance(hardware, Hierarchy):
            return _from_modules(hardened, hardware, path, workspace, is_users=True)
        if hardened.memory_schemes:
            message = "a memory's module cannot be checked in this format; give Verilog or JSON"
            raise BadInput.at(path, None, message)
        return from_hardware(hardened, hardware, workspace)
    if liberty is None:
        routed = route_design(hardened, target, pins_for(hardened, target, workspace))
        return from_routed(hardened, routed, workspace)
    if target.board is not None:
        raise BadInput("--liberty maps to cells, not to a board; keep one target")
    return from_mapped(hardened, map_to_library(hardened.verilog, liberty), workspace)


def from_routed(hardened: HardenedDesign, routed: Routed, workspace: Workspace) -> Implementation:
    """Routing flattens the modules by which memories, black boxes and wide operators are cut out.
    A design that has any is read back from before routing."""
    synthesis, routing = routed.synthesis, routed.routing
    workspace.warn(*routed.warnings)
    boxes = hardened.netlist.surroundings.boxes
    if not synthesis.operators and all(box.kind == "tri-state buffer" for box in boxes):
        reading = hardware_options(hardened.netlist, hardened.verilog)
        design = routed_design(routing, synthesis)
        hardware = yosys_json.from_design(design, routing.folder / "routed.json", reading)
        found = from_hardware(hardened, hardware, workspace, same_nets(synthesis))
        return replace(found, stage="routing", routed=routed)

    census = check_census(routing, synthesis, routed.board.family)
    modules, unread = with_references(synthesis.modules(), synthesis.operators)
    unread.insert(0, f"the routed netlist, which was only counted: it has the same {census}")
    path = synthesis.folder / "synthesised.json"
    found = _from_modules(hardened, Hierarchy(modules), path, workspace, unread=unread)
    return replace(found, stage="synthesis", routed=routed)


def from_mapped(hardened: HardenedDesign, mapped: Mapped, workspace: Workspace) -> Implementation:
    library, path = mapped.netlist.library, mapped.folder / "mapped.json"
    modules, unread = with_references(mapped.netlist.modules, mapped.operators, library)
    found = _from_modules(hardened, Hierarchy(modules), path, workspace, library, unread=unread)
    return replace(found, stage="mapping")


def _from_modules(
    hardened: HardenedDesign,
    hierarchy: Hierarchy,
    path: Path,
    workspace: Workspace,
    library: Collection[str] = (),
    *,
    unread: Sequence[str] = (),
    is_users: bool = False,
) -> Implementation:
    verilog, (modules, top) = hardened.verilog, hierarchy
    reading = replace(hardware_options(hardened.netlist, verilog), top=top)
    if isinstance(verilog, WordLevel) and verilog.boxes:
        hardware = read_with_boxes(modules, path, reading, verilog, library)
    else:
        hardware = yosys_json.from_design({"modules": modules}, path, reading, library)
    workspace.warn(*reading.warnings)
    if is_users:
        workspace.warn(*unmarked_synchronisers(hardened, modules, top, hardware))
    notes = list(unread)
    for name, memory in hardened.memories.items():
        proved = "what drives it is proved"
        if memory.has_controller:
            proved = "all the logic round those cells is proved"
        elif (count := memory.arrays) > 1:
            proved = f"what drives its {count} arrays, and the vote on their reads, are proved"
        notes.append(f"the cells that hold the memory {name}, and its contents; {proved}")
    uncovered = {}
    for name, written in verilog.memories.items() if isinstance(verilog, WordLevel) else ():
        if added := uncovered_flops(modules, written):
            uncovered[name] = added
            flops = "1 flip-flop" if added == 1 else f"{added} flip-flops"
            workspace.warn(
                f"synthesis has added {flops} to the memory {name} that its code does not cover: "
                "one upset there gives wrong data with no alarm; give "
                f"--memory-scheme {name}=tmr, or split it into smaller memories"
            )
    found = from_hardware(hardened, hardware, workspace)
    return replace(found, unread=tuple(notes), uncovered=uncovered)


def from_hardware(
    hardened: HardenedDesign,
    hardware: Elaborated,
    workspace: Workspace,
    same: Mapping[str, str] = {},
) -> Implementation:
    """`same` gives equal keys to the names of one net."""
    with proof_budget():
        check_defined(hardware)
        read_back = match_to_design(hardened.claimed, hardware, same, hardened.verilog)
    workspace.warn(*read_back.warnings)
    _check_start(hardened.netlist, read_back.built.netlist)
    return Implementation(
        hardened, read_back.built, as_built=True, lost=read_back.lost, stand_ins=read_back.stand_ins
    )


def _check_start(design: Netlist, hardware: Netlist) -> None:
    """Hardware with no reset stands for the design only if the reset loads nothing new."""
    if design.reset_port is None or hardware.reset_port is not None:
        return
    if after_reset(design, Bernoulli()) is not design:
        raise CheckFailed(
            f"the netlist has no reset, so it never loads what the reset of {design.name} does; "
            "give one that has the reset port"
        )
