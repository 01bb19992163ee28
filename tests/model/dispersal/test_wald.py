import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from thistle_abm.model.dispersal.wald import wald

NEW_ZEALAND = 0.57, 0.04, 0.4287, 3.5365  # H, h, F and U of Shea et al. (2010), Table 2


def test_steady_wind_matches_the_log_profile_integrated_numerically():
    height, sward, settling, wind = 1.4, 0.3, 0.8, 5
    d, z0 = 0.7 * sward, 0.1 * sward
    friction = 0.4 * wind / np.log((2 - d) / z0)
    mean = integrate.quad(lambda z: friction / 0.4 * np.log((z - d) / z0), d + z0, height)[0]
    mean /= height
    sigma = 2 * 1.3**2 * np.sqrt(0.4 * (height - d) * friction / (3.125 * mean))
    kernel = wald(height, sward, settling, wind, wind_height=2)
    assert kernel.mean == pytest.approx(height * mean / settling)
    assert kernel.shape == pytest.approx((height / sigma) ** 2)


def test_seasonal_wind_matches_seeds_that_each_draw_a_wind_and_a_settling_velocity():
    kernel, steady = wald(*NEW_ZEALAND, 0.1961, 0.7541), wald(*NEW_ZEALAND)
    rng = np.random.default_rng(1)
    ratio = rng.lognormal(0, 0.7541, 50_000) / rng.lognormal(0, 0.1961, 50_000)
    for flights in rng.wald(steady.mean * ratio, steady.shape), kernel.distances(rng, 50_000):
        test = stats.kstest(flights, lambda r: 1 - kernel.survival(r))
        assert test.pvalue > 1e-6  # the false alarm rate


@pytest.mark.filterwarnings("ignore:.*log1p")  # SciPy's survival is NaN where it underflows.
@pytest.mark.parametrize("log_sd", [0.01, 0.75, 2])
def test_the_seasonal_tail_matches_quadrature(log_sd):
    kernel, steady = wald(*NEW_ZEALAND, 0, log_sd), wald(*NEW_ZEALAND)
    scores, distances = np.linspace(-9, 9, 4001), np.array([0.2, 2, 30])
    means = steady.mean * np.exp(log_sd * scores[:, None])
    flight = stats.invgauss(means / steady.shape, scale=steady.shape)
    weights = stats.norm.pdf(scores) * (scores[1] - scores[0])
    assert_allclose(np.exp(kernel.log_density(distances)), weights @ flight.pdf(distances), 1e-4)
    assert_allclose(kernel.survival(distances), weights @ np.nan_to_num(flight.sf(distances)), 1e-4)


@pytest.mark.parametrize(("height", "wind"), [(0.04, 3), (0, 3), (1, 0), (1, 1e-300)])
def test_seeds_inside_the_sward_or_in_still_air_do_not_travel(height, wind):
    assert not wald(height, 0.04, 0.5, wind, 0.2, 0.7).travels
