"""Sampled bounds and verdicts against the chain, on 1,000 random sequential circuits."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from tests.verdict_hunt import MARGIN, Hunt

from .common import Target

CASES = 1000
# Intervals of 99.9% miss once in 1,000. More than five misses have a probability of 0.0006.
ALLOWED_MISSES = 5


def measure() -> Iterator[Target]:
    hunt, seed = Hunt(), 0
    with tempfile.TemporaryDirectory() as folder:
        while hunt.cases < CASES:
            hunt.compare(seed, Path(folder))
            seed += 1
            if seed % 50 == 0:
                print(f"{hunt.cases} cases, {len(hunt.false_met + hunt.missed)} findings")
    for finding in hunt.false_met + hunt.false_floors + hunt.missed:
        print(finding)

    def share(count: int) -> str:
        return f"{count} of {hunt.cases:,}"

    yield Target(
        f"no requirement {MARGIN - 1:.0%} beyond the truth is met",
        share(len(hunt.false_met)),
        not hunt.false_met,
    )
    yield Target(
        "no certain floor is above the truth", share(len(hunt.false_floors)), not hunt.false_floors
    )
    yield Target(
        f"at most {ALLOWED_MISSES} bounds miss the truth",
        share(len(hunt.missed)),
        len(hunt.missed) <= ALLOWED_MISSES,
    )
    yield Target(
        "a requirement of half the true mean is met in at least half of the cases",
        f"{hunt.half_met} of the {hunt.mortal} with a finite mean",
        hunt.half_met >= hunt.mortal / 2,
    )
    yield Target("cases with a required reliability as well as a mean", str(hunt.missions))
    yield Target("circuits left out as too large for the chain", str(hunt.too_large))
