"""The way in which each family's bits are judged."""

from ...config.settings import Target
from ...rtl_gen.targets.boards import ICE40
from ..implementation.implement import Implementation
from ..implementation.routing import board_of
from ..workspace import Workspace
from .bound import Bound
from .survey import Survey


def survey_of(
    implementation: Implementation, target: Target, workspace: Workspace
) -> Survey | Bound:
    if board_of(target).family is not ICE40:
        return Bound(implementation, workspace)
    return Survey(implementation, target.seed, workspace)
