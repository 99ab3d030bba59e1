"""The share of some sites' upsets that end in a given way, with its confidence interval."""

from collections.abc import Collection, Iterable
from fractions import Fraction

from ...cocotb_tests import statistics
from ...results.fmeda import Share
from ...results.upsets import Site, bits_that


def share_of(
    sites: Iterable[Site], outcomes: Collection[str], risk: float = statistics.FALSE_ALARM
) -> Share:
    """Every bit weighs the same. `outcomes` are keys of `Counts` that have no upset in common.

    Sites that were sampled equally densely are pooled. Their probabilities differ, which only
    makes the binomial interval cautious (Hoeffding 1956). The pools share the risk: half of it
    equally, and half by their bits.
    """
    pools: dict[Fraction | None, list[Site]] = {}
    for site in sites:
        density = Fraction(site["upsets"], site["bits"]) if site["sampled"] else None
        pools.setdefault(density, []).append(site)
    bits = {density: sum(site["bits"] for site in pool) for density, pool in pools.items()}
    total = sum(bits.values())
    exact = pools.pop(None, [])
    value = low = high = sum(bits_that(exact, outcome) for outcome in outcomes)
    sampled_bits = total - bits.get(None, 0)
    for density, pool in pools.items():
        counts = (site[outcome] for site in pool for outcome in outcomes)  # type: ignore[literal-required]
        own_risk = risk * (1 / len(pools) + bits[density] / sampled_bits) / 2
        share = statistics.proportion(sum(counts), sum(site["upsets"] for site in pool), own_risk)
        value += bits[density] * share.value
        low += bits[density] * share.low
        high += bits[density] * share.high
    if not total:
        return Share(share=0.0, ci=(0.0, 0.0))
    return Share(share=min(value / total, 1.0), ci=(min(low / total, 1.0), min(high / total, 1.0)))
