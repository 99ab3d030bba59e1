"""The second stage: a design under a scheme."""

from dataclasses import dataclass, replace
from functools import cached_property

from ...config.settings import InputSettings
from ...hdl.netlist import Netlist
from ...hdl.passes import drop_ideal_voters
from ...hdl.power_up import after_reset
from ...results.base import Identity
from ...rtl_gen import schemes
from ...rtl_gen.claim import ClaimedNetlist
from ...rtl_gen.emit.table_verilog import write_table_verilog
from ...rtl_gen.emit.verilog import Verilog, write_verilog
from ...rtl_gen.options import Hardening
from ..models import inputs_of
from ..reading.design import LoadedDesign
from ..workspace import Workspace


@dataclass(frozen=True)
class HardenedDesign:
    """`claimed` is the netlist that is emitted, with what its scheme promises of it."""

    design: LoadedDesign
    options: Hardening
    claimed: ClaimedNetlist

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
    def verilog(self) -> Verilog:
        return self.to_verilog(protect=True)

    def to_verilog(self, *, protect: bool) -> Verilog:
        """Without `protect`, it lacks the attributes that keep its redundancy through synthesis."""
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
    return Identity(design=design.name, scheme=name, t=t, warnings=workspace.warnings)


def harden_design(
    design: LoadedDesign, options: Hardening, inputs: InputSettings = InputSettings()
) -> HardenedDesign:
    """`inputs` matter only to `voter="auto"`, which suits each voter to its output."""
    scheme = schemes.SCHEMES[schemes.scheme_name(design.source, options)]
    whole = not (options.only or options.exclude)
    start = design.source
    if (scheme.needs_table and whole) or options.needs_table:
        start = design.table
    in_full = options
    if options.voter == "auto":
        in_full = replace(options, mostly_zero=_mostly_zero(design, options, inputs))
    return HardenedDesign(design, options, schemes.build(start, in_full))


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
