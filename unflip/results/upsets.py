"""The result of `inject --all-upsets`: what each upset does under a workload."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypedDict

from .base import Bounds, DesignResult, Table, filled, labelled, optional
from .checks import Check
from .fmeda import Fmeda, Share
from .formatting import listing, mean_text, number, span

OUTCOMES = ("failed", "detected", "latent", "masked")
"""Each upset ends as exactly one of these."""

SiteKind = Literal["flip-flop", "memory", "read register"]

# The registers that the terminal lists.
_WORST = 10


class Counts(TypedDict):
    """How many upsets were tried, and how they ended. The four outcomes sum to `upsets`.

    An upset is `detected` if the alarm rose no later than the first wrong output. Such a trial
    runs on: `detected_failed` counts those that gave a wrong output too, and `detected_latent`
    those that were still latent at the end. The other detected ones healed and did no harm.
    """

    upsets: int
    failed: int
    detected: int
    latent: int
    masked: int
    detected_failed: int
    detected_latent: int


class Site(Counts):
    """One flip-flop, one whole memory, or one bit of the register on a memory's read port.

    It has `bits` times the workload's cycles possible upsets. If it is `sampled`, those that were
    tried are independent and uniform draws from them, so each count is binomial; otherwise each
    was tried once. `module` is the instance's path in the source, which is empty for the top, and
    `register` the source's register or memory, with that path. Copies of a register share both.
    """

    module: str
    register: str
    kind: SiteKind
    bits: int
    sampled: bool


class Period(Counts):
    """The upsets that struck from cycle `first` to cycle `last`.

    Sites may be sampled at different densities, so take `shares`, which weighs each bit alike,
    and not ratios of the counts.
    """

    first: int
    last: int
    shares: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Upsets(DesignResult):
    """What single upsets do in one run of a workload."""

    workload: str
    """The workload, in words."""
    cycles: int
    """Its length."""
    method: str
    """`exact` if every upset was tried, and else `sampled`."""
    confidence: float
    """The confidence of the intervals."""
    seed: int
    """The seed of the sample."""
    bits: int
    """The flip-flops and memory bits that can be upset."""
    upsets: int
    """The number of upsets that were classified."""
    shares: dict[str, Share]
    """For each outcome, its share of all upsets, if every bit is as likely to be upset."""
    sites: dict[str, Site] = field(repr=False)
    """The counts of each flip-flop and each memory, by name."""
    timeline: list[Period] = field(repr=False)
    """The counts against the time of the upset."""
    outputs: list[str]
    """The outputs that were compared."""
    alarms: list[str]
    """The signals that count as detection."""
    upset_rate: float | None = optional()
    """A flip-flop's probability of an upset in a cycle, if a rate was given."""
    memory_rate: float | None = optional()
    """The same for a bit of a memory."""
    clock: float | None = optional()
    """In hertz, if it is known."""
    mttf: float | None = optional()
    """The mean cycles to a wrong output with the workload repeated, if a rate was given."""
    mttf_bounds: Bounds | None = optional()
    """Bounds on it, which take in the sample's error and all that stayed latent."""
    mttf_is_bound: bool | None = optional()
    """True if `mttf` is only the low bound."""
    leaves_out: list[str] | None = optional()
    """The parts of the design whose faults are in neither `mttf` nor the FMEDA's rates."""
    results: Path | None = optional()
    """Each site's counts, with what it takes to get them again."""
    fmeda: Fmeda | None = optional()
    """The figures by module and by register, and ISO 26262's metrics."""
    report: Path | None = optional()
    """The report for a design review."""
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
    """An upset as `--replay` takes it; its outcome, and the cycle of its first wrong output, in the
    simulator and on the native engine; and whether those are the same."""

    upset: str
    outcome: str
    failed_in: int | None
    native_outcome: str
    native_failed_in: int | None
    agrees: bool


@dataclass(frozen=True, kw_only=True)
class Replay(DesignResult):
    """Upsets under a workload, run on the emitted Verilog."""

    workload: str
    """The workload, in words."""
    sim: str
    """The simulator."""
    agrees: bool
    """Whether each upset ended there as it does on the native engine, in the same cycle."""
    replayed: list[ReplayedUpset]
    """Each upset."""
    waveform: Path | None = optional()
    """The fault-free copy `good` and the upset copy `bad`, from just before the upset."""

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
