from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import thistle_abm as thistle
from tests.engines import reference
from thistle_abm.engines.base.founders import Introduction
from thistle_abm.engines.base.setup import make_setup
from thistle_abm.engines.expected import projection
from thistle_abm.engines.expected.adaptive_mesh import AdaptiveMesh
from thistle_abm.engines.expected.projection import GridProjection
from thistle_abm.model.settings import RunSettings

STEADY = thistle.load_model("nodding-thistle", "steady-wind")
PERENNIAL = thistle.load_model(Path(__file__).parents[3] / "experiments" / "perennial.toml")


@pytest.fixture(autouse=True)
def always_adaptive(monkeypatch):
    monkeypatch.setattr(projection, "MOST_EVEN_SQUARES", 0)


def after(years, setup):
    expected = GridProjection(setup)
    assert isinstance(expected.mesh, AdaptiveMesh)
    for _ in range(years):
        expected.step()
    return expected


@pytest.mark.parametrize("grid", [(1, 1), (3, 2), (37, 9), (301, 290)])
def test_on_a_torus_of_any_shape_no_seed_is_lost_or_made(grid):
    cycle = thistle.load_model("nodding-thistle")
    setup = make_setup(cycle, RunSettings(grid=grid, cell_size=7, edges="wrap", crowding=False))
    wanted = reference.powers(reference.nodding_matrix(cycle), [0, 0, 0, 5], 4)[-1]
    expected = after(4, setup)
    assert expected.totals() == pytest.approx(wanted, rel=1e-5)
    assert expected.counts().sum(axis=(1, 2)) == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize("cell", [1, 5, 30])
def test_a_gaussian_colony_has_its_true_shape_on_any_cell(model_file, cell):
    path = model_file("""
        dispersal.wind = { kernel = "gaussian", sd = 3 }
        stages.plant.seeds = { mean = 2, to = "plant", dispersal = "wind" }
    """)
    side = 150 // cell | 1
    setup = make_setup(
        thistle.load_model(path), RunSettings(grid=(side, side), cell_size=cell, start={"plant": 1})
    )
    columns = after(16, setup).counts()[0].sum(axis=0) / 2**16
    edges = (np.arange(side + 1) - side / 2) * cell
    wanted = np.diff(stats.norm.cdf(edges, scale=3 * 16**0.5))
    assert np.cumsum(columns) == pytest.approx(np.cumsum(wanted), abs=0.005)


@pytest.mark.parametrize("scenarios", [(), "steady-wind"])
def test_crowded_totals_on_patchy_ground_are_those_of_an_even_mesh(monkeypatch, scenarios):
    setup = make_setup(
        thistle.load_model("nodding-thistle", scenarios), RunSettings(grid=(9, 7), cell_size=8)
    )
    habitat = np.resize([1, 1, 0.5, 0, 1], (7, 9))
    setup = replace(setup, grid=replace(setup.grid, suitability=habitat))
    adaptive = after(8, setup)
    monkeypatch.setattr(projection, "MOST_EVEN_SQUARES", 10**6)
    even = GridProjection(setup)
    for _ in range(8):
        even.step()
    assert adaptive.totals() == pytest.approx(even.totals(), rel=0.03)
    assert not adaptive.counts()[:, habitat == 0].any()


def test_on_cells_of_30_metres_the_front_moves_at_the_true_wave_speed():
    totals = GridProjection(
        make_setup(STEADY, RunSettings(grid=(41, 1), cell_size=30, edges="wrap"))
    )
    plants = [(totals.step(), totals.totals()[1:].sum())[1] for _ in range(100)]
    density = thistle.equilibrium(STEADY).density.iloc[1:].sum()
    speed = (plants[99] - plants[49]) / 50 / (2 * 30 * density)
    assert speed == pytest.approx(3.394, rel=0.03)  # c*, as in tests/studies


def test_the_squares_follow_the_invasion_and_not_the_map():
    sizes = [
        len(
            after(3, make_setup(STEADY, RunSettings(grid=(side, side), cell_size=30))).numbers[
                "small"
            ]
        )
        for side in (101, 3333)
    ]
    assert sizes[1] < 1.5 * sizes[0] < 101**2 * 10


def test_a_mesh_that_is_short_of_room_says_so(monkeypatch):
    settings = {"years": 4, "replicates": 1, "crowding": False}
    assert not thistle.run(STEADY, **settings).record["warnings"]
    monkeypatch.setattr(projection, "MOST_NUMBERS", 11 * 3000)
    results = thistle.run(STEADY, **settings)
    assert "projection is approximate" in results.record["warnings"][0]
    wanted = reference.powers(reference.nodding_matrix(STEADY), [0, 0, 0, 5], 4).ravel()
    assert results.projection["expected"].tolist() == pytest.approx(wanted, rel=1e-3)


@pytest.mark.study
def test_the_seams_in_a_full_stand_are_as_small_as_the_manual_says(monkeypatch):
    cycle = thistle.load_model(
        "nodding-thistle", ["steady-wind", "living-weevil"], set={"weevil_flight": 5}
    )
    setup = make_setup(cycle, RunSettings(grid=(111, 111), cell_size=2, start={"large": 200}))
    weevils = Introduction("weevil", 111, 111, 100, years=range(14, 15))
    setup = replace(setup, introductions=(weevils,))
    adaptive = after(28, setup)
    monkeypatch.setattr(projection, "MOST_EVEN_SQUARES", 10**6)
    even = GridProjection(setup)
    for _ in range(28):
        even.step()
    assert adaptive.totals() == pytest.approx(even.totals(), rel=0.03)
    stand = np.hypot(*(np.indices((111, 111)) - 55)) < 30
    errors = np.abs(adaptive.counts()[:, stand] / even.counts()[:, stand] - 1)
    assert (np.median(errors, axis=1) < 0.01).all()
    assert (errors.max(axis=1) < [0.2, 0.1, 0.1, 0.1, 0.1]).all()


@pytest.mark.parametrize("most_even", [0, 10**6])
@pytest.mark.parametrize("grid", [(3, 2), (32, 32), (70, 9), (150, 131)])
def test_the_map_in_blocks_is_the_map_by_cell(monkeypatch, grid, most_even):
    monkeypatch.setattr(projection, "MOST_EVEN_SQUARES", most_even)
    cycle = thistle.load_model("nodding-thistle", "living-weevil")
    expected = GridProjection(make_setup(cycle, RunSettings(grid=grid, cell_size=2)))
    for _ in range(3):
        expected.step()
    counts = expected.counts()
    wanted = np.pad(counts, [(0, 0), *((0, -side % 32) for side in counts.shape[1:])])
    found = np.zeros_like(wanted)
    for numbers, blocks in expected.in_blocks(32):
        for number, block in zip(numbers, blocks, strict=True):
            south, west = 32 * np.array(divmod(number, wanted.shape[2] // 32))
            found[:, south : south + 32, west : west + 32] += block
    np.testing.assert_allclose(found, wanted, rtol=1e-7, atol=1e-37)


@pytest.mark.parametrize("cell", [1, 5, 30, 200])
def test_squares_share_a_group_only_if_they_lie_in_one_cell(cell):
    mesh = after(3, make_setup(STEADY, RunSettings(grid=(37, 21), cell_size=cell))).mesh
    columns, rows = mesh.places()[0] // cell
    cells = np.unique(rows * 10**6 + columns, return_inverse=True)[1]
    pairs = np.unique([cells, mesh.cell_groups], axis=1)
    assert pairs.shape[1] == cells.max() + 1 == mesh.cell_groups.max() + 1
    assert np.unique(mesh.cell_groups).size == cells.max() + 1


def test_cells_as_small_as_the_grain_are_told_apart_at_the_front_of_a_large_colony():
    settings = RunSettings(grid=(301, 301), cell_size=0.5, start={"adult": 20}, edges="absorb")
    expected = after(20, make_setup(PERENNIAL, settings))
    assert expected.mesh.size > 30_000
    assert expected.mesh.places()[1].min() == 0.5
