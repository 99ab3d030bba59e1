"""The failure rate at real fault rates, by conditioning on faults having struck.

An episode begins with a fault in a fault-free run, and ends when the design fails or has healed.
The rate of failure is the sum, over j, of the rate of episodes that fail with exactly j faults in
them. Each j is a stratum that is sampled with its faults forced, and weighted by their true chance.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from scipy import special

from ...hdl.errors import BadInput
from ...hdl.netlist import Netlist
from ...hdl.progress import task
from ..campaign import Campaign
from ..saboteur import Injection
from ..statistics import FALSE_ALARM, Estimate
from .chunks import Chunk, Workers
from .library import LANES
from .program import Program, prepare
from .settling import settling

MAX_OVERLAP = 0.05
"""Episodes are for faults that are rare: at most this chance of one in a cycle."""

_ROUNDS = 40
_ROUND_WORK = 1.5e12
_MAX_FAULTS = 12
_MOST_PER_LANE = 1024
_FAIL, _HIDDEN, _CYCLES, _MORE = range(4)


class Masking(NamedTuple):
    """What is proved: an episode with at most `budget` faults, none at an `exposed` site, heals."""

    budget: int = 0
    exposed: Collection[str] = ()


@dataclass(frozen=True)
class RareEstimate:
    """Rates are per cycle, with intervals at 1 - FALSE_ALARM.

    Attributes:
        rate: Of episodes that were seen to fail.
        unresolved: An upper bound on the rate of those that may yet: they were still hidden at
            the cut-off, or had more faults in them than were followed.
        hidden: The share of episodes that were still hidden, among those with the fewest faults.
        shares: Each site's share of `rate`.
        ceiling: The rate of all faults that are not proved to be masked. It needs no sampling.
        settles: The cycles from reset in which the rate may not be steady yet.
        unsettled: Flip-flops whose behaviour was not seen. With any, only `ceiling` is sure.
    """

    rate: Estimate
    unresolved: float
    hidden: float
    episodes: int
    cycles: int
    shares: dict[str, float]
    ceiling: float = 0.0
    settles: int = 0
    unsettled: tuple[str, ...] = ()

    @property
    def precision(self) -> float:
        return (
            (self.rate.high - self.rate.low) / 2 / self.rate.value if self.rate.value else math.inf
        )


@dataclass
class _Stratum:
    """Lanes are independent of each other, so their means are the sample."""

    program: Program
    scale: float
    per_lane: int = 4
    chunks: int = 0
    episodes: int = 0
    cycles: int = 0
    sums: npt.NDArray[np.float64] = field(default_factory=lambda: np.zeros(4))
    spread: npt.NDArray[np.float64] = field(default_factory=lambda: np.zeros((3, 4)))
    blame: npt.NDArray[np.float64] = field(default_factory=lambda: np.zeros(1))

    def extend(self, workers: Workers, count: int) -> None:
        program = self.program.with_fields(trials=self.per_lane)
        numbers = range(self.chunks, self.chunks + count)
        for chunk in workers.chunks(partial(_episode_chunk, program), program.key, numbers):
            sums = np.array(chunk["sums"])
            self.sums = self.sums + sums.sum(axis=0)
            # Moments from which the variance about any overall mean follows.
            moments = [
                (sums**2).sum(axis=0),
                self.per_lane * sums.sum(axis=0),
                [LANES * self.per_lane**2] * 4,
            ]
            self.spread = self.spread + np.array(moments)
            self.blame = self.blame + np.array(chunk["blame"])
            self.episodes += LANES * self.per_lane
            self.cycles += chunk["cycles"]
        self.chunks += count

    def rate(self, column: int) -> float:
        return self.scale * float(self.sums[column]) / self.episodes

    def variance(self, column: int) -> float:
        mean = self.sums[column] / self.episodes
        squares, cross, sizes = self.spread[:, column]
        return (
            self.scale**2
            * max(float(squares - 2 * mean * cross + mean**2 * sizes), 0)
            / self.episodes**2
        )

    def unseen(self) -> float:
        """The rate that one episode more would add: the room to leave for what was never seen."""
        return math.ldexp(self.scale / self.episodes, self.program.fields["faults"] - 1)


def _episode_chunk(program: Program, number: int) -> Chunk:
    sums, blame = np.zeros((LANES, 4)), np.zeros(program.fields["sources"])
    cycles, _ = program.run("run_episodes", number, sums=sums, blame=blame)
    return {"sums": sums.tolist(), "blame": blame.tolist(), "cycles": cycles}


def fault_chance(campaign: Campaign) -> float:
    """The chance that some fault strikes in a cycle, where it can matter."""
    rates = [source.rate for source in prepare(campaign)[1].sources if source.effect != "clear"]
    return 1.0 if 1 in rates else -math.expm1(math.fsum(math.log1p(-rate) for rate in rates))


def estimate_rate(
    campaign: Campaign, masking: Masking, workers: Workers, precision: float
) -> RareEstimate:
    """Sample until the rate is known to this relative precision, or the work allowed is spent.

    `campaign.horizon` is the cut-off of an episode.
    """
    if campaign.faults.intermittent or campaign.faults.stuck:
        raise BadInput(
            "stuck-at faults and those that come and go cannot be sampled at real rates; "
            "raise the rates"
        )
    netlist, injection = prepare(campaign)
    if not injection.sources:
        return RareEstimate(Estimate(0, 0, 0), 0, 0, 0, 0, {})
    sites = _site_names(netlist, injection)
    odds = np.array([source.rate / (1 - source.rate) for source in injection.sources])
    exposed = odds * [
        not masking.budget or "+" in name or name in masking.exposed for name in sites
    ]
    quiet = math.fsum(math.log1p(-source.rate) for source in injection.sources)
    program = Program.of(campaign, netlist, injection)
    settles, warm_up, unsettled = settling(program, netlist)
    program = program.with_fields(any_odds=np.cumsum(odds), quiet_log=quiet, warm_up=warm_up)

    def stratum(faults: int) -> _Stratum:
        first = exposed if faults == 1 else odds
        own = program.with_fields(faults=faults, first_odds=np.cumsum(first))
        new = _Stratum(own, float(first.sum() * odds.sum() ** (faults - 1)))
        new.extend(workers, 2)
        return new

    with task("Sampling fault episodes") as advance:
        least = 1 if exposed.any() else masking.budget + 1
        strata = [stratum(faults) for faults in range(least, masking.budget + 2)]
        for _ in range(_ROUNDS):
            found = _combine(strata, sites, quiet)
            top = strata[-1]
            beyond = top.rate(_MORE) > max(found.rate.value, top.unseen()) * precision / 8
            beyond |= not found.rate.value and len(strata) < 3
            if beyond and (faults := top.program.fields["faults"]) < _MAX_FAULTS:
                strata.append(stratum(faults + 1))
                continue
            steps = sum(s.cycles + 20 * s.episodes + s.chunks * LANES * warm_up for s in strata)
            spent = steps * (len(netlist.gates) + 200)
            worst = max(strata, key=lambda s: s.variance(_FAIL) + s.unseen() ** 2)
            allowed = _ROUND_WORK * (0.02 / precision) ** 2 * (8 if worst.rate(_FAIL) else 0.02)
            if found.precision <= precision or spent > allowed:
                break
            wanted = found.episodes * min(found.precision / precision, 100) ** 2
            advance(found.episodes, int(wanted))
            # Give the stratum that widens the interval most about as much again as it needs.
            more = worst.episodes * min(max((found.precision / precision) ** 2 * 1.1 - 1, 0.25), 8)
            # Long episodes tell little about where they start, so a chunk has at most as many
            # as take a few warm-ups, and more chunks bring more starts.
            fitting = 4 * warm_up / (worst.cycles / worst.episodes + 20)
            worst.per_lane = int(min(max(more / 2 / LANES, 4), max(fitting, 16), _MOST_PER_LANE))
            worst.extend(workers, max(2, min(int(more / LANES / worst.per_lane), 64)))
    ceiling = float(exposed.sum())
    if masking.budget:
        ceiling += float(odds.sum()) ** (masking.budget + 1) / math.factorial(masking.budget + 1)
    found = _combine(strata, sites, quiet)
    return replace(found, ceiling=ceiling, settles=settles, unsettled=unsettled)


def _site_names(netlist: Netlist, injection: Injection) -> list[str]:
    return [
        "+".join(netlist.names[injection.lines[i].net] for i in s.lines) for s in injection.sources
    ]


def _combine(strata: list[_Stratum], sites: list[str], quiet: float) -> RareEstimate:
    # The strata's rates are per cycle spent outside episodes, and an episode's first cycle is one.
    outside = math.exp(quiet) + sum(stratum.rate(_CYCLES) for stratum in strata)
    outside += (
        0 if strata[0].program.fields["faults"] == 1 and _whole(strata[0]) else -math.expm1(quiet)
    )
    rate, hidden = (_interval(strata, column, outside) for column in (_FAIL, _HIDDEN))
    blame: dict[str, float] = {}
    for stratum in strata:
        for name, weight in zip(sites, stratum.blame.tolist(), strict=True):
            blame[name] = blame.get(name, 0.0) + weight * stratum.scale / stratum.episodes
    total = sum(blame.values()) or 1
    first = strata[0]
    return RareEstimate(
        rate,
        (hidden.high if hidden.value else 0) + strata[-1].rate(_MORE) / outside,
        min(float(first.sums[_HIDDEN]) / first.episodes, 1),
        sum(stratum.episodes for stratum in strata),
        sum(stratum.cycles for stratum in strata),
        {name: weight / total for name, weight in sorted(blame.items(), key=lambda item: -item[1])},
    )


def _whole(stratum: _Stratum) -> bool:
    fields = stratum.program.fields
    return bool(fields["first_odds"][-1] == fields["any_odds"][-1])


def _interval(strata: list[_Stratum], column: int, per: float) -> Estimate:
    """Fay and Feuer's gamma interval for a weighted sum of counts, which holds for few or none."""
    mean, variance = (
        sum(part)
        for part in zip(*((s.rate(column), s.variance(column)) for s in strata), strict=True)
    )
    unseen = max(stratum.unseen() for stratum in strata)

    def quantile(centre: float, spread: float, share: float) -> float:
        if not spread:
            return centre
        return float(special.gammaincinv(centre / spread * centre, share)) * (spread / centre)

    low = quantile(mean, variance + (mean > 0) * unseen**2, FALSE_ALARM / 2)
    high = quantile(mean + unseen, variance + unseen**2, 1 - FALSE_ALARM / 2)
    return Estimate(mean / per, low / per, high / per)
