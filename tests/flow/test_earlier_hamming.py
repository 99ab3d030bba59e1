"""What release 3f5a30d stored under `hamming`, which is now `hamming --chung`, still opens.

The files in cases/stored were written by that release, and the figures are those that it gave.
"""

import json
import shutil
from pathlib import Path

import pytest
from pytest import approx

import unflip
from unflip.rtl_gen.logic.espresso import minimiser

from ..conftest import ROOT

STORED = ROOT / "tests" / "cases" / "stored"
DESIGN = "example:traffic.kiss2"

pytestmark = pytest.mark.skipif(minimiser() != "pyeda", reason="that release's gates are pyeda's")


def test_a_capture_opens_with_the_options_that_it_was_built_with():
    options = {"upset_rate": 0.03125, "trials": 300, "uart": STORED / "hamming_capture.bin"}
    found = unflip.inject(DESIGN, **options)
    assert (found.measured, found.predicted) == approx((82.92666666666666, 80.4094887496234))
    assert "from a build with --chung" in found.warnings[-1]
    with pytest.raises(unflip.BadInput, match="another build"):
        unflip.inject(DESIGN, **options | {"upset_rate": 0.0625})


def test_a_campaign_is_kept_and_the_user_is_told_how_to_take_it_up():
    shutil.copytree(STORED / "hamming_campaign", "campaign")
    (chunk,) = Path("campaign").glob("chunks/*/*.json")
    # A mark in the stored chunk shows in the result only if the chunk is what was counted.
    chunk.write_text(json.dumps(json.loads(chunk.read_text()) | {"injected": 12345}))
    options = {"sim": "native", "jobs": 1, "upset_rate": 0.01, "trials": 2000, "seed": 5}

    new = unflip.inject(DESIGN, output="campaign", **options)
    assert new.injected != 12345
    assert any("add --chung to take it up" in warning for warning in new.warnings)
    old = unflip.inject(DESIGN, output="campaign", chung=True, **options)
    assert (old.injected, old.warnings) == (12345, [])
    assert unflip.inject(DESIGN, output="fresh", **options).warnings == []
