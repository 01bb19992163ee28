import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.engines.reference import PLATTE, WEED
from thistle_abm import load_model
from thistle_abm.engines.arrays.engine import ArrayEngine
from thistle_abm.engines.arrays.population import places_between
from thistle_abm.engines.base.setup import make_setup
from thistle_abm.errors import TooManyError
from thistle_abm.model.settings import RunSettings


def after(years, engine):
    for _ in range(years):
        engine.step()
    return engine.state()


def test_threads_change_nothing_in_a_population_large_enough_to_share():
    density = {"bank": 1, "rosette": 0.5, "adult": 0.5}
    setup = make_setup(load_model(WEED), RunSettings(grid=(220, 200), start_density=density))
    one, three = (after(2, ArrayEngine(setup, 1, threads=n)) for n in (1, 3))
    np.testing.assert_equal(one, three)


@pytest.mark.parametrize("fecundity", [0, 14])
def test_an_engine_goes_on_from_its_state_as_it_would_have(fecundity):
    cycle = load_model(WEED, set={"fecundity": fecundity})
    setup = make_setup(
        cycle, RunSettings(grid=(40, 40), start_density={"adult": 0.1, "rosette": 0.1})
    )
    restored = ArrayEngine(setup, 1, state=after(3, ArrayEngine(setup, 1)))
    np.testing.assert_equal(after(3, restored), after(6, ArrayEngine(setup, 1)))


def test_plants_keep_their_places_and_sizes_as_others_die(model_file):
    path = model_file("""
        [stages.plant]
        size = { limits = [0, 1] }
        fates.plant = { probability = 0.3, size = "size" }
    """)
    engine = ArrayEngine(
        make_setup(load_model(path), RunSettings(start_density={"plant": 1}, grain=0.1)), 1
    )
    plants = []
    for years in (0, 1, 2):
        after(years, engine)
        squares = (engine.positions("plant") / 0.1).astype(int)
        plants.append(set(zip(*squares, engine.sizes("plant"), strict=True)))
    assert plants[0] > plants[1] > plants[2] > set()
    assert engine.census().cells.size < len(plants[0]) / 10


def test_sized_plants_stop_before_memory_runs_out():
    cycle = load_model(PLATTE, set={"establishment": 1, "egg_intercept": -17})
    engine = ArrayEngine(
        make_setup(cycle, RunSettings(start={"rosette": 2000})), 1, most_held=50_000
    )
    with pytest.raises(TooManyError, match="plants with a size"):
        after(30, engine)


@given(st.lists(st.integers(0, 5), min_size=1).filter(any), st.data())
def test_a_chunk_of_a_tally_is_a_slice_of_its_individuals(counts, data):
    first = data.draw(st.integers(0, sum(counts) - 1))
    last = data.draw(st.integers(first + 1, sum(counts)))
    everyone = np.repeat(range(len(counts)), counts)
    assert places_between(np.cumsum(counts), first, last).tolist() == everyone[first:last].tolist()
