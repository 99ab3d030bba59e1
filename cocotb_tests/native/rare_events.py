"""The failure rate at real fault rates, by conditioning on faults having struck.

An episode begins when a set of faults that is not proved to be masked strikes a fault-free run. It
ends when the design fails or has healed. The rate of those sets is known, so only the share of
episodes that fail is sampled. Each kind of set is a stratum, with an interval of its own.
"""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np
from scipy import special

from ...hdl.fault_sets import Family, Masking, Strike, unmasked_families, watched_nets
from ...hdl.host.progress import task
from ...hdl.input_models import Bernoulli
from ...hdl.netlist import Netlist
from ..campaign import Campaign
from ..saboteur import FaultPlan
from ..statistics import FALSE_ALARM, Estimate
from .compiler import LANES
from .episodes import Episodes
from .program import Program
from .settling import settling
from .starts import Ints, LongRun, Starts
from .workers import Workers

# Work is gates times steps of all 512 lanes, at some tenths of a nanosecond each. This much is
# allowed for the usual precision, and a small part of it for a stratum that has shown no failure.
_USUAL_PRECISION = 0.02
_WORK = 2e10
_FRUITLESS_SHARE = 0.1
# A stratum may take up to so many times its allowance, if that should reach the precision.
_OVERRUN = 4
# Drawing and starting an episode takes as long as so many gates, and one more for each flip-flop.
_EPISODE_WORK = 1000
# Below this, starting other processes takes longer than the work.
_PARALLEL_WORK = 3e9
_CHUNK_WORK = 2e9
_MOST_BATCHES = 128
_MOST_STATE_BYTES = 64 << 20
# Standard errors to allow on the mean length of episodes, which only matters at high rates.
_LENGTH_MARGIN = 4
_ZERO = Estimate(0, 0, 0)


@dataclass(frozen=True)
class RareEstimate:
    """Rates are per cycle outside episodes. Bounds hold together at 1 - FALSE_ALARM.

    Attributes:
        rate: Of episodes that fail before the cut-off. A stratum in which none was seen to fail
            counts with its upper bound, never as 0.
        unseen: That part of `rate.value`.
        worst: An upper bound on the rate of episodes that fail, or are still hidden at the cut-off.
        hidden: The share of episodes that are still hidden then.
        busy: The cycles spent in episodes, for each cycle outside them.
        shares: Each site's share of the failures that were seen.
        window: The cycles from reset in which episodes started; None if they had the long run.
        unsettled: Flip-flops that may change, but seldom or never did before the window.
    """

    rate: Estimate
    unseen: float = 0.0
    worst: float = 0.0
    hidden: float = 0.0
    busy: Estimate = _ZERO
    episodes: int = 0
    failures: int = 0
    injected: int = 0
    cycles: int = 0
    shares: dict[str, float] = field(default_factory=dict)
    window: tuple[int, int] | None = None
    unsettled: tuple[str, ...] = ()


@dataclass
class _Stratum:
    """The totals of the chunks that were run. `risk` is its share of the false alarms."""

    episodes: Episodes
    size: int
    risk: float
    chunks: int = 0
    totals: Counter[str] = field(default_factory=Counter)
    clusters: list[int] = field(default_factory=lambda: [0, 0, 0])
    blame: dict[int, float] = field(default_factory=dict)

    @property
    def weight(self) -> float:
        """The rate at which its episodes start."""
        return math.fsum(family.rate for family in self.episodes.families)

    @property
    def work(self) -> float:
        each = _EPISODE_WORK + len(self.episodes.reset)
        return self.totals["steps"] * self.size + self.totals["episodes"] * each

    def extend(self, workers: Workers, episodes: float) -> None:
        """Run whole chunks, with at least so many more episodes."""
        last, planned = self.chunks, 0
        while planned < episodes:
            planned += self.episodes.batches(last) * LANES
            last += 1
        if planned * self.work / max(self.totals["episodes"], 1) < _PARALLEL_WORK:
            workers = replace(workers, jobs=1)
        for chunk in workers.chunks(self.episodes.run, self.episodes.key, range(self.chunks, last)):
            self.totals.update({key: n for key, n in chunk.items() if isinstance(n, int)})
            self.clusters = [a + b for a, b in zip(self.clusters, chunk["clusters"], strict=True)]
            for source, share in zip(chunk["blamed"], chunk["blame"], strict=True):
                self.blame[source] = self.blame.get(source, 0.0) + share
        self.chunks = last

    def share(self, hits: int) -> Estimate:
        """Clopper and Pearson's interval. Where episodes share runs, it is for as many independent
        ones as would vary as much (Korn and Graubard 1998)."""
        count, failed = self.totals["episodes"], self.totals["failed"]
        effective = float(count)
        if self.episodes.shared_runs and 0 < failed < count:
            mean, (squares, products, sizes) = failed / count, self.clusters
            variance = (squares - 2 * mean * products + mean**2 * sizes) / count**2
            effective = min(effective, mean * (1 - mean) / max(variance, 1e-300))
        elif self.episodes.shared_runs:
            effective = self.chunks * LANES
        yes, no = effective * hits / count, effective * (count - hits) / count
        low = special.betaincinv(yes, no + 1, self.risk / 2) if yes else 0.0
        high = special.betaincinv(yes + 1, no, 1 - self.risk / 2) if no else 1.0
        return Estimate(hits / count, float(low), float(high))

    @property
    def width(self) -> float:
        """What it adds to the width of the rate's interval."""
        failing = self.share(self.totals["failed"])
        return self.weight * (failing.high - failing.low)


def estimate_rate(
    campaign: Campaign,
    netlist: Netlist,
    injection: FaultPlan,
    masking: Masking,
    long_run: LongRun | None,
    workers: Workers,
    precision: float,
) -> RareEstimate:
    """Sample until the rate is known to this relative precision, or the work allowed is spent.

    `campaign.horizon` is the cut-off of an episode. With no `long_run`, episodes start in a window
    of cycles after reset, and the estimate describes that window alone.
    """
    strikes = [
        Strike(source.rate, tuple(injection.lines[line].net for line in source.lines))
        for source in injection.sources
    ]
    watched = watched_nets(netlist, campaign.fail_on == "state")
    kinds: dict[str, list[Family]] = {}
    for family in unmasked_families(netlist, strikes, masking, watched):
        kinds.setdefault(family.kind, []).append(family)
    if not kinds:
        return RareEstimate(_ZERO)

    program = Program.of(campaign, netlist, injection)
    if long_run:
        starts, unsettled = long_run.starts, None
    else:
        scale, unsettled = settling(program, netlist)
        starts = Starts.at_reset(span=2 * scale, warm_up=scale // 2)
    size = step_work(netlist)
    template = Episodes(
        program,
        (),
        starts,
        np.array([flop.init for flop in netlist.flops], dtype=np.uint8),
        _first_draws(campaign, netlist),
        shared_runs=long_run is None,
        most_batches=_most_batches(netlist, size * starts.cycles if long_run else 0),
    )
    # A fifth of the risk is left for the claim that the starts have the long run.
    risk = 0.8 * FALSE_ALARM / len(kinds)
    strata = [_Stratum(replace(template, families=own), size, risk) for own in kinds.values()]
    _sample(strata, workers, precision)

    sites = ["+".join(netlist.names[net] for net in strike.nets) for strike in strikes]
    families = [family for own in kinds.values() for family in own]
    error = _crowding(netlist, strikes, families) + (long_run.error if long_run else 0.0)
    found = _combine(strata, sites, error)
    if unsettled is None:
        return found
    window = (starts.warm_up + 1, starts.cycles + 1)
    return replace(found, window=window, unsettled=unsettled)


def step_work(netlist: Netlist) -> int:
    """What one cycle of an episode costs, in gates."""
    return len(netlist.gates) + 3 * len(netlist.flops) + 100


def _crowding(netlist: Netlist, strikes: list[Strike], families: list[Family]) -> float:
    """The probability that more faults matter at an episode's start than are drawn for it."""
    if any(strike.nets[0] in netlist.gate_nets for strike in strikes):
        # A gate's error can meet any fault of its own cycle, or an upset of the one before.
        return 2 * math.fsum(strike.rate for strike in strikes)
    in_one_register = max(math.fsum(family.threshold.rates) for family in families)
    return in_one_register + math.fsum(family.rate for family in families)


def _first_draws(campaign: Campaign, netlist: Netlist) -> Ints:
    if isinstance(campaign.inputs, Bernoulli):
        return np.zeros(1, dtype=np.int64)
    counts = (len(draws) for draws in campaign.inputs.source(netlist))
    return np.array([0, *accumulate(counts)], dtype=np.int64)


def _most_batches(netlist: Netlist, warm_up_work: int) -> int:
    in_memory = _MOST_STATE_BYTES // (LANES // 8 * (len(netlist.flops) + 1))
    in_time = int(_CHUNK_WORK / (warm_up_work + 1))
    return max(min(_MOST_BATCHES, in_memory, in_time), 1)


def _sample(strata: list[_Stratum], workers: Workers, precision: float) -> None:
    """Give the stratum that widens the interval most about as many episodes as it still needs."""
    allowed = _WORK * (_USUAL_PRECISION / precision) ** 2
    # The mean time is the rate's inverse, so its high end lies further out than the rate's low one.
    wanted = 2 * precision / (1 + precision)

    def work_left(stratum: _Stratum, too_wide: float) -> float:
        if not stratum.totals["failed"]:
            return allowed * _FRUITLESS_SHARE - stratum.work
        within_reach = stratum.work * too_wide**2 <= _OVERRUN * allowed
        return allowed * (_OVERRUN if within_reach else 1) - stratum.work

    with task("Sampling fault episodes") as advance:
        for stratum in strata:
            stratum.extend(workers, LANES)
        while True:
            seen = sum(s.weight * s.totals["failed"] / s.totals["episodes"] for s in strata)
            width = sum(stratum.width for stratum in strata)
            widest = max(strata, key=lambda stratum: stratum.width)
            too_wide = width / (wanted * seen) if seen else math.inf
            left = work_left(widest, too_wide)
            if width <= wanted * seen or left <= 0:
                return
            done = widest.totals["episodes"]
            needed = done * (1.05 * too_wide**2 - 1)
            affordable = done * left / widest.work
            advance(done, done + int(min(needed, affordable)))
            widest.extend(workers, min(max(needed, done / 8), affordable, 8 * done))


def _combine(strata: list[_Stratum], sites: list[str], start_error: float) -> RareEstimate:
    """`start_error` is how far the episodes' beginnings may be off, and so each share too."""
    value = low = high = unseen = worst = hidden = busy = busy_error = 0.0
    blame: dict[str, float] = dict.fromkeys(sites, 0.0)
    totals: Counter[str] = Counter()
    for stratum in strata:
        weight, counts = stratum.weight, stratum.totals
        failing = stratum.share(counts["failed"])
        most = weight * min(failing.high + start_error, 1)
        value += weight * failing.value or most
        unseen += 0 if failing.value else most
        low += weight * max(failing.low - start_error, 0)
        high += most
        unhealed = stratum.share(counts["failed"] + counts["hidden"])
        worst += weight * min(unhealed.high + start_error, 1)
        hidden += weight * counts["hidden"] / counts["episodes"]
        length = counts["cycles"] / counts["episodes"]
        variance = max(counts["squared_cycles"] / counts["episodes"] - length**2, 0)
        busy += weight * length
        busy_error += weight * _LENGTH_MARGIN * math.sqrt(variance / counts["episodes"])
        for source, share in stratum.blame.items():
            blame[sites[source]] += weight * share / counts["episodes"]
        totals += counts
    seen = sum(blame.values()) or 1
    ranked = sorted(blame.items(), key=lambda item: -item[1])
    return RareEstimate(
        Estimate(value, low, high),
        unseen,
        max(worst, high),
        hidden / sum(stratum.weight for stratum in strata),
        Estimate(busy, max(busy - busy_error, 0), busy + busy_error),
        totals["episodes"],
        totals["failed"],
        totals["injected"],
        totals["cycles"],
        {name: rate / seen for name, rate in ranked},
    )
