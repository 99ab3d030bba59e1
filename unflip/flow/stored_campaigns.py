"""Noticing stored campaigns that were run on other gates than the same command gives today."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..rtl_gen.logic.espresso import INSTALL_PYEDA, minimiser, pyeda_version
from .hardening.harden import HardenedDesign


def other_minimisers(store: Path) -> list[str]:
    """A warning for each. A campaign's key covers its gates, so its chunks are never mixed with
    those of other gates; but the user should hear why it starts again."""
    # Chunks that name no minimiser are from when pyeda was the only one.
    used = {str(chunk.get("minimiser", "pyeda")) for chunk in _first_chunks(store)}
    warnings = []
    for other in sorted(used - {minimiser()}):
        remedy = f"set UNFLIP_MINIMISER={other}"
        if other == "pyeda" and not pyeda_version():
            remedy = f"run `{INSTALL_PYEDA}`"
        warnings.append(
            f"{store} holds a campaign that was run with the minimiser {other}, and this run has "
            f"{minimiser()}. It is kept, but is taken up only if both make the same gates; to be "
            f"sure of that, {remedy}"
        )
    return warnings


def was_once_chungs(hardened: HardenedDesign) -> bool:
    """Whether release 3f5a30d, given the same options, built what `--chung` builds now."""
    return hardened.scheme_name == "hamming" and not hardened.options.follows_chung


def earlier_hamming(store: Path, hardened: HardenedDesign) -> list[str]:
    """A warning, if a campaign here may be of that release. Its chunks name no minimiser."""
    if not was_once_chungs(hardened) or all("minimiser" in own for own in _first_chunks(store)):
        return []
    return [
        f"{store} holds a campaign from an earlier release, whose hamming is now hamming --chung. "
        "It is kept; add --chung to take it up"
    ]


def _first_chunks(store: Path) -> list[dict[str, Any]]:
    """One of each campaign. Damage is reported only if a chunk is ever needed."""
    chunks = []
    for campaign in store.glob("*/"):
        with suppress(StopIteration, OSError, ValueError):
            chunks.append(json.loads(next(campaign.glob("*.json")).read_text()))
    return [chunk for chunk in chunks if isinstance(chunk, dict)]
