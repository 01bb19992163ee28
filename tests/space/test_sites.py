from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thistle_abm.space import sites as sparse

MAPS = st.dictionaries(st.tuples(st.integers(0, 40), st.integers(0, 40)), st.integers(1, 9))


def packed(counts):
    places = sorted(counts)
    rows, columns = np.array(places, np.int64).reshape(-1, 2).T
    return sparse.sites_at(rows, columns), np.array([counts[p] for p in places], np.int64)


@given(st.lists(MAPS, min_size=1, max_size=5))
def test_sparse_maps_add_up_as_counters_do(maps):
    wanted = packed(sum(map(Counter, maps), Counter()))
    np.testing.assert_equal(sparse.added([packed(each) for each in maps]), wanted)


@given(MAPS, st.sampled_from([1, 2, 3, 4.4, 7, 100]))
def test_a_square_is_summed_into_the_block_that_holds_its_middle(counts, step):
    wanted = Counter()
    for (row, column), count in counts.items():
        wanted[int((row + 0.5) / step), int((column + 0.5) / step)] += count
    np.testing.assert_equal(sparse.coarsened(*packed(counts), step), packed(wanted))


def test_the_parts_of_a_merged_cell_collapse_into_it_and_zeros_go():
    cell, other = sparse.merged_sites(np.array([3, 4]))
    sites, counts = np.array([1, 1, 2, cell, cell + 31, other + 1]), np.array([1, 2, 0, 4, 5, 6])
    np.testing.assert_equal(sparse.collapsed(sites, counts), ([1, cell, other], [3, 9, 6]))


@pytest.mark.parametrize("per_cell", [1, 3, 49, 2**20 - 1])
def test_the_first_and_last_squares_of_a_cell_are_in_it(per_cell):
    columns = np.arange(1000)[:, None] * per_cell + [0, per_cell - 1]
    cells = sparse.cells_of(sparse.sites_at(columns, columns).ravel(), per_cell, 1000)
    assert cells.tolist() == np.repeat(np.arange(1000) * 1001, 2).tolist()
