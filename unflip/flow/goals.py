"""What the user requires of a design's reliability."""

from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

from ..analysis import units
from ..hdl.errors import BadInput
from .forecast import Forecast
from .job import Job
from .results import Check, duration, number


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

    def check(self, found: Forecast) -> list[Check]:
        checks, least = [], found.least_mean
        if self.mttf is not None:
            detail = (
                f"the MTTF is at least {duration(least, self.clock)}, "
                f"and {duration(self.mttf, self.clock)} is required"
            )
            checks.append(Check("mttf", least >= self.mttf, detail))
        if self.fit is not None and self.clock:
            fit = self.clock / least / units.FIT if least else float("inf")
            checks.append(
                Check(
                    "fit",
                    fit <= self.fit,
                    f"the failure rate is at most {number(fit)} FIT, "
                    f"and {number(self.fit)} is allowed",
                )
            )
        if self.failure is not None and self.mission is not None:
            worst = found.worst_failure(self.mission)
            detail = (
                f"the chance of a failure in the mission is at most {number(worst)}, "
                f"and {number(self.failure)} is allowed"
            )
            checks.append(Check("reliability", worst <= self.failure, detail))
        return checks
