"""The stages that every analysis goes through, from a request to a scenario."""

from ...config.settings import Environment
from ...flow.estimation.scenario import Scenario
from ...flow.hardening.harden import harden_design
from ...flow.implementation.implement import implement
from .request import Request


def scenario_of(request: Request, environment: Environment | None = None) -> Scenario:
    """Harden the design, build it if hardware is named, and put it in its environment.

    That is the request's, unless another is given.
    """
    environment = environment or request.environment
    hardened = harden_design(request.design, request.hardening, environment.inputs)
    implementation = implement(hardened, request.target, request.workspace)
    scenario = Scenario.of(implementation, environment)
    request.workspace.warn(*scenario.warnings)
    return scenario
