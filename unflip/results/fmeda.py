"""The table that an FMEDA starts from, and the metrics of ISO 26262 that follow from it."""

from pathlib import Path
from typing import Literal, TypedDict

from .quantities import BitCount, Count, Fit, Fraction

PartKind = Literal["flip-flops", "memory", "all"]

DISCLAIMER = (
    "These figures follow public descriptions of ISO 26262, and certify nothing. They cover single "
    "upsets of flip-flops and memory bits, under one workload. They leave out permanent faults, "
    "transients in logic, clocks and resets, upsets of several bits, and an FPGA's configuration."
)


class Share(TypedDict):
    """A fraction of upsets."""

    share: Fraction
    """The fraction: exact if every upset was tried, and else an estimate."""
    ci: tuple[Fraction, Fraction]
    """Its 99.9% confidence interval. Both ends equal `share` if nothing was sampled."""


class Rate(TypedDict):
    """A rate of failures."""

    fit: Fit
    """The rate: exact for this workload if every upset was tried, and else an estimate."""
    ci: tuple[Fit, Fit]
    """Its 99.9% confidence interval. Both ends equal `fit` if nothing was sampled."""


class Part(TypedDict):
    """A row of the FMEDA table: a register, a module's own flip-flops or memories, or the whole
    design. Each bit is weighted by its upset rate, or equally if no rate was given."""

    module: str
    """The instance's path in the source. It is empty for the top module and for the total."""
    register: str
    """The register's or memory's hierarchical name. It is empty for a module and for the total."""
    kind: PartKind
    """What the row covers."""
    bits: BitCount
    """The bits that can be upset, including copies and check bits."""
    upsets: Count
    """The upsets that were injected."""
    share_of_upsets: Fraction
    """This part's share of the whole design's upset rate."""
    raw_fit: Fit | None
    """The rate of upsets in all its bits together, whatever their outcome; None unless an upset
    rate and a clock frequency were given."""
    failed: Share
    """The upsets that gave a wrong output, with no alarm by then."""
    detected: Share
    """The upsets that raised an alarm no later than any wrong output."""
    latent: Share
    """The upsets that were still in the state at the workload's end, with no wrong output and no
    alarm."""
    masked: Share
    """The upsets that vanished, with no wrong output and no alarm."""
    diagnostic_coverage: Share | None
    """The fraction of dangerous upsets that were detected. Dangerous upsets are those that gave a
    wrong output, and the `latent` ones, which count as undetected. None if no upset gave a wrong
    output."""
    failed_fit: Rate | None
    """`raw_fit` times `failed`. It leaves out latent upsets, which may yet fail. None if `raw_fit`
    is."""
    residual_fit: Rate | None
    """`raw_fit` times the sum of `failed` and `latent`. None if `raw_fit` is."""


class Fmeda(TypedDict):
    """The table that an FMEDA starts from, and ISO 26262's hardware architectural metrics.

    They cover single upsets under one workload, and certify nothing.
    """

    total: Part
    """The whole design."""
    modules: list[Part]
    """A row for each module's own flip-flops, and one for its memories, without its submodules. The
    row that causes the most failures comes first."""
    registers: list[Part]
    """A row for each register and memory, in the same order."""
    spfm: Share
    """The single-point fault metric, with latent upsets counted as failures: 1 - failed -
    latent."""
    spfm_at_best: Share
    """The same if no latent upset ever fails: 1 - failed."""
    lfm: Share | None
    """The latent fault metric: 1 - latent / (1 - failed). None if every upset fails."""
    csv: Path
    """The table as a CSV file."""
    xlsx: Path
    """The table as a workbook."""
