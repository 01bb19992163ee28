"""Maines et al. (2013), against its results and against experiments/separate/knapweed.py."""

import maines_2013
import numpy as np
import pytest
from separate import algebra, knapweed

import projection
import thistle_abm as thistle

MODEL = "spotted-knapweed"


def last_stems(scenarios, **settings):
    per_adult = 3.33 if "biocontrol" in scenarios else 5
    return per_adult * thistle.forecast(MODEL, scenarios, **settings)["adult"].xs(100, level="year")


@pytest.mark.slow
def test_each_published_number_is_within_its_cause_and_on_the_page(assert_on_page):
    assert_on_page(maines_2013.compare())


@pytest.mark.parametrize(
    "scenarios",
    [["precipitation"], ["precipitation", "biocontrol"], ["biocontrol", "precipitation"]],
)
@pytest.mark.parametrize("rain", maines_2013.RAIN.values())
def test_growth_in_wet_mean_and_dry_years_comes_back(scenarios, rain):
    found = thistle.project(MODEL, scenarios, {"precipitation": rain}, spread=False).growth_rate
    assert found == pytest.approx(knapweed.growth_rate("biocontrol" in scenarios, rain))


@pytest.mark.parametrize("scenarios", [[], ["biocontrol"]])
def test_growth_and_stems_in_constant_weather_come_back(scenarios):
    rate = thistle.project(MODEL, scenarios, spread=False).growth_rate
    assert rate == pytest.approx(knapweed.growth_rate(bool(scenarios)))
    assert last_stems(scenarios).item() == pytest.approx(knapweed.last_stems(bool(scenarios))[0])


@pytest.mark.parametrize("insects", [[], ["biocontrol"]])
def test_stems_in_varying_weather_come_back(insects):
    stems = last_stems(["precipitation", *insects], runs=10_000)
    expected = knapweed.last_stems(bool(insects), weather=True)
    of_mean, of_sd = knapweed.sampling_errors(expected, stems.size, expected.size)
    assert stems.mean() == pytest.approx(expected.mean(), abs=4 * of_mean)
    assert stems.std() == pytest.approx(expected.std(), abs=4 * of_sd)


@pytest.mark.parametrize(
    ("scenarios", "removal"), [(["biocontrol"], 0.2), ([], 0.7), ([], 0.71), ([], 0.75)]
)
def test_years_to_control_come_back(scenarios, removal):
    model = thistle.load_model(MODEL, scenarios, {"adult_removal": removal})
    found = thistle.time_to_control(model, measure="adult", threshold=1).mean
    assert found == knapweed.years_to_control(bool(scenarios), removal)


def test_biocontrol_moves_elasticity_to_adult_survival():
    before, after = (thistle.project(MODEL, s).elasticity for s in ([], "biocontrol"))
    for found, biocontrol in ((before, False), (after, True)):
        expected = algebra.element_elasticities(knapweed.matrix(biocontrol))
        np.testing.assert_allclose(found, expected, atol=1e-9)
    assert after["adult"]["adult"] > before["adult"]["adult"]


def test_the_weights_of_table_2_need_plain_aic():
    likelihoods = [-33.7, -36.3, -47.9, -49.4]
    with pytest.raises(projection.UndefinedError, match="12 observations"):
        projection.aic(likelihoods, 10, observations=9)
    weights = projection.model_weights(projection.aic(likelihoods, 10))
    np.testing.assert_allclose(weights, np.exp(likelihoods) / np.exp(likelihoods).sum())
