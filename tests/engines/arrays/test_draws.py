from decimal import Decimal

import numpy as np
import pytest
from scipy import stats

from tests.engines.reference import FALSE_ALARM, assert_distribution
from thistle_abm.engines.arrays import draws
from thistle_abm.engines.arrays.dispersal import poisson_map
from thistle_abm.engines.arrays.fate_draw import FateDraw
from thistle_abm.engines.arrays.threads import Threads
from thistle_abm.engines.base.streams import Streams
from thistle_abm.space.sites import values_at

CELLS = np.arange(400_000)
KEY = Streams(1, 0, 0).key("test")


def poisson(mean, cells=CELLS, threads=1):
    drawn = poisson_map(Threads(threads), KEY, cells, np.full(cells.size, float(mean)))
    return values_at(*drawn, cells)


def multinomial(trials, *chances, tabulated=True):
    out, counts = np.zeros((len(chances), CELLS.size), np.int64), np.full(CELLS.size, trials)
    draw = FateDraw(np.array(chances, float), counts[: None if tabulated else 1])
    for fate, taken in draw.takers(KEY, CELLS, counts):
        out[fate] = taken
    return out


@pytest.mark.parametrize("mean", [2e-4, 0.03, 1, 7.5, 19.99, 20, 55, 1020, 3e4, 1e9, 1e13, 1e15])
def test_poisson_draws_are_poisson(mean):
    assert_distribution(poisson(mean), stats.poisson(mean))


@pytest.mark.parametrize(
    ("trials", "chance"),
    [
        *[(1, 0.3), (5, 0.5), (12, 0.999), (39, 0.5), (40, 0.5), (41, 0.51), (300, 0.9)],
        *[(2100, 0.49), (10**6, 1e-9), (10**6, 3e-5), (10**9, 0.2), (10**15, 5e-15), (10**15, 0.6)],
    ],
)
def test_binomial_draws_are_binomial(trials, chance):
    for tabulated in (True, False):
        assert_distribution(
            multinomial(trials, chance, tabulated=tabulated)[0], stats.binom(trials, chance)
        )


@pytest.mark.parametrize("trials", [4, 500, 10**12])
def test_fates_and_their_sums_have_the_margins_of_a_multinomial(trials):
    first, never, second, third = multinomial(trials, 0.2, 0, 0.45, 0.1)
    assert not never.any()
    for counts, chance in [(second, 0.45), (third, 0.1), (first + third, 0.3)]:
        assert_distribution(counts, stats.binom(trials, chance))


def test_fates_that_sum_to_one_lose_nobody():
    assert (multinomial(10**6, 0.1, 0.2, 0.7).sum(axis=0) == 10**6).all()


@pytest.mark.parametrize("mean", [0, 1e-300, 1e-17])
def test_vanishing_means_give_nobody(mean):
    assert not poisson(mean).any()


@pytest.mark.parametrize("lag", [1, 2, 1024])
def test_neighbouring_cells_draw_independently(lag):
    counts = poisson(3)
    assert stats.pearsonr(counts[lag:], counts[:-lag]).pvalue > FALSE_ALARM


def test_a_cells_draw_depends_on_neither_other_cells_nor_threads():
    assert (poisson(30, CELLS[::3].copy(), threads=3) == poisson(30)[::3]).all()


def test_small_counts_are_the_quantiles_of_each_sites_first_draw():
    rng, sites = np.random.default_rng(1), CELLS[:20_000]
    means = np.exp(rng.uniform(-8, np.log(20), sites.size))
    trials = np.exp(rng.uniform(0, 9, sites.size)).astype(np.int64)
    chances = np.minimum(means / trials, rng.uniform(0, 0.5, sites.size))

    def uniforms(key):
        return np.array([draws._uniform(np.uint64(draws._stream(key, s)))[0] for s in sites])

    expected = stats.poisson.isf(uniforms(KEY), means)
    assert (draws.draw_poisson(KEY, sites, means) == expected).all()
    expected = stats.binom.isf(uniforms(np.uint64(draws._mix(KEY))), trials, chances)
    assert (draws.draw_binomial(KEY, 0, sites, trials, chances, None) == expected).all()
    assert (
        draws.draw_binomial(KEY, 0, sites, trials, 1 - chances, None) == trials - expected
    ).all()


def test_binomial_draws_in_batches_are_those_made_singly():
    rng, sites = np.random.default_rng(1), CELLS[:20_000]
    trials = np.exp(rng.uniform(-1, 12, sites.size)).astype(np.int64)
    chances = np.r_[0, 1, 0.5, rng.beta(0.2, 0.2, sites.size - 3)]
    states = [np.uint64(draws._stream(np.uint64(draws._mix(KEY)), site)) for site in sites]
    singly = [draws._binomial(*each)[0] for each in zip(trials, chances, states, strict=True)]
    assert draws.draw_binomial(KEY, 0, sites, trials, chances, None).tolist() == singly


def test_logarithms_and_exponentials_are_right_to_within_rounding():
    rng = np.random.default_rng(1)
    for above, below in np.exp(rng.uniform(-40, 40, (2000, 2))):
        expected = float((Decimal(above) / Decimal(below)).ln())
        assert draws._log_ratio(above, below) == pytest.approx(expected, rel=1e-15, abs=0)
    assert draws._log_ratio(1e15 + 1, 1e15) == pytest.approx(1e-15, rel=1e-14, abs=0)
    for power in np.r_[0, -np.exp(rng.uniform(-30, np.log(30), 2000))]:
        assert draws._exp(power) == pytest.approx(np.exp(power), rel=5e-15, abs=0)


@pytest.mark.parametrize(("count", "mean"), [(5, 20), (20, 20), (70, 41.5), (10_300, 1e4)])
def test_the_log_of_a_poisson_chance_is_scipys(count, mean):
    expected = stats.poisson.logpmf(count, mean) + np.log(2 * np.pi * (count + 1)) / 2
    assert draws._log_poisson(float(count), float(mean)) == pytest.approx(expected, abs=1e-10)
