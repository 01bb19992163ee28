"""The range of numbers of an introduction, against experiments/separate/introductions.py."""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from separate import introductions

import thistle_abm as thistle

pytestmark = pytest.mark.slow
YEARS, RUNS = 8, 40_000
CASES = {
    "nodding": ("nodding-thistle", "australia", {"large": 10}),
    "platte": ("platte-thistle", "weevil-clumped", {"rosette": 100}),
}


@cache
def separate(case):
    if case == "nodding":
        return introductions.nodding_thistle("australia", 10, YEARS, RUNS)
    return introductions.platte_thistle(100, YEARS, RUNS)


@cache
def theory(case):
    model, scenario, start = CASES[case]
    return thistle.prospects(model, scenario, start=start, years=YEARS).by_year.loc[YEARS]


@pytest.mark.parametrize("case", CASES)
def test_the_mean_and_variance_are_those_of_simulated_plants(case):
    plants, found = separate(case), theory(case)
    squares = (plants - plants.mean()) ** 2
    assert found["mean"] == pytest.approx(plants.mean(), abs=4 * stats.sem(plants))
    assert found["sd"] ** 2 == pytest.approx(squares.mean(), abs=4 * stats.sem(squares))


def test_without_a_seed_bank_extinction_is_the_chance_of_no_plants():
    none = int(np.sum(separate("platte") == 0))
    assert stats.binomtest(none, RUNS, theory("platte")["extinction"]).pvalue > 1e-4


# "About 90%" is taken as 85 to 95%, so each end may be passed by 2.5 to 7.5% of introductions.
# The sampling error of these shares is 0.1%.
@pytest.mark.parametrize("case", CASES)
def test_about_one_introduction_in_twenty_is_above_the_band(case):
    assert 0.025 < np.mean(separate(case) > theory(case)["high"]) < 0.075


def test_the_band_starts_at_zero_if_over_one_in_twenty_have_no_plants():
    assert np.mean(separate("nodding") == 0) > 0.05
    assert theory("nodding")["low"] == 0


@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="A lognormal has too few small numbers: 12% fall below the band, which holds 82%.",
)
def test_about_one_introduction_in_twenty_is_below_the_band():
    assert 0.025 < np.mean(separate("platte") < theory("platte")["low"]) < 0.075


def test_the_bounds_are_those_of_a_lognormal_given_any_plant():
    found = theory("platte")
    some = 1 - found["extinction"]
    mean, square = found["mean"] / some, (found["sd"] ** 2 + found["mean"] ** 2) / some
    given_any = stats.lognorm(np.log(square / mean**2) ** 0.5, scale=mean**2 / square**0.5)
    assert some * given_any.sf(found[["low", "high"]]) == pytest.approx([0.95, 0.05])


@pytest.mark.parametrize("replicates", [400, pytest.param(4000, marks=pytest.mark.study)])
@pytest.mark.parametrize("case", CASES)
def test_runs_pass_each_end_of_the_band_as_often_as_the_separate_simulation(case, replicates):
    (model, scenario, start), band = CASES[case], theory(case)
    alone = {"grid": (1, 1), "edges": "wrap", "crowding": False, "replicates": replicates}
    census = thistle.run(model, scenario, start=start, years=YEARS, **alone).census
    last = census[(census["year"] == YEARS) & (census["stage"] != "seed_bank")]
    plants = last.groupby("replicate")["count"].sum()
    for beyond in (lambda n: n <= band["low"], lambda n: n > band["high"]):
        table = [np.bincount(beyond(n), minlength=2) for n in (plants, separate(case))]
        assert stats.fisher_exact(table).pvalue > 1e-4  # the false alarm rate
    assert stats.ks_2samp(plants, separate(case)).pvalue > 1e-4
    assert plants.mean() == pytest.approx(band["mean"], abs=4 * band["sd"] / replicates**0.5)
