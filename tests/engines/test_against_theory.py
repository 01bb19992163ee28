"""Both engines against separate calculations, and against each other."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.engines import reference
from tests.engines.reference import FALSE_ALARM, assert_distribution, assert_mean
from thistle_abm import InvasionModel, load_model
from thistle_abm.engines.arrays.engine import ArrayEngine
from thistle_abm.engines.base.setup import make_setup
from thistle_abm.engines.base.streams import Streams
from thistle_abm.engines.expected.projection import GridProjection
from thistle_abm.model.settings import RunSettings

SEED = 1
SLOW_MESA = pytest.param("mesa", marks=pytest.mark.slow)
PATCHY = np.resize([1, 0.5, 0, 0.8, 1], (6, 9))


def start(engine, setup, replicate=0):
    if engine == "array":
        return ArrayEngine(setup, SEED, replicate)
    return InvasionModel(setup, rng=SEED, replicate=replicate)


def simulate(engine, setup, years, replicates, observe=lambda e: e.census().counts.sum(axis=1)):
    """What `observe` sees, over (replicate, year, ...)."""
    seen = []
    for replicate in range(replicates):
        running = start(engine, setup, replicate)
        seen.append([observe(running)])
        for _ in range(years):
            running.step()
            seen[-1].append(observe(running))
    return np.array(seen)


def one_year_by_cell(engine, path, **density):
    """Counts over (stage, cell) in 3,600 cells that start alike."""
    setup = make_setup(load_model(path), RunSettings(grid=(60, 60), start_density=density))
    maps = simulate(engine, setup, 1, 1, lambda e: e.census().as_map(setup.grid))
    return maps[0, 1].reshape(-1, 3600)


@pytest.mark.parametrize(
    ("site", "growth"), [("new-zealand", 2.6837), ("australia", 1.2028), ("france", 0.6019)]
)
def test_array_means_are_the_powers_of_the_published_matrix(site, growth):
    cycle = load_model("nodding-thistle", site)
    matrix = reference.nodding_matrix(cycle)
    assert abs(np.linalg.eigvals(matrix)).max() == pytest.approx(growth, abs=1e-4)
    founders = dict.fromkeys(cycle.census_stages, 10_000)
    setup = make_setup(
        cycle, RunSettings(grid=(5, 4), edges="wrap", start=founders, crowding=False)
    )
    expected = reference.powers(matrix, [10_000] * 4, 3)
    assert_mean(simulate("array", setup, 3, 24), expected, resolves=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("site", ["australia", "france"])
def test_mesa_means_are_matrix_powers(site):
    fewer_seeds = {"seeds_small": 3, "seeds_medium": 6, "seeds_large": 12, "seed_escape": 0.6}
    cycle = load_model("nodding-thistle", site, fewer_seeds | {"establishment": 0.4})
    founders = dict.fromkeys(cycle.census_stages, 200)
    setup = make_setup(
        cycle, RunSettings(grid=(5, 4), edges="wrap", start=founders, crowding=False)
    )
    expected = reference.powers(reference.nodding_matrix(cycle), [200] * 4, 2)
    assert_mean(simulate("mesa", setup, 2, 30), expected, resolves=0.15)


@pytest.mark.parametrize(
    ("engine", "founders", "resolves"),
    [("array", 300_000, 0.01), pytest.param("mesa", 2500, 0.12, marks=pytest.mark.slow)],
)
def test_a_sized_model_with_clumped_attack_follows_its_ipm(engine, founders, resolves):
    growth, mean_size = reference.platte_growth(-0.52)
    assert growth == pytest.approx(0.922, abs=5e-4)
    cycle = load_model(reference.PLATTE)
    setup = make_setup(cycle, RunSettings(grid=(4, 4), edges="wrap", start={"rosette": founders}))
    years = 2 if engine == "array" else 1
    seen = simulate(
        engine, setup, years, 50, lambda e: [e.sizes("rosette").size, e.sizes("rosette").sum()]
    )
    expected = np.outer(founders * growth ** np.arange(years + 1), [1, mean_size])
    assert_mean(seen[:, 1:], expected[1:], resolves=resolves)


@pytest.mark.parametrize(
    ("engine", "side", "flowers", "resolves"),
    [("array", 100, 80.2, 0.01), pytest.param("mesa", 5, 1, 0.1, marks=pytest.mark.slow)],
)
def test_crowded_repeat_flowerers_follow_their_equations_in_each_years_rain(
    engine, side, flowers, resolves
):
    cycle = load_model(reference.KNAPWEED, set={"flowers": flowers})
    first = {"seed_bank": 20, "seedling": 20, "rosette": 20, "adult": 12}
    setup = make_setup(cycle, RunSettings(grid=(2, 2), cell_size=side / 2, start_density=first))
    seen = simulate(engine, setup, 3, 24) / side**2
    expected = np.zeros_like(seen[:, 1:])
    for replicate, year in np.ndindex(expected.shape[:2]):
        rain = Streams(SEED, replicate, year).weather(cycle)["rain"]
        expected[replicate, year] = reference.knapweed_year(seen[replicate, year], rain, flowers)
    assert_mean(seen[:, 1:] / expected, np.ones((3, 4)), resolves=resolves)


@pytest.mark.parametrize("engine", ["array", SLOW_MESA])
@pytest.mark.parametrize("edges", ["absorb", "wrap"])
def test_without_crowding_the_mean_map_is_the_expected_map(engine, edges):
    founders = 200_000 if engine == "array" else 200
    setup = make_setup(
        load_model(reference.WEED),
        RunSettings(edges=edges, start={"adult": founders}, crowding=False),
    )
    setup = replace(setup, grid=replace(setup.grid, suitability=PATCHY))
    expected = GridProjection(setup)
    expected.step()
    expected.step()
    maps = simulate(engine, setup, 2, 40, lambda e: e.census().as_map(setup.grid))[:, -1]
    assert not maps[..., PATCHY == 0].any()
    thirds = maps.reshape(-1, 3, 6, 3, 3).sum(axis=(2, 4))
    wanted = expected.counts().reshape(3, 6, 3, 3).sum(axis=(1, 3))
    assert_mean(thirds, wanted, resolves=0.05 if engine == "array" else 0.35)
    everyone = thirds.sum(axis=(1, 2))
    assert_mean(everyone, wanted.sum(), resolves=0.005 if engine == "array" else 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("edges", ["absorb", "wrap"])
def test_the_engines_agree_under_crowding_in_patchy_habitat(edges):
    setup = make_setup(load_model(reference.WEED), RunSettings(edges=edges))
    setup = replace(setup, grid=replace(setup.grid, suitability=PATCHY))

    def observe(engine):
        return [*engine.census().counts.sum(axis=1), engine.census().occupied_area]

    agents = simulate("mesa", setup, 3, 120, observe)[:, 1:]
    arrays = simulate("array", setup, 3, 300, observe)[:, 1:]
    uncrowded = simulate("array", replace(setup, crowding=False), 3, 120, observe)[:, 1:]
    least = FALSE_ALARM / agents[0].size
    assert stats.ttest_ind(agents, arrays, equal_var=False).pvalue.min() > least
    assert stats.levene(agents, arrays, axis=0).pvalue.min() > least
    assert stats.ttest_ind(agents, uncrowded, equal_var=False).pvalue.min() < least


@pytest.mark.parametrize("engine", ["array", "mesa"])
class TestExactDistributions:
    def test_each_flowering_plant_makes_its_own_attack_draw(self, engine, model_file):
        # One draw for a cell, or for each seed, would not give this mixture.
        path = model_file("""
            [stages.seed]
            [stages.adult]
            attack.spared = { distribution = "bernoulli", mean = 0.25 }
            seeds = "3 * spared"
        """)
        k = np.arange(60)
        chances = stats.binom.pmf(range(3), 2, 0.25) @ stats.poisson.pmf(k, [[0], [3], [6]])
        seeds = one_year_by_cell(engine, path, adult=2)[0]
        assert_distribution(seeds, stats.rv_discrete(values=(k, chances)))

    def test_the_same_draw_decides_a_plants_seeds_and_its_fate(self, engine, model_file):
        path = model_file("""
            [stages.seed]
            [stages.adult]
            attack.spared = { distribution = "bernoulli", mean = 0.1 }
            seeds = "5 * spared"
            fates.adult = "spared"
        """)
        seeds, adults = one_year_by_cell(engine, path, adult=1)
        assert not seeds[adults == 0].any()
        assert_distribution(seeds[adults == 1], stats.poisson(5))

    def test_clumped_seed_counts_are_negative_binomial(self, engine, model_file):
        path = model_file("[stages.seed]\n[stages.adult]\nseeds = { mean = 1, clumping = 0.4 }")
        seeds = one_year_by_cell(engine, path, adult=2)[0]
        assert_distribution(seeds, stats.nbinom(0.8, 0.4 / 1.4))

    @pytest.mark.parametrize(("within", "others"), [('"cell"', 1), ('"grid"', 2 - 1 / 3600)])
    def test_density_leaves_out_the_plant_that_feels_it(self, engine, model_file, within, others):
        path = model_file(f"""
            densities.near = {{ stages = "adult", within = {within} }}
            stages.adult.fates.adult = "1 / (1 + near)"
        """)
        survivors = one_year_by_cell(engine, path, adult=2)[0]
        assert_distribution(survivors, stats.binom(2, 1 / (1 + others)))

    @pytest.mark.parametrize("outside", ["dies", "clamped", "truncated"])
    def test_sizes_follow_the_rule_at_their_limits(self, engine, model_file, outside):
        path = model_file(f"""
            stages.seed.fates.plant = {{ probability = 1, size = {{ mean = 0, variance = 4 }} }}
            stages.plant.size = {{ limits = [-1, 3], outside = "{outside}" }}
        """)
        running = start(
            engine, make_setup(load_model(path), RunSettings(grid=(1, 1), start={"seed": 2000}))
        )
        running.step()
        sizes, share = running.sizes("plant"), stats.norm.cdf(1.5) - stats.norm.cdf(-0.5)
        inside = sizes[(sizes > -1) & (sizes < 3)]
        assert stats.kstest(inside, stats.truncnorm(-0.5, 1.5, scale=2).cdf).pvalue > FALSE_ALARM
        assert sizes.size == (inside.size if outside == "dies" else 2000)
        chance = 1 if outside == "truncated" else share
        assert stats.binomtest(inside.size, 2000, chance).pvalue > FALSE_ALARM
