import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import projection as p

sides = st.integers(1, 5)
positive = sides.flatmap(lambda n: arrays(float, (n, n), elements=st.floats(0.01, 10)))
sparse = sides.flatmap(lambda n: arrays(float, (n, n), elements=st.sampled_from([0, 0, 0.5, 1, 3])))


def test_a_two_stage_matrix_matches_its_characteristic_equation():
    matrix = [[1, 4], [0.5, 0]]  # λ² − λ − 2 = 0
    assert p.growth_rate(matrix) == pytest.approx(2)
    assert_allclose(p.stable_structure(matrix), [0.8, 0.2])
    assert_allclose(p.reproductive_value(matrix), [1, 2])
    assert_allclose(p.sensitivity(matrix), np.array([[4, 1], [8, 2]]) / 6)
    assert_allclose(p.elasticity(matrix), np.array([[1, 1], [1, 0]]) / 3)
    assert p.period(matrix) == 1


@given(positive)
def test_sensitivity_is_the_slope_of_the_largest_eigenvalue(matrix):
    nudge = np.zeros_like(matrix)
    nudge[0, -1] = 1e-6
    up, down = (np.linalg.eigvals(matrix + side * nudge).real.max() for side in (1, -1))
    assert p.sensitivity(matrix)[0, -1] == pytest.approx((up - down) / 2e-6, rel=1e-5, abs=1e-7)
    assert p.elasticity(matrix).sum() == pytest.approx(1)


@given(sparse)
def test_any_life_cycle_has_a_true_eigenvector_or_says_why_not(matrix):
    rate = p.growth_rate(matrix)
    assert matrix.sum(axis=0).min() - 1e-9 <= rate <= matrix.sum(axis=0).max() + 1e-9
    try:
        structure = p.stable_structure(matrix)
    except p.UndefinedError:
        assert rate == 0 or np.sum(np.abs(np.linalg.eigvals(matrix) - rate) < 1e-2) > 1
    else:
        assert_allclose(matrix @ structure, rate * structure, atol=1e-9)


def test_a_sterile_last_stage_has_a_share_but_no_value():
    assert_allclose(p.stable_structure([[2, 0], [0.3, 0.5]]), [5 / 6, 1 / 6])
    assert_allclose(p.reproductive_value([[2, 0], [0.3, 0.5]]), [1, 0])


def test_linked_classes_that_tie_keep_every_digit_but_have_no_derivative():
    assert p.growth_rate([[1.1, 0], [1, 1.1]]) == 1.1
    assert_allclose(p.stable_structure([[1.1, 0], [1, 1.1]]), [0, 1])
    with pytest.raises(p.UndefinedError, match="no derivative"):
        p.sensitivity([[1.1, 0], [1, 1.1]])


def test_a_strict_triennial_has_period_three():
    matrix = [[0, 0, 32], [0.5, 0, 0], [0, 0.5, 0]]
    assert (p.period(matrix), p.growth_rate(matrix)) == (3, pytest.approx(2))
    assert_allclose(p.stable_structure(matrix), np.array([16, 4, 1]) / 21)


@pytest.mark.parametrize(("matrix", "why"), [([[0, 0], [1, 0]], "λ = 0"), (np.eye(2), "start")])
def test_a_structure_that_does_not_exist_is_explained(matrix, why):
    with pytest.raises(p.UndefinedError, match=why):
        p.stable_structure(matrix)


@pytest.mark.parametrize("matrix", [[1], [[1, 2]], [[-1]], [[np.nan]], np.zeros((0, 0))])
def test_what_is_no_projection_matrix_is_refused(matrix):
    with pytest.raises(ValueError, match="projection matrix"):
        p.growth_rate(matrix)


def test_changing_a_matrix_or_a_result_does_not_change_a_later_answer():
    matrix = np.array([[0.0, 4], [0.25, 0]])
    p.stable_structure(matrix)[:] = 0
    assert p.stable_structure(matrix) == pytest.approx([0.8, 0.2])
    matrix[0, 1] = 16
    assert p.growth_rate(matrix) == pytest.approx(2)
