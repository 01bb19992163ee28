import json

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from thistle_abm import InputError, project

ANNUAL = """
parameters = { seeds = 4, eaten = 0, unused = 1 }
dispersal.wind = { kernel = "gaussian", sd = 3 }
dispersal.ants = { kernel = "gaussian", sd = 4 }
[stages.plant]
attack.n = { distribution = "poisson", mean = "eaten" }
seeds = { mean = "seeds ** 2 * 0.5 ** n", dispersal = "wind" }
[stages.seed]
within_year = true
"""
GROWS = ANNUAL + "fates.plant = 0.25"


def test_an_annual_has_the_results_worked_out_by_hand(model_file):
    result = project(model_file(GROWS))  # λ = 0.25·seeds²·exp(−eaten / 2)
    assert (result.growth_rate, result.r0, result.generation_time) == approx((4, 4, 1))
    assert dict(result.parameter_sensitivity) == approx({"seeds": 2, "eaten": -2, "unused": 0})
    assert dict(result.parameter_elasticity) == approx({"seeds": 2, "eaten": 0, "unused": 0})
    assert result.wave_speed.speed == approx(3 * np.sqrt(2 * np.log(4)))


def test_two_flights_in_a_row_add_their_variances(model_file):
    path = model_file(ANNUAL + "seeds = { mean = 0.25, to = 'plant', dispersal = 'ants' }")
    assert project(path).wave_speed.speed == approx(5 * np.sqrt(2 * np.log(4)))


def test_two_sampled_kernels_of_one_distance_give_the_speed_of_a_ring(model_file):
    path = model_file("""
        dispersal.a = { kernel = "lognormal", median = 2, log_sd = 0.01 }
        dispersal.b = { kernel = "lognormal", median = 2, log_sd = 0.01 }
        stages.p.seeds = [{mean=1, to="p", dispersal="a"}, {mean=1, to="p", dispersal="b"}]""")
    s = np.linspace(0.01, 5, 5000)
    # The median of 21 samples has a standard error near 0.1%, and four of those are allowed.
    expected = (np.log(2 * np.i0(2 * s)) / s).min()
    assert project(path, repeats=21).wave_speed.speed == approx(expected, rel=0.004)


def test_sensitivity_reaches_through_a_driver_and_holds_at_the_edge_of_a_range(model_file):
    path = model_file("""
        parameters = { wet = 2, spared = 1 }
        drivers.rain = { distribution = "uniform", low = 0, high = "wet" }
        [stages.a]
        attack.x = { distribution = "beta", mean = "spared", concentration = 4 }
        seeds = { mean = "3 * rain * x * x", to = "a" }""")
    # λ = 1.5·wet·spared·(4·spared + 1) / 5
    slopes = project(path).parameter_sensitivity
    assert dict(slopes) == approx({"wet": 1.5, "rain": 3, "spared": 5.4}, rel=1e-3)


def test_seeds_that_stay_slow_the_front(model_file):
    s = np.linspace(0.01, 3, 30_000)
    expected = (np.log(4 * (0.9 + 0.1 * np.exp(4.5 * s * s))) / s).min()
    path = model_file(GROWS.replace("sd = 3", "sd = 3, stays = 0.9"))
    assert project(path).wave_speed.speed == approx(expected)


@pytest.mark.parametrize(
    ("body", "missing", "why"),
    [
        ("[stages.a]", "elasticity", "λ = 0"),
        ("stages.a = { fates.a = 1, seeds = { mean = 1, to = 'a' } }", "r0", "never die"),
        (GROWS.replace("sd = 3", "sd = 3, stays = 1"), "wave_speed", "no seed travels"),
        (
            "dispersal.wind = { kernel = 'gaussian', sd = 1 }\nstages.sterile = {}\n"
            "stages.a.seeds = [{mean=2, to='a'}, {mean=1, to='sterile', dispersal='wind'}]",
            "wave_speed",
            "found",
        ),
    ],
)
def test_what_does_not_exist_is_none_with_a_reason(model_file, body, missing, why):
    result = project(model_file(body))
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))[missing] is None
    assert why in result.undefined[missing]


def test_a_strict_biennial_is_flagged_as_periodic(model_file):
    result = project(model_file("stages.a.fates.b = 0.5\nstages.b.seeds = {mean = 8, to = 'a'}"))
    assert dict(result.stable_structure) == approx({"a": 0.8, "b": 0.2})
    assert dict(result.reproductive_value) == approx({"a": 1, "b": 4})
    assert "every 2 years" in result.warnings[0]


def test_offspring_past_any_real_number_are_an_input_error(model_file):
    with pytest.raises(InputError, match="offspring"):
        project(model_file(ANNUAL + "seeds = { mean = 1e300, to = 'plant' }"), set={"seeds": 1e9})


def test_a_sampled_speed_depends_on_its_seed_alone():
    speeds = [project("nodding-thistle", repeats=3, seed=s).wave_speed.speed for s in (1, 1, 2)]
    assert speeds[0] == speeds[1] != speeds[2]


@pytest.mark.parametrize("setting", [{"draws": 1}, {"repeats": 0}, {"seed": -1}, {"draws": 10.5}])
def test_impossible_sampling_is_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        project("nodding-thistle", **setting)


def test_a_name_that_is_an_entry_counts_wherever_else_it_is_used(model_file):
    path = model_file("""
        parameters = { twice = 0.25, squared = 0.5, early = 0.125, births = 3 }
        [stages.a]
        seeds = [
            { mean = "twice", to = "a" },
            { mean = "squared", to = "a" },
            { mean = "squared ** 2", to = "a" },
            { mean = "births", to = "seed" },
        ]
        fates = { a = "twice", seed = "early" }
        [stages.seed]
        within_year = true
        fates.a = "early"
    """)  # λ = 2·twice + squared + squared² + (births + early)·early
    slopes = dict(project(path).parameter_sensitivity)
    assert slopes == approx({"twice": 2, "squared": 2, "early": 3.25, "births": 0.125})


def test_the_sensitivity_to_a_named_entry_is_that_of_its_place_in_the_matrix(model_file):
    path = model_file("""
        parameters = { grows = 0.5, births = 8 }
        stages.young.fates.old = "grows"
        stages.old.seeds = { mean = "births", to = "young" }
    """)  # λ = √(grows·births)
    assert dict(project(path).parameter_sensitivity) == approx({"grows": 2, "births": 0.125})
