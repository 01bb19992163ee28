import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import projection
from projection import UndefinedError

SEEDS = st.integers(0, 2**32)


def survival_matrix(seed, most=0.9):
    rng = np.random.default_rng(seed)
    matrix = rng.random((4, 4)) * (rng.random((4, 4)) < 0.6)
    return matrix * most / max(matrix.sum(axis=0).max(), 1)


@given(SEEDS)
def test_lives_match_sums_over_years(seed):
    waiting, chance = survival_matrix(seed, 0.7), np.array([0, 0.05, 0.1, 0.3])
    alive = np.array([np.linalg.matrix_power(waiting, year) for year in range(200)])
    np.testing.assert_allclose(projection.life_expectancy(waiting), alive.sum(axis=(0, 1)))
    ever, years = projection.first_flowering(waiting, chance)
    by_year = chance @ alive
    np.testing.assert_allclose(ever, by_year.sum(axis=0), atol=1e-14)
    np.testing.assert_allclose(
        (years * np.maximum(ever, 1e-99))[1:], (np.arange(1, 201) @ by_year)[1:]
    )


def test_only_stages_that_lead_to_immortality_live_for_ever():
    survival = [[0.5, 0, 0], [0.1, 1, 0], [0, 0, 0.75]]
    assert projection.life_expectancy(survival).tolist() == [np.inf, np.inf, 4]
    ever, years = projection.first_flowering(survival, [0.4, 0, 0])
    assert (ever.tolist(), years.tolist()) == ([0.8, 0, 0], [2, np.inf, np.inf])


def test_survival_above_one_is_refused():
    with pytest.raises(ValueError, match="more than 1"):
        projection.life_expectancy([[0.6, 0], [0.6, 0]])


@given(SEEDS)
def test_transients_match_matrix_powers(seed):
    matrix = survival_matrix(seed) + 0.2
    moduli = np.sort(np.abs(np.linalg.eigvals(matrix)))
    scaled = matrix / moduli[-1]
    np.testing.assert_allclose(projection.reactivity(matrix), np.ones(4) @ scaled)
    np.testing.assert_allclose(
        projection.inertia(matrix), np.linalg.matrix_power(scaled, 999).sum(axis=0)
    )
    if moduli[-2] > 1e-4:
        assert projection.damping_ratio(matrix) == pytest.approx(moduli[-1] / moduli[-2])


def test_a_strict_biennial_never_settles():
    assert projection.damping_ratio([[0, 8], [0.5, 0]]) == 1
    with pytest.raises(UndefinedError, match="periodic"):
        projection.inertia([[0, 8], [0.5, 0]])
    with pytest.raises(UndefinedError, match="settles completely"):
        projection.damping_ratio([[1.3]])
