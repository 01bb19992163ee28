"""A census simulated from a known model gives that model back."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.linalg import block_diag
from scipy.stats import binom, chi2
from separate import platte

import thistle_abm
from tests.fitting.midpoint_rule import midpoint_lambda

# Rose, Louda & Rees 2005, Table 2, with native insects' damage folded into the seeds' intercept.
PLATTE = pd.Series(
    {
        "survival_intercept": -0.62,
        "survival_slope": 0.85,
        "growth_intercept": 0.83,
        "growth_slope": 0.69,
        "growth_sd": 0.19**0.5,
        "flowering_intercept": -10.22,
        "flowering_slope": 4.25,
        "seeds_intercept": 0.37 - 1.96 * 0.536,
        "seeds_slope": 2.02,
        "seeds_clumping": 0.24,
        "establishment": 0.076,
        "recruit_size_intercept": 0.75,
        "recruit_size_sd": 0.17**0.5,
    }
)
WEEVIL = pd.Series(
    {
        "attack_intercept": -0.52,
        "attack_slope": 1.71,
        "attack_clumping": 0.32,
        "seeds_attack_slope": -0.02,
    }
)


def errors(result, truth):
    """How many standard errors each estimate lies from the truth."""
    table = result.coefficients.set_index("parameter")
    return ((table["value"] - truth) / table["se"]).abs()[truth.index]


@pytest.fixture(scope="module")
def census():
    return thistle_abm.simulate_census("platte-thistle", plants=4000)


@pytest.fixture(scope="module")
def fitted(census):
    return thistle_abm.fit(census, samples=3000)


@pytest.fixture(scope="module")
def by_formula(census):
    """The estimates of PLATTE's parameters, and their covariances, from statsmodels' own fits."""
    rows = census.astype(float)
    old, recruits = rows.dropna(subset="size"), rows["size_next"][rows["size"].isna()]
    survival = smf.logit("survival ~ size", old).fit(disp=False)
    growth = smf.ols("size_next ~ size", old).fit()
    flowering = smf.logit("flowering ~ size", old[old["survival"] == 1]).fit(disp=False)
    seeds = smf.negativebinomial("seeds ~ size", old[old["flowering"] == 1]).fit(
        [0.0, 2.0, 4.0], method="newton", disp=False
    )
    # statsmodels has 1 / k in place of the clumping k.
    k, count, shed = 1 / seeds.params["alpha"], len(recruits), old["seeds"].sum()
    to_k = np.diag([1, 1, -(k**2)])
    parts = [
        (survival.params, survival.cov_params()),
        (growth.params, growth.cov_params()),
        ([growth.scale**0.5], growth.scale / 2 / growth.df_resid),
        (flowering.params, flowering.cov_params()),
        ([*seeds.params[:2], k], to_k @ seeds.cov_params().to_numpy() @ to_k),
        ([count / shed], count / shed**2),
        ([recruits.mean()], recruits.var() / count),
        ([recruits.std()], recruits.var() / 2 / (count - 1)),
    ]
    values, blocks = zip(*parts, strict=True)
    return pd.Series(np.concatenate(values), PLATTE.index), block_diag(*blocks)


@pytest.mark.slow
def test_platte_thistle_comes_back(fitted):
    assert (errors(fitted, PLATTE) < 3.4).all()  # 1% for all 13 together
    assert fitted.interval[0] < platte.growth_rate(platte.BASE) < fitted.interval[1]
    assert fitted.model.census_stages == ("rosette",)


@pytest.mark.slow
def test_each_estimate_and_standard_error_is_that_of_a_fit_by_formula(fitted, by_formula, numbers):
    values, covariance = by_formula
    np.testing.assert_allclose(numbers(fitted)[PLATTE.index], values, rtol=1e-3)
    # Expected and observed information differ by chance, by a share of order 1 / √plants.
    limits = numbers(fitted, "plants")[PLATTE.index] ** -0.5
    ratios = numbers(fitted, "se")[PLATTE.index] / np.diag(covariance) ** 0.5
    assert (abs(ratios - 1) < limits).all(), ratios


@pytest.mark.slow
def test_the_interval_of_lambda_is_as_wide_as_the_delta_method_makes_it(fitted, by_formula):
    (values, covariance), mesh = by_formula, fitted.model.stages["rosette"].mesh

    def log_rate(changes):
        return np.log(midpoint_lambda(values + changes, (mesh.lower, mesh.upper), True, True, 150))

    slopes = np.array([log_rate(step) - log_rate(-step) for step in 1e-5 * np.eye(13)]) / 2e-5
    expected = 2 * 1.96 * (slopes @ covariance @ slopes) ** 0.5
    # The width of a 95% interval from n normal draws has a relative standard error of 0.95 / √n.
    assert np.ptp(np.log(fitted.interval)) == pytest.approx(expected, rel=4 * 0.95 / 3000**0.5)


@pytest.mark.parametrize(
    "censuses",
    [pytest.param(12, marks=pytest.mark.slow), pytest.param(200, marks=pytest.mark.study)],
)
def test_intervals_cover_the_truth_about_95_times_in_100(censuses):
    rate, scores = platte.growth_rate(platte.BASE), []
    for seed in range(censuses):
        census = thistle_abm.simulate_census("platte-thistle", plants=4000, seed=seed)
        result = thistle_abm.fit(census, samples=400, seed=seed)
        low, high = np.log(result.interval)
        missed_by = abs(np.log(rate) - (low + high) / 2) / (high - low) * 2 * 1.96
        scores.append({**errors(result, PLATTE), "lambda": missed_by})
    scores = pd.DataFrame(scores)
    # Each check has a false alarm rate of 1% for all 14 together. Too wide an interval fails too.
    chance = 1 - 0.01 / scores.shape[1]
    assert (scores < 1.96).sum().between(*binom.interval(chance, censuses, 0.95)).all()
    assert (scores**2).sum().between(*chi2.interval(chance, censuses)).all()


@pytest.mark.slow
def test_weevil_eggs_come_back_as_an_attack_draw():
    census = thistle_abm.simulate_census("platte-thistle", "weevil-clumped", plants=4000)
    result = thistle_abm.fit(census, attack="eggs", samples=200)
    assert (errors(result, pd.concat([PLATTE, WEEVIL])) < 3.5).all()
    assert 'distribution = "negative-binomial"' in result.text
    rate = platte.growth_rate(platte.BASE | {"weevil": "weevil-clumped"})
    assert result.interval[0] < rate < result.interval[1]


def test_a_stage_model_comes_back(model_file):
    model = model_file("""
        stages.small.fates = { small = 0.3, large = 0.2 }
        stages.large = { fates = { small = 0.1, large = 0.6 }, seeds = 20 }
        stages.seed = { within_year = true, fates = { small = 0.06, large = 0.01 } }
    """)
    result = thistle_abm.fit(thistle_abm.simulate_census(model, plants=5000))
    rate = max(np.linalg.eigvals([[0.3, 0.1 + 1.2], [0.2, 0.6 + 0.2]]))
    assert result.interval[0] < rate < result.interval[1] < rate + 0.1


@pytest.mark.real_data
def test_iceplant_gives_the_regressions_of_fits_by_formula(real_data):
    path = real_data / "iceplant-census.csv"
    rows = pd.read_csv(path)
    known = {
        "survival": smf.logit("survival ~ log_size", rows).fit(disp=False),
        "growth": smf.ols("log_size_next ~ log_size", rows).fit(),
        "flowering": smf.logit("repro ~ log_size", rows).fit(disp=False),
    }
    for way in ({"log_size": True}, {"size": "log_size"}):
        result = thistle_abm.fit(path, samples=0, **way)
        rates = result.to_dict()["vital_rates"]
        for name, line in known.items():
            found = [rates[name]["intercept"], rates[name]["slope"]]
            assert found == pytest.approx(line.params.tolist(), abs=5e-4)
        assert rates["growth"]["sd"] == pytest.approx(known["growth"].scale ** 0.5, abs=5e-4)
        assert rates["recruit_size"]["plants"] == 12
        assert result.dropped.empty


@pytest.mark.real_data
def test_aquilegia_gives_the_matrix_of_its_own_counts(real_data):
    path = real_data / "aquilegia-stage-census.csv"
    rows, stages = pd.read_csv(path), ["recruit", "small", "large", "flower"]
    matrix = pd.crosstab(rows["fate"], rows["stage"], normalize="columns")
    matrix = matrix.reindex(index=stages, columns=stages, fill_value=0)
    recruits = ((rows["stage"] == "recruit") & (rows["year"] > 1996)).sum()
    per_fruit = recruits / rows["fruits"][rows["year"] < 2003].sum()
    matrix.loc["recruit", "flower"] = per_fruit * rows["fruits"][rows["stage"] == "flower"].mean()
    result = thistle_abm.fit(path)
    assert result.model.census_stages == tuple(stages)
    assert result.growth_rate == pytest.approx(max(abs(np.linalg.eigvals(matrix))), abs=1e-5)
    assert "seed bank" in result.warnings[0]
