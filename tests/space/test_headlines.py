"""The made-up cases in cases/, each of which once had a wrong or a missing headline."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import thistle_abm as thistle
from tests.engines import reference
from thistle_abm.display import wording
from thistle_abm.display.ranking_text import show_experiment
from thistle_abm.runs.results.summary import summarise
from thistle_abm.space.grain import STATED_ERROR

CASES = Path(__file__).parent / "cases"


def experiment(tmp_path, points, run):
    path = tmp_path / "patches.toml"
    entries = "".join(f"[[introductions]]\nx = {x}\ny = {y}\ncount = 20\n" for x, y in points)
    model = (CASES / "perennial.toml").as_posix()
    path.write_text(
        f"format = 1\nmodel = '{model}'\nrun = {{ {run} }}\n{entries}", encoding="utf-8"
    )
    return thistle.run_experiment(path)


@pytest.mark.slow
def test_the_speed_of_spread_is_that_of_one_patch_however_many_there_are():
    one, nine = (
        thistle.run_experiment(
            CASES / f"speed-{name}-patch.toml", replicates=n, maps=0
        ).summary.iloc[0]
        for name, n in (("one", 90), ("nine", 10))
    )
    assert nine["spread_speed"] == pytest.approx(one["spread_speed"], rel=0.05)
    # From nodding_thistle_spread in experiments/exact_positions.py, with a standard error of 1%.
    assert one["spread_speed"] == pytest.approx(2.27, rel=STATED_ERROR)


def test_patches_that_meet_early_are_measured_as_one(tmp_path):
    run = "years = 30, replicates = 6, maps = 0, grid = [41, 41], cell_size = 30"
    clumps = [(x + dx, dy) for x in (-300, 300) for dx in (0, 2, 4) for dy in (0, 2, 4)]
    one, many = (
        experiment(tmp_path, p, run).summary["spread_speed"].iloc[0] for p in ([(0, 0)], clumps)
    )
    assert many == pytest.approx(one, rel=0.05)


@pytest.mark.parametrize(("count", "has_edge"), [(20, False), (3000, True)])
def test_filling_in_between_scattered_founders_is_not_spread(tmp_path, count, has_edge):
    path = tmp_path / "disc.toml"
    path.write_text(
        f"format = 1\nmodel = '{(CASES / 'perennial.toml').as_posix()}'\n"
        "run = { years = 10, replicates = 2, grid = [20, 20], cell_size = 30, maps = 0 }\n"
        f"[[introductions]]\ncount = {count}\nradius = 60\n",
        encoding="utf-8",
    )
    (results,) = thistle.run_experiment(path).runs.values()
    summary = summarise(results)
    assert ("has no edge to follow" not in wording.speed_in_words(summary)) == has_edge
    if has_edge:
        assert 0 < summary.spread.speed < thistle.project(summary.cycle).wave_speed.speed
    else:
        assert summary.spread is None


def test_founders_stand_at_their_point_and_distances_are_measured_from_it(tmp_path):
    run = "years = 1, replicates = 1, grid = [3, 3], cell_size = 100"
    (results,) = experiment(tmp_path, [(41.3, -27.9)], run).runs.values()
    flowered = results.plants.query("flowered == 1")
    assert abs(flowered[["x_m", "y_m"]] - [41.3, -27.9]).max(axis=None) < 0.5
    assert results.front["distance_m"][0] == 0
    assert 1 < results.front["distance_m"][1] < 25  # 1.5 m × ln(20 × 6 / 1e-5)


@pytest.mark.parametrize("engine", ["array", "mesa"])
def test_a_patch_at_the_edge_is_named_and_one_far_from_it_is_not(engine):
    settings = {"engine": engine, "years": 2, "set": {"seeds_large": 50}}
    record = thistle.run_experiment(CASES / "patch-at-edge.toml", **settings).record
    assert [w[:37] for w in record["warnings"]] == ["Patch 1 meets the edge of the map, fi"]


def test_rank_and_sweep_warn_of_the_edge_too():
    small = {"grid": (3, 3), "cell_size": 5, "years": 3, "replicates": 2}
    ranking = thistle.rank("nodding-thistle", "steady-wind", options=["gallfly"], **small)
    sweep = thistle.sweep(
        "nodding-thistle", vary={"wind_speed": [3, 4]}, outcomes="plants", **small
    )
    for found in (ranking, sweep):
        assert any("meets the edge of the map" in warning for warning in found.warnings)


def test_growth_is_that_of_the_ground(tmp_path):
    results = thistle.run_experiment(CASES / "poor-ground.toml", out=tmp_path)
    # Suitability thins seeds as seed predators do.
    poor = thistle.load_model("nodding-thistle", "australia", {"seed_escape": 0.6})
    wanted = abs(np.linalg.eigvals(reference.nodding_matrix(poor))).max()
    assert results.summary["lambda_on_ground"].iloc[0] == pytest.approx(wanted, rel=1e-3)
    page = re.sub(r"\s+", " ", results.report.read_text("utf-8"))
    assert f"No: λ = {wanted:.3f} on this ground" in page
    assert "<h1>The population declines on this ground</h1>" in page
    assert "On perfect ground λ is 1.203" in page


def test_an_introduction_is_stored_once(tmp_path):
    results = thistle.run_experiment(
        CASES / "yearly-arrivals.toml", out=tmp_path, years=3, report=False
    )
    (entry,) = json.loads((tmp_path / "run.json").read_text("utf-8"))["settings"]["introductions"]
    assert [entry[key] for key in ("count", "radius_m", "every", "until")] == [100, 900, 1, 3]
    founders = next(iter(results.runs.values())).maps["count"][0, 0].sum("stage")
    squared = (founders * (founders.x**2 + founders.y**2)).sum() / 100 / 900**2
    assert founders.sum() == 100
    assert squared == pytest.approx(0.5, abs=4 * (1 / 12 / 100) ** 0.5)  # even over the disc


def test_replicates_with_only_seeds_left_are_not_just_said_to_be_alive(model_file):
    path = model_file("""
        stages.bank = { kind = "seed", fates.bank = 1 }
        stages.plant.seeds = { mean = 50, to = "bank" }
    """)
    summary = summarise(thistle.run(path, years=2, replicates=4))
    assert wording.numbers_in_words(summary).endswith(
        "(90% of replicates: 0 to 0). "
        "None of the 4 replicates died out, but 4 have only seeds left."
    )


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [{}, {"scenarios": "australia", "engine": "mesa"}])
def test_the_demo_does_not_reach_its_own_edge(arguments):
    summary = summarise(thistle.run("nodding-thistle", maps=0, **arguments))
    assert (summary.edge_year, summary.met_edge) == (None, False)


def test_an_experiment_that_begins_everywhere_shows_no_distance(tmp_path, capsys):
    run = "years = 2, replicates = 2, grid = [20, 20], start_density = { adult = 1 }"
    show_experiment(experiment(tmp_path, [], run))
    header, _, row = capsys.readouterr().out.splitlines()[2:5]
    assert row[header.index("Mean farthest") :].startswith("– ")
