"""The second stage: a design under a scheme."""

from dataclasses import dataclass, replace
from functools import cached_property

from ...config.options import flag_of
from ...config.settings import InputSettings
from ...hdl.crossings import must_not_glitch
from ...hdl.host.errors import BadInput
from ...hdl.memory_protection import MemoryProtection
from ...hdl.netlist import Netlist
from ...hdl.passes import drop_ideal_voters
from ...hdl.power_up import after_reset
from ...results.base import Identity
from ...rtl_gen import schemes
from ...rtl_gen.claim import ClaimedNetlist
from ...rtl_gen.emit.copy_pin_verilog import write_copy_pin_verilog
from ...rtl_gen.emit.table_verilog import write_table_verilog
from ...rtl_gen.emit.verilog import Verilog, write_verilog
from ...rtl_gen.emit.words.plan import Plan
from ...rtl_gen.emit.words.text import Unwritable
from ...rtl_gen.emit.words.writer import WordLevel, write_words
from ...rtl_gen.formal.starvation import with_guarantee
from ...rtl_gen.logic.espresso import minimiser, one_design
from ...rtl_gen.options import Hardening
from ...rtl_gen.schemes.memories import memory_schemes, protect_memories, with_silent_alarm
from ...rtl_gen.targets.pins import copy_pins
from ..models import inputs_of
from ..reading.design import LoadedDesign, require_plain
from ..workspace import Workspace
from .copy_pins import check_copy_pins


@dataclass(frozen=True)
class HardenedDesign:
    """`claimed` is the netlist that is emitted, with what its scheme promises of it."""

    design: LoadedDesign
    options: Hardening
    claimed: ClaimedNetlist

    def is_of(self, design: LoadedDesign, options: Hardening) -> bool:
        return self.design is design and self.options == options

    @property
    def netlist(self) -> Netlist:
        return self.claimed.netlist

    @property
    def scheme_name(self) -> str:
        return schemes.scheme_name(self.design.source, self.options)

    @property
    def scheme(self) -> schemes.Scheme:
        return schemes.SCHEMES[self.scheme_name]

    @property
    def t(self) -> int:
        return self.options.t if self.scheme.protects else 0

    @property
    def protection(self) -> str:
        """What the scheme claims, in words."""
        scheme, claim, t = self.scheme, self.claimed.claim, self.options.t
        if scheme.guarantees and not claim.budget:
            return "no protection, since the machine needs no feedback; upsets wash out"
        summary = scheme.summary
        if scheme.summary_on_registers and not claim.covers_gates:
            summary = scheme.summary_on_registers
        text = summary.format(t="1 fault a cycle" if t == 1 else f"{t} faults a cycle")
        if self.options.copy_pins:
            text = text.replace(", the last voters aside", ", or on a copy's pins")
        if claim.excluded and claim.budget:
            text += f", but not in the {len(claim.excluded)} that are left out"
        return text

    @property
    def title(self) -> str:
        """The first sentence of each file that it is written as."""
        return (
            f"{self.design.name}, hardened by unflip with scheme {self.scheme_name}: "
            f"{self.protection}."
        )

    @cached_property
    def memory_schemes(self) -> dict[str, str]:
        """By the name of each memory that stays one."""
        source = self.design.source
        if not isinstance(source, Netlist):
            return {}
        masks = self.scheme.protects and not self.scheme.detects
        return memory_schemes(source, self.options, masks)

    @cached_property
    def memories(self) -> dict[str, MemoryProtection]:
        """By the name of each memory that stays one, with what is proved of its scrubber."""
        source = self.design.source
        if not isinstance(source, Netlist):
            return {}
        alarm_bits = len(self.netlist.alarm_nets)
        planned = protect_memories(source, self.options, self.memory_schemes, alarm_bits)
        return {name: with_guarantee(source, memory) for name, memory in planned.items()}

    @cached_property
    def watched(self) -> set[int]:
        """The source's flip-flops that must not glitch."""
        source = self.design.source
        return must_not_glitch(source) if isinstance(source, Netlist) else set()

    @cached_property
    def verilog(self) -> Verilog:
        return self.to_verilog(protect=True)

    @cached_property
    def copies(self) -> dict[str, str]:
        """Under `--copy-pins`, the design's own port bit for each pin of a copy."""
        if not self.options.copy_pins:
            return {}
        original, module = self.design.original, None
        if isinstance(self.verilog, WordLevel):
            assert original and original.elaboration and original.elaboration.top
            module = original.elaboration.top.module
        return copy_pins(self.netlist, self.verilog, module)

    @cached_property
    def with_one_pin_each(self) -> "HardenedDesign":
        """What can be simulated in the source's place. A proof ties the copies' pins to it."""
        if not self.options.copy_pins:
            return self
        return harden_design(
            self.design,
            replace(self.options, scheme=self.scheme_name, copy_pins=False, unvoted=False),
        )

    @cached_property
    def why_flat(self) -> str | None:
        """Why RTL that could be expected at word level is written as gates."""
        words = self._words
        return str(words) if isinstance(words, str | Unwritable) else None

    @cached_property
    def _words(self) -> WordLevel | Unwritable | str | None:
        return self._to_words(protect=True)

    def _to_words(self, *, protect: bool) -> WordLevel | Unwritable | str | None:
        """The Verilog, or why it cannot be had. None if the source has no words to keep."""
        original = self.design.original
        if original is None or original.elaboration is None or self.options.flat:
            return None
        if not self.scheme.has_words:
            return f"scheme {self.scheme_name} works on gates"
        if self.claimed.claim.source is not self.design.source:
            return "it was hardened as a flow table"
        if self.options.voter == "auto":
            return "--voter auto chooses each voter's gates"
        plan = Plan(
            original.elaboration,
            self.claimed,
            self.options,
            self.scheme.on_netlist,
            self.memories,
            protect,
        )
        try:
            return write_words(plan, [self.title])
        except Unwritable as reason:
            return reason

    def _refusal(self, reason: Unwritable) -> BadInput:
        """For a design that flat gates cannot hold either."""
        remedy = "change the source there, or give a part of it with --top"
        if self.scheme_name == "local":
            tmr = harden_design(self.design, replace(self.options, scheme="tmr"))
            if isinstance(tmr._words, WordLevel):
                remedy = "use --scheme tmr, or wire the stages straight together in one module"
        return BadInput(
            f"{self.design.name} cannot be written under scheme {self.scheme_name}, because "
            f"{reason}; {remedy}"
        )

    def to_verilog(self, *, protect: bool) -> Verilog:
        """Without `protect`, it lacks the attributes that keep its redundancy through synthesis."""
        words = self._words if protect else self._to_words(protect=False)
        if isinstance(words, WordLevel):
            return words
        source = self.design.source
        is_plain = not isinstance(source, Netlist) or source.surroundings.plain
        if isinstance(words, Unwritable) and not is_plain:
            raise self._refusal(words)
        require_plain(
            self.design, f"it cannot be written as flat gates{f' ({words})' if words else ''}"
        )
        if self.options.copy_pins:
            copies = 2 * self.options.t + 1
            return write_copy_pin_verilog(self.netlist, copies, [self.title], protect=protect)
        netlist, codes = drop_ideal_voters(self.netlist), self.claimed.claim.state_codes()
        if codes:
            return write_table_verilog(netlist, codes, self.title, protect=protect)
        return write_verilog(netlist, [self.title], protect=protect)

    def identity(self, workspace: Workspace) -> Identity:
        return identity_of(self.design, self.options, workspace)


def identity_of(design: LoadedDesign, options: Hardening, workspace: Workspace) -> Identity:
    """The fields that every result has, with the warnings so far."""
    name = schemes.scheme_name(design.source, options)
    t = options.t if schemes.SCHEMES[name].protects else 0
    return Identity(
        design=design.name, scheme=name, t=t, minimiser=minimiser(), warnings=workspace.warnings
    )


@one_design()
def harden_design(
    design: LoadedDesign, options: Hardening, inputs: InputSettings = InputSettings()
) -> HardenedDesign:
    """`inputs` matter only to `voter="auto"`, which suits each voter to its output."""
    scheme = schemes.SCHEMES[schemes.scheme_name(design.source, options)]
    whole = not (options.only or options.exclude)
    if options.copy_pins:
        check_copy_pins(design, options)
        options = replace(options, unvoted=True)
    lacks_voters = options.unvoted and not options.copy_pins
    if not scheme.has_words or options.voter == "auto" or lacks_voters:
        choice = "--unvoted" if lacks_voters else f"--voter {options.voter}"
        choice = choice if scheme.has_words else f"scheme {options.scheme}"
        require_plain(design, f"{choice} does not apply")
    start = design.source
    if (scheme.needs_table and whole) or options.needs_table:
        start = design.table
    in_full = options
    if options.voter == "auto":
        in_full = replace(options, mostly_zero=_mostly_zero(design, options, inputs))
    if options.alarm and not scheme.protects and options.memory_scheme:
        claimed = with_silent_alarm(schemes.build(start, replace(in_full, alarm=False)))
    else:
        claimed = schemes.build(start, in_full)
    hardened = HardenedDesign(design, options, claimed)
    for name in ("memory_scheme", "memory_scrub", "memory_scrub_port"):
        is_given = getattr(options, name) != getattr(Hardening(), name)
        if is_given and not isinstance(design.source, Netlist):
            flag = flag_of(name)
            raise BadInput(f"{flag} is for RTL, and {design.name} is a flow table; drop it")
    _ = hardened.memories  # This refuses a wrong name, and what cannot be scrubbed.
    if options.alarm and not (scheme.protects or any(m.alarm for m in hardened.memories.values())):
        raise BadInput("with no scheme and no protected memory, nothing raises --alarm; drop it")
    return hardened


def unprotected(options: Hardening) -> Hardening:
    """The options for the same machine, with no scheme."""
    return Hardening(
        scheme=schemes.PLAIN,
        search=options.search,
        seed=options.seed,
        unspecified=options.unspecified,
        minimise_states=options.minimise_states,
    )


def _mostly_zero(design: LoadedDesign, options: Hardening, inputs: InputSettings) -> frozenset[str]:
    # SciPy is slow to import, and `harden` has no other use for it.
    from ...analysis.mttf import ReliabilityProblem
    from ...analysis.steady_state import steady_state

    plain = harden_design(design, unprotected(options)).netlist
    model = inputs_of(inputs, plain)
    ones = steady_state(ReliabilityProblem(after_reset(plain, model), inputs=model), {}).ones
    return frozenset(name for name, share in ones.items() if share < 0.5)
