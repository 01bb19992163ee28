"""`Simulation`: stepping one replicate, looking at it, and changing it."""

import copy
import pickle

import numpy as np
import pytest
from scipy import stats

from tests.engines.reference import FALSE_ALARM, WEED
from thistle_abm import InputError, Simulation, play, run, run_experiment

ENGINES = pytest.mark.parametrize("engine", ["array", "mesa"])
IMMORTAL = """
dispersal.wind = { kernel = "gaussian", sd = 1 }
stages.plant = { fates.plant = 1, seeds = { mean = 0, to = "plant", dispersal = "wind" } }
run = { grid = [21, 11], cell_size = 10 }
"""


def history(simulation, years):
    counts = [*simulation.counts()]
    for _ in range(years):
        simulation.step()
        counts += [*simulation.counts()]
    return counts


def assert_binomial(hits, trials, chance):
    assert stats.binomtest(hits, trials, chance).pvalue > FALSE_ALARM


@ENGINES
@pytest.mark.parametrize("settings", [{}, {"grain": "cell", "edges": "wrap", "crowding": False}])
def test_it_gives_the_numbers_and_maps_of_run(engine, settings):
    given = {"set": {"fecundity": 11}, "seed": 5, "engine": engine, **settings}
    results = run(WEED, years=3, replicates=2, maps=2, workers=1, **given)
    for replicate, census in results.census.groupby("replicate"):
        simulation = Simulation(WEED, replicate=replicate, **given)
        assert history(simulation, 3) == census["count"].tolist()
        last = results.maps["count"].sel(replicate=replicate, year=3, drop=True)
        assert simulation.map().equals(last)


def test_it_gives_the_numbers_of_an_experiment_and_ends_with_it(experiment):
    path = experiment("run.seed = 4\n[treatments.spray]\nscenarios = 'spray'\nstart = 1")
    (results,) = run_experiment(path, years=3).runs.values()
    simulation = Simulation(path, years=3)
    assert history(simulation, 3) == results.census.query("replicate == 0")["count"].tolist()
    with pytest.raises(InputError, match="ends at year 3"):
        simulation.step()
    with pytest.raises(InputError, match="several runs"):
        Simulation(experiment("factors.fecundity = [1, 2]"))


@ENGINES
@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_a_copy_has_the_same_future_until_it_is_changed(engine, duplicate):
    simulation = Simulation(WEED, engine=engine)
    simulation.step()
    same, weeded = duplicate(simulation), duplicate(simulation)
    weeded.remove("adult")
    assert history(weeded, 2) != history(same, 2) == history(simulation, 2)


@ENGINES
def test_plants_added_on_empty_ground_live_on_and_seed_there(engine, experiment):
    annual = experiment("").with_name("annual.toml")
    simulation = Simulation(annual, engine=engine, grid=(201, 101), start={"plant": 0})
    simulation.step()
    simulation.add("plant", 2000, x=150, y=-60)
    simulation.step()
    # Each survives with chance 0.5, and leaves Poisson(4 × 0.5) recruits.
    assert abs(simulation.counts()["plant"] - 2000 * 2.5) < 4.5 * (2000 * 2.25) ** 0.5
    plants = simulation.plants("plant")
    middle = np.average(plants[["x", "y"]], axis=0, weights=plants["count"])
    assert middle == pytest.approx([150, -60], abs=0.5)


@ENGINES
def test_removal_keeps_to_its_share_and_its_disc(engine, model_file):
    simulation = Simulation(model_file(IMMORTAL), engine=engine, start={"plant": 0})
    simulation.add("plant", 8000, x=40, y=10, radius=20)
    simulation.add("plant", 7, x=-40.3, y=0.2)
    assert_binomial(simulation.remove("plant", 0.5, x=40, y=10, radius=10), 8000, 0.5 / 4)
    assert simulation.remove("plant", x=-40.3, y=0.2, radius=0) == 7
    simulation.remove("plant", x=40, y=10, radius=10)
    simulation.step()
    left = simulation.plants("plant")
    assert_binomial(int(left["count"].sum()), 8000, 3 / 4)
    assert np.hypot(left["x"] - 40, left["y"] - 10).min() > 10


@ENGINES
def test_plants_can_be_chosen_row_by_row(engine):
    simulation = Simulation(WEED, engine=engine, start={"adult": 0})
    simulation.add("rosette", 5, size=3.5, radius=4)
    simulation.add("rosette", 9, size=1, radius=4)
    by_size = simulation.plants("rosette").sort_values("size")
    assert simulation.remove("rosette", by_size.tail(2)["size"] > 2) == 2
    with pytest.raises(InputError, match="Call plants"):
        simulation.remove("rosette", by_size["size"] > 2)
    assert simulation.remove("rosette", simulation.plants("rosette")["size"].sort_values() > 2) == 3
    assert simulation.plants("rosette")["size"].tolist() == [1] * 9
    assert simulation.counts().to_dict() == {"bank": 0, "rosette": 9, "adult": 0}


def test_a_disc_is_cut_out_of_merged_cells(model_file):
    settings = {"grid": (40, 40), "cell_size": 30, "start_density": {"plant": 4}}
    simulation = Simulation(model_file(IMMORTAL), **settings)
    assert len(simulation.plants("plant")) == 1600
    removed = simulation.remove("plant", x=3, y=-7, radius=50)
    assert removed == pytest.approx(4 * np.pi * 50**2, rel=0.015)
    simulation.add("plant", 11, x=300, y=300)
    simulation.step()
    assert simulation.counts()["plant"] == 4 * 900 * 1600 - removed + 11


def test_it_says_once_that_the_patch_has_met_the_edge(caplog):
    history(Simulation("nodding-thistle", "steady-wind", grid=(5, 5)), 3)
    assert sum("meets the edge" in line for line in caplog.messages) == 1


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda s: s.add("adlt", 1), "Did you mean 'adult'"),
        (lambda s: s.add("seedling", 1), "unknown census stage"),
        (lambda s: s.add("adult", 1.5), "count: must be a whole number"),
        (lambda s: s.add("adult", 1, x=9.5, y=0), "off the map, which spans x from -9 to 9 m"),
        (lambda s: s.add("adult", 1, x=2), "both x and y"),
        (lambda s: s.add("adult", 1, size=2), "has no size"),
        (lambda s: s.add("rosette", 1, size=5), "size: must be a number from 0 to 4"),
        (lambda s: s.remove("adult", 50), "from 0 to 1"),
        (lambda s: s.remove("adult", "half"), "from 0 to 1"),
        (lambda s: s.remove("rosette", [1, 0]), "2 values.*10 rows"),
        (lambda s: s.remove("adult", x=0, y=0), "give a radius"),
        (lambda s: s.remove("adult", x=30, y=0, radius=5), "off the map"),
        (lambda s: play(s), "not a Simulation"),
        (lambda s: s.mesa_model, 'only engine="mesa"'),
        (lambda s: Simulation(WEED, gird=(3, 3)), "Did you mean 'grid'"),
    ],
)
def test_a_wrong_request_is_named_and_changes_nothing(act, message):
    simulation = Simulation(WEED)
    with pytest.raises(InputError, match=message):
        act(simulation)
    assert simulation.counts().tolist() == [0, 10, 20]
