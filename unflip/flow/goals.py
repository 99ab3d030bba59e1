"""What the user requires of a design's reliability."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Literal

from ..config import units
from ..hdl.host.errors import BadInput
from ..results.base import Check, duration, number
from .job import Job
from .lifetime_estimate import LifetimeEstimate

Requirement = Literal["met", "not met", "undecided"]


def shortfall(text: float | str, what: str) -> float:
    """One minus a reliability such as 0.9999 or 99.99%, taken in decimal to keep its digits."""
    try:
        value = Decimal(str(text).strip().removesuffix("%")) / (
            100 if str(text).strip().endswith("%") else 1
        )
        if 0 < value <= 1:
            return float(1 - value)
    except InvalidOperation:
        pass
    raise BadInput(f"{what} is {text}; give a chance, as in 0.9999 or 99.99%")


@dataclass(frozen=True)
class Goals:
    """All in cycles. Each is held against the unfavourable end of a figure's bounds."""

    clock: float | None
    mission: int | None
    mttf: float | None
    fit: float | None
    failure: float | None

    @classmethod
    def of(cls, job: Job) -> "Goals":
        options, clock = job.options, job.clock
        mission, mttf = (
            units.cycles(options[name], clock, "--" + name.replace("_", "-"))
            if name in options
            else None
            for name in ("mission", "require_mttf")
        )
        failure = None
        if "require_reliability" in options:
            failure = shortfall(options["require_reliability"], "--require-reliability")
            if mission is None:
                raise BadInput("--require-reliability needs a time; add --mission, as in 5y")
        if "require_fit" in options and (clock is None or not options["require_fit"] > 0):
            raise BadInput(
                "--require-fit needs a number above 0, and a frequency; add --clock, as in 50MHz"
            )
        return cls(clock, mission, mttf, options.get("require_fit"), failure)

    def __bool__(self) -> bool:
        return (self.mttf, self.fit, self.failure) != (None, None, None)

    @property
    def allowed_rate(self) -> float:
        """The highest steady rate of failure, per cycle, that meets them all."""
        rates = [math.inf]
        if self.mttf:
            rates.append(1 / self.mttf)
        if self.fit is not None and self.clock:
            rates.append(self.fit * units.FIT / self.clock)
        if self.failure is not None and self.mission:
            rates.append(-math.log1p(-self.failure) / self.mission)
        return min(rates)

    def check(self, found: LifetimeEstimate) -> list[Check]:
        """Met if even the unfavourable bound meets it, and missed if even the other misses it."""
        checks = []
        least, most = found.least_mean, found.most_mean

        def judged(name: str, met: bool, missed: bool, worst: str, best: str, limit: str) -> Check:
            if met:
                return Check(name, True, f"{worst}, and {limit}")
            if missed:
                return Check(name, False, f"{best}, and {limit}")
            return Check(name, False, f"{worst}, and {limit}; {found.to_decide}", undecided=True)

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
            _, lowest, highest = found.failure([self.mission])[0]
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


def fit_of(mean: float, clock: float) -> float:
    """Failures in 1e9 hours, for a mean in cycles."""
    return clock / mean / units.FIT if mean else math.inf


def requirement_of(checks: Sequence[Check]) -> Requirement | None:
    """All of a design's checks as one verdict; None if nothing was required."""
    if not checks:
        return None
    if all(check.passed for check in checks):
        return "met"
    return "undecided" if all(check.passed or check.undecided for check in checks) else "not met"
