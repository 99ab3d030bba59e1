"""The comparison's false-alarm rate and power, and the intervals' coverage."""

import numpy as np
import pytest

from unflip.cocotb_tests import statistics
from unflip.cocotb_tests.campaign import Sample
from unflip.config.settings import Sampling


def draw(rng, mean, trials, horizon):
    times = rng.geometric(1 / mean, trials)
    return Sample.tally(np.where(times > horizon, 0, times), horizon, 0, 0, 0)


def geometric(mean):
    def curve(cycles):
        failed = 1 - (1 - 1 / mean) ** np.array(cycles)
        return failed, failed

    return curve


@pytest.mark.parametrize(
    ("mean", "trials", "horizon"), [(1.5, 30, 4), (100, 2000, 50), (100, 500, 2000)]
)
def test_a_right_prediction_is_rejected_no_more_often_than_stated(mean, trials, horizon):
    """At a stated rate of 10%, so that a few hundred samples can tell."""
    rng = np.random.default_rng(0)
    rejected = [
        statistics.compare(draw(rng, mean, trials, horizon), geometric(mean), 0.1).agrees is False
        for _ in range(200)
    ]
    assert np.mean(rejected) <= 0.1


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_a_prediction_that_is_ten_percent_off_is_rejected(factor):
    rng = np.random.default_rng(0)
    rejected = [
        statistics.compare(draw(rng, 100, Sampling.trials, 1700), geometric(100 * factor)).agrees
        is False
        for _ in range(100)
    ]
    assert np.mean(rejected) >= 0.95


def test_the_right_mean_with_the_wrong_shape_is_rejected():
    times = np.random.default_rng(0).integers(1, 200, 2000)
    assert statistics.compare(Sample.tally(times, 2000, 0, 0, 0), geometric(100)).agrees is False


def test_one_failure_refutes_a_prediction_of_none():
    def never(cycles):
        return [0.0] * len(cycles), [0.0] * len(cycles)

    quiet = np.zeros(5000, dtype=np.int64)
    assert statistics.compare(Sample.tally(quiet, 200, 0, 0, 0), never).agrees is None
    one_failure = Sample.tally(np.append(quiet, 200), 200, 0, 0, 0)
    assert statistics.compare(one_failure, never).agrees is False


def test_bounds_are_accepted_if_they_hold_the_truth_and_are_narrow():
    sample = draw(np.random.default_rng(0), 100, 5000, 2000)
    for slow, fast, agrees in ((104, 97, True), (150, 70, None), (150, 120, False)):
        found = statistics.compare(
            sample, lambda k, slow=slow, fast=fast: (geometric(slow)(k)[0], geometric(fast)(k)[0])
        )
        assert found.agrees == agrees


@pytest.mark.parametrize("trials", [20, 500])
def test_the_interval_for_the_mean_covers(trials):
    rng = np.random.default_rng(0)
    samples = (draw(rng, 50, trials, 10**6) for _ in range(2000))
    intervals = [statistics.mean_of(s.results.astype(float), s.counts, 0.05) for s in samples]
    assert 0.93 < np.mean([low < 50 < high for _, low, high in intervals]) < 0.97
