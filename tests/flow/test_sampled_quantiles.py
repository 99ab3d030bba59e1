"""Quantiles from whole trials, against those of a geometric time to failure."""

import math

import numpy as np
import pytest

import unflip
from unflip.cocotb_tests import statistics
from unflip.cocotb_tests.campaign import Sample

from ..conftest import write


def true_quantile(rate, share):
    return math.ceil(math.log1p(-share) / math.log1p(-rate))


def test_a_quantile_past_the_cut_off_is_unknown_and_not_infinite():
    design = write("one.bench", "INPUT(x)\nOUTPUT(y)\ny = DFF(x)\n")
    options = {"upset_rate": 0.01, "method": "sampled", "cycles": 20, "jobs": 1}
    found = unflip.predict(design, quantile=[0.1, 0.9], **options)
    for share in (0.1, 0.9):
        low, high = found.quantile_bounds[str(share)]
        # An upset shows in the cycle in which it strikes, or in the next.
        assert low - 1 <= true_quantile(0.01, share) <= high
    assert math.isnan(found.quantiles["0.9"])
    assert dict(found.rows())["90% fail by"].startswith("above ")


@pytest.mark.parametrize("share", [1e-6, 2e-3, 0.5, 0.999, 1 - 1e-6])
def test_the_interval_holds_even_where_the_trials_are_too_few(share):
    rng, rate, misses = np.random.default_rng(1), 1e-7, 0
    for _ in range(200):
        sample = Sample.tally(rng.geometric(rate, 1000), 10**10, cycles=0, injected=0, seconds=0)
        _, low, high = statistics.quantile_of(sample, share)
        misses += not low <= true_quantile(rate, share) <= high
        assert share != 0.5 or high < 1.5 * low
    # At 99.9%, four misses in 200 have a probability under 1e-4.
    assert misses <= 3
