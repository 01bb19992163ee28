import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from projection import UndefinedError, sampled_wave_speed, wave_speed
from projection.sampled_wave import log_growth_curve, one_kernel_wave

STAY, MOVE = np.array([[0.1, 0], [0.3, 0.6]]), np.array([[0, 9.0], [0, 0]])


def by_search(mgf, steepness):
    """c* of STAY and MOVE from the quadratic formula, on a fine grid of s."""
    return (np.log((0.7 + np.sqrt(0.25 + 4 * 2.7 * mgf)) / 2) / steepness).min()


@given(st.floats(1.001, 1e4), st.floats(1e-3, 1e4))
def test_a_gaussian_kernel_gives_the_closed_form(rate, sd):
    wave = wave_speed([[0]], [[rate]], lambda s: (s * sd) ** 2 / 2)
    root = np.sqrt(2 * np.log(rate))
    assert (wave.speed, wave.steepness) == pytest.approx((sd * root, root / sd), rel=1e-5)


def test_a_kernel_with_a_pole_matches_a_grid_search():
    s = np.linspace(0.001, 0.999, 20_000)
    wave = wave_speed(STAY, MOVE, lambda s: -np.log(1 - s * s) if s < 1 else np.inf, bound=1)
    assert wave.speed == pytest.approx(by_search(1 / (1 - s * s), s))


def test_the_minimum_may_sit_on_the_bound():
    wave = wave_speed([[0]], [[np.e]], lambda s: s * s / 2, bound=0.5)
    assert (wave.speed, wave.steepness) == pytest.approx((2.25, 0.5))


def test_a_sampled_speed_is_the_median_of_each_samples_speed():
    samples = np.random.default_rng(1).laplace(size=(5, 200))
    s = np.geomspace(0.05, 5, 3000)
    speeds = [by_search(np.exp(np.outer(s, x)).mean(axis=1), s) for x in samples]
    wave = sampled_wave_speed(STAY, MOVE, samples)
    assert (wave.speed, *wave.interval) == pytest.approx(np.percentile(speeds, [50, 5, 95]), 1e-4)
    assert (wave.method, wave.draws, wave.repeats) == ("sampled", 200, 5)


@pytest.mark.parametrize("size", [1, 3, 50, 2000])
@pytest.mark.parametrize("tail", [0.1, 1, 4])
@pytest.mark.parametrize("rate", [1.001, 2, 1e5])
def test_one_samples_speed_is_the_least_on_a_fine_grid(size, tail, rate):
    rng = np.random.default_rng(size)
    x = rng.lognormal(0, tail, size) * np.cos(np.pi * rng.random(size))
    x[0] = abs(x[0])
    s = np.geomspace(1e-6, 200, 2000) / x.max()
    speeds = np.log(0.5 + (rate - 0.5) * np.exp(np.outer(s, x)).mean(axis=1)) / s
    curve = log_growth_curve(np.array([[0.5]]), np.array([[rate - 0.5]]))
    assert one_kernel_wave(curve, x).speed == pytest.approx(speeds.min(), rel=1e-3)


@pytest.mark.parametrize(
    ("stay", "move", "why"),
    [
        ([[0.5]], [[0.5]], "does not grow"),
        ([[2]], [[0]], "no seed travels"),
        ([[2, 0], [0, 0.5]], [[0, 0], [1, 0]], "found"),  # Seeds that fly become sterile.
        ([[2, 0], [1, 0]], [[0, 0], [0, 0.5]], "found"),  # Their line dwindles.
    ],
)
def test_a_population_that_cannot_spread_has_no_speed(stay, move, why):
    with pytest.raises(UndefinedError, match=why):
        wave_speed(stay, move, lambda s: s * s / 2)
    with pytest.raises(UndefinedError, match=why):
        sampled_wave_speed(stay, move, [[-1, 1]])


def test_growth_in_a_stage_that_never_moves_does_not_speed_the_front():
    wave = wave_speed([[0, 0], [0.1, 50]], [[2, 0], [0, 0]], lambda s: s * s / 2)
    assert wave.speed == pytest.approx(np.sqrt(2 * np.log(2)))
