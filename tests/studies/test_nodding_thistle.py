"""Shea et al. (2010), against its tables and against experiments/separate/nodding.py."""

import numpy as np
import pytest
import shea_2010
from findings import Findings, UnexplainedGapError
from pytest import approx  # noqa: PT013
from scipy.interpolate import CubicSpline
from separate import algebra, nodding
from shea_2010 import projected, speed_elasticities

from thistle_abm import load_model, project

MODEL, NEW_ZEALAND = "nodding-thistle", nodding.rates("new-zealand")
SPREADING = [name for name, row in shea_2010.MANAGEMENT.items() if row[2]]
# Two medians of 1,000 repeats may differ by four standard errors of their difference.
TWO_SAMPLES = 4 * 2**0.5
NAMES = """survival_seed_bank survival_small survival_medium survival_large small_to_medium
    small_to_large medium_to_small medium_to_large large_to_small large_to_medium bolting_small
    bolting_medium bolting_large seeds_small seeds_medium seeds_large seed_escape seed_to_bank
    establishment establishment_from_bank"""
TABLE_2 = {  # elasticities of λ, in ten-thousandths
    "france": "724 5137 1321 1866 540 433 0 0 0 0 16 -486 -1234 144 1192 626 1962 953 1008 953",
    "australia": "557 492 352 7642 6 438 0 149 -29 -56 -53 5 6189 43 192 7549 7784 956 6828 956",
    "new-zealand": "34 6711 472 424 449 405 -2 2 -2 0 5264 354 421 5643 466 424 "
    "6533 2359 4174 2359",
}


@pytest.mark.slow
def test_each_published_number_is_within_its_cause_and_on_the_page(assert_on_page):
    assert_on_page(shea_2010.compare())


@pytest.mark.parametrize("management", nodding.FACTORS)
@pytest.mark.parametrize("site", nodding.SITES)
def test_every_growth_rate_comes_back(site, management):
    rate = nodding.growth_rate(nodding.rates(site, management))
    result = project(MODEL, [site, *management.split()], spread=rate < 1)
    assert result.growth_rate == approx(rate, rel=1e-9)
    assert rate > 1 or "does not grow" in result.undefined["wave_speed"]


@pytest.mark.parametrize("site", TABLE_2)
def test_elasticities_of_growth_come_back(site):
    found = project(MODEL, site, spread=False).parameter_elasticity
    published = np.array(TABLE_2[site].split(), float) / 1e4
    np.testing.assert_allclose(found[NAMES.split()], published, atol=1e-4)
    for name in ("seedling_to_medium", "seedling_to_large"):
        expected = algebra.elasticity(nodding.growth_rate, nodding.rates(site), name)
        assert found[name] == approx(expected, abs=1e-6)


@pytest.mark.parametrize("site", ["australia", "new-zealand"])
def test_steady_wind_gives_the_exact_kernel_and_speed(site):
    result, rates = project(MODEL, [site, "steady-wind"]), nodding.rates(site)
    kernel, wave = result.model.kernels["wind"], result.wave_speed
    assert (kernel.mean, kernel.shape) == approx(nodding.wald(rates))
    assert (wave.speed, wave.steepness) == approx(nodding.steady_wave(rates), rel=1e-4)
    assert wave.method == "exact"


def test_seasonal_flights_in_new_zealand_have_the_right_distribution_far_into_the_tail():
    distances = np.geomspace(0.05, 10_000, 50)
    expected = nodding.beyond(distances, *nodding.seasonal(NEW_ZEALAND))
    assert expected[-1] < 1e-8
    found = load_model(MODEL).kernels["wind"].survival(distances)
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.slow
def test_a_sampled_speed_reports_its_sample_and_its_spread():
    wave = projected().wave_speed
    for share, found in zip((0.05, 0.95, 0.5), (*wave.interval, wave.speed), strict=True):
        expected, error = nodding.speed_quantile(NEW_ZEALAND, share)
        assert np.log(found / expected) == approx(0, abs=TWO_SAMPLES * error)
    assert (wave.method, wave.draws, wave.repeats) == ("sampled", 10_000, 1000)
    assert "10,000 seeds" in projected().warnings[-1]


@pytest.mark.slow
@pytest.mark.parametrize("management", SPREADING)
def test_management_cuts_the_speed_of_the_same_seeds_by_the_right_share(management):
    expected, error = nodding.speed_ratio(nodding.rates("new-zealand", management), NEW_ZEALAND)
    ratio = projected(management).wave_speed.speed / projected().wave_speed.speed
    assert ratio == approx(expected, rel=TWO_SAMPLES * error)
    assert TWO_SAMPLES * error < (1 - expected) / 10  # A tenth of the effect would be seen.


@pytest.mark.slow
@pytest.mark.parametrize("management", SPREADING)
def test_the_untreated_speed_does_not_pass_as_a_treated_one(management):
    with pytest.raises(UnexplainedGapError):
        shea_2010.compare_ratio(Findings("", ""), management, 1.0)


@pytest.mark.slow
def test_an_absurd_speed_is_not_put_down_to_chance():
    with pytest.raises(UnexplainedGapError, match="9999"):
        shea_2010.compare_speed(Findings("", ""), "", "21.25", 9999, NEW_ZEALAND)


@pytest.mark.slow
def test_growth_and_spread_rank_the_two_weevils_in_opposite_order():
    head, crown = projected("receptacle-weevil-nz"), projected("crown-weevil-nz")
    assert head.growth_rate < crown.growth_rate
    assert head.wave_speed.speed > crown.wave_speed.speed


@pytest.mark.slow
@pytest.mark.parametrize("site", ["australia", "new-zealand"])
def test_elasticities_of_the_sampled_speed_come_back(site):
    result, rates = speed_elasticities(site), nodding.rates(site)
    found = result.parameter_elasticity
    total, error = nodding.elasticity_sum(rates)
    assert result.elasticity.sum(axis=None) == approx(total, abs=TWO_SAMPLES * error)
    for name in ("seed_escape", "release_height", "wind_speed"):
        expected, error = nodding.speed_elasticity(rates, name)
        assert found[name] == approx(expected, abs=TWO_SAMPLES * error)
    assert found["settling_velocity"] == approx(-found["wind_speed"], rel=2e-3)


@pytest.mark.parametrize(
    "repeats",
    [pytest.param(600, marks=pytest.mark.slow), pytest.param(3000, marks=pytest.mark.study)],
)
def test_the_elasticity_to_wind_matches_seeds_drawn_directly(repeats):
    """The other calculations read flights off a table. Here each seed draws a wind and a flight."""
    (stay, born), (mean, shape, log_sd) = (
        nodding.matrices(NEW_ZEALAND),
        nodding.seasonal(NEW_ZEALAND),
    )
    levels, steepness = np.linspace(-1, 41, 200), np.geomspace(0.5, 40, 60, dtype=np.float32)
    log_growth = CubicSpline(
        levels, np.log(algebra.dominant(stay + np.exp(levels)[:, None, None] * born))
    )

    def log_speeds(factor):
        rng = np.random.default_rng(1)
        for _ in range(repeats):
            flights = rng.wald(mean * factor * rng.lognormal(0, log_sd, 10_000), shape)
            x = (flights * np.cos(rng.uniform(0, np.pi, 10_000))).astype(np.float32)
            mgf = np.exp(np.outer(steepness, np.maximum(x / x.max(), -2))).mean(axis=1)
            yield np.log((log_growth(np.log(mgf)) / steepness).min() * x.max())

    slower, faster = (np.array(list(log_speeds(factor))) for factor in (1 / 1.2, 1.2))
    resamples = np.random.default_rng(2).integers(repeats, size=(200, repeats))
    slopes = (np.median(faster[resamples], 1) - np.median(slower[resamples], 1)) / np.log(1.2**2)
    ours = speed_elasticities("new-zealand").parameter_elasticity["wind_speed"]
    error = np.hypot(slopes.std(), nodding.speed_elasticity(NEW_ZEALAND, "wind_speed")[1])
    assert ours == approx(slopes.mean(), abs=4 * error)
