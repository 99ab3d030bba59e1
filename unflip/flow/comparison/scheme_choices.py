"""The ways to harden a design's logic that are worth building, each as its options by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from ...config.settings import Sampling, hardening_options, parse_hardening
from ...hdl.host.errors import BadInput, TooLarge
from ...hdl.table import FlowTable
from ...results.exploration import Candidate
from ...results.upsets import Upsets
from ...rtl_gen.options import Hardening
from ...rtl_gen.schemes import PLAIN, SCHEMES, ExploreContext
from ..estimation.estimate import estimate_lifetime, weakest_sites
from ..estimation.scenario import Scenario
from ..hardening.harden import unprotected
from ..reading.design import LoadedDesign
from .ranking import ranked_variants
from .recommendation import by_size

# A netlist is also tried as a flow table only if it is this small.
_MAX_TABLE_FLOPS = 16
_MAX_TABLE_ROWS = 3000
# Above this size, t = 2 is tried only if it is asked for.
_MAX_GATES_AT_T2 = 1000
# The schemes that mask upsets in just those registers that they are given.
_FOR_CHOSEN_REGISTERS = ("local", "tmr", "correct")


@dataclass(frozen=True)
class SchemeChoices:
    """`given` are the user's options, and `hardening` the settings that they give."""

    design: LoadedDesign
    hardening: Hardening
    given: Mapping[str, Any]

    def hardening_with(self, options: Mapping[str, Any]) -> Hardening:
        """The settings of the candidate that has these options."""
        return parse_hardening({**self._machine_options, **options})

    def of_each_scheme(self, plain: Scenario, sampling: Sampling) -> dict[str, dict[str, Any]]:
        """Each scheme's own variants, narrowed by the user's choices, and then the plain design."""
        netlist = plain.implementation.hardened.netlist
        depths = [self.hardening.t]
        if "t" not in self.given and netlist.gate_count <= _MAX_GATES_AT_T2:
            depths.append(2)
        only = self.hardening.scheme if "scheme" in self.given else None
        table = _small_table(self.design)
        weakest = cache(lambda: _weakest_flops(plain, sampling))
        variants: dict[str, dict[str, Any]] = {}
        for t in depths:
            context = ExploreContext(
                t=t,
                least_t=t == depths[0],
                source=self.design.source,
                table=table,
                weakest=weakest,
                flip_flops=len(netlist.flops),
            )
            for name, scheme in SCHEMES.items():
                if only in (None, name):
                    variants |= scheme.variants(context)
        if only is not None and not variants:
            variants[only] = {"scheme": only, "t": depths[0]}
        fixed = self._fixed_options
        return {name: own | fixed for name, own in variants.items()} | {PLAIN: {"scheme": PLAIN}}

    def of_worst_registers(
        self, plain: Upsets, built: Sequence[Candidate]
    ) -> dict[str, dict[str, Any]]:
        """The cheapest scheme that masked upsets in all registers, on only the worst of them."""
        fixed, t = self._fixed_options, self.hardening.t
        wholes = [
            candidate
            for candidate in by_size(built)
            if candidate.proved and candidate.t == t and candidate.scheme in _FOR_CHOSEN_REGISTERS
        ]
        if not wholes or fixed.keys() & {"register", "exclude", "front_only"}:
            return {}
        scheme = wholes[0].scheme
        label = scheme if t == 1 else f"{scheme}, t = {t}"
        return ranked_variants(plain, {"scheme": scheme, "t": t} | fixed, label)

    @property
    def _machine_options(self) -> dict[str, Any]:
        """Those that say which machine is meant, and so go into every candidate."""
        return hardening_options(unprotected(self.hardening))

    @property
    def _fixed_options(self) -> dict[str, Any]:
        """The user's other hardening options, which go into every candidate but the plain one."""
        others = (*self._machine_options, "t")
        chosen = hardening_options(self.hardening)
        fixed = {name: value for name, value in chosen.items() if name not in others}
        if "memory_scrub" not in fixed:
            # It is for the scrubbers that are chosen later.
            fixed.pop("memory_scrub_port", None)
        return fixed


def _weakest_flops(plain: Scenario, sampling: Sampling) -> list[str]:
    """The plain design's flip-flops that cause failures, worst first.

    A workload has a ranking of its own.
    """
    if plain.workload or not plain.faults.has_transients or plain.faults.intermittent:
        return []
    estimate = estimate_lifetime(plain, sampling)
    shares = weakest_sites(plain, sampling, estimate).shares
    netlist = plain.implementation.netlist
    flops = {netlist.names[net] for net in netlist.flop_nets}
    return [name for name, share in shares.items() if share and name in flops]


def _small_table(design: LoadedDesign) -> FlowTable | None:
    if isinstance(design.source, FlowTable):
        return design.source
    if len(design.source.flops) > _MAX_TABLE_FLOPS:
        return None
    try:
        table = design.table
    except (TooLarge, BadInput):
        return None
    return table if sum(map(len, table.entries)) <= _MAX_TABLE_ROWS else None
