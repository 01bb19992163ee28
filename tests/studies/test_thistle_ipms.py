"""Tenhumberg et al. 2015. Figures are from a separate calculation of the digitised coefficients."""

import numpy as np
import pandas as pd
import pytest

import projection
import thistle_abm as thistle

TREATMENTS = [f"{h}-{c}" for h in ("ambient", "reduced") for c in ("high", "medium", "low")]
LOG_GROWTH = {
    "bull": [-1.186, 0.063, 0.422, 0.417, 1.774, 3.557],
    "tall": [-0.870, -0.649, -0.696, 2.003, 1.542, 1.675],
}
COPIED = [("bull", "reduced-high"), ("bull", "reduced-medium"), ("tall", "reduced-high")]


@pytest.mark.parametrize("treatment", TREATMENTS)
@pytest.mark.parametrize("species", LOG_GROWTH)
def test_growth_rates_and_the_warning_of_copied_rows(species, treatment):
    result = thistle.project(f"{species}-thistle-ipm", treatment, spread=False)
    expected = LOG_GROWTH[species][TREATMENTS.index(treatment)]
    assert np.log(result.growth_rate) == pytest.approx(expected, abs=1e-3)
    assert any("copies" in warning for warning in result.warnings) == (
        (species, treatment) in COPIED
    )
    assert not any("mesh" in warning for warning in result.warnings)


def test_the_loss_of_most_recruits_is_warned_of_in_projections_and_runs():
    phrase = "73% of those going from seedling to rosette"
    assert phrase in " ".join(thistle.project("bull-thistle-ipm").warnings)
    run = thistle.run("bull-thistle-ipm", years=0, replicates=1, grid=(3, 3))
    assert phrase in " ".join(run.record["warnings"])


def test_a_bootstrap_gives_the_published_limits():
    result = thistle.uncertainty("bull-thistle-ipm", "reduced-low", samples=500)
    assert (result.method, len(result.values)) == ("bootstrap", 500)
    # Four standard errors of the difference of two such percentiles, at an SD of 0.63.
    assert np.log(result.values).quantile([0.05, 0.95]).tolist() == pytest.approx(
        [2.5, 4.58], abs=0.34
    )


def test_weights_follow_from_differences_in_bic():
    weights = projection.model_weights([0, 3.616345, 4.013013, 283.5299, 287.5562])
    assert weights == pytest.approx([0.770172, 0.126272, 0.103556, 2.08e-62, 2.78e-63], rel=2e-3)


@pytest.mark.real_data
def test_every_coefficient_is_that_of_the_database(real_data):
    for _, row in pd.read_csv(real_data / "thistle-ipm-coefficients.csv").iterrows():
        name = "bull-thistle-ipm" if "vulgare" in row.species else "tall-thistle-ipm"
        parameters = thistle.load_model(name, f"{row.herbivory}-{row.competition}").parameters
        for column, value in row.iloc[3:].dropna().items():
            parameter = parameters[column.removesuffix("_se")]
            ours = parameter.se if column.endswith("_se") else parameter.value
            assert ours == pytest.approx(value, rel=5e-4)
