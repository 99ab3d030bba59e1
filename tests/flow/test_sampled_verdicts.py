"""The first few cases of the hunt for false figures. `make bench` runs 1,000."""

import pytest

from ..verdict_hunt import Hunt, random_case

CASES = 10


@pytest.mark.slow
def test_sampled_figures_and_verdicts_hold_against_the_chain(tmp_path):
    hunt = Hunt()
    for seed in range(CASES):
        hunt.compare(seed, tmp_path)
    assert [str(finding) for finding in hunt.false_met + hunt.false_floors] == []
    # At 99.9%, two misses in this many cases have a probability under 1e-4.
    assert len(hunt.missed) <= 1, "\n".join(map(str, hunt.missed))
    # Never saying "met" would pass all of the above.
    assert hunt.half_met >= hunt.mortal / 2 >= CASES / 4


def test_the_cases_cover_every_scheme_and_block():
    cases = [random_case(seed) for seed in range(100)]
    assert {case.options["scheme"] for case in cases} == {"none", "tmr", "local", "correct"}
    assert {"exclude" in case.options for case in cases} == {False, True}
    for block in ("count", "timer", "flag", "mode", "chosen"):
        assert any(f"\n{block}" in case.bench for case in cases)
