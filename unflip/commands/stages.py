"""The stages that every analysis goes through, from a request to a scenario."""

from ..flow.harden import harden_design
from ..flow.implement import implement
from ..flow.scenario import Scenario
from .request import Request


def scenario_of(request: Request) -> Scenario:
    """Harden the design, build it if hardware is named, and put it in its environment."""
    environment = request.environment
    hardened = harden_design(request.design, request.hardening, environment.inputs)
    implementation = implement(hardened, request.target, request.workspace)
    return Scenario.of(implementation, environment)
