import numpy as np
import pytest
from scipy import optimize, stats

from thistle_abm import InputError, experiment_model, project, run_experiment, validate
from thistle_abm import wave_speed_by_direction as by_direction
from thistle_abm.engines.expected.projection import GridProjection
from thistle_abm.model.dispersal.shortened import shortened
from thistle_abm.model.dispersal.tables import offset_table
from thistle_abm.model.dispersal.wald import wald

WIND = "[wind]\nrecord = 'wind.csv'\nheight = 10\n"
HEADER = "Date,Wind speed (m/s),Wind direction\n"


@pytest.fixture
def windy(experiment, tmp_path):
    def write(rows, more="", model="nodding-thistle", header=HEADER, before=""):
        (tmp_path / "wind.csv").write_text(header + "".join(f"{row}\n" for row in rows))
        return experiment(before + WIND + more, model)

    return write


def rose(path):
    return experiment_model(path).document["dispersal"]["wind"]["wind_rose"]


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


@pytest.mark.parametrize(
    ("unit", "value"), [("m/s", 5), ("km/h", 18), ("knots", 9.72), ("mph", 11.18), ("m s-1", 5)]
)
def test_units_become_metres_a_second(windy, unit, value):
    assert rose(windy([f"{value},270"], header=f"Wspd ({unit}),Wdir\n")) == [[270, 5, 1]]


def test_wind_measured_lower_down_is_stronger_aloft(windy):
    path = windy(["2024-08-01,5,270"], before="set.settling_log_sd = 0\n")
    at_ten = experiment_model(path).kernels["wind"].parts[0].kernel.mean
    path.write_text(path.read_text().replace("height = 10", "height = 2"))
    at_two = experiment_model(path).kernels["wind"].parts[0].kernel.mean
    assert at_two / at_ten == pytest.approx(np.log(9.972 / 0.004) / np.log(1.972 / 0.004))


@pytest.mark.parametrize(
    "dates",
    [
        ("2023-12-30", "2024-01-13", "2024-02-01"),
        ("30/12/2023", "13/01/2024", "01/02/2024"),
        ("12/30/2023 01:00", "1/13/2024 01:00", "2/1/2024 01:00"),
        ("20231230", "20240113", "20240201"),
    ],
)
def test_a_season_may_span_the_new_year(windy, dates):
    rows = [f"{date},{speed},270" for date, speed in zip(dates, (1, 2, 3), strict=True)]
    assert rose(windy(rows, "season = ['12-01', '01-31']")) == [[270, 1, 1], [270, 2, 1]]


def test_eight_compass_points_fill_the_circle(windy):
    points = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"]
    hours = [row[2] for row in rose(windy(f"2024-08-01,5,{point}" for point in points))]
    assert hours == pytest.approx([8 / 36] * 36, abs=1e-5)


@pytest.mark.parametrize(
    ("header", "row", "more", "cause"),
    [
        ("Wspd,Wdir", "5,90", "", "'Wspd': no unit is given"),
        ("Wspd (Bft),Wdir", "5,90", "", "the unit 'Bft' is unknown"),
        ("Wspd (mph),Wdir", "5,90", "units = 'knots'", "but the column is"),
        ("Wspd (m/s),Wdir", "999,90", "", r"line 2.*missing = \[999\]"),
        ("Wspd (m/s),Wdir", "5,400", "", "400 is not a direction"),
        ("Wspd (m/s),Wdir", "0,0", "", "no hour has any wind"),
        ("Wspd (m/s),Rain", "5,0", "", "set 'direction' to one of: Wspd"),
        ("Wspd (0.1 m/s),Wdir", "50,90", "units = 'm/s'", "Convert the speeds"),
        ("Wspd (m/s),Wdir (radians)", "5,4.7", "", "must be the degrees"),
        ("Wspd (m/s),Wdir (towards)", "5,90", "", "must be the degrees"),
        ("Date,Wspd (m/s),Wdir", "01/02/2024,5,0", "season = ['1-1', '1-9']", "date_order"),
        ("Date,Wspd (m/s),Wdir", "soon,5,0", "season = ['1-1', '1-9']", "not a date"),
    ],
)
def test_a_record_that_could_be_misread_is_refused(windy, header, row, more, cause):
    with pytest.raises(InputError, match=cause):
        rose(windy([row], more, header=f"{header}\n"))


def test_a_variable_wind_blows_every_way(windy):
    rows = rose(windy(["2024-08-01,5,VRB", "2024-08-01,5,90"]))
    assert {row[0]: row[2] for row in rows} == pytest.approx(
        {10 * n: 1 / 36 + (n == 9) for n in range(36)}, abs=1e-5
    )


def test_the_record_outranks_the_wind_of_a_sites_scenario(windy, staged):
    land = "[landscape]\ndrawing = 'a'\ndrawing_cell = 9\nclasses.a.scenarios = 'australia'"
    windy(["2024-08-01,8,270"])
    values = staged(WIND + land, "nodding-thistle").setup.zoning.cycle(1, 0).values
    assert (values["wind_speed"], values["release_height"]) == pytest.approx((8, 0.9))
