"""Candidates that harden only the registers that matter under a workload."""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any

from ...results.fmeda import Part
from ...results.upsets import Upsets
from ..workloads.fmeda import registers_of

# Each candidate takes the worst registers until they cause this share of the flip-flops' failures.
_STEPS = (0.5, 0.75, 0.9, 0.99, 1.0)
# If only so many registers cause failures, each is a step.
_FEW = 6
# The last takes latent upsets as failures too, and covers this share of both.
_WITH_LATENT = 0.99
_ROUNDING = 1e-12


def _harm(part: Part, *, with_latent: bool) -> float:
    share = part["failed"]["share"] + (part["latent"]["share"] if with_latent else 0)
    return part["share_of_upsets"] * share


def ranked_registers(plain: Upsets) -> list[Part]:
    """The flip-flops' registers, by the harm that each bit does, since each costs the same."""

    def per_bit(part: Part) -> list[float]:
        return [_harm(part, with_latent=own) / part["bits"] for own in (False, True)]

    # The register on a read port is protected with its memory.
    own = {site["register"] for site in plain.sites.values() if site["kind"] == "flip-flop"}
    registers = [part for part in registers_of(plain) if part["register"] in own]
    return sorted(registers, key=per_bit, reverse=True)


def ranked_variants(
    plain: Upsets, hardening: Mapping[str, Any], label: str
) -> dict[str, dict[str, Any]]:
    """The options of each candidate, by its name. `hardening` has the scheme and t.

    A memory costs blocks and not LUTs, so each candidate protects all that do any harm.
    """
    ranked = ranked_registers(plain)
    memories = [
        part["register"]
        for part in registers_of(plain)
        if part["kind"] == "memory" and _harm(part, with_latent=True)
    ]
    counts = {_needed(ranked, step, with_latent=False) for step in _STEPS}
    if max(counts) <= _FEW:
        counts = set(range(max(counts) + 1))
    counts.add(_needed(ranked, _WITH_LATENT, with_latent=True))
    variants = {}
    for count in sorted(counts - {0, len(ranked)}):
        registers = [part["register"] for part in ranked[:count]]
        name = f"{label}, worst {count} of {len(ranked)} registers"
        variants[name] = {**hardening, "register": registers + memories}
    return variants


def _needed(ranked: list[Part], share: float, *, with_latent: bool) -> int:
    """How many of the first registers do this share of the harm."""
    totals = [0.0, *accumulate(_harm(part, with_latent=with_latent) for part in ranked)]
    enough = totals[-1] * (share - _ROUNDING)
    return next(count for count, total in enumerate(totals) if total >= enough)
