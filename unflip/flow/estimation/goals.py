"""What the user requires of a design's reliability."""

import math
from dataclasses import dataclass

from ...config import units
from ...config.settings import Requirements
from ...config.units import fit_of
from ...hdl.host.errors import BadInput
from ...results.checks import Check
from ...results.formatting import duration, number
from .lifetime_estimate import LifetimeEstimate


@dataclass(frozen=True)
class Goals:
    """Requirements in cycles. `failure` is the allowed probability of one in the mission."""

    clock: float | None
    mission: int | None
    mttf: float | None
    fit: float | None
    failure: float | None

    @classmethod
    def of(cls, required: Requirements, clock: float | None) -> "Goals":
        mission = mttf = failure = None
        if required.mission is not None:
            mission = units.cycles(required.mission, clock, "--mission")
        if required.require_mttf is not None:
            mttf = units.cycles(required.require_mttf, clock, "--require-mttf")
        if required.require_reliability is not None:
            failure = units.shortfall(required.require_reliability, "--require-reliability")
            if mission is None:
                raise BadInput("--require-reliability needs a time; add --mission, as in 5y")
        if required.require_fit is not None and (clock is None or not required.require_fit > 0):
            raise BadInput(
                "--require-fit needs a number above 0, and a frequency; add --clock, as in 50MHz"
            )
        return cls(clock, mission, mttf, required.require_fit, failure)

    def __bool__(self) -> bool:
        return (self.mttf, self.fit, self.failure) != (None, None, None)

    def headroom(self, estimate: LifetimeEstimate) -> float:
        """The rate of failure, per cycle, that can be added with all of them still met."""
        spare = [math.inf]
        if self.mttf:
            spare.append(1 / self.mttf - 1 / estimate.least_mean)
        if self.fit is not None and self.clock:
            spare.append(self.fit * units.FIT / self.clock - 1 / estimate.least_mean)
        if self.failure is not None and self.failure < 1 and self.mission:
            # The mean would miss a start-up phase in which the design is weaker.
            worst = estimate.failure([self.mission])[0].high
            spare.append((math.log1p(-worst) - math.log1p(-self.failure)) / self.mission)
        return min(spare)

    def check(self, estimate: LifetimeEstimate) -> list[Check]:
        """Met if even the unfavourable bound meets it, and missed if even the other misses it."""
        checks = []
        least, most = estimate.least_mean, estimate.most_mean

        def judged(name: str, met: bool, missed: bool, worst: str, best: str, limit: str) -> Check:
            if met:
                return Check(name, True, f"{worst}, and {limit}")
            if missed:
                return Check(name, False, f"{best}, and {limit}")
            return Check(name, False, f"{worst}, and {limit}; {estimate.to_decide}", undecided=True)

        if self.mttf is not None:
            checks.append(
                judged(
                    "mttf",
                    least >= self.mttf,
                    most < self.mttf,
                    f"the MTTF is at least {duration(least, self.clock)}",
                    f"the MTTF is at most {duration(most, self.clock)}",
                    f"{duration(self.mttf, self.clock)} is required",
                )
            )
        if self.fit is not None and self.clock:
            highest, lowest = (fit_of(mean, self.clock) for mean in (least, most))
            checks.append(
                judged(
                    "fit",
                    highest <= self.fit,
                    lowest > self.fit,
                    f"the failure rate is at most {number(highest)} FIT",
                    f"the failure rate is at least {number(lowest)} FIT",
                    f"{number(self.fit)} is allowed",
                )
            )
        if self.failure is not None and self.mission is not None:
            _, lowest, highest = estimate.failure([self.mission])[0]
            subject = "the probability of a failure in the mission"
            checks.append(
                judged(
                    "reliability",
                    highest <= self.failure,
                    lowest > self.failure,
                    f"{subject} is at most {number(highest)}",
                    f"{subject} is at least {number(lowest)}",
                    f"{number(self.failure)} is allowed",
                )
            )
        return checks
