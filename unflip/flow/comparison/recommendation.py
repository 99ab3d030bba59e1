"""Which of the candidates that were built to recommend."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from ...results.exploration import Candidate

# With no requirement, a design must have this share of the best MTTF.
_FAIR_SHARE = 0.1


def by_size(candidates: Iterable[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda each: (each.size, each.flip_flops, -each.least_mttf))


def most_reliable(candidates: Iterable[Candidate]) -> Candidate:
    return max(candidates, key=lambda each: (each.proved, each.least_mttf))


def with_pareto(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Each marked with whether it is on the Pareto front."""
    marked = []
    for candidate in candidates:
        beaten = any(_beats(other, candidate) for other in candidates)
        marked.append(replace(candidate, pareto=candidate.proved and not beaten))
    return marked


def _beats(one: Candidate, other: Candidate) -> bool:
    as_good = one.proved and one.size <= other.size and one.least_mttf >= other.least_mttf
    return as_good and (one.size < other.size or one.least_mttf > other.least_mttf)


def recommend(candidates: list[Candidate], has_goal: bool) -> tuple[Candidate | None, str]:
    """The first that will do of the candidates, which are `by_size`, and the rule that chose it."""
    usable = [candidate for candidate in candidates if candidate.proved and candidate.meets_clock]
    fewest = "the fewest LUTs"
    if any(candidate.block_rams for candidate in candidates):
        fewest += ", with each block RAM counted as the same share of the device,"
    if has_goal:
        rule = (
            f"{fewest} among proved designs that are shown to meet the requirement, "
            "at the clock if one is given"
        )
        return next((candidate for candidate in usable if candidate.meets), None), rule
    least_t = min((candidate.t for candidate in usable if candidate.t), default=0)
    best = max((each.least_mttf for each in usable if each.t <= least_t), default=0)
    rule = (
        f"{fewest} among proved designs that reach any given clock, and have at least a tenth of "
        f"the best MTTF at t = {least_t}. MTTFs are compared by their lower bounds. This rule "
        "applies because no requirement was given"
    )
    return next((each for each in usable if each.least_mttf >= _FAIR_SHARE * best), None), rule
