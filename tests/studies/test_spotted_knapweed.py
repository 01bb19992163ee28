"""Maines, Knochel & Seastedt 2013. Figures are from a separate calculation of its inputs."""

import pytest

import projection
import thistle_abm as thistle

MODEL = "spotted-knapweed"


def last_stems(scenarios, **settings):
    per_adult = 3.33 if "biocontrol" in scenarios else 5
    return per_adult * thistle.forecast(MODEL, scenarios, **settings)["adult"].xs(100, level="year")


@pytest.mark.parametrize(
    ("scenarios", "rates"),
    [
        (["precipitation"], [1.5957, 1.4553, 1.2902]),
        (["precipitation", "biocontrol"], [1.1186, 1.0080, 0.8649]),
        (["biocontrol", "precipitation"], [1.1186, 1.0080, 0.8649]),
    ],
)
def test_growth_in_wet_mean_and_dry_years(scenarios, rates):
    rains = [{"precipitation": 35.2 + 5.49 * sd} for sd in (1, 0, -1)]
    found = [thistle.project(MODEL, scenarios, rain).growth_rate for rain in rains]
    assert found == pytest.approx(rates, abs=1e-4)


@pytest.mark.parametrize(
    ("scenarios", "rate", "stems"), [([], 1.6456, 107.40), (["biocontrol"], 1.0283, 11.83)]
)
def test_growth_and_stems_in_constant_weather(scenarios, rate, stems):
    assert thistle.project(MODEL, scenarios).growth_rate == pytest.approx(rate, abs=1e-4)
    assert last_stems(scenarios).item() == pytest.approx(stems, abs=0.01)


@pytest.mark.parametrize(
    ("scenarios", "mean", "sd"),
    [(["precipitation"], 98.8, 4.6), (["precipitation", "biocontrol"], 4.8, 3.3)],
)
def test_stems_in_varying_weather(scenarios, mean, sd):
    stems = last_stems(scenarios, runs=10_000)
    # The expected values are themselves from 1,000 runs, and rounded.
    assert stems.mean() == pytest.approx(mean, abs=0.05 + 4 * sd / 900**0.5)
    assert stems.std() == pytest.approx(sd, abs=0.05 + 2 * sd * ((stems.kurt() + 2) / 900) ** 0.5)


@pytest.mark.parametrize(
    ("scenarios", "removal", "years"), [(["biocontrol"], 0.2, 20), ([], 0.7, None), ([], 0.75, 2)]
)
def test_years_to_control(scenarios, removal, years):
    model = thistle.load_model(MODEL, scenarios, {"adult_removal": removal})
    assert thistle.time_to_control(model, measure="adult", threshold=1).mean == years


def test_biocontrol_moves_elasticity_to_adult_survival():
    before, after = (
        thistle.project(MODEL, s).elasticity["adult"]["adult"] for s in ([], "biocontrol")
    )
    assert after > 1.3 * before


def test_the_weights_of_table_2_need_plain_aic():
    likelihoods = [-33.7, -36.3, -47.9, -49.4]
    with pytest.raises(projection.UndefinedError, match="12 observations"):
        projection.aic(likelihoods, 10, observations=9)
    # Likelihoods printed to 0.1 fix the second weight only to within a tenth of itself.
    weights = projection.model_weights(projection.aic(likelihoods, 10))
    assert weights[:2] == pytest.approx([0.93, 0.066], abs=0.007)
