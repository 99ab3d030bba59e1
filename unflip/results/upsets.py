"""The result of `inject --all-upsets`: what each upset does under a workload."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal, TypedDict

from .base import DesignResult, Table, filled, labelled, optional
from .checks import Check
from .fmeda import Fmeda, Share
from .formatting import listing, mean_text, number, span
from .quantities import (
    BitCount,
    Count,
    CycleNumber,
    Cycles,
    Fraction,
    Hertz,
    Keys,
    Label,
    PerCycle,
    Probability,
    Time,
    TimeBounds,
)

OUTCOMES = ("failed", "detected", "latent", "masked")
"""Each upset ends as exactly one of these."""
_BY_OUTCOME = Keys({outcome: f"Those that a site counts as `{outcome}`." for outcome in OUTCOMES})

SiteKind = Literal["flip-flop", "memory", "read register"]

# The registers that the terminal lists.
_WORST = 10


class Counts(TypedDict):
    """How many upsets were injected, and how they ended."""

    upsets: Count
    """The upsets that were injected. It is the sum of the next four."""
    failed: Count
    """Those that gave a wrong output, with no alarm by then."""
    detected: Count
    """Those that raised an alarm no later than any wrong output."""
    latent: Count
    """Those that were still in the state at the workload's end, with no wrong output and no
    alarm."""
    masked: Count
    """Those that vanished, with no wrong output and no alarm."""
    detected_failed: Count
    """The `detected` upsets that gave a wrong output too."""
    detected_latent: Count
    """The `detected` upsets that gave no wrong output, but were still in the state at the end. The
    remaining detected ones vanished."""


class Site(Counts):
    """The outcomes of upsets in one flip-flop, one whole memory, or one bit of the register on a
    memory's read port."""

    module: str
    """The instance's path in the source. It is empty for the top module."""
    register: str
    """The hierarchical name of the source's register or memory. All copies of a register have the
    same one."""
    kind: SiteKind
    """What the site is."""
    bits: BitCount
    """Its size. It has this many possible upsets in each cycle of the workload."""
    sampled: bool
    """False if each possible upset was injected once. True if they were drawn independently and
    uniformly, so that each count is binomial."""


class Period(Counts):
    """The outcomes of the upsets that struck in one part of the workload."""

    first: CycleNumber
    """The part's first cycle."""
    last: CycleNumber
    """Its last cycle."""
    shares: Annotated[dict[str, Fraction], _BY_OUTCOME]
    """The fraction with each outcome, with every bit weighted equally. Use these and not ratios of
    the counts, since sites may be sampled at different densities."""


@dataclass(frozen=True, kw_only=True)
class Upsets(DesignResult):
    """The outcomes of single upsets in one run of a workload.

    Another workload gives other figures.
    """

    # The campaign
    workload: str
    """The workload, in words."""
    cycles: Cycles
    """The workload's length."""
    method: str
    """`exact` if every bit was upset in every cycle, and else `sampled`."""
    confidence: Probability
    """The confidence level of each interval."""
    seed: Label
    """The random seed of the sample."""
    bits: BitCount
    """The flip-flops and memory bits that can be upset."""
    upsets: Count
    """The upsets that were injected."""
    shares: Annotated[dict[str, Share], _BY_OUTCOME]
    """The fraction of upsets with each outcome, with every bit weighted equally."""
    sites: dict[str, Site] = field(repr=False)
    """The outcomes in each flip-flop and each memory, by its name."""
    timeline: list[Period] = field(repr=False)
    """The outcomes by the time of the upset, in up to 32 parts of the workload."""
    outputs: list[str]
    """The outputs that were compared."""
    alarms: list[str]
    """The signals that count as detection."""

    # With a fault rate
    upset_rate: PerCycle | None = optional()
    """Each flip-flop's probability of an upset, unless `--site-rate` gives it a rate of its own."""
    memory_rate: PerCycle | None = optional()
    """Each stored bit's probability of an upset, if there are memories."""
    clock: Hertz | None = optional()
    """The clock frequency, if it was given."""
    mttf: Time | None = optional()
    """The mean time to a wrong output, flagged or not, with the workload repeated for ever. It
    counts only upsets that fail in the run in which they strike, unless the rate is high enough to
    sample whole trials. `inf` if it cannot fail, and `nan` if sampled trials were cut off."""
    mttf_bounds: TimeBounds | None = optional()
    """The lower and upper bound on the true MTTF, at the level of `confidence` if anything was
    sampled. The lower bound counts latent upsets as failures. An end is `inf` if it is
    unbounded."""
    mttf_is_bound: bool | None = optional()
    """Present, and True, if `mttf` is no estimate but only the lower of `mttf_bounds`."""
    leaves_out: list[str] | None = optional()
    """The parts of the design whose faults are in neither `mttf` nor the FMEDA's rates."""

    # The FMEDA and the files
    results: Path | None = optional()
    """A file with each site's counts, and the settings that reproduce them."""
    fmeda: Fmeda | None = optional()
    """The figures by module and by register, and ISO 26262's metrics."""
    report: Path | None = optional()
    """The HTML report."""
    _rates: Mapping[str, float] = field(default_factory=dict, repr=False)

    def tables(self) -> list[Table]:
        tried = "every one" if self.method == "exact" else f"a sample, with seed {self.seed}"
        rows = [
            ("Workload", self.workload),
            ("Upsets", f"{self.upsets:,} in {self.bits:,} bits ({tried})"),
        ]
        rows += [(name.capitalize(), _share_text(self.shares[name])) for name in OUTCOMES]
        if self.mttf is not None:
            mean = mean_text(self.mttf, self.mttf_bounds, self.clock)
            rows.append(("Mean time to failure", f"{mean}, with the workload repeated"))
        if self.leaves_out:
            rows.append(("Leaves out", "; ".join(self.leaves_out)))
        if self.fmeda:
            for name, share in ("SPFM", self.fmeda["spfm"]), ("LFM", self.fmeda["lfm"]):
                if share:
                    rows.append((name, f"{_share_text(share)}, which certifies nothing"))
            rows.append(("FMEDA table", f"{self.fmeda['xlsx']}, and as CSV"))
        rows += labelled(("Results", self.results), ("Report", self.report))
        header = ("Register", "Bits", *(name.capitalize() for name in OUTCOMES))
        return filled(
            [Table(self.title, (), rows), Table("Most vulnerable", header, self._worst_rows())]
        )

    def _worst_rows(self) -> list[tuple[str, ...]]:
        registers: dict[str, list[Site]] = {}
        for site in self.sites.values():
            registers.setdefault(site["register"], []).append(site)
        ranked = sorted(registers, key=lambda name: -bits_that(registers[name], "failed"))
        rows = []
        for name in ranked[:_WORST]:
            sites = registers[name]
            bits = sum(site["bits"] for site in sites)
            if bits_that(sites, "failed"):
                shares = (f"{bits_that(sites, outcome) / bits:.1%}" for outcome in OUTCOMES)
                rows.append((name, f"{bits:,}", *shares))
        return rows


def bits_that(sites: Iterable[Site], outcome: str) -> float:
    """The sites' bits, each weighed by the share of its upsets that end so."""
    total = 0.0
    for site in sites:
        total += site["bits"] * site[outcome] / site["upsets"]  # type: ignore[literal-required]
    return total


def _share_text(share: Share) -> str:
    text = f"{number(100 * share['share'])}%"
    low, high = share["ci"]
    return text if low == high else f"{text} ({span([100 * low, 100 * high])})"


class ReplayedUpset(TypedDict):
    """One upset, as it ended in the simulator and on the native engine."""

    upset: str
    """The upset as `--replay` takes it: SITE@CYCLE, with `+` between sites that flip together."""
    outcome: str
    """In the simulator: `failed`, `detected`, `latent` or `masked`."""
    failed_in: CycleNumber | None
    """The cycle of its first wrong output there; None if there was none."""
    native_outcome: str
    """Its outcome on the native engine."""
    native_failed_in: CycleNumber | None
    """The cycle of its first wrong output there; None if there was none."""
    agrees: bool
    """Whether both gave the same outcome, in the same cycle."""


@dataclass(frozen=True, kw_only=True)
class Replay(DesignResult):
    """Upsets under a workload, simulated on the emitted Verilog."""

    workload: str
    """The workload, in words."""
    sim: str
    """The simulator: `icarus` or `verilator`."""
    agrees: bool
    """Whether every upset ended there as it does on the native engine."""
    replayed: list[ReplayedUpset]
    """Each upset."""
    waveform: Path | None = optional()
    """A VCD file of the fault-free copy `good` and the upset copy `bad`, from just before the
    upset."""

    @property
    def summary(self) -> str:
        wrong = [row["upset"] for row in self.replayed if not row["agrees"]]
        if wrong:
            return f"{self.sim} DISAGREES with the native engine over {listing(wrong, 4)}"
        count = len(self.replayed)
        which = "the upset ends" if count == 1 else f"all {count} upsets end"
        return f"{which} in {self.sim} as on the native engine"

    def checks(self) -> list[Check]:
        return [Check(f"replay in {self.sim}", self.agrees, self.summary)]

    def tables(self) -> list[Table]:
        rows = [("Workload", self.workload)]
        for row in self.replayed:
            wrong = f"; an output is first wrong in cycle {row['failed_in']}"
            rows.append((row["upset"], row["outcome"] + (wrong if row["failed_in"] else "")))
        rows += labelled(("Verdict", self.summary), ("Waveform", self.waveform))
        return [Table(self.title, (), rows)]
