"""One figure for a design on an FPGA."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import unflip
from unflip.analysis.configuration_upsets import Hazard, PileUp, Scrubbed

from ..conftest import cli, write

COUNTER = "example:counter.kiss2"
DEVICE = {"board": "icebreaker", "config_rate": 1e-15, "scrub": 10**6}


@pytest.mark.parametrize("hazard", [Hazard(1e-3), Hazard(0, 1e-6), Hazard(1e-3, 1e-5)])
def test_the_mean_is_the_integral_of_the_reliability(hazard):
    def reliability(time):
        return math.exp(-hazard.steady * time - hazard.growth * time**2 / 2)

    assert hazard.mean() == approx(quad(reliability, 0, 1e5)[0])
    assert hazard.mean(300) == approx(quad(reliability, 300, 1e5)[0])
    assert reliability(hazard.time_of(2)) == approx(math.exp(-2))


@pytest.mark.parametrize("mode", ["random", "periodic"])
def test_pairs_pile_up_as_in_a_chain_of_three_copies(mode):
    """Each copy has 10 bits, and flips in two copies fail."""
    rate, scrub = 1e-8, 1000
    copy = 10 * rate
    if mode == "random":
        # From no flip, and from one, which is repaired or joined.
        moves = np.array([[3 * copy, -3 * copy], [-1 / scrub, 1 / scrub + 2 * copy]])
        true = 1 / np.linalg.solve(moves, np.ones(2))[0]
    else:
        hit = -math.expm1(-copy * scrub)
        true = (3 * hit**2 - 2 * hit**3) / scrub
    bound = Scrubbed(rate, scrub, mode).pile_up(PileUp(30, 300), 0, 0).steady
    assert true <= bound < 1.01 * true


def test_damage_that_lasts_piles_up_as_if_there_were_no_scrubber():
    hazard = Scrubbed(1e-9, 2, "periodic").pile_up(PileUp(30, 300, 30, 600), 0, 0)
    hit = -math.expm1(-10 * 1e-9 * 1e5)
    true = 3 * hit**2 - 2 * hit**3
    assert true <= hazard.exposure(1e5) < 1.01 * true


@pytest.mark.slow
def test_the_causes_add_up_and_none_has_a_rate_that_was_not_given():
    found = unflip.predict(COUNTER, scheme="tmr", require_mttf=1e16, **DEVICE)
    causes, bits = found.device.causes, found.device.bits
    assert (causes["flip_flops"]["rate"], causes["neighbours"]["rate"]) == (None, None)
    assert "--upset-rate" in found.leaves_out[0]
    singles = bits.harmful + bits.unknown + bits.extra_bits
    assert found.mttf == approx(1 / (singles * 1e-15), rel=1e-4)
    assert found.mttf_bounds == (found.mttf, approx(1e15))
    assert found.device.mttf_if_unknown_harmless == approx(1e15 / bits.harmful, rel=1e-3)
    assert causes["routing"]["count"] > 5 * causes["lut_bits"]["count"]
    assert found.requirement == "not met"

    options = {"scrub_mode": "periodic", "neighbour_share": 0.08, "upset_rate": 0}
    other = unflip.predict(COUNTER, scheme="tmr", **DEVICE, **options).device.causes
    assert other["pile_up"]["rate"] == approx(causes["pile_up"]["rate"] / 2, rel=1e-4, abs=0)
    # Either bit of a pair is struck, and then takes the other as one of its eight neighbours.
    pairs = sum(bits.neighbour_pairs.values())
    assert pairs > 0
    assert other["neighbours"]["rate"] / 1e-15 == approx(pairs * 2 * 0.08 / 8)


@pytest.mark.slow
def test_a_figure_names_the_voters_on_the_board_that_it_leaves_out():
    voted = unflip.predict(COUNTER, scheme="tmr", **DEVICE).leaves_out
    unvoted = unflip.predict(COUNTER, scheme="tmr", unvoted=True, **DEVICE).leaves_out
    assert any("undocumented bits outside the tiles" in text for text in voted)
    (more,) = set(unvoted) - set(voted)
    assert "on the board" in more


@pytest.mark.slow
def test_upsets_of_flip_flops_add_to_those_of_the_configuration():
    alone = unflip.predict(COUNTER, scheme="none", upset_rate=3e-13)
    found = unflip.predict(COUNTER, scheme="none", upset_rate=3e-13, quantile=[0.5], **DEVICE)
    total = sum(cause["rate"] or 0 for cause in found.device.causes.values())
    assert found.device.causes["flip_flops"]["rate"] == approx(1 / alone.mttf, rel=1e-6, abs=0)
    assert 0.2 < found.device.causes["flip_flops"]["share"] < 0.8
    assert 0.98 < found.mttf * total <= 1
    assert found.quantiles["0.5"] == approx(math.log(2) / total, rel=1e-3)


@pytest.mark.slow
def test_explore_ranks_by_the_device_and_reports_it():
    options = {"scheme": "tmr", "t": 1, "jobs": 1, "trials": 200}
    found = unflip.explore(COUNTER, **DEVICE, **options)
    (plain,) = (own for own in found.candidates if own.scheme == "none")
    assert plain.mttf == approx(unflip.predict(COUNTER, scheme="none", **DEVICE).mttf)
    assert found.run.mttf == found.recommended.mttf
    assert "no device or beam has confirmed" in found.verdict
    page = found.report.read_text()
    assert all(part in page for part in ('id="causes"', 'id="die"', 'id="blame"'))
    assert json.loads(found.report.with_suffix(".json").read_text())["die"]["harmful"]


@pytest.mark.slow
def test_a_run_does_not_claim_to_have_read_an_ecp5s_bitstream():
    options = {"board": "ulx3s-12f", "config_rate": 1e-15, "scrub": 1000}
    found = unflip.run("example:mod4.kiss2", scheme="none", sim="native", trials=100, **options)
    assert "The netlist is proved equivalent" in found.verdict
    assert not any("IceStorm" in text for text in found.assumptions)


@pytest.mark.parametrize("one_event", [False, True])
def test_luts_alone_never_meet_a_requirement(one_event):
    design = write("m.blif", ".model m\n.inputs a b\n.outputs y\n.names a b y\n11 1\n")
    options = {"config_rate": 1e-9, "scrub": 1000, "require_mttf": 10, "one_event": one_event}
    found = unflip.predict(design, scheme="none", netlist=design, **options)
    assert found.requirement == "undecided"
    assert any("no figure for a device" in text for text in found.warnings)


@pytest.mark.parametrize(
    ("command", "more", "remedy"),
    [
        ("run", ["--scrub", "10"], "--board"),
        ("predict", ["--board", "hx8k"], "--scrub"),
        ("predict", ["--board", "hx8k", "--scrub", "10", "--prism"], "--netlist"),
        ("predict", ["--board", "hx8k", "--scrub", "10", "--fail-on", "state"], "--fail-on"),
        ("explore", ["--scrub", "10", "--neighbour-share", "2"], "--neighbour-share"),
    ],
)
def test_bad_options_are_refused_before_anything_is_built(command, more, remedy):
    assert remedy in cli(command, COUNTER, "--config-rate", "1e-15", *more, status=2).stderr
    assert not Path("build").exists()
