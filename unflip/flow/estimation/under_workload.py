"""A time to failure under a workload that repeats, from what upsets do in one run of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...analysis.floor import CertainBounds, strikes_of
from ...analysis.markov.lifetime import Figure
from ...cocotb_tests import statistics
from ...cocotb_tests.campaign import Sample
from ...cocotb_tests.workload import campaigns
from ...config.settings import Sampling
from ...hdl.fault_sets import unmasked_families, watched_nets
from ...hdl.host.errors import BadInput
from ...hdl.passes import tie_off_reset
from ...results.upsets import Upsets
from ..workloads.all_upsets import classify_upsets, exhaustive_if_quick
from ..workloads.sites import places_of
from ..workloads.unmasked import Harm, UnmaskedSets, harm_of_sites
from ..workloads.workload import Workload
from ..workspace import Workspace
from .assumptions import left_out_of
from .episodes import bounds_of
from .lifetime_estimate import FromProof, FromTrials, LifetimeEstimate
from .scenario import Scenario

# The engine's own work in a step, in operations of the logic.
_OVERHEAD = 100
# The steps that a chunk of trials takes, in mean times to failure: four to a lane, and the wait
# for the last.
_MEANS_IN_A_CHUNK = 9
# The operations that an estimate's trials may take, which is about a minute.
_TRIAL_WORK = 6e10
# A trial is cut off after so many times the mean that was expected.
_MEANS_TO_CUT_OFF = 25


@dataclass
class FromWorkload(LifetimeEstimate):
    """The value counts the faults that show within the run in which they strike.

    The low bound counts as failures too: all that are latent at its end, and any two in one run.

    Attributes:
        cycles: The workload's.
        certain: The floor that holds for any inputs.
        guarded: The worst case of the protected memories, whose upsets pile up from run to run.
        piled: Upsets can pile up in a register over several cycles, which the sample leaves out.
        upsets: The campaign, if single upsets are all that matters.
    """

    harm: Harm
    cycles: int
    certain: CertainBounds
    guarded: CertainBounds
    piled: bool
    upsets: Upsets | None = None
    p_never = None

    def __post_init__(self) -> None:
        harm, cycles = self.harm, self.cycles
        self.method = "bounded" if harm.exact else "sampled"
        in_a_run = harm.struck * cycles
        worst = in_a_run if self.piled else min(harm.at_most * cycles + in_a_run**2 / 2, in_a_run)
        hazard = -math.expm1(math.log1p(-worst) / cycles) if worst < 1 else 1.0
        # Only a set that is alone in its run is sure to do as it did here.
        alone = 0.0 if self.piled else math.exp(-in_a_run)
        self._bounds = replace(
            self.guarded, most_hazard=hazard, least_hazard=harm.failing.low * alone, delay=cycles
        )
        low = max(self._bounds.floor - cycles, self.certain.floor)
        high = max(self._bounds.ceiling, low)
        self.is_bound = bool(self.piled or self.guarded.memories or not harm.failing.value)
        value = low if self.is_bound else 1 / harm.failing.value
        self.mean = Figure(min(max(value, low), high), low, high)

        kind = (
            "upsets" if self.upsets else "sets of upsets that the proof does not show to be masked"
        )
        self.how = (
            f"{'all' if harm.exact else 'a sample of'} {harm.tried:,} {kind}, each followed to "
            "the workload's end; the lower bound counts the latent ones as failures"
        )
        if self.piled:
            self.how += ", and the masked ones too, since upsets can pile up over several cycles"
        for assumed in dict.fromkeys(memory.assumes for memory in self.guarded.memories):
            self.how += f"; in a protected memory {assumed}"

    @property
    def within_a_run(self) -> tuple[float, float]:
        """The interval of the mean, if nothing that is latent at the workload's end ever shows."""
        _, low, high = self.harm.failing
        return 1 / high if high else math.inf, 1 / low if low else math.inf

    @property
    def to_decide(self) -> str:
        if self.piled or self.guarded.memories:
            return "no sample can decide it, since upsets pile up; harden or scrub more"
        if self.harm.latent:
            return "a longer workload, which leaves fewer faults latent, may decide it"
        return "a finer --precision may decide it"

    @property
    def variance(self) -> Figure:
        return Figure(math.nan if self.is_bound else self.mean.value * self.mean.value, 0, math.inf)

    def failure(self, cycles: Sequence[int]) -> list[Figure]:
        figures = []
        for time in cycles:
            # Upsets do more harm in some parts of a run than in others, so a part counts whole.
            high = self._bounds.most_failure(-(-time // self.cycles) * self.cycles)
            high = min(high, self.certain.most_failure(time))
            low = min(self._bounds.least_failure(time), high)
            value = high if self.is_bound else -math.expm1(-time / self.mean.value)
            figures.append(Figure(min(max(value, low), high), low, high))
        return figures

    def quantile(self, share: float) -> Figure:
        low, high = self._bounds.quantile(share)
        low = max(low - self.cycles, self.certain.quantile(share)[0])
        value = low if self.is_bound else -math.log1p(-share) * self.mean.value
        return Figure(min(max(value, low), high), low, high)


def estimate_under_workload(
    scenario: Scenario, sampling: Sampling, upsets: Upsets | None = None, store: Path | None = None
) -> LifetimeEstimate:
    """From single sets of upsets; or from whole trials, if several often strike in one run."""
    workload = checked_workload(scenario)
    if sampling.method == "chain":
        raise BadInput("no Markov chain describes a workload; drop --method chain")
    sets = unmasked_sets(scenario)
    if sampling.method == "floor" or not sets.rate:
        return FromProof(_certain(scenario))
    estimate = from_single_sets(scenario, sampling, upsets, store)
    harm = estimate.harm
    overlaps = harm.struck * workload.cycles * harm.struck > sampling.precision * harm.failing.value
    if not harm.failing.value or not overlaps:
        return estimate
    mean = estimate.mean.value + workload.cycles
    chunks = int(_TRIAL_WORK / work_of_trials(workload, mean))
    if not chunks:
        return estimate
    precise = replace(sampling, trials=chunks * campaigns.TRIALS_IN_A_CHUNK, until_precise=True)
    from_trials = FromTrials(workload_trials(scenario, precise, mean, store), estimate.certain)
    from_trials.how += "; what is latent at the workload's end is carried into its next run"
    return from_trials


def from_single_sets(
    scenario: Scenario, sampling: Sampling, upsets: Upsets | None = None, store: Path | None = None
) -> FromWorkload:
    """`upsets` is a campaign that has been run already, if there is one."""
    workload, sets, masking = checked_workload(scenario), unmasked_sets(scenario), scenario.masking
    guarded = tuple(own for own in scenario.memories if own.protection.scheme != "none")
    only_singles = not (masking.register_of or scenario.faults.bursts or workload.protects_memories)
    if only_singles:
        if upsets is None:
            choice = exhaustive_if_quick(workload, sampling)
            upsets = classify_upsets(workload, choice, Workspace(Path()), store)
        harm = harm_of_sites(upsets, site_rates(scenario, workload))
    else:
        harm = sets.harm(sampling, sampling.workers(store))
    # A protected register whose clock may stop counts as exposed, and yet one upset does nothing.
    proved = scenario.implementation.masking.register_of
    piled = bool(masking.spans or masking.ends_in or len(masking.register_of) < len(proved))
    return FromWorkload(
        harm,
        workload.cycles,
        _certain(scenario),
        CertainBounds(0.0, memories=guarded),
        piled,
        upsets if only_singles else None,
    )


def with_figures(upsets: Upsets, scenario: Scenario, estimate: LifetimeEstimate) -> Upsets:
    """With the scenario's rates, and the mean time to failure at those."""
    has_memories = scenario.implementation.netlist.surroundings.memories
    return replace(
        upsets,
        upset_rate=scenario.faults.usual_upset_rate,
        memory_rate=scenario.memory_faults.rate if has_memories else None,
        _rates=site_rates(scenario, checked_workload(scenario)),
        clock=scenario.clock,
        mttf=estimate.mean.value,
        mttf_bounds=estimate.mean[1:],
        mttf_is_bound=estimate.is_bound or None,
        leaves_out=left_out_of(scenario) or None,
    )


def checked_workload(scenario: Scenario) -> Workload:
    """It is refused if the faults are more than upsets, or if its clocks are not the scenario's."""
    workload, faults, netlist = scenario.workload, scenario.faults, scenario.implementation.netlist
    assert workload is not None
    if faults.stuck:
        raise BadInput("under a workload, give a stuck-at fault to `unflip latency`, with no rates")
    if faults.gate_rates(netlist) or faults.diodes or faults.intermittent:
        raise BadInput(
            "under a workload only upsets are modelled; drop the errors in gates, and the "
            "intermittent and configuration faults"
        )
    if any(rise != fall for rise, fall in faults.flop_rates(netlist)):
        raise BadInput(
            "under a workload an upset's rate cannot depend on the bit; give the higher rate as "
            "--upset-rate"
        )
    if scenario.memory_faults.bursts:
        raise BadInput("under a workload, upsets in memories are of single bits; drop the bursts")
    if scenario.closed and (scenario.masking.budget or workload.protects_memories):
        for clock, gap in workload.recording.longest_gaps.items():
            if gap > math.ceil(scenario.closed.periods[clock]):
                raise BadInput(
                    f"in the workload, {clock} takes up to {gap:,} cycles from one edge to the "
                    "next, and upsets pile up meanwhile; give each clock's frequency with "
                    "--domain-clock NAME=HZ, and the lowest if it varies"
                )
        made = netlist.surroundings.derived_clocks
        if made and scenario.masking.budget and workload.recording.resets_again:
            raise BadInput(
                "the workload resets the design again, which may stop the clocks that its logic "
                "makes, and upsets pile up meanwhile; end it before that with --cycles"
            )
    _check_valid_signals(scenario, workload)
    return workload


def _check_valid_signals(scenario: Scenario, workload: Workload) -> None:
    """A wrong one is a failure, but the proof and the floor cover only what the outputs show."""
    netlist, logic = workload.netlist, scenario.implementation.netlist
    inner = {level.net for output in workload.watched.watch.outputs for level in output.valid}
    inner -= {*netlist.inputs, *netlist.outputs}
    if not inner:
        return
    covered, masking = logic.influence(logic.outputs), scenario.implementation.masking
    if masking.budget:
        bare = (q for q in logic.flop_nets if logic.names[q] not in masking.register_of)
        covered = covered.intersection(bare)
    for name in sorted({netlist.names[net] for net in inner} - {logic.names[n] for n in covered}):
        raise BadInput(
            f"no failure rate can count the cycles in which only {name} is wrong; give --valid an "
            "input, an output, or an unhardened register that an output depends on, and give an "
            "alarm to --detected-by"
        )


def _certain(scenario: Scenario) -> CertainBounds:
    """The ceiling does not hold, since a workload may reset the design, or ignore an output."""
    return replace(bounds_of(scenario), least_hazard=0.0, delay=0)


def site_rates(scenario: Scenario, workload: Workload) -> dict[str, float]:
    """The rate of each bit of each place that has one.

    A read register has that of flip-flops. As in the floor, it has none if memories have none.
    """
    netlist, faults = scenario.implementation.netlist, scenario.faults
    own = zip(netlist.flop_nets, faults.flop_rates(netlist), strict=True)
    named = {netlist.names[q]: rate for q, (rate, _) in own}
    by_kind = {
        "flip-flop": faults.usual_upset_rate,
        "read register": faults.usual_upset_rate if scenario.memory_faults else 0.0,
        "memory": scenario.memory_faults.rate,
    }
    rates = {
        place.name: named.get(place.name, by_kind[place.kind]) for place in places_of(workload)
    }
    return {name: rate for name, rate in rates.items() if rate}


def unmasked_sets(scenario: Scenario) -> UnmaskedSets:
    """All but those in protected memories."""
    workload = checked_workload(scenario).with_plain_memories
    netlist = tie_off_reset(scenario.netlist)
    strikes = strikes_of(netlist, scenario.netlist_faults)
    families = unmasked_families(netlist, strikes, scenario.masking, watched_nets(netlist, False))
    schemes = scenario.implementation.hardened.memory_schemes
    rates = site_rates(scenario, workload)
    bare = tuple(f"{name}.read" for name, scheme in schemes.items() if scheme == "none")
    alone = [
        (place, rates[place.name])
        for place in places_of(workload)
        if place.name in rates
        and (
            (place.kind == "read register" and place.name.startswith(bare))
            or schemes.get(place.name) == "none"
        )
    ]
    names = [[netlist.names[net] for net in strike.nets] for strike in strikes]
    return UnmaskedSets(workload, families, names, alone)


def work_of_trials(workload: Workload, mean: float) -> float:
    """The operations that a chunk of trials takes, if each lasts so many cycles."""
    return _MEANS_IN_A_CHUNK * mean * (workload.program.operations + _OVERHEAD)


def workload_trials(
    scenario: Scenario, sampling: Sampling, mean: float, store: Path | None = None
) -> Sample:
    """Whole trials, in all flip-flops and memories. `mean` is a guess at their length."""
    workload, netlist = checked_workload(scenario), scenario.implementation.netlist
    program, rates = workload.program, site_rates(scenario, workload)
    memories = [(name, rates.pop(name)) for name in program.memories if name in rates]
    struck = [([name], rate) for name, rate in rates.items()]
    for rate, nets in scenario.faults.burst_sites(netlist):
        struck.append(([netlist.names[net] for net in nets], rate))
    if max((rate for _, rate in (*struck, *memories)), default=0) >= 0.5:
        raise BadInput("under a workload an upset's probability must be below 0.5; lower the rate")
    if sampling.trials < 2:
        raise BadInput(f"cannot run {sampling.trials} trials; give 2 or more")
    if not any(rate for _, rate in (*struck, *memories)):
        return Sample.tally(np.zeros(sampling.trials, np.int64), workload.cycles, 0, 0, 0.0)
    bits = np.full((len(struck), max((len(names) for names, _ in struck), default=1)), -1)
    for row, (names, _) in zip(bits, struck, strict=True):
        row[: len(names)] = [program.flops[name] for name in names]

    def is_enough(sample: Sample) -> bool:
        value, low, _ = statistics.mean_time(sample)
        return sampling.until_precise and bool(
            sample.cut_off or 1.05 * (value - low) <= sampling.precision * value
        )

    strikes = campaigns.Strikes(bits, [rate for _, rate in struck], memories)
    repetitions = math.ceil(_MEANS_TO_CUT_OFF * mean / workload.cycles)
    workers = sampling.workers(store)
    return campaigns.run_trials(
        program, strikes, sampling.trials, repetitions, sampling.seed, workers, is_enough
    )
