import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from projection import cell_kernel


@pytest.mark.parametrize(
    "flight", [stats.expon(scale=0.05), stats.lognorm(1.5, scale=4), stats.lognorm(0.02, scale=33)]
)
def test_cell_chances_match_simulated_flights(flight):
    rng, seeds = np.random.default_rng(1), 400_000
    distance, angle = flight.rvs(seeds, random_state=rng), rng.uniform(0, 2 * np.pi, seeds)
    y, x = rng.random((2, seeds)) + distance / 2 * [np.sin(angle), np.cos(angle)]
    counts = np.histogram2d(y, x, [np.arange(-15, 17), np.arange(-20, 22)])[0]
    landed = stats.binom(seeds, cell_kernel(flight.sf, flight.logpdf, 2, (15, 20)))
    # Bonferroni over both tails of every cell: a false alarm rate of 1e-5.
    assert np.minimum(landed.cdf(counts), landed.sf(counts - 1)).min() > 1e-5 / 2 / counts.size


@pytest.mark.parametrize("sd", [0.3, 2, 8])
def test_a_gaussian_matches_its_closed_form(sd):
    # Each axis is the second difference of the normal's twice-integrated density.
    z = np.arange(-int(5 * sd) - 2, int(5 * sd) + 3) / sd
    axis = np.diff(sd * (z * stats.norm.cdf(z) + stats.norm.pdf(z)), 2)
    flight = stats.rayleigh(scale=sd)
    table = cell_kernel(flight.sf, flight.logpdf, 1, (len(axis) // 2,) * 2)
    assert_allclose(table, np.outer(axis, axis), rtol=5e-3, atol=1e-9)
    assert table.sum() == pytest.approx(1, abs=1e-4)
