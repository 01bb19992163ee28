import numpy as np
import pytest
from scipy import stats

import thistle_abm as thistle


def test_sobol_indices_of_a_product(annual):
    ranges = {"seeds": (1, 3), "other": (0, 1), "sd": (1, 2)}
    found = thistle.uncertainty(annual("other"), method="sobol", vary=ranges, samples=4096).sobol
    alone = np.array([0.25 / 3, 4 / 12, 0])  # The variance of each times the other's mean squared.
    together = np.array([1, 1, 0]) / 36
    variance = alone.sum() + 1 / 36
    assert (abs(found["first"] - alone / variance) <= 4 * found["first_se"]).all()
    assert (abs(found["total"] - (alone + together) / variance) <= 4 * found["total_se"]).all()
    assert found[["first_se", "total_se"]].max(axis=None) < 0.025


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ("uniform", stats.uniform(2, 8)),
        ("beta", stats.beta(2, 4, 2, 8)),
        ("normal", stats.truncnorm(-1, 3, 4, 2)),
    ],
)
def test_a_hypercube_has_one_sample_in_each_slice_of_its_distribution(annual, shape, expected):
    found = thistle.uncertainty(annual(), vary={"seeds": (2, 10)}, distribution=shape, samples=200)
    assert sorted((200 * expected.cdf(found.values)).astype(int)) == list(range(200))


@pytest.mark.parametrize(
    ("evidence", "sd"),
    [
        ("value = 4, se = 0.5", 0.5),
        ("value = 0.2, sample_size = 25", 0.08),
        ("value = 9, sample_size = 4", 1.5),
    ],
)
def test_a_bootstrap_has_the_sampling_error(annual, evidence, sd):
    found = thistle.uncertainty(annual(more=f"scenarios.s.set.seeds = {{ {evidence} }}"), "s")
    assert (found.method, found.values.std()) == ("bootstrap", pytest.approx(sd, rel=0.01))


def test_speeds_are_zero_where_there_is_no_spread(annual):
    ranges = {"seeds": (0, 4), "sd": (1, 2)}
    found = thistle.uncertainty(annual(), outcome="speed", vary=ranges, samples=40)
    expected = found.inputs["sd"] * np.sqrt(2 * np.log(found.inputs["seeds"].clip(lower=1)))
    np.testing.assert_allclose(found.values, expected, rtol=1e-6)
    assert found.share_declining == 0.25


def test_impossible_samples_are_counted_and_left_out(annual):
    found = thistle.uncertainty(annual("other"), vary={"other": (0, 1.25)}, samples=100)
    assert (len(found.values), found.warnings[0][:9]) == (80, "20 of 100")
    with pytest.raises(thistle.InputError, match=r"narrow.*stages\.seed\.fates\.plant"):
        thistle.uncertainty(annual("other"), vary={"other": (0, 5)})


def test_assumed_ranges_are_said_and_stop_where_rates_must(annual):
    found = thistle.uncertainty(annual("2 * other - 0.02"), samples=1000)
    assert "assumed" in found.warnings[0]
    assert found.inputs["other"].agg(["min", "max"]).tolist() == pytest.approx(
        [0.45, 0.51], abs=1e-4
    )


def test_a_parameter_that_the_user_sets_is_not_varied():
    found = thistle.uncertainty("bull-thistle", set={"seed_escape": 0.1}, samples=50)
    assert (found.inputs.shape[1], "seed_escape" in found.inputs) == (18, False)
