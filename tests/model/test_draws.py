import numpy as np
import pytest
from scipy import special, stats

from thistle_abm import load_model, project
from thistle_abm.model.drivers import possible_weather

FALSE_ALARM = 1e-6  # for each statistical assertion
MEAN = np.exp(0.2**2 / 2)  # of a lognormal with median 1 and log SD 0.2
ATTACKS = {
    "'bernoulli', mean = 0.3": stats.bernoulli(0.3),
    "'beta', mean = 0.2, concentration = 5": stats.beta(1, 4),
    "'beta', mean = 0.5, concentration = 0.6": stats.beta(0.3, 0.3),
    "'poisson', mean = 3": stats.poisson(3),
    "'poisson', mean = 130": stats.poisson(130),
    "'poisson', mean = 5000": stats.poisson(5000),
    "'poisson', mean = 1e10": stats.poisson(1e10),
    "'negative-binomial', mean = 4, clumping = 0.5": stats.nbinom(0.5, 0.5 / 4.5),
    "'negative-binomial', mean = 300, clumping = 2": stats.nbinom(2, 2 / 302),
}


@pytest.mark.parametrize("table", ATTACKS)
def test_attack_draws_and_quadrature_follow_the_named_distribution(model_file, table):
    model = load_model(model_file(f"stages.a.attack.n = {{ distribution = {table} }}"))
    attack, reference = model.stages["a"].attacks["n"], ATTACKS[table]
    values, weights = attack.quadrature(model.conditions())
    assert weights @ values == pytest.approx(reference.mean(), rel=1e-4)
    assert weights @ values**2 == pytest.approx(reference.moment(2), rel=1e-4)
    drawn = attack.draw(model.conditions(), np.random.default_rng(1), 20_000)
    for level in reference.ppf([0.1, 0.6]):
        below = int(np.sum(drawn <= level))
        assert stats.binomtest(below, 20_000, reference.cdf(level)).pvalue > FALSE_ALARM


@pytest.mark.parametrize("table", ["'poisson'", "'negative-binomial', clumping = 1"])
def test_an_overwhelming_attack_spares_no_seed(model_file, table):
    path = model_file(f"""[stages.a]
        attack.n = {{ distribution = {table}, mean = 1e308 }}
        seeds = {{ mean = "0.5 ** n", to = "a" }}""")
    assert project(path).growth_rate < 1e-8


@pytest.mark.parametrize("outside", ["dies", "clamped", "truncated"])
def test_drawn_sizes_obey_the_rule_at_the_limits(model_file, outside):
    body = f"size = {{ limits = [0, 4], outside = '{outside}' }}\n"
    body += "fates.a = { probability = 1, size = { mean = 1, variance = 4 } }"
    model = load_model(model_file("[stages.a]\n" + body))
    size = model.stages["a"].fates[0].size
    sizes = size.draw(model.conditions(), np.random.default_rng(1), 20_000)
    inside = sizes[(sizes > 0) & (sizes < 4)]
    assert stats.kstest(inside, stats.truncnorm(-0.5, 1.5, 1, 2).cdf).pvalue > FALSE_ALARM
    chance = 1 if outside == "truncated" else special.ndtr(1.5) - special.ndtr(-0.5)
    assert stats.binomtest(inside.size, 20_000, chance).pvalue > FALSE_ALARM
    assert np.isnan(sizes).sum() == (20_000 - inside.size) * (outside == "dies")


@pytest.mark.parametrize(
    ("table", "mean", "in_year_4", "variance"),
    [
        ("series = [1, 2, 6]", 3, 2, 0),
        ("series = [1, 2, 6], order = 'hold', factor = 2", 12, 12, 0),
        ("series = [1, 2, 6], order = 'random'", 3, 3, 14 / 3),
        ("distribution = 'normal', mean = 5, sd = 2", 5, 5, 4),
        ("distribution = 'uniform', low = 1, high = 7", 4, 4, 3),
        ("distribution = 'lognormal', median = 1, log_sd = 0.2", MEAN, MEAN, MEAN**4 - MEAN**2),
    ],
)
def test_a_driver_has_its_mean_and_variance(model_file, table, mean, in_year_4, variance):
    model = load_model(model_file(f"drivers.rain = {{ {table} }}\n[stages.a]"))
    assert model.conditions()["rain"] == pytest.approx(mean, rel=1e-6)
    weathers = possible_weather(model.drivers, model.conditions(), 4, 40)
    weights, rain = np.array([(weight, weather["rain"]) for weight, weather in weathers]).T
    assert weights @ rain == pytest.approx(in_year_4, rel=1e-5)
    assert weights @ (rain - in_year_4) ** 2 == pytest.approx(variance, rel=1e-3)


def test_a_driver_is_scaled_as_a_whole_and_fixed_by_setting_it(model_file):
    path = model_file("drivers.rain.series = [1, 3]\nscenarios.dry.scale.rain = 0.5\n[stages.a]")
    assert load_model(path, "dry").drivers["rain"].values == (0.5, 1.5)
    fixed = load_model(path, "dry", {"rain": 7})
    assert (fixed.drivers, fixed.conditions()["rain"]) == ({}, 7)
