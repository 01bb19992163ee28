import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import projection
from projection import UndefinedError


@given(st.integers(0, 2**32))
def test_prcc_is_the_correlation_of_rank_residuals(seed):
    rng = np.random.default_rng(seed)
    inputs = rng.random((60, 3))
    output = np.exp(3 * inputs[:, 0]) - 5 * inputs[:, 1] + rng.normal(size=60)
    ranks = np.column_stack([inputs, output]).argsort(axis=0).argsort(axis=0)
    for column, found in enumerate(projection.prcc(inputs, output)):
        others = np.column_stack([np.ones(60), np.delete(ranks, [column, 3], axis=1)])
        pair = ranks[:, [column, 3]]
        residuals = pair - others @ np.linalg.lstsq(others, pair)[0]
        assert found == pytest.approx(np.corrcoef(residuals.T)[0, 1])


def test_prcc_copes_with_perfect_fits_and_constants():
    inputs = np.random.default_rng(1).random((50, 3)) * [1, 1, 0]
    assert projection.prcc(inputs, -(inputs[:, 0] ** 3)) == pytest.approx([-1, 0, 0], abs=1e-6)
    with pytest.raises(UndefinedError, match="same in every sample"):
        projection.prcc(inputs, np.ones(50))


def test_the_small_sample_correction():
    assert projection.aic(-10, 3, observations=10) == 26 + 2 * 3 * 4 / 6


@given(st.integers(0, 2**32))
def test_stochastic_sensitivities_match_finite_differences(seed):
    rng = np.random.default_rng(seed)
    matrices, direction = rng.random((2, 3, 3, 3)) + 0.1
    years = np.tile(rng.integers(3, size=30), 4)  # Whole laps, so that the ends do not matter.
    result = projection.stochastic_growth(matrices, years, skip=30)
    up, down = (
        projection.stochastic_growth(matrices + h * direction, years, 30) for h in (1e-6, -1e-6)
    )
    slope = (up.log_growth - down.log_growth) / 2e-6
    assert (result.sensitivity * direction).sum() == pytest.approx(slope, rel=1e-5)
    assert result.elasticity.sum() == pytest.approx(1)


def test_the_interval_is_students_on_the_means_of_thirty_batches():
    years = np.random.default_rng(1).integers(2, size=300)
    batches = np.log([4, 0.3])[years].reshape(30, 10).mean(axis=1)
    found = projection.stochastic_growth([[[4]], [[0.3]]], years).interval
    assert found == pytest.approx(stats.t.interval(0.95, 29, batches.mean(), stats.sem(batches)))


def test_the_interval_covers_the_true_growth_19_times_in_20():
    rng, truth, runs = np.random.default_rng(1), np.log(4 * 0.3) / 2, 2000
    found = (
        projection.stochastic_growth([[[4]], [[0.3]]], rng.integers(2, size=90))
        for _ in range(runs)
    )
    missed = sum(not low <= truth <= high for low, high in (run.interval for run in found))
    assert stats.binomtest(missed, runs, 0.05).pvalue > 1e-4  # which allows 93 to 97%


def test_too_few_observations_for_one_parameter_are_told_in_the_singular():
    with pytest.raises(projection.UndefinedError, match="for 1 parameter, and there is 1"):
        projection.aic(-10, 1, observations=1)
