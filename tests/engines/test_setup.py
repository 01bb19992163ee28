import numpy as np
import pytest
from scipy import stats

from tests.engines.reference import FALSE_ALARM, KNAPWEED, WEED, assert_distribution
from thistle_abm import InputError, load_model
from thistle_abm.engines.base.setup import make_setup
from thistle_abm.engines.base.streams import Streams
from thistle_abm.model.settings import RunSettings


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"grid": (0, 5)}, "grid: must be a whole number"),
        ({"grid": (2.5, 5)}, "grid: must be a whole number"),
        ({"grid": "5x5"}, r"\(width, height\)"),
        ({"grid": (5, (1, 2))}, "grid: must be"),
        ({"grid": (10**5, 10**5)}, "fewer, larger cells"),
        ({"cell_size": float("nan")}, "cell-size"),
        ({"edges": "warp"}, "Did you mean 'wrap'"),
        ({"start": {"adlut": 1}}, "Did you mean 'adult'"),
        ({"start": {"seedling": 1}}, "unknown census stage"),
        ({"start": {"adult": -1}}, "start adult"),
        ({"start": 5}, "start: must give a number for each stage"),
        ({"start_density": 0.5}, "start-density: must give a number for each stage"),
        ({"start_density": {"adult": 1e15}}, "the limit is"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        make_setup(load_model(WEED), RunSettings(**settings))


def test_fractions_of_a_founder_are_drawn():
    setup = make_setup(load_model(WEED), RunSettings(grid=(99, 99), start_density={"adult": 0.575}))
    _, counts = setup.even_founders("adult", np.random.default_rng(1))
    assert_distribution(counts, stats.binom(1, 0.3, loc=2))


def test_weather_follows_its_distribution_over_years_and_replicates():
    cycle = load_model(KNAPWEED)
    rain = [Streams(1, *place).weather(cycle)["rain"] for place in np.ndindex(40, 40)]
    assert len(set(rain)) == 1600
    assert stats.kstest(rain, stats.norm(35.2, 5.49).cdf).pvalue > FALSE_ALARM


def test_a_series_begins_with_the_first_step_and_repeats():
    cycle = load_model(WEED)
    assert [Streams(1, 0, t).weather(cycle)["season"] for t in range(4)] == [1, 0.6, 1.3, 1]


@pytest.mark.parametrize("count", [50, 50_000])
def test_founders_sizes_are_those_that_numpy_would_choose(count):
    setup = make_setup(load_model("platte-thistle"))
    sizes, shares = setup.cycle.stages["rosette"].mesh.sizes, setup.founder_sizes["rosette"]
    drawn = setup.draw_founder_sizes("rosette", count, np.random.default_rng(0))
    assert (drawn == np.random.default_rng(0).choice(sizes, count, p=shares)).all()
