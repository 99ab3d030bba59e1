"""Noticing stored campaigns that another minimiser's gates were run for."""

import json
from pathlib import Path

from ..rtl_gen.logic.espresso import INSTALL_PYEDA, minimiser, pyeda_version


def other_minimisers(store: Path) -> list[str]:
    """A warning for each. A campaign's key covers its gates, so its chunks are never mixed with
    those of other gates; but the user should hear why it starts again."""
    firsts = (next(campaign.glob("*.json"), None) for campaign in store.glob("*/"))
    others = {_minimiser_of(chunk) for chunk in firsts if chunk} - {minimiser(), None}
    warnings = []
    for other in sorted(map(str, others)):
        remedy = f"set UNFLIP_MINIMISER={other}"
        if other == "pyeda" and not pyeda_version():
            remedy = f"run `{INSTALL_PYEDA}`"
        warnings.append(
            f"{store} holds a campaign that was run with the minimiser {other}, and this run has "
            f"{minimiser()}. It is kept, but is taken up only if both make the same gates; to be "
            f"sure of that, {remedy}"
        )
    return warnings


def _minimiser_of(chunk: Path) -> str | None:
    """Chunks that name none are from when pyeda was the only one."""
    try:
        return str(json.loads(chunk.read_text()).get("minimiser", "pyeda"))
    except (OSError, ValueError, AttributeError):
        return None  # Damage is reported if the chunk is ever needed.
