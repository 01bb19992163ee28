import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from thistle_abm.model.dispersal import kernels as k
from thistle_abm.model.dispersal.tables import distance_table, offset_table

DISTANCES = np.geomspace(0.01, 30, 40)
THIN = [
    (k.Exponential(3), stats.expon(scale=3)),
    (k.PlanarExponential(3), stats.gamma(2, scale=1.5)),
    (k.Gaussian(2), stats.rayleigh(scale=2)),
    (k.InverseGaussian(3, 5), stats.invgauss(3 / 5, scale=5)),
]
FAT = [
    (k.Lognormal(2, 0.8), stats.lognorm(0.8, scale=2)),
    (k.TwoDt(3, 1.5), stats.burr12(2, 1.5, scale=3)),
]


@pytest.mark.parametrize(("kernel", "reference"), THIN + FAT)
def test_survival_density_draws_and_table_follow_the_named_distribution(kernel, reference):
    assert_allclose(kernel.survival(DISTANCES), reference.sf(DISTANCES), rtol=1e-8)
    assert_allclose(kernel.log_density(DISTANCES), reference.logpdf(DISTANCES), rtol=1e-8)
    rng = np.random.default_rng(1)
    for drawn in kernel.distances(rng, 20_000), [kernel.distances(rng) for _ in range(500)]:
        assert stats.kstest(drawn, reference.cdf).pvalue > 1e-6  # the false alarm rate
    for chance in 0.9, 0.1, 1e-9:
        assert distance_table(kernel).passed_with(chance) == pytest.approx(
            reference.isf(chance), rel=1e-5
        )


@pytest.mark.parametrize(("kernel", "reference"), THIN)
@pytest.mark.parametrize("s", [0.01, 0.25])
def test_the_mgf_is_of_displacement_along_one_axis(kernel, reference, s):
    # The mean of exp(s·r·cos θ) over directions is the Bessel function I0(s·r).
    mgf = integrate.quad(lambda r: special.i0(s * r) * reference.pdf(r), 0, 900, points=[5, 50])[0]
    assert kernel.log_mgf(s) == pytest.approx(np.log(mgf), rel=1e-5)
    if kernel.mgf_bound < np.inf:
        assert kernel.log_mgf(kernel.mgf_bound * 1.001) == np.inf


@pytest.mark.parametrize(("kernel", "reference"), THIN)
def test_the_mgf_of_distance_takes_either_sign(kernel, reference):
    steepness = np.array([-2, 0, 0.2])
    mgfs = [
        reference.expect(lambda r, s=s: np.exp(s * r), ub=900, points=[5, 50]) for s in steepness
    ]
    assert_allclose(kernel.log_distance_mgf(steepness), np.log(mgfs), atol=1e-6)


@pytest.mark.parametrize(("kernel", "_"), THIN)
def test_the_mgf_rises_wherever_the_search_for_a_wave_speed_may_look(kernel, _):
    levels = [
        kernel.log_mgf(s) for s in min(kernel.mgf_bound, 1e9) * np.array([0, 0.5, 1 - 1e-9, 1])
    ]
    assert levels[0] == pytest.approx(0, abs=1e-9)
    assert levels[0] < levels[1] <= levels[2] <= levels[3]


def test_a_thin_tail_that_lacks_its_mgf_says_so():
    class Unfinished(k.Lognormal):
        mgf_bound = 1.0

    with pytest.raises(NotImplementedError, match="Unfinished has a thin tail, so needs log_mgf"):
        Unfinished(2, 1).log_mgf(0.5)


@pytest.mark.parametrize(("kernel", "_"), FAT)
def test_a_fat_tail_has_no_mgf(kernel, _):
    assert (kernel.mgf_bound, kernel.log_mgf(1e-6)) == (0, np.inf)


def test_a_mixture_weighs_its_parts_and_the_seeds_that_stay():
    kernel = k.Mixture((0.2, 0.5, 0.3), (k.Stationary(), k.Exponential(1), k.Exponential(4)))
    near, far = np.exp(-DISTANCES), np.exp(-DISTANCES / 4)
    assert_allclose(kernel.survival(DISTANCES), 0.5 * near + 0.3 * far)
    assert_allclose(np.exp(kernel.log_density(DISTANCES)), 0.5 * near + 0.3 * far / 4)
    assert kernel.mgf_bound == 0.25
    assert np.exp(kernel.log_mgf(0.2)) == pytest.approx(0.2 + 0.5 / 0.96**0.5 + 0.3 / 0.6)
    assert offset_table(kernel, 4, (30, 30)).sum() == pytest.approx(1, abs=1e-5)
    drawn = kernel.distances(np.random.default_rng(1), 20_000)
    for distance, chance in (0, 0.8), (4, 0.5 * np.exp(-4) + 0.3 / np.e):
        passed = int(np.sum(drawn > distance))
        assert stats.binomtest(passed, 20_000, chance).pvalue > 1e-6  # the false alarm rate
