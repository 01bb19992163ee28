"""Shea et al. (2010). Figures with four decimals were recomputed separately from its Table 2."""

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from thistle_abm import load_model, project

MODEL = "nodding-thistle"
# λ in Australia, λ in New Zealand, and the published c* in New Zealand.
MANAGEMENT = {
    "": (1.2028, 2.6837, 21.25),
    "receptacle-weevil-au": (0.9258, 2.1403, 16.91),
    "receptacle-weevil-nz": (0.8745, 2.0320, 15.80),
    "gallfly": (0.5928, 1.3147, 7.08),
    "crown-weevil": (0.4959, 2.4667, 19.73),
    "crown-weevil-nz": (0.4959, 2.4667, 14.94),
    "crown-weevil-au": (0.4959, 2.4667, 12.09),
    "herbicide-95": (0.1111, 0.3803, None),
    "herbicide-97": (0.0789, 0.2851, None),
    "crash-grazing": (0.9845, 2.2682, 18.01),
    "crash-grazing-twice": (0.8086, 1.9256, 15.00),
    "spray-grazing": (0.0397, 0.1569, None),
}


@pytest.mark.parametrize(
    ("scenarios", "rate"),
    [("france", 0.6019)]
    + [(f"australia {name}", row[0]) for name, row in MANAGEMENT.items()]
    + [(name, row[1]) for name, row in MANAGEMENT.items()],
)
def test_every_growth_rate_comes_back(scenarios, rate):
    result = project(MODEL, scenarios.split(), spread=rate < 1)
    assert result.growth_rate == approx(rate, abs=1e-4)
    assert rate > 1 or "does not grow" in result.undefined["wave_speed"]


@pytest.mark.parametrize(
    ("site", "mean", "shape", "speed", "steepness"),
    [
        ("australia", 3.3876, 6.7533, 1.6970, 0.1916),
        ("new-zealand", 2.2389, 3.8164, 3.3941, 0.3730),
    ],
)
def test_steady_wind_gives_the_exact_kernel_and_speed(site, mean, shape, speed, steepness):
    result = project(MODEL, [site, "steady-wind"])
    kernel, wave = result.model.kernels["wind"], result.wave_speed
    assert (kernel.mean, kernel.shape) == approx((mean, shape), abs=1e-4)
    assert (wave.speed, wave.steepness) == approx((speed, steepness), rel=1e-3)
    assert wave.method == "exact"


def test_seasonal_flights_in_new_zealand_have_the_known_median_mean_and_tail():
    distances = np.geomspace(1e-6, 1e5, 20_000)
    beyond = load_model(MODEL).kernels["wind"].survival(distances)
    median, far = np.interp([-0.5, -0.01], -beyond, distances)
    assert (median, np.trapezoid(beyond, distances), far) == approx((1.53, 3.02, 24.8), rel=5e-3)


@pytest.mark.parametrize(
    ("site", "medium", "large"), [("france", 0.0076, 0.0093), ("australia", 0.0289, 0.6893)]
)
def test_elasticities_to_seedling_growth_come_back(site, medium, large):
    found = project(MODEL, site, spread=False).parameter_elasticity
    assert list(found[["seedling_to_medium", "seedling_to_large"]]) == approx(
        [medium, large], abs=1e-4
    )


def test_a_sampled_speed_reports_its_sample_and_its_spread():
    result = project(MODEL)
    wave = result.wave_speed
    assert wave.speed == approx(21.25, rel=0.08)
    assert (wave.method, wave.draws, wave.repeats) == ("sampled", 10_000, 1000)
    assert wave.interval[0] < 15 < 45 < wave.interval[1]  # recomputed: 12 to 58
    assert "10,000 seeds" in result.warnings[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "values", "speed"),
    [("australia", {}, 4.90), ("france", {"seed_escape": 1}, 0.34)]
    + [(name, {}, row[2]) for name, row in MANAGEMENT.items() if name and row[2]],
)
def test_every_published_speed_comes_back_within_8_percent(scenario, values, speed):
    assert project(MODEL, scenario, values).wave_speed.speed == approx(speed, rel=0.08)


def test_growth_and_spread_rank_the_two_weevils_in_opposite_order():
    head, crown = (project(MODEL, f"{n}-weevil-nz", repeats=100) for n in ("receptacle", "crown"))
    assert head.growth_rate < crown.growth_rate
    assert head.wave_speed.speed > crown.wave_speed.speed
