import numpy as np
import pytest
from scipy import stats

from phimdp_jax.reports.comparisons import compare_paired, interquartile_mean
from phimdp_jax.runs.statistics import bootstrap_interval


@pytest.mark.parametrize("size", [1, 2, 3, 4, 7, 8, 33])
def test_the_interquartile_mean_is_the_trimmed_mean(size):
    values = np.random.default_rng(size).exponential(size=size)
    assert interquartile_mean(values) == pytest.approx(stats.trim_mean(values, 0.25))


@pytest.mark.parametrize("size", [12, 200, 3000])
def test_the_interval_agrees_with_scipy(size):
    values = np.random.default_rng(size).exponential(size=size)
    options = {"method": "percentile", "n_resamples": 4000, "random_state": 1}
    low, high = stats.bootstrap((values,), np.mean, **options).confidence_interval
    assert bootstrap_interval(values) == pytest.approx((low, high), abs=0.06 * (high - low))


def test_pairs_are_matched_by_seed_and_not_by_position():
    gap = compare_paired(
        {3: 30.0, 1: 11.0, 2: 17.0, 0: 1.0, 9: 5.0}, {0: 0.0, 1: 10.0, 2: 20.0, 3: 30.0}
    )
    assert (gap.seeds, gap.mean, gap.wins, gap.ties, gap.losses) == (4, -0.25, 2, 1, 1)
    assert -3 <= gap.low < gap.mean < gap.high <= 1
    assert compare_paired({0: 1.0}, {1: 1.0}) is None
