import copy
import gc
import pickle
import weakref

import mesa
import numpy as np
import pytest
from mesa.discrete_space import CellAgent

from tests.engines.reference import PLATTE, WEED
from thistle_abm import FloweringPlant, InputError, InvasionModel, Rosette, RunError, Seed, run

pytestmark = pytest.mark.filterwarnings("error::DeprecationWarning", "error::FutureWarning")


def after(years, model):
    for _ in range(years):
        model.step()
    return model


def history(model):
    return model.datacollector.get_model_vars_dataframe()


def test_agents_have_the_class_of_their_stage_and_stand_on_the_grid():
    model = after(2, InvasionModel(WEED, rng=1))
    classes = {(type(plant), plant.stage.name) for plant in model.agents}
    assert classes == {(Seed, "bank"), (Rosette, "rosette"), (FloweringPlant, "adult")}
    on_grid = np.zeros((6, 9))
    for cell in model.grid.all_cells:
        on_grid[cell.coordinate[::-1]] = len(cell.agents)
    assert on_grid.sum() == len(model.agents) == model.count()
    mapped = run(WEED, engine="mesa", years=2, replicates=1, seed=1).maps["count"]
    assert (mapped[0, 2].sum("stage") == on_grid).all()


def test_mesas_own_tools_work():
    model = InvasionModel(WEED, rng=1)
    collector = mesa.DataCollector(agenttype_reporters={Rosette: {"size": "size"}})
    collector.collect(after(2, model))
    sizes = collector.get_agenttype_vars_dataframe(Rosette)["size"]
    assert sorted(sizes) == sorted(model.sizes("rosette"))
    assert history(model).iloc[0].to_dict() == {"bank": 0, "rosette": 10, "adult": 20}
    assert history(model).iloc[2].to_dict() == model.agents.groupby(lambda a: a.stage.name).count()
    model.agents.select(agent_type=Rosette).do("remove")
    assert model.count("rosette") == 0 < after(1, model).count("rosette")


def test_cells_and_neighbourhoods_list_their_agents_as_in_any_mesa_grid():
    model = InvasionModel(WEED, start={"adult": 0}, rng=1)
    cell, beside = model.grid[0, 0], model.grid[1, 0]
    first, second, third = (model.add_plant("adult", cell) for _ in range(3))
    second.move_to(beside)
    assert cell.agents == [first, third]
    assert list(cell.neighborhood.agents) == [second]
    assert cell.neighborhood.select_random_agent() is second
    second.remove()
    assert beside.is_empty
    assert len(model.grid.empties) == 9 * 6 - 1


def test_each_flowering_plant_keeps_its_own_attack_record():
    model = after(1, InvasionModel(PLATTE, grid=(3, 3), start={"rosette": 1500}, rng=1))
    assert len({plant.attack["eggs"] for plant in model.flowered}) > 10
    assert {plant.flowered_at for plant in model.flowered} == {(1, 1)}
    assert sum(plant.seed_count for plant in model.flowered) > 0
    assert not any(plant in model.agents for plant in model.flowered)


def test_a_seed_repeats_a_model_and_no_seed_does_not():
    first, again, fresh, other = (
        after(2, InvasionModel(WEED, rng=seed)).sizes("rosette").tolist()
        for seed in (5, 5, None, None)
    )
    assert first == again != fresh != other


def test_a_numpy_generator_can_seed_the_model_as_elsewhere_in_mesa():
    first, again = (after(2, InvasionModel(WEED, rng=np.random.default_rng(3))) for _ in range(2))
    assert history(first).equals(history(again))


@pytest.mark.parametrize("settings", [{"rng": -1}, {"rng": 0.5}, {"rng": "a"}, {"replicate": -1}])
def test_a_wrong_seed_is_named(settings):
    with pytest.raises(InputError, match=f"{next(iter(settings))}: must be a whole number"):
        InvasionModel(WEED, **settings)


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_subclassed_agent_changes_a_run(workers):
    class Mown(FloweringPlant):
        def shed_seeds(self):
            return 0

    class Meadow(InvasionModel):
        flowering_class = Mown

    results = run(WEED, engine=Meadow, workers=workers, start={"adult": 50})
    assert results.census.query("stage != 'adult'")["count"].sum() == 0
    assert results.census.query("stage == 'adult' and year == 1")["count"].min() > 0
    assert results.record["settings"]["model_class"].endswith("Meadow")


def test_a_subclass_may_use_names_that_the_array_engine_has(monkeypatch):
    class Farm(InvasionModel):
        state = "New South Wales"

    monkeypatch.setattr("thistle_abm.runs.observers.CHECKPOINT_SECONDS", -1)
    assert run(WEED, engine=Farm, years=1, replicates=1).stopped is None


def test_a_plant_that_is_moved_feels_the_density_of_its_new_cell(model_file):
    class Carried(Rosette):
        def step(self):
            self.cell = self.model.grid[0, 0]
            super().step()

    class Pasture(InvasionModel):
        rosette_class = Carried

    path = model_file("""
        densities.near = { stages = "plant", within = 1 }
        stages.plant.fates.plant = "max(0, 1 - 100 * near)"
    """)
    assert after(1, Pasture(path, grid=(5, 5), start={"plant": 9})).count() == 9


def test_a_plant_removed_by_another_does_not_act(model_file):
    class Smotherer(Rosette):
        def step(self):
            self.model.agents.select(lambda other: other is not self).do("remove")

    class Thicket(InvasionModel):
        rosette_class = Smotherer

    path = model_file("stages.plant.fates.plant = 1")
    assert after(1, Thicket(path, grid=(1, 1), start={"plant": 9})).count() == 1


def test_plants_can_be_added_by_hand():
    model = InvasionModel(WEED, start={"adult": 0})
    model.add_plant("rosette", model.grid[8, 0], size=2.5)
    assert model.sizes("rosette").tolist() == [2.5]
    for stage, size, message in [
        ("rosette", None, "needs a size"),
        ("adult", 1, "has no size"),
        ("rosete", 1, "Did you mean 'rosette'"),
    ]:
        with pytest.raises(InputError, match=message):
            model.add_plant(stage, model.grid[0, 0], size)
    with pytest.raises(InputError, match="has no size"):
        model.sizes("adult")


@pytest.mark.parametrize("settings", [{"grid": (501, 500)}, {"start": {"adult": 10**6 + 1}}])
def test_a_start_too_big_for_agents_points_to_the_array_engine(settings):
    with pytest.raises(InputError, match="--engine array"):
        InvasionModel(WEED, **settings)


def test_too_many_seeds_point_to_the_array_engine(model_file):
    model = InvasionModel(model_file('stages.plant.seeds = { mean = 1e7, to = "plant" }'))
    with pytest.raises(RunError, match="--engine array"):
        model.step()


def test_a_model_that_is_no_longer_used_is_freed():
    model = after(1, InvasionModel(WEED, rng=1))
    alive = weakref.ref(model)
    del model
    gc.collect()
    assert alive() is None


class Grazer(CellAgent):
    pass


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_goes_on_as_the_original_does_and_apart_from_it(duplicate):
    model = after(2, InvasionModel(WEED, rng=1))
    Grazer(model).cell = model.grid[1, 2]
    model.grid.create_property_layer("moisture", 0.5)
    model.grid[3, 4].moisture = 0.75
    twin = duplicate(model)
    assert all(agent.cell is twin.grid[agent.cell.coordinate] for agent in twin.agents)
    assert {a for cell in twin.grid.all_cells for a in cell.agents} == set(twin.agents)
    assert (twin.grid[3, 4].moisture, twin.grid[0, 0].moisture) == (0.75, 0.5)
    after(2, twin)
    assert (model.year, twin.year) == (2, 4)
    after(2, model)
    described = [[(p.unique_id, p.position, p.size) for p in m.plants()] for m in (model, twin)]
    assert described[0] == described[1]
    assert len({agent.unique_id for agent in twin.agents}) == len(twin.agents) > 20
    assert len(twin.datacollector.get_model_vars_dataframe()) == 5


def test_mesas_own_views_of_the_grid_show_the_plants():
    model = after(2, InvasionModel(WEED, rng=1))
    cell = model.plants()[0].cell
    assert model.grid.all_cells[cell][0].cell is cell
    assert set(model.grid.all_cells.agents) == set(model.plants())
    assert all(each.is_empty == (not each.agents) for each in model.grid.all_cells)


def test_ones_own_agents_find_the_cells_up_to_date_within_a_year():
    seen = []

    class Watcher(Rosette):
        def step(self):
            seen.append(set(self.model.grid.all_cells.agents) == set(self.model.plants()))
            super().step()

    class Watched(InvasionModel):
        rosette_class = Watcher

    watched, plain = (after(2, kind(WEED, rng=1)) for kind in (Watched, InvasionModel))
    assert len(seen) > 20
    assert all(seen)
    assert [p.position for p in watched.plants()] == [p.position for p in plain.plants()]
