"""The `prove` command."""

from dataclasses import replace
from typing import Unpack

from ..config.options import ProveOptions
from ..config.settings import ProveSettings
from ..flow.hardening.harden import HardenedDesign, harden_design
from ..flow.implementation.implement import implement_unchecked
from ..flow.implementation.prove import prove_implementation
from ..results.design import DesignArgument, Hardened
from ..results.proof import Proved
from .shared.documentation import documented
from .shared.request import open_request


@documented
def prove(design: DesignArgument, **options: Unpack[ProveOptions]) -> Proved:
    """Prove equivalence, fault tolerance and recovery, for all inputs and unbounded time."""
    with open_request("prove", design, options, hardens="always") as request:
        settings = request.settings(ProveSettings)
        earlier = design._stage if isinstance(design, Hardened) else None
        if isinstance(earlier, HardenedDesign) and earlier.is_of(request.design, request.hardening):
            hardened = earlier
        else:
            hardened = harden_design(request.design, request.hardening)
        implementation = implement_unchecked(hardened, request.target, request.workspace)
        if settings.budget is not None:
            claimed = implementation.claimed
            claim = replace(claimed.claim, budget=settings.budget)
            implementation = replace(implementation, claimed=claimed._replace(claim=claim))
        return prove_implementation(implementation, request.workspace, settings.sim, quick=True)
