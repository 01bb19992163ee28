"""Shea et al. 2010, Table 2."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import thistle_abm as thistle

NAMES = """survival_seed_bank survival_small survival_medium survival_large small_to_medium
    small_to_large medium_to_small medium_to_large large_to_small large_to_medium bolting_small
    bolting_medium bolting_large seeds_small seeds_medium seeds_large seed_escape seed_to_bank
    establishment establishment_from_bank"""
TABLE_2 = {  # in ten-thousandths
    "france": "724 5137 1321 1866 540 433 0 0 0 0 16 -486 -1234 144 1192 626 1962 953 1008 953",
    "australia": "557 492 352 7642 6 438 0 149 -29 -56 -53 5 6189 43 192 7549 7784 956 6828 956",
    "new-zealand": "34 6711 472 424 449 405 -2 2 -2 0 5264 354 421 5643 466 424 "
    "6533 2359 4174 2359",
}


@pytest.mark.parametrize("site", TABLE_2)
def test_elasticities_of_growth(site):
    found = thistle.project("nodding-thistle", site, spread=False).parameter_elasticity
    published = np.array(TABLE_2[site].split(), float) / 1e4
    np.testing.assert_allclose(found[NAMES.split()], published, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("site", "total", "recomputed"),
    [("australia", 4.09, [3.3, 1.29, 1.40]), ("new-zealand", 0.849, [0.58, 1.36, 1.59])],
)
def test_elasticities_of_the_sampled_speed(site, total, recomputed):
    result = thistle.wave_elasticity("nodding-thistle", site)
    found = result.parameter_elasticity
    assert result.elasticity.to_numpy().sum() == pytest.approx(total, rel=0.02)
    # They are differences of sampled medians, and so get the 8% that those medians get.
    assert found[["seed_escape", "release_height", "wind_speed"]].tolist() == pytest.approx(
        recomputed, rel=0.08
    )
    assert found["settling_velocity"] == pytest.approx(-found["wind_speed"], rel=2e-3)


@pytest.mark.slow
def test_the_elasticity_to_wind_matches_seeds_drawn_directly():
    result = thistle.project("nodding-thistle", spread=False)
    levels, steepness = np.linspace(-1, 40, 200), np.geomspace(0.003, 0.3, 60)[:, None]
    matrices = (
        result.survival.to_numpy() + np.exp(levels)[:, None, None] * result.fertility.to_numpy()
    )
    log_growth = CubicSpline(levels, np.log(np.abs(np.linalg.eigvals(matrices)).max(axis=1)))

    def log_speeds(factor):
        rng = np.random.default_rng(1)
        for _ in range(600):
            means = 2.2389 * factor * rng.lognormal(0, np.hypot(0.7541, 0.1961), 10_000)
            x = rng.wald(means, 3.8164) * np.cos(rng.uniform(0, np.pi, 10_000))
            s = steepness[steepness[:, 0] * x.max() < 40]
            yield np.log(
                (log_growth(np.log(np.exp(s * x).mean(axis=1))) / s[:, 0]).min(initial=1e9)
            )

    slower, faster = (np.array(list(log_speeds(factor))) for factor in (1 / 1.2, 1.2))
    resamples = np.random.default_rng(2).integers(600, size=(200, 600))
    slopes = (np.median(faster[resamples], 1) - np.median(slower[resamples], 1)) / np.log(1.2**2)
    ours = thistle.wave_elasticity("nodding-thistle").parameter_elasticity["wind_speed"]
    assert ours == pytest.approx(slopes.mean(), abs=4 * slopes.std())
