"""Tables as arrays over (year, replicate), against pandas."""

import io

import numpy as np
import pandas as pd
import pytest

from thistle_abm.runs.results.intervals import standard_error
from thistle_abm.runs.results.yearly import means, quantiles, read_yearly

HEADER = "replicate,year,stage,count\n"


@pytest.mark.parametrize("seed", range(10))
def test_shuffled_rows_with_gaps_and_odd_names_land_where_pandas_puts_them(seed, tmp_path):
    rng, names = np.random.default_rng(seed), ['a, "b"', "two\nlines", "#1", "é", " pad "]
    keys = pd.MultiIndex.from_product([range(3), range(4), names], names=["replicate", "year", "s"])
    table = pd.DataFrame({"x": rng.normal(size=60), "n": rng.integers(10**15, size=60)}, keys)
    table = table.assign(x=table["x"].where(rng.random(60) < 0.7)).reset_index()
    shuffled = table.sample(frac=1, random_state=seed)[rng.permutation(table.columns)]
    shuffled.to_csv(tmp_path / "t.csv", index=False, encoding="utf-8-sig", lineterminator="\r\n")
    found = read_yearly(tmp_path / "t.csv", ["x", "n"], "s", blank=["x"])
    for name, own in table.groupby("s"):
        expected = [own.pivot(index="year", columns="replicate", values=each) for each in "xn"]
        np.testing.assert_array_equal(found[name], expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no column 'year'"),
        (HEADER, "no rows"),
        (HEADER + "0,0,a,\n", "could not convert"),
        (HEADER + "0,0,a,1\n0,0,a,2\n", "repeated"),
        (HEADER + "0,-1,a,1\n", "count up from 0"),
        (HEADER + "0,0.5,a,1\n", "count up from 0"),
        (HEADER + "nan,0,a,1\n", "count up from 0"),
        (HEADER + "0,2024,a,1\n", "count up from 0"),
    ],
)
def test_a_table_that_a_run_would_not_write_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_yearly(io.StringIO(text), ["count"], "stage")


@pytest.mark.parametrize("replicates", [1, 2, 7])
def test_means_and_quantiles_leave_out_gaps(replicates):
    rng = np.random.default_rng(replicates)
    table = np.where(rng.random((200, replicates)) < 0.5, np.nan, rng.random((200, replicates)))
    np.testing.assert_allclose(means(table), pd.DataFrame(table).mean(axis=1))
    for share in (0, 0.05, 0.5, 1):
        expected = pd.DataFrame(table).quantile(share, axis=1)
        np.testing.assert_allclose(quantiles(table, share), expected)


def test_a_replicate_without_a_value_keeps_the_others_with_their_draws():
    # The mean is 3, so the pairs' sums about it are −2, 0 and 2: √(8 × 3/2) ÷ 5.
    assert standard_error([np.nan, 1, 2, 4, 3, 5], 2) == (pytest.approx(12**0.5 / 5), 2)
