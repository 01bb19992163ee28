from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.engines import reference
from thistle_abm import load_model
from thistle_abm.engines.base.setup import make_setup
from thistle_abm.engines.expected.projection import GridProjection
from thistle_abm.model.settings import RunSettings

ANNUAL = """
    dispersal.wind = { kernel = "gaussian", sd = 3 }
    densities.near = { stages = "plant", within = 2 }
    stages.plant.seeds = { mean = "4 / (1 + near)", to = "plant", dispersal = "wind" }
"""


def after(years, setup):
    expected = GridProjection(setup)
    for _ in range(years):
        expected.step()
    return expected


@pytest.mark.parametrize("founders", [{"start": {"large": 48}}, {"start_density": {"large": 1}}])
def test_on_a_torus_totals_are_matrix_powers(founders):
    cycle = load_model("nodding-thistle")
    setup = make_setup(
        cycle, RunSettings(grid=(4, 3), cell_size=2, edges="wrap", crowding=False, **founders)
    )
    wanted = reference.powers(reference.nodding_matrix(cycle), [0, 0, 0, 48], 6)[-1]
    expected = after(6, setup)
    assert expected.totals() == pytest.approx(wanted, rel=1e-5)
    assert expected.counts().sum(axis=(1, 2)) == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize(("eggs", "growth"), [(-17.3, 1.0462), (-0.52, 0.922)])
def test_a_sized_model_grows_as_its_ipm(eggs, growth):
    cycle = load_model(reference.PLATTE, set={"egg_intercept": eggs})
    setup = make_setup(cycle, RunSettings(grid=(4, 4), edges="wrap", start={"rosette": 1}))
    yearly = after(5, setup).totals()[0] ** (1 / 5)
    assert yearly == pytest.approx(reference.platte_growth(eggs)[0], abs=1e-4)
    assert yearly == pytest.approx(growth, abs=5e-4)


@pytest.mark.parametrize("crowding", [False, True])
def test_each_year_is_averaged_over_its_weather(crowding):
    first = {"rosette": 4.3, "adult": 9.62}
    cycle = load_model(reference.KNAPWEED)
    setup = make_setup(cycle, RunSettings(grid=(5, 2), start_density=first, crowding=crowding))
    rains = stats.norm.ppf((np.arange(2000) + 0.5) / 2000, 35.2, 5.49)
    wanted = [0, 0, 4.3, 9.62]
    for _ in range(6):
        wanted = np.mean([reference.knapweed_year(wanted, r, 80.2, crowding) for r in rains], 0)
    assert after(6, setup).totals() / 10 == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("edges", ["absorb", "wrap"])
def test_on_a_classic_grid_maps_solve_the_crowded_integrodifference_equation(model_file, edges):
    setup = make_setup(
        load_model(model_file(ANNUAL)),
        RunSettings(grid=(11, 8), cell_size=2, edges=edges, start={"plant": 9}, grain="cell"),
    )
    habitat = np.random.default_rng(1).random((8, 11))
    setup = replace(setup, grid=replace(setup.grid, suitability=habitat))
    up, across = (reference.gaussian_moves(n, 1.5, edges == "wrap") for n in (8, 11))

    def cross(values):
        padded = np.pad(values, 1, "wrap" if edges == "wrap" else "constant")
        return values + padded[2:, 1:-1] + padded[:-2, 1:-1] + padded[1:-1, 2:] + padded[1:-1, :-2]

    plants = np.zeros((8, 11))
    plants[4, 5] = 9
    for _ in range(4):
        near = cross(plants) / (4 * cross(np.ones((8, 11))))
        plants = habitat * (up @ (plants * 4 / (1 + near)) @ across.T)
    assert after(4, setup).counts()[0] == pytest.approx(plants, rel=1e-3)


def test_round_off_founds_no_colonies_ahead_of_the_front(model_file):
    cycle = load_model(model_file(ANNUAL))
    setup = make_setup(
        cycle,
        RunSettings(grid=(601, 1), cell_size=3, start={"plant": 1}, crowding=False, grain="cell"),
    )
    moves = reference.gaussian_moves(601, 1, False)
    wanted = np.linalg.matrix_power(4 * moves[0, 0] * moves, 100)[300]
    found = after(100, setup).counts()[0, 0]
    assert found[wanted > 1e-6] == pytest.approx(wanted[wanted > 1e-6], rel=0.02)
    assert found[wanted < 1e-40].max() < 1e-39


def test_crowded_sized_plants_in_one_cell_match_a_whole_torus_of_them():
    density = {"rosette": 0.5, "adult": 1}
    setup = make_setup(load_model(reference.WEED), RunSettings(edges="wrap", start_density=density))
    mapped = replace(setup, grid=replace(setup.grid, suitability=np.ones((6, 9))))
    assert after(3, mapped).counts() == pytest.approx(after(3, setup).counts(), rel=1e-5)
