from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thistle_abm.space import sites as sparse
from thistle_abm.space.grid import Grid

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


@pytest.mark.parametrize("filled", [0.002, 0.3, 0.99, 1])
def test_sparse_and_full_maps_give_what_dense_arrays_do(filled):
    rng, inside = np.random.default_rng(1), np.s_[:, 6:-12, 18:-6]
    dense = np.zeros((2, 240, 300), np.int64)
    dense[inside] = (
        rng.integers(1, 9, dense.shape)[inside] * (rng.random(dense.shape) < filled)[inside]
    )

    def as_sparse(values):
        return sparse.sites_at(*np.nonzero(values)), values[values > 0]

    one, other, total = as_sparse(dense[0]), as_sparse(dense[1]), dense.sum(axis=0)
    both = sparse.added([one, other])
    np.testing.assert_equal(both, as_sparse(total))
    np.testing.assert_equal(sparse.tallied(one[0].repeat(one[1])), one)
    np.testing.assert_equal(sparse.distinct(np.r_[other[0], one[0]]), both[0])
    np.testing.assert_equal(sparse.united(*map(np.flatnonzero, dense)), np.flatnonzero(total))
    np.testing.assert_equal(sparse.among(both[0], one[0][::-1]), dense[0][total > 0] > 0)
    blocks = total.reshape(80, 3, 100, 3).sum(axis=(1, 3))
    np.testing.assert_equal(sparse.coarsened(*both, 3), as_sparse(blocks))
    copied = np.full(both[0].size, -1)
    sparse.copy_onto(both[0], *one, copied)
    np.testing.assert_equal(copied, dense[0][total > 0])
    places = np.argwhere(total)
    np.testing.assert_equal(sparse.box_around(both[0]), (places.min(0), np.ptp(places, 0) + 1))


@pytest.mark.parametrize("filled", [0, 0.01, 0.3])
def test_the_farthest_cell_is_found_from_the_ends_of_the_rows(filled):
    grid, occupied = Grid(41, 31, 2.0), np.random.default_rng(1).random((31, 41)) < filled
    occupied[:3] = False
    rows, columns = np.nonzero(occupied)
    farthest = 2 * np.hypot(rows - 15, columns - 20).max(initial=0)
    assert grid.farthest_from_start(np.flatnonzero(occupied)) == pytest.approx(farthest)
