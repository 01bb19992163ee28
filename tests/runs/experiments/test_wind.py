import numpy as np
import pytest
from scipy import optimize, stats

from thistle_abm import experiment_model, load_model, project, run_experiment, validate
from thistle_abm import wave_speed_by_direction as by_direction
from thistle_abm.engines.expected.projection import GridProjection
from thistle_abm.model.dispersal.shortened import shortened
from thistle_abm.model.dispersal.tables import offset_table
from thistle_abm.model.dispersal.wald import wald
from thistle_abm.readers.wind import WindTable, turned, with_wind
from thistle_abm.readers.wind.season import read_wind

WIND = "[wind]\nrecord = 'wind.csv'\nheight = 10\n"
HEADER = "Date,Wind speed (m/s),Wind direction\n"


@pytest.fixture
def windy(experiment, tmp_path):
    def write(rows, more="", model="nodding-thistle", header=HEADER, before=""):
        (tmp_path / "wind.csv").write_text(header + "".join(f"{row}\n" for row in rows))
        return experiment(before + WIND + more, model)

    return write


def mean_flight(path):
    metres = np.r_[0, np.geomspace(1e-4, 1e5, 4000)]
    return np.trapezoid(experiment_model(path).kernels["wind"].survival(metres), metres)


@pytest.mark.parametrize("engine", ["array", "mesa"])
@pytest.mark.parametrize(("origin", "east", "north"), [(270, 1, 0), (360, 0, -1)])
def test_a_population_moves_away_from_where_the_wind_comes_from(windy, engine, origin, east, north):
    run = "[run]\nyears = 1\ngrid = [61, 61]\ncell_size = 1\nstart.plant = 2000\n"
    path = windy([f"2024-08-01,5,{origin}"], run, "annual.toml", before="set.survival = 0\n")
    (result,) = run_experiment(path, engine=engine, replicates=1).runs.values()
    mean = 2 * (np.pi / 2) ** 0.5 * np.sinc(5 / 180) ** 2  # Rayleigh, times the cosine of ±10°
    for layer, error in ((result.maps["count"][0, 1], 0.09), (result.maps["expected"][1], 2e-3)):
        drift = [float((layer[axis] * layer).sum() / layer.sum()) for axis in "xy"]
        assert drift == pytest.approx([east * mean, north * mean], abs=error)


def test_the_kernel_is_that_of_seeds_flown_hour_by_hour(windy):
    hours = np.array([(0, 0)] * 2 + [(2, 90)] * 5 + [(9, 230)] * 3, float)
    kernel = experiment_model(windy(f"2024-08-01,{s},{d}" for s, d in hours)).kernels["wind"]
    rng, seeds = np.random.default_rng(0), 400_000
    speed, origin = hours[rng.integers(len(hours), size=seeds)].T
    unit = wald(0.57, 0.04, 0.4287, 1)
    means = unit.mean * np.maximum(speed, 1e-9) / rng.lognormal(0, 0.1961, seeds)
    metres = rng.wald(means, unit.shape)
    bearing = np.radians(origin + 180 + rng.triangular(-10, 0, 10, seeds))
    y, x = (np.floor(rng.random(seeds) + metres * f(bearing)) for f in (np.cos, np.sin))
    edges = [-40.5, -20.5, -8.5, -3.5, -0.5, 0.5, 3.5, 8.5, 20.5, 40.5]
    landed = np.histogram2d(y, x, [edges, edges])[0]
    table, starts = offset_table(kernel, 1.0, (40, 40)), (np.array(edges[:-1]) + 40.5).astype(int)
    expected = seeds * np.add.reduceat(np.add.reduceat(table, starts, 0), starts, 1)
    assert (abs(landed - expected) <= 4.5 * expected**0.5 + 2).all()
    assert kernel.survival(np.zeros(1)) == pytest.approx(0.8)


def test_the_wave_speed_differs_by_direction_as_its_formula_says(windy):
    path = windy(["2024-08-01,5,270"] * 3 + ["2024-08-01,5,90"], model="annual.toml")
    speeds = by_direction(experiment_model(path))
    r, turn = np.meshgrid(np.linspace(0, 30, 3001), np.linspace(-10, 10, 81))
    weight = stats.rayleigh.pdf(r, scale=2) * (10 - abs(turn))

    def formula(bearing):
        def speed(s):
            along = r * np.cos(np.radians(90 + turn - bearing))
            mgf = np.average(0.75 * np.exp(s * along) + 0.25 * np.exp(-s * along), weights=weight)
            return np.log(0.5 + 2 * mgf) / s

        return optimize.minimize_scalar(speed, bounds=(0.05, 2.5)).fun

    for bearing in (45, 90, 270):
        assert speeds[bearing] == pytest.approx(formula(bearing), rel=2e-3)
    assert project(experiment_model(path)).wave_speed.speed == pytest.approx(speeds[90])
    assert speeds[90] > speeds[270] > 3 * speeds[0]


def test_the_projected_front_moves_at_each_directions_speed(windy, staged):
    run = "[run]\ngrid = [1401, 1]\ncell_size = 0.5\nedges = 'wrap'\nstart.plant = 1\n"
    path = windy(["2024-08-01,5,270"] * 9 + ["2024-08-01,5,90"], run, "annual.toml")
    speeds, job = by_direction(experiment_model(path)), staged(WIND + run)
    maps, ends = GridProjection(job.setup), []
    for _ in range(50):
        maps.step()
        ends.append(job.setup.grid.x[maps.counts()[0, 0] > 0.01][[0, -1]])
    west, east = (ends[49] - ends[19]) / 30
    assert (-west, east) == pytest.approx((speeds[270], speeds[90]), rel=0.03)


def test_a_sampled_speed_is_greatest_downwind(windy):
    speeds = by_direction(experiment_model(windy(["2024-08-01,5,200"])), repeats=5, draws=500)
    assert (speeds.idxmax(), speeds[202.5]) == (22.5, 0)


@pytest.mark.parametrize("side", [0.2, 0.5, 1])
def test_light_winds_against_the_strong_ones_keep_their_flights(windy, side):
    path = windy(["2024-08-01,2,90", "2024-08-01,9,230"])
    # Rounding adds a variance of side² / 6 along each axis, which a length of side / √3 takes away.
    assert shortened(experiment_model(path).kernels["wind"], side).by <= 1.1 * side / 3**0.5


@pytest.mark.slow
def test_both_engines_validate_under_a_wind_rose(windy):
    path = windy(["2024-08-01,0,0", "2024-08-01,2,90", "2024-08-01,9,230"])
    result = validate(experiment_model(path), checks=[4, 5, 11])
    assert (result.passed, len(result.checks)) == (True, 5)


def test_wind_measured_lower_down_is_stronger_aloft(windy):
    path = windy(["2024-08-01,5,270"], before="set.settling_log_sd = 0\n")
    at_ten = experiment_model(path).kernels["wind"].parts[0].kernel.mean
    path.write_text(path.read_text().replace("height = 10", "height = 2"))
    at_two = experiment_model(path).kernels["wind"].parts[0].kernel.mean
    assert at_two / at_ten == pytest.approx(np.log(9.972 / 0.004) / np.log(1.972 / 0.004))


def test_the_record_outranks_the_wind_of_a_sites_scenario(windy, staged):
    land = "[landscape]\ndrawing = 'a'\ndrawing_cell = 9\nclasses.a.scenarios = 'australia'"
    windy(["2024-08-01,8,270"])
    values = staged(WIND + land, "nodding-thistle").setup.zoning.cycle(1, 0).values
    assert (values["wind_speed"], values["release_height"]) == pytest.approx((8, 0.9))


HOURS = np.array([0.0] * 2 + [2.0] * 5 + [5.0] * 2 + [9.0])
RELEASES = [
    ("", np.ones(10)),
    ("release_threshold = 5", HOURS >= 5),
    ("release_power = 2", HOURS**2),
    ("release_threshold = 3\nrelease_power = 1", HOURS * (HOURS >= 3)),
]


@pytest.mark.parametrize(("key", "seeds"), RELEASES)
def test_the_mean_flight_is_that_in_the_mean_wind_at_release(windy, key, seeds):
    path = windy([f"2024-08-01,{u},270" for u in HOURS], key, before="set.settling_log_sd = 0\n")
    expected = wald(0.57, 0.04, 0.4287, 1).mean * np.average(HOURS, weights=seeds)
    # Sharing a speed between two that are 10% apart adds at most 0.1² / 8 to its mean.
    assert mean_flight(path) == pytest.approx(expected, rel=1.3e-3)


@pytest.mark.parametrize(("key", "seeds"), RELEASES)
def test_the_wave_speed_follows_the_seeds_released_in_each_hour(windy, tmp_path, key, seeds):
    (tmp_path / "blown.toml").write_text("""format = 1
        [dispersal.wind]\nkernel = "wald"\nrelease_height = 0.57\nvegetation_height = 0.04
        settling_velocity = 0.4287\nwind_speed = 3
        [stages.plant]\nseeds = { mean = 3, dispersal = "wind", to = "plant" }""")
    path = windy([f"2024-08-01,{u},270" for u in HOURS], key, "blown.toml")
    unit, turn = wald(0.57, 0.04, 0.4287, 1), np.linspace(-10, 10, 201)
    means = unit.mean * np.maximum(HOURS, 1e-6)[:, None]

    def speed(s):  # From the inverse Gaussian's generating function.
        root = np.sqrt(1 - 2 * means**2 * s * np.cos(np.radians(turn)) / unit.shape)
        mgf = np.average(np.exp(unit.shape / means * (1 - root)), axis=1, weights=10 - abs(turn))
        return np.log(3 * np.average(mgf, weights=seeds)) / s

    # The strongest wind sets the steepest front.
    steepest = unit.shape / (2 * means.max() ** 2)
    least = optimize.minimize_scalar(speed, bounds=(1e-6, steepest), options={"xatol": 1e-9}).fun
    assert project(experiment_model(path)).wave_speed.speed == pytest.approx(least, rel=5e-3)


@pytest.mark.parametrize("true_north", [0, 16.3, -3.7, 95])
def test_the_wind_turns_with_true_north_by_less_than_a_sector(windy, tmp_path, true_north):
    windy(["2024-08-01,5,270"])
    record = read_wind(WindTable(record="wind.csv"), tmp_path, "wind", [])
    cycle = turned(with_wind(load_model("nodding-thistle"), record, "wind", []), true_north)
    assert cycle.downwind == pytest.approx(90 + true_north, abs=0.01)


def test_without_directions_seeds_fly_as_in_a_wind_from_every_side(windy):
    path = windy(["2024-08-01,4"], header="Date,Wspd (m/s)\n", before="scenarios = 'steady-wind'\n")
    cycle, steady = experiment_model(path), load_model("nodding-thistle", "steady-wind")
    assert cycle.downwind is None
    expected = project(steady, set={"wind_speed": 4}).wave_speed.speed
    assert project(cycle).wave_speed.speed == pytest.approx(expected)
