import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import projection
from projection import BranchingProcess, BranchingStage, Transition


@given(st.floats(0.2, 6))
def test_a_poisson_annual_has_the_textbook_variance_and_extinction(mean):
    process = BranchingProcess.from_matrices([[0]], [[mean]])
    years = np.arange(5)
    expected = [sum(mean ** (t + k) for k in range(t)) for t in years]
    np.testing.assert_allclose(process.variance([3], 4), 3 * np.array(expected), atol=1e-9)
    ultimate = min(1, -special.lambertw(-mean * np.exp(-mean)).real / mean) if mean != 1 else 1
    assert process.extinction_probability([2]) == pytest.approx(ultimate**2, abs=1e-6)
    assert process.extinction_probability([1], 2) == pytest.approx(
        np.exp(mean * (np.exp(-mean) - 1))
    )


@given(st.integers(0, 2**32))
def test_variances_follow_pollards_recursion(seed):
    rng = np.random.default_rng(seed)
    stay, born, start, worth = (
        rng.random((3, 3)) / 3,
        rng.random((3, 3)),
        rng.integers(9, size=3),
        rng.random(3),
    )
    mean, covariance = start, np.zeros((3, 3))
    for _ in range(4):
        added = np.diag((stay + born) @ mean) - stay * mean @ stay.T
        mean, covariance = (
            (stay + born) @ mean,
            (stay + born) @ covariance @ (stay + born).T + added,
        )
    process = BranchingProcess.from_matrices(stay, born)
    assert process.mean(start, 4, worth)[-1] == pytest.approx(worth @ mean)
    assert process.variance(start, 4, worth)[-1] == pytest.approx(worth @ covariance @ worth)


def test_attack_and_clumping_give_a_mixture_of_negative_binomials():
    brood = Transition("seed", np.array([[2.0, 20.0]]), clumping=np.array(0.5))
    seed = BranchingStage(np.ones((1, 1)), [Transition("plant", np.array([[0.3]]))], counted=False)
    process = BranchingProcess(
        {"plant": BranchingStage(np.array([[0.25, 0.75]]), broods=[brood]), "seed": seed}
    )
    parts = [
        (weight, stats.nbinom(0.5, 0.5 / (0.5 + 0.3 * mean)))
        for weight, mean in ((0.25, 2), (0.75, 20))
    ]
    expected = [sum(weight * part.moment(k) for weight, part in parts) for k in range(1, 5)]
    np.testing.assert_allclose(process.moments(1, 1, 4)[1, :, 0], expected)
    assert process.extinction_probability([1], 1) == pytest.approx(
        sum(w * part.pmf(0) for w, part in parts)
    )


def test_a_line_lasts_if_it_reaches_a_stage_that_never_dies():
    process = BranchingProcess.from_matrices([[0.5, 0], [0.1, 1]], np.zeros((2, 2)))
    np.testing.assert_allclose(process.lasting(), [0.2, 1])


def test_the_finite_speed_rises_with_plants_and_stays_below_that_of_the_grid():
    offsets, parts = stats.norm.pdf(np.arange(-30, 31), 0, 3), ([[0]], [[2]])
    ceiling = projection.grid_wave_speed(*parts, offsets, 0.5).speed
    assert ceiling == pytest.approx(1.5 * (2 * np.log(2)) ** 0.5)
    found = [
        projection.finite_wave_speed(*parts, offsets, 0.5, [0.8], [n]) for n in (3, 100, 1e4, 1e12)
    ]
    assert found == sorted(found)
    # A rough check of the lag's size, π² / (2 ln² N). The next test removes the unknown constant.
    assert 1 - found[-1] / ceiling == pytest.approx(np.pi**2 / 2 / np.log(1e12) ** 2, rel=0.3)
    with pytest.raises(projection.UndefinedError, match="too few"):
        projection.finite_wave_speed(*parts, offsets, 0.5, [0.8], [0.1])


def test_the_finite_speed_lags_as_brunet_and_derrida_found():
    # The lag is π² / (2 L²), where L is ln N plus a constant, so a millionfold N adds ln 10⁶ to L.
    offsets, ceiling = stats.norm.pdf(np.arange(-30, 31), 0, 3), 1.5 * (2 * np.log(2)) ** 0.5
    speeds = [
        projection.finite_wave_speed([[0]], [[2]], offsets, 0.5, [0.8], [n]) for n in (1e12, 1e18)
    ]
    fewer, more = np.pi / np.sqrt(2 * (1 - np.array(speeds) / ceiling))
    # The next term is smaller by a factor of order 1 / L.
    assert more - fewer == pytest.approx(np.log(1e6), rel=1 / np.log(1e12))
