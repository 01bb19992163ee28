"""Tenhumberg et al. (2008), against its tables and against experiments/separate/bull.py."""

import numpy as np
import pytest
import tenhumberg_2008
from scipy.optimize import brentq
from separate import algebra, bull
from tenhumberg_2008 import hypercube

import thistle_abm as thistle

TABLE_3 = [
    [0, 0, 0.010, 0.016],
    [0.026, 0, 0.146, 0.219],
    [0, 0.295, 0.023, 0],
    [0, 0.096, 0.139, 0.029],
]
# Table 4, for the parameters a to s.
TABLE_4 = "-571 -44 391 318 264 391 318 264 391 161 29 251 85 391 156 391 391 358 26"


@pytest.mark.slow
def test_each_published_number_is_within_its_cause_and_on_the_page(assert_on_page):
    assert_on_page(tenhumberg_2008.compare())


def test_growth_rates_and_the_seed_loss_that_stops_growth():
    def rate(escape):
        return bull.growth_rate(bull.BASE | {"seed_escape": escape})

    assert thistle.project("bull-thistle").growth_rate == pytest.approx(rate(0.058))
    unharmed = thistle.project("bull-thistle", "no-floral-herbivory")
    assert unharmed.growth_rate == pytest.approx(rate(1))
    found = thistle.sweep("bull-thistle", vary={"seed_escape": [0, 1]}).thresholds
    expected = brentq(lambda escape: rate(escape) - 1, 0, 1)
    assert found["seed_escape"].item() == pytest.approx(expected, rel=1e-5)


def test_elasticities_match_tables_3_and_4():
    result, names = thistle.project("bull-thistle"), list(bull.ROUNDING)
    np.testing.assert_allclose(result.elasticity, TABLE_3, atol=0.003)
    published = np.array(TABLE_4.split(), float) / 1000
    np.testing.assert_allclose(result.parameter_elasticity[names], published, atol=0.003)
    exact = algebra.element_elasticities(bull.matrix(bull.BASE))
    np.testing.assert_allclose(result.elasticity, exact, atol=1e-9)
    exact = [algebra.elasticity(bull.growth_rate, bull.BASE, name) for name in names]
    np.testing.assert_allclose(result.parameter_elasticity[names], exact, atol=1e-5)


def assert_same_share(found, expected):
    variance = expected * (1 - expected) * (1 / 10_000 + 1 / bull.SAMPLES)
    assert found == pytest.approx(expected, abs=4 * variance**0.5)


@pytest.mark.parametrize("scenarios", [(), ("weed-management",)])
def test_the_latin_hypercube_gives_every_prcc_and_the_share_that_decline(scenarios):
    result = hypercube(*scenarios)
    declining, prccs = bull.monte_carlo(managed=bool(scenarios))
    assert (len(result.inputs), list(result.inputs)) == (10_000, list(prccs))
    assert_same_share(result.share_declining, declining)
    for name, prcc in prccs.items():
        error = bull.correlation_error(prcc, 10_000, bull.SAMPLES)
        assert result.prcc[name] == pytest.approx(prcc, abs=4 * error)


def test_management_as_the_text_describes_it_gives_too_few_declines(tmp_path):
    text = thistle.model_text("bull-thistle").replace(" * unmanaged", "")
    text = text.replace('"summer_survival_large *', '"(1 - mowing_loss) * summer_survival_large *')
    text = text.replace("(1 - germination)", "(1 - germination * (1 - cropland_loss))")
    text = text.replace('escape * germination"', 'escape * germination * (1 - cropland_loss)"')
    (tmp_path / "m.toml").write_text(text, encoding="utf-8")
    share = thistle.uncertainty(tmp_path / "m.toml", "weed-management").share_declining
    assert_same_share(share, bull.monte_carlo(managed=True, as_the_text=True)[0])
    assert share < 0.17 / 2  # The paper has 17%.
