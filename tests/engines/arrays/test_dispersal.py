from functools import cache

import numpy as np
import pytest
from scipy import stats

from tests.engines.reference import FALSE_ALARM
from thistle_abm import load_model
from thistle_abm.engines.arrays.dispersal import GridFlights
from thistle_abm.engines.arrays.dispersal_plan import DispersalPlanner, SourceGroup
from thistle_abm.engines.arrays.engine import ArrayEngine
from thistle_abm.engines.arrays.threads import Threads
from thistle_abm.engines.base.setup import make_setup
from thistle_abm.engines.base.streams import Streams
from thistle_abm.model.dispersal.kernels import Gaussian, Lognormal
from thistle_abm.model.dispersal.tables import distance_table
from thistle_abm.model.settings import RunSettings
from thistle_abm.space.grid import Grid
from thistle_abm.space.squares import Squares

FAT = Lognormal(3, 1.2)
SOURCES, OUTPUT = np.array([0, 5 * 31 + 20, 17 * 31 + 30]), np.array([2e5, 5e5, 3e5])
PLANS = {
    "flown": [SourceGroup(slice(None), -1)],
    "near-convolved": [SourceGroup(slice(None), 2)],
    "far-convolved": [SourceGroup(slice(None), 16)],
    "patches": [SourceGroup(np.array([n]), reach) for n, reach in enumerate([8, -1, 8])],
}


def fall(kernel, grid, cells, output, threads=1):
    landed = np.zeros(grid.cell_count, np.int64)
    flights, squares = GridFlights(kernel, grid, Threads(threads)), Squares(grid)
    sites, counts = flights.disperse(squares.cell_sites(cells), output, Streams(1, 0, 0), "test")
    assert (np.diff(sites) > 0).all()
    landed[squares.cells_of(sites)] = counts
    return landed


@cache
def flown_by_numpy(width, height, wrap, cells, output):
    """Seeds of the FAT kernel, one at a time, on cells of 2 m."""
    rng = np.random.default_rng(2)
    y, x = np.divmod(np.repeat(cells, rng.poisson(output)), width)
    flight = rng.lognormal(np.log(3), 1.2, x.size) * np.exp(2j * np.pi * rng.random(x.size)) / 2
    x, y = x + rng.random(x.size) + flight.real, y + rng.random(x.size) + flight.imag
    x, y = (x % width, y % height) if wrap else (x, y)
    return np.histogram2d(y, x, (height, width), [(0, height), (0, width)])[0].ravel()


def assert_lands_as_by_numpy(grid, cells, output):
    ours = fall(FAT, grid, cells, output)
    theirs = flown_by_numpy(grid.width, grid.height, grid.wrap, tuple(cells), tuple(output))
    rare = ours + theirs < 30
    a, b = (np.r_[counts[~rare], counts[rare].sum()] for counts in (ours, theirs))
    squares = (a - b)[a + b > 0] ** 2 / (a + b)[a + b > 0]
    assert stats.chi2.sf(squares.sum(), squares.size) > FALSE_ALARM
    assert stats.binomtest(ours.sum(), int(ours.sum() + theirs.sum())).pvalue > FALSE_ALARM


@pytest.mark.parametrize("wrap", [False, True])
@pytest.mark.parametrize("plan", PLANS)
def test_every_plan_lands_seeds_where_single_flights_do(monkeypatch, plan, wrap):
    monkeypatch.setattr(DispersalPlanner, "plan", lambda *_: PLANS[plan])
    assert_lands_as_by_numpy(Grid(31, 18, 2, wrap), SOURCES, OUTPUT)


@pytest.mark.parametrize("wrap", [False, True])
@pytest.mark.parametrize("sides", [(1, 1), (2, 1), (1, 40), (40, 3)])
def test_seeds_land_rightly_on_narrow_grids(sides, wrap):
    assert_lands_as_by_numpy(Grid(*sides, 2, wrap), np.array([0]), np.array([3e5]))


@pytest.mark.parametrize("wrap", [False, True])
def test_distant_colonies_are_planned_apart_and_land_rightly(wrap):
    grid, y, x = Grid(900, 700, 2, wrap), np.array([3, 350, 690]), np.array([897, 400, 10])
    output = np.array([5e5, 40, 5e5])
    patches = DispersalPlanner(grid, distance_table(FAT)).plan(
        Squares(grid).cell_sites(y * 900 + x), output
    )
    assert len(patches) > 1
    assert sorted(np.concatenate([patch.members for patch in patches])) == [0, 1, 2]
    cells = y * 900 + x
    assert_lands_as_by_numpy(grid, cells, output)
    assert (fall(FAT, grid, cells, output, threads=3) == fall(FAT, grid, cells, output)).all()


def test_the_far_tail_is_not_cut_off():
    grid, seeds = Grid(2001, 2001, 2), 1e8
    landed = fall(FAT, grid, np.array([grid.centre]), np.array([seeds]))
    distance = grid.distance_from_start(np.flatnonzero(landed))
    rings = np.array([200, 400, 800, 1200, 2000])  # The last holds flights of 1 in 4 million.
    observed = np.histogram(distance, rings, weights=landed[landed > 0])[0]
    expected = -seeds * np.diff(stats.lognorm.sf(rings, 1.2, scale=3))
    assert stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), 4) > FALSE_ALARM


@pytest.mark.parametrize("wrap", [False, True])
def test_round_off_lands_no_seeds_between_huge_colonies(monkeypatch, wrap):
    # Plain FFT noise would land dozens here, and the chance of one true flight is 1e-15.
    monkeypatch.setattr(DispersalPlanner, "plan", lambda *_: [SourceGroup(slice(None), 128)])
    grid, cells = Grid(300, 300, 1, wrap), np.array([60 * 301, 240 * 301])
    y, x = np.divmod(np.flatnonzero(fall(Gaussian(1), grid, cells, np.array([4e14, 4e14]))), 300)
    assert np.minimum(np.hypot(y - 60, x - 60), np.hypot(y - 240, x - 240)).max() < 13


def test_no_colonies_appear_ahead_of_a_front(model_file):
    path = model_file("""
        dispersal.wind = { kernel = "gaussian", sd = 1 }
        stages.plant.seeds = { mean = 3, to = "plant", dispersal = "wind" }
    """)
    setup = make_setup(load_model(path), RunSettings(grid=(301, 301), start={"plant": 100}))
    engine = ArrayEngine(setup, 1)
    for _ in range(26):
        engine.step()
    # Each year's move has variance 1 along an axis. Beyond this, 1e-6 plants are expected.
    bound = np.sqrt(2 * 26 * np.log(100 * 3.0**26 / 1e-6))
    assert 0.7 * bound < setup.grid.distance_from_start(engine.census().cells).max() < bound
