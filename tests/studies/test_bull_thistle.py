"""Tenhumberg et al. 2008. Figures are published, or from a separate calculation of its inputs."""

import numpy as np
import pytest

import thistle_abm as thistle

TABLE_3 = [
    [0, 0, 0.010, 0.016],
    [0.026, 0, 0.146, 0.219],
    [0, 0.295, 0.023, 0],
    [0, 0.096, 0.139, 0.029],
]
# Table 4, for the parameters a to s.
TABLE_4 = "-571 -44 391 318 264 391 318 264 391 161 29 251 85 391 156 391 391 358 26"
# Four standard errors of the difference between two PRCCs near 0.7, each from 10,000 samples.
PRCC_ERROR = 4 * 2**0.5 * (1 - 0.7**2) / 100


def test_growth_rates_and_the_seed_loss_that_stops_growth():
    assert thistle.project("bull-thistle").growth_rate == pytest.approx(1.5399, abs=1e-4)
    unharmed = thistle.project("bull-thistle", "no-floral-herbivory")
    assert unharmed.growth_rate == pytest.approx(5.2067, abs=1e-4)
    found = thistle.sweep("bull-thistle", vary={"seed_escape": [0, 1]}).thresholds
    assert 1 - found["seed_escape"].item() == pytest.approx(0.9817, abs=1e-4)


def test_elasticities_match_tables_3_and_4():
    result = thistle.project("bull-thistle")
    np.testing.assert_allclose(result.elasticity, TABLE_3, atol=0.003)
    published = np.array(TABLE_4.split(), float) / 1000
    np.testing.assert_allclose(result.parameter_elasticity[:19], published, atol=0.003)


@pytest.mark.parametrize(
    ("scenarios", "varied", "declining", "prcc"),
    [
        (
            [],
            19,
            0.010,
            {
                "seed_escape": 0.869,
                "germination": 0.796,
                "summer_survival_small": 0.676,
                "winter_survival_small": 0.643,
                "seeds_large": 0.625,
            },
        ),
        (
            ["weed-management"],
            21,
            0.175,
            {"mowing_loss": -0.733, "cropland_loss": -0.734, "seed_escape": 0.722},
        ),
    ],
)
def test_the_latin_hypercube(scenarios, varied, declining, prcc):
    result = thistle.uncertainty("bull-thistle", scenarios)
    assert result.inputs.shape == (10_000, varied)
    error = 4 * (2 * declining * (1 - declining)) ** 0.5 / 100
    assert result.share_declining == pytest.approx(declining, abs=error)
    assert result.prcc[list(prcc)].to_dict() == pytest.approx(prcc, abs=PRCC_ERROR)


def test_the_one_prcc_that_is_not_reproduced():
    prcc = thistle.uncertainty("bull-thistle", "weed-management").prcc["small_to_medium"]
    assert prcc == pytest.approx(-0.24, abs=4 * 2**0.5 / 100)


def test_management_as_the_text_describes_it_gives_too_few_declines(tmp_path):
    text = thistle.model_text("bull-thistle").replace(" * unmanaged", "")
    text = text.replace('"summer_survival_large *', '"(1 - mowing_loss) * summer_survival_large *')
    text = text.replace("(1 - germination)", "(1 - germination * (1 - cropland_loss))")
    text = text.replace('escape * germination"', 'escape * germination * (1 - cropland_loss)"')
    (tmp_path / "m.toml").write_text(text, encoding="utf-8")
    share = thistle.uncertainty(tmp_path / "m.toml", "weed-management").share_declining
    assert share == pytest.approx(0.075, abs=4 * (2 * 0.075 * 0.925) ** 0.5 / 100)
