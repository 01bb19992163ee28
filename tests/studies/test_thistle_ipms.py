"""Tenhumberg et al. (2015), against its tables and against experiments/separate/ipms.py."""

import numpy as np
import pandas as pd
import pytest
import tenhumberg_2015
from scipy.stats import ks_2samp
from separate import ipms
from tenhumberg_2015 import TREATMENTS

import projection
import thistle_abm as thistle

COPIED = [("bull", "reduced-high"), ("bull", "reduced-medium"), ("tall", "reduced-high")]


def coefficients(species, treatment):
    return ipms.coefficients(thistle.model_text(f"{species}-thistle-ipm"), treatment)


@pytest.mark.slow
def test_each_published_number_is_within_its_cause_and_on_the_page(assert_on_page):
    assert_on_page(tenhumberg_2015.compare())


@pytest.mark.parametrize("treatment", TREATMENTS)
@pytest.mark.parametrize("species", ["bull", "tall"])
def test_growth_rates_and_the_warning_of_copied_rows(species, treatment):
    result = thistle.project(f"{species}-thistle-ipm", treatment, spread=False)
    expected = ipms.log_growth(coefficients(species, treatment)[0])
    assert np.log(result.growth_rate) == pytest.approx(expected, abs=1e-5)
    assert any("copies" in warning for warning in result.warnings) == (
        (species, treatment) in COPIED
    )
    assert not any("mesh" in warning for warning in result.warnings)


def test_the_loss_of_most_recruits_is_warned_of_in_projections_and_runs():
    lost = ipms.recruits_lost(coefficients("bull", "ambient-high")[0])
    phrase = f"{lost:.0%} of those going from seedling to rosette"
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
    expected = ipms.bootstrap(*coefficients("bull", "reduced-low"), samples=2000)
    assert ks_2samp(np.log(result.values), expected).pvalue > 1e-4  # the false alarm rate
    # The relative standard error of an SD from n normal draws is 1 / √(2n).
    error = (1 / 1000 + 1 / 4000) ** 0.5
    assert np.log(result.values).std() == pytest.approx(expected.std(), rel=4 * error)


def test_weights_follow_from_differences_in_bic():
    weights = projection.model_weights([0, 3.616345, 4.013013, 283.5299, 287.5562])
    assert weights == pytest.approx([0.770172, 0.126272, 0.103556, 2.08e-62, 2.78e-63], rel=2e-3)


@pytest.mark.real_data
def test_every_coefficient_is_that_of_the_database(real_data):
    rows = pd.read_csv(real_data / "thistle-ipm-coefficients.csv")
    assert len(rows) == 12
    for _, row in rows.iterrows():
        name = "bull-thistle-ipm" if "vulgare" in row.species else "tall-thistle-ipm"
        parameters = thistle.load_model(name, f"{row.herbivory}-{row.competition}").parameters
        for column, value in row.iloc[3:].dropna().items():
            parameter = parameters[column.removesuffix("_se")]
            ours = parameter.se if column.endswith("_se") else parameter.value
            assert ours == pytest.approx(value, rel=5e-4)
