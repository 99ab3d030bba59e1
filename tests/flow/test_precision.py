"""How closely episodes are sampled, when the work that is allowed runs short."""

import pytest

import unflip
from unflip.cocotb_tests.native import rare_events

# One upset in eight shows, and 2% takes about 200,000 episodes, or 2e8 of work.
GATED = "INPUT(a)\nINPUT(b)\nINPUT(c)\nINPUT(d)\nOUTPUT(y)\nq = DFF(a)\ny = AND(q, b, c, d)\n"
RATE = 1e-15


@pytest.mark.parametrize(("work", "reached"), [(2e10, True), (1e8, True), (1e7, False)])
def test_a_precision_that_is_within_reach_is_reached(work, reached, tmp_path, monkeypatch):
    monkeypatch.setattr(rare_events, "_WORK", work)
    (tmp_path / "gated.bench").write_text(GATED)
    found = unflip.predict(tmp_path / "gated.bench", method="sampled", upset_rate=RATE, jobs=1)
    low, high = found.mttf_bounds
    assert low <= 8 / RATE <= high
    assert (max(high / found.mttf - 1, 1 - low / found.mttf) <= 0.02) == reached
