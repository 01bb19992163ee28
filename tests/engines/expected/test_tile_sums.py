"""The compiled sums over tiles, against the same sums on a whole array."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import convolve

from thistle_abm.engines.expected import tiles
from thistle_abm.engines.expected.tile_sums import add_landings, unevenness
from thistle_abm.space.grid import Grid
from thistle_abm.space.sites import sites_at

MAPS = {
    "shape": st.tuples(st.integers(1, 30), st.integers(1, 170)),
    "wrap": st.booleans(),
    "seed": st.integers(0, 1000),
}


def some_tiles(shape, rng):
    """A map that is NaN outside some tiles, with those tiles' keys and values."""
    held = rng.random([-(-side // 8) for side in shape]) < rng.choice([0.3, 0.97])
    whole = np.where(
        np.kron(held, np.ones((8, 8)))[: shape[0], : shape[1]], rng.random(shape), np.nan
    )
    rows, columns = np.nonzero(whole >= 0)
    keys, values = tiles.tiled(0, sites_at(rows, columns), whole[rows, columns][None])
    return whole, keys, values.ravel()


def as_tiles(whole, keys):
    padded = np.pad(whole, [(0, -side % 8) for side in whole.shape])
    return padded.reshape(len(padded) // 8, 8, -1, 8).swapaxes(1, 2)[tiles.rows_and_columns(keys)]


@given(**MAPS, reach=st.integers(0, 8))
def test_landings_are_a_convolution_and_fall_on_the_tiles_around(shape, wrap, seed, reach):
    rng = np.random.default_rng(seed)
    whole, keys, values = some_tiles(shape, rng)
    table = rng.random((2 * reach + 1,) * 2) * (rng.random((2 * reach + 1,) * 2) < 0.6)
    padded = np.pad(np.nan_to_num(whole), 8, "wrap" if wrap else "constant")
    expected = convolve(padded, table)[8:-8, 8:-8]
    targets = tiles.Levels(Grid(*shape[::-1], 1, wrap=wrap), 0).around(keys)
    landed = np.zeros((targets.size, 8, 8))
    add_landings(keys, values, table, shape, wrap, targets, np.arange(targets.size), landed)
    np.testing.assert_allclose(landed, as_tiles(expected, targets), 1e-12)
    np.testing.assert_allclose(landed.sum(), expected.sum(), 1e-12)


@given(**MAPS)
def test_unevenness_counts_the_edge_of_the_map_but_not_tiles_that_are_missing(shape, wrap, seed):
    whole, keys, values = some_tiles(shape, np.random.default_rng(seed))
    padded, excess = np.pad(whole, 1, "wrap" if wrap else "constant"), np.zeros(shape)
    for other in (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]):
        excess += np.fmax(np.abs(whole - other) - 0.15 * np.maximum(whole, other), 0)
    expected = as_tiles(excess, keys).reshape(-1, 2, 4, 2, 4).sum(axis=(2, 4))
    np.testing.assert_allclose(unevenness(keys, values, shape, wrap, keys, 0.15), expected, 1e-12)
