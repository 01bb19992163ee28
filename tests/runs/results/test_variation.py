import numpy as np
import pandas as pd
import pytest
from scipy import stats

from thistle_abm.runs.results.intervals import mean_interval, share_interval, students_t
from thistle_abm.runs.results.variation import split_variance


def test_the_split_is_that_of_a_one_way_analysis_of_variance():
    pairs = np.array([[1, 3], [6, 8], [2, 2], [9, 5], [12, 10]])
    split, ratio = split_variance([*pairs.ravel(), 99], 2), stats.f_oneway(*pairs).statistic
    assert split.variance_chance == pytest.approx((2 + 2 + 0 + 8 + 2) / 5)
    assert split.share_parameters == pytest.approx((ratio - 1) / (ratio + 1))
    assert split_variance(pairs.ravel()[:9], 2) is None
    assert split_variance([4] * 20, 2) is None


def test_its_interval_holds_the_true_share():
    rng = np.random.default_rng(1)
    samples = (rng.normal(size=100).repeat(2) + rng.normal(size=200) for _ in range(200))
    splits = [split_variance(sample, 2) for sample in samples]
    held = np.mean([s.share_parameters_low < 0.5 < s.share_parameters_high for s in splits])
    assert held == pytest.approx(0.95, abs=4 * (0.95 * 0.05 / 200) ** 0.5)


def test_replicates_that_share_a_draw_do_not_narrow_an_interval():
    values = np.array([1.0, 4, 2, 8, 5, 7])
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    doubled = pd.Series(values.repeat(2))
    for found in (mean_interval("x", values), mean_interval("x", doubled, per_draw=2)):
        assert (found["x_low"], found["x_high"]) == pytest.approx((low, high))
    assert share_interval("x", doubled > 4, per_draw=2) == share_interval("x", values > 4)


@pytest.mark.parametrize(("hits", "count"), [(0, 1), (1, 1), (0, 20), (3, 20), (20, 20), (81, 263)])
def test_a_share_has_wilsons_interval(hits, count):
    found = share_interval("x", np.arange(count) < hits)
    expected = stats.binomtest(hits, count).proportion_ci(method="wilson")
    assert (found["x_low"], found["x_high"]) == pytest.approx(tuple(expected), rel=1e-12, abs=0)


@pytest.mark.parametrize("freedom", [1, 2, 3, 9, 30, 1000, 10**6])
def test_students_t_is_scipys(freedom):
    assert students_t(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-8)
