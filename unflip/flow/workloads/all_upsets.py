"""The fate of every single upset under a workload, or of a sample of them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...cocotb_tests import statistics
from ...cocotb_tests.campaign import check_seed
from ...cocotb_tests.native.workers import Workers
from ...cocotb_tests.workload import campaigns
from ...cocotb_tests.workload.campaigns import DETECTED, FAILED, FATES, LATENT, MASKED, Listed
from ...cocotb_tests.workload.program import Integers
from ...config.settings import Sampling
from ...hdl.host.errors import BadInput
from ...results.fmeda import Share
from ...results.upsets import OUTCOMES, Counts, Period, Site, Upsets
from ..workspace import Workspace
from .shares import share_of
from .sites import Place, places_of
from .workload import Workload

WRONG = ("failed", "detected_failed")
"""The counts of the upsets that give a wrong output."""

BINS = 32
"""The periods into which a workload is cut, for counts against time."""

RAREST = 1e-3
"""A share that is lower than this is sampled only until it is known as closely as this would be."""

MOST_AT_ONCE = 1 << 20
"""The upsets that are drawn at a time."""

# A sample starts with so many upsets in all flip-flops, within these limits for each.
_FIRST_UPSETS, _FEWEST_EACH, _MOST_EACH = 1 << 16, 16, 256
_FEWEST_IN_A_MEMORY = 4096
# A round aims so far beyond what the last one's interval asks for, and grows by this much at most.
_MARGIN, _MOST_GROWTH = 1.15, 64
# If no upset fails, a sample ends once the share is known to be below the precision times this.
_UNSEEN = 1e-2
# So many upsets are all tried in a second or so.
_QUICK = 1 << 22


def classify_upsets(
    workload: Workload, sampling: Sampling, workspace: Workspace, store: Path | None = None
) -> Upsets:
    """Every upset; or, if `sampling.until_precise`, as many as give the share that leads to a
    wrong output to its precision. With a `store`, the campaign can resume."""
    places, cycles = places_of(workload), workload.cycles
    if not places:
        raise BadInput(f"{workload.netlist.name} has no flip-flop or memory, so nothing to upset")
    workspace.warn(*workload.warnings)
    check_seed(sampling.seed)
    workers, counts = sampling.workers(store), None
    if sampling.until_precise:
        counts = _sample(workload, places, sampling, workers)
    sampled = counts is not None
    if counts is None:
        counts = count_all(workload, places, workers)
    sites = _sites(places, counts, sampled)
    wrong = share_of(sites.values(), WRONG)
    if wrong["share"] and _half_width(wrong) > sampling.precision * wrong["share"]:
        workspace.warn(
            f"under {RAREST:.1%} of upsets give a wrong output, so that share is known less "
            "closely than --precision asks; give a finer one, or none to try every upset"
        )
    shares = {outcome: share_of(sites.values(), [outcome]) for outcome in OUTCOMES}
    if not workload.watched.alarms:
        shares["detected"] = Share(share=0.0, ci=(0.0, 0.0))
    return Upsets(
        **workload.implementation.hardened.identity(workspace),
        workload=workload.text,
        cycles=cycles,
        method="sampled" if sampled else "exact",
        confidence=1 - statistics.FALSE_ALARM,
        seed=sampling.seed,
        bits=sum(place.bits for place in places),
        upsets=int(counts.sum()),
        shares=shares,
        sites=sites,
        timeline=_timeline(places, counts, _edges(cycles)),
        outputs=workload.watched.outputs,
        alarms=workload.watched.alarms,
    )


def exhaustive_if_quick(workload: Workload, sampling: Sampling) -> Sampling:
    """For a command whose user has not asked for every upset."""
    upsets = workload.cycles * sum(place.bits for place in places_of(workload))
    return replace(sampling, until_precise=upsets > _QUICK)


def count_all(workload: Workload, places: Sequence[Place], workers: Workers) -> Integers:
    """By place, by bin and by fate. The memories must come last."""
    program = workload.program
    flops = [program.flops[place.name] for place in places if place.kind != "memory"]
    memories = [place.name for place in places if place.kind == "memory"]
    return campaigns.classify_all(program, flops, memories, _edges(workload.cycles), workers)


def draw(
    workload: Workload, places: Sequence[Place], counts: Sequence[int], rng: np.random.Generator
) -> Listed:
    """So many upsets in each place in turn, in any of its bits and in any cycle."""
    bits = [
        place.state_bits(workload.program, rng.integers(place.bits, size=own))
        for place, own in zip(places, counts, strict=True)
    ]
    cycles = rng.integers(1, workload.cycles + 1, size=sum(counts))
    return Listed(cycles, np.concatenate(bits)[:, None])


def _edges(cycles: int) -> list[int]:
    bins = min(BINS, cycles)
    return [1 + cycles * number // bins for number in range(bins + 1)]


def _sample(
    workload: Workload, places: Sequence[Place], sampling: Sampling, workers: Workers
) -> Integers | None:
    """Each site gets enough upsets for a figure of its own, and beyond that every bit the same
    number. None if that comes to as many upsets as there are."""
    edges, bits = _edges(workload.cycles), np.array([place.bits for place in places])
    each = min(max(_FIRST_UPSETS // len(places), _FEWEST_EACH), _MOST_EACH)
    fewest = np.array([_FEWEST_IN_A_MEMORY if own.kind == "memory" else each for own in places])
    counts = np.zeros((len(places), len(edges) - 1, FATES), np.int64)
    density, streams = float((fewest / bits).min()), count()
    while True:
        wanted = np.maximum(fewest, np.ceil(density * bits).astype(np.int64))
        if wanted.sum() >= bits.sum() * workload.cycles:
            return None
        while (missing := wanted - counts.sum(axis=(1, 2))).any():
            batch = -(-missing // -(-missing.sum() // MOST_AT_ONCE))
            rng = np.random.default_rng([sampling.seed, next(streams)])
            upsets = draw(workload, places, batch.tolist(), rng)
            fates = campaigns.classify(workload.program, upsets, workers).fates
            bins = np.searchsorted(edges, upsets.cycles, "right") - 1
            np.add.at(counts, (np.repeat(np.arange(len(places)), batch), bins, fates), 1)
        wrong = share_of(_sites(places, counts, True).values(), WRONG)
        scale = max(wrong["share"], RAREST) if wrong["share"] else _UNSEEN
        excess = _half_width(wrong) / (sampling.precision * scale)
        if excess <= 1:
            return counts
        # With no failure seen, the interval narrows as the sample grows, and not as its root.
        density *= min(_MARGIN * math.pow(excess, 2 if wrong["share"] else 1), _MOST_GROWTH)


def _half_width(share: Share) -> float:
    return max(share["ci"][1] - share["share"], share["share"] - share["ci"][0])


def _counts(fates: Integers) -> Counts:
    return Counts(
        upsets=int(fates.sum()),
        failed=int(fates[FAILED]),
        detected=int(fates[DETECTED:].sum()),
        latent=int(fates[LATENT]),
        masked=int(fates[MASKED]),
        detected_failed=int(fates[DETECTED + FAILED]),
        detected_latent=int(fates[DETECTED + LATENT]),
    )


def _sites(places: Sequence[Place], counts: Integers, sampled: bool) -> dict[str, Site]:
    return {
        place.name: Site(
            **_counts(fates),
            module=place.module,
            register=place.register,
            kind=place.kind,
            bits=place.bits,
            sampled=sampled,
        )
        for place, fates in zip(places, counts.sum(axis=1), strict=True)
    }


def _timeline(places: Sequence[Place], counts: Integers, edges: Sequence[int]) -> list[Period]:
    weights = np.array([place.bits for place in places]) / counts.sum(axis=(1, 2))
    weighted: NDArray[np.float64] = np.einsum("p,pbf->bf", weights, counts)
    periods = []
    for number, own in enumerate(weighted):
        parts = own[FAILED], own[DETECTED:].sum(), own[LATENT], own[MASKED]
        shares = (float(part / own.sum()) if own.any() else 0.0 for part in parts)
        periods.append(
            Period(
                **_counts(counts[:, number].sum(axis=0)),
                first=edges[number],
                last=edges[number + 1] - 1,
                shares=dict(zip(OUTCOMES, shares, strict=True)),
            )
        )
    return periods
