"""The table that an FMEDA starts from, and the metrics of ISO 26262 that follow from it."""

from pathlib import Path
from typing import Literal, TypedDict

from .base import Bounds

PartKind = Literal["flip-flops", "memory", "all"]

DISCLAIMER = (
    "These figures follow public descriptions of ISO 26262, and certify nothing. They cover single "
    "upsets of flip-flops and memory bits, under one workload. They leave out permanent faults, "
    "transients in logic, clocks and resets, upsets of several bits, and an FPGA's configuration."
)


class Share(TypedDict):
    """A share of upsets, and its confidence interval, which is one point if none was sampled."""

    share: float
    ci: Bounds


class Rate(TypedDict):
    """Events in 1e9 hours, and their confidence interval."""

    fit: float
    ci: Bounds


class Part(TypedDict):
    """A row of the table: a register, a module's own flip-flops or memories, or the whole design.

    An upset that is latent at the workload's end may yet fail, so `diagnostic_coverage` and
    `residual_fit` count it as an undetected failure, and `failed_fit` leaves it out. The coverage
    is None if no upset gave a wrong output, and the rates if no rate and clock were given.
    Each bit weighs as much as it is often upset, and so does `share_of_upsets`, the part's share of
    those of the whole design.
    """

    module: str
    register: str
    kind: PartKind
    bits: int
    upsets: int
    share_of_upsets: float
    raw_fit: float | None
    failed: Share
    detected: Share
    latent: Share
    masked: Share
    diagnostic_coverage: Share | None
    failed_fit: Rate | None
    residual_fit: Rate | None


class Fmeda(TypedDict):
    """`modules` and `registers` start with the one that causes the most failures.

    `spfm`, the single-point fault metric, counts latent upsets as failures, and `spfm_at_best` does
    not. `lfm`, the latent fault metric, is None if every upset fails.
    """

    total: Part
    modules: list[Part]
    registers: list[Part]
    spfm: Share
    spfm_at_best: Share
    lfm: Share | None
    csv: Path
    xlsx: Path
