"""Whole invasions on any cell, against exact positions. `make space` is the longer study.

Expected values are means, with their standard errors, from experiments/exact_positions.py.
"""

from dataclasses import replace
from pathlib import Path

import exact_positions
import numpy as np
import pytest
from scipy import stats

import thistle_abm as thistle
from thistle_abm.engines.arrays.engine import ArrayEngine
from thistle_abm.engines.base.setup import make_setup
from thistle_abm.model.amend import Change, amended
from thistle_abm.model.schema import ScenarioTable
from thistle_abm.model.settings import RunSettings
from thistle_abm.space.grain import STATED_ERROR

PERENNIAL = Path(__file__).parent / "cases" / "perennial.toml"


def endings(setup, years, replicates, stages, engine=ArrayEngine):
    """The last count of some stages in each replicate."""
    counted, found = np.isin(setup.cycle.census_stages, stages), []
    for replicate in range(replicates):
        running = engine(setup, 1, replicate)
        for _ in range(years):
            running.step()
        found.append(running.census().totals[counted].sum())
    return np.array(found)


def on_map(model, across, cell, **settings):
    side = int(across / cell) | 1
    cycle = thistle.load_model(model)
    return make_setup(
        cycle, RunSettings(grid=(side, side), cell_size=cell, edges="absorb", **settings)
    )


def assert_within_the_stated_error(found, wanted, error):
    # Sampling error is small enough here that it cannot use up the allowance by itself.
    assert np.hypot(stats.sem(found), error) < STATED_ERROR * wanted / 3
    assert found.mean() == pytest.approx(wanted, rel=STATED_ERROR)


@pytest.mark.parametrize("cell", [0.5, 1, 5, 30, 100])
def test_the_perennial_has_the_adults_of_exact_positions_on_any_cell(cell):
    setup = on_map(PERENNIAL, 200, cell, start={"adult": 20})
    assert_within_the_stated_error(endings(setup, 25, 40, "adult"), 13_973, 109)


def test_a_classic_grid_of_30_metres_has_its_old_excess():
    # 198,270 in the release that had no other process.
    setup = on_map(PERENNIAL, 3000, 30, start={"adult": 20}, grain="cell")
    assert endings(setup, 25, 20, "adult").mean() > 10 * 13_973


@pytest.mark.slow
@pytest.mark.parametrize("cell", [1, 30])
@pytest.mark.parametrize(
    ("flight", "years", "across", "replicates", "wanted", "error"),
    [(0.2, 25, 90, 900, 122, 1.6), (200, 10, 9000, 100, 16_010, 99)],
)
def test_so_has_one_that_flies_very_near_or_far(
    tmp_path, cell, flight, years, across, replicates, wanted, error
):
    path = tmp_path / "model.toml"
    path.write_text(PERENNIAL.read_text("utf-8").replace("1.5", str(flight)), encoding="utf-8")
    setup = on_map(path, across, cell, start={"adult": 20})
    assert_within_the_stated_error(endings(setup, years, replicates, "adult"), wanted, error)


@pytest.mark.parametrize("cell", [2, 10])
def test_so_has_one_beside_an_edge_of_habitat(cell):
    setup = on_map(PERENNIAL, 200, cell, start={"adult": 20})
    habitat = np.broadcast_to(1.0 * (setup.grid.x < 5), setup.grid.shape).copy()
    setup = replace(setup, grid=replace(setup.grid, suitability=habitat))
    assert_within_the_stated_error(endings(setup, 25, 60, "adult"), 8494, 61)


@pytest.mark.parametrize(
    "years", [pytest.param(6, marks=pytest.mark.slow), pytest.param(10, marks=pytest.mark.study)]
)
def test_agents_on_large_cells_have_the_adults_of_exact_positions(years):
    # The same process with only the seeds that could establish, which agents can afford for longer.
    cycle = thistle.load_model(PERENNIAL)
    fewer = {"stages": {"adult": {"seeds": {"mean": 6, "dispersal": "fall"}}}}
    fewer["stages"]["seed"] = {"fates": {"rosette": "1 / (1 + neighbours)"}}
    cycle = amended(cycle, [(Change("fewer seeds", (ScenarioTable(**fewer),)), 1)])
    setup, rng = (
        make_setup(cycle, RunSettings(grid=(5, 5), cell_size=30, start={"adult": 20})),
        np.random.default_rng(1),
    )
    agents = endings(
        setup,
        years,
        80,
        "adult",
        lambda s, seed, n: thistle.InvasionModel(s, rng=seed, replicate=n),
    )
    exact = [exact_positions.perennial(rng, years=years) for _ in range(400)]
    assert np.hypot(stats.sem(agents), stats.sem(exact)) < 0.02 * np.mean(exact)
    assert stats.ttest_ind(agents, exact, equal_var=False).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "scenarios", "stages", "years", "replicates", "wanted", "error"),
    [
        ("nodding-thistle", "steady-wind", ["small", "medium", "large"], 12, 150, 26_638, 340),
        ("spotted-knapweed", (), ["adult"], 20, 200, 1890, 29),
    ],
)
def test_built_in_models_on_cells_of_30_metres_have_the_plants_of_exact_positions(
    model, scenarios, stages, years, replicates, wanted, error
):
    cycle = thistle.load_model(model, scenarios)
    setup = on_map(cycle, 300, 30, start={stages[-1]: 10})
    assert_within_the_stated_error(endings(setup, years, replicates, stages), wanted, error)
