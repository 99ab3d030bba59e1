"""The sets of upsets that no proof shows to be masked, and how often they do harm in a workload.

In a plain design those are all single upsets. In a hardened one single upsets are masked, and the
sets are mostly t+1 upsets in one register.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from ...cocotb_tests import statistics
from ...cocotb_tests.campaign import check_seed
from ...cocotb_tests.native.episodes import draw_places
from ...cocotb_tests.native.workers import Workers
from ...cocotb_tests.statistics import Estimate
from ...cocotb_tests.workload import campaigns
from ...cocotb_tests.workload.campaigns import DETECTED, FAILED, LATENT, Listed
from ...cocotb_tests.workload.program import Integers
from ...config.settings import Sampling
from ...hdl.fault_sets import Family
from ...results.upsets import Site, Upsets, bits_that
from .all_upsets import MOST_AT_ONCE, RAREST, WRONG
from .shares import share_of
from .sites import Place
from .workload import Workload

_FIRST_SAMPLE = 1 << 12
_LASTING = ("latent", "detected_latent")
# A figure's bounds take one end from each of two intervals, so both can have the whole risk.
_RISK = statistics.FALSE_ALARM


class Harm(NamedTuple):
    """Rates are per cycle.

    Attributes:
        struck: That of the sets.
        failing: That of those which give a wrong output before the workload ends.
        at_most: An upper bound on the rate of those and of the latent ones together.
        latent: The share of the sets that are latent.
        tried: The sets that were classified.
        exact: Whether that is all of them.
        shares: Each site's share of `failing`, largest first.
    """

    struck: float
    failing: Estimate
    at_most: float
    latent: float
    tried: int
    exact: bool
    shares: dict[str, float]


def harm_of_sites(upsets: Upsets, rates: Mapping[str, float]) -> Harm:
    """For a design in which single upsets are all that matters. `rates` has each site's bits'."""
    groups: dict[float, list[Site]] = {}
    for name, rate in rates.items():
        groups.setdefault(rate, []).append(upsets.sites[name])
    struck = at_most = latent = 0.0
    failing = np.zeros(3)
    for rate, sites in groups.items():
        total, risk = rate * sum(site["bits"] for site in sites), _RISK / len(groups)
        wrong = share_of(sites, WRONG, risk)
        struck += total
        failing += total * np.array([wrong["share"], *wrong["ci"]])
        at_most += total * share_of(sites, (*WRONG, *_LASTING), risk)["ci"][1]
        latent += total * share_of(sites, _LASTING, risk)["share"]
    parts = {
        name: rate * sum(bits_that([upsets.sites[name]], outcome) for outcome in WRONG)
        for name, rate in rates.items()
    }
    estimate, exact = Estimate(*failing.tolist()), upsets.method == "exact"
    return Harm(struck, estimate, at_most, latent / struck, upsets.upsets, exact, _ranked(parts))


def _ranked(parts: Mapping[str, float]) -> dict[str, float]:
    total = math.fsum(parts.values())
    names = sorted(filter(parts.__getitem__, parts), key=lambda name: -parts[name])
    return {name: parts[name] / total for name in names}


@dataclass(frozen=True)
class UnmaskedSets:
    """`strikes` has the flip-flops that each strike of the `families` inverts.

    `alone` has further places, in which one upset is a set, with the rate of each of their bits.
    """

    workload: Workload
    families: Sequence[Family]
    strikes: Sequence[Sequence[str]]
    alone: Sequence[tuple[Place, float]]

    @property
    def rates(self) -> list[float]:
        of_places = [place.bits * rate for place, rate in self.alone]
        return [*(family.rate for family in self.families), *of_places]

    @property
    def rate(self) -> float:
        return math.fsum(self.rates)

    def draw(self, size: int, rng: np.random.Generator) -> Listed:
        """Sets in proportion to their rates, each in any cycle."""
        program, parts = self.workload.program, []
        # The last row is for no strike.
        table = np.full((len(self.strikes) + 1, max(map(len, self.strikes), default=1)), -1)
        for row, names in zip(table, self.strikes, strict=False):
            row[: len(names)] = [program.flops.get(name, -1) for name in names]
        sizes = rng.multinomial(size, np.array(self.rates) / self.rate).tolist()
        for family, own in zip(self.families, sizes, strict=False):
            if own:
                parts.append(table[_draw_strikes(family, own, rng)].reshape(own, -1))
        for (place, _), own in zip(self.alone, sizes[len(self.families) :], strict=True):
            parts.append(place.state_bits(program, rng.integers(place.bits, size=own))[:, None])
        width = max(part.shape[1] for part in parts)
        padded = [
            np.pad(own, ((0, 0), (width - own.shape[1], 0)), constant_values=-1) for own in parts
        ]
        bits = np.sort(np.concatenate(padded), axis=1)
        # Two bursts that overlap leave a flip-flop as it was.
        for column in range(1, width):
            twice = bits[:, column] == bits[:, column - 1]
            bits[twice, column - 1 : column + 1] = -1
        return Listed(rng.integers(1, self.workload.cycles + 1, size=size), bits)

    def harm(self, sampling: Sampling, workers: Workers) -> Harm:
        """Sampled until the failures' rate is known to `sampling.precision`."""
        check_seed(sampling.seed)
        program = self.workload.program
        tried = failed = latent = 0
        blamed: dict[str, float] = defaultdict(float)
        wanted, streams = _FIRST_SAMPLE, count()
        while tried < wanted:
            rng = np.random.default_rng([sampling.seed, next(streams)])
            sets = self.draw(min(wanted - tried, MOST_AT_ONCE), rng)
            endings = campaigns.classify(program, sets, workers).fates % DETECTED
            tried += len(endings)
            failed += int((endings == FAILED).sum())
            latent += int((endings == LATENT).sum())
            self._blame(sets.bits[endings == FAILED], blamed)
            share = statistics.proportion(failed, tried, _RISK)
            excess = (share.high - share.value) / (sampling.precision * max(share.value, RAREST))
            if tried == wanted and excess > 1:
                wanted = math.ceil(tried * min(1.1 * excess ** (2 if failed else 1), 64))
        failing = Estimate(*(self.rate * part for part in share))
        at_most = self.rate * statistics.proportion(failed + latent, tried, _RISK).high
        return Harm(self.rate, failing, at_most, latent / tried, tried, False, _ranked(blamed))

    def _blame(self, failing: Integers, blamed: dict[str, float]) -> None:
        """A failure is shared equally among the bits of its set."""
        program, struck = self.workload.program, failing >= 0
        weights = (struck / np.maximum(struck.sum(axis=1, keepdims=True), 1))[struck]
        bits, places = np.unique(failing[struck], return_inverse=True)
        for bit, weight in zip(bits.tolist(), np.bincount(places, weights).tolist(), strict=True):
            blamed[program.site_of(bit)[0]] += weight


def _draw_strikes(family: Family, size: int, rng: np.random.Generator) -> Integers:
    """For each of so many sets, its strikes' numbers, filled up with -1."""
    copies = rng.integers(len(family.strikes), size=(size, 1))
    places = draw_places(family.threshold, size, rng)
    return np.where(places >= 0, np.array(family.strikes)[copies, places], -1)
