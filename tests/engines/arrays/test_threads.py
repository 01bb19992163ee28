import numpy as np
import pytest

from thistle_abm.engines.arrays.population import SIZE, Individuals, joined
from thistle_abm.engines.arrays.threads import Threads


@pytest.mark.parametrize("count", [1, 2, 3])
def test_work_that_itself_uses_the_threads_comes_back_in_order(count):
    threads = Threads(count)
    rows = threads.map(lambda row: threads.map(lambda column: row * column, range(9)), range(20))
    assert rows == np.outer(range(20), range(9)).tolist()


@pytest.mark.parametrize("count", [1, 3])
def test_the_error_raised_is_that_of_the_first_item_to_have_one(count):
    def work(item):
        if item >= 40:
            raise ValueError(f"item {item}")

    with pytest.raises(ValueError, match="item 40"):
        Threads(count).map(work, range(100))


@pytest.mark.parametrize("count", [1, 3])
def test_long_lists_of_sites_are_chained_in_order(count):
    sites, cuts = np.arange(600_000), [0, 10, 250_000, 250_000, 599_000]
    parts = [(own, own / 2) for own in np.split(sites, cuts)]
    np.testing.assert_array_equal(Threads(count).chained(parts), [sites, sites / 2])


@pytest.mark.parametrize("count", [1, 3])
def test_many_individuals_are_joined_by_site_and_then_by_group(count):
    rng = np.random.default_rng(1)
    spans = [(0, 9000, 150_000), (4000, 4001, 70_000), (8000, 20_000, 50)]
    sites = [np.sort(rng.integers(*span)) for span in spans]
    sizes = [rng.random(own.size) for own in sites]
    groups = [Individuals(own, {SIZE: size}) for own, size in zip(sites, sizes, strict=True)]
    everyone, order = joined(groups, [SIZE], Threads(count)), np.hstack(sites).argsort(stable=True)
    np.testing.assert_array_equal(everyone.sites, np.hstack(sites)[order])
    np.testing.assert_array_equal(everyone.sizes, np.hstack(sizes)[order])


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("fullest", [0.6, 1])
def test_long_sparse_maps_add_up_as_dense_arrays_do(count, fullest):
    rng, filled = np.random.default_rng(1), np.array([[0.001], [fullest], [0], [0.3]])
    dense = rng.integers(1, 9, (4, 600_000)) * (rng.random((4, 600_000)) < filled)
    for values in (dense, dense / 8):
        parts, total = [(np.flatnonzero(row), row[row > 0]) for row in values], values.sum(axis=0)
        added = Threads(count).added(parts)
        np.testing.assert_array_equal(added, (np.flatnonzero(total), total[total > 0]))
        assert added[1].dtype == values.dtype
