import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import convolve, correlate

from thistle_abm.model.stages import Density
from thistle_abm.space.disc import Disc
from thistle_abm.space.grid import Grid
from thistle_abm.space.neighbour_sums import spread, sums_around
from thistle_abm.space.neighbourhood import density_around, density_near
from thistle_abm.space.sites import sites_at, tallied
from thistle_abm.space.squares import Squares


@settings(max_examples=150)
@given(
    width=st.integers(1, 9),
    height=st.integers(1, 9),
    wrap=st.booleans(),
    cell_size=st.sampled_from([0.1, 1, 3]),
    reach=st.sampled_from([0, 0.9, 1, 2**0.5, 2, 2.3, 3, 5, 8, 13, np.inf]),
    leave_out=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_densities_match_a_brute_force_count(
    width, height, wrap, cell_size, reach, leave_out, seed
):
    rng = np.random.default_rng(seed)
    cells = rng.permutation(width * height)[: rng.integers(1, width * height + 1)]
    numbers = rng.integers(1, 50, cells.size)
    y, x = np.divmod(np.arange(width * height), width)
    dy, dx = abs(y[cells, None] - y), abs(x[cells, None] - x)
    if wrap:
        dy, dx = np.minimum(dy, height - dy), np.minimum(dx, width - dx)
    near = np.hypot(dy, dx) <= reach + 1e-12
    wanted = (near[:, cells] @ numbers - leave_out) / (near.sum(axis=1) * cell_size**2)
    grid = Grid(width, height, cell_size, wrap)
    found = density_around(grid, Density((), reach * cell_size), cells, numbers, leave_out)
    assert np.broadcast_to(found, cells.size) == pytest.approx(wanted)


def lens_share(distance, radius):
    """The overlap of two circles of half the radius, by counting the points of a fine grid."""
    x, y = np.meshgrid(*[np.linspace(-0.5, 0.5, 801) * radius] * 2)
    own = np.hypot(x, y) <= radius / 2
    return (own & (np.hypot(x - distance, y) <= radius / 2)).sum() / own.sum()


@pytest.mark.parametrize("distance", [0, 0.4, 1, 1.9, 2.5])
def test_a_neighbour_counts_by_the_overlap_of_two_circles(distance):
    weight = Disc(2, overlap=True).weight(np.array([distance]))[0]
    assert weight == pytest.approx(lens_share(distance, 2), abs=2e-3)


@pytest.mark.parametrize("overlap", [False, True])
def test_a_discs_area_and_survival_are_integrals_of_its_weight(overlap):
    disc, radii = Disc(2, overlap), np.arange(0.5, 20_000) / 10_000
    rings = disc.weight(radii) * 2 * np.pi * radii / 10_000
    assert rings.sum() == pytest.approx(disc.area)
    assert disc.survival(np.array([0.7])) == pytest.approx(rings[7000:].sum() / disc.area)


def test_the_share_of_a_disc_on_the_map_is_that_of_geometry():
    points = np.array([[5, 0, 0, 0.5], [5, 5, 0, 5]])
    segment = (np.arccos(0.5) - 0.5 * 0.75**0.5) / np.pi
    shares = Disc(1, overlap=False).share_on(Grid(10, 10, 1), points)
    assert shares == pytest.approx([1, 0.5, 0.25, 1 - segment], abs=1e-4)
    small_torus = Disc(9, overlap=False).share_on(Grid(2, 3, 1, wrap=True), points)
    assert small_torus == pytest.approx(6 / (81 * np.pi), rel=1e-3)


@given(
    sides=st.tuples(st.integers(1, 6), st.integers(1, 6)),
    per_cell=st.sampled_from([1, 4, 7]),
    wrap=st.booleans(),
    radius=st.sampled_from([0.1, 0.6, 1, 2.7, 5, 40]),
    weighting=st.sampled_from(["equal", "overlap"]),
)
def test_an_even_stand_has_its_own_density_up_to_every_edge(
    sides, per_cell, wrap, radius, weighting
):
    squares = Squares(Grid(*sides, 1, wrap), per_cell)
    sites = np.sort(squares.in_cells(np.arange(sides[0] * sides[1])), axis=None)
    density, counts = Density(("plant",), radius, weighting), np.full(sites.size, 3)
    assert density_near(squares, density, (sites, counts), sites) == pytest.approx(3 * per_cell**2)


@pytest.mark.parametrize("wrap", [False, True])
@pytest.mark.parametrize("weighting", ["equal", "overlap"])
@pytest.mark.parametrize("per_cell", [5, 60])
def test_densities_on_squares_are_near_those_at_the_points(wrap, weighting, per_cell):
    rng, grid = np.random.default_rng(1), Grid(8, 6, 1, wrap)
    points = (rng.normal([[1], [5]], 2, (2, 3000))) % [[8], [6]]
    gaps = abs(points[:, :, None] - points[:, None])
    gaps = np.minimum(gaps, [[[8]], [[6]]] - gaps) if wrap else gaps
    density, squares = Density(("plant",), 1, weighting), Squares(grid, per_cell)
    disc = Disc.of(density)
    exact = (disc.weight(np.hypot(*gaps)).sum(axis=1) - 1) / disc.area / disc.share_on(grid, points)
    order = squares.at(points).argsort()
    sites = squares.at(points)[order]
    found = density_near(squares, density, tallied(sites), sites, leave_out=True)
    assert found.mean() == pytest.approx(exact.mean(), rel=0.01)
    assert np.corrcoef(found, exact[order])[0, 1] > 0.98


@pytest.mark.parametrize("wrap", [False, True])
@pytest.mark.parametrize("width", [50, 3000])
@pytest.mark.parametrize("mirrored", [False, True])
def test_sums_around_sparse_and_full_rows_are_a_correlation(wrap, width, mirrored):
    rng = np.random.default_rng(1)
    occupied = rng.random((2, 20, width)) < np.geomspace(0.002, 1, 20)[:, None]
    values, weights = rng.random((20, width)) * occupied[0], rng.random((5, 7))
    weights = weights + weights[:, ::-1] if mirrored else weights
    sites, wanted = (sites_at(*np.nonzero(each)) for each in occupied)
    sums = np.empty(wanted.size)
    sums_around(wanted, sites, values[occupied[0]], weights, (20, width), wrap, sums)
    expected = correlate(values, weights, mode="wrap" if wrap else "constant")
    assert sums == pytest.approx(expected[occupied[1]])


@pytest.mark.parametrize("inside", [np.s_[:, :], np.s_[10:20, 2:30]])
def test_spreading_a_sparse_map_is_a_convolution_that_stops_at_the_edge(inside):
    rng, values, found = np.random.default_rng(1), np.zeros((30, 40)), np.zeros((30, 40))
    values[inside] = (rng.random(values.shape) * (rng.random(values.shape) < 0.1))[inside]
    table, sites = rng.random((5, 9)), sites_at(*np.nonzero(values))
    sums, (south, west) = spread(sites, values[values > 0], table, values.shape)
    found[south : south + len(sums), west : west + sums.shape[1]] = sums
    assert found == pytest.approx(convolve(values, table, mode="constant"))


@pytest.mark.parametrize("weighting", [{}, {"weighting": "overlap"}])
def test_plants_out_of_each_others_reach_feel_exactly_nothing(weighting):
    sites = sites_at(np.full(100, 20), np.arange(100) * 9 + 20)
    squares, density = Squares(Grid(1000, 40, 0.25)), Density(("adult",), 1.7, **weighting)
    felt = density_near(squares, density, (sites, np.ones_like(sites)), sites, leave_out=True)
    assert not felt.any()


@pytest.mark.parametrize("side", [9, 80])
def test_an_even_stand_is_as_dense_at_the_edge_of_a_small_or_large_map(side):
    sites = sites_at(*np.indices((side, side)).reshape(2, -1))
    squares, counts = Squares(Grid(side, side, 0.5)), np.full(sites.size, 3)
    felt = density_near(squares, Density(("adult",), 1.2), (sites, counts), sites)
    assert felt == pytest.approx(3 / 0.5**2)
