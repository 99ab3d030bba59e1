"""The stages that every analysis goes through, from a request to a scenario."""

from ...config.settings import Environment
from ...flow.estimation.scenario import Scenario, workload_of
from ...flow.hardening.harden import harden_design
from ...flow.implementation.implement import Implementation, implement
from ...flow.workloads.workload import Workload
from .request import Request


def scenario_of(request: Request, environment: Environment | None = None) -> Scenario:
    """Harden the design, build it if hardware is named, and put it in its environment.

    That is the request's, unless another is given.
    """
    environment = environment or request.environment
    scenario = Scenario.of(_implementation(request, environment), environment)
    request.workspace.warn(*scenario.warnings)
    return scenario


def under_workload(request: Request) -> Workload:
    """The same, for a campaign that needs no rates."""
    environment = request.environment
    workload = workload_of(_implementation(request, environment), environment)
    request.workspace.warn(*workload.warnings)
    return workload


def _implementation(request: Request, environment: Environment) -> Implementation:
    hardened = harden_design(request.design, request.hardening, environment.inputs)
    return implement(hardened, request.target, request.workspace)
