"""A census simulated from a known model gives that model back."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import thistle_abm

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


def test_platte_thistle_comes_back():
    result = thistle_abm.fit(thistle_abm.simulate_census("platte-thistle", plants=4000))
    assert (errors(result, PLATTE) < 3.4).all()  # 1% for all 13 together
    assert result.interval[0] < thistle_abm.project("platte-thistle").growth_rate
    assert result.interval[1] > thistle_abm.project("platte-thistle").growth_rate
    assert result.model.census_stages == ("rosette",)


@pytest.mark.slow
def test_intervals_cover_the_truth_about_95_times_in_100():
    rate, seeds = thistle_abm.project("platte-thistle").growth_rate, range(100)
    covered = []
    for seed in seeds:
        census = thistle_abm.simulate_census("platte-thistle", plants=4000, seed=seed)
        result = thistle_abm.fit(census, samples=400, seed=seed)
        low, high = result.interval
        covered.append({**(errors(result, PLATTE) < 1.96), "lambda": low < rate < high})
    hits = pd.DataFrame(covered).sum()
    assert (hits >= binom.ppf(0.01 / len(hits), len(seeds), 0.95)).all()
    assert 0.93 < hits.mean() / len(seeds) < 0.97  # Intervals that are too wide fail as well.


@pytest.mark.slow
def test_weevil_eggs_come_back_as_an_attack_draw():
    census = thistle_abm.simulate_census("platte-thistle", "weevil-clumped", plants=4000)
    result = thistle_abm.fit(census, attack="eggs", samples=200)
    assert (errors(result, pd.concat([PLATTE, WEEVIL])) < 3.5).all()
    assert 'distribution = "negative-binomial"' in result.text
    rate = thistle_abm.project("platte-thistle", "weevil-clumped").growth_rate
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
def test_iceplant_gives_the_known_regressions(real_data, numbers):
    known = {"survival": (2.696, 0.731), "growth": (0.027, 0.890), "flowering": (0.880, 1.103)}
    path = real_data / "iceplant-census.csv"
    for way in ({"log_size": True}, {"size": "log_size"}):
        result = thistle_abm.fit(path, samples=0, **way)
        rates = result.to_dict()["vital_rates"]
        for name, line in known.items():
            assert (rates[name]["intercept"], rates[name]["slope"]) == pytest.approx(line, abs=5e-4)
        assert rates["growth"]["sd"] == pytest.approx(0.677, abs=5e-4)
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
